"""What a result of ``gap`` says of its causes: the variables, the scenarios, and the number of rows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stochuq.results import plots
from stochuq.results.base import Section, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What more rows would do for the bound.
MET, MORE_ROWS, UNLIKELY, NEVER, UNKNOWN = "met", "more-rows", "unlikely", "never", "unknown"

_LONGEST_LABEL, _LETTER_INCHES = 36, 0.07  # in the plot


@dataclass(frozen=True)
class Variable:
    """A first-stage variable. The optima of other samples lie between ``low`` and ``high``, if any were solved."""

    name: str
    candidate: float
    optimum: float
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Loss:
    """How much worse the candidate does than the optimum in one scenario, and its ``share`` of all such losses."""

    label: str
    loss: float
    share: float


@dataclass(frozen=True)
class RowsAdvice:
    """About ``n_samples`` rows would bring the bound down to ``tolerance``, if the true gap is ``assumed_gap``."""

    tolerance: float
    verdict: str
    assumed_gap: float | None = None
    n_samples: int | None = None


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """Where the candidate and the best decision for the ``sample`` differ. None of it is a confidence statement.

    ``variables`` and ``scenarios`` hold the few that matter most, of ``n_differing`` variables. ``n_optima`` other
    samples were solved. The candidate does worse in the ``losing_share`` of the scenarios, and ``losses`` has quantiles
    of its loss at even steps, from the worst down. ``is_tie`` says that the two are equally good on average.
    ``missing`` is the reason, if there is no explanation.
    """

    sample: str = "these scenarios"
    variables: tuple[Variable, ...] = ()
    n_differing: int = 0
    n_optima: int = 0
    scenarios: tuple[Loss, ...] = ()
    losing_share: float | None = None
    losses: tuple[float, ...] = ()
    is_tie: bool = False
    rows: RowsAdvice | None = None
    missing: str | None = None

    def sections(self, n_samples: int, *, is_stressed: bool) -> list[Section]:
        parts = [self._of_variables()] if self.variables else []
        if self.scenarios:
            parts.append(self._of_scenarios(is_stressed))
        if self.missing:
            parts.append(Section("Causes", sentences=[f"They are not shown, because {self.missing}"]))
        if self.rows:
            parts.append(Section("More data", sentences=[_of_rows(self.rows, n_samples)]))
        return parts

    def _of_variables(self) -> Section:
        header = ["", "candidate", "optimum"]
        rows = [[one.name, number(one.candidate), number(one.optimum)] for one in self.variables]
        if self.n_optima:
            header.append(f"optima of {self.n_optima} {'resamples' if self.sample == 'these scenarios' else 'samples'}")
            for row, one in zip(rows, self.variables, strict=True):
                row.append(_range(one))
        notes = []
        if (n_others := self.n_differing - len(rows)) > 0:
            notes.append(f"{n_others:,} more {'variables differ' if n_others > 1 else 'variable differs'}.")
        if self.is_tie:
            notes.append("The two decisions are equally good there.")
        return Section(f"Where it differs from the optimum of {self.sample}", (header, rows), notes)

    def _of_scenarios(self, is_stressed: bool) -> Section:
        rows = [[one.label, number(one.loss, one.loss), f"{one.share:.1%}"] for one in self.scenarios]
        note = f"The candidate does worse than that optimum in {self.losing_share:.1%} of the scenarios."
        note += " The stress scenarios are not among these, and may carry most of the bound." * is_stressed
        return Section("Scenarios that carry the gap", (["", "worse by", "share of all losses"], rows), [note])

    def draw(self, panel: "Axes") -> None:
        """The loss in every scenario, from the worst down, with the names of the worst."""
        edges, losses = np.linspace(0, 100, len(self.losses) + 1), np.array(self.losses)
        panel.stairs(np.maximum(losses, 0), edges, fill=True, color=plots.ORANGE)
        panel.stairs(np.minimum(losses, 0), edges, fill=True, color=plots.BLUE)
        panel.axhline(0, color=plots.GREY, linewidth=0.8)
        panel.set(xlabel="per cent of the scenarios, worst first", ylabel="candidate is worse by", xlim=(0, 100))
        worst = [f"{_short(one.label)}: {number(one.loss, one.loss)}" for one in self.scenarios[:3]]
        lines = ["The worst, at the left:", *worst]
        text = plots.literal("\n".join(lines))
        panel.text(0.99, 0.97, text, transform=panel.transAxes, ha="right", va="top", size=8)

        # The text fills the upper right corner, so the bars below it must end at 55% of the panel's height.
        inches = panel.bbox.width / panel.figure.dpi
        uncovered = max(1 - _LETTER_INCHES * max(map(len, lines)) / inches, 0)
        bottom, below_text = min(losses.min(), 0), max(losses[int(uncovered * (len(losses) - 1))], 0)
        above_bars = max(losses.max(), 0) + 0.1 * np.ptp(losses)
        panel.set_ylim(top=max(above_bars, bottom + (below_text - bottom) / 0.55) or 1)


def _short(label: str) -> str:
    """A label loses all the inputs in its brackets or none, since "price=: 12" would read as a price."""
    if len(label) > _LONGEST_LABEL:
        label = label.partition(" (")[0]
    return label if len(label) <= _LONGEST_LABEL else f"…{label[-_LONGEST_LABEL:]}"


def _range(variable: Variable) -> str:
    if variable.low is None or variable.high is None:
        return ""
    width = variable.high - variable.low
    if width <= 1e-9 * abs(variable.high):
        return f"all {number(variable.high)}"
    digits = 0.0 if variable.low.is_integer() and variable.high.is_integer() else width
    return f"{number(variable.low, digits)} to {number(variable.high, digits)}"


def _of_rows(advice: RowsAdvice, n_samples: int) -> str:
    target = f"{advice.tolerance:g}"
    gap = number(advice.assumed_gap, advice.assumed_gap) if advice.assumed_gap else "0"
    if advice.verdict == MET:
        return f"The bound is already within the tolerance of {target}."
    if advice.verdict == NEVER:
        return (
            f"No number of rows would bring the bound down to {target}, since even the gap's lower end is above that. "
            "The decision itself is the cause."
        )
    if advice.verdict == UNLIKELY:
        return (
            f"Probably no number of rows would bring the bound down to {target}, since the gap itself seems to be "
            f"about {gap}. The decision is the likely cause."
        )
    if advice.verdict == MORE_ROWS:
        return (
            f"About {advice.n_samples:,} scenarios, in place of the {n_samples:,} that assessed this decision, would "
            f"bring the bound down to {target}, if the true gap is near {gap}. A larger gap would need many more, "
            f"and with one above {target} no number would do."
        )
    return f"This run cannot tell how many rows would bring the bound down to {target}."
