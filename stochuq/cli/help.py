"""The layout of ``--help``: a command's examples, its common options, and then the others by purpose."""

from collections.abc import Sequence
from typing import Any

import click

COMMON, OTHER = "Common options", "Other options"

# An option is shown once: among its command's common ones, or else in the first section that has its flag.
SECTIONS = {
    "The model": "--set --sense --first-stage --config",
    "Reading the table": "--data --columns --scenario-rows --scenario-column --probabilities --missing --decimal "
    "--sheet --lines",
    "The method": "--method --confidence-level --n-samples --candidate-fraction --n-replications --latin-hypercube "
    "--budget --tolerance --track --as-published",
    "Resampling the data": "--block-length --stress --n-resamples --n-solves --subsample-size --replace --interval",
    "The smoothed methods": "--density --bandwidth --preserve-variance --log-concave --center-size "
    "--n-center-replications --n-seed-points",
    "Surrogates and importance sampling": "--surrogate --n-training --n-assessment --n-exploration --n-integration "
    "--assessment --error-factor --error-threshold --variance-threshold --refinement --n-added --max-rounds "
    "--assessment-batch --final-batch --proposal --step-size",
    "The stopping rule": "--rule --estimator --candidate-sizes --schedule --growth --inflation --p --h --h-prime "
    "--epsilon-prime --resampling-frequency",
    "The truth": "--true-gap --true-optimal-value --true-candidate-value --n-truth-samples",
    "Three stages or more": "--branching --max-scenarios --max-iterations --separate-bounds",
    "The solver": "--solver --solver-option --time-limit --mip-gap",
    "Where it runs": "--workers --scheduler --detach --name --mpi --interface --tls --dashboard-address "
    "--connect-timeout",
    "Output": "--json --out --plot --run-dir --debug --help",
}

# Every command that computes a result has these among its common options, after its own.
RUNNING = "--max-time --seed --out --json"


class GroupedCommand(click.Command):
    """``common`` holds the flags to show first. Each of the ``examples`` is a purpose, and the words for it."""

    def __init__(self, *arguments: Any, common: str, examples: Sequence[tuple[str, str]], **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.common, self.examples = common, examples

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for purpose, words in self.examples:
                formatter.write_text(f"# {purpose}")
                formatter.write(f"{'':{formatter.current_indent}}stochuq {self.name} {words}\n")  # never wrapped
        for title, records in self.sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)

    def sections(self, context: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Each title that has any options, with their flags and descriptions."""
        unplaced = {
            max(option.opts, key=len): record
            for option in self.get_params(context)
            if isinstance(option, click.Option) and (record := option.get_help_record(context))
        }
        placed = {
            title: [unplaced.pop(flag) for flag in flags.split() if flag in unplaced]
            for title, flags in ({COMMON: self.common} | SECTIONS).items()
        }
        placed[OTHER] = list(unplaced.values())
        return {title: records for title, records in placed.items() if records}


class OrderedGroup(click.Group):
    """Lists its commands in the order that they were given, with the whole first sentence of each."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, one.get_short_help_str(limit=200)) for name, one in self.commands.items()])
