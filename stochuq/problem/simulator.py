"""A cost that is any Python function of the decision and ξ."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from stochuq import breadcrumbs, deadline
from stochuq.arrays import Floats
from stochuq.errors import InputError, check_choice, check_flag, user_failure
from stochuq.problem.home import OtherFileError, reading_clients_files
from stochuq.problem.problem import Columns, Problem
from stochuq.problem.sample import Sample, Scenario
from stochuq.problem.shapes import has_shapes


class Simulator(Problem):
    """``g(xhat, xi)`` gives the objective of a candidate in one scenario. Only ``evaluate`` takes this.

    ``xhat`` is the candidate's dict, and ``xi`` is indexed by position or name. If ``vectorized``, ``xi``
    is instead an array with one scenario per row, and ``g`` returns a value for each. Where inputs have
    shapes, ``xi["load"]`` gives that input of every row. For a seed to fix the answer,
    any random numbers that ``g`` uses must be part of ξ.
    """

    sense: str

    def __init__(
        self,
        g: Callable[[dict[str, float], Any], Any],
        *,
        distribution: Any,
        columns: Columns | None = None,
        sense: str = "minimize",
        vectorized: bool = False,
        reference: Mapping[str, float] | None = None,
    ) -> None:
        if not callable(g):
            raise InputError(f"g must be a function of (xhat, xi), not {type(g).__name__}.")
        super().__init__(_no_model, "xhat", columns=columns, distribution=distribution, reference=reference)
        self.g = g
        self.sense: str = check_choice("sense", sense, ("minimize", "maximize"))
        self.vectorized = check_flag("vectorized", vectorized)

    def __repr__(self) -> str:
        return f"Simulator({getattr(self.g, '__name__', '...')}, columns={self.columns})"


def _no_model(xi: Any) -> None:
    """A simulator has no Pyomo model."""


def simulate(simulator: Simulator, xhat: dict[str, float], sample: Sample) -> Floats:
    values, row = np.empty(len(sample)), None
    try:
        with reading_clients_files(), simulator.origin.imports():
            if simulator.vectorized:
                rows = Scenario.of(sample.values, sample.names) if has_shapes(sample.names) else sample.values.copy()
                values[:] = np.reshape(simulator.g(dict(xhat), rows), len(sample))
            for row in range(0 if simulator.vectorized else len(sample)):
                deadline.check()
                breadcrumbs.note(partial(sample.describe, row))
                values[row] = float(simulator.g(dict(xhat), sample.scenario(row)))
    except (OtherFileError, deadline.OutOfTime):
        raise
    except (Exception, SystemExit) as error:
        where = f"{len(sample)} rows" if row is None else sample.describe(row)
        raise InputError(
            f"g must give one number per scenario, and for {where} it failed with {user_failure(error)}."
        ) from error
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"g is {values[i]} for {sample.describe(int(i))}. It must be finite.")
    return values
