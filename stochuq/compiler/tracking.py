"""The value of each tracked quantity in each scenario, once a candidate's second stage is decided as well as it can be.

Several second stages may be equally cheap, so a quantity has a least and a most. Both are found where the second stage
is solved on the matrices and the quantity is linear in it. Elsewhere there is only the optimum that the solver gave.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pyomo.core.base.block import BlockData

from stochuq.arrays import Floats
from stochuq.compiler import quantities
from stochuq.compiler.building import real_model
from stochuq.compiler.matrix_build import MatrixBuild
from stochuq.compiler.model import Model
from stochuq.compiler.quantities import Quantity
from stochuq.errors import InputError, spelling
from stochuq.problem.sample import Sample
from stochuq.solvers.backends.pyomo.backend import PyomoBackend
from stochuq.solvers.foresight import without_first_stage
from stochuq.solvers.matrices import Block, Scenarios
from stochuq.solvers.pyomo_lock import exclusive_and_quiet
from stochuq.solvers.recourse.optimal_face import optimal_face
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.settings import Settings

LEAST, MOST, IS_RANGE = range(3)
_ZERO, _ZERO_ELSEWHERE = 1e-7, 1e-6  # within which HiGHS, and any other solver, cannot tell a value from zero


@dataclass(frozen=True, eq=False)
class Tracker:
    model: Model
    quantities: tuple[Quantity, ...]

    @classmethod
    def of(cls, model: Model, names: Sequence[str], sample: Sample) -> Self:
        """The names are looked up in the model of the sample's first row."""
        pattern = model.scenarios(sample.take(np.zeros(1, dtype=int))).blocks[0].template.pattern
        with exclusive_and_quiet():
            columns, built = pattern.columns[pattern.n_first :], _pyomo_model(model, sample)
            return cls(model, tuple(quantities.quantities_named(names, model.first_stage, columns, built)))

    def values(self, x: Floats | None, scenarios: Scenarios) -> Floats:
        """For each row and quantity: the least, the most, and whether other optima were sought.

        Without ``x``, each scenario also chooses its own first stage.
        """
        rows = scenarios.first_rows()
        if not _is_on_matrices(self.model):
            return np.array([self._by_pyomo(x, scenarios.sample.take(row[None])) for row in rows])[scenarios.slots]
        settings = self.model.settings if self.model.backend.solves_matrices else Settings()
        found: list[Floats] = []
        for block in (without_first_stage(scenarios) if x is None else scenarios).blocks:
            reader = _BlockReader(self, block, np.empty(0) if x is None else x, settings)
            found += [reader.values(i, scenarios.sample, row) for i, row in enumerate(rows[len(found) :][: len(block)])]
        return np.array(found)[scenarios.slots]

    def _by_pyomo(self, x: Floats | None, one: Sample) -> Floats:
        backend, row = self.model.backend, one.describe(0)
        if not isinstance(backend, PyomoBackend):
            raise InputError(f"{spelling('track')} cannot read the solutions of this solver.")
        with exclusive_and_quiet():
            form = backend.with_one_root(one, None if x is None else x[None])
            backend.minimise(form, np.ones(1), row, is_candidate=x is not None)
            components, found = quantities.components_of(form.scenarios[0].block, self.model.first_stage), []
            for quantity in self.quantities:
                expression = quantities.expression_of(quantity, components, row, lambda one: one.value is not None)
                value = quantities.value_of(quantity, expression, row, {})
                found.append([value * (abs(value) > _ZERO_ELSEWHERE)] * 2 + [False])
        return np.array(found, dtype=float)


def _is_on_matrices(model: Model) -> bool:
    return model.backend.solves_matrices or isinstance(model.problem.build, MatrixBuild)


def _pyomo_model(model: Model, sample: Sample) -> BlockData | None:
    """That of the first row, if the problem has one whose names are the user's."""
    if not _is_on_matrices(model):
        return model.builds.pyomo_model(sample, 0)
    built = None if isinstance(model.problem.build, MatrixBuild) else real_model(model.problem, sample, 0)
    return built if isinstance(built, BlockData) else None


class _BlockReader:
    """Solves the scenarios of one block in turn, each from the basis of the last."""

    def __init__(self, tracker: Tracker, block: Block, x: Floats, settings: Settings) -> None:
        self._tracker, self._block, self._x, self._settings = tracker, block, x, settings
        self._recourse, columns = Recourse(block.template, settings), block.template.pattern.columns
        self._decision = dict(zip(columns, x.tolist(), strict=False))
        self._places = {name: j for j, name in enumerate(columns[len(x) :])}
        self._later = columns[len(tracker.model.first_stage) :]
        self._in_model = [one for one in tracker.quantities if not one.is_among(self._later)]
        self._sums: dict[Quantity, Floats] = {}

    def values(self, index: int, sample: Sample, row: int) -> Floats:
        one, place = self._block.take(slice(index, index + 1)), sample.describe(row)
        face = optimal_face(self._recourse, self._x, one, self._settings) if self._places else None
        solution = face.solution if face else np.empty(0)
        forms, found, units = self._forms_from_model(sample, row, solution), [], []
        for quantity in self._tracker.quantities:
            constant, direction = forms.get(quantity) or (0.0, self._sum(quantity, place))
            least, most, unit = 0.0, 0.0, 1.0
            if face and direction is not None and direction.any():
                least, most = face.least(direction), -face.least(-direction)
                unit = min(np.abs(direction).max(), 1.0)  # small coefficients shrink the solver's errors too
            units.append(unit)
            found.append([constant + least, constant + most, direction is not None])
        table = np.array(found, dtype=float)
        noise = np.array(units) * (_ZERO + 1e-13 * np.abs(solution).max(initial=0.0))
        table[:, :IS_RANGE][np.abs(table[:, :IS_RANGE]) <= noise[:, None]] = 0.0
        is_tied = table[:, MOST] - table[:, LEAST] <= noise + 1e-9 * np.abs(table[:, :IS_RANGE]).min(axis=1)
        table[is_tied, MOST] = table[is_tied, LEAST]
        return table

    def _forms_from_model(
        self, sample: Sample, row: int, solution: Floats
    ) -> dict[Quantity, tuple[float, Floats | None]]:
        """A constant and a direction for each quantity that needs the row's own model. A nonlinear one has a value."""
        model, place = self._tracker.model, sample.describe(row)
        forms: dict[Quantity, tuple[float, Floats | None]] = {}
        if not self._in_model:
            return forms
        solved = self._decision | dict(zip(self._places, solution.tolist(), strict=True))
        with exclusive_and_quiet():  # build may return the same model each time
            built = real_model(model.problem, sample, row)  # its components lose their names if it is not held
            components = quantities.components_of(built, model.first_stage)
            for quantity in self._in_model:
                expression = quantities.expression_of(quantity, components, place, lambda one: one.name in solved)
                value = quantities.value_of(quantity, expression, place, solved)
                linear = quantities.linear_form(quantities.with_values(expression, self._decision))
                forms[quantity] = (linear[0], self._direction(linear[1])) if linear else (value, None)
        return forms

    def _sum(self, quantity: Quantity, place: str) -> Floats:
        if quantity not in self._sums:
            members = quantities.members_in(quantity, self._later, place)
            self._sums[quantity] = self._direction(dict.fromkeys(members, 1.0))
        return self._sums[quantity]

    def _direction(self, coefficients: dict[str, float]) -> Floats:
        direction = np.zeros(len(self._places))
        direction[[self._places[name] for name in coefficients]] = list(coefficients.values())
        return direction
