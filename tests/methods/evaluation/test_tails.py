import json
import os

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import stochuq as sq

N = stats.norm()
DESIGNS = ["lhs", "sobol", "halton"]


def simulator(g, law=N, **options):
    return sq.Simulator(lambda xhat, z: g(z), distribution=law, vectorized=True, **options)


def penalty(chance, inputs):
    """Its mean is 11, of which the penalty is 1."""

    def g(z):
        total = z.sum(axis=1) / np.sqrt(inputs)
        return 10 + total + (total > N.isf(chance)) / chance

    return simulator(g, [N] * inputs)


def run(problem, method, **options):
    quick = {"n_integration": 4096} if method in ("control-variate", "sm-is", "sm-ais") else {}
    return sq.evaluate(problem, {}, method=method, **{"rng": 0, **quick, **options})


def trials(problem, truth, method, count, **options):
    found = sq.coverage(problem, {}, method=method, n_trials=count, true_candidate_value=truth, rng=0, **options)
    return found.candidate_value


def width(result):
    return result.candidate_value.high - result.candidate_value.low


def closing(result):
    return repr(result).rpartition("\n\n")[2]


@pytest.mark.parametrize("method", [*DESIGNS, "auto", "sm-is", "sm-ais"])
def test_a_rare_large_penalty_is_found(method):
    result = run(penalty(1e-5, 2), method)
    assert abs(result.candidate_value.estimate - 11) < width(result) < 1
    assert result.certified
    assert 0 < result.n_tail_points < result.n_evaluations <= 1000
    assert result.rarest_searched < 1e-5
    assert "Events rarer than about 3 in" in closing(result)


@pytest.mark.parametrize("method", ["sobol", "control-variate", "sm-is"])
def test_a_long_run_shows_no_bias_in_the_weights_of_far_points(method):
    options = {} if method == "sobol" else {"surrogate": "polynomial", "n_integration": 2**14}
    result = run(penalty(1e-3, 5), method, budget=20_000, **options)
    assert abs(result.candidate_value.estimate - 11) < width(result) < 0.2  # about four standard errors


@pytest.mark.skipif(not os.environ.get("STOCHUQ_TEST_LONG"), reason="takes a while: set STOCHUQ_TEST_LONG=1")
def test_the_weighted_estimate_is_unbiased_and_holds():
    found = trials(penalty(1e-3, 5), 11, "sobol", 40, budget=500)
    assert abs(np.mean(found.estimates) - 11) < 3.5 * stats.sem(found.estimates)
    assert found.coverage >= 0.85


def test_a_rare_loss_in_a_discrete_input_is_found_within_the_support():
    seen = []

    def profit(z):
        seen.append(z)
        return z[:, 0] - 1e4 * z[:, 1]

    result = run(simulator(profit, [stats.uniform(2, 2), stats.bernoulli(1e-4)], sense="maximize"), "sobol")
    points = np.vstack(seen)
    assert abs(result.candidate_value.estimate - 2) < width(result) < 1
    assert len(points) == result.n_evaluations
    assert ((points[:, 0] >= 2) & (points[:, 0] <= 4) & np.isin(points[:, 1], [0, 1])).all()


def test_mc_stays_plain_and_states_its_blind_spot():
    result = run(penalty(1e-7, 1), "mc")
    assert result.n_tail_points is None
    assert result.candidate_value.estimate == pytest.approx(10, abs=0.15)
    assert closing(result).endswith("3 in 1,000 may be missing from these scenarios, and are not covered.")


@pytest.mark.parametrize(("method", "edge"), [("sobol", 0.7495), ("lhs", 0.5005), ("halton", 0.4995)])
def test_a_jump_that_all_randomisations_see_alike_keeps_the_interval_open(method, edge):
    step = simulator(lambda z: z[:, 0] + 10.0 * (z[:, 0] > edge), stats.uniform())
    assert trials(step, 0.5 + 10 * (1 - edge), method, 12).coverage > 0.9


def test_a_jump_of_the_inputs_that_lies_on_a_stratum_costs_nothing():
    def widths(chance):
        return width(
            run(simulator(lambda z: z[:, 0] + 50 * z[:, 1], [stats.uniform(), stats.bernoulli(chance)]), "sobol")
        )

    assert widths(0.5) < 0.01 < 3 * 50 / 1000 < widths(0.5 + 1e-6)


@pytest.mark.parametrize("method", DESIGNS)
def test_designs_grow_towards_a_tolerance(method):
    result = run(simulator(lambda z: np.exp(z[:, 0]), stats.uniform()), method, tolerance=1e-4)
    assert abs(result.candidate_value.estimate - (np.e - 1)) < width(result) <= 2e-4
    assert result.n_evaluations < 150_000  # more randomisations of the first size would take over 300,000


def test_a_tolerance_does_not_stop_before_the_tails_are_searched():
    result = run(penalty(1e-3, 5), "sobol", tolerance=0.1, budget=20_000)
    assert abs(result.candidate_value.estimate - 11) < width(result) <= 0.2


def shop(xi):
    """It is infeasible for a negative demand."""
    m = pyo.ConcreteModel()
    m.x, m.sold = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.stock, m.market = pyo.Constraint(expr=m.sold <= m.x), pyo.Constraint(expr=m.sold <= xi["demand"])
    m.cost = pyo.Objective(expr=m.x - 3 * m.sold)
    return m


@pytest.mark.parametrize("method", ["sobol", "control-variate"])
def test_a_model_that_fails_far_in_the_tails_is_named_and_not_certified(method):
    def evaluate(law):
        problem = sq.Problem(shop, first_stage=["x"], columns=["demand"], distribution=law)
        return sq.evaluate(problem, {"x": 100}, method=method, budget=400, rng=0)

    result = evaluate(stats.norm(100, 20))
    assert result.certified is False
    assert "demand=-" in closing(result)
    assert "stochuq.Censored" in closing(result)
    assert result.candidate_value.estimate == pytest.approx(-200 + 60 * N.pdf(0), abs=width(result) + 0.01)
    assert evaluate(sq.Censored(stats.norm(100, 20), low=0)).certified


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_simulator_that_fails_far_in_the_tails_is_named(vectorized):
    def g(xhat, z):
        if np.max(z) > 5:
            raise OverflowError("the dam broke")
        return np.sum(z, axis=-1)

    result = run(sq.Simulator(g, distribution=N, vectorized=vectorized), "sobol")
    assert result.certified is False
    assert "the dam broke" in result.warnings[0]


@pytest.mark.parametrize(
    ("problem", "method", "cause"),
    [
        (simulator(lambda z: z[:, 0] + 1e3 * (z[:, 0] == z[:, 0].max())), "mc", "terms carry the variance"),
        (simulator(lambda z: np.minimum(z[:, 0], 1e3), stats.lomax(1.5)), "mc", "heavy tail"),
        (simulator(lambda z: z[:, 0], stats.lomax(0.9)), "sobol", "may not be finite"),
        (simulator(lambda z: 0 * z[:, 0]), "sobol", "no width"),
    ],
)
def test_a_doubt_withholds_the_claim(problem, method, cause):
    result = run(problem, method, budget=10_000 if cause == "heavy tail" else 500)
    assert result.certified is json.loads(result.to_json())["certified"] is False
    assert closing(result).startswith("This result is not certified, because")
    assert cause in closing(result)
    assert "confidence" not in closing(result)
    assert "nominal low" in repr(result)
    assert "95%" not in repr(result) + result._repr_html_()


def test_the_plot_names_the_level_only_if_it_is_certified():
    def legend(g):
        return run(simulator(g), "mc", budget=100).plot().axes[0].get_legend_handles_labels()[1]

    assert "95% interval" in legend(lambda z: z[:, 0])
    assert "nominal interval" in legend(lambda z: 0 * z[:, 0])


def test_round_off_in_a_huge_constant_is_not_taken_for_a_variance():
    result = run(simulator(lambda z: 1e9 + z[:, 0]), "mc")
    assert result.efficiency is None
    assert width(result) == pytest.approx(2 * 1.96 / np.sqrt(1000), rel=0.1)


def test_solves_that_stop_early_are_not_certified():
    weights = np.random.default_rng(0).integers(100, 200, (5, 25))

    def build(xi):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(range(25), domain=pyo.Binary)
        value, *sizes = (sum(int(w) * m.y[i] for i, w in enumerate(row)) for row in weights)
        m.room = pyo.Constraint(range(4), rule=lambda m, k: sizes[k] <= 1500 + xi[0])
        m.cost = pyo.Objective(expr=m.x + xi[0] - value)
        return m

    problem = sq.Problem(build, first_stage=["x"], distribution=stats.uniform(0, 5))
    result = sq.evaluate(problem, {"x": 0}, method="mc", budget=12, mip_gap=0.5, rng=0)
    assert result.certified is False
    assert any("stopped early" in text for text in result.warnings)


def test_the_published_form_says_what_it_leaves_out():
    newsvendor = sq.load_problem("newsvendor")
    result = sq.evaluate(
        newsvendor, "reference", method="sm-is", as_published=True, n_integration=10, budget=300, rng=0
    )
    assert result.n_tail_points is None
    assert result.certified is False


def test_sm_ais_finds_a_local_feature():
    bump = simulator(lambda z: 5 + z.sum(axis=1) + 10 * np.exp(-((z - 0.5) ** 2).sum(axis=1) / 0.08), [N] * 2)
    adaptive, plain = (run(bump, method, budget=600) for method in ("sm-ais", "sm-is"))
    assert abs(adaptive.candidate_value.estimate - 5 - 10 * 0.04 / 1.04 * np.exp(-0.25 / 1.04)) < width(adaptive)
    assert width(adaptive) < width(plain) / 2


def test_an_absolute_error_threshold():
    kink = simulator(lambda z: np.abs(z[:, 0]))
    options = {"budget": 200, "n_training": 4, "n_assessment": 8, "n_exploration": 8, "max_rounds": 8}
    rounds = run(kink, "sm-ais", error_threshold=0.01, refinement="threshold", **options).refinement
    assert {r.error_threshold for r in rounds} == {0.01}
    assert (
        [r.passed for r in rounds] == [r.largest_error <= 0.01 for r in rounds] == [*[False] * (len(rounds) - 1), True]
    )
    with pytest.raises(sq.InputError, match="not both"):
        run(kink, "sm-ais", error_threshold=0.01, error_factor=0.1)
