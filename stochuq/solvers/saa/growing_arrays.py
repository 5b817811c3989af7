"""Arrays that grow together, row by row."""

from typing import Any

import numpy as np

from stochuq.arrays import Bools, Ints


class GrowingArrays:
    """Named arrays of equal length. Appending takes amortised constant time."""

    def __init__(self, **arrays: np.ndarray) -> None:
        self._arrays = {name: array.copy() for name, array in arrays.items()}
        self._length = len(next(iter(arrays.values())))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> np.ndarray:
        return self._arrays[name][: self._length]

    def append(self, **rows: np.ndarray) -> None:
        end = self._length + len(next(iter(rows.values())))
        for name, array in self._arrays.items():
            if end > len(array):
                self._arrays[name] = np.empty((end + end // 2, *array.shape[1:]), array.dtype)
                self._arrays[name][: self._length] = array[: self._length]
            self._arrays[name][self._length : end] = rows[name]
        self._length = end

    def take(self, rows: Ints | Bools | slice = slice(None)) -> "GrowingArrays":
        return GrowingArrays(**{name: self[name][rows] for name in self._arrays})

    def __getstate__(self) -> dict[str, Any]:
        return {"_arrays": {name: self[name] for name in self._arrays}, "_length": self._length}
