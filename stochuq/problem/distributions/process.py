"""How ξ unfolds over the stages. A path holds the inputs of stages 2 to T, one after another."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InputError, listing
from stochuq.problem.distributions.base import Distribution, Independent, Sampler, as_distribution
from stochuq.problem.distributions.composite import Finite
from stochuq.problem.sample import Scenario


class Process(Distribution):
    """As a distribution, it draws whole paths. ``columns`` names the inputs of each stage."""

    def __init__(self, columns: Sequence[tuple[str, ...]]) -> None:
        self.columns = columns
        self.names = tuple(name for stage in columns for name in stage)
        self.ends = tuple(accumulate(map(len, columns)))
        self.dimension = len(self.names)

    @abstractmethod
    def step(self, rng: np.random.Generator, history: Floats, size: int) -> Floats:
        """Independent draws of the next stage's inputs, given those so far."""

    def level(self, history: Floats) -> int:
        """How many stages a history covers."""
        return self.ends.index(len(history)) + 1 if len(history) else 0

    def extend(self, rng: np.random.Generator, histories: Floats, size: int) -> Floats:
        """Each history, followed by each of ``size`` draws of its own."""
        steps = np.concatenate([self.step(rng, history, size) for history in histories])
        expected = self.columns[self.level(histories[0])]
        if steps.shape[1] != len(expected):
            raise InputError(
                f"The process drew {steps.shape[1]} inputs for stage {self.level(histories[0]) + 2}, whose columns "
                f"are {listing(expected)}."
            )
        return np.hstack([np.repeat(histories, size, axis=0), steps])

    def subtree(self, rng: np.random.Generator, history: Floats, branching: Sequence[int]) -> Floats:
        """The paths of a sampled tree below a history, node by node. ``branching`` is for the stages to come."""
        paths = history[None]
        for size in branching:
            paths = self.extend(rng, paths, size)
        return paths

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        paths = self.extend(rng, np.empty((1, 0)), size)
        for _ in self.columns[1:]:
            paths = self.extend(rng, paths, 1)
        return paths


class Conditional(Process):
    def __init__(self, columns: Sequence[tuple[str, ...]], function: Callable[..., Any]) -> None:
        super().__init__(columns)
        self._function = function
        Sampler.repeatable(lambda rng: self.step(rng, np.empty(0), 8), "process(rng, history, size)")

    def step(self, rng: np.random.Generator, history: Floats, size: int) -> Floats:
        seen = Scenario.of(history, self.names[: len(history)])
        call = f"process(rng, history, size) for stage {self.level(history) + 2}"
        return Sampler.checked(lambda: self._function(rng, seen, size), size, call, self.columns[self.level(history)])


class Stagewise(Process):
    """Stages that are independent of one another."""

    def __init__(self, columns: Sequence[tuple[str, ...]], laws: Sequence[Any]) -> None:
        super().__init__(columns)
        if len(laws) != len(columns):
            raise InputError(f"process lists {len(laws)} distributions, but columns lists {len(columns)} stages.")
        self.laws = [as_distribution(law).in_order(names) for law, names in zip(laws, columns, strict=True)]

    def step(self, rng: np.random.Generator, history: Floats, size: int) -> Floats:
        return self.laws[self.level(history)].sample(rng, size)

    @property
    def n_atoms(self) -> float:
        return Independent(self.laws).n_atoms

    def atoms(self) -> tuple[Floats, Floats]:
        return Independent(self.laws).atoms()


class FiniteTree(Process):
    """Whole paths with their probabilities. Paths that start alike share those nodes."""

    def __init__(self, columns: Sequence[tuple[str, ...]], paths: Finite) -> None:
        super().__init__(columns)
        self._paths, self._weights = paths.in_order(self.names).atoms()
        if self._paths.shape[1] != self.dimension:
            raise InputError(f"Each path has {self._paths.shape[1]} values, but columns names {self.dimension}.")

    def step(self, rng: np.random.Generator, history: Floats, size: int) -> Floats:
        through = np.flatnonzero((self._paths[:, : len(history)] == history).all(axis=1))
        chosen = rng.choice(through, size, p=self._weights[through] / self._weights[through].sum())
        return self._paths[chosen, len(history) : self.ends[self.level(history)]]

    @property
    def n_atoms(self) -> float:
        return len(self._paths)

    def atoms(self) -> tuple[Floats, Floats]:
        return self._paths, self._weights


def as_process(spec: Any, columns: Sequence[tuple[str, ...]]) -> Process:
    if isinstance(spec, Process):
        return spec
    if isinstance(spec, Finite):
        return FiniteTree(columns, spec)
    if isinstance(spec, list | tuple):
        return Stagewise(columns, spec)
    if callable(spec) and not hasattr(spec, "rvs"):
        return Conditional(columns, spec)
    raise InputError(
        "process must be a function process(rng, history, size), a list with a distribution for each stage after "
        f"the first, or a Finite of whole paths, not {type(spec).__name__}."
    )
