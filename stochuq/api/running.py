"""What every public function does with its graph: run it or return it, in a run folder if asked."""

import inspect
import logging
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.api import tables
from stochuq.api.inputs import problem_for_candidate
from stochuq.api.resuming.call import Series
from stochuq.api.resuming.fingerprints import Call
from stochuq.api.resuming.result import kept_result
from stochuq.api.timing import with_max_time, within_max_time
from stochuq.cluster.execute import current_client, execute
from stochuq.errors import InputError, StochuqWarning, suggestion
from stochuq.problem.problem import Problem
from stochuq.runtime.clock import called_at
from stochuq.runtime.constants import computed_at_once, constants_as_they_are_now
from stochuq.runtime.contexts import context_value, is_inline, runs_here
from stochuq.runtime.folder import RunFolder
from stochuq.runtime.graph import Graph, Recording, recording
from stochuq.runtime.meters import log_lines, notebook_bars
from stochuq.runtime.progress import Listener
from stochuq.stats.streams import as_seed

RunDir = str | os.PathLike[str] | RunFolder | None

# While a study builds its graph in a run folder: the calls that it has made.
study_series: ContextVar[Series | None] = ContextVar("study_series", default=None)

_INSTEAD = {
    **dict.fromkeys(["seed", "random_state"], "Give the seed as rng."),
    **dict.fromkeys(["alpha", "level"], "Use confidence_level, as in confidence_level=0.95."),
    **dict.fromkeys(["workers", "n_jobs"], "It runs on the current Dask Client: make one, or use stochuq.connect."),
}


def runnable(build: Callable[..., Delayed]) -> Callable[..., Any]:
    """Act on the arguments ``compute`` and ``run_dir`` of a function that only builds a graph.

    It also gains ``max_time``, ``data`` and the options that say how to read that. If ``build`` has ``data``, it is
    given a sample.
    """
    signature = with_max_time(tables.with_table_options(inspect.signature(build)))
    build = within_max_time(_saying_how_taken(tables.reporting_table(build)))

    @wraps(build)
    def call(*positional: Any, **named: Any) -> Any:
        began = deadline.now()
        _refuse_unknown(build.__name__, signature, named)
        given = signature.bind(*positional, **named).arguments
        given = {**given.pop("options", {}), **given}
        compute, run_dir = given.pop("compute", True), given.pop("run_dir", None)
        if "problem" in given:
            given["problem"] = problem_for_candidate(given["problem"], given.get("xhat"))
        given = tables.with_table_read(given, build)
        with ExitStack() as stack:
            if not (compute or is_inline() or computed_at_once.get()):
                stack.enter_context(constants_as_they_are_now())
            if compute:
                stack.enter_context(context_value(called_at, began))
            if compute and current_client() is None:
                stack.enter_context(context_value(runs_here, True))
            if run_dir is None:
                lazy = _in_study(build, given, compute=compute)
            else:
                folder = run_dir if isinstance(run_dir, RunFolder) else stack.enter_context(RunFolder(run_dir))
                lazy = _in_folder(build, given, folder)
            if not compute:
                return lazy
            result = execute(lazy, _listener(stack), build.__name__)
        for text in result.warnings:
            warnings.warn(text, StochuqWarning, stacklevel=2)
        return result

    vars(call)["__signature__"] = signature
    return call


def _listener(stack: ExitStack) -> Listener | None:
    """Bars in a notebook. A program hears of the time left if it logs at level INFO."""
    if bars := stack.enter_context(notebook_bars()):
        return bars
    log = logging.getLogger("stochuq")
    return stack.enter_context(log_lines(log.info)) if log.isEnabledFor(logging.INFO) and not is_inline() else None


def _saying_how_taken(build: Callable[..., Delayed]) -> Callable[..., Delayed]:
    """Whatever the method, its result says whether a module was taken as a list or as a sampler."""

    @wraps(build)
    def graph_of(**given: Any) -> Delayed:
        lazy = build(**given)
        module = given["problem"].origin.module
        if module is None:
            return lazy
        with context_value(recording, None):  # a recorded graph would change the names of later ones' batches
            return Graph().task(build.__name__, partial(replace, module=module), lazy)

    return graph_of


def _refuse_unknown(function: str, signature: inspect.Signature, named: Iterable[str]) -> None:
    """A function with ``**options`` leaves the rest to its methods."""
    for name in (name for name in named if name not in signature.parameters):
        if name in _INSTEAD:
            raise InputError(f"{function} has no argument '{name}'. {_INSTEAD[name]}")
        if "options" not in signature.parameters:
            raise InputError(f"{function} has no argument '{name}'.{suggestion(name, signature.parameters)}")


def _call(build: Callable[..., Any], given: dict[str, Any]) -> Call:
    """An argument at its default counts as absent, so a later version may add more."""
    defaults = {name: parameter.default for name, parameter in inspect.signature(build).parameters.items()}
    usual = {
        name for name, value in given.items() if isinstance(value, int | float | str) and value == defaults.get(name)
    }
    problem: Problem = given["problem"]
    return Call.of(build.__name__, problem, {n: v for n, v in given.items() if n not in {"problem", *usual}})


def command_line() -> str:
    """How to run this again, if it was run as a command."""
    is_command = Path(sys.argv[0]).stem == "stochuq" or Path(sys.argv[0]).parts[-2:] == ("stochuq", "__main__.py")
    return shlex.join(["stochuq", *sys.argv[1:]]) if is_command else ""


def _in_folder(build: Callable[..., Delayed], given: dict[str, Any], folder: RunFolder) -> Delayed:
    rng = given.pop("rng", None)
    seed = folder.seed if rng is None and folder.seed is not None else as_seed(rng)
    if isinstance(given.get("candidates"), Iterator):
        raise InputError("A generator of candidates cannot be replayed from a run folder. Give a list or a function.")
    series = Series(folder, seed)
    call = series.add(partial(_call, build, given), partial(build, **given, rng=seed))
    series.begin(call.inputs, command_line())
    with context_value(recording, None):
        return kept_result(call, folder)


def _in_study(build: Callable[..., Delayed], given: dict[str, Any], *, compute: bool) -> Delayed:
    """The call's graph, which saves its work if it is part of a study that has a run folder."""
    series = study_series.get()
    if series is None or is_inline():
        return build(**given)
    rng = given.get("rng")
    if rng is None:  # a fresh seed each time would mix the batches of several runs
        rng = np.random.default_rng([series.seed, len(series.inputs)])
    graph_of = partial(build, **{**given, "rng": rng})
    if not compute:
        return series.add(partial(_call, build, given), graph_of).lazy
    with context_value(recording, Recording(series.numbers)):  # it runs before the folder has been checked
        series.inputs.append(series.declared(_call(build, given)))
        return graph_of()
