"""The policy that the cuts define: in each stage, take the decision that is best under them.

It sees nothing of the inputs to come, so its expected cost is an upper bound however poor the cuts are.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.solvers.constraints import Status
from stochuq.solvers.stages.chain import Programs
from stochuq.solvers.stages.stage import Outcomes, distinct, totals

_WALKED_AT_ONCE = 2048  # solves


class DeadEndError(Exception):
    """The policy led to a stage that has no solution. The stage before has been given a feasibility cut."""


@dataclass(frozen=True, eq=False)
class Draws:
    """One stage of many paths. Each path has some outcomes, with these ``weights``, and takes one of them.

    ``terms`` is paths × outcomes × terms, with a single path if all share them. The weighted mean over a path's
    outcomes must be unbiased for the stage's distribution, and the one that is ``taken`` is drawn by the weights.
    """

    terms: Floats
    weights: Floats
    taken: Ints

    @classmethod
    def among(cls, outcomes: Outcomes, rng: np.random.Generator, n_paths: int) -> "Draws":
        return cls(outcomes.terms[None], outcomes.weights, rng.choice(len(outcomes), n_paths, p=outcomes.weights))


@dataclass(frozen=True, eq=False)
class Paths:
    """For each path: its cost, a steadier number with the same expectation, and the variables that were asked for."""

    costs: Floats
    controlled: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.costs)

    def __add__(self, other: "Paths") -> "Paths":
        return Paths(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def simulate(programs: Programs, x: Floats, draws: Iterable[Draws], n_paths: int, columns: Ints) -> Paths:
    """Follow the paths from the first-stage decision ``x``. ``columns`` are the model's numbers of some variables.

    With V for a stage's value, its cost is V - θ. The controlled cost has the mean of V over the path's outcomes in
    place of V itself. That keeps the expectation, and leaves only the amounts by which the cuts fall short.
    """
    chain = programs.chain
    costs, controlled = np.full((2, n_paths), chain.first_stage_cost(x))
    values, states = np.empty((n_paths, len(columns))), np.tile(chain.first_state(x), (n_paths, 1))
    values[:, columns < len(x)] = x[columns[columns < len(x)]]
    for stage, drawn in zip(chain.stages[1:], draws, strict=True):
        solutions, own_values, mean_values = _decide(programs, stage.number, states, drawn)
        costs += own_values - solutions[:, -1]
        controlled += mean_values - solutions[:, -1]
        here = (columns >= stage.variables.start) & (columns < stage.variables.stop)
        values[:, here] = solutions[:, stage.own][:, columns[here] - stage.variables.start]
        states = solutions[:, stage.outgoing]
    return Paths(costs, controlled, values)


def _decide(programs: Programs, number: int, states: Floats, drawn: Draws) -> tuple[Floats, Floats, Floats]:
    """For each path, the solution and the value for the outcome that it takes, and the mean value of its outcomes."""
    # Paths that have the same state and the same outcomes share their solves.
    firsts, groups = distinct(states) if len(drawn.terms) == 1 else (np.arange(len(states)),) * 2
    values, solutions = _solve_outcomes(programs, number, states[firsts], drawn.terms)
    return solutions[groups, drawn.taken], values[groups, drawn.taken], (values @ drawn.weights)[groups]


def _solve_outcomes(programs: Programs, number: int, states: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """The value and the solution for each state and each of its outcomes. ``terms`` is as in :class:`Draws`."""
    program, chain, shape = programs[number], programs.chain, (len(states), terms.shape[1])
    states = states.repeat(shape[1], axis=0)
    terms = np.broadcast_to(terms, (*shape, terms.shape[2])).reshape(len(states), terms.shape[2])
    found = program.solve_many(states, terms)
    for i in np.flatnonzero(~found.is_solved):
        program.set_state(states[i])
        status = program.solve(program.stage.random.numbers(terms[i, None])[0])
        if status is Status.INFEASIBLE:
            programs[number - 1].add(program.feasibility_cut())
            raise DeadEndError
        if status is Status.SOLVED:
            found.values[i], found.solutions[i] = program.value(), program.solution()
        elif number < len(chain) - 1:
            found.values[i], found.solutions[i] = program.solution_within(chain.reach)
        else:
            raise chain.unbounded(number)
    return found.values.reshape(shape), found.solutions.reshape(*shape, -1)


@dataclass(frozen=True, eq=False)
class Walk:
    """The policy's expected cost, and for each stage but the last, the states that leave it, the likeliest first."""

    cost: float
    states: list[Floats]


def walk_every_path(programs: Programs, x: Floats, most_solves: int) -> Walk | None:
    """Price the policy without sampling, if it meets few enough states. Paths that come to the same state merge."""
    chain = programs.chain
    states = chain.first_state(x)[None]
    chances: Floats = np.ones(1)
    cost, visited = chain.first_stage_cost(x), []
    for stage, outcomes in zip(chain.stages[1:], chain.outcomes[1:], strict=True):
        outcomes_to_come = sum(map(len, chain.outcomes[stage.number :]))
        if len(states) * outcomes_to_come > most_solves:
            return None
        most_solves -= len(states) * len(outcomes)
        visited.append(states[np.argsort(-chances, kind="stable")])

        reached, step = [], max(_WALKED_AT_ONCE // len(outcomes), 1)
        for some in (slice(start, start + step) for start in range(0, len(states), step)):
            values, solutions = _solve_outcomes(programs, stage.number, states[some], outcomes.terms[None])
            cost += float(chances[some] @ (values - solutions[:, :, -1]) @ outcomes.weights)
            reached.append(solutions[:, :, stage.outgoing].reshape(values.size, len(stage.outgoing)))
        states = np.concatenate(reached)
        firsts, groups = distinct(states)
        states, chances = states[firsts], totals(groups, np.outer(chances, outcomes.weights).ravel())
    return Walk(cost, visited)
