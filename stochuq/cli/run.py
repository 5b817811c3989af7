"""``stochuq run``."""

import json
from pathlib import Path
from typing import Any

import click

from stochuq.cli import options
from stochuq.cli.session import Place, session


@click.command()
@click.argument("graph", type=click.Path(path_type=Path), metavar="GRAPH.py")
@options.settings
@click.option("--quick", is_flag=True, help="A tiny version, to see that it runs. The same as --set quick=true.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="[default: results/ and the file's name]")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object that lists the files written.")
@options.where
def run(
    graph: Path, settings: dict[str, Any], quick: bool, out: Path | None, as_json: bool, seed: int | None, **place: Any
) -> None:
    """Run a study, and write its tables and plots.

    The file defines graph(seed, ...), which returns lazy results in any nesting of lists and dicts, and
    report(results), which maps file names to DataFrames and Matplotlib figures.
    """
    with session(Place(**place)) as compute:
        from stochuq.io.studies import Study, prepare_folder, write_outputs
        from stochuq.results.base import FORMAT
        from stochuq.runtime.graph import Graph
        from stochuq.stats.streams import as_seed

        study, seed = Study(graph), as_seed(seed)
        lazy = study.graph(seed, {**settings, "quick": True} if quick else settings)
        folder = prepare_folder(out or Path("results") / graph.stem)
        files = write_outputs(study.report(compute(Graph().gather("study", lazy))), folder)
    if as_json:
        click.echo(json.dumps({"format": FORMAT, "kind": "study", "seed": seed, "files": list(map(str, files))}))
    else:
        click.echo("\n".join([f"Seed {seed}. Wrote:", *(f"  {file}" for file in files)]))
