"""What a result of sddp says of its bounds, their progress, and the variables along the simulated paths."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from stochuq.results import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FAN_PROBABILITIES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Bounds:
    """After one iteration: what the cuts prove of the optimum and of the candidate, and the policy on a few paths.

    All are for the outcomes that the cuts were trained on. One that is not sought, or not yet known, is absent.
    """

    optimum: float | None = None
    candidate: float | None = None
    simulated: float | None = None


@dataclass(frozen=True)
class Fan:
    """For each of a variable's ``stages``, its 5%, 25%, 50%, 75% and 95% quantiles over the simulated paths."""

    name: str
    stages: tuple[int, ...]
    quantiles: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class SddpReport:
    """``n_states`` is the most numbers that one stage hands to the next.

    ``cuts_are_proven`` says that the cuts bound the true problem with no sampling error, and ``policy_is_exact`` that
    the policy was priced on every path. Cuts that are not proven rest on at least ``n_draws`` draws of each stage.
    """

    n_stages: int
    n_states: int
    n_paths: int
    cuts_are_proven: bool
    policy_is_exact: bool
    iterations: tuple[Bounds, ...]
    fans: tuple[Fan, ...]
    n_draws: int | None = None

    @property
    def n_seen(self) -> int:
        """An event of one stage that is rarer than about 3 in this many may have been missed."""
        return min(self.n_paths, self.n_draws or self.n_paths)

    @property
    def is_proven(self) -> bool:
        return self.cuts_are_proven and self.policy_is_exact

    def extent(self) -> str:
        return f"over {self.n_stages} stages, after {len(self.iterations):,} iterations"

    def lines(self, options: dict[str, Any]) -> list[str]:
        cuts = "is proven" if self.cuts_are_proven else "is a mean over samples of each stage's outcomes"
        policy = "priced on every path" if self.policy_is_exact else f"simulated on {self.n_paths:,} fresh paths"
        lines = [f"The bound from the cuts {cuts}, and the policy was {policy}."]
        if options.get("track") and self.fans:
            lines.append("The plot (--plot) shows each tracked variable by stage, without its top and bottom 5%.")
        return lines

    def figure(self, n_others: int) -> tuple["Figure", list["Axes"]]:
        """The bounds by iteration and a fan chart for each variable, after some empty panels for the caller."""
        count = n_others + 1 + len(self.fans)
        rows = math.ceil(count / 2)
        figure, panels = plots.figure(min(count, 2), rows, width=8.5, height=0.4 + 2.4 * rows)
        self._draw_bounds(panels[n_others])
        for panel, fan in zip(panels[n_others + 1 :], self.fans, strict=False):
            _draw_fan(panel, fan)
        for panel in panels[count:]:
            panel.remove()
        return figure, panels[:n_others]

    def _draw_bounds(self, panel: "Axes") -> None:
        table = np.array([[step.optimum, step.candidate, step.simulated] for step in self.iterations], dtype=float)
        styles = [
            ("bound on the optimum", plots.BLUE, "-"),
            ("bound on the candidate", plots.GREY, "--"),
            ("policy, on a few paths", plots.ORANGE, "."),
        ]
        for values, (label, colour, style) in zip(table.T, styles, strict=True):
            if np.isfinite(values).any():
                panel.plot(range(1, len(values) + 1), values, style, color=colour, label=label)
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
        panel.set(xlabel="iteration", ylabel="expected objective")
        panel.legend(frameon=False, fontsize=8)


def _draw_fan(panel: "Axes", fan: Fan) -> None:
    # A variable of a single stage is drawn as a short band, so that it can be seen.
    stages = fan.stages if len(fan.stages) > 1 else (fan.stages[0] - 0.3, fan.stages[0] + 0.3)
    lowest, low, median, high, highest = np.broadcast_to(fan.quantiles, (len(stages), len(FAN_PROBABILITIES))).T
    panel.fill_between(stages, lowest, highest, color=plots.PALE, linewidth=0, label="90% of paths")
    panel.fill_between(stages, low, high, color=plots.BLUE, alpha=0.35, linewidth=0, label="50%")
    panel.plot(stages, median, color=plots.BLUE, label="median")
    panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    panel.set(xlabel="stage", ylabel=plots.literal(fan.name))
    panel.legend(frameon=False, fontsize=7, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 0.98))
