"""The variables that are followed along the simulated paths, gathered into one series over the stages each."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.errors import InputError, suggestion
from stochuq.results.stages import FAN_PROBABILITIES, Fan
from stochuq.solvers.matrices import Pattern
from stochuq.solvers.stages.stage import Stage

_MOST_BY_DEFAULT, MOST_SERIES = 4, 24


@dataclass(frozen=True)
class Series:
    """The model's columns of a variable such as ``store[north,*]``, and their stages, which count from 1."""

    name: str
    columns: tuple[int, ...]
    stages: tuple[int, ...]


def columns_of(series: list[Series]) -> Ints:
    return np.array([column for one in series for column in one.columns], dtype=int)


def fans(series: list[Series], values: Floats) -> tuple[Fan, ...]:
    """``values`` has a row for each path, in the order of :func:`columns_of`."""
    quantiles = iter((np.quantile(values, FAN_PROBABILITIES, axis=0).T + 0.0).tolist())
    return tuple(Fan(one.name, one.stages, tuple(tuple(next(quantiles)) for _ in one.columns)) for one in series)


def named_series(pattern: Pattern, names: tuple[str, ...]) -> list[Series]:
    """A name is that of a variable, or of one element. In it, * stands for any text."""
    found = []
    for name in names:
        matcher = re.compile(".*".join(map(re.escape, name.replace(", ", ",").split("*"))) + r"(\[.*\])?")
        columns = [j for j, column in enumerate(pattern.columns) if matcher.fullmatch(column)]
        if not columns:
            known = {column.partition("[")[0] for column in pattern.columns}
            raise InputError(
                f"track (--track) names '{name}', which is no variable of the model.{suggestion(name, known)}"
            )
        found += _series(pattern, columns)
    if len(found) > MOST_SERIES:
        raise InputError(
            f"track (--track) names {len(found):,} series, past the limit of {MOST_SERIES}. Name single ones, as in "
            f"'{found[0].name}'."
        )
    return found


def state_series(pattern: Pattern, stages: list[Stage]) -> list[Series]:
    """The first few series that hold a state and run over more than one stage."""
    states = {
        stage.variables[place - stage.own.start]
        for stage in stages
        for place in stage.outgoing.tolist()
        if stage.own.start <= place < stage.own.stop
    }
    every = _series(pattern, list(range(len(pattern.columns))))
    return [one for one in every if len(one.columns) > 1 and states.intersection(one.columns)][:_MOST_BY_DEFAULT]


def _series(pattern: Pattern, columns: list[int]) -> list[Series]:
    """Columns are one series if their names differ only in the part that tells the stage."""
    stages = dict(zip(columns, (np.searchsorted(pattern.stage_ends, columns, "right") + 1).tolist(), strict=True))
    families: dict[tuple[str, ...], dict[int, list[str]]] = defaultdict(dict)
    for j in columns:
        parts = _parts(pattern.columns[j])
        families[tuple(parts[::2])][j] = parts
    members = defaultdict(list)
    for family in families.values():
        place = _place_of_time(family, stages)
        for j, parts in family.items():
            members["".join("*" if k == place else part for k, part in enumerate(parts))].append(j)
    return [Series(name, tuple(own), tuple(stages[j] for j in own)) for name, own in members.items()]


def _parts(name: str) -> list[str]:
    """The name's indices at the odd places, and the text around them. Without brackets, its numbers are its indices."""
    return re.split(r"(?<=[\[,])([^\[\],]+)(?=[\],])" if "[" in name else r"(\d+)", name)


def _place_of_time(family: dict[int, list[str]], stages: dict[int, int]) -> int | None:
    """The first index that has a value of its own in each of several stages."""
    n_stages = len({stages[j] for j in family})
    for place in range(1, len(next(iter(family.values()))), 2):
        pairs = {(parts[place], stages[j]) for j, parts in family.items()}
        if 1 < n_stages == len(pairs) == len({value for value, _ in pairs}):
            return place
    return None
