"""A stochastic program with three or more stages, and its scenario trees."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.errors import InputError, check_count
from stochuq.problem.distributions.process import Process, as_process
from stochuq.problem.problem import Columns, Problem, input_names, name_list

MAX_SCENARIOS = 200_000


class TreeTooLargeError(InputError):
    """A tree would have more leaves than the limit allows."""


class MultistageProblem(Problem):
    """Decisions in stages 1 to T, with new random inputs seen before each but the first.

    Parameters
    ----------
    build
        ``build(xi)`` returns a ``ConcreteModel`` of all the stages along one whole path.
    stages
        For each stage, the variables that are decided in it. The last stage's list may be left out: it has
        every variable that no other has.
    columns
        For each of the stages 2 to T, the names of the inputs seen then, or a mapping of names to shapes.
        ``xi`` holds them all, in order.
    process
        A function ``process(rng, history, size)`` that draws the next stage's inputs ``size`` times, given
        those so far; or a list of distributions, one for each of the stages 2 to T, if they are
        independent; or a :class:`Finite` of whole paths, for a given tree.
    reference
        The first-stage candidate that ``xhat="reference"`` stands for.
    sense
        "minimize" or "maximize", for a ``build`` whose MPS files do not say.
    """

    def __init__(
        self,
        build: Callable[[Any], Any],
        stages: Sequence[str | Sequence[str]],
        *,
        columns: Sequence[Columns],
        process: Any,
        reference: Mapping[str, float] | None = None,
        sense: str | None = None,
    ) -> None:
        if isinstance(stages, str) or isinstance(columns, str) or len(columns) < 2:
            raise InputError(
                "stages and columns must each have an entry per stage, and there must be three stages or more. "
                "For two, use Problem."
            )
        if len(stages) not in (len(columns), len(columns) + 1):
            raise InputError(
                f"columns gives inputs for stages 2 to {len(columns) + 1}, so stages must list the variables of "
                f"{len(columns)} or {len(columns) + 1} stages, not {len(stages)}."
            )
        self.process: Process = as_process(process, [input_names(names) for names in columns])
        super().__init__(
            build, stages[0], columns=self.process.names, distribution=self.process, reference=reference, sense=sense
        )
        self.stages = tuple(name_list("stages", names) for names in stages[: len(columns)])
        if len(stages) > len(columns):
            self.last_stage = name_list("stages", stages[-1])

    def __repr__(self) -> str:
        return f"MultistageProblem({getattr(self.build, '__name__', '...')}, {len(self.stages) + 1} stages)"


def multistage(problem: Problem) -> MultistageProblem:
    if not isinstance(problem, MultistageProblem):
        raise InputError("Scenario trees are for three stages or more, and this problem has two.")
    return problem


@dataclass(frozen=True, eq=False)
class Tree:
    """A path and a probability for each leaf. ``nodes[:, t]`` numbers, from 0, its node in stage t + 1."""

    paths: Floats
    weights: Floats
    nodes: Ints

    @classmethod
    def sampled(cls, process: Process, rng: np.random.Generator, history: Floats, branching: Sequence[int]) -> "Tree":
        """The subtree that follows a history (Chen 2024, Algorithm 1). ``branching`` is for all the stages."""
        level = process.level(history)
        paths = process.subtree(rng, history, branching[level:])
        return cls.regular(paths, [1] * level + list(branching[level:]))

    @classmethod
    def regular(cls, paths: Floats, branching: Sequence[int]) -> "Tree":
        """The tree of paths that are listed node by node. More paths than it has make further trees beside it."""
        leaves_below = [math.prod(branching[t:]) for t in range(len(branching))]
        return cls(paths, np.full(len(paths), 1 / len(paths)), np.arange(len(paths))[:, None] // leaves_below)

    def merged(self, process: Process, level: int) -> tuple["Tree", Ints]:
        """Below the nodes of a level, siblings with equal inputs become one node, which has the children of them all.

        It also gives the new leaf of each old one.
        """
        keys = np.column_stack([self.nodes[:, level], self.paths])
        order = np.lexsort(keys.T[::-1])
        has_parted = np.logical_or.accumulate(keys[order[1:]] != keys[order[:-1]], axis=1)[:, process.ends[level:]]
        numbers = np.zeros((len(order), has_parted.shape[1]), dtype=int)
        numbers[order[1:]] = has_parted.cumsum(axis=0)
        nodes, leaves = np.hstack([self.nodes[:, : level + 1], numbers[:, :-1]]), numbers[:, -1]
        if leaves.max() == len(leaves) - 1 and np.array_equal(nodes.max(axis=0), self.nodes.max(axis=0)):
            return self, np.arange(len(leaves))
        firsts = np.unique(leaves, return_index=True)[1]
        return Tree(self.paths[firsts], np.bincount(leaves, self.weights).astype(float), nodes[firsts]), leaves

    @classmethod
    def exact(cls, process: Process, paths: Floats, weights: Floats) -> "Tree":
        """The tree in which paths that start alike share nodes."""
        later = [np.unique(paths[:, :end], axis=0, return_inverse=True)[1].ravel() for end in process.ends[:-1]]
        return cls(paths, weights, np.column_stack([np.zeros(len(paths), dtype=int), *later]))


def check_branching(problem: MultistageProblem, branching: object, most: int) -> tuple[int, ...]:
    """A number of children for each stage but the last. By default a tree has about 100 leaves."""
    depth = len(problem.stages)
    if branching is None:
        own = problem.origin.own_scenarios
        branching = own.branching if own and own.branching else max(2, round(100 ** (1 / depth)))
    checked = stage_sizes(branching, depth, 10**18)
    check_tree_size(math.prod(checked), most)
    return checked


def stage_sizes(branching: object, depth: int, most: int) -> tuple[int, ...]:
    """The option ``branching``, which may be one number for all the stages, as a number for each."""
    sizes = list(branching) if isinstance(branching, list | tuple | np.ndarray) else [branching] * depth
    if len(sizes) != depth:
        raise InputError(
            f"The problem has {depth + 1} stages, so branching (--branching) needs {depth} numbers, not {len(sizes)}."
        )
    return tuple(check_count("branching", size, 1, most) for size in sizes)


def check_tree_size(leaves: int, most: int) -> None:
    if leaves > check_count("max_scenarios", most, 1, 10**9):
        raise TreeTooLargeError(
            f"The tree would have {leaves:,} scenarios, past the limit of {most:,}. Use less branching, or raise "
            "max_scenarios (--max-scenarios) if there is memory for it."
        )
