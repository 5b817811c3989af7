"""Checks and conversions that the public functions share."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stochuq.errors import (
    InputError,
    check_count,
    check_number,
    listing,
    spelling,
    suggestion,
)
from stochuq.io.candidates import read_candidate
from stochuq.io.contenders import are_several, read_contenders
from stochuq.methods.options import Given, Method
from stochuq.methods.saa import every_scenario
from stochuq.problem.problem import Problem, distribution_of, draw
from stochuq.problem.sample import MAX_ROWS, Sample
from stochuq.problem.simulator import Simulator
from stochuq.problem.weighted_table import WeightedTable
from stochuq.runtime.graph import Graph
from stochuq.solvers.settings import Settings
from stochuq.stats.streams import Purpose, stream

_DRAWN_FROM_TABLE = 1000


def check_problem(problem: Any, *, optimises: bool = True) -> None:
    if optimises and isinstance(problem, Simulator):
        raise InputError("A Simulator can be evaluated, but not optimised. That needs a Problem with a Pyomo model.")
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a stochuq.Problem, not {type(problem).__name__}. Wrap a build function as "
            "Problem(build, first_stage=[...]). For a bundled example or a model file, call stochuq.load_problem first."
        )


def problem_for_candidate(problem: Any, xhat: Any) -> Any:
    """The problem, or the form of it that fits a candidate from the model's own tools."""
    smaller = problem.origin.smaller_first_stage if isinstance(problem, Problem) else None
    if smaller is None or xhat is None:
        return problem
    if are_several(xhat):
        sizes = {len(one.xhat) for one in read_contenders(xhat, problem) if one.xhat}
    else:
        sizes = {len(read_candidate(xhat, problem)[0])}
    return smaller.problem() if sizes == {smaller.size} else problem


def refuse_stages(problem: Problem, what: str) -> None:
    if len(problem.stages) > 1:
        raise InputError(
            f"{what} are for two stages, and this problem has {len(problem.stages) + 1}. Trees are sampled from its "
            "process: use mrp, with branching (--branching)."
        )


def refuse_expectations(problem: Problem, what: str) -> None:
    if problem.expected:
        raise InputError(
            f"The bound of {what} does not hold with constraints in expectation ({listing(problem.expected)}), because "
            "a sample's optimum can then be too high. Use a method that resamples data, such as bagging."
        )


def check_level(confidence_level: Any) -> float:
    if (level := check_number("confidence_level", confidence_level, 0, 1)) < 0.5:
        raise InputError(
            f"{spelling('confidence_level')} is {level:g}. Did you mean {1 - level:g}? It must be 0.5 or more."
        )
    return level


def given_options(
    method: type[Method], name: str, options: Mapping[str, Any], others: Mapping[str, type[Method]]
) -> Given:
    """The options that were given, refusing any that the method does not use but ``others`` may."""
    given = {option: value for option, value in options.items() if value is not None}
    accepted = method.option_names()
    for option in given:
        if option not in accepted:
            users = [other for other, kind in others.items() if option in kind.option_names()]
            advice = f" It is for {listing(users)}." if users else suggestion(option, accepted)
            raise InputError(
                f"The method {name} does not use {spelling(option)}.{advice} Its options are {listing(accepted, 20)}."
            )
    return given


def refuse_unused(reason: str, **options: Any) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{spelling(option)} is not used {reason}.")


def reported_options(method: Method, settings: Settings) -> dict[str, Any]:
    """The options that a method ran with, as JSON can hold them."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        if isinstance(value, str | int | float):
            return value
        return repr(value) if dataclasses.is_dataclass(value) else getattr(value, "__name__", type(value).__name__)

    return {name: plain(value) for name, value in vars(method).items() if value is not None} | settings.changed()


def observations_of(distribution: WeightedTable, method: str) -> tuple[Sample | None, int | None, list[str]]:
    """For a method that resamples equally likely rows: the table's rows if they are so, or how many to draw from it."""
    table, exact = distribution.table, "The method exact has no sampling error."
    if distribution.is_even:
        return table, None, [f"The probabilities are equal, and {method} took the rows as a sample instead. {exact}"]
    count = max(len(table), _DRAWN_FROM_TABLE)
    note = (
        f"The method {method} needs equally likely rows, so it was given {count:,} drawn from {table.source} by their "
        f"probabilities (n_samples sets how many). {exact}"
    )
    return None, count, [note]


def files_as_observations(problem: Problem, method: str) -> tuple[Sample | None, list[str]]:
    """A folder's scenarios as the rows of a table, if they are equally likely."""
    files, weights = every_scenario(problem)
    if np.ptp(weights) > 0:
        return None, []
    note = f"The method {method} took the {len(files):,} files as a sample."
    return dataclasses.replace(files, source="the folder"), [note]


def drawn_sample(graph: Graph, problem: Delayed, n_samples: int, seed: int, purpose: Purpose) -> Delayed:
    return graph.task("draw-data", draw_sample, problem, n_samples, seed, purpose)


def draw_sample(problem: Problem, n_samples: int, seed: int, purpose: Purpose) -> Sample:
    return draw(problem, stream(seed, purpose), n_samples)


def check_n_samples(problem: Problem, n_samples: Any) -> int:
    distribution_of(problem)
    if n_samples is None:
        raise InputError("Give data (--data), or n_samples (--n-samples) to draw it from the distribution.")
    return check_count("n_samples", n_samples, 1, MAX_ROWS)
