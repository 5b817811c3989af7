"""The policy that the cuts define: in each stage, take the decision that is best under them.

It sees nothing of the inputs to come, so its expected cost is an upper bound however poor the cuts are.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.solvers.constraints import Status
from stochuq.solvers.stages.chain import Programs
from stochuq.solvers.stages.stage import Numbers, Outcomes, totals

_DIGITS = 11  # states that agree to this many are taken for one


class DeadEndError(Exception):
    """The policy led to a stage that has no solution. The stage before has been given a feasibility cut."""


@dataclass(frozen=True, eq=False)
class Draws:
    """One stage of many paths. Each path has ``outcomes``, its own or shared by all, and takes one of them.

    The weighted mean over a path's outcomes must be unbiased for the stage's distribution, and the one that is
    ``taken`` must have been drawn by the weights.
    """

    outcomes: Outcomes | list[Outcomes]
    taken: Ints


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
    stage = programs.chain.stages[number]
    solutions, own, means = np.empty((len(states), len(stage.cost) + 1)), *np.empty((2, len(states)))
    if isinstance(drawn.outcomes, Outcomes):  # then the paths that are in one state share their solves
        firsts, groups = _distinct(states)
        shared = stage.random.numbers(drawn.outcomes.terms), drawn.outcomes.weights
        work = [(np.flatnonzero(groups == group), *shared) for group in range(len(firsts))]
    else:
        work = [
            (np.array([i]), stage.random.numbers(some.terms), some.weights) for i, some in enumerate(drawn.outcomes)
        ]
    for paths, numbers, weights in work:
        taken = drawn.taken[paths]
        values, found = _solve_outcomes(programs, number, states[paths[0]], numbers, set(taken.tolist()))
        solutions[paths], own[paths], means[paths] = found[taken], values[taken], weights @ values
    return solutions, own, means


def _solve_outcomes(
    programs: Programs, number: int, state: Floats, outcomes: list[Numbers], wanted: Iterable[int]
) -> tuple[Floats, Floats]:
    """The value for each outcome, and a row for each, which holds its solution if that is ``wanted``."""
    program, chain = programs[number], programs.chain
    values, solutions = np.empty(len(outcomes)), np.zeros((len(outcomes), len(program.stage.cost) + 1))
    program.set_state(state)
    for j, numbers in enumerate(outcomes):
        status = program.solve(numbers)
        if status is Status.INFEASIBLE:
            programs[number - 1].add(program.feasibility_cut())
            raise DeadEndError
        if status is Status.UNBOUNDED:
            if number == len(chain) - 1:
                raise chain.unbounded(number)
            values[j], solutions[j] = program.solution_within(chain.reach)
            continue
        values[j] = program.value()
        if j in wanted:
            solutions[j] = program.solution()
    return values, solutions


def _distinct(states: Floats) -> tuple[Ints, Ints]:
    """The first row that has each state, and the state that each row has."""
    fractions, exponents = np.frexp(np.where(np.abs(states) < 10.0**-_DIGITS, 0.0, states))
    rounded = np.column_stack([np.ldexp(fractions.round(_DIGITS), exponents), np.zeros(len(states))])
    _, firsts, groups = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return firsts, groups.ravel()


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

        numbers, reached = chain.numbers[stage.number], []
        wanted = range(len(outcomes) if stage.number < len(chain) - 1 else 0)  # the last stage has no θ and no state
        for state, chance in zip(states, chances, strict=True):
            values, solutions = _solve_outcomes(programs, stage.number, state, numbers, wanted)
            cost += chance * float(outcomes.weights @ (values - solutions[:, -1]))
            reached.append(solutions[:, stage.outgoing])
        states = np.concatenate(reached)
        firsts, groups = _distinct(states)
        states, chances = states[firsts], totals(groups, np.outer(chances, outcomes.weights).ravel())
    return Walk(cost, visited)
