"""The back end for linear and mixed-integer models: HiGHS, on the compiled matrices."""

from dataclasses import dataclass, replace

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.solvers.audit import audit_costs, audit_plan
from stochuq.solvers.matrices import Scenarios, Template
from stochuq.solvers.recourse.costs import Costs
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.saa.choice import Plan, choose_strategy
from stochuq.solvers.saa.quickness import are_resamples_quick
from stochuq.solvers.saa.strategy import Spread, Workload, Workspace, in_one_batch
from stochuq.solvers.saa.weighted import WeightedSaa
from stochuq.solvers.settings import Settings
from stochuq.solvers.stages.trees import TreeSolution, solve_tree


@dataclass(frozen=True)
class HighsBackend:
    settings: Settings
    disagreement: str | None = None  # that turned the shortcuts off

    solves_matrices = True

    @property
    def proves(self) -> bool:
        return self.settings.is_trustworthy

    def warnings(self) -> list[str]:
        if self.disagreement is None:
            return self.settings.warnings()
        return [
            *self.settings.warnings(),
            f"{self.disagreement} So the shortcuts were turned off, which is slower, and this result does not rest on "
            "them. The usual cause is coefficients of very different sizes; rescaling the model brings the speed back.",
        ]

    def audited_costs(self, x: Floats, scenarios: Scenarios, rng: np.random.Generator) -> "HighsBackend":
        if not any(Recourse(block.template, self.settings).may_bunch for block in scenarios.blocks):
            return self
        return self._after(audit_costs(x, scenarios, self.settings, rng))

    def audited_plan(self, scenarios: Scenarios, plan: Plan, rng: np.random.Generator) -> "HighsBackend":
        return self._after(audit_plan(scenarios, plan, self.settings, rng))

    def _after(self, disagreement: str | None) -> "HighsBackend":
        return HighsBackend(replace(self.settings, shortcuts=False), disagreement) if disagreement else self

    def has_cheap_costs(self, template: Template) -> bool:
        recourse = Recourse(template, self.settings)
        return recourse.is_quick and recourse.shares_bases

    def has_quick_resamples(self, scenarios: Scenarios) -> bool:
        return are_resamples_quick(scenarios, self.settings)

    def solver(self) -> "HighsSolver":
        return HighsSolver(self.settings)


class HighsSolver:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._costs = Costs(settings)
        self._workspace = Workspace(settings)

    def costs(self, x: Floats, scenarios: Scenarios) -> Floats:
        return self._costs(x, scenarios)

    def saa(self, scenarios: Scenarios, n_solves: int = 1, spread: Spread = in_one_batch) -> WeightedSaa:
        plan = choose_strategy(Workload(scenarios, self._settings, n_solves))
        self._workspace.spread = spread if n_solves == 1 else None
        return WeightedSaa(scenarios, plan, self._workspace)

    def resume(self, scenarios: Scenarios, plan: Plan | None) -> WeightedSaa:
        self._workspace.spread = None
        return WeightedSaa(scenarios, plan or Plan(), self._workspace)

    def tree(
        self, scenarios: Scenarios, nodes: Ints, weights: Floats, fixed: Floats | None, *, what: str
    ) -> TreeSolution:
        """It starts cold, so that no other solve can sway a choice among optima."""
        return solve_tree(scenarios, nodes, weights, fixed, self._settings, what)
