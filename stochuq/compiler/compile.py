"""Compile a problem, and choose its back end. Linear models for HiGHS become matrices, and the rest stay in Pyomo."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochuq.compiler.builds import Builds, Spread, in_this_task, ready_programs
from stochuq.compiler.control import Control
from stochuq.compiler.curvature import obstacle_to_highs
from stochuq.compiler.limits import are_limits_tiny
from stochuq.compiler.matrix_build import MatrixBuild
from stochuq.compiler.model import Model
from stochuq.compiler.obstacles import OTHER_LANGUAGE, Obstacle, definition_of
from stochuq.compiler.pyomo_scenarios import PyomoScenarios
from stochuq.compiler.tracing import Trace, checked_trace, rows_to_probe
from stochuq.compiler.written import most_complete, unmatched_names
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample
from stochuq.problem.simulator import Simulator
from stochuq.solvers.backends.highs import HighsBackend
from stochuq.solvers.backends.protocol import Backend
from stochuq.solvers.backends.pyomo.backend import PyomoBackend
from stochuq.solvers.matrices import ScenarioProgram
from stochuq.solvers.pyomo_lock import exclusive_and_quiet
from stochuq.solvers.settings import HIGHS, WIDEST_COSTS_FOR_GLPK, Settings

_ROUND_OFF = 1e-15  # of the largest cost


def needs_control(problem: Problem) -> bool:
    """Whether the problem has a ``build`` of the user's, which two processes might run to different ends."""
    return not isinstance(problem, Simulator) and not isinstance(problem.build, MatrixBuild)


def control_for(problem: Problem, sample: Sample, settings: Settings) -> Control | None:
    """The sample's first row as this process builds it, unless its reader has built it already."""
    if settings.solver == HIGHS and tuple(sample.values[0].tolist()) in ready_programs(problem):
        return None
    return Control.of(problem, sample, linear_part=settings.solver != HIGHS)


def compile_problem(
    problem: Problem,
    sample: Sample,
    settings: Settings,
    *,
    control: Control | None = None,
    spread: Spread = in_this_task,
    to_build: Callable[[], Sample] | None = None,
) -> Model:
    """The sample's rows serve to check a trace against real builds, and ``control`` is the client's own build.

    If each scenario needs a ``build``, the rows that ``to_build`` gives, or else the sample's, are built at once.
    """
    if isinstance(problem.build, MatrixBuild):
        return _from_matrices(problem, problem.build, sample, settings)
    control = control or control_for(problem, sample, settings)
    builds = Builds(problem, control, linear_part=bool(control and control.linear_part))
    builds.check_this_process()
    found = _trace_or_obstacle(builds, sample)
    trace, obstacle = (found, None) if isinstance(found, Trace) else (None, found)

    if control and unmatched_names(control.program):  # a mistyped name is refused before every scenario is built
        most_complete([builds.row(sample, row).program for row in rows_to_probe(sample.values)])
    if trace is None or builds.linear_part:
        sample = to_build() if to_build else sample
        builds.build_ahead(sample, spread)
    if control:
        builds.row(control.sample, 0)  # it is compared as it is built, which it has been if the sample holds it
    builds.linear_part = builds.linear_part or builds.holds_nonlinear

    first = control.program if control else builds.row(sample, 0).program
    first = most_complete([first, *builds.one_of_each_pattern()])

    settings = _with_doubts_of_scale(settings, first, trace, sample)
    backend: Backend = HighsBackend(settings)
    if builds.linear_part:
        backend = _pyomo_backend(builds, sample, settings, convex=_is_convex_quadratic(builds, sample, settings))
    return Model(builds, settings, first, trace, backend, obstacle)


def _trace_or_obstacle(builds: Builds, sample: Sample) -> Trace | Obstacle | None:
    """Nothing, for a problem of which no trace is expected."""
    if not builds.problem.origin.traceable:
        return None
    if builds.control and not builds.control.is_pyomo:
        return Obstacle(definition_of(builds.problem.build), *OTHER_LANGUAGE)
    return checked_trace(builds, sample)


def _from_matrices(problem: Problem, build: MatrixBuild, sample: Sample, settings: Settings) -> Model:
    builds = Builds(problem, None, linear_part=settings.solver != HIGHS)
    first, trace = ScenarioProgram(build.pattern, build.base), Trace.of(build.pattern, build.base, build.varying, build)
    settings = _with_doubts_of_scale(settings, first, trace, sample)
    backend: Backend = HighsBackend(settings)
    if builds.linear_part:
        backend = _pyomo_backend(builds, sample, settings, convex=not any(build.pattern.integer))
    return Model(builds, settings, first, trace, backend)


def _with_doubts_of_scale(settings: Settings, first: ScenarioProgram, trace: Trace | None, sample: Sample) -> Settings:
    """GLPK scales its tolerance on reduced costs by the largest cost, so a huge penalty hides the ordinary ones."""
    costs = np.abs(first.numbers[first.pattern.parts["cost"]])
    largest = costs.max(initial=0.0)
    smallest = costs.min(where=costs > _ROUND_OFF * largest, initial=largest)
    return replace(
        settings,
        has_tiny_limits=_has_tiny_limits(first, trace, sample),
        has_wide_costs="glpk" in settings.solver and bool(largest > WIDEST_COSTS_FOR_GLPK * smallest),
    )


def _has_tiny_limits(first: ScenarioProgram, trace: Trace | None, sample: Sample) -> bool:
    """Without a trace, the limits that the inputs set are taken to be those of all the constraints."""
    if trace is None:
        parts = first.pattern.parts
        rows = np.arange(parts["row_lower"].start, parts["row_upper"].stop)
        return are_limits_tiny(first.pattern, first.numbers[rows], rows)
    try:
        numbers = trace.values(sample.values[rows_to_probe(sample.values)])
    except FloatingPointError:  # the row that causes it is named when the scenarios are made
        return False
    return are_limits_tiny(trace.template.pattern, numbers, trace.template.varying)


def _pyomo_backend(builds: Builds, sample: Sample, settings: Settings, *, convex: bool) -> Backend:
    return PyomoBackend.probed(PyomoScenarios(builds, settings.solver), settings, sample, convex=convex)


def _is_convex_quadratic(builds: Builds, sample: Sample, settings: Settings) -> bool:
    """Any other model that is not linear is refused if the solver is HiGHS."""
    with exclusive_and_quiet():
        for row in rows_to_probe(sample.values):
            if obstacle := obstacle_to_highs(builds.pyomo_model(sample, row)):
                if settings.solver == HIGHS:
                    raise obstacle
                return False
    return True
