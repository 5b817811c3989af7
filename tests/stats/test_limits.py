import numpy as np
import pytest
from scipy import stats

from stochuq.stats import limits, weights
from stochuq.stats.bagging import bagging_variance

P = np.array([0.05, 0.95])


@pytest.mark.parametrize("method", ["basic", "percentile", "BCa"])
def test_limits_agree_with_scipy(method):
    data = np.random.default_rng(0).exponential(size=30)
    theirs = stats.bootstrap((data,), np.std, method=method, confidence_level=0.9, n_resamples=999, rng=1)
    replicates, estimate = theirs.bootstrap_distribution, data.std()
    ours = {
        "basic": lambda: limits.basic(estimate, replicates - estimate, P),
        "percentile": lambda: limits.percentile(replicates, P),
        "BCa": lambda: limits.bca(estimate, replicates, np.array([np.delete(data, i).std() for i in range(30)]), P),
    }[method]()
    assert ours == pytest.approx(theirs.confidence_interval)


def test_bca_survives_an_estimate_beyond_all_replicates():
    low, high = limits.bca(0.0, np.arange(1.0, 100), np.zeros(5), P)
    assert 1 <= low <= high < 2


def bags(rng, data, size, n_bags, replace, statistic):
    draw = weights.with_replacement if replace else weights.without_replacement
    counts = np.array([draw(rng, len(data), size) for _ in range(n_bags)])
    values = statistic(counts @ data / size)
    return values, counts.sum(axis=0), counts.T @ values


@pytest.mark.parametrize("replace", [True, False])
def test_the_corrected_variance_of_a_bagged_mean_is_the_closed_form(replace):
    rng = np.random.default_rng(0)
    data = rng.normal(size=300)
    runs = [bags(rng, data, 150, 200, replace, lambda mean: mean) for _ in range(40)]
    fixed, printed = (
        np.mean([bagging_variance(*run, 150, replace=replace, corrected=corrected) for run in runs])
        for corrected in (True, False)
    )
    truth = data.var() / 300
    assert fixed == pytest.approx(truth, rel=0.06)
    assert printed == pytest.approx(truth * (1 + 300 / 200), rel=0.06)


@pytest.mark.parametrize("replace", [True, False])
def test_few_bags_give_on_average_what_very_many_do_for_a_curved_statistic(replace):
    rng = np.random.default_rng(1)
    data = stats.zscore(rng.normal(size=60)) + 0.1
    limit = bagging_variance(*bags(rng, data, 30, 40_000, replace, np.square), 30, replace=replace, corrected=False)
    few = [
        bagging_variance(*bags(rng, data, 30, 400, replace, np.square), 30, replace=replace, corrected=True)
        for _ in range(60)
    ]
    assert 0.97 * limit < np.mean(few) < 1.2 * limit


def test_the_corrected_variance_never_collapses():
    values = np.random.default_rng(0).normal(size=50)
    unrelated = bagging_variance(
        values, np.full(20, 25.0), np.full(20, 25 * values.mean()), 10, replace=True, corrected=True
    )
    assert unrelated > values.var() / 50
