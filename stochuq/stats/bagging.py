"""The infinitesimal jackknife variance of a bagged statistic (Efron 2014; Lam and Qian 2018)."""

import numpy as np

from stochuq.arrays import Floats


def bagging_variance(
    values: Floats, counts: Floats, products: Floats, size: int, *, replace: bool, corrected: bool
) -> float:
    """The variance of the mean of ``values``, one for each of B bags of ``size`` k out of N rows.

    With N_ib the number of times that row i is in bag b, ``counts[i]`` is Σ_b N_ib and ``products[i]``
    is Σ_b N_ib·G_b. The estimate is c·Σ_i cov_i², where cov_i is the covariance of N_ib and G_b over
    the bags, and c is 1 with replacement and (N / (N - k))² without.

    Each cov_i is a mean of B terms, so the sum of squares is too large by Σ_i Var(N_ib)·Var(G_b)/B.
    ``corrected`` subtracts that noise, and adds back its standard error √(2/N)·noise, so that an
    unlucky subtraction cannot leave zero. It caps the result at the value for a linear statistic,
    which by Cauchy-Schwarz no statistic exceeds, and adds Var(G_b)/B for the noise of the mean itself.
    """
    n, n_bags = len(counts), len(values)
    covariances = (products - counts * values.mean()) / n_bags
    inflation = 1.0 if replace else (n / (n - size)) ** 2
    estimate = float(covariances @ covariances)
    if not corrected:
        return inflation * estimate
    variance = float(values.var(ddof=1))
    count_variance = size * (1 - (1 if replace else size) / n)  # Σ_i Var(N_ib)
    noise = count_variance * variance / n_bags
    linear = count_variance / (n - 1) * variance
    signal = max(estimate * (n_bags / (n_bags - 1)) ** 2 - noise, 0.0) + np.sqrt(2 / n) * noise
    return float(inflation * min(signal, linear) + variance / n_bags)


def seeded_variance(values: Floats, size: int, n: int, *, corrected: bool) -> float:
    """The variance of the mean of smoothed bags (Mentch and Hooker 2016), given as seed points × bags.

    It is k²/N·ς plus the noise of the mean, where ς is the variance of a bag's expected value given one
    of its k points. The published estimate of ς, the variance s₁² of the seed points' means, also holds
    the within-seed variance over B_MC.

    ``corrected`` removes that as in a one-way analysis of variance. What is left is too noisy to use
    alone, so two of its standard errors are added, and it is capped at Var(G)/k, which ς cannot exceed.
    """
    n_seeds, n_bags = values.shape
    between, total = values.mean(axis=1).var(ddof=1), values.var(ddof=1)
    if not corrected:
        return float(size**2 / n * between + total / values.size)
    component = max(between - values.var(axis=1, ddof=1).mean() / n_bags, 0.0)
    component = min(component + 2 * between * np.sqrt(2 / (n_seeds - 1)), total / size)
    return float(size**2 / n * component + between / n_seeds)
