"""A problem as stages with independent inputs, and the finite sets of outcomes that stand for those inputs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from stochuq.arrays import Floats
from stochuq.compiler.model import Model
from stochuq.compiler.stage_terms import dependence_of
from stochuq.errors import InputError
from stochuq.methods.sddp import strata
from stochuq.problem.distributions.base import Distribution
from stochuq.problem.distributions.process import FiniteTree, Stagewise
from stochuq.problem.multistage import MultistageProblem, multistage
from stochuq.problem.sample import Sample
from stochuq.solvers.highs import LARGEST
from stochuq.solvers.settings import HIGHS, Settings
from stochuq.solvers.stages.chain import Chain
from stochuq.solvers.stages.policy import Draws
from stochuq.solvers.stages.splitting import split_into_stages
from stochuq.solvers.stages.stage import NotStagewiseError, Outcomes, Stage, totals
from stochuq.stats.designs import design
from stochuq.stats.means import tail_shape

MOST_LISTED = 256  # by default, a stage with up to this many outcomes has them all
N_SAMPLED = 32  # and any other has this many in their place, or twice as many for several inputs of a small stage
_DRAWS_PER_CELL = 128
_MOST_SHARED, _N_FRESH = 32, 16  # a simulated path solves all of a stage's outcomes, or this many fresh ones
_RARE = 0.1  # of the mean probability: a listed outcome below this is too rare to be left to fresh draws
_MOST_CORNER_INPUTS = 3
_CHECKED_PATHS = 200
_TAIL_DRAWS, _MOST_IN_THE_TAIL = 10_000, 0.6
_WIDEST_TAIL = 0.02  # with a handful of outcomes, any tail would otherwise count
_HEAVIEST_SHAPE = 0.6  # of a tail. Past 0.5 the variance is infinite, and the estimate is off by about 0.1.


def check_process(problem: MultistageProblem, settings: Settings) -> None:
    """Refuse what can be seen to rule the method out before the model is compiled."""
    if isinstance(problem.process, FiniteTree):
        raise NotStagewiseError("the process is a given tree, whose stages may depend on one another")
    if not isinstance(problem.process, Stagewise):
        raise NotStagewiseError(
            "the process is a function of the history, and not a list of independent distributions, one for each stage"
        )
    if settings.solver != HIGHS:
        raise NotStagewiseError(f"the solver is {settings.solver}, and the stages are solved only by HiGHS")


@dataclass(frozen=True, eq=False)
class StageInputs:
    """The distribution of a stage's inputs, the function that gives its terms, and how many outcomes stand for them."""

    stage: Stage
    law: Distribution
    function: Callable[[Floats], Floats]
    size: int

    @property
    def is_listed(self) -> bool:
        return self.law.n_atoms <= self.size or not self.stage.random.loadings.shape[1]

    @property
    def is_averaged(self) -> bool:
        """Whether each outcome is the mean of a cell of draws, which lowers a convex cost and steadies it.

        A cell is narrow in every input, so that its mean hides little of the risk. For several, that needs quantiles.
        """
        has_cells = self.law.dimension == 1 or (self.law.n_uniforms or 0) > 1
        return not self.is_listed and has_cells and self.stage.random.is_in_limits_alone

    def terms(self, xi: Floats) -> Floats:
        try:
            terms = self.function(xi)
        except FloatingPointError as error:
            raise InputError(f"A formula of the model is undefined for some inputs of {self.stage.name}.") from error
        if not (np.abs(terms) <= LARGEST).all():
            raise NotStagewiseError(f"a number of {self.stage.name} is infinite for some inputs and not for others")
        return terms

    @cached_property
    def listed(self) -> Outcomes:
        """Every outcome that can happen, with equal ones merged."""
        if not self.stage.random.loadings.shape[1]:
            return Outcomes.even(np.empty((1, 0)))
        points, weights = self.law.atoms()
        terms, merged = np.unique(self.terms(points[weights > 0]), axis=0, return_inverse=True)
        return Outcomes(terms, totals(merged.ravel(), weights[weights > 0] / weights.sum()))

    def outcomes(self, rng: np.random.Generator) -> Outcomes:
        """The distribution itself, or a random one under which the stage costs no more on average."""
        if self.is_listed:
            return self.listed
        if self.is_averaged and self.law.dimension > 1:
            cells = strata.cells(self.law, rng, self.size, _DRAWS_PER_CELL)
            return Outcomes.even(np.array([self.terms(draws).mean(axis=0) for draws in cells]))
        if self.is_averaged:
            draws = np.sort(design(self.law, "lhs", rng, _DRAWS_PER_CELL * self.size), axis=0)
            ends = strata.rank_ends(self.size, len(draws))
            counts = np.diff(ends)
            return Outcomes(np.add.reduceat(self.terms(draws), ends[:-1]) / counts[:, None], counts / len(draws))
        if (self.law.n_uniforms or 0) > 1:
            return Outcomes.even(self.terms(design(self.law, "sobol", rng, self.size)))
        points, weights = strata.stratified(self.law, rng, 1, self.size)
        return Outcomes(self.terms(points[0]), weights)

    @property
    def n_draws(self) -> int:
        """How many draws one set of outcomes rests on."""
        return self.size * (_DRAWS_PER_CELL if self.is_averaged else 1)

    def hangs_on_unseen(self, rng: np.random.Generator, n_sets: int, n_paths: float) -> bool:
        """Whether outcomes so rare that all these sets, or paths, may lack them carry most of some number's variance.

        Outcomes that are too many to list are judged from a sample, which shows only those that small sets may lack.
        """
        n_seen = math.inf if self.is_listed else self.n_draws * n_sets
        if self.law.n_atoms <= _TAIL_DRAWS:
            n_seen = min(n_seen, math.inf if self._is_shared else _N_FRESH * n_paths)
            return _is_in_the_tail(self.listed, 2 / n_seen)
        if 2 * _TAIL_DRAWS / n_seen < 5:
            return False
        return _is_in_the_tail(Outcomes.even(self.terms(self.law.sample(rng, _TAIL_DRAWS))), 2 / n_seen)

    def has_heavy_tail(self, rng: np.random.Generator) -> bool:
        """Whether some number has no finite variance. The mean of a sample then tends to fall short of the true one."""
        if self.is_listed or self.law.n_atoms <= _TAIL_DRAWS:
            return False
        terms = self.terms(self.law.sample(rng, _TAIL_DRAWS))
        sizes = np.abs(terms - np.median(terms, axis=0)).T
        # A number that is mostly the same, as a count of outages is, has too few values to show the shape of a tail.
        return any(tail_shape(one) > _HEAVIEST_SHAPE and len(np.unique(one)) > _TAIL_DRAWS / 20 for one in sizes)

    def with_extremes(self, outcomes: Outcomes) -> Outcomes:
        """Add the ends of a bounded distribution at probability 0, so that the policy learns to be ready for them."""
        law = self.law
        ends = np.column_stack([law.support.lower, law.support.upper])
        # The corners of the box can happen only if the inputs are independent, each with a uniform number of its own.
        if self.is_listed or law.n_uniforms != law.dimension or not np.isfinite(ends).any():
            return outcomes
        sides = np.where(np.isfinite(ends), [1e-12, 1 - 1e-12], 0.5)
        corners = list(product(*sides)) if law.dimension <= _MOST_CORNER_INPUTS else sides.T
        extremes = self.terms(law.from_uniforms(np.unique(corners, axis=0)))
        return Outcomes(np.vstack([outcomes.terms, extremes]), np.append(outcomes.weights, np.zeros(len(extremes))))

    @property
    def _is_shared(self) -> bool:
        """Whether a simulated path solves every outcome, so that none can be missed."""
        if self.law.n_atoms <= _MOST_SHARED or not self.stage.random.loadings.shape[1]:
            return True
        return self.law.n_atoms <= MOST_LISTED and self.listed.weights.min() < _RARE / len(self.listed)

    @property
    def solves_per_path(self) -> int:
        return len(self.listed) if self._is_shared else _N_FRESH

    def draws(self, rng: np.random.Generator, n_paths: int) -> Draws:
        """This stage of fresh paths of the true process."""
        if self._is_shared:
            return Draws.among(self.listed, rng, n_paths)
        points, weights = strata.stratified(self.law, rng, n_paths, _N_FRESH)
        terms = self.terms(points.reshape(n_paths * _N_FRESH, -1)).reshape(n_paths, _N_FRESH, -1)
        return Draws(terms, weights, rng.choice(_N_FRESH, n_paths, p=weights))


def _is_in_the_tail(outcomes: Outcomes, chance: float) -> bool:
    """Whether the farthest outcomes, up to this total probability, carry most of the variance of some term."""
    terms, weights = outcomes.terms[:, np.ptp(outcomes.terms, axis=0) > 0], outcomes.weights
    squares = (terms - weights @ terms) ** 2
    farthest = np.argsort(-squares, axis=0)
    parts = np.take_along_axis(squares, farthest, axis=0) * weights[farthest]
    is_rare = weights[farthest].cumsum(axis=0) <= min(chance, _WIDEST_TAIL)
    return bool((parts.sum(axis=0, where=is_rare) > _MOST_IN_THE_TAIL * parts.sum(axis=0)).any())


def _default_size(stage: Stage, law: Distribution) -> int:
    if law.n_atoms <= MOST_LISTED:
        return MOST_LISTED
    return 2 * N_SAMPLED if law.dimension > 1 and stage.suits_batches else N_SAMPLED


@dataclass(frozen=True, eq=False)
class Horizon:
    """The stages, and the inputs of each but the first."""

    stages: list[Stage]
    inputs: list[StageInputs]
    settings: Settings
    sign: int

    @classmethod
    def of(cls, model: Model, sizes: tuple[int, ...] | None, rng: np.random.Generator) -> "Horizon":
        """``sizes`` is the most outcomes for each stage. It raises ``NotStagewiseError`` if cuts would not be valid."""
        problem = multistage(model.problem)
        check_process(problem, model.settings)
        process = problem.process
        assert isinstance(process, Stagewise)
        if not model.backend.solves_matrices:
            raise NotStagewiseError("the model is not linear")
        if model.trace is None:
            raise NotStagewiseError("build could not be traced, so nothing proves which inputs each number depends on")
        dependence = dependence_of(model.trace, process.ends)
        stages = split_into_stages(model.trace.template.pattern, dependence)
        sizes = sizes or tuple(map(_default_size, stages[1:], process.laws))
        inputs = list(map(StageInputs, stages[1:], process.laws, dependence.functions[1:], sizes))
        horizon = cls(stages, inputs, model.settings, model.sign)
        horizon._check_paths(model, process, rng)
        return horizon

    def _check_paths(self, model: Model, process: Stagewise, rng: np.random.Generator) -> None:
        """Whole paths meet the checks that any scenario does, such as the domains of Params."""
        draws = [inputs.law.sample(rng, _CHECKED_PATHS) for inputs in self.inputs]
        model.scenarios(Sample(np.hstack(draws), process.names, "the paths"))
        for inputs, own in zip(self.inputs, draws, strict=True):
            inputs.terms(own)

    @property
    def is_listed(self) -> bool:
        """Whether every stage has its true distribution, so that the cuts are proven for the true problem."""
        return all(inputs.is_listed for inputs in self.inputs)

    @property
    def is_steady(self) -> bool:
        """Whether one discretisation is much like another."""
        return all(inputs.is_listed or inputs.is_averaged for inputs in self.inputs)

    @property
    def suits_batches(self) -> bool:
        return all(inputs.stage.suits_batches for inputs in self.inputs)

    def chain(self, rng: np.random.Generator, *, with_extremes: bool = False) -> Chain:
        outcomes = [inputs.outcomes(rng) for inputs in self.inputs]
        if with_extremes:
            outcomes = list(map(StageInputs.with_extremes, self.inputs, outcomes))
        return Chain(self.stages, [Outcomes.even(np.empty((1, 0))), *outcomes], self.settings)

    def draws(self, rng: np.random.Generator, n_paths: int) -> Iterator[Draws]:
        return (inputs.draws(rng, n_paths) for inputs in self.inputs)
