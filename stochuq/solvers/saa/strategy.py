"""What an SAA strategy is: when it applies, what it shares between batches, and how it solves.

A new strategy is a module with a :class:`Strategy` and its :class:`Minimiser`, and one line in ``choice``.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from stochuq.arrays import Bools, Floats
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.settings import Settings

if TYPE_CHECKING:
    from stochuq.solvers.saa.extensive.form import ExtensiveForm

MANY_SOLVES = 20

Shared = TypeVar("Shared")
Learnt = TypeVar("Learnt", covariant=True)

# spread(function, total, shared, size) gives function(indices, shared) for ranges of about that size, which make up
# range(total) in order.
Spread = Callable[[Callable[[range, Any], Any], int, Any, int], list[Any]]
LPS_IN_A_BATCH, MIPS_IN_A_BATCH = 30, 4  # second stages


def in_one_batch(function: Callable[[range, Any], Any], total: int, shared: Any, size: int) -> list[Any]:
    return [function(range(total), shared)]


class StrategyError(Exception):
    """A strategy gives up, for the stated reason. The extensive form takes over, and names any fault in the model.

    It starts from the best decision that the strategy had found ``so_far``, if any.
    """

    def __init__(self, reason: str, so_far: "Optimum | None" = None) -> None:
        super().__init__(reason)
        self.so_far = so_far


@dataclass(frozen=True, eq=False)
class Minimum:
    """``bound`` ≤ the true minimum ≤ ``value``."""

    value: float
    bound: float


@dataclass(frozen=True, eq=False)
class Optimum(Minimum):
    """A minimum, and the first-stage decision that achieves its ``value``.

    ``costs`` has the decision's cost in each scenario for which the solve found it, and NaN in the others.
    """

    x: Floats
    costs: Floats | None = None

    def priced_at(self, value: float) -> "Optimum":
        """With the value that pricing x in each scenario gave, unless only round-off tells the two apart."""
        if abs(value - self.value) <= 1e-10 * abs(value):
            return self
        was_proven = self.bound == self.value and abs(value - self.value) <= 1e-7 * abs(value)
        return Optimum(value, value if was_proven else min(self.bound, value), self.x)


@dataclass(frozen=True, eq=False)
class Hints:
    """What may shorten one solve: a good decision to ``start`` from, and an absolute gap at which it may stop.

    ``seconds_used`` is the part of the solve's ``time_limit`` that another strategy has taken. ``start_value`` is
    what the start achieves, if the caller knows that and would accept the start as the decision.
    """

    start: Floats | None = None
    tolerance: float = 0.0
    seconds_used: float = 0.0
    start_value: float = math.inf


NO_HINTS = Hints()


@dataclass(frozen=True, eq=False)
class Workload:
    """The scenarios, and about how many weight vectors will be solved on them."""

    scenarios: Scenarios
    settings: Settings
    n_solves: int

    @property
    def has_many_solves(self) -> bool:
        return self.n_solves >= MANY_SOLVES


@dataclass(eq=False)
class Workspace:
    """What one task lends to its minimisers.

    ``spread`` runs batches of subproblems as tasks, where there is only one solve to share out. ``form`` is the
    last extensive form that the task built, whose basis may suit other scenarios of the same shape.
    """

    settings: Settings
    spread: Spread | None = None
    form: "ExtensiveForm | None" = None


class Minimiser(Protocol[Learnt]):
    """Minimises Σ w_i g(x, ξ_i) over the distinct scenarios i, for one weight vector after another."""

    def minimise(self, weights: Floats) -> Minimum:
        """A scenario of weight zero must not constrain x. Raises :class:`StrategyError` to give up."""

    def minimise_with(self, weights: Floats, hints: Hints) -> Minimum:
        """The same, for a minimiser that can use the hints. Their numbers are in the units of the weighted sum."""
        return self.minimise(weights)

    def decision(self) -> Floats:
        """The x that achieves the value of the last minimum."""

    def costs_of_decision(self) -> Floats | None:
        """Its cost in each distinct scenario, with NaN where the search did not find that."""
        return None

    def learnt(self) -> Learnt:
        """What was shared with this minimiser, and what it has learnt since."""

    def keep_to(self, wanted: Bools) -> None:
        """No other scenario will have weight from now on, so what is known of the others may be forgotten."""
        return None

    def minimise_many(self, shares: Floats, minima: Floats) -> Iterator[int]:
        """Yield the rows of ``shares`` to solve one by one, in the best order, and fill in ``minima`` for the rest.

        Each row of ``shares`` sums to 1. Each row of ``minima`` takes a bound and a value.
        """
        return iter(range(len(shares)))


class Strategy(Protocol[Shared]):
    """A way to solve weighted SAAs. It must decide by sizes and results, never by a clock."""

    name: str

    def obstacle(self, work: Workload) -> str | None:
        """Why this strategy does not suit the work, or nothing if it does."""

    def prepare(self, work: Workload) -> Shared:
        """Do once what every batch would repeat. It is sent to other tasks. Raises :class:`StrategyError`."""

    def start(self, scenarios: Scenarios, shared: Shared, workspace: Workspace) -> Minimiser[Shared]:
        """A minimiser for one task. It must not change ``shared``, which other tasks may hold."""


def obstacle_to_decomposing(scenarios: Scenarios) -> str | None:
    """Why the scenarios cannot be taken as separate second stages of one shape, if they cannot."""
    if len(scenarios.blocks) > 1:
        return "the scenarios differ in their variables or constraints"
    if scenarios.blocks[0].template.pattern.averaged:
        return "a constraint in expectation links the scenarios"
    return None
