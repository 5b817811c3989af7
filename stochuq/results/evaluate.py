"""The result of ``evaluate``."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from stochuq.results import certificates, plots
from stochuq.results.base import (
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
from stochuq.results.gap import Split
from stochuq.results.stages import SddpReport
from stochuq.results.tracked import Tracked, tracked_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True)
class Checkpoint(Interval):
    """The interval as it stood after this many evaluations in all."""

    n_evaluations: int


@dataclass(frozen=True)
class Refinement:
    """One assessment of a surrogate that was fitted to ``n_training`` points."""

    n_training: int
    largest_error: float
    error_threshold: float
    variance: float
    variance_threshold: float
    n_added: int
    passed: bool


@dataclass(frozen=True, kw_only=True, repr=False)
class EvaluateResult(Result):
    """A confidence interval for a candidate's expected value.

    ``n_evaluations`` includes the ``n_training`` that built a surrogate or ran a chain. ``efficiency`` is the
    estimated variance of plain Monte Carlo with as many evaluations, over this estimate's. With a tolerance,
    ``n_evaluations_needed`` projects how many more would reach it. ``n_tail_points`` went to the search of the tails
    and to weighted points there, and ``rarest_searched`` is about the least chance of an event that the search finds.
    ``certified`` is false if a warning gives cause to doubt the level. On data, ``split`` and ``reused_rows`` are as
    for ``gap``.
    """

    kind = "evaluate"

    confidence_level: float
    candidate_value: Interval
    n_evaluations: int
    n_training: int
    effective_sample_size: float
    efficiency: float | None = None
    n_evaluations_needed: int | None = None
    n_tail_points: int | None = None
    rarest_searched: float | None = None
    certified: bool | None = None
    refinement: tuple[Refinement, ...]
    running: tuple[Checkpoint, ...]
    sddp: SddpReport | None = None
    split: Split | None = None
    reused_rows: bool | None = None
    tracked: dict[str, Tracked] | None = None

    @property
    def _is_exact(self) -> bool:
        return self.method == "exact" or bool(self.sddp and self.sddp.is_proven)

    def _heading(self) -> list[str]:
        training = f", {self.n_training:,} of them for training" if self.n_training else ""
        extent = self.sddp.extent() if self.sddp else f"from {self.n_evaluations:,} evaluations{training}"
        lines = [
            f"Expected value by {self.method}, {extent} ({self.sense})",
            settings_line(self.options, self.seed),
            decision_line(self.xhat),
            *(self.sddp.lines(self.options) if self.sddp else []),
        ]
        if self.split:
            lines.append(self.split.line())
        if self.efficiency and self.method != "mc":
            needed = float(f"{self.efficiency * self.n_evaluations:.2g}")
            lines.append(f"For an interval this narrow, plain Monte Carlo needs about {needed:,.0f} evaluations.")
        return lines

    @property
    def _level(self) -> str:
        return certificates.level_word(self.confidence_level, is_exact=self._is_exact, certified=self.certified)

    def _table(self) -> Table:
        header = ["", "estimate", f"{self._level} low", f"{self._level} high"]
        return header, [interval_row("candidate value", self.candidate_value, is_exact=self._is_exact)]

    def _sections(self) -> list[Section]:
        return tracked_section(self.tracked, self._level)

    def _finding(self) -> str:
        if self.certified is False:
            return certificates.refusal(self.warnings)
        return f"{self._claim()} {self._blind_spot()}" if self.certified and not self._is_exact else self._claim()

    def _blind_spot(self) -> str:
        ordinary = certificates.blind_spot(max(round(self.effective_sample_size), 1), self.confidence_level)
        if not self.rarest_searched:
            return ordinary
        return (
            f"{ordinary} The exception is a very high or low value at extreme inputs, which the search of the tails "
            f"finds down to a chance of about {self.rarest_searched:.0e}."
        )

    def _claim(self) -> str:
        value, verb = self.candidate_value, "costs" if self.sense == "minimize" else "earns"
        *_, low, high = interval_row("", value, is_exact=self._is_exact)
        if low == high or value.low == value.high:
            doubt = "" if self._is_exact else " in the scenarios drawn, which vary too little to say more"
            return f"This decision {verb} {number(value.estimate)} on average{doubt}."
        if self._is_exact:
            return f"This decision {verb} between {low} and {high} on average."
        level = percent(self.confidence_level)
        return f"With {level} confidence, this decision {verb} between {low} and {high} on average."

    def to_frame(self) -> "DataFrame":
        import pandas as pd

        return pd.DataFrame([asdict(self.candidate_value) | {"n_evaluations": self.n_evaluations}], ["candidate_value"])

    def _draw(self) -> "Figure":
        figure, (panel,) = self.sddp.figure(1) if self.sddp else plots.figure()
        self._draw_main(panel)
        return figure

    def _draw_main(self, panel: "Axes") -> None:
        """Draw the interval as it narrowed."""
        panel.set_title(f"Expected value by {self.method}{', not certified' * (self.certified is False)}")
        if not self.running:
            plots.draw_intervals(panel, {"candidate": self.candidate_value})
            panel.set_xlabel("expected objective" + f", with its {self._level} interval" * (not self._is_exact))
            return
        counts = [point.n_evaluations for point in self.running]
        lows, highs = [point.low for point in self.running], [point.high for point in self.running]
        panel.fill_between(counts, lows, highs, color=plots.PALE, label=f"{self._level} interval")
        panel.plot(counts, [point.estimate for point in self.running], color=plots.BLUE, label="estimate")
        if self.n_training:
            panel.axvspan(0, self.n_training, color="#eeeeee", label="training")
        panel.set(xlabel="evaluations", ylabel="expected objective", xlim=(0, None))
        panel.legend(edgecolor="none", framealpha=1)  # on white, or the training's grey would hide its own key
