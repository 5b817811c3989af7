"""A short mark of a set of rows, by which a candidate's own data is recognised later, whole or in part."""

import hashlib

import numpy as np

from stochuq.arrays import Floats

_SKETCHED, _LEAST_SKETCHED = 24, 8  # rows
_DISTINCT = 0.95


def _digest(values: Floats) -> str:
    ordered = values[np.lexsort(values.T)] + 0.0
    return hashlib.sha256(ordered.astype("<f8").tobytes()).hexdigest()[:16]


def _row_hashes(values: Floats) -> np.ndarray:
    """The distinct ones, smallest first."""
    state = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        state += (column + 0.0).view(np.uint64)
        for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
            state = (state ^ (state >> np.uint64(32))) * np.uint64(multiplier)
    return np.unique(state >> np.uint64(32))


def fingerprint(values: Floats) -> str:
    """A digest of all the rows, and the smallest hashes of single ones. Neither depends on their order."""
    return f"{_digest(values)}:{''.join(f'{one:08x}' for one in _row_hashes(values)[:_SKETCHED].tolist())}"


def holds_rows_of(values: Floats, mark: str) -> bool:
    """Whether these are the marked rows, or hold half of them. Among rows that often repeat, that may be chance."""
    digest, _, sketch = mark.partition(":")
    wanted, hashes = [sketch[at : at + 8] for at in range(0, len(sketch), 8)], _row_hashes(values)
    if len(wanted) < _LEAST_SKETCHED or len(hashes) < _DISTINCT * len(values):
        return digest == _digest(values)
    own = {f"{one:08x}" for one in hashes.tolist()}
    return 2 * sum(one in own for one in wanted) >= len(wanted)
