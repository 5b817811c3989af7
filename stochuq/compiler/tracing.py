"""Call ``build`` once with placeholders for ξ, and keep the result only if it agrees with real builds."""

import sys
import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.compiler.builds import Builds
from stochuq.compiler.comparing import same_program
from stochuq.compiler.conditions import ARITHMETIC, Explorer
from stochuq.compiler.languages.pyomo import NonlinearError, read_model
from stochuq.compiler.limits import with_open_limits
from stochuq.compiler.obstacles import OTHER_MODEL, Obstacle, definition_of, obstacle_from
from stochuq.compiler.placeholders import placeholders, symbols_allowed
from stochuq.compiler.tape import Tape
from stochuq.compiler.watching import Path, Watcher
from stochuq.problem.home import reading_clients_files
from stochuq.problem.sample import Sample, Scenario
from stochuq.solvers.matrices import Pattern, ScenarioProgram, Template
from stochuq.solvers.pyomo_lock import exclusive_and_quiet

_MOST_PROBES = 32
_MOST_UNUSED_PROBED, _PROBES_OF_UNUSED = 4, 12


class Coefficients(Protocol):
    def evaluate(self, xi: Floats) -> Floats:
        """The varying numbers, with a row per row of ``xi``."""

    def unused_inputs(self) -> list[int]:
        """The inputs on which none of them depends."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Every scenario's program: what they share, and how the rest follows from ξ."""

    template: Template
    tape: Coefficients

    @classmethod
    def of(cls, pattern: Pattern, base: Floats, varying: Ints, tape: Coefficients) -> "Trace":
        return cls(Template(pattern, with_open_limits(pattern, base), varying), tape)

    def first_refused_row(self, xi: Floats) -> int | None:
        """The first row for which only a real build can say what happens."""
        return self.tape.first_refused_row(xi) if isinstance(self.tape, Tape) else None

    def values(self, xi: Floats) -> Floats:
        """The varying numbers, with a row per row of ``xi``."""
        return with_open_limits(self.template.pattern, self.tape.evaluate(xi), self.template.varying)


def checked_trace(builds: Builds, sample: Sample) -> Trace | Obstacle:
    """A trace that agrees with real builds of the sample, or else the reason that there is none."""
    build = builds.problem.build
    trace = _attempt(builds, sample, path := Path(build))
    if isinstance(trace, Obstacle):
        return trace
    real = Path(build)
    with real.recording():
        builds.build_again(sample, 0)
    if path.departure_from(real):  # perhaps only because the first call filled a cache
        trace = _attempt(builds, sample, path := Path(build))
    if isinstance(trace, Obstacle):
        return trace
    return path.departure_from(real) or _disagreement(trace, builds, sample) or trace


def _disagreement(trace: Trace, builds: Builds, sample: Sample) -> Obstacle | None:
    definition = definition_of(builds.problem.build)
    if (row := trace.first_refused_row(sample.values)) is not None:
        builds.row(sample, row)  # which most likely fails, and names the fault
        deed = f"has a formula or a check that only a real build can settle, for {sample.describe(row)}"
        return Obstacle(definition, deed, "Guard a formula that has no finite value for some rows with pyo.Expr_if.")
    rows = sorted({*rows_to_probe(sample.values), *_rows_for_unused_inputs(trace, sample)})
    probes = {row: builds.row(sample, row).program for row in rows}
    return None if _agrees(trace, sample, probes) else Obstacle(definition, *OTHER_MODEL)


def rows_to_probe(values: Floats) -> list[int]:
    """The first row; the extremes of the first input and of all together; and each level of a coded input."""
    spread = np.ptp(values, axis=0)
    overall = (values / np.where(spread > 0, spread, 1)).sum(axis=1)
    extremes = [values[:, 0].argmin(), values[:, 0].argmax(), overall.argmin(), overall.argmax()]
    rows = list(dict.fromkeys([0, *map(int, extremes)]))
    for column in values.T:
        levels, firsts = np.unique(column, return_index=True)
        if len(levels) <= min(_MOST_PROBES, len(column) // 2):
            rows += firsts[~np.isin(levels, column[rows])].tolist()
    return rows[:_MOST_PROBES]


def _rows_for_unused_inputs(trace: Trace, sample: Sample) -> set[int]:
    """Rows across the range of each input that seems unused, since it may be used in a way that left no trace."""
    ranks = np.linspace(0, len(sample) - 1, _PROBES_OF_UNUSED).astype(int)
    unused = trace.tape.unused_inputs()[:_MOST_UNUSED_PROBED]
    return {row for j in unused for row in np.argsort(sample.values[:, j])[ranks].tolist()}


def _agrees(trace: Trace, sample: Sample, probes: dict[int, ScenarioProgram]) -> bool:
    template = trace.template
    numbers = np.tile(template.base, (len(probes), 1))
    try:
        numbers[:, template.varying] = trace.values(sample.values[list(probes)])
    except FloatingPointError:
        return False
    traced = (ScenarioProgram(template.pattern, row) for row in numbers)
    built = (ScenarioProgram(pattern, with_open_limits(pattern, row)) for pattern, row in probes.values())
    return all(map(same_program, traced, built))


def _attempt(builds: Builds, sample: Sample, path: Path) -> Trace | Obstacle:
    """The program as a function of ξ, unless ``build`` needs the value of ξ. The attempt is recorded in ``path``."""
    problem, linear_part = builds.problem, builds.linear_part
    definition, explorer = definition_of(problem.build), Explorer()
    watcher = Watcher(explorer, definition)
    with exclusive_and_quiet(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inputs = placeholders(sample.values.shape[1])
        xi = Scenario.of(np.fromiter(inputs, dtype=object), sample.names)
        try:
            with symbols_allowed(explorer) as conditions:
                with reading_clients_files(), problem.origin.imports(), watcher.watching(sys._getframe(), path):
                    model = problem.build(xi)
                if watcher.obstacle:
                    return watcher.obstacle
                pattern, terms = read_model(model, problem, symbolic=True, linear_part=linear_part)
                tape = Tape(terms, inputs, conditions)
        except NonlinearError:
            return Obstacle(definition, "has a term that is linear only for some values of xi", ARITHMETIC)
        except (Exception, SystemExit) as error:  # a real fault recurs, and is reported, in a real build
            return watcher.obstacle or obstacle_from(error, definition)
    return Trace.of(pattern, tape.base, tape.varying, tape)
