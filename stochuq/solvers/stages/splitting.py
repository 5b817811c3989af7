"""Split the program of one whole path into a program for each stage, or say why that cannot be done.

A row belongs to the first stage in which all its variables are decided and all its inputs are known. A variable is a
*state* from its own stage until the last in which a row or a price uses it. What earlier inputs add to a row's limit
comes in as further states. So a stage's program depends on the past only through the values of some fixed columns,
and its optimal value is convex in them. Where an earlier input sets a price or a matrix entry that is not so.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochuq.arrays import Floats, Ints
from stochuq.solvers.constraints import Constraints
from stochuq.solvers.matrices import Pattern
from stochuq.solvers.stages.carried_inputs import Carried, carried_inputs
from stochuq.solvers.stages.stage import Dependence, NotStagewiseError, RandomPart, Stage

# Three numbers that follow the packed ones, so that a row which is made here can point to them.
_NO_LOWER, _NO_UPPER, _ONE = -3, -2, -1


def split_into_stages(pattern: Pattern, dependence: Dependence) -> list[Stage]:
    whole = _WholeProgram(pattern, dependence)
    whole.check()
    rows = whole.rows
    limits = np.where(whole.is_random[rows.lower], rows.lower, rows.upper)
    carried = carried_inputs(whole.loadings[limits], whole.row_stages, dependence.term_stages, whole.n_stages)
    return [whole.stage(number, sums) for number, sums in enumerate(carried)]


@dataclass(frozen=True, eq=False)
class _Rows:
    """``lower``, ``upper`` and ``entries`` are positions among the packed numbers."""

    names: list[str]
    lower: Ints
    upper: Ints
    entry_rows: Ints
    entry_columns: Ints
    entries: Ints


class _WholeProgram:
    """The packed numbers, and the stage of each column, row and input."""

    def __init__(self, pattern: Pattern, dependence: Dependence) -> None:
        self.pattern, self.term_stages = pattern, dependence.term_stages
        self.n_stages = len(pattern.stage_ends) + 1
        self.at = {name: np.arange(part.start, part.stop) for name, part in pattern.parts.items()}
        self.base = np.append(dependence.base, [-np.inf, np.inf, 1.0])
        self.loadings = sparse.vstack([dependence.loadings, sparse.csr_array((3, len(self.term_stages)))], format="csr")
        self.loadings.eliminate_zeros()

        # For each number, the first and the last stage whose inputs it depends on. Stage 0 has no inputs.
        links = self.loadings.tocoo()
        self.earliest, self.latest = np.full(len(self.base), self.n_stages), np.zeros(len(self.base), dtype=int)
        np.minimum.at(self.earliest, links.row, self.term_stages[links.col])
        np.maximum.at(self.latest, links.row, self.term_stages[links.col])
        self.is_random = self.latest > 0

        self.column_stages = np.searchsorted(pattern.stage_ends, np.arange(len(pattern.columns)), "right")
        self.rows = rows = self._with_one_random_limit(self._with_random_bounds())
        self.row_stages = np.maximum(self.latest[rows.lower], self.latest[rows.upper])
        ready = np.maximum(self.column_stages[rows.entry_columns], self.latest[rows.entries])
        np.maximum.at(self.row_stages, rows.entry_rows, ready)
        self.last_use = np.maximum(self.column_stages, self.latest[self.at["cost"]])
        np.maximum.at(self.last_use, rows.entry_columns, self.row_stages[rows.entry_rows])

    def _with_random_bounds(self) -> _Rows:
        """The model's rows, and one more for each variable that has a random bound."""
        pattern, at = self.pattern, self.at
        has_lower, has_upper = self.is_random[at["col_lower"]], self.is_random[at["col_upper"]]
        bounded = np.flatnonzero(has_lower | has_upper)
        return _Rows(
            [*pattern.rows, *(f"the bound on {pattern.columns[j]}" for j in bounded)],
            np.append(at["row_lower"], np.where(has_lower, at["col_lower"], _NO_LOWER)[bounded]),
            np.append(at["row_upper"], np.where(has_upper, at["col_upper"], _NO_UPPER)[bounded]),
            np.append(np.array(pattern.entry_rows, dtype=int), len(pattern.rows) + np.arange(len(bounded))),
            np.append(np.array(pattern.entry_columns, dtype=int), bounded),
            np.append(at["entries"], np.full(len(bounded), _ONE)),
        )

    def _with_one_random_limit(self, rows: _Rows) -> _Rows:
        """A row whose two limits move differently becomes two rows, with one limit each."""
        differs = abs(self.loadings[rows.lower] - self.loadings[rows.upper]).sum(axis=1) > 0
        is_split = differs & np.isfinite(self.base[rows.lower]) & np.isfinite(self.base[rows.upper])
        split, copied = np.flatnonzero(is_split), is_split[rows.entry_rows]
        return _Rows(
            [*rows.names, *(rows.names[i] for i in split)],
            np.append(rows.lower, np.full(len(split), _NO_LOWER)),
            np.append(np.where(is_split, _NO_UPPER, rows.upper), rows.upper[split]),
            np.append(rows.entry_rows, len(rows.names) + np.searchsorted(split, rows.entry_rows[copied])),
            np.append(rows.entry_columns, rows.entry_columns[copied]),
            np.append(rows.entries, rows.entries[copied]),
        )

    def check(self) -> None:
        """Refuse what would make a stage's cost other than convex in its state."""
        pattern, rows = self.pattern, self.rows
        for j in np.flatnonzero(np.array(pattern.integer) & (self.column_stages > 0))[:1]:
            raise NotStagewiseError(
                f"'{pattern.columns[j]}' is an integer variable of stage {self.column_stages[j] + 1}"
            )
        positions = np.append(self.at["cost"], rows.entries)
        stages = np.append(self.column_stages, self.row_stages[rows.entry_rows])
        for k in np.flatnonzero(self.earliest[positions] < stages)[:1]:
            raise NotStagewiseError(
                f"{pattern.describe(positions[k])} belongs to stage {stages[k] + 1} but depends on an input of stage "
                f"{self.earliest[positions[k]] + 1}, and only right-hand sides and bounds may depend on earlier inputs"
            )

    def _states_after(self, number: int) -> Ints:
        return np.flatnonzero((self.column_stages <= number) & (self.last_use > number))

    def stage(self, number: int, carried: Carried) -> Stage:
        return _StageBuilder(self, number, carried, self._states_after(number - 1), self._states_after(number)).stage()


class _StageBuilder:
    """The columns are the model's states that come in, the sums that come in, the stage's own, and the new sums."""

    def __init__(self, whole: _WholeProgram, number: int, carried: Carried, incoming: Ints, outgoing: Ints) -> None:
        self.whole, self.number, self.carried = whole, number, carried
        ends = [0, *whole.pattern.stage_ends, len(whole.pattern.columns)]
        self.variables = range(ends[number], ends[number + 1])
        n_new, n_old = carried.from_past.shape
        self.n_incoming = len(incoming) + n_old
        self.n_columns = self.n_incoming + len(self.variables) + n_new
        self.old_sums = np.arange(len(incoming), self.n_incoming)
        self.own = self.n_incoming + np.arange(len(self.variables))
        self.new_sums = np.arange(self.n_columns - n_new, self.n_columns)

        # The model's columns that the stage has, in rising order, and where it has them.
        self.columns = np.append(incoming, np.array(self.variables, dtype=int))
        self.places = np.append(np.arange(len(incoming)), self.own)
        self.outgoing = np.append(self._place_of(outgoing), self.new_sums)
        self.rows = np.flatnonzero(whole.row_stages == number)
        self.terms = np.flatnonzero(whole.term_stages == number)

    def _place_of(self, columns: Ints) -> Ints:
        return self.places[np.searchsorted(self.columns, columns)]

    def stage(self) -> Stage:
        whole = self.whole
        entry_rows, entry_columns, entries, positions = self._entries()
        constraints = Constraints(*self._column_limits(), *self._row_limits(), entry_rows, entry_columns, entries)
        cost = np.zeros(self.n_columns)
        cost[self.own] = whole.base[whole.at["cost"][self.variables]]
        names = [*(whole.rows.names[i] for i in self.rows), *["the past inputs"] * len(self.new_sums)]
        random = self._random_part(constraints, cost, positions)
        outgoing = self.outgoing.astype(np.int32)
        columns = self.n_incoming, self.variables, outgoing
        return Stage(self.number, *columns, constraints, cost, random, names, len(self.new_sums))

    def _column_limits(self) -> tuple[Floats, Floats, np.ndarray]:
        whole, limits = self.whole, []
        for side, none in (("col_lower", -np.inf), ("col_upper", np.inf)):
            positions, values = whole.at[side][self.variables], np.full(self.n_columns, none)
            values[self.own] = np.where(whole.is_random[positions], none, whole.base[positions])
            limits.append(values)
        integer = np.zeros(self.n_columns, dtype=bool)
        integer[self.own] = whole.pattern.integer[self.variables.start : self.variables.stop]
        return limits[0], limits[1], integer

    def _row_limits(self) -> tuple[Floats, Floats]:
        whole, zeros = self.whole, np.zeros(len(self.new_sums))
        lower, upper = (np.append(whole.base[side[self.rows]], zeros) for side in (whole.rows.lower, whole.rows.upper))
        return lower, upper

    def _entries(self) -> tuple[Ints, Ints, Floats, Ints]:
        """Their rows, columns and values, and the position of each among the packed numbers."""
        whole, rows, carried = self.whole, self.whole.rows, self.carried
        own = np.flatnonzero(whole.row_stages[rows.entry_rows] == self.number)
        # The past's part of a limit moves to the left-hand side. After the model's rows, one row defines each new sum.
        on_sums = np.block(
            [
                [-carried.in_rows, np.zeros((len(self.rows), len(self.new_sums)))],
                [-carried.from_past, np.eye(len(self.new_sums))],
            ]
        )
        i, k = np.nonzero(on_sums)
        entry_rows = np.append(np.searchsorted(self.rows, rows.entry_rows[own]), i)
        entry_columns = np.append(self._place_of(rows.entry_columns[own]), np.append(self.old_sums, self.new_sums)[k])
        entries = np.append(whole.base[rows.entries[own]], on_sums[i, k])
        positions = np.append(rows.entries[own], np.full(len(i), _ONE))
        order = np.argsort(entry_rows, kind="stable")
        return entry_rows[order], entry_columns[order], entries[order], positions[order]

    def _random_part(self, constraints: Constraints, cost: Floats, entry_positions: Ints) -> RandomPart:
        whole = self.whole

        def on_own_terms(positions: Ints) -> sparse.csr_array:
            return whole.loadings[positions][:, self.terms]

        of_sums = sparse.csr_array(self.carried.from_terms)
        lower, upper = (
            sparse.vstack([on_own_terms(side[self.rows]), of_sums], format="csr")
            for side in (whole.rows.lower, whole.rows.upper)
        )
        # A price that is learnt after its variable was decided is paid now, on the state.
        prices, entries = on_own_terms(whole.at["cost"][self.columns]), on_own_terms(entry_positions)
        rows = np.flatnonzero(np.diff(lower.indptr) + np.diff(upper.indptr))
        priced, varying = np.flatnonzero(np.diff(prices.indptr)), np.flatnonzero(np.diff(entries.indptr))

        columns, constant = self.places[priced], whole.base[0] if self.number == 0 else 0.0
        limits = constraints.row_lower[rows], constraints.row_upper[rows]
        base = np.concatenate([[constant], *limits, cost[columns], constraints.entries[varying]])
        parts = [on_own_terms(whole.at["constant"]), lower[rows], upper[rows], prices[priced], entries[varying]]
        loadings = sparse.vstack(parts, format="csr")
        return RandomPart(rows.astype(np.int32), columns.astype(np.int32), varying, base, loadings)
