"""Simulators with exact means, of the kinds that mislead an interval: rare penalties, jumps and heavy tails.

The rules of ``evaluate`` were fixed on ``TUNED``, before any run on ``KEPT_ASIDE``.
"""

import numpy as np
from scipy import stats

import stochuq as sq

N, U = stats.norm(), stats.uniform()


def total(z):
    """Standard normal, if the inputs are."""
    return z.sum(axis=1) / np.sqrt(z.shape[1])


def beyond(z, chance):
    return 1.0 * (total(z) > N.isf(chance))


def penalty(chance, inputs):
    return lambda z: 10 + total(z) + beyond(z, chance) / chance, [N] * inputs, 11.0


def event(chance, inputs):
    return lambda z: beyond(z, chance), [N] * inputs, chance


def above(level):
    """The mean of a standard normal's excess over the level."""
    return N.pdf(level) - level * N.sf(level)


def bump(centre, width, height):
    """A plane with a narrow Gaussian hill on it."""
    centre, spread = np.array(centre), 1 + width**2
    mean = 5 + height * np.prod(width / np.sqrt(spread) * np.exp(-(centre**2) / (2 * spread)))

    def g(z):
        return 5 + total(z) + height * np.exp(-((z - centre) ** 2).sum(axis=1) / (2 * width**2))

    return g, [N] * len(centre), mean


# Kind: (g, its inputs, its mean).
TUNED = {
    "hidden": penalty(1e-3, 5),
    "hidden1d": penalty(1e-4, 1),
    "hidden2d": penalty(1e-5, 2),
    "p3_1d": event(1e-3, 1),
    "p3_2d": event(1e-3, 2),
    "p4_1d": event(1e-4, 1),
    "p5_2d": event(1e-5, 2),
    "p3_10d": event(1e-3, 10),
    "step": (lambda z: z[:, 0] + 10.0 * (z[:, 0] > 0.7), [U], 3.5),
    "step2": (lambda z: z[:, 0] + 10.0 * (z[:, 0] > 0.749), [U], 3.01),
    "step2d": (lambda z: total(z) + 10 * beyond(z, 0.1), [N] * 2, 1.0),
    "pareto": (lambda z: z[:, 0], [stats.lomax(2.1)], 1 / 1.1),
    "logn10": (lambda z: np.exp(2 * total(z)), [N] * 10, np.exp(2)),
    "kink50": (lambda z: np.maximum(total(z) - 1, 0), [N] * 50, above(1)),
    "tail2d": (lambda z: np.maximum(total(z) - 2.5, 0), [N] * 2, above(2.5)),
    "kink2d": (lambda z: 10 + np.abs(total(z) - 0.5), [N] * 2, 10.5 + 2 * above(0.5)),
    "both-sides": (lambda z: z[:, 0] ** 2 + 5e3 * (beyond(z, 1e-4) + beyond(-z, 1e-4)), [N] * 4, 2.0),
    "corner": (lambda z: z.sum(axis=1) + 1e4 * (z[:, :2] > 0.99).all(axis=1), [U] * 3, 2.5),
    "any-of-8": (lambda z: total(z) + 1e3 * (z > N.isf(1e-4)).sum(axis=1), [N] * 8, 0.8),
    "outage": (lambda z: z[:, 0] + 20 * z[:, 1], [N, stats.bernoulli(0.501)], 10.02),
    "small-penalty": (lambda z: z[:, 0] + 5 * beyond(z, 1e-3), [N] * 3, 5e-3),
    "bump1d": bump([0.8], 0.03, 10),
    "bump2d": bump([0.7, -0.4], 0.2, 10),
}
KEPT_ASIDE = {
    "hidden3d": (lambda z: np.abs(z[:, 0]) - 2e5 * beyond(-z, 5e-6), [N] * 3, 2 * N.pdf(0) - 1),
    "hidden20d": penalty(1e-3, 20),
    "blackout": (lambda z: z[:, 0] + 4e4 * z[:, 1], [stats.gamma(3), stats.bernoulli(5e-5)], 5.0),
    "surge": (
        lambda z: np.maximum(z[:, 0] - 100, 0),
        sq.Mixture([stats.norm(100, 10), stats.uniform(2e4, 1e4)], weights=[0.9998, 0.0002]),
        0.9998 * 10 * above(0) + 0.0002 * 24_900,
    ),
    "queue": (lambda z: z[:, 0] + 3e3 * (z.sum(axis=1) > 16), [stats.expon()] * 4, 1 + 3e3 * stats.gamma(4).sf(16)),
    "correlated": (
        lambda z: z[:, 0] + 2e4 * np.maximum(z[:, 0] - z[:, 1] - 3.8, 0),
        stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]),
        2e4 * above(3.8),
    ),
    "poisson": (lambda z: z[:, 0] + 1e4 * (z[:, 0] > 13), [stats.poisson(4)], 4 + 1e4 * stats.poisson(4).sf(13)),
    "student": (lambda z: np.abs(z).sum(axis=1), [stats.t(3)] * 3, 6 * np.sqrt(3) / np.pi),
    "step3d": (lambda z: (z**2).sum(axis=1) + 4.0 * (z[:, 2] < 0.5015), [U] * 3, 3.006),
    "two-steps": (lambda z: np.exp(z[:, 0]) + 5.0 * (z[:, 0] > 0.1262) - 3.0 * (z[:, 0] > 0.499), [U], np.e + 1.866),
    "bump3d": bump([0.5, 0.5, -0.5], 0.4, 20),
    "ridge": (lambda z: z[:, 1] + 8 * np.exp(-((z[:, 0] - 1) ** 2) / 0.005), [N] * 2, bump([1.0], 0.05, 8)[2] - 5),
    "two-failures": (
        lambda z: z[:, :3].sum(axis=1) + 5e3 * z[:, 3] * z[:, 4],
        [U, U, N, stats.bernoulli(0.02), stats.bernoulli(0.01)],
        2.0,
    ),
    "two-corners": (
        lambda z: z[:, 2] + 1e3 * (z[:, 0] * np.sign(z[:, 1]) > 2) * (np.abs(z[:, 1]) > 2),
        [N] * 4,
        2e3 * N.sf(2) ** 2,
    ),
    "any-of-12": (
        lambda z: z.mean(axis=1) + (z > 9) @ np.linspace(500, 1500, 12),
        [stats.expon()] * 12,
        1 + 12e3 * np.exp(-9),
    ),
    "shell": (lambda z: z[:, 0] + 1e3 * ((z**2).sum(axis=1) > 19), [N] * 4, 1e3 * stats.chi2(4).sf(19)),
}
KINDS = TUNED | KEPT_ASIDE


def simulator(kind):
    g, inputs, _ = KINDS[kind]
    return sq.Simulator(lambda xhat, z: g(z), distribution=inputs, vectorized=True, reference={"x": 0})
