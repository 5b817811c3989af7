"""Random streams. A replicate's numbers depend only on the seed, their purpose and its index."""

import numbers
import secrets
from enum import IntEnum

import numpy as np

from stochuq.errors import InputError

Rng = int | np.random.Generator | np.random.SeedSequence | None


class Purpose(IntEnum):
    """Changing one of these numbers changes the answer that a seed gives."""

    DATA = 0
    SPLIT = 1
    RESAMPLE = 2
    SOLVE = 3
    CENTRE = 4
    JACKKNIFE = 5
    SEED_POINT = 6
    PLOT = 7
    TRIAL = 8
    TRUTH = 9
    FINAL = 10
    TRAINING = 11
    ASSESSMENT = 12
    EXPLORATION = 13
    PILOT = 14
    INTEGRAL = 15
    CHAIN = 16
    CANDIDATE = 17
    REPLICATION = 18
    POLICY = 19
    UPPER_BOUND = 20
    NOISE = 21
    AUDIT = 22
    TAILS = 40
    DIAGNOSIS = 30
    COMPARISON = 50
    ROW_ORDER = 51
    TRACKING = 52
    MEAN = 53
    EXPLANATION = 54


def stream(seed: int, purpose: Purpose, *index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *index)))


def as_seed(rng: Rng) -> int:
    """The integer seed that a result reports, and that reproduces it."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    if isinstance(rng, bool) or not isinstance(rng, numbers.Integral) or rng < 0:
        raise InputError(f"rng (--seed) must be a non-negative integer or a NumPy Generator, not {rng!r}.")
    return int(rng)
