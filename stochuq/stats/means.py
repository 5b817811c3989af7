"""A confidence interval for a mean, plus an independent constant that has an error of its own."""

import math
from dataclasses import dataclass

from scipy.special import stdtrit

from stochuq.arrays import Floats


@dataclass(frozen=True)
class Noisy:
    """An estimate, the variance of its error, and the degrees of freedom of that variance."""

    value: float = 0.0
    variance: float = 0.0
    freedom: float = math.inf

    @classmethod
    def mean_of(cls, terms: Floats, *, guarded: bool = False) -> "Noisy":
        """Of independent terms.

        When a few terms carry most of the variance, as residuals at a kink do, a sample tends to show too
        few of them. ``guarded`` counts the most extreme term twice, and takes the degrees of freedom that
        match the variance of the sample variance, 2n / (kurtosis - 1), if that is below n - 1.
        """
        n, mean = len(terms), float(terms.mean())
        squares = (terms - mean) ** 2
        total = float(squares.sum())
        if total == 0 or not guarded:
            return cls(mean, total / (n - 1) / n, n - 1)
        shares = squares / total
        kurtosis = n * float(shares @ shares)
        freedom = min(n - 1, 2 * n / max(kurtosis - 1, 1e-9))
        return cls(mean, (total + squares.max()) / (n - 1) / n, freedom)

    def __add__(self, other: "Noisy") -> "Noisy":
        """With the degrees of freedom of Welch and Satterthwaite."""
        variance = self.variance + other.variance
        shares = sum((part.variance / variance) ** 2 / part.freedom for part in (self, other)) if variance else 0
        return Noisy(self.value + other.value, variance, 1 / shares if shares else math.inf)

    def margin(self, probability: float) -> float:
        """How far above the estimate the truth stays below, with this confidence."""
        return float(stdtrit(min(self.freedom, 1e9), probability) * math.sqrt(self.variance))
