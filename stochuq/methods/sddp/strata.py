"""Small weighted samples of one stage's inputs that are spread evenly, and whose weighted means are unbiased."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from stochuq.arrays import Floats, Ints
from stochuq.problem.distributions.base import Distribution
from stochuq.stats.designs import uniforms as even_uniforms

_EDGE = 2.0**-40  # keeps a quantile finite
_POOL = 32  # draws for each point that is kept, from a distribution that has no quantiles
_NUMBERS_AT_ONCE = 10**6


def stratum_ends(size: int) -> Floats:
    """Probabilities from 0 to 1 that bound the strata of one input. Those in the tails are the smallest.

    For a normal input this spacing leaves the least variance within the strata.
    """
    return np.asarray(ndtr(np.sqrt(3) * ndtri(np.linspace(0, 1, size + 1))))


def rank_ends(size: int, n_draws: int) -> Ints:
    """The same for the ranks of sorted draws. No stratum is empty."""
    return np.round(stratum_ends(size) * (n_draws - size)).astype(int) + np.arange(size + 1)


def stratified(law: Distribution, rng: np.random.Generator, n_samples: int, size: int) -> tuple[Floats, Floats]:
    """Independent samples, as samples × points × inputs, and the weights that their points have in each."""
    is_listed = law.n_atoms < np.inf and law.n_uniforms == 1  # in any order, so its uniform number says little
    if law.n_uniforms is None or is_listed:
        return _from_pool(law, rng, n_samples, size)
    shape = n_samples, size, law.n_uniforms
    if law.n_uniforms == 1:
        ends = stratum_ends(size)
        weights = np.diff(ends)
        uniforms = ends[:-1, None] + weights[:, None] * rng.random(shape)
    else:  # a Latin hypercube
        weights = np.full(size, 1 / size)
        uniforms = (rng.random(shape).argsort(axis=1) + rng.random(shape)) / size
    points = law.from_uniforms(np.clip(uniforms, _EDGE, 1 - _EDGE).reshape(-1, law.n_uniforms))
    return points.reshape(n_samples, size, -1), weights


def cells(law: Distribution, rng: np.random.Generator, size: int, n_draws: int) -> Iterator[Floats]:
    """Draws from each of the boxes that hold some Sobol points, on a grid that cuts each uniform into ``size`` parts.

    Each box is as likely as any other to be taken, so each draw has the true distribution.
    """
    assert law.n_uniforms is not None
    corners = np.floor(size * even_uniforms("sobol", rng, size, law.n_uniforms))
    within = even_uniforms("lhs", rng, n_draws, law.n_uniforms)
    for some in np.array_split(corners, min(max(corners.size * n_draws // _NUMBERS_AT_ONCE, 1), size)):
        points = np.clip((some[:, None] + within) / size, _EDGE, 1 - _EDGE)
        yield from law.from_uniforms(points.reshape(-1, law.n_uniforms)).reshape(len(some), n_draws, -1)


def _from_pool(law: Distribution, rng: np.random.Generator, n_samples: int, size: int) -> tuple[Floats, Floats]:
    """Sort many draws by the total of their standardised inputs, and keep one at random from each run of ranks."""
    n_draws = _POOL * size
    draws = law.sample(rng, n_samples * n_draws).reshape(n_samples, n_draws, -1)
    deviations = draws.std(axis=1, keepdims=True)
    order = (draws / np.where(deviations > 0, deviations, 1.0)).sum(axis=2).argsort(axis=1)
    ends = rank_ends(size, n_draws) if law.dimension == 1 else _POOL * np.arange(size + 1)
    kept = np.take_along_axis(order, rng.integers(ends[:-1], ends[1:], (n_samples, size)), axis=1)
    return np.take_along_axis(draws, kept[:, :, None], axis=1), np.diff(ends) / n_draws
