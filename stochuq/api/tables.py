"""What every public function does with a table: read it once, and say in the result what was read."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stochuq.api.inputs import check_problem, refuse_unused
from stochuq.errors import InputError, spelling
from stochuq.io.tables.read import Reading, read_data
from stochuq.io.tables.request import Request
from stochuq.problem.problem import Problem, n_inputs, name_list
from stochuq.problem.shapes import describe_inputs, inputs_of
from stochuq.problem.weighted_table import with_weighted_table
from stochuq.results.base import Result
from stochuq.results.data import DataReport
from stochuq.runtime.contexts import context_value
from stochuq.runtime.graph import Graph, recording

OPTIONS: dict[str, Any] = {
    "columns": str | Sequence[str],
    "decimal": str,
    "sheet": str,
    "lines": str,
    "missing": str,
    "probabilities": str,
    "scenario_rows": int,
    "scenario_column": str,
}
_OF_THE_LAYOUT = ("columns", "decimal", "scenario_rows", "scenario_column")


def with_table_options(signature: inspect.Signature) -> inspect.Signature:
    """The signature of a public function, with ``data`` and the options that say how to read it."""
    own = [parameter for parameter in signature.parameters.values() if parameter.name != "data"]
    at = next(k for k, parameter in enumerate(own) if parameter.kind is parameter.KEYWORD_ONLY)
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind | None)
        for name, kind in {"data": Any, **OPTIONS}.items()
    ]
    return signature.replace(parameters=[*own[:at], *added, *own[at:]])


def read_table(problem: Problem | None, data: Any, columns: Any = None, **options: Any) -> Reading:
    """The problem's inputs from a table. Without a problem, a survey of its columns of numbers."""
    picked = None if columns is None else name_list("columns", columns)
    if problem is None:
        return read_data(data, Request(columns=picked, survey=True, **options))
    request = Request(problem.columns, n_inputs(problem), picked, **options)
    count, n_named = request.count, len(inputs_of(problem.columns or ()))
    if picked and count and len(picked) not in (count, n_named) and not request.is_long:
        known = f" ({describe_inputs(problem.columns)})" if problem.columns else ""
        has = f"{n_named} with {count} numbers in all" if request.has_shapes else f"{count} input{'s' * (count > 1)}"
        raise InputError(f"columns (--columns) picks {len(picked)}, but the problem has {has}{known}.")
    return read_data(data, request)


def with_table_read(given: dict[str, Any], build: Callable[..., Any]) -> dict[str, Any]:
    """A call's arguments, with a ``Reading`` as ``data``. A table with weights becomes the problem's distribution."""
    options = {name: given[name] for name in OPTIONS if given.get(name) is not None}
    others = {name: value for name, value in given.items() if name not in ("data", *OPTIONS)}
    if (stress := given.get("stress")) is not None and not isinstance(stress, Reading):
        others["stress"] = _read_stress(given["problem"], stress, options)
    if given.get("data") is None:
        refuse_unused("without data", **options)
        return others
    check_problem(problem := given["problem"], optimises=False)
    takes_observations = "data" in inspect.signature(build).parameters
    try:
        reading = read_table(problem, given["data"], **options)
    except InputError as error:
        if takes_observations or "probabilities" in options:
            raise
        raise InputError(f"{_only_with_weights(build.__name__)} Nor could this table be read: {error}") from error
    if (weights := reading.weights) is None:
        if not takes_observations:
            raise InputError(_only_with_weights(build.__name__))
        return {**others, "data": reading}
    if "probabilities" not in options:
        reading = replace(reading, warnings=(*reading.warnings, note_on_weights(reading.report)))
    return {**others, "data": reading, "problem": with_weighted_table(problem, reading.sample, weights)}


def _read_stress(problem: Problem, stress: Any, options: dict[str, Any]) -> Reading:
    """It is laid out as the data is, unless it is a mapping from the inputs' own names.

    No row of it may be dropped, and the library gives its rows their weight.
    """
    check_problem(problem)
    layout = {name: value for name, value in options.items() if name in _OF_THE_LAYOUT}
    if isinstance(stress, Mapping) and set(stress) == {one.name for one in inputs_of(problem.columns or ())}:
        layout.pop("columns", None)
        if any(np.ndim(values) > 1 for values in stress.values()):  # whole scenarios, not the rows of a long table
            layout = {}
    try:
        reading = read_table(problem, stress, probabilities="none", **layout)
    except InputError as error:
        raise InputError(f"In {spelling('stress')}: {error}") from error
    is_file = isinstance(stress, str | os.PathLike)
    return reading if is_file else replace(reading, sample=replace(reading.sample, source="the stress table"))


def _only_with_weights(function: str) -> str:
    return (
        f"{function} draws its own data from the distribution, so it takes a table only as that distribution, with "
        f"{spelling('probabilities')}. With observations, use gap, evaluate or compare."
    )


def note_on_weights(report: DataReport) -> str:
    return (
        f"The column '{report.probabilities}' of {report.source} sums to 1, so it was used as the scenarios' "
        "probabilities, and the table as the whole distribution. If the rows are only a sample, and equally likely, "
        "say probabilities='none' (--probabilities none)."
    )


def reporting_table(build: Callable[..., Delayed]) -> Callable[..., Delayed]:
    """Give ``build`` the sample as ``data``, unless that is the distribution, and add the report to its result."""

    @wraps(build)
    def graph_of(data: Reading | None = None, **given: Any) -> Delayed:
        if data is None:
            return build(**given)
        lazy = build(**given) if data.weights is not None else build(**given, data=data.sample)
        with context_value(recording, None):  # a recorded graph would change the names of later ones' batches
            return Graph().task(build.__name__, partial(_with_report, data.report, data.warnings), lazy)

    return graph_of


def _with_report(report: DataReport, warnings: tuple[str, ...], result: Result) -> Result:
    return replace(result, data=report, warnings=(*warnings, *result.warnings))
