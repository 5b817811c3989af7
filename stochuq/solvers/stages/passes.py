"""The forward and backward passes of stochastic dual dynamic programming (Pereira and Pinto 1991).

A forward pass follows one path of outcomes, and notes the states that it meets. A backward pass solves every outcome
of a stage at such a state, and the mean of their values and slopes is a cut for the stage before.

The invariant is that every cut is valid. No bound on the cost of the later stages is assumed. The last stage needs
none, and any other gives a cut only when valid cuts alone keep its program bounded for every outcome.
"""

import math
from typing import NamedTuple

import numpy as np

from stochuq import deadline
from stochuq.arrays import Floats, Ints
from stochuq.errors import SolveError
from stochuq.solvers.constraints import Status
from stochuq.solvers.failures import failure
from stochuq.solvers.stages.chain import REMEDY, Programs
from stochuq.solvers.stages.cuts import Cuts
from stochuq.solvers.stages.stage import Numbers, distinct

_EXPLORING = 0.15  # the share of steps that take any outcome with equal chance, so that rare ones are tried too
_ROUNDOFF = 1e-11  # of a cut's terms: a cut that gains no more than this is not added
_STEPS_PER_STAGE = 4  # the most that a forward pass takes, as it goes back from infeasible stages
_FARTHEST = 1e7  # times the first reach, beyond which a stage counts as truly unbounded
_SWEPT_AT_ONCE = 512  # solves

FEWER_CUTS = "some passes were left out, so that there are fewer cuts"


class FirstStage(NamedTuple):
    """The best first-stage decision under the cuts, and the lower bound on the optimum that they prove."""

    x: Floats
    bound: float


class Passes:
    def __init__(self, programs: Programs, rng: np.random.Generator) -> None:
        self._programs, self._chain, self._rng = programs, programs.chain, rng
        self._last = len(self._chain) - 1

    def first_stage(self) -> FirstStage:
        program, numbers = self._programs[0], self._chain.numbers[0][0]
        status = self._solve_bounded(0, numbers) if program.knows_future else program.solve(numbers)
        if status is Status.INFEASIBLE:
            cut = program.feasibility_cut()
            raise SolveError(f"The problem is infeasible: {self._chain.cause(cut, np.ones(1))}. {REMEDY}")
        if status is Status.UNBOUNDED:
            return FirstStage(program.solution_within(self._chain.reach)[1][:-1], -math.inf)
        bound, solution = program.value(), program.solution()
        if program.stage.constraints.integer.any():
            outcome, solution = program.solve_with_integers()
            if outcome.status is Status.INFEASIBLE:
                raise SolveError(f"The problem is infeasible: no whole numbers in stage 1 suit every outcome. {REMEDY}")
            if not len(solution):
                raise failure(outcome, "stage 1")
            bound = outcome.bound
        return FirstStage(solution[:-1], bound if program.knows_future else -math.inf)

    def side_by_side(self, state: Floats, n_paths: int) -> float:
        """A pass each way for several paths from the first stage's state. It gives the mean gain of a path's cuts."""
        states = [np.tile(state, (n_paths, 1))]
        for number in range(1, self._last):
            program, terms = self._programs[number], self._chain.outcomes[number].terms
            found = program.solve_many(states[-1], terms[self._draw(number, n_paths)])
            if not found.is_solved.all():
                break
            states.append(found.solutions[:, program.stage.outgoing])
        gain = sum(float(self.cuts_at(number, states[number]).mean()) for number in reversed(range(len(states))))
        # A single path knows how to get past a stage that is infeasible or unbounded.
        return gain if len(states) == self._last else gain + self._forward_and_back(0, state)

    def _forward_and_back(self, number: int, state: Floats) -> float:
        """One pass each way, from the state that leaves stage ``number``. It gives the total gain of the new cuts."""
        states, was_feasible = self._forward(number, state)
        gains = [self._cut_at(number + k, states[k]) for k in reversed(range(len(states)))]
        return sum(gains) if was_feasible else math.inf

    def _forward(self, start: int, state: Floats) -> tuple[list[Floats], bool]:
        """The states that leave the stages from ``start`` on, and whether no stage was infeasible on the way.

        An infeasible stage gives the one before a feasibility cut, and that one is then solved again.
        """
        states, was_feasible = [state], True
        path = {
            number: self._chain.numbers[number][self._draw(number, 1)[0]] for number in range(start + 1, self._last)
        }
        for _ in range(_STEPS_PER_STAGE * len(self._chain)):
            number = start + len(states)
            if number == self._last:
                break
            program = self._programs[number]
            program.set_state(states[-1])
            status = program.solve(path[number])
            if status is Status.INFEASIBLE:
                self._programs[number - 1].add(program.feasibility_cut())
                states, was_feasible = states[:-1], False
                if not states:
                    break
                continue
            is_bounded = status is Status.SOLVED
            solution = program.solution() if is_bounded else program.solution_within(self._chain.reach)[1]
            states.append(solution[program.stage.outgoing])
        return states, was_feasible

    def _draw(self, number: int, count: int) -> Ints:
        outcomes = self._chain.outcomes[number]
        chances = (1 - _EXPLORING) * outcomes.weights + _EXPLORING / len(outcomes)
        return np.searchsorted(np.cumsum(chances)[:-1], self._rng.random(count), "right")

    def cuts_at(self, number: int, states: Floats) -> Floats:
        """Give stage ``number`` a cut at each state that leaves it. It returns how far they lift the bound there."""
        following, outcomes = self._programs[number + 1], self._chain.outcomes[number + 1]
        firsts, groups = distinct(states)
        states, shape = states[firsts], (len(firsts), len(outcomes))
        gains, is_plain = np.zeros(len(states)), np.zeros(len(states), dtype=bool)
        if following.knows_future or number + 1 == self._last:
            found = following.solve_many(
                states.repeat(len(outcomes), axis=0), np.tile(outcomes.terms, (len(states), 1))
            )
            is_plain[:] = found.is_solved.reshape(shape).all(axis=1)
            values = found.values.reshape(shape) @ outcomes.weights
            slopes = outcomes.weights @ found.slopes.reshape(*shape, states.shape[1])
            gains[is_plain] = self._add_cuts(number, states[is_plain], values[is_plain], slopes[is_plain])
        for i in np.flatnonzero(~is_plain):
            gains[i] = self._cut_at(number, states[i])
        return gains[groups]

    def _add_cuts(self, number: int, states: Floats, values: Floats, slopes: Floats) -> Floats:
        """Add those that gain anything, and give the gains."""
        program = self._programs[number]
        gains = values - program.cuts.cost_to_go(states)
        is_new = gains > _ROUNDOFF * (np.abs(values) + np.abs(slopes * states).sum(axis=1))
        program.add(Cuts.tangents(states[is_new], values[is_new], slopes[is_new]))
        return np.where(is_new, gains, 0.0)

    def _cut_at(self, number: int, state: Floats) -> float:
        """The same for one state, at which the next stage may be infeasible or unbounded."""
        program, following = self._programs[number], self._programs[number + 1]
        weights = self._chain.outcomes[number + 1].weights
        values, slopes = np.zeros(len(weights)), np.zeros((len(weights), len(state)))
        is_valid = following.knows_future or number + 1 == self._last
        following.set_state(state)
        for j, numbers in enumerate(self._chain.numbers[number + 1]):
            counts = is_valid and weights[j] > 0
            status = self._solve_bounded(number + 1, numbers) if counts else following.solve(numbers)
            if status is Status.INFEASIBLE:
                program.add(following.feasibility_cut())
                return math.inf
            if counts:
                values[j], slopes[j] = following.value(), following.slopes()
        if not is_valid:
            return math.inf
        return float(self._add_cuts(number, state[None], weights[None] @ values, weights[None] @ slopes)[0])

    def _solve_bounded(self, number: int, numbers: Numbers) -> Status:
        """Solve a stage. While its cuts let it gain without end, make more of them far out in that direction."""
        program, reach = self._programs[number], self._chain.reach
        while (status := program.solve(numbers)) is Status.UNBOUNDED:
            if number == self._last or reach > _FARTHEST * self._chain.reach:
                raise self._chain.unbounded(number)
            far = program.solution_within(reach)[1][program.stage.outgoing]
            # One more cut is often enough. If it gains nothing, the later stages must first be tried out there.
            has_gained = self._cut_at(number, far) or self._forward_and_back(number, far)
            reach *= 1.1 if has_gained else 10
        return status

    def sweep(self, states: list[Floats]) -> None:
        """A backward pass with many states, given as the rows of a table for each stage but the last."""
        for number in reversed(range(self._last)):
            step = max(_SWEPT_AT_ONCE // len(self._chain.outcomes[number + 1]), 1)
            for start in range(0, len(states[number]), step):
                if start and deadline.is_due():
                    deadline.note_cut(FEWER_CUTS)
                    break
                self.cuts_at(number, states[number][start : start + step])
