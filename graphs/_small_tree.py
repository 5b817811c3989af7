"""The inventory example on a finite tree with dependent stages, and its exact values by enumeration."""

import numpy as np

import stochuq as sq
from stochuq.examples import inventory

DEMANDS = np.array([60.0, 100.0, 130.0])
FIRST = np.array([0.3, 0.4, 0.3])
NEXT = np.array([[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.2, 0.7]])


def problem():
    paths = [(a, b) for a in DEMANDS for b in DEMANDS]
    return sq.MultistageProblem(
        inventory.problem().build,
        stages=[["make[1]"], ["rush[2]", "stock[2]", "make[2]"]],
        columns=["demand2", "demand3"],
        process=sq.Finite(paths, weights=(FIRST[:, None] * NEXT).ravel()),
    )


def value(made):
    """The expected cost of a first decision and the best later ones. All the kinks lie on multiples of 10."""
    total, later = made, np.arange(0, inventory.CAPACITY + 1, 10)[:, None]
    for demand, chance, chances in zip(DEMANDS, FIRST, NEXT, strict=True):
        left = max(made - demand, 0) + later - DEMANDS
        last = later + np.where(left > 0, (inventory.HOLD - inventory.SALVAGE) * left, -inventory.RUSH * left)
        now = inventory.HOLD * max(made - demand, 0) + inventory.RUSH * max(demand - made, 0)
        total += chance * (now + (last @ chances).min())
    return total


OPTIMUM = min(value(made) for made in np.arange(0, inventory.CAPACITY + 1, 10))
