import numpy as np
import pandas as pd
import pytest
from dask.delayed import Delayed

import stochuq as sq
from stochuq.problem.provenance import fingerprint, shares_rows
from stochuq.stats.streams import Purpose, stream
from tests.models import cvar_statistics, edited

CVAR = sq.load_problem("cvar")
DATA = np.random.default_rng(0).normal(size=40)
METHODS = ["bootstrap", "extended-bootstrap", "subsampling", "bagging", "smoothed-bootstrap", "smoothed-bagging"]


def test_the_restaurant_data(public_data):
    problem = sq.load_problem("newsvendor")
    result = sq.gap(problem, {"order": 30}, data=public_data / "yaz.csv", columns="steak", method="bootstrap", rng=0)
    found = result.gap.estimate, result.optimal_value.estimate, result.candidate_value.estimate
    assert found == pytest.approx((5.18, 48.233333, 43.053333))


@pytest.mark.parametrize("method", METHODS)
def test_the_one_sided_bound_is_the_two_sided_end_at_the_matching_level(method):
    one, two = (
        sq.gap(CVAR, "reference", data=DATA, method=method, n_resamples=60, confidence_level=level, rng=1).gap
        for level in (0.95, 0.9)
    )
    assert one.upper_bound == pytest.approx(two.high)
    assert 0 <= one.low <= one.upper_bound <= one.high


@pytest.mark.parametrize("method", METHODS)
def test_a_maximisation_mirrors_the_minimisation(method):
    def flip(m, xi):
        m.cost.set_value(-m.cost.expr)
        m.cost.sense = -1

    law = sq.load_problem("newsvendor").distribution
    low, high = (
        sq.gap(edited(edit, distribution=law), {"x": 90}, n_samples=25, method=method, n_resamples=40, rng=2)
        for edit in (lambda m, xi: None, flip)
    )
    assert high.gap == low.gap
    assert (high.optimal_value.low, high.candidate_value.high) == (-low.optimal_value.high, -low.candidate_value.low)


def test_without_a_candidate_the_rows_are_split():
    result = sq.gap(CVAR, data=DATA, method="bootstrap", n_resamples=20, candidate_fraction=0.375, rng=4)
    first, rest = np.split(DATA[stream(4, Purpose.SPLIT).permutation(40)], [15])
    assert (result.split.candidate, result.split.assessment, result.n_samples) == (15, 25, 25)
    assert cvar_statistics(first, result.xhat["x"])[0] == pytest.approx(0, abs=1e-9)
    assert result.gap.estimate == pytest.approx(cvar_statistics(rest, result.xhat["x"])[0])


def test_a_time_series_is_cut_in_two_and_resampled_in_blocks():
    result = sq.gap(CVAR, data=DATA, block_length=4, interval="bca", n_resamples=50, rng=4)
    assert (result.method, result.options["block_length"]) == ("bootstrap", 4)
    assert result.gap.estimate == pytest.approx(cvar_statistics(DATA[20:], result.xhat["x"])[0])


def test_a_candidate_found_on_the_same_rows_is_a_warning():
    solved = sq.solve(CVAR, data=DATA)
    with pytest.warns(sq.StochuqWarning, match="same rows"):
        sq.gap(CVAR, solved, data=DATA[::-1], n_resamples=20)
    with pytest.warns(sq.StochuqWarning, match="same rows"):
        sq.gap(CVAR, sq.gap(CVAR, data=DATA, n_resamples=20), data=DATA, n_resamples=20)
    assert not sq.gap(CVAR, solved, data=DATA + 0.1, n_resamples=200, rng=0).warnings


def test_solve_and_gap_draw_different_samples_from_one_seed():
    solved = sq.solve(CVAR, n_samples=45, rng=1)
    assert sq.gap(CVAR, solved, n_samples=45, method="bootstrap", n_resamples=5, rng=1).gap.estimate > 0


def test_a_drawn_seed_is_reported_and_reproduces_the_result():
    for rng in (None, np.random.default_rng(1)):
        first = sq.gap(CVAR, "reference", data=DATA, n_resamples=20, rng=rng)
        assert sq.gap(CVAR, "reference", data=DATA, n_resamples=20, rng=first.seed) == first


def test_compute_false_is_lazy_and_gives_the_same_result():
    calls = []
    problem, frame = edited(lambda m, xi: calls.append(1)), pd.DataFrame({"day": "x", "Demand": DATA + 5})
    lazy = sq.gap(problem, {"x": 4}, data=frame, n_resamples=100, rng=0, compute=False)
    assert isinstance(lazy, Delayed)
    assert not calls
    assert lazy.compute(scheduler="threads") == sq.gap(problem, {"x": 4}, data=frame, n_resamples=100, rng=0)


@pytest.mark.parametrize("method", ["bootstrap", "subsampling", "bagging"])
def test_identical_replicates_are_a_warning_not_a_certainty(method):
    with pytest.warns(sq.StochuqWarning, match="identical"):
        result = sq.gap(CVAR, {"x": 0.0}, data=np.full(30, 0.1), method=method, n_resamples=200)
    assert result.gap.estimate == pytest.approx(0.9)
    assert "confidence" not in str(result).splitlines()[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "baging"}, "Did you mean 'bagging'"),
        ({"method": "bootstrap", "subsample_size": 5}, "does not use subsample_size"),
        ({"method": "bagging", "interval": "bca"}, "does not use interval"),
        ({"n_resample": 5}, "Did you mean 'n_resamples'"),
        ({"method": "bootstrap", "interval": "t"}, "interval .* must be one of"),
        ({"method": "subsampling", "subsample_size": 40}, "less than the 40 rows"),
        ({"method": "bagging", "subsample_size": 41, "replace": False}, "less than the 40 rows"),
        ({"n_resamples": 1}, "between 2 and"),
        ({"n_resamples": 10**9}, "between 2 and"),
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"rng": -1}, "non-negative"),
        ({"mip_gap": -1}, "mip_gap"),
        ({"n_samples": 10}, "not used with data"),
        ({"candidate_fraction": 0.3}, "not used with a candidate"),
        ({"data": DATA[:3]}, "Too few rows"),
        ({"data": DATA + 50, "method": "extended-bootstrap"}, "clearly differ"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sq.InputError, match=message):
        sq.gap(CVAR, "reference", **{"data": DATA, **options})


def test_what_needs_a_distribution_says_so():
    problem = edited(lambda m, xi: None)
    with pytest.raises(sq.InputError, match="needs a distribution"):
        sq.gap(problem, {"x": 1}, data=DATA, method="extended-bootstrap")
    with pytest.raises(sq.InputError, match="no distribution"):
        sq.gap(problem, {"x": 1}, n_samples=10)
    with pytest.raises(sq.InputError, match="Too few rows: of 5"):
        sq.gap(problem, data=DATA[:5])


@pytest.mark.parametrize(
    ("found_on", "assessed"), [(slice(30), slice(None)), (slice(None), slice(1, None)), (slice(None), slice(14))]
)
def test_rows_that_largely_overlap_the_candidates_own_certify_nothing(found_on, assessed):
    result = sq.gap(CVAR, sq.solve(CVAR, data=DATA[found_on]), data=DATA[assessed], n_resamples=20, rng=0)
    assert result.reused_rows
    assert "95% confidence, this" not in repr(result)


@pytest.mark.parametrize(("mean", "n"), [(0.1, 30), (20, 10), (30, 60), (1e4, 40)])
def test_counts_that_repeat_by_chance_are_seldom_taken_for_the_same_rows(mean, n):
    pairs = np.random.default_rng(0).poisson(mean, (400, 2, n, 1)).astype(float)
    assert np.mean([shares_rows(new, fingerprint(old)) for old, new in pairs]) <= 0.015


@pytest.mark.parametrize(
    ("function", "options", "advice"),
    [
        (sq.gap, {"seed": 1}, "as rng"),
        (sq.gap, {"n_samples": 9, "confidence_level": 0.05}, "Did you mean 0.95"),
        (sq.gap, {"data": DATA, "interval": "bca"}, "It is for 'bootstrap'"),
        (sq.gap, {"data": DATA, "xhat": "x=1"}, "takes a file"),
        (sq.sequential, {"data": DATA}, "use gap"),
        (sq.sequential, {"epsilom": 1}, "Did you mean 'epsilon'"),
    ],
)
def test_a_likely_slip_is_told_what_would_work(function, options, advice):
    with pytest.raises(sq.InputError, match=advice):
        function(CVAR, **options)
