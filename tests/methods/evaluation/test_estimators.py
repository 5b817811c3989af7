import itertools
import os

import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestRegressor

import stochuq as sq
from stochuq.methods.evaluation import importance

METHODS = ["mc", "lhs", "sobol", "halton", "mcmc-is", "sm-is", "sm-ais", "control-variate"]
SURROGATE = ["sm-is", "sm-ais", "control-variate"]
CVAR = sq.load_problem("cvar")


def simulator(g, law=None):
    return sq.Simulator(lambda xhat, xi: g(xi), distribution=law or stats.norm(), vectorized=True)


def run(problem, method, **options):
    quick = {"n_integration": 4096} if method in SURROGATE else {}
    xhat = "reference" if problem.reference else {}
    return sq.evaluate(problem, xhat, method=method, **{"budget": 400, "rng": 0, **quick, **options})


def holds(result, truth):
    """Within twice the 95% half-width, which an honest interval misses about once in 10,000."""
    found = result.candidate_value
    return abs(found.estimate - truth) <= found.high - found.low


def width(result):
    return result.candidate_value.high - result.candidate_value.low


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_a_known_value_within_its_budget(method):
    seen = []

    def g(xhat, xi):
        seen.append(xi[0])
        return xhat["x"] + 10 * max(xi["loss"] - xhat["x"], 0)

    problem = sq.Simulator(g, distribution=stats.norm(), columns="loss", reference=CVAR.reference)
    result = run(problem, method)
    assert holds(result, 2.115520)
    assert len(seen) == result.n_evaluations == result.running[-1].n_evaluations <= 400
    assert 0 < result.effective_sample_size <= 400 - result.n_training
    assert run(CVAR, method).candidate_value.estimate == pytest.approx(2.115520, abs=width(result) + 0.02)


@pytest.mark.parametrize("method", METHODS)
def test_a_cluster_gives_the_answer_of_one_process(two_workers, method):
    alone = run(CVAR, method, budget=120)
    with two_workers.as_current():
        assert run(CVAR, method, budget=120) == alone


AWKWARD = {
    "changes-sign": (simulator(lambda xi: xi[:, 0] ** 3 - 0.5), -0.5),
    "mostly-zero": (simulator(lambda xi: np.maximum(xi[:, 0] - 2, 0)), 0.008490703),
}


@pytest.mark.parametrize("method", SURROGATE)
@pytest.mark.parametrize("name", AWKWARD)
def test_the_weights_add_no_bias_even_with_a_poor_surrogate(method, name):
    """One long run shows a wrong weight more sharply than the same evaluations in many short ones, and sooner."""
    problem, truth = AWKWARD[name]
    assert holds(run(problem, method, surrogate="polynomial", budget=10_000, n_integration=2**14), truth)


def short_runs():
    """The quick suite has the one case where a noisy normaliser multiplies the terms. sm-ais shares that code."""
    long = pytest.mark.skipif(not os.environ.get("STOCHUQ_TEST_LONG"), reason="takes a while: set STOCHUQ_TEST_LONG=1")
    for case in itertools.product(SURROGATE, AWKWARD, [10, 1024]):
        yield pytest.param(*case, marks=() if case == ("sm-is", "changes-sign", 10) else long)


@pytest.mark.parametrize(("method", "name", "n_integration"), list(short_runs()))
def test_estimates_are_unbiased_even_with_a_poor_surrogate_and_few_points(method, name, n_integration):
    """The mean of 25 unbiased estimates is off by four standard errors about once in 2,000."""
    problem, truth = AWKWARD[name]
    options = {"surrogate": "polynomial", "n_integration": n_integration, "budget": 300}
    found = sq.coverage(problem, {}, method=method, n_trials=25, true_candidate_value=truth, rng=0, **options)
    estimates = found.candidate_value.estimates
    assert abs(np.mean(estimates) - truth) < 4 * stats.sem(estimates)


def test_few_integration_points_widen_the_interval_unless_as_published():
    newsvendor = sq.load_problem("newsvendor")
    few, many = (run(newsvendor, "sm-ais", n_integration=k) for k in (10, 4096))
    assert holds(few, 558.3170)
    assert width(few) > 100 * width(many)
    assert not holds(run(newsvendor, "sm-ais", n_integration=10, as_published=True), 558.3170)
    assert run(newsvendor, "sm-is", as_published=True).candidate_value.estimate == pytest.approx(558.317, abs=2)


def test_fifteen_dimensions():
    farmer = sq.load_problem("farmer", crops_multiplier=5)
    result = run(farmer, "sm-ais", max_rounds=0, n_training=80)
    assert holds(result, 5 * -151_631.3)
    assert width(result) < width(run(farmer, "mc")) / 5


def test_an_envelope_that_is_too_low_adds_no_bias(monkeypatch):
    monkeypatch.setattr(importance, "_LOWEST_ACCEPTANCE", 1.0)
    assert holds(run(CVAR, "sm-is", surrogate="polynomial", budget=20_000, n_integration=2**16), 2.115520)


LAWS = {
    "new-style": (stats.Normal(mu=1, sigma=2), 1),
    "discrete": (stats.poisson(3), 3),
    "censored": (sq.Censored(stats.norm(), low=0), 1 / np.sqrt(2 * np.pi)),
    "mixture": (sq.Mixture([[stats.norm(0), stats.expon()], [stats.norm(4), stats.uniform()]]), 2.75),
    "finite": (sq.Finite([[0, 1], [5, 5]], weights=[0.75, 0.25]), 3.25),
    "normal": (stats.multivariate_normal([1, 2], [[1, 0.9], [0.9, 2]]), 3),
    "student": (stats.multivariate_t([1, 2], df=8), 3),
    "box": (sq.BoxDensity(lambda x: 4 * x[:, 0] * x[:, 1], [0, 0], [1, 1]), 4 / 3),
    "sampler": (lambda rng, size: rng.gamma(2, size=size), 2),
}


@pytest.mark.parametrize("method", ["sobol", "mcmc-is", "sm-is"])
@pytest.mark.parametrize("name", LAWS)
def test_every_kind_of_distribution(name, method):
    law, truth = LAWS[name]
    problem = simulator(lambda xi: xi.sum(axis=1), law)
    if (name, method) in [("student", "sobol"), ("box", "sobol"), ("sampler", "sobol"), ("sampler", "mcmc-is")]:
        with pytest.raises(sq.InputError, match="quantiles"):
            run(problem, method)
    else:
        assert holds(run(problem, method, **({"surrogate": "polynomial"} if method == "sm-is" else {})), truth)


def test_a_box_density_above_its_maximum_is_an_error():
    with pytest.raises(sq.InputError, match="maximum"):
        sq.BoxDensity(lambda x: 2 * x[:, 0], 0, 1, maximum=1).sample(np.random.default_rng(0), 100)


class Noise:
    def fit(self, x, y):
        print("fitting")

    def predict(self, x):
        return 1e9 * np.sin(1e3 * x[:, 0])


class Broken(Noise):
    def fit(self, x, y):
        raise RuntimeError("no licence")


@pytest.mark.parametrize("method", SURROGATE)
@pytest.mark.parametrize(("surrogate", "warning"), [(Noise(), "did not help"), (Broken(), "no licence")])
def test_a_useless_surrogate_costs_only_efficiency_and_says_so(method, surrogate, warning, capfd):
    result = run(CVAR, method, surrogate=surrogate)
    assert holds(result, 2.115520)
    assert any(warning in text for text in result.warnings)
    assert capfd.readouterr().out == ""


def test_a_scikit_learn_regressor_is_seeded_and_left_unfitted():
    forest = RandomForestRegressor(5)
    assert run(CVAR, "control-variate", surrogate=forest) == run(CVAR, "control-variate", surrogate=forest)
    assert not hasattr(forest, "estimators_")


def test_refinement_reuses_assessed_points():
    options = {"n_training": 4, "n_assessment": 5, "n_exploration": 5, "max_rounds": 3}
    largest = run(CVAR, "sm-ais", n_added=3, variance_threshold=1e-30, assessment="variance", **options)
    assert [r.n_training for r in largest.refinement] == [4, 7, 10]
    assert largest.n_training == 4 + 3 * 10
    rounds = run(CVAR, "sm-ais", assessment="error", refinement="threshold", error_factor=0.02, **options).refinement
    assert len(rounds) > 1
    assert all(r.passed == (r.largest_error <= r.error_threshold) == (r.n_added == 0) for r in rounds)


@pytest.mark.parametrize("method", ["mc", "sobol", "sm-ais"])
def test_a_tolerance_stops_the_run(method):
    result = sq.evaluate(CVAR, "reference", method=method, tolerance=0.05, rng=0)
    assert width(result) <= 0.1
    assert holds(result, 2.115520)
    assert result.n_evaluations < {"mc": 25_000, "sobol": 5000, "sm-ais": 500}[method]


def test_a_tolerance_out_of_reach_projects_the_evaluations_needed():
    result = run(simulator(lambda xi: xi[:, 0]), "mc", tolerance=0.01, budget=2000)
    assert result.n_evaluations + result.n_evaluations_needed == pytest.approx((1.96 / 0.01) ** 2, rel=0.1)
    assert "does not reach" in result.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_is_a_warning_not_a_certainty(method):
    result = run(simulator(lambda xi: np.zeros(len(xi))), method, budget=100)
    assert result.candidate_value.estimate == 0
    assert "not certainty" in result.warnings[0]


@pytest.mark.parametrize(
    ("problem", "budget", "chosen"),
    [
        (CVAR, 300, "control-variate"),
        (CVAR, 50_000, "sobol"),
        (CVAR, 20, "mc"),
        (simulator(lambda xi: xi[:, 0], LAWS["sampler"][0]), 50_000, "mc"),
        (sq.load_problem("schultz"), 300, "exact"),
    ],
)
def test_auto_goes_by_the_problem_and_the_budget(problem, budget, chosen):
    result = run(problem, "auto", budget=budget)
    assert result.method == chosen
    assert chosen != "exact" or result.candidate_value.low == pytest.approx(-60.004132)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mc", {"surrogate": "rbf"}, "does not use surrogate"),
        ("mc", {"as_published": True}, "does not use as_published"),
        ("auto", {"n_training": 5}, "not used by auto"),
        ("sm-is", {"max_rounds": 5}, "does not use max_rounds"),
        ("sm-is", {"n_training": 399}, "Raise the budget"),
        ("sm-ais", {"surrogate": "krigin"}, "Did you mean 'kriging'"),
        ("mc", {"budget": 10**9}, "between"),
        ("mc", {"tolerance": 0}, "above 0"),
    ],
)
def test_bad_options_are_named(method, options, message):
    with pytest.raises(sq.InputError, match=message):
        run(CVAR, method, **options)


def test_a_failing_simulator_names_the_scenario():
    with pytest.raises(sq.InputError, match=r"row \d+ .*ZeroDivisionError"):
        run(sq.Simulator(lambda xhat, xi: 1 / int(xi[0]), distribution=stats.norm()), "mc")
    with pytest.raises(sq.InputError, match="g is nan for row"):
        run(simulator(lambda xi: np.where(xi[:, 0] > 1, np.nan, 0)), "mc")
    with pytest.raises(sq.InputError, match="not optimised"):
        sq.solve(simulator(np.ravel), n_samples=5)
