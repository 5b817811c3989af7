"""The true gap of any decision in three of the examples, by closed forms and quadrature."""

import numpy as np
from _studies import CASES
from scipy import stats

import stochuq as sq

GRID = (np.arange(20_000) + 0.5) / 20_000


def newsvendor(xhat):
    sold = np.minimum(xhat["order"], stats.triang.ppf(GRID, 0.5, 150, 100)).mean()
    return CASES["newsvendor"][3] - (5.1 * sold - 2.1 * xhat["order"])


def cvar(xhat):
    x = xhat["x"]
    return x + 10 * (stats.norm.pdf(x) - x * stats.norm.sf(x)) - CASES["cvar"][3]


def skewed_cvar(x, sigma=0.75):
    """The cvar example with lognormal losses: the problem, the true gap of x, and the optimal value."""

    def value(level):
        d = np.log(level) / sigma
        return level + 10 * (np.exp(sigma**2 / 2) * stats.norm.sf(d - sigma) - level * stats.norm.sf(d))

    example, losses = sq.load_problem("cvar"), stats.lognorm(sigma)
    problem = sq.Problem(example.build, example.first_stage, columns=example.columns, distribution=losses)
    return problem, value(x) - value(losses.ppf(0.9)), value(losses.ppf(0.9))


def farmer(xhat):
    """The second stage is separate for each crop: sell what exceeds a level, and buy or sell less below it."""
    crops = {"wheat": (2.5, 150, 200, 170, 238), "corn": (3, 230, 240, 150, 210), "beets": (20, 260, 6000, 10, 36)}
    cost = -36.0 * 6000
    for crop, (mean, planting, level, above, below) in crops.items():
        yields = np.add.outer(np.array([0.8, 1, 1.2]) * mean, GRID * mean * 0.1 / (12**-0.5 - 0.05))
        excess = xhat[f"acres[{crop}]"] * yields - level
        cost += planting * xhat[f"acres[{crop}]"] - np.where(excess > 0, above * excess, below * excess).mean()
    return cost - CASES["farmer"][3]


TRUE_GAP = {"newsvendor": newsvendor, "cvar": cvar, "farmer": farmer}
