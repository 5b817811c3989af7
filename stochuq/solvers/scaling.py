"""The sizes of costs, and the factors that bring them within reach of a solver's tolerances."""

import math

import numpy as np

from stochuq.arrays import Floats


def cost_range(cost: Floats) -> tuple[float, float]:
    """The smallest and the largest size, leaving out zeros and round-off."""
    sizes = np.abs(cost)
    largest = float(sizes.max())
    return float(sizes.min(where=sizes > 1e-13 * largest, initial=largest)), largest


def cost_scale(cost: Floats) -> float:
    """A power of two that brings costs to the sizes that HiGHS's absolute tolerances expect."""
    smallest, largest = cost_range(cost)
    if largest == 0:
        return 1.0
    if largest > 1e6:
        return 2.0 ** -math.floor(math.log2(max(1.0, min(largest / 1e6, smallest))))
    return 2.0 ** math.ceil(math.log2(max(1.0, 1 / largest, min(1e-3 / smallest, 1e6 / largest))))


def quadratic_scale(linear: Floats, quadratic: Floats) -> float:
    """The same for a quadratic cost, whose small terms must also be lifted clear of HiGHS's regularisation."""
    scale, largest = cost_scale(np.concatenate([linear, quadratic, [0.0]])), np.abs(quadratic).max(initial=0.0)
    if not largest:
        return scale
    lift = 1 / max(largest, 1e-9 * np.abs(linear).max(initial=0.0))
    return max(scale, 2.0 ** math.ceil(math.log2(lift)))
