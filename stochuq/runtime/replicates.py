"""Independent replicates, of which a run with ``max_time`` does as many as it can.

Without a deadline these are ordinary batches. With one, a driver works through the same batches in rounds, a piece at
a time, and keeps the replicates up to the first that is unfinished. One that finished beyond it is dropped, so none is
kept for being quick. Every replicate has the same allowance, after which its solves stop at their proven bounds.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from dask.delayed import Delayed

from stochuq import deadline
from stochuq.deadline import Deadline, OutOfTime
from stochuq.runtime.clock import Short, unwrapped
from stochuq.runtime.graph import Graph
from stochuq.runtime.pieces import Piece, Pieces
from stochuq.runtime.progress import Preview
from stochuq.runtime.rounds import compute_marked, compute_round, n_threads
from stochuq.runtime.tasks import Batches, Combine

_GROWTH = 4  # a round is at most this many times the work before it, which is what its pace is known from


@dataclass(frozen=True)
class Needs:
    """An answer needs the ``fewest`` replicates. The first ``planned`` share the time, if they are too slow to finish.

    ``option`` is the argument that sets their number. Without one, the caller notes what repeats a shorter run.
    A caller that has another way to an answer gives the fewest only the share ``within`` of the time.
    """

    option: str | None = None
    fewest: int = 2
    planned: int = 4
    within: float | None = None


class Replicates:
    """The batches of :meth:`Graph.batches`, combined in index order. Under ``max_time`` there may be fewer."""

    def __init__(
        self,
        graph: Graph,
        name: str,
        function: Callable[..., Any],
        total: int,
        *arguments: Any,
        combine: Combine,
        needs: Needs,
        size: int | None = None,
        preview: Preview | None = None,
    ) -> None:
        batches = graph.plan_batches(name, function, total, size=size, preview=preview, combine=combine)
        self._graph, self._work, self._arguments = graph, (batches, needs, combine), arguments
        # This is built with max_time too, so that the tasks after it have the same names in a run folder.
        self._all = graph.reduce("collect", combine, graph.tasks_of(batches, *arguments))

    def after(self, *tasks: Delayed, share: float = 1.0) -> Delayed:
        """Their result. Under ``max_time`` they wait for these tasks, and then take this share of the time left."""
        if not self._graph.is_timed:
            return self._all
        own = self._graph.branch("clock")
        work = own.constant("batches", self._work)
        return own.adaptive(self._work[0].name, _combined, work, *self._arguments, share=share, after=tasks)


def replicates(
    graph: Graph, *arguments: Any, share: float = 1.0, after: Sequence[Delayed] = (), **named: Any
) -> Delayed:
    """:class:`Replicates` in one step, where the tasks that they wait for are made first."""
    return Replicates(graph, *arguments, **named).after(*after, share=share)


def _combined(graph: Graph, work: tuple[Batches, Needs, Combine], *arguments: Any) -> Any:
    batches, needs, combine = work
    shared = [graph.constant("shared", argument) for argument in arguments]
    return combine(_in_order(graph, batches, needs, shared))


def compute_replicates(
    graph: Graph,
    name: str,
    function: Callable[..., Any],
    total: int,
    *arguments: Any,
    combine: Combine,
    needs: Needs,
    size: int | None = None,
    preview: Preview | None = None,
) -> list[Any]:
    """The same from a driver, at once and by its own deadline. It gives the results of the pieces, in order."""
    batches = graph.plan_batches(name, function, total, size=size, preview=preview, combine=combine)
    if not graph.is_timed:
        return list(compute_round(graph.tasks_of(batches, *arguments)))
    return _in_order(graph, batches, needs, arguments)


def _in_order(graph: Graph, batches: Batches, needs: Needs, arguments: Sequence[Any]) -> list[Any]:
    threads, fewest = n_threads(), min(needs.fewest, batches.total)
    planned = min(max(needs.planned, fewest), batches.total)
    allowance = deadline.seconds_left() / max(math.ceil(planned / threads), 1)
    pieces, pace, results, done = Pieces(batches), _Pace(), [], 0
    give_up = deadline.now() + needs.within * deadline.seconds_left() if needs.within else math.inf
    while done < batches.total:
        some = pieces.saved_from(done)
        if not some and done >= fewest and deadline.is_due():
            break
        some = some or pieces.new_from(done, max(pace.next_count(), threads), threads)
        attempts = [_Attempt(piece, allowance, is_planned=piece.indices.start < planned) for piece in some]
        with deadline.ending_by(give_up if done < fewest else math.inf):
            tasks = [graph.timed(batches.name, one.piece.key, one, *arguments) for one in attempts]
        started = deadline.now()
        finished = list(takewhile(_is_finished, compute_marked(tasks)))
        results += finished
        done += sum(len(piece.indices) for piece in some[: len(finished)])
        if len(finished) < len(some):
            break
        pace.record(some, deadline.now() - started)

    if done < fewest:
        raise OutOfTime(pace.seconds_for(fewest - done))
    if done < batches.total:
        deadline.note_counts(**{needs.option: done} if needs.option else {})
    # Only now does the driver take on their shortfall, which would have kept later pieces from being saved.
    return [unwrapped(result)[0] for result in results]


def _is_finished(result: Any) -> bool:
    return (result.value if isinstance(result, Short) else result) is not None


class _Pace:
    """How quickly the replicates that were not already saved have gone."""

    def __init__(self) -> None:
        self._count, self._seconds = 0, 0.0

    def record(self, pieces: list[Piece], seconds: float) -> None:
        if not pieces[0].is_saved:
            self._count += sum(len(piece.indices) for piece in pieces)
            self._seconds += seconds

    def seconds_for(self, count: int) -> float | None:
        return count * self._seconds / self._count if self._count else None

    def next_count(self) -> int:
        """As many as should take half of the time that is left."""
        each = self.seconds_for(1)
        return int(min(deadline.seconds_left() / 2 / each if each else math.inf, _GROWTH * self._count))


@dataclass(frozen=True)
class _Attempt:
    """Gives a piece's result in a tuple, or None if the time ran out. ``allowance`` is for each of its replicates.

    A piece that was planned for may overrun. A later one is dropped when the time is up, as its bounds would be weak.
    """

    piece: Piece
    allowance: float
    is_planned: bool

    def __call__(self, *arguments: Any) -> tuple[Any] | None:
        outer, due = deadline.current(), deadline.now() + self.allowance * len(self.piece.indices)
        moments = (
            Deadline(min(due, outer.due), outer.end) if self.is_planned else Deadline(due, min(outer.due, outer.end))
        )
        try:
            with deadline.until(moments):
                if not self.piece.is_saved:
                    deadline.check()
                result = self.piece.compute((), *arguments)
                if deadline.shortfall().causes and not self.is_planned:
                    deadline.check()
        except OutOfTime:
            return None
        return (result,)
