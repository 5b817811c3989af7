"""Certificates, stress scenarios and the default's allowances, on samples that are built to show each difficulty."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import signal, stats

import stochuq as sq
from stochuq.stats import serial, tails
from tests.models import edited


def quantiles(law, n, seed=0):
    """A sample with exactly the law's shape, in a random order."""
    return np.random.default_rng(seed).permutation(law.ppf((np.arange(n) + 0.5) / n))


def stocking(penalty, **options):
    def edit(m, xi):
        m.x.setub(None)
        m.cost.expr = m.x + penalty * m.y

    return edited(edit, **options)


def insuring(fee):
    def build(xi):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(within=pyo.Binary)
        m.cost = pyo.Objective(expr=fee * m.x + xi[0] * (1 - m.x))
        return m

    return sq.Problem(build, ["x"])


def assess(problem, x, data, **options):
    return sq.gap(problem, {"x": x}, data=data, **{"n_resamples": 200, "rng": 0, **options})


def closing(result):
    return repr(result).rpartition("\n\n")[2]


USUAL = quantiles(stats.norm(100, 10), 40)
SURGE_GAP, SURGE_VALUE = 141.036, 351.944  # of x = 125, if 3% of demands are 100 higher and a shortage costs 100


def test_a_certificate_states_its_blind_spot():
    result = assess(stocking(4), 100, USUAL)
    assert result.certified is True
    assert closing(result).startswith("With 95% confidence")
    assert "rarer than about 3 in 40" in closing(result)


def test_a_sample_that_lacks_the_surge_makes_no_claim():
    result = assess(stocking(100), 125, USUAL)
    assert result.gap.upper_bound < SURGE_GAP
    assert result.to_dict()["certified"] is False
    assert "95%" not in closing(result)
    assert closing(result).startswith("This result is not certified, because")
    assert any("--stress" in text for text in result.warnings)


@pytest.mark.parametrize("method", ["auto", "bagging"])
def test_one_stress_row_brings_the_surge_into_the_intervals(method):
    plain, stressed = (assess(stocking(100), 125, USUAL, method=method, stress=rows) for rows in (None, [200.0]))
    assert stressed.gap.estimate == plain.gap.estimate
    # The surge's weight is Beta(1, 40). Once it passes 1%, the best stock is 200, and the gap is linear in it.
    assert stressed.gap.upper_bound == pytest.approx(7500 * stats.beta(1, 40).ppf(0.95) - 75, rel=0.25)
    assert stressed.candidate_value.high > SURGE_VALUE


def test_milder_stress_rows_beside_the_worst_change_nothing():
    alone, among = (assess(stocking(4), 100, USUAL, stress=rows) for rows in ([200.0], [140.0, 200.0, 110.0]))
    assert among.gap.upper_bound == pytest.approx(alone.gap.upper_bound)
    assert among.candidate_value.high == pytest.approx(alone.candidate_value.high)
    assert "no worse than the stress scenarios" in closing(among)


def test_an_ordinary_row_among_the_stress_leaves_the_low_ends_alone():
    demands = quantiles(stats.lognorm(0.5, scale=55), 60)
    alone, among = (assess(stocking(4), 70, demands, stress=rows) for rows in ([400.0], [400.0, 100.0]))
    assert among.optimal_value.low == pytest.approx(alone.optimal_value.low)
    assert among.candidate_value.low == pytest.approx(alone.candidate_value.low)


def test_stress_gives_a_sample_without_any_loss_its_width():
    assert "collapsed" in closing(assess(insuring(1), 0, np.zeros(40)))
    result = assess(insuring(1), 0, np.zeros(40), stress=[100.0])
    assert result.certified is True
    assert result.gap.upper_bound == pytest.approx(100 * stats.beta(1, 40).ppf(0.95) - 1, rel=0.25)


def test_stress_in_a_series_weighs_as_much_as_one_independent_row():
    demands = 100 + 4 * autoregression(0.9, 200)
    result = assess(stocking(4), 100, demands, block_length="auto", stress=[300.0], n_resamples=50)
    worth = result.effective_sample_size
    assert worth < len(demands) / 4
    assert f"3 in {worth} " in closing(result)
    harm = 4 * 200 * stats.beta(1, worth).ppf(0.975)
    assert result.candidate_value.high - result.candidate_value.estimate == pytest.approx(harm, rel=0.3)


def test_dependence_is_found_where_only_the_best_decision_shows_it():
    result = assess(insuring(5), 1, 4 + autoregression(0.8, 200), n_resamples=50)
    assert "the best decision's costs are autocorrelated" in closing(result)
    assert "95%" not in repr(result)


def test_the_blind_spot_grows_with_the_level():
    assert "about 5 in 40" in closing(assess(stocking(4), 100, USUAL, confidence_level=0.99))


def test_an_estimated_true_gap_is_never_negative():
    problem = stocking(4, distribution=stats.uniform(0, 100))
    sizes = {"n_samples": 30, "n_trials": 2, "n_resamples": 20, "n_truth_samples": 1000}
    result = sq.coverage(problem, {"x": 75}, true_optimal_value=95, **sizes, rng=0)  # the truth is 87.5
    assert (result.gap.truth, result.gap.coverage_upper_bound) == (0, 1)


def test_the_relative_rule_looks_harder_at_a_tie_and_then_asks_for_epsilon():
    problem = sq.Problem(insuring(50).build, ["x"], distribution=stats.uniform(0, 1))
    result = sq.sequential(problem, n_samples=10, rng=0)
    assert [step.n_samples for step in result.iterations] == [10, 20, 40, 80]
    assert (result.certified, "--epsilon" in closing(result)) == (False, True)


def test_a_mild_stress_row_lifts_no_doubt():
    result = assess(stocking(100), 120, USUAL, stress=[100.0])
    assert result.certified is False
    assert any("says little" in text for text in result.warnings)


def test_stress_is_read_as_a_table_and_refused_where_it_cannot_count(command, tmp_path):
    (tmp_path / "data.csv").write_text("day,demand\n" + "".join(f"{k},{d + 100}\n" for k, d in enumerate(USUAL)))
    (tmp_path / "stress.csv").write_text("demand;note\n20;strike\n")
    words = "gap", "newsvendor", "--xhat", "reference", "--stress", tmp_path / "stress.csv"
    done = command(*words, "--data", tmp_path / "data.csv", "--n-resamples", 20, "--seed", 0)
    assert (done.returncode, "stress=1" in done.stdout) == (0, True)
    assert "stress (--stress) is not used by mrp" in command(*words, "--method", "mrp").stderr
    with pytest.raises(sq.InputError, match="past the limit of 200"):
        assess(stocking(4), 100, USUAL, stress=np.arange(201.0))


def test_one_dominant_row_is_a_heavy_tail():
    losses = np.r_[quantiles(stats.lognorm(1), 39), 40.0]
    assert "heavy tail" in closing(assess(insuring(2.5), 0, losses))


def test_a_skewed_sample_gets_a_higher_bound_than_its_resamples_show():
    losses = quantiles(stats.lognorm(1), 40)
    default, plain = (assess(insuring(1.2), 0, losses, method=method) for method in ("auto", "bootstrap"))
    assert (default.certified, plain.certified) == (True, False)
    assert default.gap.upper_bound > plain.gap.upper_bound + losses.max() / 40


def test_a_decision_that_unseen_rows_make_infeasible_is_not_certified():
    result = assess(edited(lambda m, xi: m.y.setub(0)), 90, quantiles(stats.uniform(0, 80), 40))
    assert any("infeasible for others" in text for text in result.warnings)


def test_many_equal_options_leave_the_optimum_covered_and_the_gap_at_zero():
    def build(xi):
        m = pyo.ConcreteModel()
        m.pick = pyo.Var(range(40), bounds=(0, 1))
        m.one = pyo.Constraint(expr=sum(m.pick.values()) == 1)
        m.cost = pyo.Objective(expr=sum(xi[j] * m.pick[j] for j in range(40)))
        return m

    xhat = {f"pick[{j}]": float(j == 0) for j in range(40)}
    prices = [np.random.default_rng(seed).normal(size=(30, 40)) for seed in range(6)]
    results = [sq.gap(sq.Problem(build, ["pick"]), xhat, data=rows, n_resamples=100, rng=0) for rows in prices]
    assert all(result.optimal_value.estimate < -0.2 for result in results)
    assert sum(result.optimal_value.high >= 0 and result.gap.low == 0 for result in results) >= 5


def autoregression(coefficient, n, lag=1):
    shocks = np.random.default_rng(0).normal(size=n + 200)
    return signal.lfilter([1], [1, *[0] * (lag - 1), -coefficient], shocks)[200:]


@pytest.mark.parametrize(("coefficient", "lag"), [(0.0, 1), (0.7, 1), (0.5, 7)])
def test_the_worth_of_a_row_agrees_with_the_autoregressions_own(coefficient, lag):
    series, week = autoregression(coefficient, 7000, lag), np.tile([0, 0, 0, 0, 0, 3, 3], 1000)
    truth = (1 + coefficient) / (1 - coefficient)
    assert serial.rows_per_observation(series) == pytest.approx(truth, rel=0.2)
    diluted = max(truth * series.var() / (series + week).var(), 1)
    assert serial.rows_per_observation(series + week) == pytest.approx(diluted, rel=0.2)


def test_a_series_is_certified_only_as_a_series():
    demands = 100 + 10 * autoregression(0.6, 1000)
    as_rows, as_series = (
        assess(stocking(4), 100, demands, block_length=length, n_resamples=100) for length in (None, "auto")
    )
    assert (as_rows.certified, as_series.certified, as_series.method) == (False, True, "adjusted-bootstrap")
    width = as_series.candidate_value.high - as_series.candidate_value.low
    assert width > 1.4 * (as_rows.candidate_value.high - as_rows.candidate_value.low)
    assert assess(stocking(4), 100, demands, block_length=5, interval="basic", n_resamples=5).method == "bootstrap"


def test_the_allowance_is_nothing_without_skewness_and_one_row_under_a_ceiling():
    assert tails.unseen_rows(USUAL, 0.95) == 0
    rare = np.r_[np.ones(3), np.zeros(37)]
    assert tails.unseen_rows(rare, 0.95) == pytest.approx((1 - 3 / 40) / 40)
    assert tails.unseen_rows(-rare, 0.95) == 0


def test_sequential_does_not_stop_on_a_sample_without_the_surge():
    law = sq.Mixture([stats.norm(100, 10), stats.norm(200, 10)], weights=[0.998, 0.002])
    options = {"epsilon": 200, "candidates": [{"x": 135}] * 3, "n_samples": 10, "rng": 0}
    printed = sq.sequential(stocking(2000, distribution=law), **options, as_published=True)
    assert (printed.converged, printed.certified) == (True, False)
    result = sq.sequential(stocking(2000, distribution=law), **options)
    assert (result.converged, result.certified) == (False, False)
    assert [step.n_samples for step in result.iterations] == [10, 20, 40]


def test_the_candidates_sample_has_its_own_schedule():
    asked = []

    def sampler(rng, size):
        asked.append(size)
        return rng.normal(100, 10, size)

    sq.sequential(stocking(4, distribution=sampler), epsilon=1e-6, candidate_sizes=[7, 22], max_iterations=3, rng=0)
    assert {7, 22, 33} <= set(asked)


def test_coverage_counts_the_certified_and_their_misses():
    law = sq.Mixture([stats.norm(100, 10), stats.norm(200, 10)], weights=[0.97, 0.03])
    truth = {"true_gap": SURGE_GAP, "true_candidate_value": SURGE_VALUE}
    result = sq.coverage(
        stocking(100, distribution=law), {"x": 125}, n_samples=20, n_trials=12, n_resamples=30, rng=0, **truth
    )
    assert result.gap.coverage_upper_bound < 0.8
    assert (result.certified_share, result.gap.certified_misses_upper_bound) == (0, 0)
    assert "Certified in 0.0% of trials" in repr(result)


def with_constant(constant, **options):
    def edit(m, xi):
        m.x.setub(None)
        m.cost.expr = constant + m.x + 4 * m.y

    return edited(edit, **options)


def test_a_constant_that_hides_the_differences_withholds_the_certificate():
    large, huge = (assess(with_constant(constant), 100, USUAL) for constant in (1e9, 4e10))
    assert (large.certified, huge.certified, "round-off" in closing(huge)) == (True, False, True)
    assert (huge.gap.estimate > 1, huge.explanation.is_tie) == (True, False)


def test_sequential_certifies_no_bound_below_the_round_off():
    problem = with_constant(1e13, distribution=stats.norm(100, 10))
    result = sq.sequential(problem, epsilon=1, candidates=[{"x": 90}], rng=0)  # whose gap is 21
    assert (result.certified, "round-off" in closing(result)) == (False, True)


def test_copies_of_a_table_are_not_certified():
    demand = quantiles(stats.norm(100, 10), 40)
    assert assess(stocking(3), 100, demand).certified
    copied = assess(stocking(3), 100, np.random.default_rng(0).permutation(np.tile(demand, 2)))
    assert not copied.certified
    assert "2 copies of 40" in closing(copied)
