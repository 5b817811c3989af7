import sys
from pathlib import Path

import numpy as np
import pytest

import stochuq as sq
from stochuq.io.models.code import Code
from tests.models import edited

CVAR = sq.load_problem("cvar")
TRUTH = {"true_gap": 0.360537, "true_optimal_value": 1.754983}


# Mean width, coverage and share with truth <= high, from an independent implementation of the formulas.
@pytest.mark.parametrize(
    ("options", "n_trials", "width", "both", "upper"),
    [
        ({"method": "bootstrap", "interval": "basic"}, 80, 0.996, 0.742, 0.751),
        ({"method": "bagging"}, 80, 1.062, 0.895, 0.926),
        ({"method": "smoothed-bootstrap"}, 20, 1.263, 0.925, 0.957),
        ({"method": "smoothed-bagging"}, 20, 1.451, 0.921, 0.977),
    ],
)
@pytest.mark.system
def test_the_published_formulas_cover_as_they_do_elsewhere(options, n_trials, width, both, upper):
    common = {"n_samples": 40, "n_resamples": 400, "confidence_level": 0.9, "as_published": True, "rng": 0}
    found = sq.coverage(CVAR, "reference", n_trials=n_trials, **common, **TRUTH, **options).gap
    errors = 3 / np.sqrt(n_trials)  # three Monte Carlo standard errors
    assert found.mean_width == pytest.approx(width, abs=errors * found.width_std)
    assert found.coverage == pytest.approx(both, abs=errors * np.sqrt(both * (1 - both)))
    assert found.coverage_high == pytest.approx(upper, abs=errors * np.sqrt(upper * (1 - upper)))


@pytest.mark.system
def test_blocks_restore_most_of_the_coverage_lost_on_a_time_series(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    studies = (
        Code.of_file(Path(__file__).parents[2] / "graphs/time_series.py")
        .module()
        .graph(0, n_trials=60, n_resamples=100)
    )
    plain, blocks = (studies[0.6, b].compute(scheduler="synchronous") for b in ("none", "auto"))
    # The standard errors are about 0.06 and 0.04.
    assert plain.candidate_value.coverage < 0.78 <= blocks.candidate_value.coverage
    assert any("autocorrelated" in text for text in plain.warnings)
    assert not any("autocorrelated" in text for text in blocks.warnings)


@pytest.mark.parametrize("xhat", [{"order": 30}, None])
def test_the_restaurant_data_is_flagged_as_a_time_series(public_data, xhat):
    with pytest.warns(sq.StochuqWarning, match="autocorrelated"):
        sq.gap(sq.load_problem("newsvendor"), xhat, data=public_data / "yaz.csv", columns="steak", rng=0)


def quick(problem, **options):
    return sq.coverage(
        problem,
        "reference",
        **{"method": "bagging", "n_samples": 20, "n_resamples": 10, "n_trials": 4, "rng": 0, **options},
    )


def test_the_truth_is_estimated_with_its_error():
    result = quick(sq.load_problem("newsvendor"))
    for found, truth in ((result.gap, 0.2070), (result.optimal_value, 558.5240), (result.candidate_value, 558.3170)):
        assert 0 < found.truth_error < 1
        assert found.truth == pytest.approx(truth, abs=4 * found.truth_error)


def test_a_small_finite_distribution_gives_the_exact_truth():
    found = quick(sq.load_problem("schultz")).gap
    assert (found.truth, found.truth_error) == (pytest.approx(2.285124), 0)


def test_true_values_that_are_not_given_follow_from_the_others():
    newsvendor = sq.load_problem("newsvendor")
    assert quick(newsvendor, true_gap=1, true_optimal_value=500).candidate_value.truth == 499
    result = quick(newsvendor, true_gap=1)
    assert (result.gap.truth_error, result.optimal_value.truth) == (0, pytest.approx(result.candidate_value.truth + 1))


def test_a_failed_trial_is_named_not_dropped():
    problem = edited(lambda m, xi: m.y.setub(0), distribution=CVAR.distribution, reference={"x": 1})
    with pytest.raises(sq.InputError, match=r"In trial \d \(seed \d+\): The candidate is infeasible"):
        quick(problem, **TRUTH)


def test_options_are_checked_before_any_trial():
    with pytest.raises(sq.InputError, match="does not use interval"):
        quick(CVAR, interval="bca", compute=False)


@pytest.mark.system
def test_a_cluster_gives_the_same_study(two_workers):
    alone = quick(CVAR, method="smoothed-bagging", n_truth_samples=500)
    with two_workers.as_current():
        assert quick(CVAR, method="smoothed-bagging", n_truth_samples=500) == alone


def test_the_verdict_names_a_value_that_falls_short_and_the_bound_is_counted():
    truth = {"true_gap": 0.360537, "true_candidate_value": 1000}
    result = sq.coverage(sq.load_problem("cvar"), "reference", n_samples=30, n_trials=6, n_resamples=50, rng=0, **truth)
    assert "candidate value in 0.0% of trials, clearly less" in repr(result)
    assert result.candidate_value.coverage_error > 0.1
    assert 0.5 <= result.gap.coverage_upper_bound <= result.gap.coverage_high
