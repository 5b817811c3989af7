"""Find cuts in synchronous rounds. Each round, or *iteration*, is a few tasks that start from the same cuts.

A task makes several forward and backward passes, each of which already uses the cuts of the last. The driver then
joins the tasks' cuts in order. When training stops rests on gains and the work done, and never on the workers.
"""

import math
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.errors import SolveError
from stochuq.runtime.graph import Graph
from stochuq.runtime.rounds import compute_round
from stochuq.solvers.highs import own_scheduler
from stochuq.solvers.stages.chain import Chain, Programs
from stochuq.solvers.stages.cuts import Cuts, CutStore
from stochuq.solvers.stages.passes import FEWER_CUTS, FirstStage, Passes
from stochuq.solvers.stages.policy import DeadEndError, Draws, simulate, walk_every_path
from stochuq.stats.streams import Purpose, stream

N_TASKS = 4
CONVERGED = 1e-9  # of the size of the costs
_FEWEST_ITERATIONS = 10  # before the amount of work may end the training
_MOST_WALKS = 12


@dataclass(frozen=True)
class Effort:
    """How long to train by default.

    Work is counted as in ``Stage.work``. Up to ``cheap_work`` the cuts must converge. After that it is enough that a
    pass gains the share ``tolerance`` of the costs, and at ``most_work`` training stops anyway. Every path is walked if
    ``walk_solves`` suffice.
    """

    cheap_work: float
    tolerance: float
    most_work: float
    walk_solves: int


@dataclass(frozen=True)
class Priced:
    """A first-stage decision, and the expected cost of a policy that starts from it."""

    x: Floats
    cost: float


@dataclass(frozen=True)
class Step:
    """After one iteration: the bounds on the optimum and on the candidate, and the policy's cost on a few paths."""

    optimum: float | None
    candidate: float | None
    simulated: float | None


class Training:
    """The cuts so far. Passes start from the ``candidate``, from the best first stage if that is sought, or both."""

    def __init__(
        self, graph: Graph, chain: Chain, candidate: Floats | None, seed: int, sign: int, *, seeks_optimum: bool
    ) -> None:
        self.chain, self.candidate, self.shared_chain = chain, candidate, graph.constant("stages", chain)
        self.cuts, self.steps = chain.no_cuts(), list[Step]()
        self.best = FirstStage(np.empty(0), -math.inf)
        self.candidate_bound = -math.inf
        self.walked_best: Priced | None = None
        self.walked_candidate: Priced | None = None
        self._graph, self._seed, self._sign, self._seeks_optimum = graph, seed, sign, seeks_optimum
        self._may_drop = True  # an iteration that the time does not allow
        self._stores = [CutStore(len(stage.outgoing)) for stage in chain.stages]
        self._gains, self._work, self._size, self._n_walks = [math.inf, math.inf], 0.0, 0.0, 0

    @property
    def has_bounds(self) -> bool:
        return bool(self.cuts[0].is_optimality.any()) and (self.best.bound > -math.inf or not self._seeks_optimum)

    @property
    def needed_feasibility_cuts(self) -> bool:
        return any(len(cuts.feasibility) for cuts in self.cuts)

    @property
    def last_gain(self) -> float:
        """What a pass gained lately, as a share of the costs. The policy's cost is about so far above its bound."""
        return min(self._gains[-2:]) / self._size if self._size else 0.0

    def run(self, effort: Effort, max_iterations: int | None) -> None:
        """Sampled passes until they settle, and then walks of every path if those are affordable.

        With ``max_iterations``, training goes on past the default effort until it has converged. Under ``max_time``,
        an iteration that is unfinished when the work is due is dropped, unless there is no bound without it.
        """
        try:
            self._iterate(effort, max_iterations)
        except deadline.OutOfTime:
            if not self.has_bounds:
                raise
            deadline.note_counts(max_iterations=len(self.steps))
        if not self.has_bounds:
            raise SolveError(
                f"After {len(self.steps)} iterations the later stages still have no bound, since every pass met one "
                "that was infeasible. Raise max_iterations (--max-iterations), or add a penalised shortage variable."
            )

    def _iterate(self, effort: Effort, max_iterations: int | None) -> None:
        may_walk = effort.walk_solves > 0
        while len(self.steps) < (max_iterations or math.inf) and not self._is_closed():
            if not self._is_settled(effort):
                self._sampled_iteration()
            elif may_walk:
                may_walk = self._walking_iteration(effort.walk_solves) and self._n_walks < _MOST_WALKS
            elif max_iterations and max(self._gains[-2:]) > CONVERGED * self._size:
                self._sampled_iteration()
            else:
                break

    def _is_settled(self, effort: Effort) -> bool:
        if self._work >= effort.most_work and len(self.steps) >= _FEWEST_ITERATIONS:
            return True
        tolerance = CONVERGED if self._work < effort.cheap_work else effort.tolerance
        return max(self._gains[-2:]) <= tolerance * self._size

    def _is_closed(self) -> bool:
        """Whether walks have shown that the bounds are the true values."""
        pairs = [(self.walked_best, self.best.bound)] * self._seeks_optimum
        pairs += [(self.walked_candidate, self.candidate_bound)] * (self.candidate is not None)
        return all(walked and walked.cost - bound <= CONVERGED * self._size for walked, bound in pairs)

    def _sampled_iteration(self) -> None:
        # Nothing stands for the best first stage, which each pass finds afresh.
        starts = [self.candidate] * (self.candidate is not None) + [None] * self._seeks_optimum
        found = self._round("passes", _passes, N_TASKS, (starts, self._seed, len(self.steps)))
        gains, work, costs, controlled = np.array([figures for _, figures in found]).T
        self._gains.append(float(gains.mean()))
        self._work += float(work.sum())
        is_simulated = np.isfinite(controlled)
        self._finish_iteration(float(controlled[is_simulated].mean()) if is_simulated.any() else None)
        bounds = [bound for bound in (self.best.bound, self.candidate_bound) if bound > -math.inf]
        self._size = max(map(abs, [*bounds, *costs[is_simulated].tolist(), 0.0]))

    def _walking_iteration(self, most_solves: int) -> bool:
        """Price each start on every path, and cut at the states that were met. It says whether that was affordable."""
        starts = [x for x in (self.candidate, self.best.x) if x is not None and len(x)]
        if len(starts) == 2 and np.array_equal(starts[0], starts[1]):
            starts = starts[:1]
        bounds = [self.chain.bound_from(x, self.cuts[0]) + CONVERGED * self._size for x in starts]
        costs = [float(cost[0]) for _, cost in self._round("walk", _walk, len(starts), (starts, bounds, most_solves))]
        self._n_walks += 1
        if math.inf in costs:  # a dead end, which sampled passes must now learn to avoid
            self._gains.append(math.inf)
        for x, cost in zip(starts, costs, strict=True):
            if cost < (self.walked_best.cost if self.walked_best else math.inf):
                self.walked_best = Priced(x, cost)
        if self.candidate is not None and costs[0] < (
            self.walked_candidate.cost if self.walked_candidate else math.inf
        ):
            self.walked_candidate = Priced(self.candidate, costs[0])
        if all(map(math.isnan, costs)):
            return False
        self._finish_iteration(costs[0] if math.isfinite(costs[0]) else None)
        return not any(map(math.isnan, costs))

    def _round(self, name: str, task: Any, count: int, plan: tuple[Any, ...]) -> list[tuple[list[Floats], Floats]]:
        """Each task gives its new cuts, which are taken in, and some figures."""
        shared = self._graph.constant("cuts", (self.cuts, *plan))
        with deadline.within(1.0) if self.has_bounds and self._may_drop else nullcontext():
            deadline.check()
            batches = self._graph.batches(name, _each, count, task, self.shared_chain, shared, size=1)
            found = [one for batch in compute_round(batches) for one in batch]
        self._take([tables for tables, _ in found])
        return found

    def _take(self, new_cuts: list[list[Floats]]) -> None:
        for store, tables in zip(self._stores, zip(*new_cuts, strict=True), strict=True):
            store.add(Cuts(np.concatenate(tables)))
        self.cuts = [store.selected() for store in self._stores]

    def learn_from_dead_ends(self, new_cuts: list[list[Floats]]) -> None:
        """Take in the feasibility cuts that a simulation found, and train a little more."""
        self._take(new_cuts)
        self._may_drop = False
        for _ in range(2):
            self._sampled_iteration()

    def _finish_iteration(self, simulated: float | None) -> None:
        """Every bound that was ever proven still holds, though a cut behind it may have been left out since."""
        if self._seeks_optimum:
            with own_scheduler():
                rng = stream(self._seed, Purpose.TRAINING, len(self.steps))
                programs = Programs(self.chain, self.cuts)
                best = Passes(programs, rng).first_stage()
            self._take([programs.new_cuts()])
            self.best = FirstStage(best.x, max(best.bound, self.best.bound))
        if self.candidate is not None:
            self.candidate_bound = max(self.candidate_bound, self.chain.bound_from(self.candidate, self.cuts[0]))
        optimum, candidate = (b if b > -math.inf else None for b in (self.best.bound, self.candidate_bound))
        self.steps.append(Step(optimum, candidate, simulated))
        lower = optimum if self._seeks_optimum else candidate
        if lower is not None and simulated is not None:
            self._graph.show("bounds", self._sign * simulated, *sorted([self._sign * lower, self._sign * simulated]))


def _each(indices: range, task: Any, chain: Chain, shared: tuple[Any, ...]) -> list[tuple[list[Floats], Floats]]:
    """Each index has programs of its own, so that how they are batched cannot change an answer."""
    cuts, *plan = shared
    found = []
    with own_scheduler():
        for index in indices:
            programs = Programs(chain, cuts)
            figures = task(programs, index, *plan)
            found.append((programs.new_cuts(), np.array(figures, dtype=float)))
    return found


def _passes(programs: Programs, index: int, starts: list[Floats | None], seed: int, iteration: int) -> list[float]:
    """The mean gain of a pass, the work done, and the size and the controlled cost of a few paths beforehand."""
    rng, start = stream(seed, Purpose.TRAINING, iteration, index), starts[index % len(starts)]
    passes, chain = Passes(programs, rng), programs.chain
    n_paths = min(4**iteration, chain.most_side_by_side)  # the first cuts are too poor to be worth many paths
    costs, gains = [math.nan, math.nan], []
    for count in range(4 if n_paths < 4 else 2):
        if count and deadline.is_due():
            deadline.note_cut(FEWER_CUTS)
            break
        x = passes.first_stage().x if start is None else start
        if not count and index % len(starts) == 0 and programs[0].knows_future:
            draws = [Draws.among(outcomes, rng, n_paths) for outcomes in chain.outcomes[1:]]
            with suppress(DeadEndError):
                paths = simulate(programs, x, draws, n_paths, np.empty(0, dtype=int))
                costs = [np.abs(paths.costs).mean(), paths.controlled.mean()]
        gains.append(passes.side_by_side(chain.first_state(x), n_paths))
    return [float(np.mean(gains)), programs.work, *costs]


def _walk(programs: Programs, index: int, starts: list[Floats], bounds: list[float], most_solves: int) -> list[float]:
    """The policy's exact cost. It is infinite after a dead end, and not a number if the states are too many."""
    try:
        walk = walk_every_path(programs, starts[index], most_solves)
    except DeadEndError:
        return [math.inf]
    if walk is None:
        return [math.nan]
    if walk.cost > bounds[index]:
        Passes(programs, np.random.default_rng(0)).sweep(walk.states)
    return [walk.cost]
