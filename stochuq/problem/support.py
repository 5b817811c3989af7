"""The values that each random input can take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Support:
    """A box, with some sides restricted to whole numbers."""

    lower: Floats
    upper: Floats
    integer: Bools

    @classmethod
    def unbounded(cls, size: int) -> "Support":
        return cls(np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size, dtype=bool))

    @classmethod
    def product(cls, parts: Sequence["Support"]) -> "Support":
        return cls(
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
            np.concatenate([part.integer for part in parts]),
        )

    @classmethod
    def union(cls, parts: Sequence["Support"]) -> "Support":
        return cls(
            np.min([part.lower for part in parts], axis=0),
            np.max([part.upper for part in parts], axis=0),
            np.logical_and.reduce([part.integer for part in parts]),
        )
