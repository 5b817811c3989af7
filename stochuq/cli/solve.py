"""``stochuq solve``."""

from typing import Any

import click

from stochuq.cli import options
from stochuq.cli.calls import run_command
from stochuq.cli.help import RUNNING, GroupedCommand


@click.command(
    cls=GroupedCommand,
    common=f"--data --n-samples {RUNNING}",
    examples=[
        ("Solve for the rows of a table, and keep the decision for gap.", "model.py --data days.csv --out plan.json"),
        ("Try a bundled example.", "farmer --n-samples 50 --seed 1"),
    ],
)
@options.model
@options.data
@options.count("--n-samples", "Without --data: draw this many scenarios from the distribution.")
@options.word("--method", "auto (the default), or sddp for many independent stages.")
@options.trees
@options.sddp
@options.count("--n-replications", "For sddp with continuous inputs: the discretisations behind its bound.")
@options.solver
@options.output
@options.where
def solve(**arguments: Any) -> None:
    """The best decision for a set of scenarios.

    Given neither --data nor --n-samples, a small finite distribution is solved exactly.
    """
    run_command("solve", **arguments)
