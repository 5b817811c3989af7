"""The few sums of past inputs that a stage must hand on, so that later right-hand sides can be worked out.

If an inflow is 0.6 times the last one plus noise, it depends on all the noise so far. Yet one number, the last inflow,
says all that the future needs of the past. This module finds such numbers from the coefficients alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from stochuq.arrays import Floats, Ints

_NEGLIGIBLE = 1e-12  # of a row's coefficients: a difference of this size is the round-off of working them out


@dataclass(frozen=True, eq=False)
class Carried:
    """With z for the sums that come into a stage, and a for its own terms.

    The past's part in the limits of the stage's rows is ``in_rows @ z``. The sums that go out are
    ``from_past @ z + from_terms @ a``.
    """

    in_rows: Floats
    from_past: Floats
    from_terms: Floats


def carried_inputs(loadings: sparse.csr_array, row_stages: Ints, term_stages: Ints, n_stages: int) -> list[Carried]:
    """``loadings`` has the coefficient of each term in the limit of each row."""
    entries = loadings.tocoo()
    remembering = np.unique(entries.row[term_stages[entries.col] < row_stages[entries.row]])
    by_term, stages = loadings[remembering].tocsc(), row_stages[remembering]
    effects = np.zeros((len(remembering), 0))  # of the sums, on each row that remembers
    found = []
    for stage in range(n_stages):
        rows = np.flatnonzero(row_stages == stage)
        in_rows = np.zeros((len(rows), effects.shape[1]))
        in_rows[np.searchsorted(rows, remembering[stages == stage])] = effects[stages == stage]

        own_terms = by_term[:, np.flatnonzero(term_stages == stage)].toarray()
        on_the_future = np.hstack([effects, own_terms]) * (stages > stage)[:, None]
        effects, sums = _factors(on_the_future)
        found.append(Carried(in_rows, sums[:, : in_rows.shape[1]], sums[:, in_rows.shape[1] :]))
    return found


def _factors(matrix: Floats) -> tuple[Floats, Floats]:
    """Two matrices whose product is this one, with as few columns in the first as round-off allows.

    The first holds some of the matrix's own columns, each scaled to a largest entry of 1, so that a sum has the units
    of the row that it affects most.
    """
    column_sizes = np.abs(matrix).max(axis=0, initial=0.0)
    used = np.flatnonzero(column_sizes)
    if not len(used):
        return np.zeros((len(matrix), 0)), np.zeros((0, matrix.shape[1]))
    scaled = matrix[:, used] / column_sizes[used]
    # Each row counts alike, so that one in small units is not taken for round-off.
    row_sizes = np.abs(scaled).max(axis=1, keepdims=True)
    balanced = (scaled / np.where(row_sizes > 0, row_sizes, 1.0))[row_sizes[:, 0] > 0]
    triangle, order = linalg.qr(balanced, mode="r", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    rank = int(np.count_nonzero(diagonal > _NEGLIGIBLE * diagonal[0]))

    shares = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    shares[np.abs(shares) < 1e-15] = 0.0
    sums = np.zeros((rank, matrix.shape[1]))
    sums[:, used[order]] = shares * column_sizes[used[order]]
    return scaled[:, order[:rank]], sums
