"""The result of ``gap``."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from stochuq.results import plots
from stochuq.results.base import (
    ROUND_OFF,
    GapInterval,
    Interval,
    Result,
    Section,
    Table,
    decision_line,
    interval_row,
    number,
    percent,
    settings_line,
)
from stochuq.results.certificates import blind_spot, level_word, refusal
from stochuq.results.explanation import Explanation
from stochuq.results.stages import SddpReport
from stochuq.results.tracked import Tracked, tracked_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True)
class Split:
    """How many rows found the candidate, and how many others assessed it, in the data with this fingerprint.

    ``candidate_fingerprint`` is that of the rows which found it, so that ``compare`` can keep them out.
    """

    candidate: int
    assessment: int
    data_fingerprint: str | None = None
    candidate_fingerprint: str | None = None

    def line(self, is_series: bool = False) -> str:
        if is_series:
            found = f"found on the first {self.candidate:,} scenarios"
            return f"Split: the candidate was {found} and assessed on the last {self.assessment:,}."
        found = f"found on {self.candidate:,} scenarios"
        return f"Split: the candidate was {found} and assessed on {self.assessment:,} others."


@dataclass(frozen=True)
class Marginal:
    """Counts of one input in equal bins from ``low`` to ``high``: in the data, and in draws from the fit."""

    name: str
    low: float
    high: float
    data: tuple[int, ...]
    fit: tuple[int, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class GapResult(Result):
    """Confidence intervals for a candidate's optimality gap, the optimal value and the candidate's value.

    The gap is non-negative for either sense, and the values are in the model's own sense.
    ``n_samples`` is the number of scenarios that assessed the candidate. ``reused_rows`` says that they also
    found it, which makes the intervals invalid.
    ``certified`` is false if the run itself gives cause to doubt their level. For a time series,
    ``effective_sample_size`` is the number of independent rows that it is worth. ``explanation`` says which
    variables and scenarios cause the gap.
    """

    kind = "gap"

    confidence_level: float
    gap: GapInterval
    optimal_value: Interval
    candidate_value: Interval
    n_samples: int
    split: Split | None = None
    reused_rows: bool | None = None
    slacks: dict[str, Interval] | None = None
    replications: tuple[float, ...] | None = None
    density_fit: tuple[Marginal, ...] | None = None
    certified: bool | None = None
    effective_sample_size: int | None = None
    sddp: SddpReport | None = None
    tracked: dict[str, Tracked] | None = None
    explanation: Explanation | None = field(default=None, compare=False)

    @property
    def _is_exact(self) -> bool:
        return self.method == "exact" or bool(self.sddp and self.sddp.is_proven)

    def _heading(self) -> list[str]:
        extent = self.sddp.extent() if self.sddp else f"from {self.n_samples:,} scenarios"
        lines = [
            f"Optimality gap by {self.method}, {extent} ({self.sense})",
            settings_line(self.options, self.seed),
            decision_line(self.xhat),
            *(self.sddp.lines(self.options) if self.sddp else []),
        ]
        if self.split:
            lines.append(self.split.line(is_series="block_length" in self.options))
        if self.options.get("n_solves", math.inf) < self.options.get("n_resamples", 0):
            lines.append(
                f"Solved: {self.options['n_solves']:,} of the {self.options['n_resamples']:,} resamples. The others "
                "take the best of those decisions, corrected for its measured error."
            )
        return lines

    @property
    def _level(self) -> str:
        return level_word(self.confidence_level, is_exact=self._is_exact, certified=self.certified)

    def _sections(self) -> list[Section]:
        causes = (
            self.explanation.sections(self.n_samples, is_stressed="stress" in self.options) if self.explanation else []
        )
        return [*tracked_section(self.tracked, self._level), *causes]

    def _relative_bound(self) -> str:
        """A share of a value that may be zero, or of either sign, would mean nothing."""
        value, bound = self.candidate_value, self.gap.upper_bound
        width = value.high - value.low
        if bound <= 0 or value.low * value.high <= 0 or max(bound, width) >= abs(value.estimate):
            return ""
        share = 100 * bound / abs(value.estimate)
        return f"\nThat is {share:{'.1f' if share >= 1 else '.2g'}}% of the size of its expected objective."

    def _table(self) -> Table:
        level, bound = self._level, number(self.gap.upper_bound, self.gap.high - self.gap.low)
        return ["", "estimate", f"{level} low", f"{level} high", f"{level} upper bound"], [
            [*interval_row("gap", self.gap), bound],
            [*interval_row("optimal value", self.optimal_value, is_exact=self._is_exact), ""],
            [*interval_row("candidate value", self.candidate_value, is_exact=self._is_exact), ""],
            *([*interval_row(f"slack in {name}", slack), ""] for name, slack in (self.slacks or {}).items()),
        ]

    def _finding(self) -> str:
        if self.certified is False:
            return refusal(self.warnings)
        if self.reused_rows:  # as the first release stored it, with no certificate
            return "Nothing is certified, because this decision was assessed on the rows that chose it."
        if self._is_exact:
            return _exact_finding(self.gap, self.sense, abs(self.optimal_value.estimate)) + self._relative_bound()
        flat = self.gap.high == self.gap.low or self.gap.upper_bound <= 0
        if self.replications:
            flat = flat or math.isclose(self.gap.upper_bound, self.gap.estimate, rel_tol=1e-9)
        finding = gap_finding(self.gap, self.sense, self.confidence_level, flat=flat)
        n_independent, stressed = self.effective_sample_size or self.n_samples, "stress" in self.options
        n_independent = self.sddp.n_seen if self.sddp else n_independent
        unseen = blind_spot(n_independent, self.confidence_level, stressed=stressed)
        return finding if flat else f"{finding}{self._relative_bound()}\n{unseen}"

    def to_frame(self) -> "DataFrame":
        import pandas as pd

        names = ["gap", "optimal_value", "candidate_value"]
        rows = {name: getattr(self, name) for name in names} | {
            f"slack in {n}": v for n, v in (self.slacks or {}).items()
        }
        return pd.DataFrame(map(asdict, rows.values()), index=list(rows))

    def _draw(self) -> "Figure":
        """Draw the intervals. Below go the scenarios' losses, any fitted density, and each replication's gap."""
        drawings: list[Callable[[Axes], None]] = [partial(_draw_fit, marginal=one) for one in self.density_fit or ()]
        if self.replications:
            drawings.append(partial(_draw_replications, gaps=self.replications, bound=self.gap.upper_bound))
        if self.explanation and self.explanation.losses:
            drawings.append(self.explanation.draw)
        extra = len(drawings)
        rows = 1 + (extra + 1) // 2
        made = self.sddp.figure(2) if self.sddp else plots.figure(2, rows, width=8.5, height=0.4 + 2.2 * rows)
        figure, (left, right, *others) = made
        if extra == 1 and (grid := others[0].get_gridspec()):
            others[0].set_subplotspec(grid[1, :])
        for panel, draw in zip(others, drawings, strict=False):
            draw(panel)
        for panel in others[extra:]:
            panel.remove()
        self._draw_gap(left)
        plots.draw_intervals(right, {"optimal": self.optimal_value, "candidate": self.candidate_value})
        right.set_xlabel(f"expected objective ({self.sense})")
        figure.suptitle(self._title())
        return figure

    def _draw_main(self, panel: "Axes") -> None:
        self._draw_gap(panel)
        panel.set_title(self._title())

    def _draw_gap(self, panel: "Axes") -> None:
        plots.draw_intervals(panel, {"gap": self.gap})
        panel.plot([self.gap.upper_bound], [0], "v", color=plots.ORANGE, label="one-sided bound")
        panel.axvline(0, color=plots.GREY, linewidth=0.8)
        panel.set_xlabel("distance from the optimal value")
        panel.legend(loc="upper center", ncols=2, frameon=False)

    def _title(self) -> str:
        sampled = f"{percent(self.confidence_level)} confidence intervals by {self.method}"
        sampled = f"Intervals by {self.method}, not certified" if self.certified is False else sampled
        return "Exact values, up to the solver's bounds" if self._is_exact else sampled


def gap_finding(gap: GapInterval, sense: str, level: float, *, flat: bool) -> str:
    if flat:
        return (
            f"These scenarios put this decision {number(gap.estimate)} from the best possible one, but they vary too "
            "little to say how reliable that is."
        )
    bound = number(gap.upper_bound, (gap.high - gap.low) or gap.upper_bound)
    loss = f"costs at most {bound} more" if sense == "minimize" else f"earns at most {bound} less"
    return f"With {percent(level)} confidence, this decision {loss} on average than the best possible one."


def _exact_finding(gap: GapInterval, sense: str, size: float) -> str:
    verb, direction = ("costs", "more") if sense == "minimize" else ("earns", "less")
    if gap.high == 0:
        return "This decision is optimal."
    if gap.estimate == 0:
        return f"This decision {verb} at most {number(gap.high, gap.high)} {direction} than the best possible one."
    width = gap.high - gap.low
    between = f"between {number(gap.low, width)} and {number(gap.high, width)}"
    amount = number(gap.estimate) if width <= ROUND_OFF * size else between
    return f"This decision {verb} {amount} {direction} on average than the best possible one."


def _draw_replications(panel: "Axes", gaps: tuple[float, ...], bound: float) -> None:
    panel.plot(range(1, len(gaps) + 1), gaps, "o", color=plots.BLUE, markersize=4)
    panel.axhline(bound, color=plots.ORANGE, label="bound on their mean")
    panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    panel.set(xlabel="replication", ylabel="gap")
    panel.set_ymargin(0.3)
    panel.legend(frameon=False, loc="upper right")


def _draw_fit(panel: "Axes", marginal: Marginal) -> None:
    edges = np.linspace(marginal.low, marginal.high, len(marginal.fit) + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    coarse = edges[::3] if len(middles) % 3 == 0 and len(middles) > sum(marginal.data) / 8 > 0 else edges
    panel.hist(middles, coarse.tolist(), weights=marginal.data, density=True, color=plots.PALE, label="data")
    panel.plot(middles, np.divide(marginal.fit, sum(marginal.fit) * np.diff(edges)), color=plots.ORANGE, label="fit")
    panel.set(xlabel=plots.literal(marginal.name), ylabel="density")
    panel.set_ymargin(0.3)
    panel.legend(frameon=False, ncols=2, loc="upper right")
