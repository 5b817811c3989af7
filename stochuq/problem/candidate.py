"""A candidate decision: first-stage variable names mapped to values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InputError, listing, suggestion
from stochuq.problem.names import Names
from stochuq.problem.sample import Sample


class InOrder(dict[str, float]):
    """A candidate from a file without names: its values are in the order of the first-stage variables."""

    def __init__(self, values: Iterable[float] = ()) -> None:
        super().__init__({f"value {k + 1}": value for k, value in enumerate(values)})


class OfTheMean(dict[str, float]):
    """The optimum of the mean of these ``rows``, or else of the distribution. A compiled model gives its values."""

    def __init__(self, rows: Sample | None = None) -> None:
        super().__init__()
        self.rows = rows


@dataclass(frozen=True)
class SplitOfData:
    """``gap`` found a candidate on ``count`` rows with this ``fingerprint``, which this ``seed`` picked."""

    count: int
    seed: int
    fingerprint: str


@dataclass(frozen=True)
class Contender:
    """A named candidate, and what is known of the data that found it. Foresight has no ``xhat``."""

    name: str
    xhat: dict[str, float] | None
    found_on: str | None = None
    split: SplitOfData | None = None


def check_candidate(xhat: Mapping[Any, Any]) -> dict[str, float]:
    """Copy a candidate, refusing values that are not finite numbers."""
    checked: dict[str, float] = InOrder() if isinstance(xhat, InOrder) else {}
    for name, value in xhat.items():
        try:
            number = math.nan if isinstance(value, str | bytes) else float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"The candidate's value for '{name}' must be one number, not {type(value).__name__}. "
                "Give an indexed variable as one entry per index, such as 'x[1]'."
            ) from None
        if not math.isfinite(number):
            shown = "NaN" if isinstance(value, float) and math.isnan(value) else repr(value)
            raise InputError(f"The candidate's value for '{name}' is {shown}, not a finite number.")
        checked[str(name)] = number
    return checked


def candidate_vector(xhat: Mapping[str, float], names: Sequence[str]) -> Floats:
    """The candidate's values in the order of the model's first-stage variables."""
    if isinstance(xhat, InOrder):
        if len(xhat) != len(names):
            raise InputError(
                f"The candidate has {len(xhat)} values, but the first stage has {len(names)}: {listing(names)}."
            )
        return np.array(list(xhat.values()))
    position = {name: j for j, name in enumerate(names)}
    spellings = Names(names)
    x = np.full(len(names), np.nan)
    for name, value in xhat.items():
        meant = spellings.meant_by(name, "The candidate")
        if meant is None:
            raise InputError(
                f"The candidate names '{name}', which is not a first-stage variable.{suggestion(name, names)} "
                f"The first stage is {listing(names)}."
            )
        j = position[meant]
        if not np.isnan(x[j]):
            raise InputError(f"The candidate gives '{names[j]}' twice.")
        x[j] = value
    missing = [name for name, value in zip(names, x, strict=True) if np.isnan(value)]
    if missing:
        raise InputError(
            f"The candidate is missing a value for {listing(missing)}. It needs one for every first-stage variable, "
            "even one that follows from the others."
        )
    return x
