"""Linear pieces of Q_i(x) for a second stage too large for dense algebra.

Each scenario keeps the sparse LU factors of its last few optimal bases. One triangular solve shows whether
such a basis is still feasible at a new x, and so still optimal, in a tenth of the time of a call to HiGHS.
"""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from stochuq.arrays import Floats
from stochuq.solvers.highs import Program

_MOST_ROWS = 1_000_000  # in all remembered factors
_MOST_EACH = 12
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class _Piece:
    intercept: float
    slope: Floats
    factors: SuperLU
    used: Floats  # T x, where the basis was found
    least: Floats  # the moves of the basic variables that keep them within their bounds
    most: Floats


class Factors:
    def __init__(self, n_scenarios: int, n_rows: int) -> None:
        self.each = min(_MOST_EACH, _MOST_ROWS // (n_scenarios * n_rows))
        self._pieces: dict[int, deque[_Piece]] = defaultdict(lambda: deque(maxlen=self.each))

    def remember(self, owner: int, program: Program, used: Floats, intercept: float, slope: Floats) -> None:
        """Keep the basis that ``program`` holds."""
        matrix, levels, lower, upper = program.basic_part()
        slack = _TOLERANCE * (1 + np.abs(levels))
        try:
            factors = splu(matrix, permc_spec="NATURAL", relax=1, panel_size=1)
        except RuntimeError:  # singular to SuperLU's tolerances, so HiGHS will be asked again
            return
        room = np.minimum(lower - levels, 0) - slack, np.maximum(upper - levels, 0) + slack
        self._pieces[owner].appendleft(_Piece(intercept, slope, factors, used.copy(), *room))

    def find(self, owner: int, x: Floats, used: Floats, floor: float) -> tuple[float, Floats] | None:
        """Q_i(x) and its slope, if a remembered basis holds where T x is ``used``. None below ``floor`` can."""
        for piece in self._pieces[owner]:
            if (value := piece.intercept + piece.slope @ x) >= floor:
                moves = piece.factors.solve(piece.used - used)
                if ((moves >= piece.least) & (moves <= piece.most)).all():
                    return float(value), piece.slope
        return None
