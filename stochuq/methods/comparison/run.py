"""The steps of a comparison, which one driver takes in order."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stochuq import deadline
from stochuq.compiler.model import Model
from stochuq.compiler.slacks import slacks
from stochuq.errors import InfeasibleError
from stochuq.methods import diagnosis
from stochuq.methods.comparison import doubts
from stochuq.methods.comparison.pricing import Costs, Field, Simulated, TwoStages
from stochuq.methods.comparison.verdicts import Verdicts
from stochuq.methods.intervals import in_sense
from stochuq.methods.rows import Rows
from stochuq.methods.tracking import SHARE_OF_TIME, Tracking, dependence_of_inputs
from stochuq.problem.candidate import Contender, OfTheMean
from stochuq.problem.sample import Sample
from stochuq.problem.simulator import Simulator
from stochuq.results.base import Interval
from stochuq.results.compare import FORESIGHT, MEAN, Compared
from stochuq.runtime.graph import Graph
from stochuq.stats.mean_limits import simultaneous_level


@dataclass(frozen=True)
class Contest:
    """What is asked. A lone candidate is not being compared, so it must be feasible in every scenario."""

    contenders: tuple[Contender, ...]
    level: float
    seed: int
    track: tuple[str, ...] = ()


@dataclass(frozen=True)
class Comparison:
    """In the model's own sense. ``xhat`` is the decision with the best estimate."""

    sense: str
    candidates: tuple[Compared, ...]
    baseline: str | None
    xhat: dict[str, float]
    n_samples: int
    n_independent: int | None
    warnings: tuple[str, ...]
    method: str = ""
    why_method: str | None = None
    options: dict[str, Any] = field(default_factory=dict)


def of_simulator(graph: Graph, simulator: Simulator, sample: Sample, rows: Rows, contest: Contest) -> Comparison:
    pricer = Simulated(simulator, contest.contenders, sample)
    verdicts = _verdicts(pricer.priced(graph, rows, contest.seed), pricer.xhats, contest)
    return _concluded(verdicts, contest, simulator.sense, list(simulator.origin.notes), {})


def of_two_stages(graph: Graph, model: Model, sample: Sample, rows: Rows, contest: Contest) -> Comparison:
    checked = Field.of(model, contest.contenders, sample, contest.seed)
    tracking = Tracking.of(checked.model, contest.track, sample, rows) if contest.track else None
    has_more_to_solve = tracking or model.problem.expected
    with deadline.share(SHARE_OF_TIME) if has_more_to_solve else nullcontext():
        costs = TwoStages(checked, sample).priced(graph, rows, contest.seed)
    found = of_costs(checked, costs, contest, sample.take(costs.done))
    if tracking is None:
        return found

    tracking, candidates = replace(tracking, sample=sample.take(costs.done), rows=costs.rows), list(found.candidates)
    feasible = [j for j, one in enumerate(candidates) if one.value]
    for turn, j in enumerate(feasible):
        with deadline.share(1 / (len(feasible) - turn)):
            tracked = tracking.under(graph.branch(f"candidate{j}"), checked.decisions[j], contest.level, contest.seed)
        candidates[j] = replace(candidates[j], tracked=tracked)
    return replace(found, candidates=tuple(candidates))


def of_costs(checked: Field, costs: Costs, contest: Contest, sample: Sample | None = None) -> Comparison:
    """``sample`` has the rows that were priced, for a series' own dependence and constraints in expectation."""
    model, verdicts = checked.model, _verdicts(costs, checked.xhats(), contest)
    if sample is not None and costs.causes:
        verdicts = replace(verdicts, of_inputs=dependence_of_inputs(sample, costs.rows))
    notes = [*checked.warnings, *diagnosis.solver_doubts(model.backend)]
    slack = _slacks(checked, verdicts, sample) if sample is not None and model.problem.expected else {}
    return _concluded(verdicts, contest, model.sense, notes, slack)


def _verdicts(costs: Costs, xhats: list[dict[str, float]], contest: Contest) -> Verdicts:
    if len(xhats) == 1 and costs.causes:
        raise InfeasibleError(costs.causes[0])
    foresight = next((j for j, one in enumerate(contest.contenders) if one.xhat is None), None)
    return Verdicts(costs, xhats, foresight, contest.level)


def _slacks(checked: Field, verdicts: Verdicts, sample: Sample) -> dict[int, dict[str, Interval]]:
    """Their intervals hold together, since each may decide whether a candidate could be the best."""
    model, found = checked.model, {}
    level = simultaneous_level(verdicts.level, len(verdicts.feasible) * len(model.pattern.averaged))
    for j in verdicts.feasible:
        by_row = slacks(model, np.asarray(checked.decisions[j]), sample, verdicts.achieved(j))
        found[j] = {name: verdicts.costs.rows.mean(slack, slack, slack, level) for name, slack in by_row.items()}
    return found


def _concluded(
    verdicts: Verdicts, contest: Contest, sense: str, notes: list[str], slack: dict[int, dict[str, Interval]]
) -> Comparison:
    names, rows = [one.name for one in contest.contenders], verdicts.costs.rows
    broken, unsure, of_constraints = _judged(slack, names)
    possible, sign = verdicts.could_be_best(broken, unsure), 1 if sense == "minimize" else -1
    candidates = tuple(
        Compared(
            name=contender.name,
            xhat=verdicts.xhats[j],
            value=in_sense(verdicts.values[j], sign) if j in verdicts.feasible else None,
            difference=verdicts.differences.get(j),
            could_be_best=j in possible,
            stands_for=_kind(contender),
            infeasible=verdicts.infeasible_share(j),
            slacks=slack.get(j),
        )
        for j, contender in enumerate(contest.contenders)
    )
    return Comparison(
        sense=sense,
        candidates=candidates,
        baseline=None if verdicts.baseline is None else names[verdicts.baseline],
        xhat=verdicts.xhats[possible[0]] if possible else {},
        n_samples=rows.count,
        n_independent=round(rows.count / doubts.dependence(verdicts, names)) if rows.block_length else None,
        warnings=(*notes, *_of_infeasible(verdicts, names), *of_constraints, *doubts.doubts_of(verdicts, names)),
    )


def _kind(contender: Contender) -> str | None:
    return FORESIGHT if contender.xhat is None else MEAN if isinstance(contender.xhat, OfTheMean) else None


def _of_infeasible(verdicts: Verdicts, names: list[str]) -> list[str]:
    notes = [f"'{names[j]}' has no expected value. {cause}" for j, cause in sorted(verdicts.costs.causes.items())]
    if verdicts.baseline:
        notes.append(f"The differences are from '{names[verdicts.baseline]}', the first candidate that has a value.")
    return notes


def _judged(slack: dict[int, dict[str, Interval]], names: list[str]) -> tuple[set[int], set[int], list[str]]:
    """The candidates that break a constraint in expectation, those that may, and a warning for each."""
    broken, unsure, notes = set[int](), set[int](), []
    for j, name, interval in ((j, *item) for j, intervals in slack.items() for item in intervals.items()):
        subject = f"'{names[j]}'" if names[j] else "The candidate"
        tolerance = 1e-6 * max(1.0, abs(interval.estimate))
        if interval.high < -tolerance:
            broken.add(j)
            notes.append(f"{subject} breaks '{name}' on average, so its value does not make it a good decision.")
        elif interval.low < -tolerance:
            unsure.add(j)
            notes.append(
                f"{subject} may break '{name}' on average, so its value may not be that of a feasible decision."
            )
    return broken, unsure, notes
