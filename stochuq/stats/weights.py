"""Resampling schemes. Each gives how many times every one of ``n`` rows is drawn."""

import numpy as np

from stochuq.arrays import Floats


def with_replacement(rng: np.random.Generator, n: int, size: int) -> Floats:
    return np.bincount(rng.integers(n, size=size), minlength=n).astype(float)


def without_replacement(rng: np.random.Generator, n: int, size: int) -> Floats:
    counts = np.zeros(n)
    counts[rng.choice(n, size, replace=False)] = 1.0
    return counts


def circular_blocks(rng: np.random.Generator, n: int, length: int) -> Floats:
    """Runs of consecutive rows that wrap round the end (Politis and Romano 1992), ``n`` rows in all."""
    if length == 1:
        return with_replacement(rng, n, n)
    starts = rng.integers(n, size=-(-n // length))
    rows = (starts[:, None] + np.arange(length)).ravel()[:n] % n
    return np.bincount(rows, minlength=n).astype(float)
