"""``stochuq gap``."""

from typing import Any

import click

from stochuq.cli import options
from stochuq.cli.calls import run_command
from stochuq.cli.help import RUNNING, GroupedCommand


@click.command(
    cls=GroupedCommand,
    common=f"--data --xhat --block-length --stress --tolerance --confidence-level {RUNNING}",
    examples=[
        ("Find a decision on half of the rows, and assess it on the others.", "model.py --data days.csv"),
        (
            "Assess your own decision on an hourly series, cut into days.",
            "model.py --xhat plan.json --data hours.csv --scenario-rows 24 --block-length auto",
        ),
        ("Try a bundled example.", "farmer --xhat reference --seed 1"),
    ],
)
@options.configurable_model("BOOT-SP")
@options.xhat
@options.data
@options.count("--n-samples", "Without --data: draw this many scenarios, as the data, per replication or as paths.")
@options.real("--candidate-fraction", "Without --xhat: the share of rows that finds one.  [default: 0.5]")
@options.real("--tolerance", "With data: also say how many rows would bring the bound down to this.")
@options.method(
    "auto (the default); for data, adjusted-bootstrap, bootstrap, extended-bootstrap, subsampling, bagging, "
    "smoothed-bootstrap or smoothed-bagging; for a distribution, mrp, srp or a2rp; for a finite one, also exact; "
    "for many independent stages, sddp."
)
@options.resampling
@options.replication
@options.sddp
@options.solver
@options.output
@options.where
def gap(**arguments: Any) -> None:
    """Intervals for how far a decision is from optimal.

    The gap is how much worse the decision is, on average, than the best possible one. MODEL is a Python file that
    defines `problem`, or any other form in 'stochuq --help'. Without --xhat, part of the data finds a decision and the
    rest assesses it.
    """
    run_command("gap", **arguments)
