import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from stochuq.stats.means import Noisy
from stochuq.stats.surrogates import NAMES, fit_surrogate

POINTS = np.random.default_rng(0).uniform(100, 300, (360, 2))


def kinked(x):
    return 5e4 + np.maximum(x[:, 0], 150) + x[:, 1] / 2


@pytest.mark.parametrize("name", NAMES)
class TestEverySurrogate:
    def test_it_learns_silently_despite_duplicates_and_a_constant_input(self, name, capfd):
        x = np.column_stack([POINTS, np.ones(360)])
        seen = np.vstack([x[:60], x[:20]])
        fitted = pickle.loads(pickle.dumps(fit_surrogate(name, seen, kinked(seen), 0)))
        assert not fitted.failure
        assert np.std(fitted(x[60:]) - kinked(x[60:])) < 0.12 * np.std(kinked(x))
        assert capfd.readouterr() == ("", "")

    def test_it_survives_a_constant_response_and_too_few_points(self, name):
        assert (fit_surrogate(name, POINTS[:9], np.full(9, 7.0), 0)(POINTS) == 7).all()
        assert np.isfinite(fit_surrogate(name, POINTS[:2], kinked(POINTS[:2]), 0)(POINTS)).all()


def test_predictions_are_made_in_chunks():
    fitted = fit_surrogate("kriging", POINTS[:100], kinked(POINTS[:100]), 0)
    tracemalloc.start()
    fitted(np.tile(POINTS, (300, 1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6


def test_the_plain_interval_for_a_mean_is_students():
    terms = POINTS[:12, 0]
    found = Noisy.mean_of(terms)
    assert found.value + found.margin(0.975) == pytest.approx(stats.ttest_1samp(terms, 0).confidence_interval().high)


def test_the_guard_restores_coverage_when_few_terms_carry_the_variance():
    rng = np.random.default_rng(0)
    samples = rng.exponential(size=(1000, 500)) * (rng.random((1000, 500)) < 0.02)

    def coverage(guarded):
        means = [Noisy.mean_of(terms, guarded=guarded) for terms in samples]
        return np.mean([abs(mean.value - 0.02) <= mean.margin(0.975) for mean in means])

    assert coverage(False) < 0.9 < 0.93 < coverage(True)  # the standard errors are under 0.01
