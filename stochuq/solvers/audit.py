"""Check the shortcuts against fresh solves, which share nothing with them but the scenarios' numbers.

Each function gives a sentence on the disagreement that it found, or nothing. It is a spot check, on a few rows or
resamples that the run's seed picks. A fresh solve that fails proves nothing either way.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InputError, SolveError
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.recourse.costs import Costs
from stochuq.solvers.saa.choice import Plan
from stochuq.solvers.saa.strategy import Workspace
from stochuq.solvers.saa.weighted import WeightedSaa, priced
from stochuq.solvers.scaling import cost_scale
from stochuq.solvers.settings import Settings

_RELATIVE = 1e-6
_TRIED_RESAMPLES, _FEW_RESAMPLES = 12, 2
# A fresh solve must stay cheap beside the run, so a resample is thinned to about this many entries, or integers.
_MOST_ENTRIES, _MOST_INTEGERS, _FEWEST_ROWS = 10_000, 16, 2
# An integer program may be slow however few its entries, and is solved four times. So it gets this share of the rows.
_SHARE_FOR_INTEGERS, _ROWS_FOR_ANY_INTEGERS = 0.1, 4


def audit_costs(x: Floats, scenarios: Scenarios, settings: Settings, rng: np.random.Generator) -> str | None:
    """Price all the rows by shared bases. Then solve the cheapest, the dearest and one other, each by itself."""
    with suppress(InputError, SolveError):
        costs = Costs(settings)(x, scenarios)
        for row in _extremes_and_another(costs, rng):
            one = scenarios.take(np.array([row]))
            fresh = Costs(replace(settings, shortcuts=False))(x, one)[0]
            if _differ(costs[row], fresh, scenarios):
                error = abs(costs[row, 1] - fresh[1])
                return f"Shared bases and a fresh solve differed by {error:.3g} on {one.describe(0)}."
    return None


def audit_plan(scenarios: Scenarios, plan: Plan, settings: Settings, rng: np.random.Generator) -> str | None:
    """Solve some resamples as a batch would. Then solve the lowest, the highest and one other as extensive forms."""
    weights = _resamples(scenarios, rng)
    names = ["a check"] * len(weights)
    with suppress(InputError, SolveError):
        shortcut = WeightedSaa(scenarios, plan, Workspace(settings))
        shortcut.keep_to(weights.sum(axis=0))
        minima = shortcut.minima(weights, names)
        for row in _extremes_and_another(minima, rng):
            if (error := _error_of(shortcut, weights[row], minima[row], scenarios, settings)) is not None:
                return f"On a resample, {plan.strategy.name} and a fresh extensive form differed by {error:.3g}."
    return None


def _extremes_and_another(pairs: Floats, rng: np.random.Generator) -> list[int]:
    return sorted({int(pairs[:, 1].argmin()), int(pairs[:, 1].argmax()), int(rng.integers(len(pairs)))})


def _resamples(scenarios: Scenarios, rng: np.random.Generator) -> Floats:
    template, n_rows = scenarios.blocks[0].template, len(scenarios)
    n_integers = int(template.integer[template.pattern.n_first :].sum())
    affordable = min(
        _MOST_ENTRIES / max(len(template.entry_rows), 1), _MOST_INTEGERS / n_integers if n_integers else n_rows
    )
    if template.integer.any():
        affordable = min(affordable, max(_SHARE_FOR_INTEGERS * n_rows, _ROWS_FOR_ANY_INTEGERS))
    size = min(n_rows, max(int(affordable), _FEWEST_ROWS))
    count = _TRIED_RESAMPLES if size == n_rows and not template.integer.any() else _FEW_RESAMPLES
    return np.array([np.bincount(rng.integers(n_rows, size=size), minlength=n_rows) for _ in range(count)], dtype=float)


def _error_of(
    shortcut: WeightedSaa, weights: Floats, claimed: Floats, scenarios: Scenarios, settings: Settings
) -> float | None:
    """By how much the shortcut's bound and value miss those of a fresh extensive form, if they do."""
    rows, plain = np.flatnonzero(weights), replace(settings, shortcuts=False)
    found = WeightedSaa(scenarios.take(rows), Plan(), Workspace(plain)).minimum(weights[rows], what="a check")
    if not _differ(claimed, np.array([found.bound, found.value]), scenarios):
        return None
    if claimed[1] < found.bound:
        # A large MIP can miss an optimum. The shortcut is right if its decision really costs what it said.
        achieved = priced(shortcut.optimum(weights, what="a check"), Costs(plain), scenarios, weights).value
        if not _differ(claimed, np.full(2, achieved), scenarios):
            return None
    return float(abs(claimed[1] - found.value))


def _differ(one: Floats, other: Floats, scenarios: Scenarios) -> bool:
    """Whether two pairs of a bound and a value leave no room for a true value in common."""
    floor = 1 / cost_scale(scenarios.blocks[0].take(slice(1)).part("cost")[0])
    distance = max(one[0] - other[1], other[0] - one[1])
    return bool(distance > _RELATIVE * (floor + abs(one[0])))
