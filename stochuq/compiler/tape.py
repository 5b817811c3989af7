"""Pyomo expressions of ξ, recorded so that NumPy evaluates them for many scenarios at once."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core import expr, value
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numvalue import NumericValue

from stochuq.arrays import Floats
from stochuq.compiler.conditions import Condition, UntraceableError

Operand = int | float  # a register (the inputs, then one per step), or a constant
Step = tuple[str, list[Operand]]  # an operation, and what it is applied to


def _fold(operation: np.ufunc) -> Callable[..., Any]:
    return lambda *terms: reduce(operation, terms)


def _comparison(operation: np.ufunc) -> Callable[..., Any]:
    return lambda left, right: operation(left, right).astype(float)


def _require(holds: Floats) -> Floats:
    if not np.all(holds):
        raise FloatingPointError("a Param may refuse its value")
    return holds


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": _fold(np.add),
    "max": _fold(np.maximum),
    "min": _fold(np.minimum),
    "product": np.multiply,
    "division": np.divide,
    "negation": np.negative,
    "power": np.power,
    "abs": np.abs,
    "choice": np.where,
    "require": _require,
    **{name: _comparison(getattr(np, name)) for name in ("less", "less_equal", "equal", "not_equal")},
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "ceil", "floor")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}

_PARTIAL = {"require", "division", "power", "exp", "log", "log10", "sqrt", "asin", "acos", "acosh", "atanh"}
_ROWS_AT_ONCE = 10_000

_KINDS = {
    expr.SumExpression: "sum",
    expr.ProductExpression: "product",
    expr.DivisionExpression: "division",
    expr.NegationExpression: "negation",
    expr.PowExpression: "power",
    numeric_expr.MaxExpression: "max",
    numeric_expr.MinExpression: "min",
    numeric_expr.Expr_ifExpression: "choice",
    expr.EqualityExpression: "equal",
    expr.NotEqualExpression: "not_equal",
}


def _operation(node: NumericValue) -> str:
    if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in _OPERATIONS:
        return str(node.getname())
    if isinstance(node, expr.InequalityExpression):
        return "less" if node.strict else "less_equal"
    for kind, name in _KINDS.items():
        if isinstance(node, kind):
            return name
    raise UntraceableError(f"applies {node.getname()} to xi")


def run_steps(steps: Mapping[int, Step], registers: dict[int, Floats], wanted: Iterable[int]) -> None:
    """Put the result of each step into its register.

    Raises ``FloatingPointError`` if a condition fails, or a ``wanted`` register rests on an undefined operation.
    """
    try:
        with np.errstate(all="raise", under="ignore"):
            for register, (name, arguments) in steps.items():
                registers[register] = _OPERATIONS[name](*_operands(arguments, registers))
    except FloatingPointError:
        if not any(name == "choice" for name, _ in steps.values()):
            raise
        _run_guarded(steps, registers, wanted)


def _operands(arguments: list[Operand], registers: dict[int, Floats]) -> list[Any]:
    return [registers[a] if isinstance(a, int) else a for a in arguments]


def _run_guarded(steps: Mapping[int, Step], registers: dict[int, Floats], wanted: Iterable[int]) -> None:
    """Follow the rows in which each register is undefined. The side that a choice does not take may be so."""
    undefined: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for register, (name, arguments) in steps.items():
            operands = _operands(arguments, registers)
            faults = [isinstance(a, int) and undefined.get(a, False) for a in arguments]
            result = registers[register] = _OPERATIONS[name](*operands)
            if name == "choice":
                undefined[register] = faults[0] | np.where(operands[0], faults[1], faults[2])
            else:
                had_infinity = reduce(np.logical_or, map(np.isinf, operands))
                undefined[register] = reduce(np.logical_or, faults, np.isnan(result) | np.isinf(result) & ~had_infinity)
    conditions = [register for register, (name, _) in steps.items() if name == "require"]
    if any(np.any(undefined.get(register, False)) for register in (*wanted, *conditions)):
        raise FloatingPointError("a formula is undefined")


class Tape:
    """A straight-line program from ξ to the terms that depend on it.

    ``base`` holds the value of each constant term, and ``varying`` the positions of the others. ``conditions``
    say for which ξ the terms are right.
    """

    def __init__(
        self, terms: Sequence[float | NumericValue], inputs: Sequence[NumericValue], conditions: Sequence[Condition]
    ) -> None:
        recorder = _Recorder(inputs)
        recorded = [recorder.record(term) for term in terms]
        self.outputs = [operand for operand in recorded if isinstance(operand, int)]
        used = {*self.outputs, *(a for _, arguments in recorder.steps for a in arguments if isinstance(a, int))}
        self._unused = sorted(set(range(len(inputs))) - used)
        for condition in conditions:
            recorder.require(condition)
        self.steps = recorder.steps
        self.base = np.array([operand if isinstance(operand, float) else 0.0 for operand in recorded])
        self.varying = np.flatnonzero([isinstance(operand, int) for operand in recorded])

    def unused_inputs(self) -> list[int]:
        return self._unused

    def first_refused_row(self, xi: Floats) -> int | None:
        """The first row for which an operation is undefined or a condition fails, if there is one."""
        if not any(name in _PARTIAL for name, _ in self.steps):
            return None
        for start in range(0, len(xi), _ROWS_AT_ONCE):
            if self._refuses(some := xi[start : start + _ROWS_AT_ONCE]):
                return start + bisect_left(range(len(some)), True, key=lambda row: self._refuses(xi[start:][: row + 1]))
        return None

    def _refuses(self, xi: Floats) -> bool:
        try:
            self.evaluate(xi)
        except FloatingPointError:
            return True
        return False

    def evaluate(self, xi: Floats) -> Floats:
        """The varying terms, with a row per row of ``xi``.

        Raises ``FloatingPointError`` where an operation is undefined or a condition fails, as the real model would.
        """
        registers = dict(enumerate(xi.T))
        run_steps(dict(enumerate(self.steps, start=len(registers))), registers, self.outputs)
        return np.array([registers[j] for j in self.outputs]).reshape(len(self.outputs), len(xi)).T


class _Recorder:
    def __init__(self, inputs: Sequence[NumericValue]) -> None:
        self.steps: list[Step] = []
        self._n_inputs = len(inputs)
        # Each node is kept beside its operand, so that no other can come by the same id.
        self._recorded: dict[int, tuple[Operand, NumericValue]] = {id(node): (j, node) for j, node in enumerate(inputs)}

    def _step(self, name: str, *arguments: Operand) -> Operand:
        self.steps.append((name, list(arguments)))
        return self._n_inputs + len(self.steps) - 1

    def record(self, root: float | NumericValue) -> Operand:
        waiting = [root]  # a loop, since a recurrence over a year's hours is thousands deep
        while waiting:
            node = waiting[-1]
            if not self._is_known(node):
                parts = self._parts(node)
                if unknown := [part for part in parts if not self._is_known(part)]:
                    waiting += unknown
                    continue
                self._recorded[id(node)] = self._record_new(node, list(map(self._operand, parts))), node
            waiting.pop()
        return self._operand(root)

    def _is_known(self, node: float | NumericValue) -> bool:
        return id(node) in self._recorded or not hasattr(node, "is_expression_type")

    def _operand(self, node: float | NumericValue) -> Operand:
        return self._recorded[id(node)][0] if id(node) in self._recorded else float(node)

    @staticmethod
    def _parts(node: NumericValue) -> Sequence[float | NumericValue]:
        """A Param or a fixed variable has one: the number, or the expression of ξ, that it holds."""
        return list(node.args) if node.is_expression_type() else [value(node)]

    def _record_new(self, node: NumericValue, arguments: list[Operand]) -> Operand:
        if not node.is_expression_type() or node.is_named_expression_type():
            return arguments[0]
        if all(isinstance(argument, float) for argument in arguments):
            return float(node._apply_operation(arguments))
        if isinstance(node, expr.RangedExpression):
            names = ["less" if strict else "less_equal" for strict in node.strict]
            return self._step("min", self._step(names[0], *arguments[:2]), self._step(names[1], *arguments[1:]))
        return self._step(_operation(node), *arguments)

    def require(self, condition: Condition) -> None:
        ways = []
        for tests in condition:
            outcomes = [self._step("equal", self.record(comparison), float(wanted)) for comparison, wanted in tests]
            ways.append(self._step("min", 1.0, *outcomes))
        self._step("require", self._step("max", 0.0, *ways))
