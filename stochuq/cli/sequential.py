"""``stochuq sequential``."""

from typing import Any

import click

from stochuq.cli import options
from stochuq.cli.calls import run_command
from stochuq.cli.help import RUNNING, GroupedCommand


@click.command(
    cls=GroupedCommand,
    common=f"--epsilon --confidence-level --max-iterations {RUNNING}",
    examples=[
        ("Sample until a decision is shown to be within 500 of the best.", "farmer --epsilon 500 --seed 1"),
    ],
)
@options.model
@options.distribution
@options.word("--rule", "fixed (the default with --epsilon) or relative (the default without).")
@options.real(
    "--epsilon",
    "In the objective's units. The fixed rule certifies this gap; the relative, this plus h deviations.",
)
@options.count("--n-samples", "The size of the first sample.  [default: 100]")
@options.candidate_sizes
@options.word("--estimator", "a2rp (the default) or srp; for more stages, tree (the default) or horsetail.")
@options.trees
@options.word("--schedule", "Fixed rule: variance (the default) or deterministic sample sizes.")
@options.real("--growth", "The factor by which deterministic samples and later branching grow.  [default: 1.5]")
@options.real("--inflation", "Fixed rule: c in the safety margin c/sqrt(n).")
@options.real("--p", "Relative rule: how fast the sample grows.  [default: 0.191]")
@options.real("--h", "Relative rule: the certified gap, in standard deviations.")
@options.real("--h-prime", "Relative rule: the estimated gap that stops it, in standard deviations.")
@options.real("--epsilon-prime", "Relative rule: added to that threshold.")
@options.count("--resampling-frequency", "Draw a wholly new sample every this many iterations.  [default: 1]")
@options.count("--max-iterations", "Give up after this many iterations.  [default: 30]")
@options.level
@options.solver
@options.output
@options.where
def sequential(**arguments: Any) -> None:
    """A decision with a certified optimality gap."""
    run_command("sequential", **arguments)
