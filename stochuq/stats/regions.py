"""Where in the normal scores g has its excess, as far as some probes show, and a density that goes there.

With many inputs a far probe's own weight says nothing, since most of its distance is in directions that do not
matter. So the probes that *hit* an excess are told from the others by half-spaces. A half-space at distance b has
the chance Φ(-b), and a unit normal on its boundary samples it well in any dimension. An event that needs several
inputs to be extreme at once is a corner, which is sampled from its vertex.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from stochuq.arrays import Bools, Floats
from stochuq.stats.excess import REACH, Normals

_BAND = 8.0  # excesses within this factor of each other count as one event
_MOST_BANDS = 10
_MOST_SPLITS = 4
_MOST_CENTRES = 24
_KERNELS = 8
_RIDGE = 0.2
_MANY_HITS = 15  # which single inputs would not all account for by chance
_FEWEST_IN_A_CORNER = 6
_LOWEST_SIDE = 0.5  # the score from which an input may be one side of a corner

Region = tuple[Floats, float, float]  # the direction and the distance of its nearest point, and its chance


@dataclass(frozen=True, eq=False)
class Regions:
    """Half-spaces and corners, each with its part of E|excess|, and the hits with the largest ``weighted`` excess."""

    directions: Floats
    distances: Floats
    masses: Floats
    hits: Floats
    weighted: Floats

    @classmethod
    def of(cls, scores: Floats, excess: Floats, weights: Floats) -> "Regions":
        """``weights`` are the probes' importance weights, over their number. Some ``excess`` is not zero."""
        found = [
            (direction, distance, size * chance)
            for size, is_hit in _bands(excess)
            for direction, distance, chance in _regions(scores, is_hit)
        ]
        found = sorted(found, key=lambda region: -region[2])[:_MOST_CENTRES]
        directions, distances, masses = map(np.array, zip(*found, strict=True))
        weighted = np.abs(excess) * np.maximum(weights, 1e-250)
        heaviest = np.argsort(-weighted, kind="stable")[: min(_KERNELS, np.count_nonzero(excess))]
        return cls(directions, distances, masses, scores[heaviest], weighted[heaviest])

    def density(self, scale: float = 1.0, farthest: float = REACH) -> Normals:
        """The hits stand in for regions of other shapes, and a wide normal for those that were missed."""
        centres = self.directions * np.minimum(self.distances + 0.2, farthest)[:, None]
        on_boundaries = Normals.at(centres, scale, (self.masses / self.masses.max()) ** 0.75 + 1e-3)
        on_hits = Normals.at(self.hits, 1.0, np.sqrt(self.weighted) + 1e-200)
        return Normals.mixed([(0.7, on_boundaries), (0.15, on_hits), (0.15, Normals.wide(centres.shape[1]))])


def _bands(excess: Floats) -> Iterator[tuple[float, Bools]]:
    """From the largest down, a typical excess and the probes that have at least about as much, of that sign."""
    for signed in (excess, -excess):
        remaining = signed[signed > 0]
        for _ in range(_MOST_BANDS):
            if not len(remaining):
                break
            in_band = remaining > remaining.max() / _BAND
            yield float(np.median(remaining[in_band])), signed >= remaining[in_band].min()
            remaining = remaining[~in_band]


def _regions(scores: Floats, is_hit: Bools) -> Iterator[Region]:
    """Events of a single input come first, and then a corner, since their directions are exact."""
    hits, misses, dimension = scores[is_hit], scores[~is_hit], scores.shape[1]
    highest_miss, has_pattern = _signed(misses).max(axis=0, initial=0), len(hits) >= _MANY_HITS
    while len(hits):
        signed = _signed(hits)
        beyond = signed > highest_miss
        axis = int(beyond.sum(axis=0).argmax())
        by_chance = 2 * dimension * (len(hits) / (len(hits) + len(misses))) ** beyond[:, axis].sum()
        # Where any of many inputs sets off the event, some have too few hits to prove it by themselves.
        if by_chance > 0.01 and not (has_pattern and beyond.any(axis=1).all()):
            break
        distance = (highest_miss[axis] + signed[beyond[:, axis], axis].min()) / 2
        yield _unsigned(np.arange(2 * dimension) == axis), distance, ndtr(-distance)
        hits, has_pattern = hits[~beyond[:, axis]], True
    if len(hits) >= _FEWEST_IN_A_CORNER and (corner := _corner(hits, misses)):
        yield corner
    elif len(hits):
        for direction, distance in _separating(hits, misses, _MOST_SPLITS):
            yield direction, distance, ndtr(-distance)


def _signed(scores: Floats) -> Floats:
    """A column for each input, and then one for its negative."""
    return np.hstack([scores, -scores])


def _unsigned(signed: Floats | Bools) -> Floats:
    return np.asarray(np.subtract(*np.split(signed, 2), dtype=float))


def _corner(hits: Floats, misses: Floats) -> Region | None:
    """Limits on two or more inputs, if every hit passes them all and no miss does."""
    limits = _signed(hits).min(axis=0)
    is_side, passes = limits > _LOWEST_SIDE, _signed(misses) >= limits
    if passes[:, is_side].all(axis=1).any():
        return None
    for side in sorted(np.flatnonzero(is_side), key=lambda side: limits[side]):
        is_side[side] = False  # and it stays so, unless that lets a miss in
        is_side[side] = passes[:, is_side].all(axis=1).any()
    if is_side.sum() < 2:
        return None
    distance = float(np.linalg.norm(limits[is_side]))
    return _unsigned(limits * is_side) / distance, distance, float(ndtr(-limits[is_side]).prod())


def _separating(hits: Floats, misses: Floats, splits: int) -> Iterator[tuple[Floats, float]]:
    """One half-space if that holds the hits. Otherwise they are split in two, across their widest direction."""
    direction, distance = _boundary(hits, misses)
    is_held = np.mean(hits @ direction > distance) >= 0.8
    centred = hits - hits.mean(axis=0)
    side = centred @ np.linalg.svd(centred, full_matrices=False)[2][0] > 0
    if is_held:
        yield direction, min(distance, REACH)
    elif splits and side.any() and not side.all():
        yield from _separating(hits[side], misses, splits - 1)
        yield from _separating(hits[~side], misses, splits - 1)
    else:  # an island among the misses
        centre = hits.mean(axis=0)
        length = float(np.linalg.norm(centre)) + 1e-12
        yield centre / length, min(length, REACH)


def _boundary(hits: Floats, misses: Floats) -> tuple[Floats, float]:
    """By logistic regression with a ridge, solved by Newton's method in the span of the probes."""
    scores = np.vstack([hits, misses])
    basis = np.linalg.qr(scores.T)[0] if scores.shape[1] > len(scores) else np.eye(scores.shape[1])
    columns = np.column_stack([np.ones(len(scores)), scores @ basis])
    labels = np.arange(len(scores)) < len(hits)
    ridge, coefficients = np.r_[1e-3, np.full(basis.shape[1], _RIDGE)], np.zeros(columns.shape[1])
    for _ in range(15):
        chances = expit(columns @ coefficients)
        curvature = (columns.T * (chances * (1 - chances))) @ columns + np.diag(ridge)
        step = np.linalg.solve(curvature, columns.T @ (labels - chances) - ridge * coefficients)
        coefficients += step
        if np.abs(step).max() < 1e-2:
            break
    slope = float(np.linalg.norm(coefficients[1:])) + 1e-12
    return basis @ coefficients[1:] / slope, max(float(-coefficients[0] / slope), 0.0)
