"""Confidence limits for a plain mean or a share over the rows of a sample, without resampling."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from stochuq.arrays import Bools, Floats
from stochuq.stats import serial, tails


@dataclass(frozen=True)
class Dependence:
    """``ratio`` rows tell as much as one independent row would, and their variance has this ``freedom``."""

    ratio: float
    freedom: float

    @classmethod
    def of(cls, terms: Floats, block_length: int | None) -> Self:
        """Without a block length, the rows are independent."""
        if block_length is None:
            return cls(1.0, len(terms) - 1)
        return cls(*serial.ratio_and_freedom(terms, block_length))


def simultaneous_level(level: float, count: int) -> float:
    """The level for each of so many two-sided intervals, at which all hold together (Šidák 1967).

    For normal estimates that is so whatever their correlations.
    """
    return float(level ** (1 / max(count, 1)))


def upper_limit(terms: Floats, p: float, dependence: Dependence) -> float:
    """The value that the terms' expectation is below with confidence p.

    It is Student's limit, moved outwards by the Cornish-Fisher term for skewness (Johnson 1978). If the terms have no
    ceiling, it is also moved by the allowance for rows that are yet to come.
    """
    n_independent = len(terms) / dependence.ratio
    error = terms.std(ddof=1) / math.sqrt(n_independent)
    for_skewness = max(tails.skewness(terms), 0.0) / math.sqrt(n_independent) * (2 * ndtri(p) ** 2 + 1) / 6
    limit = float(terms.mean() + error * (stdtrit(dependence.freedom, p) + for_skewness))
    if tails.has_open_top(terms):
        return limit + tails.unseen_rows(terms, p) * math.sqrt(dependence.ratio)
    return min(limit, float(terms.max()))


def mean_limits(lowest: Floats, highest: Floats, level: float, dependence: Dependence) -> tuple[float, float]:
    """A two-sided interval for the expectation of terms that are each known only to lie between two ends."""
    p = (1 + level) / 2
    return -upper_limit(-lowest, p, dependence) + 0.0, upper_limit(highest, p, dependence) + 0.0


def share_limits(surely: Bools, possibly: Bools, level: float, ratio: float) -> tuple[float, float]:
    """Clopper and Pearson's (1934) interval for the chance of an event, from the rows in which it happened.

    A dependent series counts as the independent rows that it is worth (Korn and Graubard 1998).
    """
    n, tail = len(surely) / ratio, (1 - level) / 2
    fewest, most = n * float(np.mean(surely)), n * float(np.mean(possibly))
    low = betaincinv(fewest, n - fewest + 1, tail) if fewest else 0.0
    high = betaincinv(most + 1, n - most, 1 - tail) if most < n else 1.0
    return float(low), float(high)
