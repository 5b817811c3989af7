"""``stochuq run``."""

from pathlib import Path
from typing import Any

import click

from stochuq import deadline
from stochuq.cli import options
from stochuq.cli.calls import present
from stochuq.cli.help import RUNNING, GroupedCommand
from stochuq.cli.place import Place
from stochuq.cli.session import session


@click.command(
    cls=GroupedCommand,
    common=f"--set --quick {RUNNING}",
    examples=[("See that a study runs, before giving it hours.", "study.py --quick")],
)
@click.argument("graph", type=click.Path(path_type=Path), metavar="GRAPH.py")
@options.settings
@click.option("--quick", is_flag=True, help="A tiny version, to see that it runs. The same as --set quick=true.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write to.  [default: results/ and the file's name]",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object that lists the files written.")
@options.where
def run(
    graph: Path,
    settings: dict[str, Any],
    quick: bool,
    out: Path | None,
    as_json: bool,
    seed: int | None,
    max_time: float | None,
    **where: Any,
) -> None:
    """Run a study, and write its tables and plots.

    The file defines graph(seed, ...), which returns lazy results in any nesting of lists and dicts, and
    report(results), which maps file names to DataFrames and Matplotlib figures.
    """
    began, place = deadline.now(), Place(**where)
    with session(place) as running:
        from stochuq.api.study import StudyRun
        from stochuq.api.timing import StudyTime

        settings = {**settings, "quick": True} if quick else settings
        time = None if max_time is None else StudyTime(max_time, began)
        study = StudyRun(graph, settings, seed, out or Path("results") / graph.stem, running.folder, time)
        if place.detach:
            summary = running.compute(study.written_by_a_worker(), graph.name)
        else:
            summary = study.write(running.compute(study.results, graph.name))
    present(summary, as_json)
