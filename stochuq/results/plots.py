"""Matplotlib helpers for results."""

from typing import TYPE_CHECKING

from stochuq.results.base import ROUND_OFF, Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, PALE, ORANGE, GREY = "#1f5fa8", "#c9d6e6", "#c8551b", "#6b6b6b"


def figure(
    columns: int = 1, rows: int = 1, *, width: float = 7.5, height: float = 3.2
) -> tuple["Figure", list["Axes"]]:
    """A figure and its axes. It is not registered with pyplot, so it needs no screen and no closing."""
    from stochuq.results.canvas import NotebookFigure

    drawing = NotebookFigure(figsize=(width, height), layout="constrained")
    axes = list(drawing.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.ticklabel_format(useOffset=False, scilimits=(-5, 9))
        panel.locator_params(nbins=5)
    return drawing, axes


def literal(text: str) -> str:
    """The user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def draw_intervals(panel: "Axes", intervals: dict[str, Interval]) -> None:
    for y, interval in enumerate(intervals.values()):
        panel.plot([interval.low, interval.high], [y, y], color=BLUE, marker="|", markersize=12, linewidth=2)
        panel.plot([interval.estimate], [y], "o", color=BLUE, label="estimate" if y == 0 else None)
    panel.set_yticks(range(len(intervals)), list(intervals))
    panel.set_ylim(len(intervals) - 0.4, -0.6)
    low, high = min(one.low for one in intervals.values()), max(one.high for one in intervals.values())
    size = max(abs(low), abs(high))
    if 0 < high - low <= ROUND_OFF * size:  # round-off is drawn as a point
        panel.update_datalim([(low - 0.05 * size, 0), (high + 0.05 * size, 0)])
        panel.autoscale(axis="x")
    elif high - low < 1e-4 * size or size >= 1e7:  # the ticks need many digits, so there is room for only a few
        panel.locator_params(axis="x", nbins=3)
