"""``evaluate`` on a table: the mean of the candidate's costs, with the interval that ``compare`` gives it."""

from functools import partial
from typing import Any

from dask.delayed import Delayed

from stochuq.api import inputs
from stochuq.api.compare_graphs import CompareRun
from stochuq.api.kept_out import keep_apart
from stochuq.errors import InputError, spelling
from stochuq.io.contenders import read_contender
from stochuq.methods.comparison.run import Comparison, Contest
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample
from stochuq.results.certificates import is_certified
from stochuq.results.evaluate import EvaluateResult
from stochuq.results.gap import Split
from stochuq.runtime.graph import Graph
from stochuq.solvers.settings import Settings

SAMPLE_MEAN = "sample-mean"


def on_data(
    problem: Problem,
    xhat: Any,
    data: Sample,
    method: str,
    options: dict[str, Any],
    track: tuple[str, ...],
    confidence_level: float,
    settings: Settings,
    seed: int,
) -> Delayed:
    inputs.refuse_stages(problem, "Observations")
    if method not in ("auto", SAMPLE_MEAN):
        raise InputError(
            f"With data, evaluate prices every row, so it takes no method but {SAMPLE_MEAN}. If the table is the whole "
            f"distribution, give {spelling('probabilities')}."
        )
    block_length = options.pop("block_length", None)
    inputs.refuse_unused("with data, whose rows are all priced", **options)
    apart = keep_apart(data, [read_contender("", xhat, problem)], None, None if block_length else seed)
    run = CompareRun(Graph(), problem, settings)
    contest = Contest(apart.contenders, inputs.check_level(confidence_level), seed, track)
    known = partial(_result, contest.level, seed, settings, apart.split, bool(apart.reused))
    return run.graph.task("evaluate", known, run.on_data(apart, contest, block_length))


def _result(
    level: float, seed: int, settings: Settings, split: Split | None, is_reused: bool, found: Comparison
) -> EvaluateResult:
    (candidate,) = found.candidates
    assert candidate.value is not None  # a lone candidate that is infeasible is refused
    return EvaluateResult(
        method=SAMPLE_MEAN,
        sense=found.sense,
        seed=seed,
        confidence_level=level,
        xhat=candidate.xhat,
        options=found.options | settings.changed(),
        warnings=found.warnings,
        certified=is_certified(found.warnings),
        candidate_value=candidate.value,
        n_evaluations=found.n_samples,
        n_training=0,
        effective_sample_size=float(found.n_independent or found.n_samples),
        refinement=(),
        running=(),
        split=split,
        reused_rows=is_reused or None,
        tracked=candidate.tracked,
    )
