"""``stochuq gap``."""

from typing import Any

import click

from stochuq.cli import options
from stochuq.cli.calls import run_command


@click.command()
@options.configurable_model("BOOT-SP")
@options.xhat
@options.data
@options.count("--n-samples", "Without --data: draw this many scenarios, as the data, per replication or as paths.")
@options.real("--candidate-fraction", "Without --xhat: the share of rows that finds one.  [default: 0.5]")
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

    Without --xhat, part of the data finds a candidate and the rest assesses it.
    """
    run_command("gap", **arguments)
