"""``stochuq.solve``."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from dask.delayed import Delayed

from stochuq.api import inputs, stages
from stochuq.api.running import RunDir, runnable
from stochuq.arrays import Floats
from stochuq.compiler.model import Model
from stochuq.errors import check_choice, check_count
from stochuq.methods.compiling import ClientBuild, client_build, compile_on, compile_task, probe_rows
from stochuq.methods.replication import rollout
from stochuq.methods.saa import audited_optimum, every_scenario, is_enumerable
from stochuq.problem.multistage import MAX_SCENARIOS, MultistageProblem, Tree, TreeTooLargeError, check_branching
from stochuq.problem.problem import Problem, distribution_of
from stochuq.problem.provenance import fingerprint
from stochuq.problem.sample import MAX_ROWS, Sample
from stochuq.results.base import number
from stochuq.results.solve import SolveResult
from stochuq.runtime.graph import Graph
from stochuq.solvers.saa.strategy import Optimum
from stochuq.solvers.settings import Settings
from stochuq.stats.streams import Purpose, Rng, as_seed


@runnable
def solve(
    problem: Problem,
    *,
    method: str = "auto",
    data: Any = None,
    n_samples: int | None = None,
    branching: int | Sequence[int] | None = None,
    max_scenarios: int | None = None,
    n_replications: int | None = None,
    max_iterations: int | None = None,
    track: str | Sequence[str] | None = None,
    time_limit: float | None = None,
    mip_gap: float | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    rng: Rng = None,
    run_dir: RunDir = None,
    compute: bool = True,
) -> Any:
    """Find the decision that is best on average over a set of scenarios.

    The scenarios are the rows of ``data``, or ``n_samples`` draws from the problem's distribution, or,
    given neither, every point of a finite distribution. With more than two stages they are a tree
    sampled with ``branching``, or else the whole of a finite tree. The ``method`` ``"sddp"`` needs no tree, and
    ``"auto"`` takes it where it is valid and the tree is not small. The other options are those of :func:`gap`.

    Returns a :class:`SolveResult`, or with ``compute=False`` a Dask ``Delayed`` of one.
    """
    inputs.check_problem(problem)
    seed, settings, graph = as_seed(rng), Settings.of(time_limit, mip_gap, solver, solver_options), Graph()
    of_sddp = {"n_replications": n_replications, "max_iterations": max_iterations, "track": track}
    is_sddp = stages.is_asked_for(problem, check_choice("method", method, ("auto", "sddp")), of_sddp)
    if not is_sddp:
        inputs.refuse_unused("unless the method is sddp", **of_sddp)
    if isinstance(problem, MultistageProblem):
        of_trees = {"branching": branching, "max_scenarios": max_scenarios}
        unused = {"data": data, "n_samples": None if is_sddp else n_samples}
        inputs.refuse_unused("with more than two stages, where branching (--branching) sets the tree", **unused)
        options = {**of_sddp, **of_trees, "n_samples": n_samples} if is_sddp else {}
        request = stages.solve_request(stages.settled(problem, options, {}), seed)
        on_tree = partial(_on_tree, settings, branching, max_scenarios, seed)
        call = stages.Call("solve", problem, None, settings, request, stages.solve_result, on_tree, may_be_exact=True)
        return stages.by_sddp(graph, call) if is_sddp else stages.by_auto(graph, call, of_trees)
    shared = graph.constant("problem", problem)
    inputs.refuse_unused("with two stages", branching=branching, max_scenarios=max_scenarios)
    weights = None
    if data is not None:
        inputs.refuse_unused("with data", n_samples=n_samples)
    else:
        n_samples, data = _own_sample(problem, n_samples)
        if data is None and n_samples is None and problem.distribution and problem.distribution.n_atoms < math.inf:
            data, chances = every_scenario(problem)
            weights = graph.constant("weights", chances)
    if data is None:
        draws = inputs.check_n_samples(problem, n_samples), seed, Purpose.SOLVE
        sample = inputs.drawn_sample(graph, shared, *draws)
    else:
        sample = graph.constant("data", data)
    model = compile_task(graph, problem, shared, sample, settings, lambda: data or inputs.draw_sample(problem, *draws))
    return graph.adaptive("solve", _solve, model, sample, weights, seed)


def _own_sample(problem: Problem, n_samples: int | None) -> tuple[int | None, Sample | None]:
    """How many scenarios to solve, and the model's own, if it has them. A count of nothing stands for all."""
    own = problem.origin.own_scenarios
    if own is None or (n_samples is None and own.size is None):
        return n_samples, None
    count = check_count("n_samples", own.size if n_samples is None else n_samples, 1, MAX_ROWS)
    if is_enumerable(problem) and count == distribution_of(problem).n_atoms:
        return None, None
    return count, own.first(count)


def _on_tree(
    settings: Settings,
    branching: int | Sequence[int] | None,
    max_scenarios: int | None,
    seed: int,
    graph: Graph,
    problem: MultistageProblem,
    model: Delayed | None,
) -> Delayed:
    """The model is compiled again, since the tree's own paths are then the rows that are built."""
    shared, shape = graph.constant("problem", problem), _tree_shape(problem, branching, max_scenarios or MAX_SCENARIOS)
    client = client_build(graph, problem, settings, partial(probe_rows, problem, seed))
    return graph.adaptive("solve", _solve_tree, shared, settings, shape, seed, client)


def _tree_shape(problem: MultistageProblem, branching: int | Sequence[int] | None, most: int) -> tuple[int, ...] | None:
    """Nothing stands for the process's own finite tree."""
    if branching is not None or problem.process.n_atoms == math.inf:
        shape, own = check_branching(problem, branching, most), problem.origin.own_scenarios
        if problem.process.n_atoms == math.inf or own is None or shape != own.branching:
            return shape
    if problem.process.n_atoms > most:
        raise TreeTooLargeError(
            f"The tree has {problem.process.n_atoms:,.7g} scenarios, past the limit of {most:,}. Sample a smaller one "
            "with branching (--branching), or raise max_scenarios (--max-scenarios)."
        )
    return None


def _solve_tree(
    graph: Graph,
    problem: MultistageProblem,
    settings: Settings,
    shape: tuple[int, ...] | None,
    seed: int,
    client: ClientBuild,
) -> SolveResult:
    own = problem.origin.own_scenarios
    own_tree = own.tree(shape) if own else None
    if shape and own_tree is None:
        tree = rollout.Forest(shape, seed, Purpose.SOLVE).tree(problem.process, 0)
    else:
        problem = own_tree or problem
        paths, weights = problem.process.atoms()
        tree = Tree.exact(problem.process, paths[weights > 0], weights[weights > 0])
    rows = Sample(tree.paths, problem.process.names, "the paths")
    model = compile_on(graph, problem, rows, settings, client if own_tree is None else None)
    found = rollout.solve_merged(model, tree, 0, "the tree")
    solution = Optimum(found.value, found.bound, found.decisions[0, : model.pattern.n_first])
    result = _result(
        model,
        solution,
        len(tree.paths),
        seed,
        model.warnings(rows),
        exact=not shape,
    )
    return replace(result, options=result.options | {"branching": list(shape)}) if shape else result


def _solve(graph: Graph, model: Model, sample: Sample, weights: Floats | None, seed: int) -> SolveResult:
    model, solution = audited_optimum(graph, model, model.scenarios(sample), weights, seed)
    result = _result(model, solution, len(sample), seed, model.warnings(sample), exact=weights is not None)
    may_be_data = weights is None or model.problem.origin.scenario_files
    return replace(result, data_fingerprint=fingerprint(sample.values)) if may_be_data else result


def _result(model: Model, solution: Optimum, n: int, seed: int, notes: list[str], *, exact: bool) -> SolveResult:
    slack = solution.value - solution.bound
    if slack > 2 * Settings.mip_gap * abs(solution.value) + 1e-9:
        notes = [*notes, f"The solver stopped early: a decision better by up to {number(slack, slack)} may exist."]
    return SolveResult(
        method="exact" if exact else "saa",
        sense=model.sense,
        seed=seed,
        confidence_level=None,
        xhat=model.decision(solution.x),
        options=model.settings.changed(),
        warnings=tuple(notes),
        value=model.sign * float(solution.value) + 0.0,
        bound=model.sign * float(solution.bound) + 0.0,
        n_samples=n,
    )
