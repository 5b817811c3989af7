"""The sizes that compiled numbers may have. A bound or a row's limit of 1e20 or more stands for none."""

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.errors import InputError
from stochuq.solvers.highs import LARGEST
from stochuq.solvers.matrices import Pattern, Scenarios
from stochuq.solvers.settings import TINY_LIMIT

# A row's constant has been taken from its limit, which may have brought 1e20 down by that much.
_INFINITE = 1e20 - LARGEST


def with_open_limits(pattern: Pattern, numbers: Floats, positions: Ints | slice = slice(None)) -> Floats:
    """A copy in which huge limits are infinite. The last axis holds the packed numbers at ``positions``."""
    least, most = _allowed_sizes(pattern)
    opened = np.where(np.isinf(most[positions]) & (numbers >= _INFINITE), np.inf, numbers)
    return np.where(np.isinf(least[positions]) & (numbers <= -_INFINITE), -np.inf, opened)


def _allowed_sizes(pattern: Pattern) -> tuple[Floats, Floats]:
    """The least and the most that each packed number may be."""
    parts = pattern.parts
    most = np.full(parts["entries"].stop, LARGEST)
    least = -most
    least[parts["col_lower"]] = least[parts["row_lower"]] = -np.inf
    most[parts["col_upper"]] = most[parts["row_upper"]] = np.inf
    return least, most


def are_limits_tiny(pattern: Pattern, numbers: Floats, positions: Ints) -> bool:
    """Whether the limits among the packed numbers at ``positions`` are too near zero for a solver to heed them."""
    is_limit = (positions >= pattern.parts["col_lower"].start) & (positions < pattern.parts["row_upper"].stop)
    sizes = np.abs(numbers[..., is_limit])
    return bool(0 < sizes[np.isfinite(sizes)].max(initial=0.0) < TINY_LIMIT)


def check_numbers(scenarios: Scenarios) -> None:
    """Refuse NaN anywhere, and sizes that HiGHS would reject or read as infinite, except in open bounds."""
    start = 0
    for block in scenarios.blocks:
        template = block.template
        least, most = _allowed_sizes(template.pattern)
        everywhere = np.arange(len(template.base))
        for numbers, at in ((template.base[None], everywhere), (block.values, template.varying)):
            bad = ~((numbers >= least[at]) & (numbers <= most[at]))
            if bad.any():
                i, j = np.argwhere(bad)[0]
                raise InputError(
                    f"For {scenarios.describe(start + i)}, {template.pattern.describe(at[j])} is "
                    f"{numbers[i, j]:g}. It must be a finite number no larger than {LARGEST:g}."
                )
        start += len(block)
