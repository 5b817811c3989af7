"""The result of ``coverage``."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from stochuq.results import plots
from stochuq.results.base import Result, Table, decision_line, number, percent, settings_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

QUANTITIES = ("gap", "optimal_value", "candidate_value")
_PLOTTED = 100


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """How one quantity's intervals fared, and each trial's estimate and interval.

    ``coverage_error`` is the Monte Carlo standard error of ``coverage``, and ``truth_error`` the standard
    error of ``truth``, 0 if it was given or is exact. ``coverage_high`` is the share with truth ≤ high
    and, for the gap, ``coverage_upper_bound`` that with truth ≤ upper_bound. ``certified_misses`` is the share of
    all the trials that were certified and yet missed. The gap also has that share for ``upper_bound``, and for ``low``.
    """

    coverage: float
    coverage_error: float
    coverage_high: float
    coverage_upper_bound: float | None = None
    certified_misses: float | None = None
    certified_misses_upper_bound: float | None = None
    certified_misses_low: float | None = None
    mean_width: float
    width_std: float
    truth: float
    truth_error: float
    estimates: tuple[float, ...] = field(repr=False)
    lows: tuple[float, ...] = field(repr=False)
    highs: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class CoverageResult(Result):
    """How often a method's intervals held the truth, over independent trials."""

    kind = "coverage"

    confidence_level: float
    n_samples: int | None = None
    n_trials: int
    seconds_per_trial: float = field(compare=False)
    certified_share: float | None = None
    gap: Coverage | None = None
    optimal_value: Coverage | None = None
    candidate_value: Coverage | None = None

    def _quantities(self) -> dict[str, Coverage]:
        return {name: found for name in QUANTITIES if (found := getattr(self, name))}

    def _heading(self) -> list[str]:
        size = f" of {self.n_samples:,} scenarios" if self.n_samples else ""
        return [
            f"Coverage of {self.method} in {self.n_trials:,} trials{size}, {self.seconds_per_trial:.2g} s each",
            settings_line(self.options, self.seed),
            decision_line(self.xhat),
            *self._certificates(),
        ]

    def _certificates(self) -> list[str]:
        if self.certified_share is None:
            return []
        claims = {name.replace("_", " "): q.certified_misses for name, q in self._quantities().items() if name != "gap"}
        if gap := self.gap:
            claims = {"gap's bound": gap.certified_misses_upper_bound, "its low end": gap.certified_misses_low} | claims
        misses = ", ".join(f"{name} {share:.1%}" for name, share in claims.items())
        return [f"Certified in {self.certified_share:.1%} of trials", f"Missed while certified: {misses}"]

    def _table(self) -> Table:
        rows = []
        for name, q in self._quantities().items():
            error = f" ± {number(q.truth_error, q.truth_error * 10)}" if q.truth_error else ""
            rows.append(
                [
                    name.replace("_", " "),
                    number(q.truth, q.truth_error * 10) + error,
                    f"{q.coverage:.3f} ± {q.coverage_error:.3f}",
                    f"{q.coverage_high:.3f}",
                    "" if q.coverage_upper_bound is None else f"{q.coverage_upper_bound:.3f}",
                    number(q.mean_width, q.mean_width),
                    number(q.width_std, q.mean_width),
                ]
            )
        return ["", "truth", "coverage", "truth <= high", "<= upper bound", "mean width", "width sd"], rows

    def _finding(self) -> str:
        level, quantities = self.confidence_level, self._quantities()
        error = 2 * (level * (1 - level) / self.n_trials) ** 0.5
        short = {name: q for name, q in quantities.items() if q.coverage < level - error}
        named = short or dict([next(iter(quantities.items()))])
        held = " and ".join(f"the true {name.replace('_', ' ')} in {q.coverage:.1%}" for name, q in named.items())
        kept = (
            f"which is in keeping with that promise, to within the ±{100 * error:.2g} points that these trials can tell"
        )
        verdict = "clearly less often than they promise" if short else kept
        finding = f"The {percent(level)} intervals held {held} of trials, {verdict}."
        misses = [q.certified_misses for q in short.values()]
        if misses and all(share is not None and share <= 1 - level + error for share in misses):
            finding += " The excess of misses was in trials that were not certified."
        return finding

    def to_frame(self) -> "DataFrame":
        import pandas as pd

        rows = {n: {k: v for k, v in vars(q).items() if isinstance(v, float)} for n, q in self._quantities().items()}
        return pd.DataFrame.from_dict(rows, orient="index")

    def _draw(self) -> "Figure":
        quantities = self._quantities()
        figure, panels = plots.figure(1, len(quantities), height=0.7 + 2.1 * len(quantities))
        for panel, (name, q) in zip(panels, quantities.items(), strict=True):
            self._draw_trials(panel, name, q)
        figure.suptitle(
            f"{percent(self.confidence_level)} intervals by {self.method}; orange ones miss the truth (black)"
        )
        return figure

    def _draw_main(self, panel: "Axes") -> None:
        self._draw_trials(panel, *next(iter(self._quantities().items())))

    def _draw_trials(self, panel: "Axes", name: str, q: Coverage) -> None:
        lows, highs = q.lows[:_PLOTTED], q.highs[:_PLOTTED]
        held = [low <= q.truth <= high for low, high in zip(lows, highs, strict=True)]
        colours = [plots.BLUE if hit else plots.ORANGE for hit in held]
        panel.vlines(range(1, len(lows) + 1), lows, highs, colors=colours)
        panel.axhline(q.truth, color="black", linewidth=1)
        panel.set(xlabel="trial", ylabel=name.replace("_", " "))
        panel.set_title(f"held in {q.coverage:.1%} of {self.n_trials:,} trials", fontsize="medium")
