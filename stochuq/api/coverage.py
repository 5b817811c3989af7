"""``stochuq.coverage``."""

import math
import re
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from stochuq import deadline, ticks
from stochuq.api import evaluate as evaluation
from stochuq.api import inputs
from stochuq.api.gap import METHODS, gap
from stochuq.api.gap_graphs import SAMPLING_METHODS
from stochuq.api.running import RunDir, runnable
from stochuq.arrays import Bools, Floats
from stochuq.cluster.execute import execute
from stochuq.errors import InputError, SolveError, check_choice, check_count, check_number
from stochuq.first_release import first_release_rules
from stochuq.io.candidates import read_candidate
from stochuq.io.models import bootsp
from stochuq.io.stored import parse_result
from stochuq.methods.compiling import ClientBuild, client_build, probe_rows
from stochuq.methods.truth import N_BATCHES, estimate_truth
from stochuq.problem.problem import Problem, draw
from stochuq.problem.sample import MAX_ROWS
from stochuq.results.coverage import QUANTITIES, Coverage, CoverageResult
from stochuq.results.evaluate import EvaluateResult
from stochuq.results.gap import GapResult
from stochuq.runtime.contexts import context_value, inline
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, replicates
from stochuq.solvers.settings import Settings
from stochuq.stats.streams import Purpose, Rng, as_seed, stream

MAX_TRIALS = 100_000
_ENDS = ("estimate", "low", "high", "upper_bound")
_TRIALS = Needs("n_trials", planned=2)


@runnable
def coverage(
    problem: Problem,
    xhat: Any,
    *,
    method: str = "auto",
    n_samples: int | None = None,
    n_trials: int = 200,
    true_gap: float | None = None,
    true_optimal_value: float | None = None,
    true_candidate_value: float | None = None,
    n_truth_samples: int | None = None,
    confidence_level: float = 0.95,
    rng: Rng = None,
    run_dir: RunDir = None,
    compute: bool = True,
    **options: Any,
) -> Any:
    """Measure how often a method's intervals hold the truth, and how wide they are.

    Each trial draws ``n_samples`` observations from the problem's distribution and gives them to
    :func:`gap` as data, with ``method``, ``confidence_level`` and the ``options``. For a method of
    :func:`evaluate`, each trial is one call of that.

    Any two of ``true_gap``, ``true_optimal_value`` and ``true_candidate_value`` give the third. What is
    missing is estimated from ``n_truth_samples`` draws, and reported with its standard error.

    With ``max_time``, it reports on the trials that were finished in that many seconds.

    Returns a :class:`CoverageResult`, or with ``compute=False`` a Dask ``Delayed`` of one.
    """
    method, options = bootsp.translate(method, options)
    if method == "exact":
        raise InputError("The method exact draws no sample, so it has no coverage to measure. Use it with gap.")
    evaluates = check_choice("method", method, [*METHODS, *evaluation.METHODS]) in evaluation.METHODS
    inputs.check_problem(problem, optimises=not evaluates)
    if problem.distribution is None:
        raise InputError("coverage draws each trial's data, so the problem needs a distribution.")
    if n_samples is None and not evaluates and method not in (*SAMPLING_METHODS, "sddp"):
        raise InputError("coverage needs n_samples (--n-samples): the number of observations in each trial.")
    n_samples = None if n_samples is None else inputs.check_n_samples(problem, n_samples)
    n_trials, seed = check_count("n_trials", n_trials, 2, MAX_TRIALS), as_seed(rng)
    given = [
        math.nan if value is None else check_number(f"true_{name}", value, -math.inf)
        for name, value in zip(QUANTITIES, (true_gap, true_optimal_value, true_candidate_value), strict=True)
    ]
    if given[0] < 0:
        raise InputError(f"true_gap (--true-gap) cannot be negative, for either sense, and it is {true_gap}.")
    candidate = read_candidate(xhat, problem)[0]
    trial = Trial(problem, candidate, n_samples, {"method": method, "confidence_level": confidence_level, **options})
    trial.graph(seed)  # checks the options before any work starts

    graph, estimated = Graph(), None
    settings = Settings.of(*map(options.get, ("time_limit", "mip_gap", "solver", "solver_options")))
    if np.isnan(given).sum() > 1 and not (evaluates and true_candidate_value is not None):
        if len(problem.stages) > 1:
            raise InputError(
                "With more than two stages the truth cannot be estimated from a large sample. Give true_gap "
                "(--true-gap) and true_optimal_value (--true-optimal-value)."
            )
        default = 10**5 if evaluates else N_BATCHES * min(max(1000, 25 * (n_samples or 0)), 5000)
        size = default if n_truth_samples is None else n_truth_samples
        size = check_count("n_truth_samples", size, 10 * N_BATCHES, MAX_ROWS)
        optimise = not evaluates and all(map(math.isnan, given[:2]))
        estimated = estimate_truth(graph, problem, candidate, size, settings, seed, optimise=optimise)
    else:
        inputs.refuse_unused("when the truth is given", n_truth_samples=n_truth_samples)
    client = client_build(graph, problem, settings, partial(probe_rows, problem, seed))
    work = _trials, n_trials, graph.constant("trial", trial), seed, client
    first = [] if estimated is None else [estimated]
    trials = replicates(graph, "trials", *work, combine=_merge, needs=_TRIALS, size=2, after=first)
    return graph.task("coverage", _result, trials, given, estimated, n_samples, seed)


@dataclass(frozen=True)
class Trial:
    problem: Problem
    xhat: dict[str, float]
    n_samples: int | None
    options: dict[str, Any]
    by_first_rules: bool = field(default_factory=first_release_rules.get)

    def graph(self, seed: int) -> Any:
        options = {**self.options, "rng": seed, "compute": False}
        with inline(), context_value(first_release_rules, self.by_first_rules):
            if options["method"] in evaluation.METHODS:
                return evaluation.evaluate(self.problem, self.xhat, n_samples=self.n_samples, **options)
            if options["method"] in (*SAMPLING_METHODS, "sddp") or self.n_samples is None:
                return gap(self.problem, self.xhat, n_samples=self.n_samples, **options)
            data = draw(self.problem, stream(seed, Purpose.DATA), self.n_samples).values
            return gap(self.problem, self.xhat, data=data, **options)


# The first trial's whole result as JSON; trials × quantities × (estimate, low, high, upper bound, certified); seconds;
# warnings. The first release saved no certificates.
Trials = tuple[str, Floats, float, list[str]]


def _trials(indices: range, trial: Trial, seed: int, client: ClientBuild) -> Trials:
    """Each trial's own graph runs inside this task, so no task waits for a free worker."""
    client.check(trial.problem)
    results, start = [], time.perf_counter()
    for t in ticks.counted(indices):
        own_seed = int(stream(seed, Purpose.TRIAL, t).integers(2**53))
        try:
            with inline(), deadline.in_full():  # a trial that was hurried would measure another method
                results.append(execute(trial.graph(own_seed)))
        except (InputError, SolveError) as error:
            raise type(error)(f"In trial {t + 1} (seed {own_seed}): {error}") from error
    figures = np.array(
        [
            [[getattr(getattr(one, name, None), end, math.nan) for end in _ENDS] for name in QUANTITIES]
            for one in results
        ]
    )
    if not trial.by_first_rules:
        certified = np.array([[result.certified is not False] * len(QUANTITIES) for result in results])
        figures = np.dstack([figures, certified])
    texts = [text for result in results for text in (*result.warnings, *client.warnings())]
    return results[0].to_json(), figures, time.perf_counter() - start, texts


def _merge(parts: list[Trials]) -> Trials:
    firsts, figures, seconds, texts = zip(*parts, strict=True)
    return firsts[0], np.concatenate(figures), sum(seconds), [text for own in texts for text in own]


def _truth(
    given: list[float], estimated: tuple[Floats, Floats] | None, sign: int, least_gap: float
) -> tuple[Floats, Floats]:
    """The three values in the model's sense, and their standard errors."""
    signs = np.array([1, sign, sign])
    values, errors = np.array(given) * signs, np.zeros(3)
    if estimated is not None and np.isnan(values).all():
        return estimated[0] * signs, estimated[1]
    if estimated is not None:
        j = 2 if np.isnan(values[2]) else 0
        values[j], errors[np.isnan(given)] = estimated[0][j], estimated[1][j]
    gap, optimum, candidate = values
    # The error of an estimate, or round-off, may put an optimal candidate's value below the optimum.
    derived = np.array([np.maximum(candidate - optimum, least_gap), candidate - gap, optimum + gap])
    return np.where(np.isnan(values), derived, values) * signs, errors


def _coverage(figures: Floats, truth: float, error: float, noise: float) -> Coverage:
    """``noise`` is the round-off in the truth."""
    estimates, lows, highs, bounds, *certified = figures.T
    below_high = truth <= highs + noise
    share = float(np.mean(below_high & (truth >= lows - noise)))
    unsure = float(np.clip(share, 1 / len(lows), 1 - 1 / len(lows)))  # all or none is not known without error
    found = Coverage(
        coverage=share,
        coverage_error=math.sqrt(unsure * (1 - unsure) / len(lows)),
        coverage_high=float(below_high.mean()),
        coverage_upper_bound=None if np.isnan(bounds[0]) else float(np.mean(truth <= bounds + noise)),
        mean_width=float((highs - lows).mean()),
        width_std=float((highs - lows).std(ddof=1)),
        truth=float(truth),
        truth_error=float(error),
        estimates=tuple(estimates.tolist()),
        lows=tuple(lows.tolist()),
        highs=tuple(highs.tolist()),
    )
    if not certified:
        return found

    def share_of(misses: Bools) -> float:
        return float(np.mean(misses * certified[0]))

    too_high = truth < lows - noise
    found = replace(found, certified_misses=share_of(too_high | ~below_high))
    if np.isnan(bounds[0]):
        return found
    return replace(
        found, certified_misses_upper_bound=share_of(truth > bounds + noise), certified_misses_low=share_of(too_high)
    )


def _result(
    trials: Trials, given: list[float], estimated: tuple[Floats, Floats] | None, n_samples: int | None, seed: int
) -> CoverageResult:
    stored, figures, seconds, texts = trials
    first: GapResult | EvaluateResult = parse_result(stored, "A trial")
    n = len(figures)
    least_gap = -math.inf if getattr(first, "slacks", None) else 0.0  # a candidate may gain by missing a constraint
    values, errors = _truth(given, estimated, 1 if first.sense == "minimize" else -1, least_gap)
    found: dict[str, Any] = {
        name: _coverage(figures[:, j], values[j], errors[j], 1e-9 * np.nanmax(np.abs(values)))
        for j, name in enumerate(QUANTITIES)
        if not np.isnan(figures[0, j, 0])
    }
    warnings = [
        f"The true {name.replace('_', ' ')} is known only to ±{q.truth_error:.2g}, which is not small beside these "
        "intervals, so its coverage is uncertain. Raise n_truth_samples, or give the true value."
        for name, q in found.items()
        if q.truth_error > 0.1 * q.mean_width
    ]
    # Warnings that differ only in their figures are one kind.
    kinds = [re.sub(r"-?\d[\d.,e+-]*", "", text) for text in texts]
    warnings += [f"In {count} of {n} trials: {texts[kinds.index(kind)]}" for kind, count in Counter(kinds).items()]
    return CoverageResult(
        method=first.method,
        sense=first.sense,
        seed=seed,
        confidence_level=first.confidence_level,
        xhat=first.xhat,
        options=first.options,
        warnings=tuple(warnings),
        module=first.module,
        n_samples=n_samples,
        n_trials=n,
        seconds_per_trial=seconds / n,
        certified_share=float(figures[:, 0, -1].mean()) if figures.shape[2] > len(_ENDS) else None,
        **found,
    )
