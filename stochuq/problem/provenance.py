"""A short mark of a set of rows, by which a candidate's own data is recognised later, whole or in part."""

import hashlib

import numpy as np
from scipy.special import bdtrc

from stochuq.arrays import Floats

_SKETCHED = 32  # rows
_FEW_VALUES = 8  # below which two samples may well hold the same rows, in another order
_SINGLE = 0.9  # the share of the distinct rows that must occur once, for a row met again to be evidence
_CHANCE, _DOUBT = 0.2, 1e-3  # that a fresh row is met again all the same, and of a false alarm


def _digest(values: Floats) -> str:
    few = len(np.unique(_hashes(values))) < _FEW_VALUES
    ordered = (values if few else values[np.lexsort(values.T)]) + 0.0
    return hashlib.sha256(ordered.astype("<f8").tobytes()).hexdigest()[:16]


def _hashes(values: Floats) -> np.ndarray:
    state = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        state += (column + 0.0).view(np.uint64)
        for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
            state = (state ^ (state >> np.uint64(32))) * np.uint64(multiplier)
    return state >> np.uint64(32)


def _telling(values: Floats) -> list[str]:
    """The distinct rows' hashes, smallest first, unless rows repeat too often to tell samples apart."""
    hashes, counts = np.unique(_hashes(values), return_counts=True)
    return [f"{one:08x}" for one in hashes.tolist()] if np.mean(counts == 1) >= _SINGLE else []


def fingerprint(values: Floats) -> str:
    """A digest of all the rows, and a random few of their hashes: the smallest."""
    return f"{_digest(values)}:{''.join(_telling(values)[:_SKETCHED])}"


def shares_rows(values: Floats, mark: str) -> bool:
    """Whether these are the marked rows, or half of either set is in the other."""
    digest, _, text = mark.partition(":")
    sketch = [text[at : at + 8] for at in range(0, len(text), 8)]
    own = [one for one in _telling(values) if one <= sketch[-1]] if sketch else []
    common, fewer = len(set(own) & set(sketch)), min(len(own), len(sketch))
    return digest == _digest(values) or bool(2 * common >= fewer > 0 and bdtrc(common - 1, fewer, _CHANCE) < _DOUBT)
