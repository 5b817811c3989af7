"""Cut batches into pieces, for a run that may have to stop within one.

A piece is a whole batch, under the name that it always has in a run folder, or a part of one, which is saved apart.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from stochuq import deadline
from stochuq.runtime.tasks import Batches, file_of


@dataclass(frozen=True)
class Piece:
    key: str
    indices: range
    compute: Callable[..., Any]
    is_saved: bool


class Pieces:
    def __init__(self, batches: Batches) -> None:
        self._batches, self._keys = batches, list(batches.indices)
        self._starts = [indices.start for indices in batches.indices.values()]
        self._saved: dict[int, int] = {}  # from the start of each saved piece to its stop
        work = None if deadline.shortfall().is_short else batches.work
        for key, indices in batches.indices.items() if work else ():
            if work and work.batches.holds(file_of(key)):
                self._saved[indices.start] = indices.stop
            elif work:
                self._saved |= {part.start: part.stop for part in work.saved_parts(file_of(key), indices)}

    def saved_from(self, start: int) -> list[Piece]:
        """The saved pieces that follow on from ``start`` without a break."""
        found = []
        while start in self._saved:
            found.append(self._piece(range(start, self._saved[start]), is_saved=True))
            start = self._saved[start]
        return found

    def new_from(self, start: int, count: int, threads: int) -> list[Piece]:
        """About ``count`` replicates, in whole batches where they fit, but in a piece for each thread at least."""
        limit = min((first for first in self._saved if first > start), default=self._batches.total)
        stop = min(start + count, limit)
        ends = [end for end in (*self._starts, self._batches.total) if start < end <= stop]
        if len(ends) < threads:
            n = min(threads, stop - start)
            ends = sorted({*ends, *(start + (stop - start) * (k + 1) // n for k in range(n))})
        return [self._piece(range(*pair), is_saved=False) for pair in pairwise([start, *ends])]

    def _piece(self, indices: range, *, is_saved: bool) -> Piece:
        batches, key = self._batches, self._keys[bisect_right(self._starts, indices.start) - 1]
        if indices == batches.indices[key]:
            return Piece(key, indices, batches.whole(key), is_saved)
        own_key, compute = batches.part(key, indices)
        return Piece(own_key, indices, compute, is_saved)
