import numpy as np
import pytest
from scipy import stats

from stochuq.stats.mean_limits import Dependence, mean_limits, share_limits, simultaneous_level


def test_symmetric_terms_get_students_interval():
    terms = stats.norm.ppf(np.arange(1, 30) / 30)
    student = stats.ttest_1samp(terms, 0).confidence_interval(0.9)
    assert mean_limits(terms, terms, 0.9, Dependence.of(terms, None)) == pytest.approx(student)


def test_skewed_means_are_covered_together_where_students_are_not():
    level, held, by_student = simultaneous_level(0.95, 4), [], []
    for sample in np.random.default_rng(0).exponential(size=(300, 4, 50)):
        ends = np.array([mean_limits(terms, terms, level, Dependence(1.0, 49)) for terms in sample])
        held.append(((ends[:, 0] < 1) & (ends[:, 1] > 1)).all())
        errors = (sample.mean(axis=1) - 1) / sample.std(axis=1, ddof=1) * 50**0.5
        by_student.append((np.abs(errors) < 2.586).all())
    assert np.mean(by_student) < 0.93 <= np.mean(held)


def test_a_share_in_a_series_counts_fewer_rows():
    happened = np.arange(100) < 20
    assert share_limits(happened, happened, 0.95, 5.0) == pytest.approx(stats.binomtest(4, 20).proportion_ci())
