"""The cuts of the L-shaped method, as arrays that can be sent to another task."""

from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Bools, Floats
from stochuq.solvers.matrices import Block
from stochuq.solvers.saa.feasibility_cuts import first_stage_cuts
from stochuq.solvers.saa.growing_arrays import GrowingArrays
from stochuq.solvers.saa.lshaped.tangents import Tangents


@dataclass(eq=False)
class Cuts:
    """Each scenario's first cut, ``intercept + slope·x``, if it is ``known``; and all later cuts, as ``rows``.

    A row with ``theta`` is an optimality cut, θ_owner ≥ intercept + slope·x, where θ is the excess over the first cut.
    A row without is a feasibility cut, 0 ≥ intercept + slope·x, and holds only while its owner has weight.
    """

    intercept: Floats
    slope: Floats
    known: Bools
    rows: GrowingArrays

    @classmethod
    def first_stage_of(cls, block: Block) -> "Cuts":
        """No costs yet. The first-stage rows and bounds that differ between scenarios are their feasibility cuts."""
        n_scenarios, n_first, cuts = len(block), block.template.pattern.n_first, first_stage_cuts(block)
        rows = GrowingArrays(
            owner=cuts["owner"], intercept=cuts["intercept"], slope=cuts["slope"], theta=np.zeros(len(cuts), dtype=bool)
        )
        return cls(np.zeros(n_scenarios), np.zeros((n_scenarios, n_first)), np.zeros(n_scenarios, dtype=bool), rows)

    def copy(self) -> "Cuts":
        return Cuts(self.intercept.copy(), self.slope.copy(), self.known.copy(), self.rows.take())

    def owned_by(self, wanted: Bools) -> "Cuts":
        """Every first cut, and the later cuts of the wanted scenarios."""
        return Cuts(self.intercept, self.slope, self.known, self.rows.take(wanted[self.rows["owner"]]))

    def replaced_by(self, tangents: Tangents, x: Floats) -> "Cuts":
        """The same feasibility cuts, with the tangents at x as the only optimality cuts."""
        slopes = tangents.slopes * tangents.feasible[:, None]
        intercepts = (tangents.values - slopes @ x) * tangents.feasible
        return Cuts(intercepts, slopes, tangents.feasible, self.rows.take(~self.rows["theta"]))
