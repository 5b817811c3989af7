"""Linear pieces of each scenario's second-stage cost Q_i(x), found on demand and remembered.

An optimal basis gives Q_i exactly on a polyhedron of x, and a lower bound everywhere. For a small second
stage the polyhedron is kept, so that a later x inside it needs no solve.
"""

from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.conflicts import least_violation
from stochuq.solvers.factors import Factors
from stochuq.solvers.highs import Status
from stochuq.solvers.matrices import Block
from stochuq.solvers.recourse import Bunch, Recourse
from stochuq.solvers.settings import Settings
from stochuq.solvers.stack import Stack

_MOST_NUMBERS = 20_000_000  # in remembered polyhedra


class DecompositionError(Exception):
    """This problem is better left to the extensive form, which will also name any fault in it."""


@dataclass(eq=False)
class Tangents:
    """Q_i and a subgradient at one x. Where x is not ``feasible``, those of the least violation."""

    values: Floats
    slopes: Floats
    feasible: Bools


class Pieces:
    def __init__(self, block: Block, settings: Settings, known: Stack | None) -> None:
        self._block = block
        self._recourse = Recourse(block.template, settings)
        n1, m = block.template.pattern.n_first, len(self._recourse.rows)
        self.known = (
            known
            if known is not None
            else Stack(
                owner=np.empty(0, dtype=np.intp),
                intercept=np.empty(0),
                slope=np.empty((0, n1)),
                moves=np.empty((0, m, n1)),
                lower=np.empty((0, m)),
                upper=np.empty((0, m)),
            )
        )
        self._most = _MOST_NUMBERS // (m * (n1 + 2) + 1) if self._recourse.is_small else 0
        self.are_costly = m > 0 and not self._recourse.is_small
        self._factors = Factors(len(block), m) if self.are_costly else None

    def containing(self, x: Floats, floor: Floats) -> tuple[Ints, Floats]:
        """The remembered pieces that hold at x, and their values. None below its scenario's ``floor`` can."""
        known = self.known
        values = known["intercept"] + known["slope"] @ x
        near = np.flatnonzero(values >= floor[known["owner"]])
        levels = (known["moves"][near].reshape(-1, len(x)) @ x).reshape(len(near), known["lower"].shape[1])
        near = near[((levels >= known["lower"][near]) & (levels <= known["upper"][near])).all(axis=1)]
        return near, values[near]

    def at(self, x: Floats, floor: Floats) -> Tangents:
        """Tangents for each scenario whose ``floor``, a lower bound on Q_i(x), is less than infinity."""
        n = len(floor)
        found = Tangents(np.zeros(n), np.zeros((n, len(x))), np.ones(n, dtype=bool))
        pieces, values = self.containing(x, floor)
        owners = self.known["owner"][pieces]
        found.values[owners], found.slopes[owners] = values, self.known["slope"][pieces]
        unknown = floor < np.inf
        unknown[owners] = False
        waiting = np.flatnonzero(unknown)
        if self._factors and self._factors.each:
            used = self._block.take(waiting).activity(x)[:, self._recourse.rows]
            for i, own in zip(waiting.tolist(), used, strict=True):
                if tangent := self._factors.find(i, x, own, floor[i]):
                    (found.values[i], found.slopes[i]), unknown[i] = tangent, False
            waiting = np.flatnonzero(unknown)
        for chunk in self._block.take(waiting).chunks():
            self._solve(x, chunk, waiting[: len(chunk)], found)
            waiting = waiting[len(chunk) :]
        return found

    def _solve(self, x: Floats, block: Block, owners: Ints, found: Tangents) -> None:
        recourse, remember = self._recourse, len(self.known) < self._most
        duals = np.zeros((len(block), len(block.template.pattern.rows)))
        bunches = []
        for bunch in recourse.sweep(x, block, every_basis=remember, owners=owners):
            here = owners[bunch.index]
            if bunch.fit:
                found.values[here], prices = bunch.fit.values, bunch.fit.duals
                bunches.append(bunch)
            elif bunch.outcome and bunch.outcome.status is Status.SOLVED:
                found.values[here], prices = bunch.outcome.value, recourse.program.row_duals()
                if self._factors and self._factors.each:
                    duals[bunch.index[0], recourse.rows], one = prices, block.take(bunch.index)
                    slope, used = -one.price(duals[bunch.index])[0], one.activity(x)[0, recourse.rows]
                    self._factors.remember(here[0], recourse.program, used, bunch.outcome.value - slope @ x, slope)
            else:
                elastic, violation = least_violation(recourse.program.constraints)
                if violation.status is not Status.SOLVED or violation.value < 1e-7:
                    raise DecompositionError
                found.values[here], found.feasible[here], prices = violation.value, False, elastic.row_duals()
            duals[bunch.index[:, None], recourse.rows] = prices
        found.slopes[owners] = -block.price(duals)
        if remember and bunches:
            technology = block.technology()[:, recourse.rows]
            for bunch in bunches:
                self._remember(x, bunch, owners[bunch.index], technology[bunch.index], found)

    def _remember(self, x: Floats, bunch: Bunch, owners: Ints, technology: Floats, found: Tangents) -> None:
        assert bunch.basis
        assert bunch.fit
        moves, slopes = bunch.basis.response() @ technology, found.slopes[owners]
        levels = moves @ x
        self.known.append(
            owner=owners,
            intercept=found.values[owners] - slopes @ x,
            slope=slopes,
            moves=moves,
            lower=levels - bunch.fit.room_below,
            upper=levels + bunch.fit.room_above,
        )
