"""Group the rows of a long table into scenarios, so that a missing or doubled row spoils its own scenario alone."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from stochuq.arrays import Ints
from stochuq.errors import InputError, listing
from stochuq.io.tables.cells import Kind, is_missing, title
from stochuq.io.tables.grouping import Grouping, Placement
from stochuq.io.tables.request import LINES
from stochuq.io.tables.stamps import Stamps, StampSearch, is_mostly, usual
from stochuq.io.tables.table import Table
from stochuq.io.tables.timeline import Timeline, timeline

_APART = 2**40  # added to the scenarios' numbers for each series that went before

_MOST_CAPTIONS = 200_000


def one_per_row(table: Table, rows: Ints, inputs: Collection[int], *, labelled: bool) -> Grouping:
    """A wide table. Its labels are the first column of dates, or else of text.

    If it is not ``labelled``, messages go by its rows' numbers, and those texts are only their captions.
    """
    unused = [j for j in range(table.width) if j not in inputs]
    columns = [j for wanted in (Kind.STAMP, Kind.TEXT) for j in unused if table.kinds[j] is wanted]
    if not columns or (not labelled and len(rows) > _MOST_CAPTIONS):
        return Grouping(rows[:, None])
    labels = [title(cell) for cell in table.column(columns[0], rows)]
    if not labelled:
        return Grouping(rows[:, None], captions=labels)
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated and table.kinds[columns[0]] is Kind.STAMP and 4 * len(repeated) < len(labels):
        table.warn(f"{table.source} has more than one row for {listing(repeated, 4)}. Each was read as a scenario.")
    return Grouping(rows[:, None], labels)


def by_count(table: Table, rows: Ints, size: int, inputs: Collection[int]) -> Grouping:
    """Each ``size`` steps of the time stamps make a scenario, or else each ``size`` rows."""
    stamps = StampSearch(table, rows, inputs).stamps() if size > 1 and len(rows) > 1 else None
    if stamps is None:
        return _in_turn(table, rows, size)
    if (days := stamps.days) is not None and stamps.has_only_dates:
        placed = Placement(table, rows, size, _in_order_of_appearance(days.tolist()))
        if usual(np.bincount(placed.groups)) > 1 and is_mostly(np.diff(days) == 0):  # a date for several rows
            return _by_date_alone(placed, stamps, days)
    if line := timeline(stamps, size):
        return _by_time(table, rows, size, stamps, line)
    table.warn(
        f"The times in {listing(stamps.columns)} of {table.source} keep to no even step, so they were not checked. "
        "A row that is missing or doubled would shift every later scenario."
    )
    return _in_turn(table, rows, size)


def _in_turn(table: Table, rows: Ints, size: int) -> Grouping:
    if len(rows) % size:
        raise InputError(
            f"{table.source} has {len(rows):,} rows, which is {len(rows) % size} more than a multiple of {size}, and "
            "no regular time stamps to tell where a row is missing or doubled. Correct it, add a column of times, or "
            f"leave rows out with {LINES}."
        )
    return Grouping(rows.reshape(-1, size), description=f"of {size} rows in turn, with no time stamps to check")


def _by_date_alone(placed: Placement, stamps: Stamps, days: Ints) -> Grouping:
    """Without times of day, the count of each date's rows is all that can be checked."""
    table, rows, size = placed.table, placed.rows, placed.size
    counts = np.bincount(placed.groups)
    if (per_date := _usual_size(counts)) == size:
        return placed.grouping(lambda i: stamps.date(days[i]), f"of {size} rows by {listing(stamps.columns)}")
    for i in np.flatnonzero(counts[placed.groups] != per_date)[:1]:
        raise InputError(
            f"{table.source} has {counts[placed.groups[i]]} rows for {stamps.date(days[i])}, from "
            f"{table.place(rows[i])}, and {per_date} for most dates. That would shift every later scenario. Correct "
            "it, or add a column of times."
        )
    return _in_turn(table, rows, size)


def _by_time(table: Table, rows: Ints, size: int, stamps: Stamps, line: Timeline) -> Grouping:
    series = _series(line.ticks, size)
    if series[-1]:
        table.warn(
            f"The time stamps of {table.source} start again at {table.place(rows[np.argmax(series > 0)])}. The rows "
            "from there on were read as further scenarios."
        )
    elif 4 * (np.diff(line.ticks) < 0).sum() > len(rows):
        table.warn(f"The rows of {table.source} are not in the order of their times, and were sorted.")
    if size == 24 and "minute" in line.step:
        table.warn(f"The rows of {table.source} are {line.step} apart, so 24 of them are less than a day.")

    choices = [
        (numbers, Placement(table, rows, size, np.unique(numbers, return_inverse=True)[1], slots, line))
        for numbers, slots in _alignments(line, series, size)
    ]
    numbers, placed = min(choices, key=lambda choice: (~choice[1].is_whole()).sum())
    _warn_of_gaps(placed, numbers)

    def label(i: int) -> str:
        if stamps.days is None:
            return str(placed.groups[i] + 1)
        date, _, time = (start := placed.time(i, 0)).partition(" ")
        return date if size % line.per_day == 0 and time in line.first_times else start

    steps = f"{line.step} apart " if line.step else ""
    start = placed.time(int(numbers.argmin()), 0)
    year = ", in a typical year" if line.jumps_years else ""
    return placed.grouping(label, f"of {size} rows {steps}by {listing(stamps.columns)}, from {start}{year}")


def _series(ticks: Ints, size: int) -> Ints:
    """The number of each row's series, where several follow one another: sites, say, or forecasts that overlap."""
    steps = np.diff(ticks)
    starts = np.flatnonzero(steps < -(size // 8)) + 1
    lengths = np.diff(starts, prepend=0, append=len(ticks))
    are_alike = is_mostly(np.abs(ticks[starts] - ticks[0]) <= 1) or is_mostly(lengths == size)
    if not (are_alike and is_mostly(steps >= 0)):
        return np.zeros(len(ticks), dtype=int)
    return np.searchsorted(starts, np.arange(len(ticks)), side="right")


def _alignments(line: Timeline, series: Ints, size: int) -> Iterator[tuple[Ints, Ints]]:
    """Each row's scenario and its slot in it, for each time at which scenarios may start, the likeliest first."""
    ticks, first, cycle = line.ticks, int(line.ticks.min()), line.per_day
    origins = [first]
    if size % cycle == 0 or cycle % size == 0:  # at midnight, or one step later if a stamp marks the end of its hour
        midnight, one_later = first - first % cycle, first - (first - 1) % cycle
        origins = [one_later, midnight, first] if line.marks_ends else [midnight, one_later, first]
    for origin in dict.fromkeys(origins):
        yield (ticks - origin) // size + series * _APART, (ticks - origin) % size
    if series[-1] and size >= cycle:  # each series may start on a day of its own
        starts = np.minimum.reduceat(ticks, np.flatnonzero(np.diff(series, prepend=-1)))
        since_start = ticks - (starts - (starts - usual(starts % cycle)) % cycle)[series]
        yield since_start // size + series * _APART, since_start % size
    # Runs of rows that are each whole, and that lie whole days apart, need not keep to one grid.
    position = np.arange(len(ticks))
    if len(ticks) % size == 0 and size >= cycle > 1:
        starts = (ticks - position % size).reshape(-1, size)
        are_distinct = series[-1] or len(np.unique(starts[:, 0])) == len(starts)
        if are_distinct and not np.ptp(starts, axis=1).any() and not ((starts - first) % cycle).any():
            yield position // size + series * _APART, position % size


def _warn_of_gaps(placed: Placement, numbers: Ints) -> None:
    """A scenario that is absent as a whole shifts nothing, but the rest may be a biased sample."""
    present, examples = np.unique(numbers, return_index=True)
    skipped = np.diff(present) - 1
    if len(gaps := np.flatnonzero((skipped > 0) & (skipped < _APART // 2))):
        placed.table.warn(
            f"{placed.table.source} has no rows at all for {skipped[gaps].sum():,} of the scenarios in its span of "
            f"time, the first from {placed.time(int(examples[gaps[0]]), placed.size)}."
        )


def by_column(table: Table, rows: Ints, column: int, size: int | None, inputs: Collection[int]) -> Grouping:
    """The rows that share a value make a scenario. Below a value, empty cells repeat it."""
    names, name = [], ""
    for cell in table.column(column, rows):
        name = name if is_missing(cell) else title(cell)
        names.append(name)
    if not names[0]:
        raise InputError(f"{table.place(rows[0]).capitalize()} of {table.source} has no '{table.name(column)}'.")
    groups = _in_order_of_appearance(names)
    order = np.argsort(groups, kind="stable")
    rows, groups, labels = rows[order], groups[order], [names[i] for i in order.tolist()]
    size = size or _usual_size(np.bincount(groups))
    description = f"of {size} row{'s' * (size > 1)} by '{table.name(column)}'"

    stamps = StampSearch(table, rows, inputs).stamps() if size > 1 and len(rows) > 1 else None
    if stamps and stamps.has_only_dates and is_mostly(np.diff(stamps.days if stamps.days is not None else groups) == 0):
        stamps = None  # they tell nothing of the order within a scenario
    if not stamps or not (line := timeline(stamps, size)):
        return Placement(table, rows, size, groups).grouping(labels.__getitem__, f"{description}, in the table's order")
    slots = _slots_in_groups(line, groups, size, is_dated=stamps.days is not None)
    description += f", in the order of {listing(stamps.columns)}"
    return Placement(table, rows, size, groups, slots, line).grouping(labels.__getitem__, description)


def _usual_size(sizes: Ints) -> int:
    """Of sizes that are equally frequent, the largest: a row is more often lost than doubled."""
    return -usual(-sizes)


def _slots_in_groups(line: Timeline, groups: Ints, size: int, *, is_dated: bool) -> Ints:
    """Each row's place in its scenario. If most scenarios start at one time of day, all must."""
    starts, cycle = np.flatnonzero(np.diff(groups, prepend=-1)), line.per_day
    if not is_dated and cycle <= 2 * size:  # the count starts anew in each scenario
        times = line.ticks % cycle
        return (times - (usual(times[starts]) if is_mostly(np.diff(line.ticks) == 1) else times.min())) % cycle
    firsts = np.minimum.reduceat(line.ticks, starts)
    lateness = (firsts - usual(firsts % cycle)) % cycle
    if is_mostly(lateness == 0) and size % cycle == 0:
        firsts = firsts - np.where(lateness > cycle // 2, lateness - cycle, lateness)
    return np.asarray(line.ticks - firsts[groups])


def _in_order_of_appearance(values: list[Any]) -> Ints:
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values])
