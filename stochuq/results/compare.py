"""The result of ``compare``."""

import textwrap
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from stochuq.results import plots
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
    without_empty_ends,
)
from stochuq.results.certificates import blind_spot, level_word, refusal
from stochuq.results.gap import Split
from stochuq.results.tracked import Tracked, chances, tracked_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

MEAN, FORESIGHT = "mean", "foresight"
_MOST_DESCRIBED = 8  # candidates whose decisions are in the heading
_LONGEST_LABEL = 28


@dataclass(frozen=True, kw_only=True)
class Compared:
    """One candidate. ``difference`` is how much worse it is than the baseline on average, for either sense.

    ``infeasible`` is the chance of a scenario in which it has no solution, if one was met. It then has no ``value``.
    ``stands_for`` is "mean" or "foresight" for those two. The second has no ``xhat``, and is never the best.
    """

    name: str
    xhat: dict[str, float]
    value: Interval | None
    difference: Interval | None
    could_be_best: bool
    stands_for: str | None = None
    infeasible: Interval | None = None
    slacks: dict[str, Interval] | None = None
    tracked: dict[str, Tracked] | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class CompareResult(Result):
    """Several candidates, priced on the same ``n_samples`` scenarios.

    The intervals of the differences hold together at the confidence level, and those of the values one at a time.
    At that level too, the best candidate is among those that ``could_be_best``. The ``baseline`` is the first
    candidate that was feasible in every scenario, and ``xhat`` is the decision with the best estimate.
    """

    kind = "compare"

    confidence_level: float
    candidates: tuple[Compared, ...]
    baseline: str | None = None
    n_samples: int
    certified: bool
    split: Split | None = None
    reused_rows: bool | None = None
    effective_sample_size: int | None = None
    data_fingerprint: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Every candidate has the keys ``value`` and ``difference``, which are null if it is infeasible."""
        fields = super().to_dict()
        blank = dict.fromkeys(["name", "xhat", "value", "difference"])
        return fields | {"candidates": [blank | one for one in fields["candidates"]]}

    @property
    def _is_exact(self) -> bool:
        return self.method == "exact"

    @property
    def _level(self) -> str:
        return level_word(self.confidence_level, is_exact=self._is_exact, certified=self.certified)

    def _heading(self) -> list[str]:
        kind = "Exact comparison" if self._is_exact else "Comparison by sddp" if self.method == "sddp" else "Comparison"
        scenarios = f"{'all' if self._is_exact else 'the same'} {self.n_samples:,} scenarios"
        decided = [one for one in self.candidates if one.xhat][:_MOST_DESCRIBED]
        lines = [
            f"{kind} of {len(self.candidates)} candidates, on {scenarios} ({self.sense})",
            settings_line(self.options, self.seed),
            *(decision_line(one.xhat, most=4, name=one.name) for one in decided),
        ]
        if self.split:
            lines.append(
                f"Split: the {self.split.candidate:,} scenarios that found a candidate were kept out of the comparison."
            )
        if self.baseline:
            together = " Those intervals hold together." if len(self.candidates) > 2 and not self._is_exact else ""
            lines.append(f"'worse by' is against '{self.baseline}', scenario by scenario.{together}")
        return lines

    def _table(self) -> Table:
        ends, rows = [f"{self._level} low", f"{self._level} high"], []
        for one in self.candidates:
            value = interval_row(one.name, one.value) if one.value else [one.name, "infeasible", "", ""]
            has_difference = one.difference and one.name != self.baseline
            difference = interval_row("", one.difference)[1:] if one.difference and has_difference else [""] * 3
            verdict = "" if one.stands_for == FORESIGHT else "yes" if one.could_be_best else "no"
            rows.append([*value, *difference, verdict])
        table = ["", "value", *ends, "worse by", *ends, "could be best"], rows
        return without_empty_ends(table) if self._is_exact else table

    def _sections(self) -> list[Section]:
        ends, sections = [f"{self._level} low", f"{self._level} high"], []
        if rows := [[one.name, *chances(one.infeasible)] for one in self.candidates if one.infeasible]:
            table = without_empty_ends((["", "share", *ends], rows))
            sections.append(Section("Scenarios in which a candidate is infeasible", table))
        slacks = [(f"{one.name}: {name}", v) for one in self.candidates for name, v in (one.slacks or {}).items()]
        if slacks:
            table = ["", "estimate", *ends], [interval_row(*slack) for slack in slacks]
            sections.append(Section("Slack in the constraints that hold in expectation", table))
        labels = dict.fromkeys(label for one in self.candidates for label in one.tracked or ())
        tracked = {
            f"{label} under {one.name}": one.tracked[label]
            for label in labels
            for one in self.candidates
            if one.tracked
        }
        return [*sections, *tracked_section(tracked, self._level)]

    def _decisions(self) -> Table:
        decided = [one for one in self.candidates if one.xhat]
        variables = dict.fromkeys(name for one in decided for name in one.xhat)
        rows = [
            [name, *(f"{one.xhat[name]:,.8g}" if name in one.xhat else "" for one in decided)] for name in variables
        ]
        return ["variable", *(one.name for one in decided)], rows

    def _finding(self) -> str:
        if not self.certified:
            return refusal(self.warnings)
        sentences = [*self._which_is_best(), *self._worth_of_modelling(), *self._worth_of_foresight()]
        if not self._is_exact:
            sentences.append(blind_spot(self.effective_sample_size or self.n_samples, self.confidence_level))
        return "\n".join(sentences)

    def _which_is_best(self) -> list[str]:
        possible = [one for one in self.candidates if one.could_be_best]
        decisions = [one for one in self.candidates if one.stands_for != FORESIGHT]
        if not possible:
            return ["None of these decisions is feasible."]
        if sum(one.value is not None for one in decisions) == 1:
            return [f"Only '{possible[0].name}' was feasible in every scenario."] if len(decisions) > 1 else []
        sure = "" if self._is_exact else f"With {percent(self.confidence_level)} confidence, "
        if len(possible) == 1:
            best = possible[0]
            unsure = [name for name, slack in (best.slacks or {}).items() if slack.low < 0 and not self._is_exact]
            proviso = f", provided that it meets '{unsure[0]}'" if unsure else ""
            return [f"{sure}'{best.name}' is the best of these{proviso}{self._gain_of(best)}."]
        names = ", ".join(f"'{one.name}'" for one in possible[:-1]) + f" and '{possible[-1].name}'"
        if self._is_exact:
            return [f"{names} are the best of these, and equally good as far as the solves show."]
        if len(possible) == len(decisions):
            return [f"These scenarios do not show which of {names} is the best."]
        return [f"{sure}the best of these is among {names}."]

    def _gain_of(self, best: Compared) -> str:
        if not best.difference or best.difference.high >= 0:
            return ""
        gain = "costs {} less" if self.sense == "minimize" else "earns {} more"
        return f": it {gain.format(_amount(_negative(best.difference)))} on average than '{self.baseline}'"

    def _advantages_over(self, kind: str) -> dict[str, Interval]:
        """How much better each given decision is than 'mean' or 'foresight', where one of the two is the baseline."""
        special = next((one for one in self.candidates if one.stands_for == kind), None)
        others = [one for one in self.candidates if one is not special and one.stands_for != FORESIGHT]
        others = [one for one in others if all(slack.high >= 0 for slack in (one.slacks or {}).values())]
        if special is None or special.difference is None:
            return {}
        if special.name == self.baseline:
            return {one.name: _negative(one.difference) for one in others if one.difference}
        return {one.name: special.difference for one in others if one.name == self.baseline}

    def _worth_of_modelling(self) -> list[str]:
        """It is the value of the stochastic solution, if the other decision is that solution."""
        advantages = {name: gain for name, gain in self._advantages_over(MEAN).items() if gain.estimate > 0}
        name = max(advantages, key=lambda one: advantages[one].estimate, default=None)
        if name is None:
            return []
        return [f"Choosing '{name}' instead of planning for the mean scenario is worth {_amount(advantages[name])}."]

    def _worth_of_foresight(self) -> list[str]:
        advantages = self._advantages_over(FORESIGHT)
        name = max(advantages, key=lambda one: advantages[one].estimate, default=None)
        if name is None:
            return []
        return [f"A perfect forecast would be worth {_amount(_negative(advantages[name]))} over '{name}'."]

    def to_frame(self) -> "DataFrame":
        import pandas as pd

        rows = {}
        for one in self.candidates:
            intervals = {"value": one.value, "difference": one.difference, "infeasible": one.infeasible}
            rows[one.name] = {
                name if end == "estimate" else f"{name}_{end}": figure
                for name, interval in intervals.items()
                for end, figure in (asdict(interval) if interval else {}).items()
            } | {"could_be_best": one.could_be_best}
        return pd.DataFrame(list(rows.values()), index=list(rows))

    def _draw(self) -> "Figure":
        figure, (left, right) = plots.figure(2, width=8.5, height=1.9 + 0.36 * len(self.candidates))
        self._draw_candidates(left, [one.value for one in self.candidates])
        left.set_xlabel(f"expected objective ({self.sense})")
        self._draw_differences(right)
        right.tick_params(labelleft=False)
        self._add_legend(figure, "outside upper right")
        figure.suptitle(self._title(), x=0.01, ha="left")
        return figure

    def _draw_main(self, panel: "Axes") -> None:
        self._draw_differences(panel)
        self._add_legend(panel, "best")
        panel.set_title(self._title())

    def _title(self) -> str:
        if self._is_exact:
            return "Exact comparison"
        return f"Comparison with {self._level} intervals" if self.certified else "Comparison, not certified"

    def _draw_differences(self, panel: "Axes") -> None:
        panel.axvline(0, color=plots.GREY, linewidth=0.8)
        self._draw_candidates(panel, [one.difference for one in self.candidates])
        panel.set_xlabel(f"worse than {_label(self.baseline or 'the first')} by")

    def _draw_candidates(self, panel: "Axes", intervals: list[Interval | None]) -> None:
        for y, (one, interval) in enumerate(zip(self.candidates, intervals, strict=True)):
            colour, marker = _STYLES[_role(one)]
            if interval:
                panel.plot([interval.low, interval.high], [y, y], color=colour, marker="|", markersize=10, linewidth=2)
                panel.plot([interval.estimate], [y], marker, color=colour)
            elif one.infeasible:
                text = f"infeasible in {chances(one.infeasible)[0]} of scenarios"
                panel.text(0.03, y, text, transform=panel.get_yaxis_transform(), va="center", color=plots.ORANGE)
        panel.set_yticks(range(len(intervals)), [_label(one.name) for one in self.candidates])
        panel.set_ylim(len(intervals) - 0.4, -0.6)
        panel.margins(x=0.08)

    def _add_legend(self, owner: Any, place: str) -> None:
        from matplotlib.lines import Line2D

        shown = {_role(one) for one in self.candidates if one.value}
        keys = [Line2D([], [], color=c, marker=m, label=role) for role, (c, m) in _STYLES.items() if role in shown]
        if keys:
            owner.legend(handles=keys, loc=place, ncols=1 if place == "best" else 3, frameon=False, fontsize=9)


_STYLES = {"could be best": (plots.BLUE, "o"), "ruled out": (plots.GREY, "s"), "perfect forecast": (plots.ORANGE, "D")}


def _role(one: Compared) -> str:
    return "perfect forecast" if one.stands_for == FORESIGHT else "could be best" if one.could_be_best else "ruled out"


def _label(name: str) -> str:
    return plots.literal(textwrap.fill(name, _LONGEST_LABEL, max_lines=2, placeholder="…"))


def _negative(interval: Interval) -> Interval:
    return Interval(0.0 - interval.estimate, 0.0 - interval.high, 0.0 - interval.low)


def _amount(interval: Interval) -> str:
    *_, low, high = interval_row("", interval)
    is_point = interval.high - interval.low <= 1e-7 * abs(interval.estimate)
    return number(interval.estimate) if is_point else f"between {low} and {high}"
