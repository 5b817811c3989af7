"""The words with which a result says whether its intervals can be relied on, and what no sample can show."""

import math
from collections.abc import Iterable

from stochuq.results.base import percent

_PREFIX = "Not certified: "


def doubt(cause: str, remedy: str) -> str:
    """A warning that withholds the certificate. ``cause`` is a clause, and ``remedy`` is whole sentences."""
    return f"{_PREFIX}{cause}. {remedy}"


def is_certified(warnings: Iterable[str]) -> bool:
    return not any(text.startswith(_PREFIX) for text in warnings)


def level_word(level: float, *, is_exact: bool, certified: bool | None) -> str:
    """The word before "low", "high" and "interval". A result in doubt does not name its level."""
    return "solver's" if is_exact else "nominal" if certified is False else percent(level)


def refusal(warnings: Iterable[str]) -> str:
    """The closing sentences of a result that is not certified: the first cause, and what to do about it."""
    first = next((text for text in warnings if text.startswith(_PREFIX)), f"{_PREFIX}of the warnings above.")
    return f"This result is not certified, because {first.removeprefix(_PREFIX)}"


def blind_spot(n: int, level: float, *, stressed: bool = False) -> str:
    """An event of chance 3/n is absent from one in twenty samples of n (Hanley and Lippman-Hand 1983).

    At another level the 3 becomes -ln(1 - level).
    """
    count = max(round(-math.log1p(-level)), 1)
    limit = "are covered only if they are no worse than the stress scenarios" if stressed else "are not covered"
    return f"Events rarer than about {count} in {n:,} may be missing from these scenarios, and {limit}."
