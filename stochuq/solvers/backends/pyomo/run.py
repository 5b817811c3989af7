"""Hand one Pyomo model to a solver, and read what it proved."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.opt import SolverResults

from stochuq import deadline
from stochuq.errors import SolveError
from stochuq.solvers.backends.pyomo.form import PyomoForm
from stochuq.solvers.backends.pyomo.loose_limits import loose_limits_left_out
from stochuq.solvers.backends.pyomo.on_highs import QuadraticModel
from stochuq.solvers.backends.pyomo.scip import leave_signals_to_python
from stochuq.solvers.constraints import Status
from stochuq.solvers.highs import own_scheduler
from stochuq.solvers.settings import HIGHS, Settings

SOLVED = {"optimal", "globallyOptimal", "locallyOptimal"}
# SCIP reports its gap limit as "other".
STOPPED = {"feasible", "maxTimeLimit", "maxIterations", "maxEvaluations", "userInterrupt", "other"}
NO_OPTIMUM = {"infeasible", "unbounded", "infeasibleOrUnbounded"}

_CRASHED = "crashed"
_REGULARISATION = 1e-12  # which HiGHS adds to the Hessian of a QP, and leaves in its answer
_CONDITIONS = {Status.INFEASIBLE: "infeasible", Status.UNBOUNDED: "unbounded", Status.TIME_LIMIT: "maxTimeLimit"}


class Ending(NamedTuple):
    """How a solve ended, the value found, and how far below it the optimum may lie, if the solver proves that.

    ``cause`` is a clause that says more about a failure.
    """

    condition: str
    value: float = math.inf
    slack: float | None = math.inf
    cause: str = ""

    @property
    def is_numerical_failure(self) -> bool:
        return math.isinf(self.value) and self.condition not in STOPPED | NO_OPTIMUM


def run(form: PyomoForm, settings: Settings, *, convex: bool) -> Ending:
    """Solve the form, and leave the solution in its variables. A ``convex`` optimum needs no further proof."""
    model = form.model
    has_constraints = next(model.component_data_objects(pyo.Constraint, active=True), None) is not None
    has_variables = next(identify_variables(model.goal.expr, include_fixed=False), None) is not None
    if not has_constraints and not has_variables:
        return Ending("optimal", pyo.value(model.goal) / form.scale, 0.0)
    if settings.solver == HIGHS:
        return _on_highs(form, settings)

    with loose_limits_left_out(model) as loose:
        ending = _with_second_try(form, settings, convex)
    if loose and ending.condition != "infeasible" and (math.isinf(ending.value) or loose.are_broken()):
        ending = _with_second_try(form, settings, convex)
    if ending.condition == _CRASHED:
        raise SolveError(f"The solver {settings.solver} failed{ending.cause}")
    return ending


def without_slack(form: PyomoForm, settings: Settings, found: Ending, *, convex: bool) -> Ending:
    """Fix the integers at whole numbers and solve again, so that a decision does not lean on the MIP tolerance."""
    variables = list(form.model.component_data_objects(pyo.Var, active=True))
    integers = [v for v in variables if v.is_integer() and not v.fixed and v.value is not None]
    if not integers or math.isinf(found.value):
        return found
    values = [variable.value for variable in variables]
    with _fixed_at_whole_numbers(integers):
        again = run(form, settings, convex=convex)
    if math.isinf(again.value):
        for variable, value in zip(variables, values, strict=True):
            variable.set_value(value, skip_validation=True)
        return found
    if found.slack is None or abs(again.value - found.value) <= 1e-7 * abs(found.value):
        return found._replace(value=again.value)
    return found._replace(value=again.value, slack=max(found.slack + again.value - found.value, 0.0))


@contextmanager
def _fixed_at_whole_numbers(integers: list[pyo.Var]) -> Iterator[None]:
    for variable in integers:
        variable.fix(round(variable.value), skip_validation=True)
    try:
        yield
    finally:
        for variable in integers:
            variable.unfix()


def _on_highs(form: PyomoForm, settings: Settings) -> Ending:
    quadratic = QuadraticModel(form.model)
    outcome = quadratic.solve(settings)
    if outcome.status is Status.SOLVED:
        _give_values_to_unseen_variables(form)
        value = pyo.value(form.model.goal)  # as it was written: multiplied out, (x - 1e8)² loses its digits
        return Ending("optimal", value / form.scale, (outcome.value - outcome.bound) / form.scale)
    cause = quadratic.conflict() if outcome.status is Status.INFEASIBLE else ""
    return Ending(_CONDITIONS.get(outcome.status, outcome.detail), cause=cause)


def _with_second_try(form: PyomoForm, settings: Settings, convex: bool) -> Ending:
    """After a numerical failure, start from the model's own values, and with the goal in other units."""
    ending = _try(form, settings, convex)
    if not ending.is_numerical_failure:
        return ending
    form.start_afresh()
    again = _try(form, settings, convex)
    return ending if again.is_numerical_failure else again


def _try(form: PyomoForm, settings: Settings, convex: bool) -> Ending:
    """A solve that ``max_time`` stops counts only if it has a solution and a bound."""
    for seconds in deadline.attempts(settings.time_limit, gives_bounds=not convex):
        limited, start = settings.stopping_after(seconds), time.monotonic()
        ending = _solve_once(form, limited, convex)
        ran_out = ending.condition == "maxTimeLimit" or time.monotonic() - start >= 0.9 * seconds
        if limited is settings or ending.condition in SOLVED or not ran_out:
            break
        if ending.condition in STOPPED and ending.slack is not None and math.isfinite(ending.value + ending.slack):
            deadline.note_cut()
            break
    return ending


def _solve_once(form: PyomoForm, settings: Settings, convex: bool) -> Ending:
    try:
        with own_scheduler() if HIGHS in settings.solver else nullcontext():
            condition, results = _call_solver(form.model, settings)
    except Exception as error:  # each interface raises its own kinds
        return Ending(_CRASHED, cause=f": {error}")
    if results is None:
        return Ending(condition)
    _give_values_to_unseen_variables(form)
    slack = 0.0 if convex and condition in SOLVED else _proven_slack(results, condition)
    return Ending(condition, pyo.value(form.model.goal) / form.scale, None if slack is None else slack / form.scale)


def _give_values_to_unseen_variables(form: PyomoForm) -> None:
    """One whose coefficient in the goal is zero may never have reached the solver."""
    for variable in identify_variables(form.model.goal.expr):
        if variable.value is None:
            variable.set_value(0.0, skip_validation=True)


def _call_solver(model: pyo.ConcreteModel, settings: Settings) -> tuple[str, SolverResults | None]:
    """The termination condition, and the results if there was a solution to load."""
    solver = pyo.SolverFactory(settings.solver)
    if HIGHS in settings.solver:
        solver.options["qp_regularization_value"] = _REGULARISATION
    if "scip" in settings.solver:
        leave_signals_to_python(solver)
    solver.options.update(settings.native_options())
    if hasattr(solver, "set_instance") and settings.solver.endswith("_persistent"):
        solver.set_instance(model)
    start = time.monotonic()
    results = solver.solve(model, load_solutions=False)
    condition = str(results.solver.termination_condition)
    if settings.solver == "glpk" and time.monotonic() - start >= math.ceil(min(settings.time_limit, 1e9)):
        return "maxTimeLimit", None  # Pyomo before 6.11 calls any feasible point optimal
    if condition not in SOLVED | STOPPED or not len(results.solution):
        return "no solution" if condition in SOLVED else condition, None
    results.solver.status = pyo.SolverStatus.ok  # Pyomo will not load the incumbent of a stopped solve
    model.solutions.load_from(results)
    return condition, results


def _proven_slack(results: SolverResults, condition: str) -> float | None:
    lower, upper = results.problem.lower_bound, results.problem.upper_bound
    has_bounds = all(isinstance(end, int | float) and abs(end) < 1e19 for end in (lower, upper))
    return abs(upper - lower) if has_bounds and condition != "locallyOptimal" else None
