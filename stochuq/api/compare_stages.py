"""How ``compare`` chooses a method for three stages or more. That is known only once the model is compiled."""

from dataclasses import dataclass, replace
from typing import Any

from dask.delayed import Delayed

from stochuq.api import inputs
from stochuq.api.compare_graphs import DEFAULT_SAMPLES, PAIRED, CompareRun, labelled
from stochuq.compiler.model import Model
from stochuq.errors import InputError, spelling
from stochuq.methods.comparison.policies import Branches, RollOut, by_cuts
from stochuq.methods.comparison.pricing import Field
from stochuq.methods.comparison.run import Comparison, Contest, of_costs
from stochuq.methods.compiling import probe_rows
from stochuq.methods.evaluation.policy import POLICY_NOTE
from stochuq.methods.exact import Everything, ExactGap, is_small
from stochuq.methods.rows import Rows
from stochuq.methods.sddp.certificate import Request
from stochuq.methods.sddp.horizon import Horizon
from stochuq.methods.sddp.method import Sddp
from stochuq.problem.multistage import MAX_SCENARIOS, MultistageProblem, check_branching, multistage
from stochuq.runtime.graph import Graph
from stochuq.solvers.stages.stage import NotStagewiseError
from stochuq.stats.streams import Purpose, stream

_CUTS_NOTE = (
    "With more than two stages, each value is that of the candidate followed by the policy of sddp, which all share. "
    "The best use of a candidate may do better; evaluate bounds by how much."
)


@dataclass(frozen=True)
class _Asked:
    method: str
    n_samples: int | None
    branching: Any
    max_scenarios: int | None
    sddp: Sddp


def over_stages(
    run: CompareRun,
    problem: MultistageProblem,
    contest: Contest,
    method: str,
    n_samples: int | None,
    of_trees: dict[str, Any],
) -> Delayed:
    """An option that only one method has selects it."""
    branching, most, iterations = (of_trees[name] for name in ("branching", "max_scenarios", "max_iterations"))
    if method == "auto" and iterations is not None:
        method = Sddp.name
    if method == Sddp.name:
        inputs.refuse_unused("by sddp", max_scenarios=most)
    else:
        inputs.refuse_unused(f"by {method}", max_iterations=iterations)
    if method == PAIRED or (method == "auto" and (branching, most) != (None, None)):
        method, branching = PAIRED, check_branching(problem, branching, most or MAX_SCENARIOS)
    own = {"branching": branching if method == Sddp.name else None, "max_iterations": iterations}
    sddp = Sddp.settle({name: value for name, value in own.items() if value is not None}, problem)
    asked = _Asked(method, n_samples, branching, most, replace(sddp, n_samples=n_samples))
    model = run.compiled_on_draws(run.graph.constant("problem", problem), contest.seed, MAX_SCENARIOS)
    return run.graph.adaptive("compare", _compared, model, run.graph.constant("candidate", (contest, asked)))


def _compared(graph: Graph, model: Model, call: tuple[Contest, _Asked]) -> Comparison:
    contest, asked = call
    field = Field.of(model, contest.contenders, probe_rows(model.problem, contest.seed), contest.seed)
    is_auto = asked.method == "auto"
    if asked.method == ExactGap.name or (is_auto and asked.n_samples is None and is_small(model)):
        return replace(_exactly(graph, field, contest), why_method="the tree is small" if is_auto else None)
    if asked.method == PAIRED:
        return _by_roll_out(graph, field, contest, asked)
    try:
        horizon = Horizon.of(model, asked.sddp.branching, stream(contest.seed, Purpose.AUDIT))
    except NotStagewiseError as obstacle:
        if not is_auto:
            raise InputError(
                f"The method sddp does not apply, because {obstacle}. Leave it out, and {spelling('max_iterations')}, "
                "to use the roll-out policy."
            ) from None
        return replace(_by_roll_out(graph, field, contest, asked), why_method=f"sddp does not apply: {obstacle}")
    costs = by_cuts(graph, field, horizon, Request(asked.sddp, contest.level, contest.seed, seeks_optimum=False))
    options = inputs.reported_options(asked.sddp, model.settings) | {"n_samples": costs.rows.count}
    found = labelled(of_costs(field, costs, contest), Sddp.name, options, [_CUTS_NOTE])
    return replace(found, why_method="the model is linear and its stages are independent" if is_auto else None)


def _exactly(graph: Graph, field: Field, contest: Contest) -> Comparison:
    everything = Everything.of(field.model.problem)
    branches = Branches(field, everything)
    found = of_costs(field, branches.priced(graph, branches.rows, contest.seed), contest)
    return labelled(replace(found, n_samples=len(everything.sample)), ExactGap.name, {}, [])


def _by_roll_out(graph: Graph, field: Field, contest: Contest, asked: _Asked) -> Comparison:
    branching = check_branching(multistage(field.model.problem), asked.branching, asked.max_scenarios or MAX_SCENARIOS)
    rows = Rows(asked.n_samples or DEFAULT_SAMPLES, is_drawn=True)
    costs = RollOut(field, branching, contest.seed).priced(graph, rows, contest.seed)
    options = {"n_samples": rows.count, "branching": list(branching), "max_scenarios": asked.max_scenarios}
    return labelled(of_costs(field, costs, contest), PAIRED, options, [POLICY_NOTE])
