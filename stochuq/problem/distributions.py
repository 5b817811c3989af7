"""Distributions of ξ, and the adapters that accept SciPy's and the user's own."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stochuq.arrays import Floats
from stochuq.errors import InputError, user_failure
from stochuq.problem.support import Support


class Distribution(ABC):
    """A random vector that can be sampled and, if it is finite, listed."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent draws, one per row."""

    @cached_property
    def dimension(self) -> int:
        return self.sample(np.random.default_rng(0), 2).shape[1]

    @property
    def support(self) -> Support:
        return Support.unbounded(self.dimension)

    @property
    def n_atoms(self) -> float:
        """How many points :meth:`atoms` would list."""
        return math.inf

    def atoms(self) -> tuple[Floats, Floats]:
        """Every point, one per row, and its probability. Only for a finite ``n_atoms``."""
        raise InputError("The distribution is not finite.")


def as_distribution(spec: Any) -> Distribution:
    """Wrap a SciPy distribution, a list of independent ones, or a function ``sampler(rng, size)``."""
    if isinstance(spec, Distribution):
        return spec
    if isinstance(spec, list | tuple):
        return Independent(spec)
    if hasattr(spec, "ppf") or hasattr(spec, "icdf"):
        return Univariate(spec)
    if hasattr(spec, "rvs"):
        return Sampler(lambda rng, size: spec.rvs(size=size, random_state=rng))
    if callable(spec):
        return Sampler(spec)
    raise InputError(
        "A distribution must be a SciPy distribution, a list of independent ones, or a function "
        f"sampler(rng, size), not {type(spec).__name__}."
    )


class Univariate(Distribution):
    """A SciPy distribution of one variable, frozen (``norm(0, 1)``) or new-style (``Normal()``)."""

    def __init__(self, law: Any) -> None:
        try:
            ends = np.asarray(law.support(), dtype=float)
        except TypeError as error:
            raise InputError(f"Give the SciPy distribution its parameters: {error}.") from error
        if ends.shape != (2,):
            raise InputError("A SciPy distribution has array parameters. Give a list of them, one per input.")
        if np.isnan(ends).any():
            raise InputError("A SciPy distribution has invalid parameters, such as a scale that is not positive.")
        self._law = law
        self._ends = ends
        self._frozen = hasattr(law, "ppf")
        family = getattr(law, "dist", law)
        self._discrete = any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in type(family).__mro__)
        # rv_discrete(values=...) lists its points, which need not be whole numbers.
        self._points = family.xk + (ends[0] - family.xk[0]) if hasattr(family, "xk") else None

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        draws = self._law.rvs(size=size, random_state=rng) if self._frozen else self._law.sample(size, rng=rng)
        return np.asarray(draws, dtype=float).reshape(size, 1)

    @property
    def support(self) -> Support:
        marks = self._ends if self._points is None else self._points
        integer = self._discrete and bool(np.all(marks == np.round(marks)))
        return Support(self._ends[:1], self._ends[1:], np.array([integer]))

    @property
    def n_atoms(self) -> float:
        if self._points is not None:
            return len(self._points)
        return float(self._ends[1] - self._ends[0] + 1) if self._discrete else math.inf

    def atoms(self) -> tuple[Floats, Floats]:
        if self._points is not None:
            return self._points[:, None].astype(float), getattr(self._law, "dist", self._law).pk
        points = np.arange(self._ends[0], self._ends[1] + 1)
        return points[:, None], self._law.pmf(points)


class Sampler(Distribution):
    """A function ``sampler(rng, size)`` that returns ``size`` independent draws."""

    def __init__(self, function: Callable[..., ArrayLike]) -> None:
        self._function = function
        try:
            parameters = list(inspect.signature(function).parameters)
        except (TypeError, ValueError):
            parameters = []
        self._size_first = parameters[1:2] in (["rng"], ["random_state"], ["generator"])

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        try:
            draws = self._function(size, rng) if self._size_first else self._function(rng, size)
            values = np.asarray(draws, dtype=float)
        except Exception as error:
            raise InputError(f"The distribution's sampler(rng, size) failed with {user_failure(error)}.") from error
        if size == 1 and values.ndim < 2:  # SciPy drops the axis of a single draw
            values = values.reshape(1, -1)
        if values.ndim not in (1, 2) or len(values) != size or values.size == 0:
            raise InputError(
                f"The distribution's sampler was asked for {size} draws and returned shape {values.shape}. "
                "It must return one draw per row."
            )
        if not np.isfinite(values).all():
            raise InputError("The distribution's sampler returned a value that is not finite.")
        return values.reshape(size, -1)


class Independent(Distribution):
    """Independent parts, side by side."""

    def __init__(self, parts: Sequence[Any]) -> None:
        if not parts:
            raise InputError("The list of distributions is empty.")
        self._parts = [as_distribution(part) for part in parts]

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.hstack([part.sample(rng, size) for part in self._parts])

    @property
    def support(self) -> Support:
        return Support.product([part.support for part in self._parts])

    @property
    def n_atoms(self) -> float:
        return math.prod(float(part.n_atoms) for part in self._parts)

    def atoms(self) -> tuple[Floats, Floats]:
        points, weights = np.empty((1, 0)), np.ones(1)
        for part in self._parts:
            more, chances = part.atoms()
            points = np.hstack([np.repeat(points, len(more), axis=0), np.tile(more, (len(points), 1))])
            weights = np.outer(weights, chances).ravel()
        return points, weights


def _probabilities(weights: ArrayLike | None, size: int) -> Floats:
    if size == 0:
        raise InputError("A distribution needs at least one value or component.")
    given = np.full(size, 1 / size) if weights is None else np.asarray(weights, dtype=float)
    if given.shape != (size,) or not (given >= 0).all() or not abs(given.sum() - 1) < 1e-6:
        raise InputError(f"weights must be {size} non-negative numbers that sum to 1, not {weights!r}.")
    return given / given.sum()


class Finite(Distribution):
    """One of finitely many ``values`` (numbers, or rows), equally likely unless ``weights`` are given."""

    def __init__(self, values: ArrayLike, *, weights: ArrayLike | None = None) -> None:
        points = np.asarray(values, dtype=float)
        if points.ndim not in (1, 2) or not np.isfinite(points).all():
            raise InputError("Finite needs a list of finite numbers, or of equally long rows of them.")
        self._weights = _probabilities(weights, len(points))
        self._points = points.reshape(len(points), -1)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._points[rng.choice(len(self._points), size, p=self._weights)]

    @property
    def support(self) -> Support:
        whole = np.all(self._points == np.round(self._points), axis=0)
        return Support(self._points.min(axis=0), self._points.max(axis=0), whole)

    @property
    def n_atoms(self) -> float:
        return len(self._points)

    def atoms(self) -> tuple[Floats, Floats]:
        return self._points, self._weights


class Mixture(Distribution):
    """A draw from one of the ``components``, equally likely unless ``weights`` are given."""

    def __init__(self, components: Sequence[Any], *, weights: ArrayLike | None = None) -> None:
        self._components = [as_distribution(component) for component in components]
        self._weights = _probabilities(weights, len(self._components))
        if len({component.dimension for component in self._components}) > 1:
            raise InputError("The components of a Mixture must all have the same number of inputs.")

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        chosen = rng.choice(len(self._components), size, p=self._weights)
        draws = np.empty((size, self._components[0].dimension))
        for index in np.unique(chosen):
            here = chosen == index
            draws[here] = self._components[index].sample(rng, int(here.sum()))
        return draws

    @property
    def support(self) -> Support:
        return Support.union([component.support for component in self._components])

    @property
    def n_atoms(self) -> float:
        return sum(component.n_atoms for component in self._components)

    def atoms(self) -> tuple[Floats, Floats]:
        points, chances = zip(*(component.atoms() for component in self._components), strict=True)
        return np.vstack(points), np.concatenate([w * p for w, p in zip(self._weights, chances, strict=True)])


class Censored(Distribution):
    """A distribution whose draws below ``low`` become ``low``, and above ``high`` become ``high``."""

    def __init__(self, distribution: Any, *, low: float = -math.inf, high: float = math.inf) -> None:
        if not low < high:
            raise InputError(f"Censored needs low < high, not {low!r} and {high!r}.")
        self._inner = as_distribution(distribution)
        self._limits = (low, high)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.clip(self._inner.sample(rng, size), *self._limits)

    @property
    def support(self) -> Support:
        inner = self._inner.support
        whole = bool(np.all(np.round(self._limits) == self._limits))
        return Support(np.clip(inner.lower, *self._limits), np.clip(inner.upper, *self._limits), inner.integer & whole)

    @property
    def n_atoms(self) -> float:
        return self._inner.n_atoms

    def atoms(self) -> tuple[Floats, Floats]:
        points, weights = self._inner.atoms()
        return np.clip(points, *self._limits), weights
