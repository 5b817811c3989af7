"""Each figure is set against a closed form, or against arithmetic on costs that were worked out by hand."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import signal, stats

import stochuq as sq
from tests.api.test_max_time import assert_repeats
from tests.clocks import FakeClock

pytestmark = pytest.mark.filterwarnings("ignore::stochuq.StochuqWarning")

NEWSVENDOR = sq.load_problem("newsvendor")
DEMAND = NEWSVENDOR.distribution.sample(np.random.default_rng(0), 60)[:, 0]


def profit(order, demand=DEMAND):
    return 5.1 * np.minimum(order, demand) - 2.1 * order


def orders(*amounts):
    return [{"order": amount} for amount in amounts]


def limited(xi):
    """At most 20 can be bought in, so a capacity is infeasible where demand exceeds it by more."""
    m = pyo.ConcreteModel()
    m.capacity, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 20))
    m.cover = pyo.Constraint(expr=m.capacity + m.short >= xi[0])
    m.cost = pyo.Objective(expr=m.capacity + 4 * m.short)
    return m


def test_the_farmer_has_the_textbook_values_of_the_stochastic_solution_and_of_perfect_information():
    farmer, seasons = sq.load_problem("farmer"), sq.Finite(np.outer([0.8, 1, 1.2], [2.5, 3, 20]))
    problem = sq.Problem(farmer.build, ["acres"], columns=farmer.columns, distribution=seasons)
    result = sq.compare(problem, [sq.solve(problem), "mean", "foresight"])
    assert (result.method, result.certified) == ("exact", True)
    assert [one.value.estimate for one in result.candidates] == pytest.approx([-108_390, -107_240, -115_405.56])
    assert [one.difference.low for one in result.candidates] == pytest.approx([0, 1150, -7015.556])
    assert [one.could_be_best for one in result.candidates] == [True, False, False]
    assert sq.gap(problem, "mean").gap.estimate == pytest.approx(1150)
    assert sq.evaluate(problem, "mean").candidate_value.estimate == pytest.approx(-107_240)


def test_a_lower_profit_is_worse_and_pairing_narrows_the_difference():
    result = sq.compare(NEWSVENDOR, {"now": {"order": 205}, "near": {"order": 203}, "low": {"order": 165}}, data=DEMAND)
    now, near, low = result.candidates
    assert now.value.estimate == pytest.approx(profit(205).mean())
    assert low.difference.estimate == pytest.approx((profit(205) - profit(165)).mean())
    assert (low.difference.low > 0, low.could_be_best, now.could_be_best) == (True, False, True)
    student = stats.ttest_rel(profit(205), profit(203)).confidence_interval(0.95**0.5)
    assert near.difference.low - 1e-9 <= student.low < student.high <= near.difference.high + 1e-9
    assert near.difference.high - near.difference.low < 1.1 * (student.high - student.low)
    assert 5 * (near.difference.high - near.difference.low) < near.value.high - near.value.low


def test_weights_make_the_answer_exact_and_a_tie_leaves_both():
    table = {"demand": [100, 200, 300], "p": [21, 0, 30]}
    result = sq.compare(NEWSVENDOR, [*orders(100, 150, 100), "mean", "foresight"], data=table, probabilities="p")
    truths = [profit(x, np.array([100, 300])) @ [21 / 51, 30 / 51] for x in (100, 150, 100, 11_100 / 51)]
    assert [one.value.low for one in result.candidates] == pytest.approx([*truths, 3 * 11_100 / 51])
    assert [one.could_be_best for one in result.candidates] == [False, False, False, True, False]
    table["p"] = [30, 0, 21]  # at which every order from 100 to 300 earns the same
    tied = sq.compare(NEWSVENDOR, orders(100, 150, 90), data=table, probabilities="p")
    assert [one.could_be_best for one in tied.candidates] == [True, True, False]


def test_an_infeasible_candidate_gets_its_share_and_the_others_go_on():
    problem, demand = sq.Problem(limited, ["capacity"]), np.random.default_rng(1).uniform(60, 140, 50)
    result = sq.compare(problem, [{"capacity": c} for c in (100, 121, 126)], data=demand)
    first, second, third = result.candidates
    exact = stats.binomtest(int((demand > 120).sum()), 50).proportion_ci()
    assert (first.infeasible.low, first.infeasible.high) == pytest.approx(exact)
    assert (first.value, first.could_be_best, result.baseline) == (None, False, second.name)
    assert third.difference.estimate == pytest.approx(5 - 4 * np.clip(demand - 121, 0, 5).mean())
    assert result.to_dict()["candidates"][0]["value"] is None
    assert sq.CompareResult.from_json(result.to_json()) == result
    none = sq.compare(problem, [{"capacity": c} for c in (100, 101)], data=demand)
    assert (none.baseline, none.xhat, len(none.plot().axes)) == (None, {}, 2)
    with pytest.raises(sq.InputError, match="infeasible for row"):
        sq.evaluate(problem, {"capacity": 100}, data=demand)


def test_a_first_stage_that_depends_on_the_scenario_is_counted_and_a_fixed_one_is_refused():
    def build(xi):
        m = limited(xi)
        m.reserve = pyo.Constraint(expr=m.capacity >= xi[0] - 5)
        return m

    problem = sq.Problem(build, ["capacity"], distribution=sq.Finite([90, 100, 110], weights=[0.5, 0.3, 0.2]))
    result = sq.compare(problem, [{"capacity": 105}, "mean"])
    assert result.candidates[1].infeasible.estimate == pytest.approx(0.2)
    with pytest.raises(sq.InputError, match=r"'candidate 2'.*breaks the bound"):
        sq.compare(NEWSVENDOR, orders(200, -1), data=DEMAND)


def test_rows_that_found_a_candidate_are_kept_out_or_withhold_the_certificate():
    reused = sq.compare(NEWSVENDOR, [{"order": 190}, sq.solve(NEWSVENDOR, data=DEMAND)], data=DEMAND)
    assert (reused.reused_rows, reused.certified) == (True, False)

    found = sq.gap(NEWSVENDOR, data=DEMAND, n_resamples=20, rng=1)
    kept = sq.compare(NEWSVENDOR, [{"order": 190}, found], data=DEMAND, rng=2)
    assert (kept.certified, kept.n_samples) == (True, 30)
    assert kept.candidates[1].value.estimate == pytest.approx(found.candidate_value.estimate)
    assert not sq.compare(NEWSVENDOR, [{"order": 190}, found], data=DEMAND[::-1]).certified
    assert sq.gap(NEWSVENDOR, kept, data=DEMAND, n_resamples=20).reused_rows  # the winner was picked on them

    series = sq.compare(NEWSVENDOR, [{"order": 190}, "mean"], data=DEMAND, block_length=2, candidate_fraction=0.25)
    assert series.candidates[1].xhat["order"] == pytest.approx(DEMAND[:15].mean())
    assert series.candidates[0].value.estimate == pytest.approx(profit(190, DEMAND[15:]).mean())


def test_a_series_is_noticed_and_then_gets_wider_intervals():
    demand = 200 + signal.lfilter([1], [1, -0.8], np.random.default_rng(2).normal(0, 12, 300))
    plain, blocks = (sq.compare(NEWSVENDOR, orders(190, 210), data=demand, block_length=b) for b in (None, "auto"))
    widths = [one.candidates[1].difference.high - one.candidates[1].difference.low for one in (plain, blocks)]
    assert (plain.certified, blocks.certified) == (False, True)
    assert 2 < widths[1] / widths[0] < 4.5  # it is 3 for the demand itself
    assert blocks.effective_sample_size < 75
    assert not sq.compare(NEWSVENDOR, [{"order": 190}, "mean"], data=demand, rng=0).certified


@pytest.mark.parametrize("amounts", [(100, 110), (np.sort(DEMAND)[2], 120)], ids=["no spread", "two rows"])
def test_a_difference_that_few_rows_carry_is_not_certified(amounts):
    assert not sq.compare(NEWSVENDOR, orders(*amounts), data=DEMAND).certified


def test_a_candidate_that_breaks_a_constraint_on_average_cannot_be_best():
    portfolio = sq.load_problem("portfolio")
    careful = portfolio.reference | {"share[shares]": 0.05}
    cautious, bold = sq.compare(portfolio, [careful, "mean"], n_samples=200, rng=1).candidates
    assert (bold.difference.high < 0, bold.slacks["risk"].high < 0) == (True, True)
    assert (cautious.could_be_best, bold.could_be_best) == (True, False)


def test_a_simulator_is_compared_in_its_own_sense():
    miss = sq.Simulator(lambda x, xi: -((x["aim"] - xi[0]) ** 2), distribution=stats.norm(), sense="maximize")
    centred, aside = sq.compare(miss, [{"aim": 0}, {"aim": 0.5}], data=np.linspace(-1, 1, 101)).candidates
    assert (centred.value.estimate, aside.difference.estimate) == pytest.approx((-0.34, 0.25))
    assert (centred.could_be_best, aside.could_be_best) == (True, False)


def test_evaluate_on_data_is_the_value_in_a_comparison():
    alone = sq.evaluate(NEWSVENDOR, {"order": 205}, data=DEMAND)
    assert alone.candidate_value == sq.compare(NEWSVENDOR, orders(205, 190), data=DEMAND).candidates[0].value
    assert (alone.n_evaluations, alone.certified) == (60, True)
    assert not sq.evaluate(NEWSVENDOR, sq.solve(NEWSVENDOR, data=DEMAND), data=DEMAND).certified
    with pytest.raises(sq.InputError, match="budget"):
        sq.evaluate(NEWSVENDOR, "reference", data=DEMAND, budget=100)


def three_stages(law, most_rush=None):
    inventory = sq.load_problem("inventory")

    def build(xi):
        m = inventory.build(xi)
        m.rush[2].setub(most_rush)
        return m

    return sq.MultistageProblem(build, inventory.stages, columns=[["demand2"], ["demand3"]], process=[law, law])


@pytest.mark.parametrize("method", ["exact", "sddp", "paired"])
def test_many_stages_agree_with_the_tree(method):
    """By hand: from 130 the best policy costs 233, from the mean's 100 it costs 257, and foresight costs 200."""
    options = {} if method == "exact" else {"n_samples": 48, "rng": 0}
    problem, candidates = three_stages(sq.Finite([70, 100, 130]), most_rush=35), [{"make[1]": 130}, "mean", "foresight"]
    *found, short = sq.compare(problem, [*candidates, {"make[1]": 80}], method=method, **options).candidates
    for one, truth in zip(found, [0, 24, -33], strict=True):
        assert one.difference.low - 1e-6 <= truth <= one.difference.high + 1e-6
    assert short.infeasible.low - 1e-9 <= 1 / 3 <= short.infeasible.high + 1e-9


def test_max_time_leaves_a_smaller_comparison(monkeypatch):
    def call(**given):
        return sq.compare(NEWSVENDOR, orders(190, 205), rng=1, **given)

    FakeClock(monkeypatch, "candidate-costs")
    stopped = call(max_time=100)
    assert 20 < stopped.n_samples <= 100
    assert_repeats(stopped, call)
    of_table = call(data=np.sort(DEMAND), max_time=30)
    assert (of_table.n_samples <= 30, of_table.stopped.repeatable) == (True, False)
    assert of_table.candidates[0].value.estimate > profit(190, np.sort(DEMAND)[:30]).mean() + 10  # not the first rows


def test_a_run_folder_resumes_and_knows_its_candidates(tmp_path):
    def call(*amounts):
        return sq.compare(NEWSVENDOR, [*orders(*amounts), "mean"], n_samples=1000, run_dir=tmp_path, rng=1)

    first, batches = call(190), sorted(tmp_path.glob("batches/candidate-costs*"))
    batches[-1].unlink()
    (tmp_path / "result.json").unlink()
    written = batches[0].stat().st_mtime_ns
    assert (call(190), batches[0].stat().st_mtime_ns, batches[-1].exists()) == (first, written, True)
    with pytest.raises(sq.InputError, match="xhat"):
        call(191)


def test_a_cluster_gives_the_same_answer(two_workers):
    def lazy():
        return sq.compare(NEWSVENDOR, [*orders(190), "mean", "foresight"], n_samples=1000, rng=1, compute=False)

    assert two_workers.compute(lazy()).result() == lazy().compute(scheduler="synchronous")


def test_the_command_names_candidates_by_their_files_and_writes_a_report(command, tmp_path):
    (tmp_path / "now.json").write_text('{"order": 170}')
    words = ["compare", "newsvendor", "--xhat", tmp_path / "now.json", "--xhat", "reference", "--n-samples", 30]
    done = command(*words, "--json", "--out", tmp_path / "result.json", "--seed", 0)
    assert [one["name"] for one in json.loads(done.stdout)["candidates"]] == ["now.json", "reference"]
    assert command("report", tmp_path / "result.json").returncode == 0
    assert "202.52717" in (tmp_path / "result.html").read_text()
    assert command(*words, "--out", tmp_path / "now.json").returncode == 2
    assert command(*words[:4]).returncode == 2
    assert command("gap", "newsvendor", "--xhat", "foresight").returncode == 2


def with_a_common_loss(xi):
    m = limited(xi)
    m.cost.expr += xi[1]
    return m


def test_one_huge_and_unlikely_loss_does_not_hide_an_exact_difference():
    law = sq.Finite([[1, 0], [2, 0], [3, 0], [3, 1e10]], weights=[0.9, 0.05, 0.05 - 1e-9, 1e-9])
    problem = sq.Problem(with_a_common_loss, ["capacity"], distribution=law)
    _, larger = sq.compare(problem, [{"capacity": 1}, {"capacity": 2}]).candidates
    assert (larger.difference.estimate, larger.could_be_best) == (pytest.approx(1 - 4 * 0.1), False)


def test_differences_that_a_huge_constant_dwarfs_are_estimated_but_not_certified():
    demand = np.random.default_rng(1).uniform(90, 115, 50)
    rows = np.column_stack([demand, np.full(50, 1e11)])
    result = sq.compare(sq.Problem(with_a_common_loss, ["capacity"]), [{"capacity": c} for c in (100, 110)], data=rows)
    truth = 10 - 4 * np.clip(demand - 100, 0, 10).mean()
    assert result.candidates[1].difference.estimate == pytest.approx(truth, abs=0.05)
    assert (result.certified, "round-off" in result.warnings[0]) == (False, True)


def test_a_share_of_infeasible_rows_heeds_their_order():
    problem, level = sq.Problem(with_a_common_loss, ["capacity"]), np.sin(np.arange(60) / 4)
    rows = np.column_stack([100 + 30 * level, np.random.default_rng(0).normal(size=60)])
    for capacities in [(90, 100), (90, 140)]:  # the last is feasible, and its costs are independent
        assert not sq.compare(problem, [{"capacity": c} for c in capacities], data=rows).certified


def test_a_seldom_infeasible_candidate_is_as_dependent_as_the_inputs():
    demand = 100 + signal.lfilter([1], [1, -0.8], np.random.default_rng(2).normal(0, 3, 200))
    capacities = [{"capacity": c} for c in (np.sort(demand)[-2] - 20, 100)]
    result = sq.compare(sq.Problem(limited, ["capacity"]), capacities, data=demand, block_length="auto")
    assert result.candidates[0].infeasible.high > 3 * stats.binomtest(1, 200).proportion_ci().high


def test_a_second_name_for_a_candidate_lifts_no_doubt():
    assert not sq.compare(NEWSVENDOR, orders(100, 100), data=DEMAND).certified  # every row sells out


def test_copies_of_a_table_are_not_observations_but_chance_repeats_are():
    rng = np.random.default_rng(0)
    copied = sq.compare(NEWSVENDOR, orders(190, 205), data=rng.permutation(np.tile(DEMAND, 3)))
    assert (copied.certified, "3 copies of 60" in copied.warnings[0]) == (False, True)
    assert sq.compare(NEWSVENDOR, orders(190, 205), data=rng.choice(DEMAND[:20], 180)).certified


def test_an_unbounded_foresight_is_named_as_the_cause():
    def build(xi):
        m = pyo.ConcreteModel()
        m.held = pyo.Var(bounds=(0, None))
        m.cost = pyo.Objective(expr=(xi[0] - 200) * m.held)
        return m

    with pytest.raises(sq.InputError, match="unbounded.*'foresight'"):
        sq.compare(sq.Problem(build, ["held"]), [{"held": 1}, "foresight"], data=DEMAND)
