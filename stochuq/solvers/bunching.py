"""Solve many small LPs that share a matrix by trying one LP's optimal basis on all the others.

This is the bunching of Wets (1983). With the row activities as further variables, every LP is
``min c·z`` subject to ``[W, -I] z = 0`` and bounds on z. A basis gives reduced costs, whose signs put
each non-basic variable on a bound. If the basic variables then lie within theirs, z is optimal.
"""

import numpy as np

from stochuq.arrays import Bools, Floats

_TOLERANCE = 1e-9


def try_basis(
    matrix: Floats, basic: Bools, at_upper: Bools, cost: Floats, lower: Floats, upper: Floats
) -> tuple[Bools, Floats]:
    """Which LPs the basis solves, and their optimal values. ``cost`` may be a single row for all."""
    try:
        tableau = -np.linalg.solve(matrix[:, basic], matrix[:, ~basic])
    except np.linalg.LinAlgError:
        return np.zeros(len(lower), dtype=bool), np.empty(0)
    reduced = cost[:, ~basic] + cost[:, basic] @ tableau
    tie = _TOLERANCE * (np.abs(cost[:, ~basic]) + np.abs(cost[:, basic]) @ np.abs(tableau))
    tied = np.abs(reduced) <= tie
    low, high = lower[:, ~basic], upper[:, ~basic]
    outside = np.where(np.where(tied, at_upper[~basic], reduced < 0), high, low)
    open_ended = np.isinf(outside)
    solved = (low <= high).all(axis=1)
    if open_ended.any():
        solved &= ~(open_ended & ~tied).any(axis=1)
        outside = np.where(open_ended, np.clip(0.0, low, high), outside)
    inside = outside @ tableau.T
    slack = _TOLERANCE * (1 + np.abs(inside))
    solved &= ((inside >= lower[:, basic] - slack) & (inside <= upper[:, basic] + slack)).all(axis=1)
    return solved, (reduced * outside).sum(axis=1)[solved]
