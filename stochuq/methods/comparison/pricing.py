"""Each candidate's cost in each scenario, as a minimisation. It is infinite where the candidate is infeasible."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.compiler.model import Model
from stochuq.errors import InfeasibleError, InputError
from stochuq.methods.assessment import UPPER, Candidate, check_candidate, decision_of
from stochuq.methods.auditing import audited_costs
from stochuq.methods.mean_scenario import own_optimum
from stochuq.methods.rows import Rows
from stochuq.problem.candidate import Contender, candidate_vector
from stochuq.problem.sample import Sample
from stochuq.problem.simulator import Simulator, simulate
from stochuq.runtime.graph import Graph
from stochuq.solvers.foresight import without_first_stage
from stochuq.solvers.matrices import Scenarios

_PILOT_ROWS, _BUILT_PILOT_ROWS = 200, 4  # on which candidates are checked, and the solver's shortcuts
_PARTS = 8  # into which rows are cut, to find those that are infeasible
_UNDER_FORESIGHT = (
    "Under 'foresight' every variable is of the second stage, and each scenario needs an optimum of its own. Check the "
    "variables' bounds, or leave that candidate out."
)

# costs(candidate, places) gives a proven bound and an achieved cost for those of a batch's rows.
BatchCosts = Callable[[int, Ints], Floats]


@dataclass(frozen=True, eq=False)
class Costs:
    """``ends`` is rows × candidates × (bound, achieved). ``causes`` says why a candidate was infeasible in one row."""

    ends: Floats
    rows: Rows
    done: Ints
    causes: dict[int, str]


@dataclass(frozen=True, eq=False)
class Field:
    """The candidates, checked against the model. Foresight has no decision."""

    model: Model
    names: tuple[str, ...]
    decisions: tuple[Floats | None, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, model: Model, contenders: Sequence[Contender], sample: Sample, seed: int) -> Self:
        count = min(len(sample), _BUILT_PILOT_ROWS if model.trace is None else _PILOT_ROWS)
        pilot = model.scenarios(sample.take(np.arange(count)))
        decisions, warnings = list[Floats | None](), model.warnings(sample)
        for contender in contenders:
            with blaming(contender.name):
                candidate = None if contender.xhat is None else _checked(model, pilot, contender.xhat)
            decisions.append(candidate.x if candidate else None)
            own = [text for text in candidate.warnings if text not in warnings] if candidate else []
            warnings += [f"For '{contender.name}': {text}" if contender.name else text for text in own]
        for x in decisions:
            if x is None and model.backend.solves_matrices:
                model = audited_costs(model, np.empty(0), without_first_stage(pilot), seed)
            elif x is not None and len(model.problem.stages) == 1:
                model = audited_costs(model, x, pilot, seed)
        names = tuple(contender.name for contender in contenders)
        return cls(model, names, tuple(decisions), tuple(dict.fromkeys([*warnings, *model.backend.warnings()])))

    def xhats(self) -> list[dict[str, float]]:
        return [{} if x is None else self.model.decision(x) for x in self.decisions]


def _checked(model: Model, pilot: Scenarios, xhat: dict[str, float]) -> Candidate:
    """A first stage that differs between scenarios may be broken in some. Those are counted when it is priced."""
    try:
        return check_candidate(model, pilot, xhat)
    except InfeasibleError:
        x, is_integer = decision_of(model, xhat)[0], pilot.blocks[0].template.integer[: model.pattern.n_first]
        return Candidate(model, np.where(is_integer, np.round(x), x), ())


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """A fault is named with its candidate. An infeasible scenario is no fault, and is passed on as it is."""
    try:
        yield
    except InfeasibleError:
        raise
    except InputError as error:
        if not name:  # a lone candidate
            raise
        raise InputError(f"For '{name}': {error}") from error


class Pricer(ABC):
    """It is sent to every batch."""

    names: tuple[str, ...]

    @abstractmethod
    def for_batch(self, rows: Ints) -> BatchCosts:
        """The function raises :class:`InfeasibleError` if any row that it is asked for is infeasible."""

    @abstractmethod
    def batch_size(self, count: int) -> int:
        """Few rows if each may be slow, so that they spread over many workers."""

    def priced(self, graph: Graph, rows: Rows, seed: int) -> Costs:
        """From a driver."""
        done, ends = rows.each(graph, "candidate-costs", _price, self, size=self.batch_size(rows.count), seed=seed)
        is_infeasible = np.isinf(ends[..., UPPER])
        causes = {j: self._cause(j, done[own]) for j, own in enumerate(is_infeasible.T) if own.any()}
        return Costs(ends, rows.after(len(done), "priced", sets_n_samples=True), done, causes)

    def _cause(self, candidate: int, rows: Ints) -> str:
        try:
            self.for_batch(rows[:1])(candidate, np.zeros(1, dtype=int))
        except InfeasibleError as error:
            return str(error)
        return "It misses a constraint by about the solver's tolerance."


def _price(rows: Ints, pricer: Pricer) -> Floats:
    costs, columns = pricer.for_batch(rows), []
    for candidate, name in enumerate(pricer.names):
        with blaming(name):
            columns.append(_with_infeasible(costs, candidate, np.arange(len(rows))))
    return np.stack(columns, axis=1)


def _with_infeasible(costs: BatchCosts, candidate: int, places: Ints) -> Floats:
    try:
        return costs(candidate, places)
    except InfeasibleError:
        if len(places) == 1:
            return np.full((1, 2), np.inf)
    parts = np.array_split(places, min(_PARTS, len(places)))
    return np.concatenate([_with_infeasible(costs, candidate, part) for part in parts])


def foresight_costs(model: Model, scenarios: Scenarios) -> Floats:
    """Each scenario's own optimum, with every stage decided once all its inputs are known."""
    if model.backend.solves_matrices:
        advised = replace(scenarios, sample=replace(scenarios.sample, advice=_UNDER_FORESIGHT))
        return model.solver().costs(np.empty(0), without_first_stage(advised))
    distinct = (scenarios.take(row[None]) for row in scenarios.first_rows())
    return np.array([own_optimum(model, one, one.describe(0))[1] for one in distinct])[scenarios.slots]


def _size(count: int, n_candidates: int, *, is_cheap: bool) -> int:
    return max(500, min(count // 16, 50_000)) if is_cheap else max(4, min(count // 64, 128 // n_candidates))


class TwoStages(Pricer):
    """A batch fills in or builds its scenarios once, for all the candidates."""

    def __init__(self, field: Field, sample: Sample) -> None:
        self.names, self._field, self._sample = field.names, field, sample

    def for_batch(self, rows: Ints) -> BatchCosts:
        model = self._field.model
        scenarios, solver = model.scenarios(self._sample.take(rows)), model.solver()

        def costs(candidate: int, places: Ints) -> Floats:
            x, some = self._field.decisions[candidate], scenarios.take(places)
            return foresight_costs(model, some) if x is None else solver.costs(x, some)

        return costs

    def batch_size(self, count: int) -> int:
        return _size(count, len(self.names), is_cheap=self._field.model.has_cheap_costs)


class Simulated(Pricer):
    def __init__(self, simulator: Simulator, contenders: Sequence[Contender], sample: Sample) -> None:
        self.names, self._simulator, self._sample = tuple(one.name for one in contenders), simulator, sample
        self.xhats = [one.xhat or {} for one in contenders]
        if names := simulator.origin.decision:
            self.xhats = [dict(zip(names, candidate_vector(x, names).tolist(), strict=True)) for x in self.xhats]

    def for_batch(self, rows: Ints) -> BatchCosts:
        sign = 1 if self._simulator.sense == "minimize" else -1

        def costs(candidate: int, places: Ints) -> Floats:
            values = sign * simulate(self._simulator, self.xhats[candidate], self._sample.take(rows[places]))
            return np.column_stack([values, values])

        return costs

    def batch_size(self, count: int) -> int:
        return _size(count, len(self.names), is_cheap=self._simulator.vectorized)
