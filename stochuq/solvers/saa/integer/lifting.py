"""Stronger cuts where a binary variable switches a row on and off, as opening a depot gives it its capacity.

An LP's cut prices all of a closed depot's capacity at what its best customer would pay, though that customer can take
only a little. So the cut promises far too much from opening it. Here the other rows keep their duals, and each switched
row is solved as a continuous knapsack, once for each value of its binary (as in Wentges 1996). These rows share no
second-stage column, so their gains add up. Any dual gives a valid bound, so the knapsacks need not be solved exactly.

A lifted cut holds wherever the binaries are whole. Between those points it may lie above the LP.
"""

from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.matrices import Block
from stochuq.solvers.saa.integer.implied_bounds import by_column, implied_upper_bounds
from stochuq.solvers.scaling import cost_scale

_HUGE = 1e100  # stands for infinity in sums that may have both signs
_DUAL_TOLERANCE = 1e-6  # a little above the solver's own
_MOST_PADDING = 4  # the size of the table of entries, over the number that it holds


@dataclass(frozen=True, eq=False)
class Switches:
    """The switched ``rows``, each with the place among the entries of its ``binary``, and of its other ``entries``.

    ``entries`` is a table with a line for each row, and ``used`` marks its places that are not padding.
    """

    rows: Ints
    binary: Ints
    entries: Ints
    used: Bools

    @classmethod
    def of(cls, block: Block) -> "Switches | None":
        template = block.template
        n_first, columns = template.pattern.n_first, template.entry_columns
        lower, upper = (block.part(side)[:, :n_first] for side in ("col_lower", "col_upper"))
        is_binary = template.integer[:n_first] & (lower > -0.5).all(axis=0) & (upper < 1.5).all(axis=0)
        starts = np.searchsorted(template.entry_rows, np.arange(len(template.pattern.rows) + 1))

        is_taken, found = np.zeros(len(template.integer), dtype=bool), []
        for row in np.argsort(-np.diff(starts), kind="stable").tolist():  # a long row has the most to gain
            places = np.arange(starts[row], starts[row + 1])
            first, second = places[columns[places] < n_first], places[columns[places] >= n_first]
            if len(first) == 1 and is_binary[columns[first[0]]] and len(second) and not is_taken[columns[second]].any():
                is_taken[columns[second]] = True
                found.append((row, first[0], second))
        lengths = np.array([len(second) for _, _, second in found])
        if not found or lengths[0] == 1:
            return None
        found = found[: np.count_nonzero(lengths * _MOST_PADDING >= lengths[0])]
        used = np.arange(lengths[0]) < lengths[: len(found), None]
        entries = np.zeros(used.shape, dtype=np.intp)
        entries[used] = np.concatenate([second for _, _, second in found])
        return cls(np.array([row for row, _, _ in found]), np.array([place for _, place, _ in found]), entries, used)

    def gains(self, x: Floats, block: Block, duals: Floats) -> tuple[Floats, Floats]:
        """The intercept and the slope that may be added to each scenario's cut, which has these duals at x."""
        knapsacks = self._knapsacks(block, duals)
        binaries, sizes = block.template.entry_columns[self.binary], block.part("entries")[:, self.binary]
        lower, upper = (block.part(side)[:, self.rows] for side in ("row_lower", "row_upper"))
        # At x itself the LP's dual is already the best.
        when_off = knapsacks.gain(lower, upper, duals[:, self.rows]) * (x[binaries] != 0)
        when_on = knapsacks.gain(lower - sizes, upper - sizes, duals[:, self.rows]) * (x[binaries] != 1)
        slopes = np.zeros((len(x), len(block)))
        np.add.at(slopes, binaries, (when_on - when_off).T)
        return when_off.sum(axis=1), slopes.T

    def _knapsacks(self, block: Block, duals: Floats) -> "_Knapsacks":
        template, entries = block.template, block.part("entries")
        other_duals = duals.copy()
        other_duals[:, self.rows] = 0.0
        earned = by_column(block, np.add, entries * other_duals[:, template.entry_rows], 0.0)
        columns = template.entry_columns[self.entries]
        sizes = entries[:, self.entries] * self.used
        counts = sizes != 0
        cost, lower, upper = (
            np.where(counts, array[:, columns], 0.0)
            for array in (block.part("cost") - earned, block.part("col_lower"), implied_upper_bounds(block))
        )
        return _Knapsacks(cost, sizes, lower, upper, _DUAL_TOLERANCE / cost_scale(block.part("cost")))


class _Knapsacks:
    """Minimise cost·y within the bounds on y, with sizes·y between two limits. The arrays are scenarios × rows × items.

    As the row's dual rises past an item's ratio of cost to size, that item moves to the bound that fills the row most.
    """

    def __init__(self, cost: Floats, sizes: Floats, lower: Floats, upper: Floats, dual_tolerance: float) -> None:
        self._dual_tolerance = dual_tolerance
        self._cost, self._sizes, self._lower, self._upper = cost, sizes, lower, upper
        ratios = cost / np.where(sizes == 0, 1.0, sizes)
        order = ratios.argsort(axis=2)
        ends = (sizes * lower).clip(-_HUGE, _HUGE), (sizes * upper).clip(-_HUGE, _HUGE)
        self._ratios, least, most = (
            np.take_along_axis(array, order, axis=2) for array in (ratios, np.minimum(*ends), np.maximum(*ends))
        )
        self._levels = most.cumsum(axis=2)  # of the row, once the dual has passed each ratio
        self._levels[..., :-1] += least[..., :0:-1].cumsum(axis=2)[..., ::-1]

    def gain(self, lower: Floats, upper: Floats, dual: Floats) -> Floats:
        """How much higher a bound the best dual gives than this one does, for these limits of the rows."""
        best = np.where(np.isinf(lower), 0.0, np.maximum(self._dual_that_reaches(lower), 0.0))
        best += np.where(np.isinf(upper), 0.0, np.minimum(self._dual_that_reaches(upper), 0.0))
        with np.errstate(invalid="ignore"):
            gain = self._bound(lower, upper, best, 0.0) - self._bound(lower, upper, dual, self._dual_tolerance)
        return np.where(np.isfinite(gain) & (gain > 0), gain, 0.0)

    def _dual_that_reaches(self, limit: Floats) -> Floats:
        n_short = np.count_nonzero(self._levels[..., :-1] < limit[..., None], axis=2)
        return np.take_along_axis(self._ratios, n_short[..., None], axis=2)[..., 0]

    def _bound(self, lower: Floats, upper: Floats, dual: Floats, ignored: float) -> Floats:
        """The Lagrangian bound. A reduced cost counts as zero if it is round-off, or no larger than ``ignored``.

        The LP's own value ignores those within the solver's tolerance. Times a far bound, they would look like a gain.
        """
        reduced = self._cost - dual[..., None] * self._sizes
        matters = np.abs(reduced) > ignored + 1e-11 * np.abs(self._cost)
        levels = np.where(matters, np.where(reduced > 0, self._lower, self._upper), 0.0)
        limit = np.where(dual > 0, lower, np.where(dual < 0, upper, 0.0))
        return np.asarray(dual * limit + (reduced * levels).sum(axis=2))
