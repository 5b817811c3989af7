"""Many weight vectors on one L-shaped master, in an order and in groups that save work.

Most need no new cut. So each group's masters are solved first, and all their minimisers are then checked
against the remembered pieces at once. Weight vectors that share a minimiser cost one solve.
"""

from collections.abc import Iterator

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.solvers.lshaped import LShaped
from stochuq.solvers.tangents import DecompositionError

_LARGEST_GROUP = 64
_MOST_PAIRS = 20_000  # of a weight vector and a scenario, in one group
_MOST_FOR_CONES = 400  # scenarios
_PATIENCE = 3.0  # tries at a shared minimiser that may come to nothing


def unsettled(method: LShaped, shares: Floats, minima: Floats) -> Iterator[int]:
    """Fill in ``minima`` for the rows of ``shares`` that a guess settles, and yield the others.

    Solve each one as it comes: its cuts improve the later guesses.
    """
    n = shares.shape[1]
    waiting, size = _tour(shares @ method.gradients()), 4
    if method.is_costly:
        yield from waiting.tolist()
        return
    cone_cost = 2 + (n / 50) ** 2  # in master solves
    credit = _PATIENCE * cone_cost if n <= _MOST_FOR_CONES else 0.0
    present = np.count_nonzero(shares, axis=1)[:, None]
    weights = shares * present  # averaging 1, they keep costs at the size that tolerances expect
    while len(waiting):
        guesses: dict[int, tuple[Floats, Floats]] = {}
        left: list[int] = []
        while len(waiting) and len(guesses) < size and not left:
            b, waiting = int(waiting[0]), waiting[1:]
            if (guess := method.guess(weights[b])) is None:
                left.append(b)
                continue
            guesses[b] = guess
            if credit > 0 and len(waiting) > cone_cost:
                same = method.sharing(weights[waiting])
                guesses |= dict.fromkeys(waiting[same].tolist(), guess)
                waiting, credit = np.delete(waiting, same), credit + len(same) - cone_cost
        if rows := list(guesses):
            points, modelled = map(np.array, zip(*guesses.values(), strict=True))
            try:
                minima[rows] = method.confirm(weights[rows], points, modelled)[:, None] / present[rows]
            except DecompositionError:
                minima[rows] = np.nan
            left += [b for b in rows if np.isnan(minima[b, 0])]
        yield from left
        size = max(1, size // 2) if len(left) > 1 + size // 8 else min(2 * size, _LARGEST_GROUP, 1 + _MOST_PAIRS // n)


def _tour(points: Floats) -> Ints:
    """An order in which each point is the nearest one left to the one before, starting near their middle."""
    points = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-12 * np.abs(points).max() + 1e-300)
    sizes = (points**2).sum(axis=1)
    distances, order = sizes - 2 * points @ points.T, [int(sizes.argmin())]
    for _ in range(len(points) - 1):
        distances[:, order[-1]] = np.inf
        order.append(int(distances[order[-1]].argmin()))
    return np.array(order)
