"""The first cuts, made at fractional points until the master is nearly as strong as the LP relaxation.

Each point lies halfway between the best one so far and the master's solution, which steadies the steps (Ben-Ameur and
Neto 2007). The master is held in a box that doubles whenever it binds, since a few cuts may not bound it at all.
"""

import math
from dataclasses import replace

import numpy as np

from stochuq.arrays import Floats
from stochuq.solvers.constraints import Status
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.saa.extensive.form import ExtensiveForm
from stochuq.solvers.saa.integer.master import Point
from stochuq.solvers.saa.integer.tree import Node
from stochuq.solvers.saa.integer.weighted_model import WeightedModel
from stochuq.solvers.saa.strategy import StrategyError
from stochuq.solvers.settings import Settings
from stochuq.solvers.stopwatch import Stopwatch

_CLOSE_ENOUGH = 0.05  # the share of the first gap between the best point and the bound, at which branching begins
_MOST_DOUBLINGS = 20
_STARTING_SCENARIOS = 3


def central_point(scenarios: Scenarios, settings: Settings) -> Floats:
    """One half for a binary variable. Any other takes its level in the LP relaxation of a few scenarios."""
    block = scenarios.blocks[0]
    n_first = block.template.pattern.n_first
    lower, upper = (block.part(side)[0, :n_first] for side in ("col_lower", "col_upper"))
    is_binary = block.template.integer[:n_first] & (lower == 0) & (upper == 1)
    if is_binary.all():
        return np.full(n_first, 0.5)
    few = scenarios.take(np.unique(np.linspace(0, len(scenarios) - 1, _STARTING_SCENARIOS).astype(int)))
    form = ExtensiveForm(few, settings, relaxed=True)
    if form.minimise(np.ones(few.n_distinct)).status is not Status.SOLVED:
        raise StrategyError("a few of the scenarios have no optimum to start from")
    return np.where(is_binary, 0.5, form.decision())


def cut_at_the_root(model: WeightedModel, centre: Floats, stopwatch: Stopwatch, *, is_warm: bool) -> float:
    """Leave the master with cuts that bound it, and give that bound. A pool that ``is_warm`` may need no new cut."""
    whole = model.whole_box
    best = centre = centre.clip(whole.lower, whole.upper)
    radius, n_doublings = max(float(np.abs(centre).max()), 1.0), 0
    best_value, first_gap = math.inf if is_warm else model.cut_at(centre), math.inf
    while n_doublings <= _MOST_DOUBLINGS:
        box = replace(
            whole,
            lower=np.maximum(whole.lower, np.floor(centre - radius)),
            upper=np.minimum(whole.upper, np.ceil(centre + radius)),
        )
        point = model.minimise_over(box)
        if point is None or _is_held_back(point, box, whole):
            radius, n_doublings = 2 * radius, n_doublings + 1
            if point is None:
                continue
        elif point.value > -math.inf:
            gap = best_value - point.value
            first_gap = gap if math.isinf(first_gap) else first_gap
            is_close = gap < math.inf and gap <= max(_CLOSE_ENOUGH * first_gap, model.slack(point.theta))
            if is_close or is_warm or stopwatch.has_run_out():
                model.master.keep_binding_cuts()
                return point.value
        x = point.x if math.isinf(best_value) else (best + point.x) / 2
        value = model.cut_at(x)
        if value < best_value:
            best, best_value = x, value
    raise StrategyError("its master program has no optimum")


def _is_held_back(point: Point, box: Node, whole: Node) -> bool:
    at_lower = (box.lower > whole.lower) & (point.x == box.lower) & (point.reduced_costs > 0)
    at_upper = (box.upper < whole.upper) & (point.x == box.upper) & (point.reduced_costs < 0)
    return bool((at_lower | at_upper).any())
