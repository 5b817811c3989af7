"""Call the user's ``build``: for one real scenario, or once with placeholders for every scenario."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.param import ParamData

from stochuq.arrays import Floats
from stochuq.errors import InputError, user_failure
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample, Scenario
from stochuq.solvers.matrices import Pattern
from stochuq.solvers.reading import read_model
from stochuq.solvers.tape import Tape

Program = tuple[Pattern, Floats]

_LOCK = threading.RLock()


@contextmanager
def _exclusive_and_quiet() -> Iterator[None]:
    """Pyomo is not thread-safe, and it logs each error to standard output before raising it."""
    logger = logging.getLogger("pyomo")
    with _LOCK:
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)


def build_row(problem: Problem, sample: Sample, index: int) -> Program:
    """The program of one row of the sample."""
    with _exclusive_and_quiet():
        try:
            model = problem.build(sample.scenario(index))
        except (Exception, SystemExit) as error:
            raise InputError(
                f"build failed for {sample.describe(index)} with {user_failure(error)}. {sample.advice}".strip()
            ) from error
        try:
            pattern, numbers = read_model(model, problem.first_stage, symbolic=False)
            return pattern, np.array(numbers, dtype=float)
        except InputError:
            raise
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(f"The model for {sample.describe(index)} cannot be read: {error}") from error


class _Placeholder(ParamData):
    """A mutable Param with no value, which notes any attempt to read one.

    The attempt raises as usual, but ``build`` might catch that and take another path.
    """

    __slots__ = ("peeked",)

    def __call__(self, exception: Any = True) -> Any:
        self.peeked = True
        return super().__call__(exception)


def trace(problem: Problem, sample: Sample) -> tuple[Pattern, Tape] | None:
    """The program as a function of ξ, or nothing if ``build`` needs the value of ξ."""
    with _exclusive_and_quiet(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        owner = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals, name="xi")
        owner.construct()
        inputs = np.empty(sample.values.shape[1], dtype=object)
        for j in range(len(inputs)):
            inputs[j] = owner._data[j] = _Placeholder(owner)
            inputs[j]._index, inputs[j].peeked = j, False
        try:
            model = problem.build(Scenario.of(inputs, sample.names))
            if any(placeholder.peeked for placeholder in inputs):
                return None
            pattern, terms = read_model(model, problem.first_stage, symbolic=True)
            return pattern, Tape(terms, list(inputs))
        except (Exception, SystemExit):  # a real fault recurs, and is reported, in a real build
            return None
