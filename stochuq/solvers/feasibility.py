"""Check a candidate against the first stage, forgiving what rounding explains."""

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InputError, listing
from stochuq.solvers.matrices import Scenarios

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
    for whole in scenarios.blocks:
        block = whole if whole.template.first_stage_varies else whole.take(slice(1))
        pattern = block.template.pattern
        levels = np.broadcast_to(x, (len(block), len(x)))
        # Rounding moves an integer by its own tolerance, never past a bound by a share of its size.
        sizes = np.where(block.template.integer[: len(x)], 1.0, np.abs(levels))
        checks = [("col", np.arange(len(x)), levels, sizes)]
        own = np.flatnonzero(~block.template.recourse_rows)
        if rows and len(own):
            rounded = np.where(block.template.integer[: len(x)], 0.0, x)
            sizes = block.activity(rounded, absolute=True)[:, own]
            checks.append(("row", own, block.activity(x)[:, own], sizes))
        for kind, at, level, size in checks:
            lower, upper = block.part(f"{kind}_lower")[:, at], block.part(f"{kind}_upper")[:, at]
            excess = np.maximum(lower - level, level - upper) / np.maximum(size, 1.0)
            names = pattern.columns if kind == "col" else pattern.rows
            for i, j in np.argwhere(excess > ROUNDING)[:1]:
                below = level[i, j] < lower[i, j]
                limit = f"{'at least' if below else 'at most'} {(lower if below else upper)[i, j]:.8g}"
                everywhere = len(scenarios.blocks) == 1 and (excess[:, j] == excess[i, j]).all()
                where = "" if everywhere else f" for {scenarios.describe(start + i)}"
                what = "the bound on" if kind == "col" else "the first-stage constraint"
                raise InputError(
                    f"The candidate breaks {what} '{names[at[j]]}'{where}: it is {level[i, j]:.8g} and must "
                    f"be {limit}. {'' if everywhere else scenarios.sample.advice}".strip()
                )
            forgiven += [names[j] for j in at[(excess > _EXACT).any(axis=0)]]
        start += len(whole)
    return forgiven
