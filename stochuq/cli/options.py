"""Options that several commands share. Each has the name of the Python argument that it sets."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _pairs(context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    settings = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or not key.strip():
            raise click.BadParameter(f"'{pair}' should look like key=value.")
        settings[key.strip().replace("-", "_") if parameter.name == "settings" else key.strip()] = _value(text)
    return settings


def _value(text: str) -> Any:
    words = {"none": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return json.loads("0" + text if text.startswith(".") else text)
    except ValueError:
        return text


def _names(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str] | None:
    import csv

    return None if text is None else [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def count(flag: str, help: str) -> Decorator:
    return click.option(flag, type=int, metavar="N", help=help)


def word(flag: str, help: str) -> Decorator:
    return click.option(flag, metavar="NAME", help=help)


def switch(flag: str, help: str) -> Decorator:
    return click.option(flag, is_flag=True, default=None, help=help)


def number_or_word(flag: str, metavar: str, help: str) -> Decorator:
    return click.option(flag, metavar=metavar, callback=lambda _, __, text: text and _value(text), help=help)


def real(flag: str, help: str) -> Decorator:
    return click.option(flag, type=float, metavar="X", help=help)


settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_pairs,
    help="An option of the model. It may be repeated.",
)

model_files = together(
    click.option(
        "--sense", type=click.Choice(["minimize", "maximize"]), help="The sense, for a model file that gives none."
    ),
    click.option(
        "--first-stage", metavar="A,B", help="For a folder of MPS or LP files: the variables decided in advance."
    ),
)

model = together(click.argument("model"), settings, model_files)


def configurable_model(tool: str) -> Decorator:
    help = f"{tool}'s JSON settings, which may name the model. Options override them."
    config = click.option("--config", metavar="FILE", help=help)
    return together(click.argument("model", required=False, metavar="MODEL"), settings, model_files, config)


table = together(
    click.option("--columns", metavar="A,B", callback=_names, help="The table's columns, in the order of the inputs."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The table's decimal mark, if that is ambiguous."),
    click.option("--sheet", metavar="NAME", help="The Excel sheet, or the file in a zip archive, if several fit."),
    click.option("--lines", metavar="A-B", help="The lines that are observations, if that is ambiguous."),
    click.option(
        "--missing",
        type=click.Choice(["error", "drop"]),
        help="What becomes of a scenario with a missing value.  [default: error]",
    ),
    click.option("--probabilities", metavar="COLUMN", help="The table is the whole distribution, with these weights."),
    count("--scenario-rows", "For a long table: this many rows make one scenario."),
    word("--scenario-column", "For a long table: the rows that share this column's value make one scenario."),
)

data = together(
    click.option(
        "--data", metavar="FILE", help="Observations: text, Excel, Parquet, Feather, JSON or .npy; - is standard input."
    ),
    table,
)

distribution = together(
    click.option("--data", metavar="FILE", help="A table with probabilities, in place of the model's distribution."),
    table,
)

xhat = click.option(
    "--xhat",
    metavar="FILE",
    help="The decision to assess (the candidate): a JSON, CSV, .npy or .sol file, a saved result, 'reference' for "
    "the model's own, or 'mean' for the best plan for the mean scenario.",
)

confidence_level = real("--confidence-level", "The confidence level.  [default: 0.95]")

block_length = number_or_word(
    "--block-length", "N|auto", "For a time series: take the rows in runs of N, or let auto choose."
)

level = together(
    confidence_level,
    click.option("--as-published", is_flag=True, help="Use the dissertation's uncorrected formulas."),
)


def method(choices: str) -> Decorator:
    return together(word("--method", choices), level)


def _sizes(context: click.Context, parameter: click.Parameter, text: str | None) -> int | list[int] | None:
    try:
        sizes = None if text is None else [int(size) for size in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"'{text}' should be whole numbers, as in 5,5.") from None
    return sizes[0] if sizes and len(sizes) == 1 else sizes


candidate_sizes = click.option(
    "--candidate-sizes", metavar="N,N", callback=_sizes, help="The scenarios that find each iteration's candidate."
)

trees = together(
    click.option(
        "--branching", metavar="N,N", callback=_sizes, help="For three stages or more: children of each node."
    ),
    count("--max-scenarios", "The most scenarios in one tree.  [default: 200000]"),
)

sddp = together(
    count("--max-iterations", "For sddp: train until the bounds meet, or for this many iterations."),
    click.option(
        "--track",
        multiple=True,
        metavar="NAME",
        callback=lambda _, __, names: list(names) or None,
        help="A second-stage variable or named expression to give intervals for. For sddp, a variable to follow along "
        "the simulated paths.",
    ),
)

replication = together(
    count("--n-replications", "Independent replications.  [default: 30 for mrp]"),
    switch("--latin-hypercube", "For mrp: make each replication's sample a Latin hypercube."),
    switch("--separate-bounds", "For mrp on trees: bound the policy and the optimum on different trees."),
    trees,
)

resampling = together(
    click.option(
        "--stress", metavar="FILE", help="A table of scenarios that could happen, though the data may lack them."
    ),
    count("--n-resamples", "Resamples or bags.  [default: 1000, or fewer for a long table]"),
    count("--n-solves", "Resamples to solve; a pool serves the rest.  [default: all, or 32 to 64 if they are slow]"),
    count("--subsample-size", "Rows in each resample.  [default: half, for subsampling and bagging]"),
    click.option("--replace/--no-replace", default=None, help="Draw bags with replacement (the default) or without."),
    click.option(
        "--interval",
        metavar="KIND",
        help="For the bootstrap: normal, basic, percentile or bca. For any method with few resamples: student.",
    ),
    block_length,
    click.option("--density", metavar="NAME", help="For smoothing: kde (the default) or epi-spline."),
    number_or_word("--bandwidth", "X|RULE", "The KDE's: scott (the default), silverman, cv or a number."),
    switch("--preserve-variance", "Keep the KDE's covariance equal to the data's."),
    switch("--log-concave", "Keep the epi-spline to one mode."),
    count("--center-size", "Smoothed bootstrap: draws in each sample behind the estimate (n_c)."),
    count("--n-center-replications", "Smoothed bootstrap: samples behind the estimate (R)."),
    count("--n-seed-points", "Smoothed bagging: seed points (B_I), which share the resamples."),
)

evaluation = together(
    count("--budget", "The most evaluations of g, training included.  [default: 1000, or 1000000 with --tolerance]"),
    real("--tolerance", "Stop when the interval's half-width is this small."),
    word("--surrogate", "kriging (the default), rbf, rmtb, polynomial or neural-network."),
    count("--n-training", "Evaluations that first train the surrogate (M), or run the chains."),
    count("--n-assessment", "Assessment points from the importance density, per round (M_q)."),
    count("--n-exploration", "Assessment points spread over the domain, per round (M_r)."),
    count("--n-integration", "Points that integrate the surrogate (K)."),
    word("--assessment", "What the surrogate must pass: error, variance or combined."),
    real("--error-factor", "The largest error allowed, as a share of the largest value (c_beta).  [default: 0.1]"),
    real("--error-threshold", "The largest error allowed, as a fixed number, in place of --error-factor."),
    real("--variance-threshold", "The largest variance of one term allowed."),
    word("--refinement", "Which assessed points join the training set: threshold or largest."),
    count("--n-added", "The most points that join in a round.  [default: all]"),
    count("--max-rounds", "The most rounds of assessment."),
    count("--assessment-batch", "Proposals in each batch of the assessment (B_a).  [default: 256]"),
    count("--final-batch", "Proposals in each batch of the final phase (B_e).  [default: 256]"),
    word("--proposal", "For mcmc-is: adaptive (the default) or fixed."),
    real("--step-size", "For mcmc-is: the step, in standard deviations."),
)

solver = together(
    word("--solver", "Any solver that Pyomo knows.  [default: highs]"),
    click.option(
        "--solver-option",
        "solver_options",
        multiple=True,
        metavar="KEY=VALUE",
        callback=_pairs,
        help="An option of the solver.",
    ),
    real("--time-limit", "Seconds for each solve."),
    real("--mip-gap", "Relative gap at which an integer solve stops.  [default: 1e-6]"),
)

debug = click.option("--debug", is_flag=True, help="Show the choices of strategy, and the traceback of an error.")

starting = together(
    click.option(
        "--workers",
        type=click.IntRange(0, 1024),
        metavar="N",
        help="Processes in a local cluster; 0 runs in this one.  [default: one per core]",
    ),
    click.option("--mpi", is_flag=True, help="Make a cluster of the ranks that mpiexec or srun started."),
    word("--interface", "The network interface between hosts.  [default: loopback on one host]"),
    click.option("--tls/--no-tls", default=None, help="Mutual TLS.  [default: on, except on loopback]"),
    click.option(
        "--dashboard-address",
        metavar="HOST:PORT",
        help="Where to serve the dashboard, which has no password.  [default: on loopback]",
    ),
    click.option(
        "--connect-timeout",
        type=click.FloatRange(0, min_open=True),
        metavar="X",
        help="Seconds to wait for the cluster.",
    ),
    debug,
)

where = together(
    real("--max-time", "Stop after about this many seconds, and answer from the work that is done."),
    click.option(
        "--seed", type=int, help="The same seed gives the same answer. Without it, one is drawn and reported."
    ),
    click.option(
        "--run-dir",
        type=click.Path(file_okay=False, path_type=Path),
        help="Keep finished batches here, and resume from them.",
    ),
    click.option("--scheduler", metavar="ADDRESS|FILE", help="Run on a Dask cluster that is already up."),
    click.option("--detach", is_flag=True, help="With --scheduler: print the run's id and leave it running."),
    word("--name", "The run's name on the dashboard and in 'stochuq runs'."),
    starting,
)

output = together(
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else."),
    click.option(
        "--out",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Save the result as JSON. A name that ends in .npy or .csv gets only the decision, for mpi-sppy.",
    ),
    click.option(
        "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw the result: .png, .svg or .pdf."
    ),
)
