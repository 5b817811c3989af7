"""Stopping rules for sequential sampling, and the sample sizes that make them valid."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp

from stochuq.stats.means import Noisy

_SUMMED = 10_000


def schedule_constant(p: float, alpha: float) -> float:
    """c_p = max(2 ln(Σ_j j^(-p ln j) / (√(2π) α)), 1) of Bayraksan and Morton (2011).

    For a small p the series converges too slowly to sum. Its tail is bounded by the integral, which is a
    normal probability after substituting ln j.
    """
    head = -p * np.log(np.arange(1, _SUMMED + 1)) ** 2
    tail = 1 / (4 * p) + math.log(math.pi / p) / 2 + log_ndtr((1 / (2 * p) - math.log(_SUMMED)) * math.sqrt(2 * p))
    return max(2 * (float(logsumexp([*head, tail])) - math.log(math.sqrt(2 * math.pi) * alpha)), 1.0)


@dataclass(frozen=True)
class Look:
    """One iteration's estimate of the gap, from ``n`` paired differences with standard deviation ``spread``."""

    n: int
    gap: Noisy
    spread: float


@dataclass(frozen=True)
class RelativeWidth:
    """Stop when G ≤ h'·s + ε', and certify the gap h·s + ε (Chen 2024, Algorithm 5)."""

    p: float
    h: float
    h_prime: float
    epsilon: float
    epsilon_prime: float
    level: float

    def size(self, k: int, last: Look | None) -> int:
        constant = schedule_constant(self.p, 1 - self.level)
        return math.ceil(round((constant + 2 * self.p * math.log(k) ** 2) / (self.h - self.h_prime) ** 2, 9))

    def test(self, look: Look) -> tuple[float, float]:
        """A statistic, and the threshold at or below which the run stops."""
        return look.gap.value, self.h_prime * look.spread + self.epsilon_prime

    def certificate(self, look: Look) -> float:
        return self.h * look.spread + self.epsilon


@dataclass(frozen=True)
class FixedWidth:
    """Stop when G + t·s/√n + c/√n ≤ ε, and certify the gap ε (Algorithm 6; Bayraksan and Pierre-Louis 2012).

    The sample grows by ``growth`` each iteration or, if ``variance_driven``, to the size at which the last
    look's bias and variance would meet the rule, but by no more than ``most_growth``.
    """

    epsilon: float
    inflation: float
    first: int
    growth: float
    variance_driven: bool
    most_growth: float
    level: float

    def size(self, k: int, last: Look | None) -> int:
        if last is None or not self.variance_driven:
            return math.ceil(round(self.first * self.growth ** (k - 1), 9))
        # The bias falls as 1/n and the margin as 1/√n, so √n solves a quadratic.
        b = last.gap.margin(self.level) * math.sqrt(last.n) + self.inflation
        root = (b + math.sqrt(b**2 + 4 * self.epsilon * last.n * last.gap.value)) / (2 * self.epsilon)
        return math.ceil(min(max(root**2, 1.1 * last.n), self.most_growth * last.n))

    def test(self, look: Look) -> tuple[float, float]:
        return look.gap.value + look.gap.margin(self.level) + self.inflation / math.sqrt(look.n), self.epsilon

    def certificate(self, look: Look) -> float:
        return self.epsilon
