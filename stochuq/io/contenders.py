"""The candidates of a comparison, each with a name."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Number
from pathlib import Path
from typing import Any

from stochuq.errors import InputError, listing
from stochuq.io.candidates import as_mapping, is_word, read_candidate
from stochuq.problem.candidate import Contender, SplitOfData
from stochuq.problem.problem import Problem
from stochuq.problem.simulator import Simulator
from stochuq.results.compare import FORESIGHT

MOST_CANDIDATES = 200


def read_contenders(xhat: Any, problem: Problem) -> list[Contender]:
    """From a list of candidates, or a mapping from names to them."""
    return [read_contender(name, one, problem) for name, one in _named(xhat).items()]


def are_several(xhat: Any) -> bool:
    """One candidate is a mapping too, but it holds numbers."""
    if isinstance(xhat, Mapping):
        return not any(isinstance(value, Number) for value in xhat.values())
    return isinstance(xhat, list | tuple)


def _named(xhat: Any) -> dict[str, Any]:
    if not are_several(xhat):
        names, given = [""], [xhat]
    elif isinstance(xhat, Mapping):
        names, given = list(map(str, xhat)), list(xhat.values())
    else:
        names, given = _names_of(xhat), list(xhat)
    if len(given) < 2:
        raise InputError(
            "compare needs two candidates or more: a list of them as xhat, or --xhat for each. To set 'mean' or "
            "'foresight' against the best decision, find that with solve first."
        )
    if len(given) > MOST_CANDIDATES:
        raise InputError(f"compare takes at most {MOST_CANDIDATES} candidates, not {len(given):,}.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The name {listing(repeated)} is given to more than one candidate.")
    if sum(is_word(one, FORESIGHT) for one in given) > 1:
        raise InputError("'foresight' is given more than once.")
    return dict(zip(names, given, strict=True))


def _names_of(given: Sequence[Any]) -> list[str]:
    """A file's own name, or its whole path if another has the same. Anything else is known by its place."""
    paths = [os.fspath(one) if isinstance(one, str | os.PathLike) else None for one in given]
    short = Counter(Path(path).name for path in set(paths) if path)
    names = [
        f"candidate {place}" if not path else path if short[Path(path).name] > 1 else Path(path).name
        for place, path in enumerate(paths, start=1)
    ]
    return [f"{name} ({place + 1})" if name in names[:place] else name for place, name in enumerate(names)]


def read_contender(name: str, xhat: Any, problem: Problem) -> Contender:
    if is_word(xhat, FORESIGHT):
        _check_foresight(problem)
        return Contender(name, None)
    try:
        values, found_on = read_candidate(xhat, problem)
    except InputError as error:
        if not name:
            raise
        raise InputError(f"For '{name}': {error}") from error
    return Contender(name, values, found_on, split_behind(xhat) if found_on else None)


def split_behind(xhat: Any) -> SplitOfData | None:
    """How ``gap`` split its table, if the candidate is a result that says."""
    stored = as_mapping(xhat)
    split = stored.get("split")
    if not isinstance(split, Mapping):
        return None
    count, seed, mark = split.get("candidate"), stored.get("seed"), split.get("candidate_fingerprint")
    if isinstance(count, int) and isinstance(seed, int) and isinstance(mark, str) and min(count - 1, seed) >= 0:
        return SplitOfData(count, seed, mark)
    return None


def _check_foresight(problem: Problem) -> None:
    if isinstance(problem, Simulator):
        raise InputError("A Simulator cannot be optimised, so it has no candidate 'foresight'.")
    if problem.expected:
        raise InputError(
            f"A constraint in expectation ({listing(problem.expected)}) links the scenarios, so none has an optimum of "
            "its own, and there is no candidate 'foresight'."
        )
