"""Linear pieces of Q_i(x) for a small second stage, each with the polyhedron of x on which it is exact."""

from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.matrices import Block
from stochuq.solvers.recourse.second_stage import Bunch, Recourse
from stochuq.solvers.saa.growing_arrays import GrowingArrays
from stochuq.solvers.saa.lshaped.tangents import Tangents, solve_for_tangents

_MOST_NUMBERS = 20_000_000


@dataclass(frozen=True, eq=False)
class Polyhedra:
    """A piece is ``intercept + slope·x`` for its ``owner``, wherever ``lower ≤ x·moves ≤ upper``."""

    pieces: GrowingArrays
    most_pieces: int

    @classmethod
    def empty(cls, n_first: int, n_rows: int) -> "Polyhedra":
        pieces = GrowingArrays(
            owner=np.empty(0, dtype=np.intp),
            intercept=np.empty(0),
            slope=np.empty((0, n_first)),
            moves=np.empty((0, n_first, n_rows)),
            lower=np.empty((0, n_rows)),
            upper=np.empty((0, n_rows)),
        )
        return cls(pieces, _MOST_NUMBERS // (n_rows * (n_first + 2) + 1))

    def copy(self) -> "Polyhedra":
        return Polyhedra(self.pieces.take(), self.most_pieces)

    def holding_at(self, x: Floats) -> "Polyhedra":
        every = np.arange(len(self.pieces))
        return Polyhedra(self.pieces.take(self._hold(every, np.tile(x, (len(every), 1)))), self.most_pieces)

    def values(self, points: Floats, floors: Floats) -> Floats:
        found = np.full(floors.shape, np.inf)
        at, pieces, values = self._find(points, floors)
        found[at, self.pieces["owner"][pieces]] = values
        return found

    def tangents(self, recourse: Recourse, block: Block, x: Floats, floors: Floats) -> Tangents:
        found, unknown = Tangents.blank(len(floors), len(x)), floors < np.inf
        _, pieces, values = self._find(x[None], floors[None])
        owners = self.pieces["owner"][pieces]
        found.values[owners], found.slopes[owners] = values, self.pieces["slope"][pieces]
        unknown[owners] = False

        has_room = len(self.pieces) < self.most_pieces
        no_starts = [None] * len(floors)
        steps = solve_for_tangents(recourse, x, block, np.flatnonzero(unknown), no_starts, found, every_basis=has_room)
        for owners, step in steps:
            if has_room and isinstance(step, Bunch):
                self._remember(x, owners, step, block.take(owners).technology(recourse.rows), found.slopes[owners])
        return found

    def _remember(self, x: Floats, owners: Ints, bunch: Bunch, technology: Floats, slopes: Floats) -> None:
        moves = bunch.basis.response() @ technology
        levels = moves @ x
        self.pieces.append(
            owner=owners,
            intercept=bunch.fit.values - slopes @ x,
            slope=slopes,
            moves=moves.transpose(0, 2, 1),
            lower=levels - bunch.fit.room_below,
            upper=levels + bunch.fit.room_above,
        )

    def _find(self, points: Floats, floors: Floats) -> tuple[Ints, Ints, Floats]:
        """For each pair of a point and a piece that holds there: the two numbers, and the piece's value.

        ``floors`` has a lower bound on each Q_i at each point. No piece below it can hold.
        """
        values = points @ self.pieces["slope"].T + self.pieces["intercept"]
        at, pieces = np.nonzero(values >= floors[:, self.pieces["owner"]])
        hold = self._hold(pieces, points[at])
        at, pieces = at[hold], pieces[hold]
        return at, pieces, values[at, pieces]

    def _hold(self, pieces: Ints, points: Floats) -> Bools:
        levels = np.einsum("pjm,pj->pm", self.pieces["moves"][pieces], points)
        return ((levels >= self.pieces["lower"][pieces]) & (levels <= self.pieces["upper"][pieces])).all(axis=1)
