"""Upper bounds on the second stage that some optimum of its LP keeps to, whatever the first stage does."""

import numpy as np

from stochuq.arrays import Floats
from stochuq.solvers.matrices import Block


def implied_upper_bounds(block: Block) -> Floats:
    """For each scenario and column, the least of three bounds.

    One is its own. One is the most that any single row has room for. The last holds if the column has no negative cost:
    it is the level at which the column alone meets every row that it helps to meet, since more would be wasted.
    """
    template, entries = block.template, block.part("entries")
    lower, upper = block.part("col_lower"), block.part("col_upper")
    is_positive, is_zero = entries > 0, entries == 0
    row_lower, row_upper = (block.part(side)[:, template.entry_rows] for side in ("row_lower", "row_upper"))
    at_lower, at_upper = lower[:, template.entry_columns], upper[:, template.entry_columns]

    with np.errstate(invalid="ignore", divide="ignore"):
        # Each is a row's level when all its columns are at one extreme. An entry's own column is at its lower bound.
        least = _row_sums(block, np.where(is_zero, 0.0, entries * np.where(is_positive, at_lower, at_upper)))
        most = _row_sums(block, np.where(is_zero, 0.0, entries * np.where(is_positive, at_upper, at_lower)))
        start = np.where(is_positive, least, most)
        blocking, helped = np.where(is_positive, row_upper, row_lower), np.where(is_positive, row_lower, row_upper)
        room = np.where(is_zero | np.isinf(blocking), np.inf, (blocking - start) / entries)
        need = np.where(is_zero | np.isinf(helped), 0.0, (helped - start) / entries)

        rise = np.where(block.part("cost") >= 0, by_column(block, np.maximum, need, 0.0), np.inf)
        rise = np.minimum(rise, by_column(block, np.minimum, room, np.inf)).clip(0.0)
        return np.where(np.isfinite(lower), np.fmin(upper, lower + rise), upper)


def _row_sums(block: Block, terms: Floats) -> Floats:
    """For each entry, the sum of the terms of its row."""
    _, starts, lengths = np.unique(block.template.entry_rows, return_index=True, return_counts=True)
    return np.add.reduceat(terms, starts, axis=1).repeat(lengths, axis=1)


def by_column(block: Block, operation: np.ufunc, terms: Floats, initial: float) -> Floats:
    """For each scenario and column, the terms of its entries combined with an initial value."""
    columns = block.template.entry_columns
    order = columns.argsort(kind="stable")
    found, starts = np.unique(columns[order], return_index=True)
    combined = np.full((len(block), len(block.template.integer)), initial)
    combined[:, found] = operation(operation.reduceat(terms[:, order], starts, axis=1), initial)
    return combined
