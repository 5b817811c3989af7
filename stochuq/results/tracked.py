"""What a result says of the quantities that ``track`` named."""

from collections.abc import Mapping
from dataclasses import dataclass

from stochuq.errors import listing
from stochuq.results.base import Interval, Section, interval_row, without_empty_ends


@dataclass(frozen=True, kw_only=True)
class Tracked:
    """A second-stage quantity in ``n_samples`` scenarios. It has no ``mean`` if the optima leave it unbounded.

    ``ambiguous_share`` is the share of the scenarios in which equally cheap second stages give it different values, and
    is absent if other optima could not be sought. ``doubt`` is a cause to doubt the level of the mean's interval.
    """

    mean: Interval | None = None
    chance_positive: Interval
    ambiguous_share: float | None = None
    n_samples: int
    doubt: str | None = None


def chances(interval: Interval) -> list[str]:
    """As percentages, in which no chance is shown as 0% or as 100% unless it is."""

    def shown(share: float) -> str:
        return f"{100 * share:.2g}%" if share < 0.001 else ">99.9%" if 0.999 < share < 1 - 1e-12 else f"{share:.1%}"

    return [shown(share) for share in (interval.estimate, interval.low, interval.high)]


def tracked_section(tracked: Mapping[str, Tracked] | None, level: str) -> list[Section]:
    """``level`` is the word before "low" and "high"."""
    if not tracked:
        return []
    rows = [
        [*(interval_row(label, one.mean) if one.mean else [label, "unbounded", "", ""]), *chances(one.chance_positive)]
        for label, one in tracked.items()
    ]
    header = ["", "mean", f"{level} low", f"{level} high", "positive", f"{level} low", f"{level} high"]
    count = min(one.n_samples for one in tracked.values())
    notes = [*_of_ambiguity(tracked), *_of_doubts(tracked)]
    return [Section(f"Tracked in {count:,} scenarios", without_empty_ends((header, rows)), notes)]


def _of_ambiguity(tracked: Mapping[str, Tracked]) -> list[str]:
    notes = []
    if shares := {label: one.ambiguous_share for label, one in tracked.items() if one.ambiguous_share}:
        notes.append(
            f"Ambiguous: {listing(shares, 4)}. Equally cheap second stages give different values, in "
            f"{'up to ' * (len(shares) > 1)}{max(shares.values()):.1%} of the scenarios. The intervals cover every "
            "choice among them, and the estimates are halfway. A small cost on the quantity would settle the choice."
        )
    if unchecked := [label for label, one in tracked.items() if one.ambiguous_share is None]:
        notes.append(
            f"Possibly ambiguous: {listing(unchecked, 4)}. With a nonlinear expression or model, or another solver "
            "than HiGHS, only one optimal second stage is seen in each scenario."
        )
    return notes


def _of_doubts(tracked: Mapping[str, Tracked]) -> list[str]:
    causes = dict.fromkeys(one.doubt for one in tracked.values() if one.doubt)
    labels = {cause: [label for label, one in tracked.items() if one.doubt == cause] for cause in causes}
    return [f"The mean of {listing(own, 4)} is not certified, because {cause}." for cause, own in labels.items()]
