"""Check a candidate against the first stage, forgiving what rounding explains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InfeasibleError, InputError, listing
from stochuq.solvers.matrices import Block, Scenarios

ROUNDING = 1e-4  # relative to the size of the bound or constraint, or absolute if that is below 1
_EXACT = 1e-7


def snap(x: Floats, scenarios: Scenarios) -> tuple[Floats, list[str]]:
    """Round a candidate onto its integers and bounds, and check it against all first-stage rows.

    Returns the candidate and warnings about what was forgiven.
    """
    template = scenarios.blocks[0].template
    n1, names = len(x), template.pattern.columns
    nearest = np.where(template.integer[:n1], np.round(x), x)
    for j in np.flatnonzero(np.abs(nearest - x) > ROUNDING):
        raise InputError(f"The candidate gives '{names[j]}' the value {x[j]:.8g}, but it must be an integer.")
    lower = np.max([block.part("col_lower")[:, :n1].max(axis=0) for block in scenarios.blocks], axis=0)
    upper = np.min([block.part("col_upper")[:, :n1].min(axis=0) for block in scenarios.blocks], axis=0)
    snapped = np.where(template.integer[:n1], nearest, np.clip(nearest, lower, upper))
    forgiven = check_first_stage(nearest, scenarios, rows=False) + check_first_stage(snapped, scenarios)
    if not forgiven:
        return snapped, []
    return snapped, [
        f"The candidate misses {listing(dict.fromkeys(forgiven))} by so little that it was taken for rounding."
    ]


def check_first_stage(x: Floats, scenarios: Scenarios, *, rows: bool = True) -> list[str]:
    """Refuse a candidate that breaks a bound or a first-stage row. Returns those it barely breaks."""
    forgiven, start = [], 0
    for block in scenarios.blocks:
        distinct = block if block.template.first_stage_varies else block.take(slice(1))
        checks = [_bounds(x, distinct)]
        if rows and not block.template.recourse_rows.all():
            checks.append(_rows(x, distinct))
        for limits in checks:
            excess = limits.relative_excess()
            for i, j in np.argwhere(excess > ROUNDING)[:1]:
                everywhere = len(scenarios.blocks) == 1 and (excess[:, j] == excess[i, j]).all()
                place = "" if everywhere else f" for {scenarios.describe(start + i)}"
                advice = "" if everywhere else scenarios.sample.advice
                kind = InfeasibleError if block.template.first_stage_varies or len(scenarios.blocks) > 1 else InputError
                raise kind(f"{limits.complaint(i, j, place)} {advice}".strip())
            forgiven += [limits.names[j] for j in np.flatnonzero((excess > _EXACT).any(axis=0)).tolist()]
        start += len(block)
    return forgiven


@dataclass(frozen=True, eq=False)
class _Limits:
    """Some limits of the first stage and the candidate's levels in them, with a row per scenario."""

    kind: str
    names: Sequence[str]
    lower: Floats
    upper: Floats
    levels: Floats
    sizes: Floats  # of the terms that rounding may have moved

    def relative_excess(self) -> Floats:
        return np.asarray(np.maximum(self.lower - self.levels, self.levels - self.upper) / np.maximum(self.sizes, 1.0))

    def complaint(self, i: int, j: int, place: str) -> str:
        level, lower, upper = self.levels[i, j], self.lower[i, j], self.upper[i, j]
        limit = f"at least {lower:.8g}" if level < lower else f"at most {upper:.8g}"
        return f"The candidate breaks {self.kind} '{self.names[j]}'{place}: it is {level:.8g} and must be {limit}."


def _bounds(x: Floats, block: Block) -> _Limits:
    levels = np.broadcast_to(x, (len(block), len(x)))
    # Rounding moves an integer by its own tolerance, never past a bound by a share of its size.
    sizes = np.where(block.template.integer[: len(x)], 1.0, np.abs(levels))
    lower, upper = block.part("col_lower")[:, : len(x)], block.part("col_upper")[:, : len(x)]
    return _Limits("the bound on", block.template.pattern.columns, lower, upper, levels, sizes)


def _rows(x: Floats, block: Block) -> _Limits:
    rows = np.flatnonzero(~block.template.recourse_rows)
    names = [block.template.pattern.rows[i] for i in rows]
    continuous_part = np.where(block.template.integer[: len(x)], 0.0, x)
    sizes = block.activity(continuous_part, absolute=True)[:, rows]
    lower, upper = block.part("row_lower")[:, rows], block.part("row_upper")[:, rows]
    return _Limits("the first-stage constraint", names, lower, upper, block.activity(x)[:, rows], sizes)
