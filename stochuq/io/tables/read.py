"""Observations of ξ from an array, a DataFrame or a file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.errors import InputError, check_choice, listing
from stochuq.io.tables import scenarios, weights
from stochuq.io.tables.assembly import assemble, rows_implied
from stochuq.io.tables.cells import Kind
from stochuq.io.tables.columns import Pick, Titles, pick_columns
from stochuq.io.tables.files import Contents, contents_of
from stochuq.io.tables.grouping import Grouping
from stochuq.io.tables.request import NoRowsError, NoSuchColumnError, Request, check_size
from stochuq.io.tables.summaries import find_observations
from stochuq.io.tables.table import Table
from stochuq.io.tables.values import Values, read_values
from stochuq.problem.sample import Sample
from stochuq.problem.shapes import element_names
from stochuq.results.data import DataReport

_DROP = "missing='drop' (--missing drop)"
_STEPS_IN_A_DAY = (24, 48, 96)
_FEWEST_ROWS = 4  # of a sheet of data, beside sheets of notes that hold a few numbers


@dataclass(frozen=True, eq=False)
class Reading:
    """With ``weights``, which sum to 1, the sample is the whole distribution."""

    sample: Sample
    warnings: tuple[str, ...]
    report: DataReport
    weights: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Choice:
    """A table, and the columns that the request means in it."""

    table: Table
    picks: list[Pick]
    weights: int | None
    scenario: int | None
    finds_weights: bool

    @property
    def columns(self) -> list[int]:
        return [j for pick in self.picks for j in pick.columns]


def read_data(data: Any, request: Request) -> Reading:
    try:
        return _read(_choose_table(contents_of(data, request), request), request)
    except MemoryError:
        raise InputError("The table is past the limit of this machine's memory. Use a sample of its rows.") from None


def _choose_columns(table: Table, request: Request) -> _Choice:
    titles = Titles(table)
    weighing = weights.asked_column(titles, request)
    scenario = None if request.scenario_column is None else titles.one(request.scenario_column, "scenario_column")
    reserved = {weighing, scenario, *(weights.columns_titled_so(table) if weighing is None else ())} - {None}
    picks = pick_columns(table, titles, request, {j for j in reserved if j is not None})
    return _Choice(table, picks, weighing, scenario, finds_weights=request.probabilities is None)


def _choose_table(contents: Contents, request: Request) -> _Choice:
    """Of several sheets or files, the only one that has numbers in the wanted columns."""
    source, readers, part = contents.source, contents.readers, contents.part
    if request.sheet is not None:
        if part is None:
            raise InputError(f"sheet (--sheet) is for Excel workbooks and archives, and {source} is not one.")
        readers = {request.sheet: readers[check_choice("sheet", request.sheet, readers)]}
    if not readers:
        raise InputError(f"{source} holds no table.")
    names = {name: f"{source}, {part} '{name}'" if len(contents.readers) > 1 else source for name in readers}
    if len(readers) == 1:
        ((name, read),) = readers.items()
        return _choose_columns(read(names[name]), request)
    fitting, lacking, failed = {}, list[InputError](), list[InputError]()
    for name, read in readers.items():
        try:
            fitting[name] = _choose_columns(read(names[name]), request)
        except InputError as error:
            (lacking if isinstance(error, NoSuchColumnError) else failed).append(error)
    # One that names the columns outranks one that merely holds numbers, and a long one outranks a few notes.
    fitting = {
        name: c for name, c in fitting.items() if Kind.NUMBER in {c.table.kinds[j] for j in c.columns}
    } or fitting
    fitting = {name: c for name, c in fitting.items() if c.table.header} or fitting
    long = {name: c for name, c in fitting.items() if len(c.table) >= _FEWEST_ROWS}
    if len(long or fitting) > 1:
        raise InputError(
            f"The {part}s {listing(long or fitting)} of {source} all fit. Choose one with sheet (--sheet)."
        )
    if not fitting or (failed and not long):
        raise (failed or sorted(lacking, key=lambda error: isinstance(error, NoRowsError)))[0]
    name, choice = (long or fitting).popitem()
    if others := [other for other in fitting if other != name]:
        choice.table.warn(f"{names[name]} was read, and not the few rows of {listing(others)}. Choose with --sheet.")
    for failure in failed[:1]:
        choice.table.warn(f"{names[name]} was read. Another {part} could not be: {failure}")
    return choice


def _read(choice: _Choice, request: Request) -> Reading:
    table, columns = choice.table, choice.columns
    check_size(len(table), len(columns), table.source)
    is_positional = not table.header and not request.columns and len(request.names or ()) == len(columns)
    values = read_values(table, columns, request, [f"'{name}'" for name in request.names or ()] * is_positional)
    # A bare array is not laid out for people, so it has no summaries.
    may_summarise = request.lines is None and (table.header or table.unit == "line" or table.index)
    rows = find_observations(table, columns, values.numbers) if may_summarise else np.arange(len(table))
    if not len(rows):
        raise InputError(f"{table.source} has no rows of data.")
    values.check(rows)
    values.warn_of_codes(rows)

    grouping = _group(choice, rows, request)
    _settle_incomplete(table, grouping, request)
    members = grouping.members
    points = (
        assemble(table, choice.picks, values.numbers, members, request) if request.is_long else values.numbers[rows]
    )
    weighing, chances = _weights(choice, members, request)
    kept = _settle_missing(values, points, chances, members, request)
    if chances is not None:
        chances = _normalised(chances[kept], table, weighing)
    report = DataReport(
        source=table.source,
        rows=int(members[kept].size),
        scenarios=int(kept.sum()),
        columns=tuple(map(table.name, columns)),
        unit=table.unit,
        left_out=tuple(sorted(table.account.left_out, key=lambda entry: entry.line)),
        dropped=len(grouping.incomplete) + int((~kept).sum()),
        probabilities=None if weighing is None else table.name(weighing),
        grouping=grouping.description,
    )
    sample = _sample(table, grouping, points, _names(table, columns, members.shape[1], request), request)
    return Reading(
        sample if kept.all() else sample.take(np.flatnonzero(kept)), tuple(table.account.warnings), report, chances
    )


def _group(choice: _Choice, rows: Ints, request: Request) -> Grouping:
    table, inputs = choice.table, set(choice.columns)
    if choice.scenario is not None:
        size = request.scenario_rows or rows_implied(choice.picks, request)
        return scenarios.by_column(table, rows, choice.scenario, size, inputs)
    if request.scenario_rows is not None:
        return scenarios.by_count(table, rows, request.scenario_rows, inputs)
    return scenarios.one_per_row(table, rows, inputs, labelled=request.has_shapes)


def _settle_incomplete(table: Table, grouping: Grouping, request: Request) -> None:
    """Refuse, or leave out, the scenarios that lack a row or have one twice."""
    if not (incomplete := grouping.incomplete):
        return
    n_whole, size = grouping.members.shape
    faults = "; ".join(f"'{one.label}' {one.fault()}" for one in incomplete[:4])
    faults += f"; and {len(incomplete) - 4:,} more" if len(incomplete) > 4 else ""
    count = f"{len(incomplete):,} of the {len(incomplete) + n_whole:,} scenarios in {table.source}"
    if request.missing != "drop" or not n_whole:
        advice = f"Correct them, or leave them out with {_DROP}." if n_whole else "Check how many rows make one."
        if n_whole and size in _STEPS_IN_A_DAY:
            advice += " A change of the clocks does this to a day in local time, and to none in UTC."
        raise InputError(
            f"Each scenario needs {size} rows, one for each step, and {count} fail that: {faults}. {advice}"
        )
    table.leave(np.sort(np.concatenate([one.rows for one in incomplete])), "in a scenario that lacks or doubles a row")
    table.warn(f"Left out {count}, for a missing or doubled row: {faults}.")


def _weights(choice: _Choice, members: Ints, request: Request) -> tuple[int | None, Floats | None]:
    table = choice.table
    if choice.weights is not None:
        return choice.weights, weights.asked_weights(table, choice.weights, members, request)
    # A problem that does not say what it takes is given every column, and may ignore this one.
    inputs = (
        set(choice.columns)
        if request.count or request.columns
        else set(choice.columns) - set(weights.columns_titled_so(table))
    )
    found = (
        weights.found_weights(table, members, inputs | {choice.scenario or -1}, request)
        if choice.finds_weights
        else None
    )
    return found or (None, None)


def _settle_missing(values: Values, points: Floats, chances: Floats | None, members: Ints, request: Request) -> Bools:
    """Which scenarios are kept. A survey keeps those that have missing values, so that it can count them."""
    table = values.table
    lacking = np.asarray(np.isnan(points).any(axis=1) | (False if chances is None else np.isnan(chances)))
    if not lacking.any():
        return ~lacking
    if request.missing != "drop" or lacking.all():
        found = values.describe_missing(np.sort(members.ravel())) or f"{table.source} has no weights."
        advice = (
            "No scenario is complete." if lacking.all() else f"Correct that, or leave such scenarios out with {_DROP}."
        )
        if not request.survey or request.columns or request.missing:
            raise InputError(f"{found} {advice}")
        table.warn(f"{found} A run that uses those columns needs {_DROP}.")
        return np.ones(len(points), dtype=bool)
    rows = np.sort(members[lacking].ravel())
    table.leave(rows, "a missing value" if members.shape[1] == 1 else "in a scenario with a missing value")
    share = (
        ""
        if chances is None
        else f" They had {np.nansum(chances[lacking]) / (np.nansum(chances) or 1):.3g} of the probability."
    )
    table.warn(
        f"Left out {lacking.sum():,} of the {len(points):,} scenarios in {table.source}, for missing values (from "
        f"{table.places(members[lacking].min(axis=1))}).{share} If values go missing more often when they are "
        "unusual, the rest is a biased sample."
    )
    return ~lacking


def _normalised(chances: Floats, table: Table, column: int | None) -> Floats:
    if not chances.any():
        raise InputError(f"The weights in column '{table.name(column or 0)}' of {table.source} are all zero.")
    scaled = chances / chances.max()  # their sum might overflow
    return np.asarray(scaled / scaled.sum())


def _names(table: Table, columns: Sequence[int], n_rows: int, request: Request) -> tuple[str, ...]:
    if request.names or not table.header:
        return request.names or ()
    return tuple(name for j in columns for name in element_names(table.titles[j], (n_rows,) * request.is_long))


def _sample(table: Table, grouping: Grouping, points: Floats, names: tuple[str, ...], request: Request) -> Sample:
    firsts = grouping.members.min(axis=1)
    labels = grouping.labels or ([str(k + 1) for k in range(len(points))] if request.is_long else None)
    names = names if len(names) == points.shape[1] else ()
    as_labels, captions = (None if one is None else np.array(one, dtype=object) for one in (labels, grouping.captions))
    sample = Sample(points, names, table.source, labels=as_labels, captions=captions)
    if table.unit == "line":
        return replace(sample, rows=firsts, lines=table.lines[firsts])
    return replace(sample, rows=table.lines[firsts] - 1)
