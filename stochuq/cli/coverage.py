"""``stochuq coverage``."""

from typing import Any

import click

from stochuq.cli import options
from stochuq.cli.calls import run_command
from stochuq.cli.help import RUNNING, GroupedCommand


@click.command(
    cls=GroupedCommand,
    common=f"--xhat --method --n-samples --n-trials --confidence-level {RUNNING}",
    examples=[
        (
            "See how often the default for data holds the truth, with 40 rows.",
            "newsvendor --xhat reference --n-samples 40 --n-trials 50 --seed 1",
        ),
    ],
)
@options.configurable_model("BOOT-SP")
@options.xhat
@options.distribution
@options.count("--n-samples", "Observations in each trial.")
@options.count("--n-trials", "Independent trials.  [default: 200]")
@options.real("--true-gap", "The true gap, if known.")
@options.real("--true-optimal-value", "The true optimal value, if known.")
@options.real("--true-candidate-value", "The candidate's true value, if known.")
@options.count("--n-truth-samples", "Draws that estimate the true values that are not given.")
@options.method("Any method of gap, or of evaluate. auto is the default of gap for data.")
@options.replication
@options.resampling
@options.evaluation
@options.solver
@options.output
@options.where
def coverage(**arguments: Any) -> None:
    """Measure how often a method's intervals hold the truth on your problem."""
    run_command("coverage", **arguments)
