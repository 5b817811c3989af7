"""Exponential epi-splines (Royset and Wets 2015), joined across columns by a Gaussian copula."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from stochuq.arrays import Floats
from stochuq.errors import SolveError, check_count, check_flag, check_number
from stochuq.problem.distributions.support import Support

_CELLS = 4000  # of the grid on which a density is integrated and inverted


@dataclass(frozen=True)
class EpiSpline:
    """Each column has the density exp(-s), with s a continuously differentiable piecewise quadratic.

    s maximises the likelihood. It spans the data and one standard deviation more on each side, within
    the support.

    Parameters
    ----------
    n_segments
        The number of equal segments.
    curvature
        The bound on ``|s''|``, in units in which a normal density has 1. The default is 2√N.
    log_concave
        Keep s convex, so that the density has one mode.
    """

    n_segments: int = 20
    curvature: float | None = None
    log_concave: bool = False

    def __post_init__(self) -> None:
        check_count("n_segments", self.n_segments, 1, 200)
        check_flag("log_concave", self.log_concave)
        if self.curvature is not None:
            check_number("curvature", self.curvature, 0)

    def fit(self, data: Floats, support: Support | None = None) -> "FittedEpiSpline":
        from scipy.stats import rankdata

        support = support or Support.unbounded(data.shape[1])
        columns = zip(data.T, *support.widened(), strict=True)
        grids, cdfs = zip(*(self._marginal(*column) for column in columns), strict=True)
        scores = ndtri(rankdata(data, axis=0) / (len(data) + 1))
        scores -= scores.mean(axis=0)
        scores /= np.where(np.ptp(data, axis=0) > 0, np.linalg.norm(scores, axis=0), np.inf)
        # Unlike a Cholesky factor, this square root of the correlation matrix exists when it is singular.
        _, singular, right = np.linalg.svd(scores, full_matrices=False)
        return FittedEpiSpline(np.array(grids), np.array(cdfs), singular[:, None] * right, support)

    def _marginal(self, values: Floats, lower: float, upper: float) -> tuple[Floats, Floats]:
        from scipy.optimize import minimize

        if np.ptp(values) == 0:
            return np.full(_CELLS + 1, values[0]), np.linspace(0, 1, _CELLS + 1)
        spread = values.std()
        start, stop = max(values.min() - spread, lower), min(values.max() + spread, upper)
        grid = np.linspace(start, stop, _CELLS + 1)
        knots = (np.linspace(start, stop, self.n_segments + 1) - values.mean()) / spread
        basis = _basis(((grid[1:] + grid[:-1]) / 2 - values.mean()) / spread, knots)
        observed = _basis((values - values.mean()) / spread, knots).mean(axis=0)

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            s = basis @ coefficients
            total = logsumexp(-s)
            return observed @ coefficients + total, observed - np.exp(-s - total) @ basis

        most = self.curvature or 2 * np.sqrt(len(values))
        bounds = [(None, None), *[(0 if self.log_concave else -most, most)] * self.n_segments]
        normal = np.concatenate([[0.0], np.full(self.n_segments, min(1.0, most))])
        found = minimize(
            loss, normal, jac=True, bounds=bounds, method="SLSQP", options={"maxiter": 1000, "ftol": 1e-10}
        )
        if not found.fun <= loss(normal)[0]:
            raise SolveError(f"The epi-spline could not be fitted: {found.message}. Use the KDE instead.")
        s = basis @ found.x
        mass = np.concatenate([[0.0], np.cumsum(np.exp(s.min() - s))])
        return grid, mass / mass[-1]


def _basis(x: Floats, knots: Floats) -> Floats:
    """x itself, then per segment the function with second derivative 1 there, 0 elsewhere, and no slope at 0."""
    left, right = knots[:-1], knots[1:]
    origin, inside = np.clip(0.0, left, right), np.clip(x[:, None], left, right)
    return np.column_stack([x, (inside - origin) ** 2 / 2 + (inside - origin) * (x[:, None] - inside)])


@dataclass(frozen=True, eq=False)
class FittedEpiSpline:
    grids: Floats
    cdfs: Floats
    copula: Floats
    support: Support

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        uniforms = ndtr(rng.standard_normal((size, len(self.copula))) @ self.copula)
        columns = zip(uniforms.T, self.cdfs, self.grids, strict=True)
        return self.support.rounded(np.column_stack([np.interp(*column) for column in columns]))

    def cdf(self, x: Floats, column: int = 0) -> Floats:
        """The distribution function of one column, before any rounding."""
        return np.interp(x, self.grids[column], self.cdfs[column])
