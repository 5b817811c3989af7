"""Scenarios as groups of a table's rows, and what is wrong with a group that is not whole."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from stochuq.arrays import Bools, Ints
from stochuq.io.tables.table import Table
from stochuq.io.tables.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Incomplete:
    """A scenario whose ``rows`` are not one of each. ``fault()`` says which are missing or doubled."""

    label: str
    rows: Ints
    fault: Callable[[], str]


@dataclass(frozen=True, eq=False)
class Grouping:
    """``members`` has the table's rows of each whole scenario, in order."""

    members: Ints
    labels: list[str] | None = None
    incomplete: tuple[Incomplete, ...] = ()
    description: str | None = None
    captions: list[str] | None = None


@dataclass(frozen=True, eq=False)
class Placement:
    """For each of ``rows``, the number of its scenario from 0, and its slot among the ``size`` that this should have.

    Without a timeline there are no slots, and a scenario's rows keep the table's order.
    """

    table: Table
    rows: Ints
    size: int
    groups: Ints
    slots: Ints | None = None
    line: Timeline | None = None

    def is_whole(self) -> Bools:
        """For each scenario, whether it has one row for every slot, and no other."""
        counts = np.bincount(self.groups)
        if self.slots is None:
            return np.asarray(counts == self.size)
        is_inside = (self.slots >= 0) & (self.slots < self.size)
        filled = np.unique((self.groups * self.size + self.slots)[is_inside])
        return np.asarray(
            (counts == self.size) & (np.bincount(filled // self.size, minlength=len(counts)) == self.size)
        )

    def time(self, i: int, slot: int) -> str:
        """Of a slot in the scenario of the i-th row."""
        return "" if self.line is None or self.slots is None else self.line.name(i, slot - int(self.slots[i]))

    def grouping(self, label: Callable[[int], str], description: str) -> Grouping:
        """``label(i)`` names the scenario of the i-th row."""
        order = np.lexsort((self.groups,) if self.slots is None else (self.slots, self.groups))
        is_whole, ends = self.is_whole(), np.cumsum(np.bincount(self.groups))
        starts = np.concatenate([[0], ends[:-1]])
        broken = [order[start:end] for start, end in zip(starts[~is_whole], ends[~is_whole], strict=True)]
        return Grouping(
            self.rows[order[is_whole[self.groups[order]]]].reshape(-1, self.size),
            [label(i) for i in order[starts[is_whole]].tolist()],
            tuple(Incomplete(label(int(own[0])), self.rows[own], partial(self._fault, own)) for own in broken),
            description,
        )

    def _fault(self, own: Ints) -> str:
        count = f"has {len(own)} row{'s' * (len(own) > 1)} from {self.table.place(self.rows[own].min())}"
        if self.slots is None:
            return count
        counts = Counter(self.slots[own].tolist())
        faults = {
            "no row for": [slot for slot in range(self.size) if slot not in counts],
            "more than one for": [slot for slot, n in counts.items() if n > 1],
            "one too many for": [slot for slot in counts if not 0 <= slot < self.size],
        }
        found = [
            f"{words} {self.time(int(own[0]), slots[0])}" + (f" and {len(slots) - 1} more" if slots[1:] else "")
            for words, slots in faults.items()
            if slots
        ]
        return f"{count}, with {', and '.join(found)}"
