"""The result of ``sequential``."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from stochuq.results import plots
from stochuq.results.base import GapInterval, Interval, Result, Table, decision_line, number, settings_line
from stochuq.results.certificates import blind_spot, refusal
from stochuq.results.gap import gap_finding

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SHOWN = 8


@dataclass(frozen=True)
class Iteration:
    """One look at a candidate. The run stops when ``statistic`` is at or below ``threshold``."""

    n_samples: int
    gap_estimate: float
    deviation: float
    statistic: float
    threshold: float


@dataclass(frozen=True, kw_only=True, repr=False)
class SequentialResult(Result):
    """A decision and, if the run ``converged``, a certified bound on its gap.

    Otherwise ``xhat`` is the most promising candidate seen, and there are no intervals.
    """

    kind = "sequential"

    confidence_level: float
    converged: bool
    certified: bool | None = None
    gap: GapInterval | None = None
    optimal_value: Interval | None = None
    candidate_value: Interval | None = None
    iterations: tuple[Iteration, ...]

    def _heading(self) -> list[str]:
        outcome = "converged" if self.converged else "did not converge"
        return [
            f"Sequential sampling by the {self.method}-width rule {outcome} ({self.sense})",
            settings_line(self.options, self.seed),
            decision_line(self.xhat),
        ]

    def _table(self) -> Table:
        rows = [
            [str(k), f"{i.n_samples:,}", *(number(v, v) for v in (i.gap_estimate, i.statistic, i.threshold))]
            for k, i in enumerate(self.iterations, start=1)
        ]
        return ["iteration", "scenarios", "gap estimate", "statistic", "stops at"], rows[-_SHOWN:]

    def _finding(self) -> str:
        if self.gap is None:
            return "This is the best decision found, but nothing is certified about how far from optimal it is."
        if self.certified is False:
            return refusal(self.warnings)
        flat = self.method == "relative" and self.iterations[-1].deviation == 0  # the fixed rule has a margin for that
        finding = gap_finding(self.gap, self.sense, self.confidence_level, flat=flat)
        return finding if flat else f"{finding}\n{blind_spot(self.iterations[-1].n_samples, self.confidence_level)}"

    def to_frame(self) -> "DataFrame":
        import pandas as pd

        steps = pd.RangeIndex(1, len(self.iterations) + 1, name="iteration")
        return pd.DataFrame(map(asdict, self.iterations), index=steps)

    def _draw(self) -> "Figure":
        figure, (panel,) = plots.figure()
        self._draw_main(panel)
        return figure

    def _draw_main(self, panel: "Axes") -> None:
        """Draw the gap by iteration."""
        steps = range(1, len(self.iterations) + 1)
        panel.plot(steps, [i.gap_estimate for i in self.iterations], "o-", color=plots.BLUE, label="gap estimate")
        if self.method == "fixed":
            panel.plot(steps, [i.statistic for i in self.iterations], "s:", color=plots.GREY, label="with its margin")
        panel.plot(steps, [i.threshold for i in self.iterations], "v--", color=plots.ORANGE, label="stopping threshold")
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
        panel.set(xlabel="iteration", ylabel="gap", ylim=(0, None), title=self._heading()[0].rpartition(" (")[0])
        panel.legend(frameon=False)
