"""An extensive form that is made of the user's own Pyomo models."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from stochuq.arrays import Floats, Ints
from stochuq.errors import InfeasibleError
from stochuq.problem.sample import Sample
from stochuq.solvers.backends.pyomo.loose_limits import remove_infinite_limits
from stochuq.solvers.feasibility import ROUNDING
from stochuq.solvers.scaling import quadratic_scale


@dataclass(frozen=True, eq=False)
class ScenarioModel:
    """One scenario's model, in which the objective and the constraints in expectation are switched off.

    ``cost`` is to be minimised, and the mean of each of the ``excesses`` must not be positive.
    """

    block: BlockData
    stages: list[list[VarData]]  # the variables of every stage but the last
    cost: NumericValue
    excesses: list[NumericValue]

    @property
    def variables(self) -> list[VarData]:
        return [variable for stage in self.stages for variable in stage]


ScenarioBuilder = Callable[[Sample, int], ScenarioModel]


class PyomoForm:
    """A block for each row of a sample, joined where they share a node. ``fixed`` gives each row's past decisions."""

    def __init__(self, build: ScenarioBuilder, sample: Sample, nodes: Ints, fixed: Floats | None) -> None:
        self.model, self.sample = pyo.ConcreteModel(), sample
        self.scale = 1.0  # of the goal
        self.scenarios = [build(sample, row) for row in range(len(nodes))]
        self.model.shared = pyo.VarList()
        self._shared: dict[tuple[int, int, int], VarData] = {}
        for row, scenario in enumerate(self.scenarios):
            remove_infinite_limits(scenario.block)
            _tighten_integers(scenario.block)
            if fixed is not None:
                _fix(scenario.block, scenario.variables, fixed[row], sample.describe(row))
            if fixed is None or len(nodes) > 1:
                self._link(scenario, nodes[row].tolist(), with_fixed=fixed is None)
            self.model.add_component(f"scenario{row}", scenario.block)
        self._first_values = [(variable, variable.value) for variable in self.model.component_data_objects(pyo.Var)]

    def _link(self, scenario: ScenarioModel, nodes: list[int], *, with_fixed: bool) -> None:
        """Tie each of the scenario's variables to the one copy that its node has."""
        links = scenario.block.stochuq_links = pyo.ConstraintList()
        for stage, (variables, node) in enumerate(zip(scenario.stages, nodes, strict=False)):
            for position, variable in enumerate(variables):
                if with_fixed or not variable.fixed:
                    place = stage, node, position
                    if place not in self._shared:
                        self._shared[place] = self.model.shared.add()
                    links.add(variable == self._shared[place])

    def weigh(self, weights: Floats, *, averages: bool) -> None:
        """Set the goal, and with ``averages`` the constraints in expectation. Scenarios of no weight are left out."""
        present = []
        for scenario, weight in zip(self.scenarios, weights.tolist(), strict=True):
            if weight:
                present.append((scenario, weight))
            if weight and not scenario.block.active:
                scenario.block.activate()
            elif not weight and scenario.block.active:
                scenario.block.deactivate()

        for name in ("goal", "averages"):
            self.model.del_component(name)
        self.scale = _scale(present[0][0].cost)
        self.model.goal = pyo.Objective(expr=sum(self.scale * weight * one.cost for one, weight in present))
        self.model.averages = pyo.ConstraintList()
        for j in range(len(self.scenarios[0].excesses) if averages else 0):
            self.model.averages.add(sum(weight * one.excesses[j] for one, weight in present) <= 0)

    def start_afresh(self) -> None:
        """Put the goal in other units, and forget the last solution, which may have led the solver astray."""
        factor = 2.0**10 if self.scale == 1 else 1 / self.scale
        self.model.goal.set_value(factor * self.model.goal.expr)
        self.scale *= factor
        for variable, value in self._first_values:
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def decisions(self, row: int) -> Floats:
        """A variable that appears nowhere takes the value nearest to zero."""
        values = []
        for variable in self.scenarios[row].variables:
            lower = -np.inf if variable.lb is None else variable.lb
            upper = np.inf if variable.ub is None else variable.ub
            value = np.clip(variable.value or 0.0, lower, upper)
            values.append(round(value) if variable.is_integer() else value)
        return np.array(values, dtype=float)


def _scale(cost: NumericValue) -> float:
    """A power of two that lifts small coefficients, and above all quadratic ones, clear of absolute tolerances."""
    form = generate_standard_repn(cost)
    if form.nonlinear_expr is not None:
        return 1.0
    return quadratic_scale(np.array(form.linear_coefs, dtype=float), np.array(form.quadratic_coefs, dtype=float))


def _tighten_integers(block: BlockData) -> None:
    """GLPK fails on an integer variable with a fractional bound."""
    for variable in block.component_data_objects(pyo.Var):
        if variable.is_integer() and not variable.fixed:
            lower, upper = variable.bounds
            variable.setlb(None if lower is None else math.ceil(lower - 1e-9))
            variable.setub(None if upper is None else math.floor(upper + 1e-9))


def _fix(block: BlockData, variables: Sequence[VarData], values: Floats, row: str) -> None:
    """Constraints with nothing left to decide are checked here, where rounding can be forgiven."""
    for variable, value in zip(variables, values.tolist(), strict=False):
        variable.fix(value, skip_validation=True)
    for constraint in list(block.component_data_objects(pyo.Constraint, active=True)):
        if next(identify_variables(constraint.body, include_fixed=False), None) is None:
            level = pyo.value(constraint.body)
            if constraint.slack() < -2 * ROUNDING * max(1.0, abs(level), float(np.abs(values).max())):
                raise InfeasibleError(
                    f"The candidate breaks the constraint '{constraint.name}' for {row}: it is {level:.8g}."
                )
            constraint.deactivate()
