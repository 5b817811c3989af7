"""``stochuq solve``."""

from typing import Any

import click

from stochuq.cli import options
from stochuq.cli.calls import run_command


@click.command()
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
