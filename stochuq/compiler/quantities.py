"""The quantities that ``track`` names: variables, sums of them, and a Pyomo model's named expressions."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from stochuq.errors import InputError, listing, spelling, suggestion
from stochuq.problem.names import Names

_MOST_LISTED = 6  # members of an indexed name that are also tracked one by one
_MOST_QUANTITIES = 50
_OPTION = spelling("track")


@dataclass(frozen=True)
class Quantity:
    """The sum of whatever ``name`` matches. ``members`` are its matches in one scenario's Pyomo model, if it has one.

    The matrices lack a member that is an expression, or a variable that is fixed.
    """

    label: str
    name: str
    members: frozenset[str] | None

    def is_among(self, columns: Sequence[str]) -> bool:
        return self.members is None or self.members == set(matches(self.name, columns))


def matches(name: str, known: Iterable[str]) -> list[str]:
    """The name itself, or its members if it is indexed. In it, * stands for any text."""
    known = list(known)
    if name in known:
        return [name]
    pattern = re.compile(".*".join(map(re.escape, name.replace(", ", ",").split("*"))) + r"(\[.*\])?")
    if found := [one for one in known if pattern.fullmatch(one)]:
        return found
    meant = None if "*" in name else Names(known).meant_by(name, _OPTION)
    return [meant] if meant else []


def quantities_named(
    names: Sequence[str], first_stage: Sequence[str], columns: Sequence[str], model: BlockData | None
) -> list[Quantity]:
    """They are sought in one scenario's ``model`` or, without one, among the second stage's ``columns``."""
    known, found = list(columns if model is None else components_of(model, first_stage)), {}
    for name in names:
        if not (members := matches(name, known)):
            raise _unknown(name, first_stage, known)
        sums = {f"sum of {name}": (name, members)} if len(members) > 1 else {}
        singles = {member: (member, [member]) for member in members} if len(members) <= _MOST_LISTED else {}
        for label, (own, matched) in (sums | singles).items():
            found[label] = Quantity(label, own, None if model is None else frozenset(matched))
    if len(found) > _MOST_QUANTITIES:
        raise InputError(f"{_OPTION} names {len(found):,} quantities, past the limit of {_MOST_QUANTITIES}.")
    return list(found.values())


def _unknown(name: str, first_stage: Sequence[str], known: Sequence[str]) -> InputError:
    if matches(name, first_stage):
        return InputError(
            f"{_OPTION} names '{name}', which is of the first stage. The candidate gives its value in every scenario."
        )
    families = list(dict.fromkeys(one.partition("[")[0] for one in known))
    return InputError(
        f"{_OPTION} names '{name}', which is no second-stage variable or named expression of the model."
        f"{suggestion(name, known if '[' in name else families)} It has {listing(families) or 'none'}."
    )


def components_of(model: BlockData, first_stage: Sequence[str]) -> dict[str, Any]:
    """Every later variable, named expression and objective, by its name within the model."""
    members, decided = model.component_data_objects((pyo.Var, pyo.Expression, pyo.Objective)), set(first_stage)
    named = {member.getname(fully_qualified=True, relative_to=model): member for member in members}
    return {name: member for name, member in named.items() if name not in decided}


def members_in(quantity: Quantity, known: Iterable[str], row: str) -> list[str]:
    if found := matches(quantity.name, known):
        return found
    raise InputError(
        f"{_OPTION} names '{quantity.name}', which the model lacks for {row}. Define it in every scenario."
    )


def expression_of(quantity: Quantity, components: Mapping[str, Any], row: str, is_solved: Callable[[Any], bool]) -> Any:
    """The members of an indexed variable that the model never uses are left out of their sum."""
    members = [components[name] for name in members_in(quantity, components, row)]
    used = [one for one in members if not one.is_variable_type() or one.fixed or is_solved(one)] or members
    expression = sum(one if one.is_variable_type() else one.expr for one in used)
    for variable in (variable for variable in _variables(expression) if not is_solved(variable)):
        raise InputError(
            f"{_OPTION} names '{quantity.name}', but nothing determines '{variable.name}', which is in no constraint "
            f"and not in the objective for {row}."
        )
    return expression


def with_values(expression: Any, values: Mapping[str, float]) -> Any:
    """A copy in which the variables of these names are numbers."""
    known = {id(variable): values[variable.name] for variable in _variables(expression) if variable.name in values}
    return replace_expressions(expression, known) if known else expression


def linear_form(expression: Any) -> tuple[float, dict[str, float]] | None:
    """The constant and each variable's coefficient, if the expression is linear."""
    form = generate_standard_repn(expression, quadratic=False)
    if form.nonlinear_expr is not None:
        return None
    names = (variable.name for variable in form.linear_vars)
    return float(form.constant), dict(zip(names, form.linear_coefs, strict=True))


def value_of(quantity: Quantity, expression: Any, row: str, values: Mapping[str, float]) -> float:
    try:
        return float(pyo.value(with_values(expression, values)))
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(f"{_OPTION} names '{quantity.name}', which has no value for {row}: {error}.") from error


def _variables(expression: Any) -> list[Any]:
    return list(identify_variables(expression, include_fixed=False))
