"""The ``stochuq`` command. Its modules import the library only inside the commands, to start quickly."""

import click

from stochuq.cli.cluster import cluster
from stochuq.cli.compare import compare
from stochuq.cli.coverage import coverage
from stochuq.cli.data import data
from stochuq.cli.evaluate import evaluate
from stochuq.cli.examples import examples
from stochuq.cli.gap import gap
from stochuq.cli.help import OrderedGroup
from stochuq.cli.report import report
from stochuq.cli.run import run
from stochuq.cli.runs import runs
from stochuq.cli.sequential import sequential
from stochuq.cli.solve import solve


@click.group(
    cls=OrderedGroup,
    commands=[gap, solve, evaluate, compare, sequential, coverage, data, report, examples, run, cluster, runs],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="stochuq")
def main() -> None:
    """How good is a decision made under uncertainty? Intervals for its value and its optimality gap.

    Most commands take a MODEL. That is a bundled example's name, a Python file that defines `problem`, an mpi-sppy
    module, an SMPS folder or base name, a PySP folder, or a folder of one MPS or LP file for each scenario.

    \b
    To begin, try:
      stochuq gap farmer --xhat reference
      stochuq gap --help
    """
