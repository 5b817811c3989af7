"""The two errors and one warning that stochuq raises, and helpers for wording them."""

import difflib
import math
import numbers
import os
import site
import sysconfig
import traceback
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

_PACKAGE = f"{Path(__file__).parent}{os.sep}"
_INSTALLED = (
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("platstdlib"),
    site.getusersitepackages(),
    *site.getsitepackages(),
)


class InputError(ValueError):
    """The model, data, candidate or options cannot be used. The command exits with status 2."""


class InfeasibleError(InputError):
    """A candidate has no solution in some scenario. ``compare`` counts such scenarios, and other commands stop."""


class SolveError(RuntimeError):
    """A solve that the answer depends on failed. The command exits with status 1."""


class StochuqWarning(UserWarning):
    """A reason to read a result with care. The same text is in the result's ``warnings``."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names."""
    quoted = [f"'{name}'" for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence offering the closest known name, or nothing."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean '{close[0]}'?" if close else ""


def spelling(option: str) -> str:
    """An option's name in Python and on the command line."""
    return f"{option} (--{option.replace('_', '-')})"


def is_installed(file: str) -> bool:
    """Whether a file of code belongs to Python or to an installed package, and so is not the user's own."""
    return file.startswith(_INSTALLED) or "-packages" in file or file.startswith("<frozen")


def is_users(file: str) -> bool:
    """Whether a file of code is neither installed nor stochuq's."""
    return not is_installed(file) and not file.startswith(_PACKAGE)


def user_failure(error: BaseException) -> str:
    """An exception from the user's code, with the deepest line of theirs that it passed through."""
    place = ""
    frames = list(traceback.walk_tb(error.__traceback__))
    for frame, line in frames[1:]:
        file = frame.f_code.co_filename
        if file == "<dynamic-code>":  # Dask's own pickling drops the name, but keeps the module's
            file = frame.f_globals.get("__file__", file)
        # Code that a library generates, such as a dataclass's __init__, has no file to look in.
        is_generated = file == "<string>" and bool(place)
        if is_users(file) and not is_generated:
            place = f" ({Path(file).name}, line {line})"
    return f"{type(error).__name__}: {error}{place}"


def check_count(option: str, value: Any, least: int, most: int) -> int:
    """Return ``value`` if it is a whole number in range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{spelling(option)} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise InputError(f"{spelling(option)} must be between {least:,} and {most:,}, not {int(value):,}.")
    return int(value)


def check_number(option: str, value: Any, above: float, below: float = math.inf) -> float:
    """Return ``value`` if it lies strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not above < float(value) < below:
        span = f"above {above:g}" if below == math.inf else f"between {above:g} and {below:g}"
        span = "that is finite" if above == -math.inf else span
        raise InputError(f"{spelling(option)} must be a number {span}, not {value!r}.")
    return float(value)


def check_choice(option: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{spelling(option)} must be one of {listing(choices, 20)}, not {value!r}."
            + suggestion(str(value), choices)
        )
    return value


def check_flag(option: str, value: Any) -> bool:
    """Return ``value`` if it is true or false."""
    if value not in (True, False):
        raise InputError(f"{spelling(option)} must be True or False, not {value!r}.")
    return bool(value)
