import numpy as np
import pytest
from scipy import stats

import stochuq as sq
from stochuq.stats import limits
from tests.models import cvar_statistics

P = np.array([0.05, 0.95])
GRID = (np.arange(20_001) + 0.5) / 20_001


def test_replicates_with_no_bias_or_skewness_give_the_normal_limits():
    assert limits.adjusted_gap(5, stats.norm(5, 2).ppf(GRID), P) == pytest.approx(stats.norm(5, 2).ppf(P), abs=2e-3)


def test_bias_lowers_the_low_end_and_leaves_the_high_end_cautious():
    found = limits.adjusted_gap(5, stats.norm(6, 2).ppf(GRID), P)
    assert found == pytest.approx([stats.norm(4, 2).ppf(0.05), stats.norm(6, 2).ppf(0.95)], abs=2e-3)


def test_the_high_end_nears_the_exact_limit_for_an_exponential_mean():
    n = 3
    replicates, exact = stats.gamma(n, scale=1 / n).ppf(GRID), n / stats.gamma(n).ppf(0.05)
    assert np.quantile(replicates, 0.95) + 0.4 < limits.adjusted_gap(1, replicates, P)[1] < exact


def test_a_value_with_normal_terms_gets_students_interval():
    terms = stats.norm.ppf((np.arange(12) + 0.5) / 12)
    found = limits.adjusted_value(0, stats.norm(0, terms.std() / 12**0.5).ppf(GRID), terms, P)
    assert found == pytest.approx(stats.t(11, scale=stats.sem(terms)).ppf(P), rel=2e-3)


@pytest.mark.system
def test_the_default_holds_the_cvar_gap():
    """The tolerance is two standard errors below the promise: 0.036 and 0.049 for 150 trials."""
    truth = {"true_gap": 0.360537, "true_optimal_value": 1.754983}
    options = {"n_samples": 40, "n_trials": 150, "n_resamples": 300, "confidence_level": 0.9, "rng": 0}
    result = sq.coverage(sq.load_problem("cvar"), "reference", **truth, **options)
    assert result.method == "adjusted-bootstrap"
    assert result.gap.coverage_high >= 0.95 - 0.036
    assert result.gap.coverage >= 0.90 - 0.049


@pytest.mark.system
def test_a_long_table_is_resampled_in_part_and_gives_the_width_of_the_whole():
    losses = np.random.default_rng(0).normal(size=4100)
    result = sq.gap(sq.load_problem("cvar"), "reference", data=losses, n_resamples=200, rng=0)
    differences = 10 * (np.maximum(losses - 0.70944818, 0) - np.maximum(losses - np.quantile(losses, 0.9), 0))
    assert result.options["subsample_size"] == 1000
    assert result.gap.estimate == pytest.approx(cvar_statistics(losses)[0])
    assert result.gap.high - result.gap.low == pytest.approx(2 * 1.96 * stats.sem(differences), rel=0.25)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"as_published": True}, "bagging"),
        ({"replace": False}, "bagging"),
        ({"block_length": 2, "interval": "basic"}, "bootstrap"),
    ],
)
def test_an_option_of_another_method_selects_it(options, method):
    losses = np.random.default_rng(0).normal(size=30)
    assert sq.gap(sq.load_problem("cvar"), "reference", data=losses, n_resamples=200, rng=0, **options).method == method


@pytest.mark.parametrize(
    "options", [{"method": "bagging"}, {"method": "bootstrap", "interval": "normal"}, {"method": "smoothed-bootstrap"}]
)
def test_too_few_resamples_give_a_warning(options):
    with pytest.warns(sq.StochuqWarning, match="noise of resampling"):
        sq.gap(sq.load_problem("cvar"), "reference", n_samples=40, n_resamples=20, rng=0, **options)


def test_the_noise_of_a_limit_is_its_deviation_over_fresh_replicates():
    rng = np.random.default_rng(0)
    estimates = [limits.noise(np.mean, rng.normal(0, 3, 400), rng) for _ in range(20)]
    assert np.mean(estimates) == pytest.approx(3 / 20, rel=0.1)


@pytest.mark.system
def test_a_high_end_that_rests_on_rare_resamples_gives_a_warning():
    """Near an optimum most resamples have almost no gap, and a few large ones set the skewness."""
    options = {"n_samples": 40, "n_resamples": 100, "confidence_level": 0.9, "compute": False}
    runs = (sq.gap(sq.load_problem("newsvendor"), "reference", rng=seed, **options).compute() for seed in range(10))
    assert sum("noise of resampling" in "".join(run.warnings) for run in runs) >= 3
