"""Feasibility cuts, 0 ≥ intercept + slope·x, each of which holds while the scenario that owns it has weight."""

import numpy as np

from stochuq.arrays import Floats
from stochuq.solvers.conflicts import least_violation
from stochuq.solvers.constraints import Status
from stochuq.solvers.matrices import Block
from stochuq.solvers.recourse.second_stage import SingleSolve
from stochuq.solvers.saa.growing_arrays import GrowingArrays
from stochuq.solvers.saa.strategy import StrategyError


def first_stage_cuts(block: Block) -> GrowingArrays:
    """The ``owner``, ``intercept`` and ``slope`` of each first-stage row and bound that differs between scenarios."""
    template, n_first = block.template, block.template.pattern.n_first
    cuts = GrowingArrays(owner=np.empty(0, np.intp), intercept=np.empty(0), slope=np.empty((0, n_first)))
    varying_rows = np.flatnonzero(~template.recourse_rows & ~template.common_rows)
    row_normals = block.technology(varying_rows)
    for side, sign in (("lower", 1), ("upper", -1)):
        columns = template.varies[f"col_{side}"]
        columns = columns[columns < n_first]
        bound_normals = np.broadcast_to(np.eye(n_first)[columns], (len(block), len(columns), n_first))
        normals = np.hstack([row_normals, bound_normals])
        limits = np.hstack([block.part(f"row_{side}")[:, varying_rows], block.part(f"col_{side}")[:, columns]])
        owners, which = np.nonzero(np.isfinite(limits))
        cuts.append(owner=owners, intercept=sign * limits[owners, which], slope=-sign * normals[owners, which])
    return cuts


def violation_of(step: SingleSolve) -> tuple[float, Floats]:
    """The least violation of an infeasible second stage, and its duals, which give a feasibility cut."""
    elastic, violation = least_violation(step.program.constraints)
    if violation.status is not Status.SOLVED or violation.value < 1e-7:
        raise StrategyError("a second stage has no optimum, and is not clearly infeasible")
    return violation.value, elastic.row_duals()
