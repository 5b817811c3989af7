"""With more than two stages, a candidate is a first stage, and is priced with a policy for the later ones."""

from dataclasses import replace

import numpy as np

from stochuq import deadline
from stochuq.arrays import Floats, Ints
from stochuq.errors import InfeasibleError
from stochuq.methods.assessment import Candidate
from stochuq.methods.comparison.pricing import BatchCosts, Costs, Field, Pricer, blaming, foresight_costs
from stochuq.methods.exact import Everything, cost_on_tree
from stochuq.methods.replication import rollout
from stochuq.methods.rows import Rows
from stochuq.methods.sddp.certificate import Request, trained
from stochuq.methods.sddp.horizon import Horizon
from stochuq.methods.sddp.simulation import DeadEndsError, Policy, default_paths, simulate_policy
from stochuq.methods.sddp.training import Training
from stochuq.problem.multistage import Tree
from stochuq.problem.sample import Sample
from stochuq.runtime.graph import Graph
from stochuq.stats.streams import Purpose

_PATHS_AT_ONCE = 16
_MOST_ATTEMPTS = 8
_FOR_TRAINING = 0.5  # of max_time


class Branches(Pricer):
    """A row is a node of the second stage of a finite tree, and its cost is that of the best way on from there."""

    def __init__(self, field: Field, everything: Everything) -> None:
        assert everything.tree is not None
        self.names, self._field, self._sample, self._tree = field.names, field, everything.sample, everything.tree
        weights = np.bincount(self._tree.nodes[:, 1], self._tree.weights).astype(float)
        self.rows = Rows(len(weights), weights)

    def for_batch(self, rows: Ints) -> BatchCosts:
        return lambda candidate, places: np.array([self._cost(candidate, node) for node in rows[places]])

    def _cost(self, candidate: int, node: int) -> Floats:
        model, x, whole = self._field.model, self._field.decisions[candidate], self._tree
        leaves = np.flatnonzero(whole.nodes[:, 1] == node)
        scenarios, weights = model.scenarios(self._sample.take(leaves)), whole.weights[leaves]
        if x is None:
            return np.asarray(np.average(foresight_costs(model, scenarios), axis=0, weights=weights))
        branch = Tree.exact(rollout.process_of(model), whole.paths[leaves], weights / weights.sum())
        return cost_on_tree(Candidate(model, x, ()), scenarios, branch)[:2]

    def batch_size(self, count: int) -> int:
        return max(1, 100 * count // len(self._sample))


class RollOut(Pricer):
    """A row is a path. All the candidates meet the same paths, and look ahead along them on the same subtrees.

    Without ``branching`` a candidate sees the rest of its path, so it is infeasible only where every policy would be.
    """

    def __init__(self, field: Field, branching: tuple[int, ...] | None, seed: int) -> None:
        self.names, self._field, self._branching, self._seed = field.names, field, branching, seed

    def for_batch(self, rows: Ints) -> BatchCosts:
        model = self._field.model
        process = rollout.process_of(model)
        forest = rollout.Forest((1,) * len(model.problem.stages), self._seed, Purpose.COMPARISON)
        paths = [forest.tree(process, 0, range(row, row + 1)) for row in rows.tolist()]

        def costs(candidate: int, places: Ints) -> Floats:
            x, inputs = self._field.decisions[candidate], np.concatenate([paths[k].paths for k in places])
            if x is None:
                return foresight_costs(model, model.scenarios(Sample(inputs, process.names, "the paths")))
            if self._branching is None:
                achieved = np.array([rollout.solve(model, paths[k], "a path", x).value for k in places])
            else:
                keys = ((Purpose.COMPARISON, int(row)) for row in rows[places])
                arguments = Candidate(model, x, ()), self._branching, self._seed
                made = [_decided(paths[k], key, *arguments) for k, key in zip(places, keys, strict=True)]
                achieved = rollout.path_costs(model, inputs, np.concatenate(made))
            return np.column_stack([achieved, achieved])

        return costs

    def batch_size(self, count: int) -> int:
        return _PATHS_AT_ONCE


def _decided(path: Tree, key: rollout.Key, candidate: Candidate, branching: tuple[int, ...], seed: int) -> Floats:
    return rollout.decisions(candidate, path, branching, seed, key)


def by_cuts(graph: Graph, field: Field, horizon: Horizon, request: Request) -> Costs:
    """From a driver. Cuts are trained from each candidate, and all then follow the one policy of all those cuts.

    Foresight has paths of its own, since the policy's are not kept as inputs. That only widens its difference.
    """
    count, seed = request.method.n_samples or default_paths(horizon), request.seed
    rows, trainings, causes = Rows(count, is_drawn=True), {}, {}
    for j, x in enumerate(field.decisions):
        try:
            if x is not None:
                with blaming(field.names[j]), deadline.share(_FOR_TRAINING / (len(field.names) - j)):
                    trainings[j] = _trained(graph.branch(f"candidate{j}"), horizon, x, request)
        except InfeasibleError as error:
            causes[j] = str(error)

    ends = np.empty((count, len(field.names), 2))
    for j, costs in _simulated(graph, horizon, trainings, count, seed).items():
        ends[:, j] = costs[:, None]
    if others := [j for j in range(len(field.names)) if j not in trainings]:
        names, decisions = zip(*((field.names[j], field.decisions[j]) for j in others), strict=True)
        seeing = RollOut(replace(field, names=names, decisions=decisions), None, seed).priced(graph, rows, seed)
        rows, ends = seeing.rows, ends[: seeing.rows.count]
        ends[:, others] = seeing.ends
        causes |= {others[k]: cause for k, cause in seeing.causes.items() if others[k] not in causes}
    return Costs(ends, rows, np.arange(rows.count), causes)


def _trained(graph: Graph, horizon: Horizon, x: Floats, request: Request) -> Training:
    """The clock may stop each candidate's training at another iteration, which no one option repeats."""
    with deadline.noting() as own:
        training = trained(graph, horizon, x, request)
    if own.is_short:
        deadline.note_cut("the policy's training was cut short")
    return training


def _simulated(graph: Graph, horizon: Horizon, trainings: dict[int, Training], n: int, seed: int) -> dict[int, Floats]:
    """If a policy runs into a dead end, its cuts learn from that, and all start again on new paths."""
    for attempt in range(_MOST_ATTEMPTS if trainings else 1):
        first, *others = [training.cuts for training in trainings.values()] or [[]]
        cuts = [sum((other[stage] for other in others), own) for stage, own in enumerate(first)]
        costs = {}
        try:
            for j, training in trainings.items():
                assert training.candidate is not None
                policy = Policy(horizon, training.chain, cuts, training.candidate)
                costs[j] = simulate_policy(graph, policy, range(n), np.empty(0, dtype=int), seed, attempt).costs
        except DeadEndsError as error:
            training.learn_from_dead_ends(error.cuts)
        else:
            return costs
    raise InfeasibleError(
        "No policy was found that is feasible on all the simulated paths. Add a penalised shortage variable, or give "
        "branching (--branching) to count the paths on which each candidate's roll-out policy fails."
    )
