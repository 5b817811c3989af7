"""``stochuq runs``."""

import json
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stochuq.cli import options
from stochuq.cli.calls import check_outputs, present
from stochuq.cli.messages import dask_kept_quiet, reporting_errors
from stochuq.cli.place import Place
from stochuq.errors import InputError

if TYPE_CHECKING:
    from stochuq.cluster.detached import Runs
    from stochuq.cluster.runs import Summary


@click.command()
@click.argument("action", type=click.Choice(["list", "show", "wait", "cancel"]), default="list")
@click.argument("run", required=False)
@click.option(
    "--scheduler", metavar="ADDRESS|FILE", default="stochuq-cluster.json", show_default=True, help="The cluster."
)
@options.output
@options.debug
def runs(
    action: str, run: str | None, scheduler: str, as_json: bool, out: Path | None, plot: Path | None, debug: bool
) -> None:
    """List a cluster's runs, or show, wait for or cancel the RUN with this id or name.

    Detached runs are kept in the folder stochuq-runs, so they are found after their cluster has gone too.
    """
    with reporting_errors(Place(debug=debug)), ExitStack() as stack:
        check_outputs(out, plot)
        if action == "list" and run is not None:
            raise InputError("list takes no run.")
        if action != "list" and run is None:
            raise InputError(f"{action} needs a run's id. See 'stochuq runs'.")
        stack.enter_context(dask_kept_quiet(debug))
        known = _reach(scheduler, run, stack)
        if run is None:
            _show(known.all(), as_json)
            return
        found = known.find(run)
        has_ended = found["state"] != "running"
        if action == "wait" or (action == "show" and found["detached"] and has_ended):
            present(_parse(*known.result(found)), as_json, out, plot)
            return
        if action == "cancel":
            found = known.cancel(found)
            if found["state"] != "cancelled":
                click.echo(f"The run {found['id']} has already ended, and is left as it is.", err=True)
        _show([found], as_json)


def _reach(scheduler: str, run: str | None, stack: ExitStack) -> "Runs":
    """With the scheduler if it is up. Without it, the records on disk must hold something to tell."""
    from stochuq.cluster.connecting import connect
    from stochuq.cluster.detached import Runs

    on_disk = Runs(scheduler, None)
    if run and on_disk.has_result(run):
        return on_disk
    try:
        return Runs(scheduler, stack.enter_context(connect(scheduler)))
    except InputError:
        if not on_disk.all() and not (run and on_disk.ended_on_disk(run)):
            raise
    if run is None:
        click.echo(f"No scheduler answers at {scheduler}. These are the detached runs that it left.", err=True)
    return on_disk


def _parse(text: str, source: str) -> Any:
    """A result, or the summary of a study."""
    from stochuq.io.stored import parse_result

    with suppress(ValueError, KeyError, TypeError):
        if (summary := json.loads(text))["kind"] == "study":
            return summary
    return parse_result(text, source)


def _show(listed: "list[Summary]", as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps({"format": 1, "kind": "runs", "runs": [_public(run) for run in listed]}))
    else:
        click.echo(_table(listed))


def _public(run: "Summary") -> dict[str, object]:
    shown = {name: value for name, value in run.items() if name != "failure"}
    return shown | {"error": run["failure"]["message"] if run["failure"] else None}


def _table(listed: "list[Summary]") -> str:
    from stochuq.cluster.runs import time_left_of

    lines = [f"{'id':10}{'state':11}{'phase':20}{'progress':>19}{'seconds':>9}{'time left':>17}  name"]
    for run in listed:
        name = "".join(letter if letter.isprintable() else "?" for letter in run["name"])
        progress = f"{run['done']:,}/{run['total']:,}"
        times = f"{run['seconds']:9.0f}{time_left_of(run):>17}"
        lines.append(f"{run['id']:10}{run['state']:11}{run['phase']:20}{progress:>19}{times}  {name}")
    lines += dict.fromkeys(run["notice"] for run in listed if run["notice"])
    return "\n".join(lines)
