"""The surrogate as a control variate: ∫ s p + mean(g(ξ_i) - s(ξ_i)), with ξ_i drawn from p.

The surrogate is trained and refined as for SM-AIS, on evaluations that the mean does not reuse, so the
estimate is unbiased whatever its quality. It needs no rejection sampling, and the sign of g is no matter.
"""

from dataclasses import dataclass, replace
from functools import partial

from stochuq.arrays import Floats
from stochuq.methods.evaluation.final import Estimate, Goal, final_phase, independent_terms, term_rows
from stochuq.methods.evaluation.importance import SURROGATE
from stochuq.methods.evaluation.target import Target
from stochuq.methods.evaluation.training import RefinedEstimator
from stochuq.runtime.graph import Graph
from stochuq.stats.means import Noisy
from stochuq.stats.surrogates import Fitted


@dataclass(frozen=True, kw_only=True)
class ControlVariate(RefinedEstimator):
    name = "control-variate"

    def estimate(self, graph: Graph, target: Target, goal: Goal) -> Estimate:
        trained = self.train(graph, target, goal)
        rows, size = self.integrate(graph, trained.importance, goal)
        residuals = partial(_residuals, target, trained.importance.surrogate)
        integral = Noisy.mean_of(rows[:, SURROGATE], guarded=True)
        source = independent_terms(graph, self.name, target, goal, target.law.sample, residuals, integral.value)
        found = final_phase(source, target, goal, spent=trained.spent, base=lambda terms: integral)
        return replace(trained.annotate(found), chosen={"n_integration": size})


def _residuals(target: Target, surrogate: Fitted, points: Floats) -> Floats:
    evaluated = target(points)
    return term_rows(evaluated[:, 0] - surrogate(points), evaluated)
