"""Read a Pyomo model as a linear program, or refuse it by the name of the offending component."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from stochuq.errors import InputError, listing, suggestion
from stochuq.solvers.matrices import Pattern

# Kinds of component that are read here, or that add no condition of their own.
_UNDERSTOOD = {
    "Block",
    "BooleanVar",
    "BuildAction",
    "BuildCheck",
    "Constraint",
    "Expression",
    "ExternalFunction",
    "Objective",
    "Param",
    "Port",
    "RangeSet",
    "Set",
    "SetOf",
    "Suffix",
    "Var",
}


def read_model(model: Any, stages: Sequence[Sequence[str]], *, symbolic: bool) -> tuple[Pattern, list[Any]]:
    """The model's pattern and its packed numbers, which stay Pyomo expressions if ``symbolic``."""
    _check_components(model)
    objective = _objective(model)
    sign = 1 if objective.is_minimizing() else -1
    staged = [_named_variables(model, names, "stages" if len(stages) > 1 else "first_stage") for names in stages]
    variables = [variable for stage in staged for variable in stage]
    position = {id(variable): j for j, variable in enumerate(variables)}
    if len(position) < len(variables):
        twice = next(variable for j, variable in enumerate(variables) if position[id(variable)] != j)
        raise InputError(f"The variable '{twice.name}' is listed in two stages.")

    def column(variable: Any) -> int:
        if id(variable) not in position:
            position[id(variable)] = len(variables)
            variables.append(variable)
        return position[id(variable)]

    def number(term: Any, default: float = 0.0) -> Any:
        return default if term is None else term if symbolic else pyo.value(term)

    goal = _linear(objective.expr, "objective", objective, symbolic)
    costs = {column(v): sign * c for v, c in zip(goal.linear_vars, goal.linear_coefs, strict=True)}

    rows, row_lower, row_upper, entry_rows, entry_columns, entries = [], [], [], [], [], []
    for i, constraint in enumerate(model.component_data_objects(pyo.Constraint, active=True)):
        lower, body, upper = constraint.to_bounded_expression()
        form = _linear(body, "constraint", constraint, symbolic)
        rows.append(constraint.name)
        row_lower.append(-math.inf if lower is None else number(lower) - form.constant)
        row_upper.append(math.inf if upper is None else number(upper) - form.constant)
        entry_rows += [i] * len(form.linear_vars)
        entry_columns += [column(variable) for variable in form.linear_vars]
        entries += form.linear_coefs

    pattern = Pattern(
        sign,
        tuple(variable.name for variable in variables),
        tuple(accumulate(map(len, staged))),
        tuple(_is_integer(variable) for variable in variables),
        tuple(rows),
        tuple(entry_rows),
        tuple(entry_columns),
    )
    return pattern, [
        sign * goal.constant,
        *(costs.get(j, 0.0) for j in range(len(variables))),
        *(pyo.value(v) if v.fixed else number(v.lower, -math.inf) for v in variables),
        *(pyo.value(v) if v.fixed else number(v.upper, math.inf) for v in variables),
        *row_lower,
        *row_upper,
        *entries,
    ]


def _check_components(model: Any) -> None:
    if not isinstance(model, BlockData):
        advice = " Does it end with 'return m'?" if model is None else ""
        raise InputError(f"build must return a Pyomo ConcreteModel, not {type(model).__name__}.{advice}")
    if not model.parent_component().is_constructed():
        raise InputError("build returned an AbstractModel. Return model.create_instance(...) instead.")
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ in _UNDERSTOOD:
            continue
        for component in model.component_objects(kind, active=True):
            raise InputError(
                f"'{component.name}' is a {kind.__name__}, and only linear and mixed-integer linear models "
                "can be solved. Reformulate it inside build, with linear constraints and binary variables."
            )


def _objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if not objectives:
        raise InputError("The model has no active objective.")
    if len(objectives) > 1:
        names = listing(objective.name for objective in objectives)
        raise InputError(f"The model has several active objectives: {names}. Deactivate all but one.")
    return objectives[0]


def _named_variables(model: Any, names: Sequence[str], option: str) -> list[Any]:
    found = {}
    for name in names:
        try:
            component = model.find_component(name)
        except (OSError, ValueError):  # Pyomo's parser of names raises OSError
            component = None
        if component is None or component.ctype is not pyo.Var:
            known = [variable.name for variable in model.component_objects(pyo.Var)]
            raise InputError(
                f"{option} names '{name}', which is not a variable of the model.{suggestion(name, known)} "
                f"Its variables are {listing(known)}."
            )
        for variable in [component] if isinstance(component, VarData) else component.values():
            found[id(variable)] = variable
    if not found:
        raise InputError(f"{option} names {listing(names)}, which holds no variable.")
    return list(found.values())


def _linear(expression: Any, kind: str, owner: Any, symbolic: bool) -> Any:
    form = generate_standard_repn(expression, compute_values=not symbolic, quadratic=False)
    if form.nonlinear_expr is not None:
        raise InputError(
            f"The {kind} '{owner.name}' is not linear in {listing(v.name for v in form.nonlinear_vars)}. "
            "Only linear and mixed-integer linear models can be solved."
        )
    return form


def _is_integer(variable: Any) -> bool:
    if variable.fixed or variable.is_continuous():
        return False
    if variable.is_integer():
        return True
    raise InputError(
        f"The variable '{variable.name}' has the domain {variable.domain}, which is neither an interval "
        "nor a range of integers. Model it with binary variables."
    )
