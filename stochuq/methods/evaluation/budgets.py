"""``max_time`` for the estimators that plan all their phases from the budget: find a budget that there is time for.

Such a run is of little use half done, since it may have spent all its time on training, or on one design. So the
smallest run that the method allows is made first, and then larger ones, each as large as the pace so far says will
end in time. The answer is the last that ended. It is an ordinary run, which its budget repeats.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from stochuq import deadline
from stochuq.errors import InputError
from stochuq.methods.evaluation.final import MIN_FINAL, Estimate, Estimator, Goal
from stochuq.methods.evaluation.target import Target
from stochuq.runtime import outlook
from stochuq.runtime.graph import Graph

_MOST_GROWTH, _LEAST_GROWTH = 16, 1.4  # from one budget to the next
_TO_FILL = 0.85  # of the time left, by the next run
_SAFE = 0.25  # a run that should take this share of the time left needs no smaller one before it
_BESIDE_SAVED_WORK = 1 / 3  # of the time. In a run folder the rest goes to the whole budget, whose batches are kept.

# The method with its default sizes set for a goal. It raises InputError if the budget is too small for the others.
Settle = Callable[[Goal], Estimator]


@dataclass(frozen=True)
class Run:
    method: Estimator
    goal: Goal
    found: Estimate
    seconds: float

    @classmethod
    def make(cls, graph: Graph, target: Target, method: Estimator, goal: Goal) -> "Run":
        started = deadline.now()
        outlook.expect(None if goal.tolerance else goal.most, "tail-probes", "training", "assessment", method.name)
        found = method.estimate(graph, target, goal)
        return cls(method, goal, found, deadline.now() - started)


def largest_in_time(graph: Graph, target: Target, settle: Settle, goal: Goal, size: int) -> Run:
    """The run for the whole goal, which takes at most about ``size`` evaluations, or else one with a smaller budget."""
    with deadline.share(_BESIDE_SAVED_WORK if graph.saves_work else 1.0):
        smaller, whole_fits = _smaller_runs(graph, target, settle, goal, size)
    if not smaller:
        with deadline.in_full():
            return Run.make(graph, target, settle(goal), goal)
    if whole_fits or graph.saves_work:
        end = math.inf if whole_fits else deadline.current().due
        with suppress(deadline.OutOfTime), deadline.ending_by(end), deadline.in_full():
            return Run.make(graph, target, settle(goal), goal)
    deadline.note_counts(budget=smaller[-1].goal.budget)
    return smaller[-1]


def _smaller_runs(graph: Graph, target: Target, settle: Settle, goal: Goal, size: int) -> tuple[list[Run], bool]:
    """Those that ended, and whether there is time left for the whole goal."""
    runs: list[Run] = []
    budget = _smallest_budget(settle, goal, size)
    while budget < size:
        own = goal.with_budget(budget)
        try:
            with deadline.in_full():
                runs.append(Run.make(graph.unsaved(f"budget{budget}"), target, settle(own), own))
        except deadline.OutOfTime:
            if not runs:
                raise
            return runs, False
        if (more := runs[-1].found.projected) is not None:  # a tolerance will end the whole run sooner
            size = min(goal.most, 2 * (budget + more) + goal.plan)
        budget = _next_budget(runs, size)
        if budget < min(size, _LEAST_GROWTH * runs[-1].goal.budget):
            return runs, False
    return runs, True


def _smallest_budget(settle: Settle, goal: Goal, size: int) -> int:
    budget = MIN_FINAL
    while budget < size:
        with suppress(InputError):
            settle(goal.with_budget(budget))
            break
        budget += budget // 2
    return budget


def _next_budget(runs: list[Run], size: int) -> int:
    last, left = runs[-1], deadline.seconds_left()
    budget, seconds = last.goal.budget, max(last.seconds, 1e-9)
    each = seconds / budget
    if each * size <= _SAFE * left:
        return size
    if len(runs) > 1:  # part of a run's time, such as that of a surrogate's integral, does not grow with its budget
        each = max((seconds - runs[-2].seconds) / (budget - runs[-2].goal.budget), each / 8)
    affordable = budget + (_TO_FILL * left - seconds) / each
    if min(affordable, size) <= _MOST_GROWTH * budget:
        return int(min(affordable, size))
    return int(min(_MOST_GROWTH * budget, max(min(affordable, size) / 8, 2 * budget)))  # only a step towards the last
