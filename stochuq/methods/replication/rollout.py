"""The roll-out policy (Chen 2024, Algorithm 2), and the two bounds that sampled trees give.

At each node the policy samples a fresh subtree from that node's history, solves it with the earlier
decisions fixed, and keeps the node's own decision. It sees nothing of the path to come, so its mean cost
is an upper bound on the candidate's value. A sampled tree's optimum is a lower bound on average.
"""

import math
from dataclasses import dataclass

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.compiler.model import Model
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


def process_of(model: Model) -> Process:
    return multistage(model.problem).process


def solve(model: Model, tree: Tree, what: str, fixed: Floats | None = None) -> TreeSolution:
    scenarios = model.scenarios(Sample(tree.paths, process_of(model).names, "the paths"))
    past = None if fixed is None else np.broadcast_to(fixed, (len(tree.paths), fixed.shape[-1]))
    return model.solver().tree(scenarios, tree.nodes, tree.weights, past, what=what)


def decisions(candidate: Candidate, tree: Tree, branching: tuple[int, ...], seed: int, key: Key) -> Floats:
    """The policy's decisions before the last stage, for each leaf. Each node has a random stream of its own."""
    model, process = candidate.model, process_of(candidate.model)
    made = np.tile(candidate.x, (len(tree.paths), 1))
    for level, (seen, end) in enumerate(zip(process.ends, model.pattern.stage_ends[1:], strict=False), start=1):
        _, firsts, node = np.unique(tree.nodes[:, level], return_index=True, return_inverse=True)
        found = []
        for number, leaf in enumerate(firsts):
            rng = stream(seed, Purpose.POLICY, *key, level, number)
            subtree = Tree.sampled(process, rng, tree.paths[leaf, :seen], branching)
            found.append(solve(model, subtree, f"a subtree of stage {level + 1}", made[leaf]).decisions[0, :end])
        made = np.array(found)[node]
    return made


def path_costs(model: Model, paths: Floats, made: Floats) -> Floats:
    """The cost of each path, with only its last stage left to decide."""
    # Separate LPs are quicker to solve side by side. Separate searches would multiply each other's trees.
    is_matrix_lp = model.backend.solves_matrices and not any(model.pattern.integer[made.shape[1] :])
    step = _LEAVES_AT_ONCE if is_matrix_lp else 1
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

    So a task can make any branch from its number, and a tree with more branches extends one with fewer.
    """

    shape: tuple[int, ...]
    seed: int
    purpose: Purpose
    key: Key = ()

    def branch(self, process: Process, tree: int, number: int) -> Tree:
        rng = stream(self.seed, self.purpose, *self.key, tree, number)
        return Tree.sampled(process, rng, np.empty(0), (1, *self.shape[1:]))

    def tree(self, process: Process, tree: int) -> Tree:
        paths = [self.branch(process, tree, number).paths for number in range(self.shape[0])]
        return Tree.regular(np.concatenate(paths), self.shape)

    def policy_costs(
        self, graph: Graph, candidate: Delayed, n_trees: int, branching: tuple[int, ...], fewest: int | None = None
    ) -> Delayed:
        """The policy's mean cost in each branch of each tree, in one vector. ``max_time`` may leave the ``fewest``."""
        size = max(1, 2000 // math.prod(self.shape[1:]) // math.prod(branching[1:]) // len(self.shape))
        total = n_trees * self.shape[0]
        work, needs = (self._policy_costs, total, candidate, branching), Needs(fewest=fewest or total)
        return replicates(graph, "roll-out", *work, combine=np.concatenate, needs=needs, size=size)

    def _policy_costs(self, indices: range, candidate: Candidate, branching: tuple[int, ...]) -> Floats:
        paths, made = [], []
        for index in indices:
            place = divmod(index, self.shape[0])
            branch = self.branch(process_of(candidate.model), *place)
            paths.append(branch.paths)
            made.append(decisions(candidate, branch, branching, self.seed, (self.purpose, *self.key, *place)))
        costs = path_costs(candidate.model, np.concatenate(paths), np.concatenate(made))
        return costs.reshape(len(indices), -1).mean(axis=1)

    def optimal_costs(self, graph: Graph, model: Delayed, n_trees: int, fewest: int | None = None) -> Delayed:
        """Each branch's mean cost under its tree's optimum, lowered to average the proven bound; and any slack."""
        size = max(1, 400 // math.prod(self.shape))
        work, needs = (self._optimal_costs, n_trees, model), Needs(fewest=fewest or n_trees)
        return replicates(graph, "tree", *work, combine=joined, needs=needs, size=size)

    def _optimal_costs(self, indices: range, model: Model) -> Floats:
        found = []
        for tree in indices:
            solution = solve(model, self.tree(process_of(model), tree), f"sampled tree {tree + 1}")
            slack = solution.value - solution.bound
            found.append(with_slack(solution.costs.reshape(self.shape[0], -1).mean(axis=1) - slack, slack))
        return joined(found)

    def best_decision(self, model: Model) -> dict[str, float]:
        solution = solve(model, self.tree(process_of(model), 0), "the candidate's tree")
        return model.decision(solution.decisions[0, : model.pattern.n_first])
