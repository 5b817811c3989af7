"""The extensive form of a scenario tree, or of many side by side, from the compiled matrices."""

from dataclasses import dataclass, replace

import numpy as np

from stochuq import breadcrumbs
from stochuq.arrays import Bools, Floats, Ints
from stochuq.errors import InfeasibleError, SolveError, listing
from stochuq.solvers.conflicts import conflicting_rows
from stochuq.solvers.constraints import Constraints, Outcome, Status
from stochuq.solvers.failures import failure
from stochuq.solvers.feasibility import check_first_stage
from stochuq.solvers.highs import Program
from stochuq.solvers.matrices import Block, Scenarios, check_entries
from stochuq.solvers.scaling import cost_scale
from stochuq.solvers.settings import Settings

_LIFTS = 2.0**5, 2.0**10  # of the costs, beyond the units in which HiGHS first gets them


@dataclass(frozen=True, eq=False)
class TreeSolution:
    """``bound`` ≤ the optimum ≤ ``value``; and per leaf, its cost and its decisions before the last stage."""

    value: float
    bound: float
    costs: Floats
    decisions: Floats


@dataclass(frozen=True, eq=False)
class _Part:
    """The leaves of one block, a row of it for each, and where their columns are in the whole program."""

    leaves: Ints
    block: Block
    columns: Ints


@dataclass(frozen=True, eq=False)
class _Columns:
    lower: Floats
    upper: Floats
    integer: Bools


def solve_tree(
    scenarios: Scenarios, nodes: Ints, weights: Floats, fixed: Floats | None, settings: Settings, what: str
) -> TreeSolution:
    """Minimise the weighted cost of the leaves, which share the variables of each node that they share.

    ``fixed`` gives, for each leaf, the decisions of the stages that are already past.
    """
    check_entries(
        sum(len(block.template.entry_rows) for block in scenarios.blocks) * len(scenarios) // len(scenarios.blocks)
    )
    breadcrumbs.note(what)
    parts, n_columns = _number_columns(scenarios, nodes)
    columns = _column_limits(parts, n_columns)
    if fixed is not None:
        check_first_stage(fixed[0, : parts[0].block.template.pattern.n_first], scenarios)
        _fix_past_stages(columns, parts, fixed, scenarios)
    kept = [_needed_rows(part, nodes, fixed) for part in parts]
    program = Program(_constraints(columns, parts, kept), settings)
    outcome = _minimise(program, *_objective(parts, weights / weights.mean(), n_columns))
    if outcome.status is not Status.SOLVED or np.isinf(outcome.value):
        raise _error(outcome, program, parts, kept, scenarios, what, fixed)

    solution = program.constraints.snapped(program.solution())
    n_leaves = len(scenarios)
    return TreeSolution(outcome.value / n_leaves, outcome.bound / n_leaves, *_by_leaf(solution, parts, n_leaves))


def _minimise(program: Program, cost: Floats, constant: float) -> Outcome:
    """A very unlikely node may have costs as small as HiGHS's tolerance, and HiGHS may then see a ray that is not one.

    Larger units lift those costs clear of the tolerance. A program that is truly unbounded stays so in any units.
    """
    outcome = program.minimise(cost, constant)
    for lift in _LIFTS:
        if outcome.status is not Status.UNBOUNDED:
            break
        scale = lift * cost_scale(cost)
        outcome = program.minimise(scale * cost, scale * constant)
        outcome = replace(outcome, value=outcome.value / scale, bound=outcome.bound / scale)
    return outcome


def _objective(parts: list[_Part], weights: Floats, n_columns: int) -> tuple[Floats, float]:
    cost, constant = np.zeros(n_columns), 0.0
    for part in parts:
        weighted = weights[part.leaves, None] * part.block.part("cost")
        cost += np.bincount(part.columns.ravel(), weighted.ravel(), n_columns)
        constant += float(weights[part.leaves] @ part.block.part("constant")[:, 0])
    return cost, constant


def _column_limits(parts: list[_Part], n_columns: int) -> _Columns:
    """A shared column has the tightest bounds of its leaves."""
    columns = _Columns(np.full(n_columns, -np.inf), np.full(n_columns, np.inf), np.zeros(n_columns, dtype=bool))
    for part in parts:
        np.maximum.at(columns.lower, part.columns, part.block.part("col_lower"))
        np.minimum.at(columns.upper, part.columns, part.block.part("col_upper"))
        columns.integer[part.columns] = part.block.template.integer
    return columns


def _fix_past_stages(columns: _Columns, parts: list[_Part], fixed: Floats, scenarios: Scenarios) -> None:
    for part in parts:
        past, values = part.columns[:, : fixed.shape[1]], fixed[part.leaves]
        overshoot = np.abs(np.clip(values, columns.lower[past], columns.upper[past]) - values)
        for i, j in np.argwhere(overshoot > 1e-6 * (1 + np.abs(values)))[:1]:
            name, path = part.block.template.pattern.columns[j], scenarios.sample.describe(part.leaves[i])
            raise InfeasibleError(
                f"The policy is infeasible for {path}: '{name}' was already decided outside its bounds."
            )
        columns.lower[past] = columns.upper[past] = values
        columns.integer[past] = False


def _constraints(columns: _Columns, parts: list[_Part], kept: list[Bools]) -> Constraints:
    lower, upper, entry_rows, entry_columns, entries = [], [], [], [], []
    n_rows = 0
    for part, kept_rows in zip(parts, kept, strict=True):
        template, block = part.block.template, part.block
        kept_entries = kept_rows[:, template.entry_rows]
        row_numbers = n_rows + np.cumsum(kept_rows).reshape(kept_rows.shape) - 1
        lower.append(block.part("row_lower")[kept_rows])
        upper.append(block.part("row_upper")[kept_rows])
        entry_rows.append(row_numbers[:, template.entry_rows][kept_entries])
        entry_columns.append(part.columns[:, template.entry_columns][kept_entries])
        entries.append(block.part("entries")[kept_entries])
        n_rows += int(kept_rows.sum())
    rows = map(np.concatenate, (lower, upper, entry_rows, entry_columns, entries))
    return Constraints(columns.lower, columns.upper, columns.integer, *rows)


def _by_leaf(solution: Floats, parts: list[_Part], n_leaves: int) -> tuple[Floats, Floats]:
    """Each leaf's cost, and its decisions before the last stage."""
    n_shared = parts[0].block.template.pattern.stage_ends[-1]
    costs, decisions = np.empty(n_leaves), np.empty((n_leaves, n_shared))
    for part in parts:
        values = solution[part.columns]
        costs[part.leaves] = part.block.part("constant")[:, 0] + (part.block.part("cost") * values).sum(axis=1)
        decisions[part.leaves] = values[:, :n_shared]
    return costs, decisions


def _number_columns(scenarios: Scenarios, nodes: Ints) -> tuple[list[_Part], int]:
    ends = scenarios.blocks[0].template.pattern.stage_ends
    shared, count = [], 0
    for stage, width in enumerate(np.diff([0, *ends])):
        shared.append(count + nodes[:, stage, None] * width + np.arange(width))
        count += (int(nodes[:, stage].max()) + 1) * width
    columns, parts, start = np.hstack(shared), [], 0
    for block in scenarios.blocks:
        leaves = np.flatnonzero((scenarios.slots >= start) & (scenarios.slots < start + len(block)))
        own = count + np.arange(len(leaves) * (len(block.template.integer) - ends[-1])).reshape(len(leaves), -1)
        parts.append(_Part(leaves, block.take(scenarios.slots[leaves] - start), np.hstack([columns[leaves], own])))
        start, count = start + len(block), count + own.size
    return parts, count


def _needed_rows(part: _Part, nodes: Ints, fixed: Floats | None) -> Bools:
    """Which rows each leaf contributes. A row of an earlier stage is needed once per node, unless it differs."""
    template, block = part.block.template, part.block
    stages = np.zeros(len(template.pattern.rows), dtype=int)
    np.maximum.at(
        stages, template.entry_rows, np.searchsorted(template.pattern.stage_ends, template.entry_columns, "right")
    )
    kept = np.ones((len(block), len(stages)), dtype=bool)
    for stage in range(nodes.shape[1]):
        _, first, node = np.unique(nodes[part.leaves, stage], return_index=True, return_inverse=True)
        needed = np.zeros_like(kept)
        needed[first] = True
        differs = block.values != block.values[first[node]]
        for name in ("row_lower", "row_upper", "entries"):
            rows = template.entry_rows[template.varies[name]] if name == "entries" else template.varies[name]
            leaf, which = np.nonzero(differs[:, template.stored[name]])
            needed[leaf, rows[which]] = True
        kept[:, stages == stage] = needed[:, stages == stage]
    if fixed is not None:
        # Rows of past stages are left out once met, for the solver would not forgive their rounding.
        is_past = stages <= template.pattern.stage_ends.index(fixed.shape[1])
        kept &= (stages > 0) & ~(is_past & _met_by(fixed[part.leaves], block))
    return kept


def _met_by(past: Floats, block: Block) -> Bools:
    """For each leaf, the rows that its past decisions meet by themselves."""
    template = block.template
    entries = np.flatnonzero(template.entry_columns < past.shape[1])
    terms = block.part("entries")[:, entries] * past[:, template.entry_columns[entries]]
    levels, sizes = np.zeros((2, len(template.pattern.rows), len(block)))
    np.add.at(levels, template.entry_rows[entries], terms.T)
    np.add.at(sizes, template.entry_rows[entries], np.abs(terms.T))
    excess = np.maximum(block.part("row_lower") - levels.T, levels.T - block.part("row_upper"))
    return np.asarray(excess <= 1e-6 * (1 + sizes.T))


def _error(
    outcome: Outcome,
    program: Program,
    parts: list[_Part],
    kept: list[Bools],
    scenarios: Scenarios,
    what: str,
    fixed: Floats | None,
) -> Exception:
    if outcome.status is Status.UNBOUNDED:
        return SolveError(f"The problem for {what} is unbounded. Give the variables finite bounds.")
    if outcome.status is not Status.INFEASIBLE:
        return failure(outcome, f"the problem for {what}")
    rows = [
        (part.leaves[i], part.block.template.pattern.rows[j])
        for part, own in zip(parts, kept, strict=True)
        for i, j in np.argwhere(own)
    ]
    blamed = [rows[i] for i in conflicting_rows(program.constraints)]
    cause = ""
    if blamed:
        names = listing(dict.fromkeys(name for _, name in blamed))
        cause = f": constraint {names} cannot be met for {scenarios.sample.describe(blamed[0][0])}"
    remedy = "Add a penalised shortage variable, so that every stage has a solution whatever came before."
    if fixed is not None:
        is_root = fixed.shape[1] == parts[0].block.template.pattern.n_first
        subject = "candidate" if is_root else "candidate's roll-out policy"
        return InfeasibleError(f"The {subject} is infeasible in {what}{cause}. {remedy}")
    return SolveError(f"The problem for {what} is infeasible{cause}. {remedy}")
