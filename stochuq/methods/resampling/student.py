"""Limits that hold with only a few resamples, which is what ``max_time`` may leave.

The error of an estimate and those of B resamples are, in the limit, independent draws from one normal law. So the
first, over the root mean square of the others, has Student's law with B degrees of freedom (the cheap bootstrap of
Lam 2022). A method's own limit is kept wherever it is the wider, since it may know of bias or skewness.
"""

import math

import numpy as np
from scipy.special import stdtrit

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.errors import InputError, spelling
from stochuq.methods.intervals import Formula
from stochuq.methods.options import Given

STUDENT = "student"


def check_student(given: Given) -> str | None:
    """For a method whose only other interval is its own."""
    interval = given.get("interval")
    if interval is not None and not (isinstance(interval, str) and interval == STUDENT):
        raise InputError(
            f"This method does not use {spelling('interval')} {interval!r}. It is for 'bootstrap' and "
            f"'smoothed-bootstrap' to choose among intervals, and the others take only {STUDENT!r}."
        )
    return interval


def enough_for_quantiles(level: float) -> int:
    """So many resamples leave five beyond each end of an interval."""
    return math.ceil(round(10 / (1 - level), 6))


def takes_student(interval: str | None, n_done: int, n_asked: int, level: float) -> bool:
    """Whether the user chose these limits, or ``max_time`` has left too few resamples for any others."""
    if interval != STUDENT and n_done < min(n_asked, enough_for_quantiles(level)):
        deadline.note_counts(interval=STUDENT)
        return True
    return interval == STUDENT


def with_student(own: Formula, centre: Floats, replicates: Floats, scale: float = 1.0) -> Formula:
    """``scale`` times a replicate's distance from the centre imitates the centre's error."""

    def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        estimate = centre[quantity, centre_end]
        errors = scale * (replicates[:, quantity, end] - estimate)
        return _wider(own(quantity, centre_end, end, p), estimate, errors, len(errors), p)

    return formula


def with_student_of_errors(own: Formula, centre: Floats, errors: Floats) -> Formula:
    def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        limits = own(quantity, centre_end, end, p)
        return _wider(limits, centre[quantity, centre_end], errors[:, quantity, end], len(errors), p)

    return formula


def with_student_of_bags(own: Formula, bags: Floats, variance_ratio: float) -> Formula:
    """For the mean of these bags. That of endless bags has at most ``variance_ratio`` times the variance of one."""
    n_bags, centre = len(bags), bags.mean(axis=0)
    errors = (bags - centre) * math.sqrt((variance_ratio + 1 / n_bags) * n_bags / (n_bags - 1))

    def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        limits = own(quantity, centre_end, end, p)
        return _wider(limits, centre[quantity, centre_end], errors[:, quantity, end], n_bags - 1, p)

    return formula


def _wider(own: Floats, estimate: float, errors: Floats, freedom: int, p: Floats) -> Floats:
    student = estimate + stdtrit(freedom, p) * np.sqrt(np.mean(errors**2))
    return np.where(p < 0.5, np.minimum(own, student), np.maximum(own, student))
