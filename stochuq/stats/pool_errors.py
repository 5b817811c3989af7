"""The minima of all the resamples, from a pool of decisions and a few resamples that were solved.

The best of the pool costs at least a resample's true minimum, so a pool alone understates every gap. Each solved
resample shows that error, if the pool is taken without the decision that this resample gave it. A regression carries
those errors over to the other resamples, and its own uncertainty sets the two ends of each minimum apart.
"""

import numpy as np
from scipy.special import stdtrit

from stochuq.arrays import Floats, Ints

_FEWEST_FOR_SLOPES = 12  # solved resamples. With fewer, the regression is their mean.
_CONFIDENCE = 0.975  # with which each end allows for the error of the regression


def unusualness(values: Floats, own: Ints, solved: Ints) -> Floats:
    """How far each resample lies from the usual one, as seen by the pool's decisions.

    ``values`` has each decision's cost under each resample, and each is set against the first that is always
    feasible. The decision ``own[k]`` is left out for the resample ``solved[k]``, which it was made for.
    """
    usable = np.isfinite(values).all(axis=0)
    advantages = np.where(usable, values, 0.0) - values[:, [usable.argmax()]]
    squares = usable * (advantages - advantages.mean(axis=0)) ** 2
    squares[solved, own] = 0.0
    return np.asarray(np.sqrt(squares.mean(axis=1)))


def estimated_minima(pooled: Floats, predictors: Floats, solved: Ints, minima: Floats) -> Floats:
    """A lower and an upper end for each resample's minimum.

    ``pooled`` is the best cost in the pool for each resample, without its own decision. ``minima`` has the proven bound
    and the achieved value of the ``solved`` ones. These may be chosen by the ``predictors``, which have a column each.
    """
    design = _design(predictors if len(solved) >= _FEWEST_FOR_SLOPES else predictors[:, :0])
    errors = np.maximum(pooled[solved, None] - minima, 0.0)
    largest_error = _imputed(design, solved, errors[:, 0], margins=1)
    smallest_error = _imputed(design, solved, errors[:, 1], margins=-1)
    ends = pooled[:, None] - np.column_stack([largest_error, np.minimum(smallest_error, largest_error)])
    ends[solved] = np.minimum(minima, pooled[solved, None])
    return ends


def _design(predictors: Floats) -> Floats:
    """A column of ones, and each predictor that varies, standardised."""
    varying = predictors[:, np.ptp(predictors, axis=0) > 1e-9 * np.abs(predictors).max(axis=0)]
    return np.column_stack([np.ones(len(predictors)), (varying - varying.mean(axis=0)) / varying.std(axis=0)])


def _imputed(design: Floats, solved: Ints, errors: Floats, margins: int) -> Floats:
    """Each resample's fitted error, plus a solved one's residual, plus so many Student margins of the fit."""
    n_solved, n_terms = len(solved), design.shape[1]
    if n_solved == 1:  # there is no residual, so the one error stands for its own spread
        return np.full(len(design), max(errors[0] * (1 + margins), 0.0))
    ridge = np.diag([0.0] + [1.0] * (n_terms - 1))
    influence = design @ np.linalg.solve(design[solved].T @ design[solved] + ridge, design[solved].T)
    fitted = influence @ errors
    residuals = (errors - fitted[solved]) / np.sqrt(1 - influence[solved].diagonal())
    standard_errors = np.sqrt(influence**2 @ residuals**2)  # they hold where the errors' spread varies (White 1980)
    margin = margins * stdtrit(n_solved - n_terms, _CONFIDENCE) * standard_errors
    return np.asarray(np.maximum(fitted + np.resize(residuals, len(design)) + margin, 0.0))
