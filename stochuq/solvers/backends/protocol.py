"""What a solver back end is: the operations that methods use, and the little that they may ask about it.

A new back end is a module with these three classes, and one line in ``compiler.compile``.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.solvers.matrices import Scenarios, Template
from stochuq.solvers.saa.choice import Plan
from stochuq.solvers.saa.strategy import Minimum, Optimum, Spread, in_one_batch
from stochuq.solvers.stages.trees import TreeSolution


class Saa(Protocol):
    """The weighted mean of g(x, ξ) over the rows of a sample. ``what`` and ``names`` name problems in errors."""

    def minimum(self, weights: Floats | None = None, *, what: str) -> Minimum:
        """Under these weights, or equal ones."""

    def optimum(
        self,
        weights: Floats | None = None,
        *,
        what: str,
        start: Floats | None = None,
        start_value: float = np.inf,
        tolerance: float = 0.0,
    ) -> Optimum:
        """The same, with the decision. Its value is what ``costs`` gives that decision.

        ``start`` is a decision that is known to be good for these weights. The solve may stop once its value is within
        ``tolerance`` of its bound, in the units of the weighted mean. Given the start's own ``start_value``, it may
        stop as soon as its bound is that near, with the start as its decision. Any of these may be ignored.
        """

    def minima(self, weights: Floats, names: Sequence[str]) -> Floats:
        """The bound and the value for each row of weights."""

    def shared_work(self) -> Plan | None:
        """What has been learnt so far, for other tasks to resume from, while a shortcut is in use."""


class Solver(Protocol):
    """It keeps warm starts from one call to the next, so tasks must not share one."""

    def costs(self, x: Floats, scenarios: Scenarios) -> Floats:
        """g(x, ξ) for each row, as a proven lower bound and an achieved cost."""

    def saa(self, scenarios: Scenarios, n_solves: int = 1, spread: Spread = in_one_batch) -> Saa:
        """Set up for about this many weight vectors. A single solve may give its subproblems to ``spread``."""

    def resume(self, scenarios: Scenarios, plan: Plan | None) -> Saa:
        """Start from what another task has learnt about these scenarios."""

    def tree(
        self, scenarios: Scenarios, nodes: Ints, weights: Floats, fixed: Floats | None, *, what: str
    ) -> TreeSolution:
        """The SAA of a scenario tree, with the decisions of past stages ``fixed`` for each leaf."""


class Backend(Protocol):
    """The part of a compiled model that says how it is solved. It is sent to every task."""

    @property
    def solves_matrices(self) -> bool:
        """If not, the matrices are only the model's linear part, and serve to check candidates."""

    @property
    def proves(self) -> bool:
        """Whether its bounds are proven. A local solver's values merely stand in for them."""

    def warnings(self) -> list[str]:
        """What any result of this back end must say."""

    def has_cheap_costs(self, template: Template) -> bool:
        """Whether g(x̂, ξ) takes microseconds in bulk."""

    def has_quick_resamples(self, scenarios: Scenarios) -> bool:
        """Whether a thousand weighted SAAs of these scenarios take seconds, and not minutes."""

    def audited_costs(self, x: Floats, scenarios: Scenarios, rng: np.random.Generator) -> "Backend":
        """Itself, if its quick ways of pricing x agree with fresh solves. Otherwise one without them, which warns."""

    def audited_plan(self, scenarios: Scenarios, plan: Plan, rng: np.random.Generator) -> "Backend":
        """The same for a plan's minima, on a few resamples of the scenarios."""

    def solver(self) -> Solver:
        """A solver of its own for the caller."""
