"""``stochuq.solve``."""

from collections.abc import Sequence
from typing import Any

from stochuq.api import inputs
from stochuq.arrays import Floats
from stochuq.methods.saa import every_scenario, solve_sample
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample
from stochuq.results.base import number
from stochuq.results.solve import SolveResult
from stochuq.runtime.graph import Graph
from stochuq.solvers.highs import Limits
from stochuq.solvers.model import Model, compile_problem
from stochuq.stats.streams import Purpose, Rng, as_seed


def solve(
    problem: Problem,
    *,
    data: Any = None,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    n_samples: int | None = None,
    time_limit: float | None = None,
    mip_gap: float | None = None,
    rng: Rng = None,
    compute: bool = True,
) -> Any:
    """Find the decision that is best on average over a set of scenarios.

    The scenarios are the rows of ``data``, or ``n_samples`` draws from the problem's distribution, or,
    given neither, every point of a finite distribution. The other options are those of :func:`gap`.

    Returns a :class:`SolveResult`, or with ``compute=False`` a Dask ``Delayed`` of one.
    """
    inputs.check_problem(problem)
    seed, limits, graph = as_seed(rng), Limits.of(time_limit, mip_gap), Graph()
    shared = graph.constant("problem", problem)
    weights, notes = None, list[str]()
    if data is not None:
        inputs.refuse_unused("with data", n_samples=n_samples)
        table, notes = inputs.read_sample(problem, data, columns, decimal, sheet)
        sample = graph.constant("data", table)
    else:
        inputs.refuse_unused("without data", columns=columns, decimal=decimal, sheet=sheet)
        if n_samples is None and problem.distribution and problem.distribution.n_atoms < float("inf"):
            table, chances = every_scenario(problem)
            sample, weights = graph.constant("data", table), graph.constant("weights", chances)
        else:
            n_samples = inputs.check_n_samples(problem, n_samples)
            sample = inputs.drawn_sample(graph, shared, n_samples, seed, Purpose.SOLVE)
    model = graph.task("compile", compile_problem, shared, sample, limits)
    return inputs.finish(graph.task("solve", _solve, model, sample, weights, seed, notes), compute)


def _solve(model: Model, sample: Sample, weights: Floats | None, seed: int, notes: list[str]) -> SolveResult:
    solution = solve_sample(model, sample, weights)
    assert solution.x is not None
    warnings = [*notes, *model.warnings(sample)]
    slack = solution.value - solution.bound
    if slack > 2 * Limits.mip_gap * abs(solution.value) + 1e-9:
        warnings.append(f"The solver stopped early: a decision better by up to {number(slack, slack)} may exist.")
    return SolveResult(
        method="saa" if weights is None else "exact",
        sense=model.sense,
        seed=seed,
        confidence_level=None,
        xhat=model.decision(solution.x),
        options=inputs.limit_options(model.limits),
        warnings=tuple(warnings),
        value=model.sign * solution.value + 0.0,
        bound=model.sign * solution.bound + 0.0,
        n_samples=len(sample),
        data_fingerprint=sample.fingerprint() if weights is None else None,
    )
