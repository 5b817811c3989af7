"""A stopped run is an ordinary smaller one: the counts that it reports give its numbers again."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import stochuq as sq
from stochuq import deadline
from stochuq.api import timing
from stochuq.methods.resampling.student import with_student
from stochuq.runtime.clock import Clock
from tests.clocks import FakeClock


def figures(value, place=""):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {at: figure for name, item in items for at, figure in figures(item, f"{place}.{name}").items()}
    return {place: value if isinstance(value, float) else repr(value)}


def assert_same(one, other):
    ignored = {"warnings", "stopped", "options", "seconds_per_trial"}
    if getattr(one, "explanation", None) and deadline.UNEXPLAINED in (one.explanation.missing or ""):
        ignored.add("explanation")
    one, other = ({name: value for name, value in r.to_dict().items() if name not in ignored} for r in (one, other))
    close = {at: x if isinstance(x, str) else pytest.approx(x, rel=1e-8, abs=1e-8) for at, x in figures(other).items()}
    assert figures(one) == close


def assert_repeats(stopped, call, **given):
    assert stopped.stopped.repeatable
    assert any("max_time" in text for text in stopped.warnings)
    again = call(**given | stopped.stopped.counts)
    assert again.stopped is None
    assert_same(stopped, again)


@pytest.fixture(scope="module")
def newsvendor():
    return sq.load_problem("newsvendor")


def gap_of(problem):
    return lambda **given: sq.gap(problem, "reference", n_samples=12, rng=3, **given)


@pytest.mark.parametrize(
    ("method", "phase", "max_time"),
    [
        ("adjusted-bootstrap", "bootstrap", 12),
        ("adjusted-bootstrap", "bootstrap", 250),
        ("bootstrap", "bootstrap", 12),
        ("extended-bootstrap", "extended-bootstrap", 6),
        ("subsampling", "subsampling", 12),
        ("bagging", "bagging", 12),
        ("smoothed-bootstrap", "smoothed-bootstrap", 6),
        ("smoothed-bagging", "smoothed-bagging", 100),
        ("mrp", "replication", 6),
    ],
)
def test_a_stopped_gap_is_repeated_by_its_counts(monkeypatch, newsvendor, method, phase, max_time):
    clock = FakeClock(monkeypatch, phase)
    found = gap_of(newsvendor)(method=method, max_time=max_time)
    assert 0.8 * max_time <= clock.seconds <= max_time + 1
    assert (found.options.get("interval") == "student") == (max_time < 200 and method != "mrp")
    assert_repeats(found, gap_of(newsvendor), method=method)


@pytest.mark.parametrize("max_time", [3, 25])
def test_a_stopped_pool_is_repeated_by_its_count_of_solves(monkeypatch, newsvendor, max_time):
    clock = FakeClock(monkeypatch, "solves")
    found = gap_of(newsvendor)(n_solves=40, max_time=max_time)
    assert found.options["n_solves"] == clock.seconds <= max_time + 1
    assert_repeats(found, gap_of(newsvendor))


def test_a_limit_that_is_not_reached_changes_nothing(monkeypatch, newsvendor):
    FakeClock(monkeypatch, "bootstrap")
    call = gap_of(newsvendor)
    found = call(n_resamples=40, max_time=1000)
    assert found.stopped is None
    assert_same(found, call(n_resamples=40))


def test_too_little_time_for_any_answer_is_an_error_that_says_how_much_would_do(monkeypatch, newsvendor):
    FakeClock(monkeypatch, "candidate-costs")
    with pytest.raises(sq.SolveError, match=r"too short for any answer.*at least \d+ s"):
        gap_of(newsvendor)(method="bootstrap", max_time=1)


def test_a_run_folder_carries_a_stopped_run_on_to_the_unlimited_answer(monkeypatch, newsvendor, tmp_path):
    clock, call = FakeClock(monkeypatch, "bootstrap"), gap_of(newsvendor)
    given = {"method": "bootstrap", "n_resamples": 50}
    first, second, third = (call(**given, max_time=20, run_dir=tmp_path) for _ in range(3))
    assert [first.stopped.counts["n_resamples"], second.stopped.counts["n_resamples"], third.stopped] == [20, 40, None]
    assert clock.seconds == 50
    assert_same(third, call(**given))


def test_students_limits_hold_with_two_resamples():
    rng, p, covered = np.random.default_rng(0), np.array([0.025, 0.975]), []
    for data in rng.normal(size=(1500, 60)):
        means = rng.choice(data, (2, len(data))).mean(axis=1)
        centre, replicates = np.full((1, 1), data.mean()), means[:, None, None]
        low, high = with_student(lambda *_, own=centre[0]: own, centre, replicates)(0, 0, 0, p)
        covered.append(low <= 0 <= high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


def evaluation(clock=None):
    """Each evaluation takes a second. The mean of g is 1."""

    def g(xhat, xi):
        if clock:
            clock.seconds += len(xi)
        return xi[:, 0] ** 2

    simulator = sq.Simulator(g, distribution=stats.norm(), vectorized=True)
    return lambda **given: sq.evaluate(simulator, {"x": 0}, rng=5, **given)


@pytest.mark.parametrize(
    "method", ["auto", "mc", "lhs", "sobol", "halton", "control-variate", "mcmc-is", "sm-is", "sm-ais"]
)
def test_a_stopped_evaluation_is_repeated_by_its_counts(monkeypatch, method):
    clock = FakeClock(monkeypatch)
    given = {"method": method, "budget": 5000} | ({"n_integration": 256} if method[:2] in ("sm", "co") else {})
    found = evaluation(clock)(**given, max_time=120)
    assert clock.seconds <= 120
    assert found.n_evaluations >= 50
    assert_repeats(found, evaluation(), **given)


def test_an_evaluation_that_stops_short_of_its_tolerance_says_so(monkeypatch):
    given = {"method": "mc", "tolerance": 1e-3}
    found = evaluation(FakeClock(monkeypatch))(**given, max_time=1500)
    assert found.n_evaluations == 1500
    assert found.n_evaluations_needed > 10**6
    assert_repeats(found, evaluation(), **given)


def test_an_evaluation_with_time_to_spare_is_the_unlimited_one(monkeypatch):
    found = evaluation(FakeClock(monkeypatch))(method="sobol", max_time=10**5)
    assert found.stopped is None
    assert_same(found, evaluation()(method="sobol"))


def test_a_run_folder_takes_a_planned_evaluation_to_its_whole_budget(monkeypatch, tmp_path):
    clock, given = FakeClock(monkeypatch), {"method": "lhs", "budget": 200}
    slow = sq.Simulator(lambda xhat, xi: _square(clock, xi), distribution=stats.norm())
    results = [sq.evaluate(slow, {"x": 0}, rng=5, **given, max_time=180, run_dir=tmp_path) for _ in range(3)]
    assert results[0].stopped.counts["budget"] < 60
    assert results[-1].stopped is None
    assert_same(results[-1], evaluation()(**given))


def _square(clock, xi):
    clock.seconds += 1
    return xi[0] ** 2


def test_coverage_reports_on_the_trials_that_were_finished(monkeypatch, newsvendor):
    def call(**given):
        truth = {"true_gap": 1.0, "true_optimal_value": 1.0}
        return sq.coverage(newsvendor, "reference", method="srp", n_samples=8, rng=1, **truth, **given)

    FakeClock(monkeypatch, "trials")
    found = call(max_time=5)
    assert found.n_trials == 5
    assert_repeats(found, call)


def test_sequential_gives_no_certificate_when_it_is_stopped(monkeypatch, newsvendor):
    def call(**given):
        return sq.sequential(newsvendor, epsilon=1e-6, n_samples=8, schedule="deterministic", rng=1, **given)

    clock = FakeClock(monkeypatch, "assessment")
    found = call(max_time=6)
    assert not found.converged
    assert [news.phase for _, news in clock.news if news.expected_seconds][:2] == ["iteration 2", "iteration 3"]
    assert_repeats(found, call)


STUDY = """
import stochuq as sq

def graph(seed):
    problem = sq.load_problem("newsvendor")
    return [
        sq.gap(problem, "reference", n_samples=5, n_replications=count, rng=seed, compute=False)
        for count in (2, 100, 100)
    ]

def report(results):
    return {f"{k}.json": result for k, result in enumerate(results)}
"""


def test_the_calls_of_a_study_share_its_time(monkeypatch, command, tmp_path):
    (tmp_path / "study.py").write_text(STUDY)
    FakeClock(monkeypatch, "replication")
    words = "run", tmp_path / "study.py", "--max-time", 12, "--out", tmp_path / "out", "--run-dir", tmp_path / "run"
    for expected in (5, 11):
        stopped = json.loads(command(*words, "--json").stdout)["stopped"]
        assert [(call["call"], call["counts"]) for call in stopped] == [
            (k, {"n_replications": expected}) for k in (2, 3)
        ]


def test_a_cluster_that_is_past_its_time_gives_the_fewest_replicates(monkeypatch, two_workers, newsvendor):
    long_past = Clock(60, started=0, due=60, end=math.inf)
    monkeypatch.setattr(timing, "_Start", lambda *_: lambda: long_past)
    with two_workers.as_current():
        found = sq.gap(newsvendor, "reference", n_samples=5, n_replications=5000, rng=3, max_time=60)
    assert found.stopped.counts == {"n_replications": 2}
    assert_repeats(found, lambda **given: sq.gap(newsvendor, "reference", n_samples=5, rng=3, **given))
