"""Scenarios as a matrix that remembers where each row came from, and one row as ``build`` sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.problem.shapes import Input, describe_inputs, inputs_by_name

MAX_ROWS = 1_000_000
MAX_VALUES = 20_000_000


class Scenario(np.ndarray):
    """One value of ξ: a vector that can also be indexed by an input's name, which gives a number or an array.

    With a value of ξ in each row, a name gives that input of every row.
    """

    names: tuple[str, ...] = ()
    _inputs: dict[str, Input] | None = None

    @classmethod
    def of(cls, values: np.ndarray, names: tuple[str, ...]) -> "Scenario":
        scenario = values.copy().view(cls)
        scenario.names = names
        return scenario

    def __getitem__(self, key: Any) -> Any:
        item = self._named(key) if isinstance(key, str) else np.asarray(self)[key]
        # A Python float raises on division by zero, and leaves comparisons with variables to Pyomo.
        return item.item() if isinstance(item, np.generic) else item

    def _named(self, name: str) -> Any:
        if self._inputs is None:
            self._inputs = inputs_by_name(tuple(self.names))
        if name not in self._inputs:
            known = f"the inputs are {describe_inputs(self.names)}" if self.names else "the inputs have no names"
            raise KeyError(f"xi has no input '{name}': {known}. Name them with Problem(columns=...)")
        wanted = self._inputs[name]
        return np.asarray(self)[..., wanted.span].reshape(self.shape[:-1] + wanted.shape)[()]

    def __iter__(self) -> Any:
        return iter(np.asarray(self).tolist() if self.ndim == 1 else np.asarray(self))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)


@dataclass(frozen=True, eq=False)
class Sample:
    """Values of ξ, one per row.

    ``rows`` gives each row's position in ``source``, which survives :meth:`take`, and ``lines`` its
    line there if the source is a file. ``advice`` is added to errors that one of these rows causes.
    ``labels`` are what the source calls its scenarios, such as their dates. Where a scenario is better known by its
    row, ``captions`` has any such text instead.
    """

    values: Floats
    names: tuple[str, ...] = ()
    source: str = "the data"
    rows: Ints | None = None
    lines: Ints | None = None
    advice: str = ""
    labels: np.ndarray | None = None
    captions: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def join(cls, parts: Sequence["Sample"]) -> "Sample":
        """Several samples as one, whose rows are numbered afresh."""
        source = " and ".join(dict.fromkeys(part.source for part in parts))
        return cls(np.concatenate([part.values for part in parts]), parts[0].names, source, advice=parts[-1].advice)

    def take(self, index: Ints) -> "Sample":
        rows = index if self.rows is None else self.rows[index]
        lines = None if self.lines is None else self.lines[index]
        labels = None if self.labels is None else self.labels[index]
        captions = None if self.captions is None else self.captions[index]
        return Sample(self.values[index], self.names, self.source, rows, lines, self.advice, labels, captions)

    def scenario(self, index: int) -> Scenario:
        return Scenario.of(self.values[index], self.names)

    def overall_level(self) -> Floats:
        """One number for each row, in which to look for dependence: the sum of its inputs, in their own deviations."""
        deviations = self.values.std(axis=0)
        return np.asarray(self.values @ (1 / np.where(deviations > 0, deviations, 1.0)))

    def label(self, column: int) -> str:
        return self.names[column] if self.names else f"xi[{column}]"

    def describe(self, index: int) -> str:
        """For example ``row 17 of demand.csv (line 18; demand=412)``."""
        row = index if self.rows is None else int(self.rows[index])
        shown = [f"{self.label(j)}={value:.8g}" for j, value in enumerate(self.values[index, :6])]
        if self.values.shape[1] > len(shown):
            shown.append("...")
        place = f"index {row}" if self.lines is None else f"line {self.lines[index]}"
        name = f"row {row + 1}" if self.labels is None else f"scenario {self.labels[index]}"
        return f"{name} of {self.source} ({place}; {', '.join(shown)})"
