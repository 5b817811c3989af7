"""``stochuq.compare``."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from stochuq.api import inputs
from stochuq.api.compare_graphs import DEFAULT_SAMPLES, PAIRED, CompareRun
from stochuq.api.compare_stages import over_stages
from stochuq.api.kept_out import keep_apart
from stochuq.api.running import RunDir, runnable
from stochuq.api.tracking import check_track
from stochuq.errors import InputError, check_choice, check_count
from stochuq.io.contenders import read_contenders
from stochuq.methods.comparison.run import Comparison, Contest
from stochuq.methods.exact import SMALL_IF_LINEAR, ExactGap, check_finite
from stochuq.methods.rows import MIN_ROWS
from stochuq.methods.sddp.method import Sddp
from stochuq.problem.multistage import MultistageProblem
from stochuq.problem.problem import Problem, distribution_of
from stochuq.problem.provenance import fingerprint
from stochuq.problem.sample import MAX_ROWS
from stochuq.problem.weighted_table import WeightedTable
from stochuq.results.certificates import is_certified
from stochuq.results.compare import CompareResult
from stochuq.runtime.graph import Graph
from stochuq.solvers.settings import Settings
from stochuq.stats.streams import Rng, as_seed

METHODS = ("auto", PAIRED, ExactGap.name, Sddp.name)


@runnable
def compare(
    problem: Problem,
    xhat: Sequence[Any] | Mapping[str, Any],
    *,
    data: Any = None,
    n_samples: int | None = None,
    method: str = "auto",
    confidence_level: float = 0.95,
    block_length: int | str | None = None,
    candidate_fraction: float | None = None,
    track: str | Sequence[str] | None = None,
    branching: int | Sequence[int] | None = None,
    max_scenarios: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    mip_gap: float | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    rng: Rng = None,
    run_dir: RunDir = None,
    compute: bool = True,
) -> Any:
    """Which of several decisions is best, and how much worse or better each is than the first.

    All are priced on the same scenarios, so their differences are known far better than their values.

    Parameters
    ----------
    problem
        A :class:`Problem`, a :class:`MultistageProblem` or a :class:`Simulator`.
    xhat
        Two candidates or more, in a list or in a mapping from their names. Each is as for :func:`gap`, or is
        ``"foresight"``, which takes each scenario's own optimum and so shows what a perfect forecast would be worth.
    n_samples
        Without ``data``, how many scenarios or paths to draw. It is 1,000 unless the answer can be exact.
    method
        ``"paired"`` on a sample; ``"exact"`` for a finite distribution or tree; ``"sddp"`` for many independent stages.
    block_length
        For a time series: ``"auto"``, or the number of rows over which dependence lasts.
    candidate_fraction
        With ``data``, the share of its rows that finds the candidate ``"mean"`` (one half). The others assess all.
    track
        Second-stage variables or named expressions. Each gets intervals for its mean and its chance of being positive.
    branching, max_scenarios, max_iterations
        With more than two stages: the subtrees of the roll-out policy, or the outcomes and iterations of sddp.
        The other options are those of :func:`gap`.

    Returns
    -------
    CompareResult
    """
    inputs.check_problem(problem, optimises=False)
    check_choice("method", method, METHODS)
    contenders = tuple(read_contenders(xhat, problem))
    contest = Contest(contenders, inputs.check_level(confidence_level), as_seed(rng), check_track(track, problem))
    run = CompareRun(Graph(), problem, Settings.of(time_limit, mip_gap, solver, solver_options))
    result = partial(_result, contest, run.settings)
    n_samples = None if n_samples is None else check_count("n_samples", n_samples, MIN_ROWS, MAX_ROWS)
    of_trees = {"branching": branching, "max_scenarios": max_scenarios, "max_iterations": max_iterations}
    if data is None:
        inputs.refuse_unused("without data", candidate_fraction=candidate_fraction)
    if method == ExactGap.name:
        unused = {"data": data, "n_samples": n_samples, "block_length": block_length, "branching": branching}
        inputs.refuse_unused("by exact, which takes every scenario of the distribution", **unused)
        check_finite(problem, max_scenarios)

    if isinstance(problem, MultistageProblem):
        inputs.refuse_unused("with more than two stages, whose paths are drawn", data=data, block_length=block_length)
        return run.graph.task("compare", result, over_stages(run, problem, contest, method, n_samples, of_trees))
    if method == Sddp.name:
        raise InputError("The method sddp is for three stages or more, and this problem has two.")
    inputs.refuse_unused("with two stages", **of_trees)
    if data is not None:
        inputs.refuse_unused("with data", n_samples=n_samples)
        apart = keep_apart(data, contenders, candidate_fraction, None if block_length else contest.seed)
        of_data = {"split": apart.split, "reused_rows": bool(apart.reused) or None}
        result = partial(result, **of_data, data_fingerprint=fingerprint(data.values))
        return run.graph.task("compare", result, run.on_data(apart, contest, block_length))
    if method == ExactGap.name or (method == "auto" and not (n_samples or block_length) and _is_listed(problem)):
        return run.graph.task("compare", result, run.exactly(contest))
    return run.graph.task("compare", result, run.on_draws(contest, n_samples or DEFAULT_SAMPLES, block_length))


def _is_listed(problem: Problem) -> bool:
    """Whether pricing every scenario takes hardly longer than pricing a sample."""
    law = distribution_of(problem)
    return isinstance(law, WeightedTable) or law.n_atoms <= SMALL_IF_LINEAR


def _result(contest: Contest, settings: Settings, found: Comparison, **of_data: Any) -> CompareResult:
    return CompareResult(
        method=found.method,
        why_method=found.why_method,
        sense=found.sense,
        seed=contest.seed,
        confidence_level=contest.level,
        xhat=found.xhat,
        options=found.options | settings.changed(),
        warnings=found.warnings,
        candidates=found.candidates,
        baseline=found.baseline,
        n_samples=found.n_samples,
        certified=is_certified(found.warnings),
        effective_sample_size=found.n_independent,
        **of_data,
    )
