"""What all results share: JSON, text, HTML and data frames."""

import dataclasses
import html
import json
import math
import textwrap
import types
import typing
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from stochuq.errors import InputError
from stochuq.results.data import DataReport

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT = 1
ROUND_OFF = 1e-7  # as a share of the objective

Table = tuple[list[str], list[list[str]]]

_MODULE_LINES = {
    "list": "The module was taken as a list: its scenarios, with their probabilities, are all that can happen.",
    "sampler": "The module was taken as a sampler: it makes fresh scenarios without end.",
}


@dataclass(frozen=True)
class Interval:
    """An estimate and a two-sided confidence interval."""

    estimate: float
    low: float
    high: float

    def __post_init__(self) -> None:
        for name in (field.name for field in dataclasses.fields(self) if field.type is float):
            object.__setattr__(self, name, float(getattr(self, name)))  # NumPy's scalars print with their type


@dataclass(frozen=True)
class GapInterval(Interval):
    """``upper_bound`` is one-sided, at the same level as the two-sided ``low`` and ``high``."""

    upper_bound: float


@dataclass(frozen=True)
class Section:
    """A further part of a result's text and of its page."""

    title: str
    table: Table | None = None
    sentences: Sequence[str] = ()

    def lines(self) -> list[str]:
        sentences = [textwrap.fill(text, 100) for text in self.sentences]
        return [f"{self.title}:", *(aligned(*self.table) if self.table else []), *sentences]

    def html(self, heading: str) -> str:
        table = html_table(*self.table) if self.table else ""
        return _tags(heading, [self.title]) + table + _tags("p", list(self.sentences))


@dataclass(frozen=True)
class Stopped:
    """``max_time`` ran out. If it is ``repeatable``, the same call with ``counts`` instead gives the same numbers."""

    max_time: float
    counts: dict[str, Any]
    repeatable: bool


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(ABC):
    """``options`` holds the settings that the method ran with, defaults included.

    ``module`` says whether an mpi-sppy module was taken as a ``"list"`` of scenarios or as a ``"sampler"``.
    ``data`` says what was read from a table. ``stopped`` is set only if ``max_time`` ran out.
    With three stages or more, ``why_method`` gives the reason of ``auto``.
    """

    kind: ClassVar[str]

    method: str
    sense: str
    seed: int
    confidence_level: float | None
    xhat: dict[str, float]
    options: dict[str, Any]
    warnings: tuple[str, ...]
    module: str | None = None
    stopped: Stopped | None = None
    why_method: str | None = dataclasses.field(default=None, compare=False)
    data: DataReport | None = dataclasses.field(default=None, compare=False)

    @abstractmethod
    def _heading(self) -> list[str]:
        """A title, then lines that say how the result was computed."""

    @abstractmethod
    def _table(self) -> Table:
        """A header and rows of text."""

    @abstractmethod
    def _finding(self) -> str:
        """One plain sentence."""

    @abstractmethod
    def to_frame(self) -> "DataFrame":
        """The main figures as a pandas DataFrame."""

    @abstractmethod
    def _draw(self) -> "Figure":
        """A Matplotlib figure."""

    @abstractmethod
    def _draw_main(self, panel: "Axes") -> None:
        """The figure's main panel, with a title."""

    def _sections(self) -> list[Section]:
        """What follows the main table."""
        return []

    def _decisions(self) -> Table:
        return ["variable", "value"], [[name, f"{value:,.8g}"] for name, value in self.xhat.items()]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the result, and return the Matplotlib figure. A picture travels alone, so it names the warnings.

        Given ``ax``, it draws only the main panel there, and leaves the rest of that figure as it is.
        """
        if ax is not None:
            if not hasattr(ax, "set_xlabel"):
                raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
            self._draw_main(ax)
            return ax.figure.figure
        figure = self._draw()
        if self.warnings:
            lines = [textwrap.fill(f"Warning: {text}", 125, max_lines=2) for text in self.warnings[:3]]
            text = "\n".join(lines)
            figure.set_figheight(figure.get_figheight() + 0.125 * len(text.splitlines()))  # the panels keep their size
            figure.supxlabel(text, x=0.01, ha="left", fontsize=7.5, color="#a33d0c", parse_math=False)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints. Fields that do not apply are left out."""
        fields = dataclasses.asdict(
            self, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None or k == "confidence_level"}
        )
        return dict(json.loads(json.dumps({"format": FORMAT, "kind": self.kind, **fields})))

    def to_json(self) -> str:
        """One JSON object, with a line for each key."""
        lines = [f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in self.to_dict().items()]
        return "{\n" + ",\n".join(lines) + "\n}"

    @classmethod
    def from_json(cls, text: str) -> Self:
        """The result that :meth:`to_json` or ``--json`` wrote."""
        try:
            stored = json.loads(text)
        except ValueError as error:
            raise InputError(f"This is not JSON: {error}.") from error
        if not isinstance(stored, dict) or stored.get("kind") != cls.kind:
            raise InputError(f"This is not a stored result of '{cls.kind}'.")
        if stored.get("format") != FORMAT:
            raise InputError(
                f"The result has format {stored.get('format')!r}, and this version of stochuq reads "
                f"format {FORMAT}. Upgrade stochuq."
            )
        try:
            return typing.cast(Self, _revive(cls, stored))
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The stored result is incomplete: {error}.") from error

    def _full_heading(self) -> list[str]:
        module = [_MODULE_LINES[self.module]] if self.module in _MODULE_LINES else []
        why = [textwrap.fill(f"The method is {self.method} because {self.why_method}.", 100)] if self.why_method else []
        return [*self._heading(), *why, *module, *(self.data.lines() if self.data else [])]

    def __repr__(self) -> str:
        notes = [textwrap.fill(f"Warning: {text}", 100, subsequent_indent="  ") for text in self.warnings]
        further = [section.lines() for section in self._sections()]
        sections = [self._full_heading(), aligned(*self._table()), *further, notes, [self._finding()]]
        return "\n\n".join("\n".join(section) for section in sections if section)

    def _repr_html_(self) -> str:
        title, *details = self._full_heading()
        notes = _tags("li", [f"Warning: {text}" for text in self.warnings])
        return (
            f"<div>{_tags('strong', [title])}{_tags('div', details)}{html_table(*self._table())}"
            f"{''.join(section.html('strong') for section in self._sections())}"
            f"{f'<ul>{notes}</ul>' if notes else ''}{_tags('p', [self._finding()])}</div>"
        )


def aligned(header: list[str], rows: list[list[str]]) -> list[str]:
    """A table as lines of text, with labels to the left and figures to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return [
        "  ".join(c.rjust(w) if j else c.ljust(w) for j, (c, w) in enumerate(zip(row, widths, strict=True))).rstrip()
        for row in (header, *rows)
    ]


def _tags(name: str, texts: list[str]) -> str:
    return "".join(f"<{name}>{html.escape(text)}</{name}>" for text in texts)


def html_table(header: list[str], rows: list[list[str]]) -> str:
    body = "".join(f"<tr>{_tags('th', row[:1])}{_tags('td', row[1:])}</tr>" for row in rows)
    return f"<table><thead><tr>{_tags('th', header)}</tr></thead><tbody>{body}</tbody></table>"


def _revive(kind: Any, stored: Any) -> Any:
    """Rebuild a value of an annotated type from its JSON form."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if stored is None:
        return None
    if origin is types.UnionType:
        return _revive(arguments[0], stored)
    if origin is dict:
        return {name: _revive(arguments[1], item) for name, item in stored.items()}
    if origin is tuple:
        return tuple(_revive(arguments[0], item) for item in stored)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        names = [field.name for field in dataclasses.fields(kind) if field.name in stored]
        return kind(**{name: _revive(hints[name], stored[name]) for name in names})
    return stored


def number(value: float, resolution: float = 0.0) -> str:
    """``value`` with enough digits to show three of ``resolution``, or six of its own."""
    size, digits = (resolution, 3) if resolution > 1e-12 * abs(value) else (abs(value), 6)
    if size == 0:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(size))
    if decimals > 10 or abs(value) >= 1e15:
        return f"{value:.6g}"
    text = f"{round(value, max(decimals, 0)) + 0.0:,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if digits == 6 and "." in text else text


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def interval_row(label: str, interval: Interval, *, is_exact: bool = False) -> list[str]:
    """The ends of an exact figure get no digits of their own if they differ only by the solver's round-off."""
    width = interval.high - interval.low
    if is_exact and width <= ROUND_OFF * abs(interval.estimate):
        width = 0.0
    return [label, *(number(value, width) for value in (interval.estimate, interval.low, interval.high))]


def without_empty_ends(table: Table) -> Table:
    """An exact figure needs no columns for its ends. Those are headed "low" and "high", just after its own."""
    header, rows = table
    lows = [j for j, title in enumerate(header) if title.endswith(" low")]
    empty = {k for j in lows if all(row[j] == row[j + 1] in (row[j - 1], "") for row in rows) for k in (j, j + 1)}
    header, *rows = ([cell for j, cell in enumerate(row) if j not in empty] for row in (header, *rows))
    return header, rows


def settings_line(options: dict[str, Any], seed: int) -> str:
    shown = {name: value for name, value in options.items() if value is not None and name != "as_published"}
    if options.get("as_published"):
        shown["as_published"] = True
    pairs = [f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}" for name, value in shown.items()]
    return textwrap.fill(", ".join([*pairs, f"seed={seed}"]), 100, break_on_hyphens=False)


def decision_line(xhat: dict[str, float], most: int = 6, name: str = "Candidate") -> str:
    shown = [f"{variable} = {value:.6g}" for variable, value in list(xhat.items())[:most]]
    return f"{name}: " + ", ".join(shown) + (f" and {len(xhat) - most} more" if len(xhat) > most else "")
