"""The roll-out policy (Chen 2024, Algorithm 2), and the two bounds that sampled trees give.

At each node the policy samples a fresh subtree from that node's history, solves it with the earlier
decisions fixed, and keeps the node's own decision. It sees nothing of the path to come, so its mean cost
is an upper bound on the candidate's value. A sampled tree's optimum is a lower bound on average.

Siblings with equal inputs are merged. The best policy treats them alike, so the lower bound still holds, and it is
higher. Small subtrees are solved side by side in one program, since setting one up costs more than solving it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats, Ints
from stochuq.compiler.model import Model
from stochuq.first_release import first_release_rules
from stochuq.methods.assessment import Candidate
from stochuq.methods.replication.slack import joined, with_slack
from stochuq.problem.distributions.process import Process
from stochuq.problem.multistage import Tree, multistage
from stochuq.problem.sample import Sample
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, replicates
from stochuq.solvers.stages.trees import TreeSolution
from stochuq.stats.streams import Purpose, stream

Key = tuple[int, ...]

_LEAVES_AT_ONCE = 500
_ENTRIES_AT_ONCE = 10_000  # in the subtrees of one program
_LEAVES_IN_A_BUNCH = 1000  # of all its subtrees


def process_of(model: Model) -> Process:
    return multistage(model.problem).process


def solve(model: Model, tree: Tree, what: str, fixed: Floats | None = None) -> TreeSolution:
    scenarios = model.scenarios(Sample(tree.paths, process_of(model).names, "the paths"))
    past = None if fixed is None else np.broadcast_to(fixed, (len(tree.paths), fixed.shape[-1]))
    return model.solver().tree(scenarios, tree.nodes, tree.weights, past, what=what)


def solve_merged(model: Model, tree: Tree, level: int, what: str) -> TreeSolution:
    """The solution is given for the leaves as they were before the nodes below this level were merged."""
    merged, leaves = _merged(model, tree, level)
    found = solve(model, merged, what)
    return replace(found, costs=found.costs[leaves], decisions=found.decisions[leaves])


def _merged(model: Model, tree: Tree, level: int) -> tuple[Tree, Ints]:
    return (tree, np.arange(len(tree.paths))) if first_release_rules.get() else tree.merged(process_of(model), level)


def _is_linear_after(model: Model, n_columns: int) -> bool:
    """Separate LPs are quicker to solve side by side. Separate searches would multiply each other's trees."""
    return model.backend.solves_matrices and not any(model.pattern.integer[n_columns:])


def decisions(candidate: Candidate, tree: Tree, branching: tuple[int, ...], seed: int, key: Key) -> Floats:
    """The policy's decisions before the last stage, for each leaf.

    Each node has a random stream of its own. ``key`` ends with the number of the tree's first branch.
    """
    model, process = candidate.model, process_of(candidate.model)
    made = np.tile(candidate.x, (len(tree.paths), 1))
    for level, seen in enumerate(process.ends[:-1], start=1):
        _, firsts, node = np.unique(tree.nodes[:, level], return_index=True, return_inverse=True)
        branches = tree.nodes[firsts, 1]
        numbers = np.arange(len(firsts)) - np.searchsorted(branches, branches)  # within each branch
        subtrees = []
        for leaf, branch, number in zip(firsts, branches.tolist(), numbers.tolist(), strict=True):
            rng = stream(seed, Purpose.POLICY, *key[:-1], key[-1] + branch, level, number)
            subtrees.append(process.subtree(rng, tree.paths[leaf, :seen], branching[level:]))
        made = _decided(model, np.array(subtrees), made[firsts], level, branching)[node]
    return made


def _decided(model: Model, subtrees: Floats, past: Floats, level: int, branching: tuple[int, ...]) -> Floats:
    """The decisions so far at the root of each subtree, from its paths and the decisions before it."""
    step, n_leaves = 1, subtrees.shape[1]
    if _is_linear_after(model, past.shape[1]) and not first_release_rules.get():
        step = max(_ENTRIES_AT_ONCE // n_leaves // (len(model.pattern.entry_rows) + 1), 1)
    made = []
    for start in range(0, len(subtrees), step):
        some = subtrees[start : start + step]
        apart = Tree.regular(np.concatenate(some), [*[1] * level, *branching[level:]])
        tree, leaves = _merged(model, apart, level)
        found = solve(model, tree, f"a subtree of stage {level + 1}", past[start + tree.nodes[:, 0]])
        made.append(found.decisions[leaves[::n_leaves], : model.pattern.stage_ends[level]])
    return np.concatenate(made)


def path_costs(model: Model, paths: Floats, made: Floats) -> Floats:
    """The cost of each path, with only its last stage left to decide."""
    step = _LEAVES_AT_ONCE if _is_linear_after(model, made.shape[1]) else 1
    costs = []
    for start in range(0, len(paths), step):
        some = paths[start : start + step]
        apart = np.repeat(np.arange(len(some))[:, None], len(model.pattern.stage_ends), axis=1)
        tree = Tree(some, np.ones(len(some)), apart)
        costs.append(solve(model, tree, "the last stage", made[start : start + step]).costs)
    return np.concatenate(costs)


@dataclass(frozen=True)
class Forest:
    """Independent sampled trees. Each *branch*, a child of a root with all below it, has its own stream.

    So a task can make any branch from its number, and a tree with more branches extends one with fewer. Branches are
    never merged with each other, so that they stay independent.
    """

    shape: tuple[int, ...]
    seed: int
    purpose: Purpose
    key: Key = ()

    def tree(self, process: Process, tree: int, branches: range | None = None) -> Tree:
        """The whole of a tree, or some of its branches."""
        numbers = branches or range(self.shape[0])
        streams = (stream(self.seed, self.purpose, *self.key, tree, number) for number in numbers)
        paths = [process.subtree(rng, np.empty(0), (1, *self.shape[1:])) for rng in streams]
        return Tree.regular(np.concatenate(paths), (len(numbers), *self.shape[1:]))

    def policy_costs(
        self, graph: Graph, candidate: Delayed, n_trees: int, branching: tuple[int, ...], fewest: int | None = None
    ) -> Delayed:
        """The policy's mean cost in each branch of each tree, in one vector. ``max_time`` may leave the ``fewest``."""
        size = max(1, 2000 // math.prod(self.shape[1:]) // math.prod(branching[1:]) // len(self.shape))
        bunches = self._bunches(branching)
        total = n_trees * len(bunches)
        needs = Needs(fewest=math.ceil(fewest / self.shape[0]) * len(bunches) if fewest else total)
        work = self._policy_costs, total, candidate, branching
        size = max(size // len(bunches[0]), 1)
        return replicates(graph, "roll-out", *work, combine=np.concatenate, needs=needs, size=size)

    def _bunches(self, branching: tuple[int, ...]) -> list[range]:
        """The branches of a tree whose subtrees are solved together.

        What shares a program can sway a choice among optima, so bunches rest on the shapes alone, and never on batches.
        """
        size = 1 if first_release_rules.get() else max(_LEAVES_IN_A_BUNCH // self._leaves_solved(branching), 1)
        return [range(start, min(start + size, self.shape[0])) for start in range(0, self.shape[0], size)]

    def _leaves_solved(self, branching: tuple[int, ...]) -> int:
        """In all the subtrees of one branch."""
        return sum(math.prod([*self.shape[1:level], *branching[level:]]) for level in range(1, len(self.shape)))

    def _policy_costs(self, indices: range, candidate: Candidate, branching: tuple[int, ...]) -> Floats:
        model, bunches = candidate.model, self._bunches(branching)
        paths, made, leaves, n_paths = [], [], [], 0
        for number, bunch in (divmod(index, len(bunches)) for index in indices):
            tree, own_leaves = _merged(model, self.tree(process_of(model), number, bunches[bunch]), 1)
            key = (self.purpose, *self.key, number, bunches[bunch].start)
            paths.append(tree.paths)
            made.append(decisions(candidate, tree, branching, self.seed, key))
            leaves.append(n_paths + own_leaves)
            n_paths += len(tree.paths)
        costs = path_costs(model, np.concatenate(paths), np.concatenate(made))[np.concatenate(leaves)]
        return costs.reshape(-1, math.prod(self.shape[1:])).mean(axis=1)

    def optimal_costs(self, graph: Graph, model: Delayed, n_trees: int, fewest: int | None = None) -> Delayed:
        """Each branch's mean cost under its tree's optimum, lowered to average the proven bound; and any slack."""
        size = max(1, 400 // math.prod(self.shape))
        work, needs = (self._optimal_costs, n_trees, model), Needs(fewest=fewest or n_trees)
        return replicates(graph, "tree", *work, combine=joined, needs=needs, size=size)

    def _optimal_costs(self, indices: range, model: Model) -> Floats:
        found = []
        for tree in indices:
            solution = solve_merged(model, self.tree(process_of(model), tree), 1, f"sampled tree {tree + 1}")
            slack = solution.value - solution.bound
            found.append(with_slack(solution.costs.reshape(self.shape[0], -1).mean(axis=1) - slack, slack))
        return joined(found)

    def best_decision(self, model: Model) -> dict[str, float]:
        solution = solve_merged(model, self.tree(process_of(model), 0), 0, "the candidate's tree")
        return model.decision(solution.decisions[0, : model.pattern.n_first])
