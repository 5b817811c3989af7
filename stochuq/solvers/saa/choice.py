"""The list of SAA strategies, and the one function that chooses among them."""

import logging
from dataclasses import dataclass
from typing import Any

from stochuq.solvers.saa.cost_table import CostTableStrategy
from stochuq.solvers.saa.extensive.strategy import ExtensiveStrategy
from stochuq.solvers.saa.integer.strategy import IntegerLShapedStrategy
from stochuq.solvers.saa.lshaped.strategy import LShapedStrategy
from stochuq.solvers.saa.strategy import Strategy, StrategyError, Workload

# These are tried in order. The extensive form, which suits any problem, comes after them all.
STRATEGIES: tuple[Strategy[Any], ...] = (
    CostTableStrategy(search=IntegerLShapedStrategy()),
    LShapedStrategy(),
    IntegerLShapedStrategy(),
)
EXTENSIVE_FORM = ExtensiveStrategy()

_LOGGER = logging.getLogger("stochuq")


@dataclass(frozen=True, eq=False)
class Plan:
    """A strategy, the work that its batches share, and the name and obstacle of each one that was passed over."""

    strategy: Strategy[Any] = EXTENSIVE_FORM
    shared: Any = None
    passed_over: tuple[tuple[str, str], ...] = ()

    @property
    def is_shortcut(self) -> bool:
        return self.strategy.name != EXTENSIVE_FORM.name

    def __str__(self) -> str:
        reasons = [f"Not {name}, because {obstacle}." for name, obstacle in self.passed_over]
        return " ".join([f"The SAA is solved by {self.strategy.name}.", *reasons])


def choose_strategy(work: Workload) -> Plan:
    """Prepare the first strategy that suits the work, and log the choice."""
    passed_over: list[tuple[str, str]] = []
    strategy, shared = _first_that_suits(work, passed_over)
    plan = Plan(strategy, shared, tuple(passed_over))
    _LOGGER.info("%s", plan)
    return plan


def _first_that_suits(work: Workload, passed_over: list[tuple[str, str]]) -> tuple[Strategy[Any], Any]:
    for strategy in STRATEGIES:
        obstacle = strategy.obstacle(work) if work.settings.shortcuts else "a shortcut failed its check"
        if obstacle is None:
            try:
                return strategy, strategy.prepare(work)
            except StrategyError as error:
                obstacle = str(error)
        passed_over.append((strategy.name, obstacle))
    return EXTENSIVE_FORM, None
