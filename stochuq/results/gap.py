"""The result of ``gap``."""

from dataclasses import asdict, dataclass
from typing import Any

from stochuq.results import plots
from stochuq.results.base import (
    GapInterval,
    Interval,
    Result,
    Table,
    decision_line,
    interval_row,
    number,
    percent,
    settings_line,
)


@dataclass(frozen=True)
class Split:
    """How many rows found the candidate, and how many others assessed it."""

    candidate: int
    assessment: int


@dataclass(frozen=True, kw_only=True, repr=False)
class GapResult(Result):
    """Confidence intervals for a candidate's optimality gap, the optimal value and the candidate's value.

    The gap is non-negative for either sense, and the values are in the model's own sense.
    ``n_samples`` is the number of scenarios that assessed the candidate.
    """

    kind = "gap"

    confidence_level: float
    gap: GapInterval
    optimal_value: Interval
    candidate_value: Interval
    n_samples: int
    split: Split | None = None

    def _heading(self) -> list[str]:
        lines = [
            f"Optimality gap by {self.method}, from {self.n_samples:,} scenarios ({self.sense})",
            settings_line(self.options, self.seed),
            decision_line(self.xhat),
        ]
        if self.split:
            lines.append(
                f"Split: the candidate was found on {self.split.candidate:,} rows and assessed on the other "
                f"{self.split.assessment:,}."
            )
        return lines

    def _table(self) -> Table:
        level = percent(self.confidence_level)
        bound = number(self.gap.upper_bound, self.gap.high - self.gap.low)
        return ["", "estimate", f"{level} low", f"{level} high", f"{level} upper bound"], [
            [*interval_row("gap", self.gap), bound],
            [*interval_row("optimal value", self.optimal_value), ""],
            [*interval_row("candidate value", self.candidate_value), ""],
        ]

    def _finding(self) -> str:
        if self.gap.high == self.gap.low or self.gap.upper_bound <= 0:
            return (
                f"These scenarios put this decision {number(self.gap.estimate)} from the best possible one, "
                "but they vary too little to say how reliable that is."
            )
        bound = number(self.gap.upper_bound, self.gap.upper_bound)
        loss = f"costs at most {bound} more" if self.sense == "minimize" else f"earns at most {bound} less"
        return (
            f"With {percent(self.confidence_level)} confidence, this decision {loss} on average than the "
            "best possible one."
        )

    def to_frame(self) -> Any:
        import pandas as pd

        names = ["gap", "optimal_value", "candidate_value"]
        return pd.DataFrame([asdict(getattr(self, name)) for name in names], index=names)

    def plot(self) -> Any:
        figure, (left, right) = plots.figure(2, width=8.5, height=2.6)
        plots.draw_intervals(left, {"gap": self.gap})
        left.plot([self.gap.upper_bound], [0], "v", color=plots.ORANGE, label="one-sided bound")
        left.axvline(0, color=plots.GREY, linewidth=0.8)
        left.set_xlabel("distance from the optimal value")
        left.legend(loc="upper center", ncols=2, frameon=False)
        plots.draw_intervals(right, {"optimal": self.optimal_value, "candidate": self.candidate_value})
        right.set_xlabel(f"expected objective ({self.sense})")
        figure.suptitle(f"{percent(self.confidence_level)} confidence intervals by {self.method}")
        return figure
