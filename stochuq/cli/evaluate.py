"""``stochuq evaluate``."""

from typing import Any

import click

from stochuq.cli import options
from stochuq.cli.calls import run_command
from stochuq.cli.help import RUNNING, GroupedCommand


@click.command(
    cls=GroupedCommand,
    common=f"--xhat --data --budget --tolerance --track --confidence-level {RUNNING}",
    examples=[
        ("Price a decision on the rows of a table.", "model.py --xhat plan.json --data days.csv"),
        ("Try a bundled example.", "farmer --xhat reference --method sobol --seed 1"),
    ],
)
@options.configurable_model("SMAIS")
@options.xhat
@options.data
@options.block_length
@options.method("auto (the default), mc, lhs, sobol, halton, control-variate, mcmc-is, sm-is, sm-ais, exact or sddp.")
@options.count("--n-samples", "The most evaluations after training (N).")
@options.count("--n-replications", "For lhs, sobol and halton: independent randomisations.  [default: 20]")
@options.evaluation
@options.trees
@options.sddp
@options.solver
@options.output
@options.where
def evaluate(**arguments: Any) -> None:
    """An interval for a decision's expected value, from few evaluations.

    It draws from the distribution or, with --data, prices every row of a table.
    """
    run_command("evaluate", **arguments)
