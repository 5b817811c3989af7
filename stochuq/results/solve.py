"""The result of ``solve``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from stochuq.results import plots
from stochuq.results.base import Interval, Result, Table, number, percent, settings_line
from stochuq.results.stages import SddpReport

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SHOWN = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class SolveResult(Result):
    """The best decision ``xhat`` for a set of scenarios, its ``value`` on them, and a proven ``bound``.

    ``method`` is ``"exact"`` if the scenarios are the whole distribution and ``"saa"`` if they are a sample. By
    ``"sddp"``, the value is that of the policy and ``optimal_value`` brackets the true optimum.
    ``data_fingerprint`` lets ``gap`` notice that it is given the rows that found the candidate.
    """

    kind = "solve"

    value: float
    bound: float
    n_samples: int
    data_fingerprint: str | None = None
    optimal_value: Interval | None = None
    sddp: SddpReport | None = None

    def _heading(self) -> list[str]:
        if self.sddp:
            title = f"Solution by sddp, {self.sddp.extent()} ({self.sense})"
            return [title, settings_line(self.options, self.seed), *self.sddp.lines(self.options)]
        title = "Exact solution over all" if self.method == "exact" else "Sample average solution over"
        return [
            f"{title} {self.n_samples:,} scenarios ({self.sense})",
            settings_line(self.options, self.seed),
        ]

    def _table(self) -> Table:
        rows = [[name, number(value)] for name, value in list(self.xhat.items())[:_SHOWN]]
        if len(self.xhat) > _SHOWN:
            rows.append([f"and {len(self.xhat) - _SHOWN} more", ""])
        is_proven = self.sddp is None or self.sddp.cuts_are_proven
        bound = "proven bound" if is_proven else f"{percent(self.confidence_level or 0)} bound"
        return ["", "value"], [*rows, ["objective", number(self.value)], [bound, number(self.bound)]]

    def _finding(self) -> str:
        outcome = f"This decision {'costs' if self.sense == 'minimize' else 'earns'} {number(self.value)}"
        if self.method == "exact" or (self.sddp and self.sddp.policy_is_exact):
            return f"{outcome} on average."
        if self.sddp:
            return f"{outcome} on average, as estimated on fresh paths."
        return f"{outcome} on average in the scenarios it was chosen for, and may do worse in new ones."

    def to_frame(self) -> "DataFrame":
        import pandas as pd

        return pd.DataFrame({"value": self.xhat})

    def _draw(self) -> "Figure":
        height = 1.4 + 0.3 * min(len(self.xhat), _SHOWN)
        figure, (panel,) = self.sddp.figure(1) if self.sddp else plots.figure(height=height)
        self._draw_main(panel)
        return figure

    def _draw_main(self, panel: "Axes") -> None:
        names = sorted(self.xhat, key=lambda name: -abs(self.xhat[name]))[:_SHOWN]
        shown = {name: value for name, value in self.xhat.items() if name in names}
        bars = panel.barh([plots.literal(name) for name in shown], list(shown.values()), color=plots.BLUE)
        panel.bar_label(bars, [number(value) for value in shown.values()], padding=3)
        panel.margins(x=0.15, y=0.4 / len(shown))
        panel.invert_yaxis()
        panel.set_xlabel("value")
        part = f" (the {_SHOWN} largest of {len(self.xhat)})" if len(self.xhat) > _SHOWN else ""
        panel.set_title(f"First-stage decision{part}")
