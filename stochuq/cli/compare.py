"""``stochuq compare``."""

from typing import Any

import click

from stochuq.cli import options
from stochuq.cli.calls import run_command
from stochuq.cli.help import RUNNING, GroupedCommand


@click.command(
    cls=GroupedCommand,
    common=f"--xhat --data --block-length --track --confidence-level {RUNNING}",
    examples=[
        ("Set a new decision against the present one.", "model.py --xhat present.json --xhat new.json --data days.csv"),
        ("Try a bundled example.", "newsvendor --xhat reference --xhat mean --xhat foresight --seed 1"),
    ],
)
@options.model
@click.option(
    "--xhat",
    multiple=True,
    metavar="FILE",
    help="A candidate, as for gap, or 'foresight' for each scenario's own optimum. Give two or more.",
)
@options.data
@options.count("--n-samples", "Without --data: draw this many scenarios or paths.  [default: 1000]")
@options.block_length
@options.real("--candidate-fraction", "With --data: the share of rows that finds 'mean'.  [default: 0.5]")
@options.word("--method", "auto (the default), paired, exact for a finite distribution, or sddp for many stages.")
@options.confidence_level
@options.trees
@options.sddp
@options.solver
@options.output
@options.where
def compare(**arguments: Any) -> None:
    """Which of several decisions is best, and by how much.

    All are priced on the same scenarios, and each is set against the first.
    """
    run_command("compare", **arguments)
