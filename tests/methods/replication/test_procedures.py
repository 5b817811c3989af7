import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import stochuq as sq
from stochuq.stats.stopping import schedule_constant
from stochuq.stats.streams import Purpose, stream
from tests.models import cvar_statistics, edited

CVAR, X = sq.load_problem("cvar"), 0.70944818


def samples(count, size):
    return [stream(2, Purpose.REPLICATION, r).standard_normal(size) for r in range(count)]


def test_without_data_gap_is_mrp_and_follows_its_formula():
    result = sq.gap(CVAR, "reference", n_samples=35, n_replications=8, rng=2)
    gaps = np.array([cvar_statistics(losses)[0] for losses in samples(8, 35)])
    bound = gaps.mean() + stats.t.ppf(0.95, 7) * stats.sem(gaps)
    assert (result.method, result.replications) == ("mrp", pytest.approx(gaps))
    assert (result.gap.low, result.gap.high, result.gap.upper_bound) == pytest.approx((0, bound, bound))


@pytest.mark.parametrize(("method", "count"), [("srp", 1), ("a2rp", 2)])
@pytest.mark.parametrize("as_published", [True, False])
def test_srp_and_a2rp_follow_their_formulas(method, count, as_published):
    losses = np.array(samples(count, 35))
    best = np.sort(losses)[:, [31]]
    paired = X + 10 * np.maximum(losses - X, 0) - best - 10 * np.maximum(losses - best, 0)
    error = np.sqrt(paired.var(axis=1, ddof=1).mean() / (35 * count if as_published else 35))
    result = sq.gap(CVAR, "reference", method=method, n_samples=35, as_published=as_published, rng=2)
    assert result.gap.upper_bound == pytest.approx(paired.mean() + stats.t.ppf(0.95, 35 * count - 1) * error)


def test_a_latin_hypercube_narrows_mrp():
    plain, even = (sq.gap(CVAR, "reference", latin_hypercube=flag, rng=0).gap for flag in (False, True))
    assert even.high - even.estimate < (plain.high - plain.estimate) / 3
    assert even.estimate == pytest.approx(0.360537, abs=0.03)


def test_the_candidate_has_a_stream_of_its_own():
    result = sq.gap(CVAR, method="mrp", n_samples=35, n_replications=5, rng=2)
    assert min(result.replications) > 0
    assert (result.split.candidate, result.split.assessment) == (35, 175)


@pytest.mark.system
@pytest.mark.parametrize("method", ["mrp", "a2rp"])
@pytest.mark.parametrize(
    ("name", "gap", "optimum"), [("newsvendor", 0.2070, 558.5240), ("schultz", 2.285124, -62.289256)]
)
def test_the_bounds_hold(method, name, gap, optimum):
    options = {"n_replications": 5} if method == "mrp" else {}
    truth = {"true_gap": gap, "true_optimal_value": optimum}
    found = sq.coverage(
        sq.load_problem(name), "reference", method=method, n_samples=40, n_trials=30, rng=0, **truth, **options
    )
    assert min(found.gap.coverage, found.optimal_value.coverage) >= 0.95 - 3 * 0.04  # three standard errors


def test_a_mip_stopped_early_raises_the_bound():
    def lumpy(m, xi):
        m.packs = pyo.Var(range(5), within=pyo.NonNegativeIntegers)
        m.cover.set_value(m.x + sum((7 + 4 * j) * m.packs[j] for j in range(5)) >= xi[0])
        m.cost.set_value(m.x + sum((13 + 7 * j) * m.packs[j] for j in range(5)))

    problem = edited(lumpy, distribution=stats.uniform(0, 90))
    tight, loose = (sq.gap(problem, {"x": 9}, method="srp", n_samples=8, mip_gap=g, rng=0).gap for g in (0, 0.5))
    assert loose.estimate > tight.estimate


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mrp", "data": np.arange(9.0)}, "not used by mrp"),
        ({"method": "srp", "latin_hypercube": True}, "does not use latin_hypercube"),
        ({"method": "a2rp", "n_replications": 3}, "does not use n_replications"),
        ({"branching": 5}, "does not use branching"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sq.InputError, match=message):
        sq.gap(CVAR, "reference", **options)


def test_the_schedule_constant():
    direct = np.exp(-0.5 * np.log(np.arange(1, 10**6)) ** 2).sum()
    assert schedule_constant(0.5, 0.1) == pytest.approx(2 * np.log(direct / (np.sqrt(2 * np.pi) * 0.1)))
    # For a small p the sum is close to the integral over all j > 0, which no direct sum could reach.
    whole = 1 / 0.04 + np.log(np.pi / 0.01) / 2
    assert schedule_constant(0.01, 0.1) == pytest.approx(2 * (whole - np.log(np.sqrt(2 * np.pi) * 0.1)), rel=1e-6)


def true_gap(result):
    x = result.xhat["x"]
    return x + 10 * (stats.norm.pdf(x) - x * stats.norm.sf(x)) - 1.754983


@pytest.mark.parametrize(
    "options", [{"rule": "relative"}, {"rule": "fixed", "epsilon": 0.2}], ids=["relative", "fixed"]
)
@pytest.mark.system
def test_the_sequential_rules_keep_their_guarantee(options):
    runs = [sq.sequential(CVAR, rng=seed, **options) for seed in range(25)]
    assert all(run.converged for run in runs)
    assert np.mean([true_gap(run) <= run.gap.upper_bound for run in runs]) >= 0.95 - 3 * 0.044


def test_the_relative_rule_follows_its_schedule_and_certifies_h_deviations():
    candidates = [{"x": -1.0}, {"x": 0.0}, {"x": 1.28}]
    run = sq.sequential(
        CVAR,
        p=0.5,
        h=0.5,
        h_prime=0.2,
        epsilon=0.01,
        rule="relative",
        estimator="srp",
        candidates=iter(candidates),
        resampling_frequency=2,
        rng=0,
    )
    sizes = np.ceil((schedule_constant(0.5, 0.05) + np.log([1, 2, 3]) ** 2) / 0.3**2)
    assert [i.n_samples for i in run.iterations] == sizes.tolist()
    assert (run.xhat, run.gap.high) == ({"x": 1.28}, pytest.approx(0.5 * run.iterations[-1].deviation + 0.01))


def test_between_resamplings_the_sample_is_extended():
    options = {"epsilon": 1e-3, "schedule": "deterministic", "growth": 2, "n_samples": 15, "estimator": "srp"}
    run = sq.sequential(
        CVAR, candidates=lambda rng, k: {"x": X}, resampling_frequency=3, max_iterations=3, rng=2, **options
    )
    first, more, fresh = (stream(2, Purpose.REPLICATION, k).standard_normal(n) for k, n in ((1, 15), (2, 15), (3, 60)))
    expected = [cvar_statistics(losses)[0] for losses in (first, np.r_[first, more], fresh)]
    assert [i.gap_estimate for i in run.iterations] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("limit", "cause"),
    [({"max_iterations": 3}, "3 iterations"), ({"max_scenarios": 1000}, "1,000 scenarios"), ({}, "candidates")],
)
def test_a_run_that_gives_up_returns_its_best_candidate_and_no_certificate(limit, cause):
    candidates = [{"x": -1.0}, {"x": 0.6}, {"x": -2.0}, {"x": 3.0}]
    run = sq.sequential(CVAR, epsilon=1e-3, candidates=candidates, n_samples=40, rng=0, **limit)
    assert (run.converged, run.gap, run.xhat) == (False, None, {"x": 0.6})
    assert cause in run.warnings[0]
    assert "gap" not in run.to_dict()


def test_a_run_stops_when_its_time_is_up():
    run = sq.sequential(CVAR, epsilon=1e-6, max_time=1e-9, rng=0)
    assert (run.converged, len(run.iterations)) == (False, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "fixed"}, "needs epsilon"),
        ({"epsilon": 1, "h": 1}, "not used by the fixed rule"),
        ({"h": 0.1, "h_prime": 0.2}, "h_prime"),
        ({"estimator": "tree"}, "must be one of"),
        ({"candidates": {"x": 1}}, "iterable of candidates"),
    ],
)
def test_bad_sequential_options_are_named(options, message):
    with pytest.raises(sq.InputError, match=message):
        sq.sequential(CVAR, **options)


def test_a_cluster_gives_the_answers_of_one_process(two_workers):
    inventory = sq.load_problem("inventory")

    def run():
        return [
            sq.gap(CVAR, n_replications=6, rng=1),
            sq.gap(CVAR, method="a2rp", rng=1),
            sq.gap(inventory, branching=3, n_replications=4, rng=1),
            sq.evaluate(inventory, "reference", budget=30, rng=1),
            sq.sequential(CVAR, epsilon=0.1, rng=1),
            sq.sequential(inventory, epsilon=20, branching=(8, 3), rng=1),
        ]

    alone = run()
    with two_workers.as_current():
        assert run() == alone
