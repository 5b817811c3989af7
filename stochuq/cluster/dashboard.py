"""The stochuq page of the Dask dashboard."""

import html
from functools import partial
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column
from bokeh.models import BasicTickFormatter, ColumnDataSource
from bokeh.models.widgets.inputs import Select
from bokeh.models.widgets.markups import Div
from bokeh.plotting import figure
from distributed import Scheduler
from distributed.dashboard.components.scheduler import BOKEH_THEME, env
from distributed.dashboard.core import BokehApplication
from distributed.dashboard.scheduler import template_variables
from tornado.ioloop import IOLoop

from stochuq.cluster.runs import Run, Summary, time_left_of

_SHOWN = 12
_NEWEST = "newest"
_COLUMNS = ("time", "estimate", "low", "high")
_STYLE = """
td, th { padding: 3px 14px 3px 0; text-align: left; font-size: 13px }
td:not(:nth-child(2)) { white-space: nowrap }
p.notice { color: #a33d0c; font-size: 14px }
"""


def add_page(scheduler: Scheduler, runs: dict[str, Run]) -> None:
    """The page follows ``runs`` as the registry changes it."""
    variables = template_variables(scheduler)
    variables["pages"].insert(1, "stochuq")
    application = BokehApplication({"/stochuq": partial(_document, runs)}, scheduler, template_variables=variables)
    # The dashboard's own application claims every path, so this one must be asked first.
    scheduler.http_application.applications.insert(0, application)
    application.initialize(IOLoop.current())
    application.start()


def _table(runs: list[Summary]) -> str:
    titles = (
        "id",
        "run",
        "state",
        "phase",
        "progress",
        "",
        "solves per second",
        "seconds",
        "time left",
        "interval so far",
    )
    head = "".join(f"<th>{title}</th>" for title in titles)
    rows = "".join(_row(run) for run in runs)
    notices = dict.fromkeys(run["notice"] for run in runs if run["notice"])
    above = "".join(f"<p class='notice'>{html.escape(notice)}</p>" for notice in notices)
    below = "" if runs else "<p>No runs yet.</p>"
    return f"{above}<table><tr>{head}</tr>{rows}</table>{below}"


def _row(run: Summary) -> str:
    cells = [html.escape(text[:80]) for text in (run["id"], run["name"], run["state"], run["phase"])]
    cells += [
        f"<progress value='{run['done']:d}' max='{run['total'] or 1:d}'></progress>",
        f"{run['done']:,} of {run['total']:,}",
        f"{run['per_second']:,.1f}",
        f"{run['seconds']:,.0f}",
        time_left_of(run),
        "{1:,.6g} to {2:,.6g}".format(*run["interval"]) if run["interval"] else "",
    ]
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"


def _document(runs: dict[str, Run], scheduler: Scheduler, extra: dict[str, Any], document: Document) -> None:
    table = Div(stylesheets=[_STYLE], disable_math=True, name="runs", sizing_mode="stretch_width")
    choice: Any = Select(title="Run to plot", value=_NEWEST, width=160)
    source = ColumnDataSource({name: [] for name in _COLUMNS})
    plot = figure(
        title="Interval so far (a rough 95% preview)",
        x_axis_label="seconds",
        y_axis_label="gap or value",
        height=340,
        sizing_mode="stretch_width",
        toolbar_location=None,
    )
    plot.varea("time", "low", "high", source=source, color="#c9d6e6")
    plot.line("time", "estimate", source=source, color="#1f5fa8", line_width=2)
    plot.yaxis.formatter = BasicTickFormatter(power_limit_high=9)

    def update() -> None:
        newest = list(runs.values())[::-1][:_SHOWN]
        table.text = _table([run.summary() for run in newest])
        choice.options = [_NEWEST, *(run.id for run in newest)]
        chosen = runs.get(choice.value) or next((run for run in newest if run.intervals), None)
        points = chosen.intervals if chosen else []
        source.data = {name: [point[j] for point in points] for j, name in enumerate(_COLUMNS)}

    update()
    document.title = "Dask: stochuq"
    document.add_root(column(table, choice, plot, sizing_mode="stretch_width", margin=16))
    document.add_periodic_callback(update, 500)
    document.template = env.get_template("simple.html")
    document.theme = BOKEH_THEME
    document.template_variables.update(extra)
