"""The one rule for when a limit counts as met, and for limits too far away to matter.

A decision is cleaned of the solver's slack before it is returned, so that it meets its constraints to round-off. When
it is priced, a row that it misses by no more than the :func:`allowance` counts as met.
"""

import numpy as np

from stochuq.arrays import Bools, Floats
from stochuq.solvers.constraints import Constraints

INFINITE = 1e20  # a limit of this size is no limit
LOOSE = 1e6  # from this size, an upper limit (or a lower one of minus this) is enforced only if a solution breaks it

ROUNDOFF = 1e-12  # relative to the terms of a sum
_SOLVER_TOLERANCE = 1e-6  # within which the solvers take an integer program's row to be met
LEAST_ALLOWANCE = 1e-9  # for a row whose terms are all tiny
TIGHTEST_INTEGRALITY = 1e-9  # below which HiGHS proves bounds that are false


def allowance(sizes: Floats) -> Floats:
    """By how much a row may be missed, given the total size of its terms.

    It is the solvers' own tolerance, made smaller for rows in small units, and larger only by round-off.
    """
    return np.asarray(LEAST_ALLOWANCE + np.minimum(_SOLVER_TOLERANCE, 1e-7 * sizes) + ROUNDOFF * sizes)


def integer_tolerance(constraints: Constraints) -> tuple[float, Floats]:
    """The tolerance to give HiGHS for an integer program, and a power of two by which to multiply each row.

    An integer that is off by the tolerance lets a big-M row through by M times as much, so a large M needs a tight one.
    But HiGHS holds rows to the same tolerance, and would cut off an optimum that misses a row of millions by mere
    round-off. So the rows shrink along with it, except those whose smallest entries would be lost.
    """
    c = constraints
    tolerance = float(np.clip(1e-3 / c.largest_on_integers(), TIGHTEST_INTEGRALITY, _SOLVER_TOLERANCE))
    scales = np.full(len(c.row_lower), 2.0 ** np.ceil(np.log2(tolerance / _SOLVER_TOLERANCE)))
    scales[c.entry_rows[(c.entries != 0) & (np.abs(c.entries) < 1e-6)]] = 1.0
    return tolerance, scales


def basis_slack(limits: Floats) -> Floats:
    """By how much a basic variable may pass its limit, for a known basis to be used without a solve.

    It rests on the limit alone. A slack that grew with the variable's level would be far too large at other levels.
    """
    return np.asarray(1e-9 * (1 + np.abs(limits)))


def is_loose_upper(limits: Floats) -> Bools:
    """Which finite upper limits are loose. For lower limits, give their negatives."""
    return (limits >= LOOSE) & (limits < np.inf)
