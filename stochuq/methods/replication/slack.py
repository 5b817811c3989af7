"""The *slack* of a replication: how much of its gap is only the room between a stopped solve's value and its bound.

It travels as one more last column of a batch's table, and only where there is any. So a batch of finished solves is
the same as the one that an earlier version saved in a run folder.
"""

import numpy as np

from stochuq.arrays import Floats
from stochuq.methods.intervals import Intervals, stopped_doubts
from stochuq.solvers.settings import Settings

_FINISHED = 2 * Settings.mip_gap  # of the costs. The default gap may be left by the optimum, and by the candidate.


def with_slack(table: Floats, slack: float | Floats) -> Floats:
    """``slack`` is one number, or one for each row. A vector counts as a table of one column."""
    return _widened(table, slack) if np.max(slack) > _FINISHED * np.abs(table).max() else table


def _widened(table: Floats, last: float | Floats) -> Floats:
    table = table[:, None] if table.ndim == 1 else table
    return np.concatenate([table, np.broadcast_to(last, table.shape[:-1])[..., None]], axis=-1)


def joined(tables: list[Floats]) -> Floats:
    """One after another. If any of them has slack, the others get zeros for it."""
    widest = max(table.shape[1:] for table in tables)
    return np.concatenate([table if table.shape[1:] == widest else _widened(table, 0.0) for table in tables])


def apart(table: Floats, n_columns: int) -> tuple[Floats, float]:
    """The table's own columns, and its mean slack."""
    table = table[:, None] if table.ndim == 1 else table
    return table[..., :n_columns], float(table[..., n_columns:].sum(axis=-1).mean())


def doubting_slack(found: Intervals, slack: float) -> Intervals:
    return found.warn(*stopped_doubts(slack, found.gap.upper_bound, abs(found.candidate.estimate)))
