"""The extensive form of a set of scenarios, re-solved for one weight vector after another."""

from collections.abc import Collection

import numpy as np
from scipy.optimize import linear_sum_assignment

from stochuq.arrays import Floats, Ints
from stochuq.errors import listing
from stochuq.solvers.conflicts import conflicting_rows, crossed_columns
from stochuq.solvers.constraints import Constraints, Outcome, Status
from stochuq.solvers.highs import Program
from stochuq.solvers.matrices import PARTS, Scenarios, check_entries
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.saa.extensive.layout import COMMON, Layout
from stochuq.solvers.saa.strategy import NO_HINTS, Hints
from stochuq.solvers.settings import Settings

_MOST_MATCHED, _LEAST_ROWS_MATCHED = 300, 200  # scenarios, and rows of the program


class ExtensiveForm:
    """The first-stage columns once, then each scenario's second-stage columns and rows."""

    def __init__(self, scenarios: Scenarios, settings: Settings, *, relaxed: bool = False) -> None:
        check_entries(sum(len(block) * len(block.template.entry_rows) for block in scenarios.blocks))
        self.n_first = scenarios.blocks[0].template.pattern.n_first
        self._settings = settings
        self._layout = Layout.of(scenarios)
        self._first: dict[str, Floats] = {}
        self._second: dict[str, Floats] = {}
        self._read(scenarios, PARTS)
        constraints = Constraints(
            *self._column_bounds(np.ones(scenarios.n_distinct)),
            self._layout.integer & (not relaxed),
            self._rows_of("row_lower"),
            self._rows_of("row_upper"),
            self._layout.entry_rows,
            self._layout.entry_columns,
            self._entries(),
        )
        self.program = Program(constraints, settings)

    def _read(self, scenarios: Scenarios, names: Collection[str]) -> None:
        self.scenarios = scenarios
        if "constant" in names:
            self._constants = np.concatenate([block.part("constant")[:, 0] for block in scenarios.blocks])
        for name in {"cost", "col_lower", "col_upper"}.intersection(names):
            parts = [block.part(name) for block in scenarios.blocks]
            self._first[name] = np.concatenate([part[:, : self.n_first] for part in parts])
            self._second[name] = np.concatenate([part[:, self.n_first :].ravel() for part in parts])
        self._bounds_vary = len(scenarios.blocks) > 1 or scenarios.blocks[0].template.first_stage_varies

    def _rows_of(self, name: str) -> Floats:
        pairs = zip(self.scenarios.blocks, self._layout.row_picks, strict=True)
        averages = np.full(len(self._layout.averaged), -np.inf if name == "row_lower" else 0.0)
        return np.concatenate([*(block.part(name)[kept] for block, kept in pairs), averages])

    def _entries(self) -> Floats:
        pairs = zip(self.scenarios.blocks, self._layout.entry_picks, strict=True)
        return np.concatenate(
            [*(block.part("entries")[kept] for block, kept in pairs), np.ones(self._layout.averaged.size)]
        )

    def _column_bounds(self, weights: Floats) -> tuple[Floats, Floats]:
        present = weights > 0
        return (
            np.concatenate([self._first["col_lower"][present].max(axis=0), self._second["col_lower"]]),
            np.concatenate([self._first["col_upper"][present].min(axis=0), self._second["col_upper"]]),
        )

    def fits(self, scenarios: Scenarios) -> bool:
        """Whether other scenarios differ from these in their numbers alone."""
        ours, theirs = ([(b.template, len(b)) for b in s.blocks] for s in (self.scenarios, scenarios))
        return ours == theirs

    def matching_order(self, scenarios: Scenarios) -> Ints | None:
        """An order for other scenarios that fit, which puts each where a similar one is now, if that would pay."""
        ours, theirs = self.scenarios.blocks[0].values, scenarios.blocks[0].values
        if len(scenarios.blocks) > 1 or ours.shape[1] < 2:
            return None
        if len(ours) > _MOST_MATCHED or len(self._layout.row_owners) < _LEAST_ROWS_MATCHED:
            return None
        spread = ours.std(axis=0)
        centred = (ours - ours.mean(axis=0)) / np.where(spread > 0, spread**2, np.inf)
        likeness = np.nan_to_num(centred @ theirs.T, posinf=0.0, neginf=0.0)
        return np.asarray(linear_sum_assignment(likeness, maximize=True)[1])

    def load(self, scenarios: Scenarios) -> None:
        """Put other scenarios that fit into the same program, keeping its basis."""
        varying = {name for block in scenarios.blocks for name, at in block.template.varies.items() if len(at)}
        self._read(scenarios, varying)
        c = self.program.constraints
        if varying & {"col_lower", "col_upper"}:
            self.program.set_column_bounds(*self._column_bounds(np.ones(scenarios.n_distinct)))
        if varying & {"row_lower", "row_upper"}:
            sides = (
                self._rows_of(name) if name in varying else getattr(c, name) for name in ("row_lower", "row_upper")
            )
            self.program.set_row_bounds(*sides)
        if "entries" in varying:
            self.program.set_entries(self._entries())

    def minimise(self, weights: Floats, hints: Hints = NO_HINTS) -> Outcome:
        """Minimise Σ w_i g(x, ξ_i). The rows of scenarios with no weight stay in: see :meth:`is_held_back`."""
        if self._bounds_vary:
            self.program.set_column_bounds(*self._column_bounds(weights))
        if size := self._layout.averaged.size:
            own_entries = self.program.constraints.entries[:-size]
            self.program.set_entries(np.concatenate([own_entries, np.tile(weights, len(self._layout.averaged))]))
        second_stage_cost = np.repeat(weights, self._layout.widths) * self._second["cost"]
        cost = np.concatenate([weights @ self._first["cost"], second_stage_cost])
        start = self._completed(hints.start) if self.program.is_mip and hints.start is not None else None
        self.program.time_limit = max(self._settings.time_limit - hints.seconds_used, 0.0)
        return self.program.minimise(cost, float(weights @ self._constants), start=start, tolerance=hints.tolerance)

    def _completed(self, x: Floats) -> Floats | None:
        """The decision and then each scenario's best second stage, unless some scenario has none."""
        parts = [x]
        for block in self.scenarios.blocks:
            recourse = Recourse(block.template, self._settings)
            for i in range(len(block) if len(block.template.integer) > self.n_first else 0):
                solve = recourse.solve_one(x, block.take(slice(i, i + 1)))
                if solve.outcome.status is not Status.SOLVED or np.isinf(solve.outcome.value):
                    return None
                parts.append(solve.program.solution())
        return np.concatenate(parts)

    def is_held_back(self, weights: Floats) -> bool:
        """Whether a scenario of weight zero may have constrained the last LP solution.

        If all its rows have zero duals, the solution also meets the optimality conditions without them.
        """
        absent = np.append(weights == 0, False)[self._layout.row_owners]
        return bool(absent.any() and self.program.priced_rows()[absent].any())

    def decision(self) -> Floats:
        return self.program.constraints.snapped(self.program.solution())[: self.n_first]

    def conflict(self) -> str:
        """A sentence on why the program is infeasible, or nothing."""
        for column in crossed_columns(self.program.constraints):
            if column < self.n_first:
                return f" No value of '{self._names(0)[0][column]}' is within its bounds in every scenario."
            ends = self.n_first + np.cumsum(self._layout.widths)
            slot = int(np.searchsorted(ends, column, side="right"))
            name = self._names(slot)[0][column - ends[slot]]
            return f" The bounds of '{name}' leave it no value for {self.scenarios.describe(slot)}."
        rows: Ints = conflicting_rows(self.program.constraints)
        if not len(rows):
            return ""
        owners = self._layout.row_owners[rows]
        names = dict.fromkeys(
            self._names(max(owner, 0))[1][row] for owner, row in zip(owners, self._layout.local_rows[rows], strict=True)
        )
        places = [self.scenarios.describe(owner) for owner in np.unique(owners[owners != COMMON])[:2]]
        return f" Constraint {listing(names)} cannot be met{' for ' * bool(places)}{' and '.join(places)}."

    def _names(self, slot: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
        ends = np.cumsum([len(block) for block in self.scenarios.blocks])
        pattern = self.scenarios.blocks[int(np.searchsorted(ends, slot, side="right"))].template.pattern
        return pattern.columns, (*pattern.rows, *pattern.averaged_names)
