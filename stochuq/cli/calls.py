"""Turn a command's options into a call of the public function of the same name, and print what comes back."""

import json
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import stochuq
from stochuq import deadline
from stochuq.cli.messages import reporting_errors
from stochuq.cli.place import Place
from stochuq.cli.session import Detached, session
from stochuq.errors import InputError

if TYPE_CHECKING:
    from stochuq.io.models.stored_settings import Translation


def run_command(
    function: str,
    model: str | None,
    settings: dict[str, Any],
    seed: int | None,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    config: str | None = None,
    **options: Any,
) -> None:
    began, place = deadline.now(), Place.taken_from(options)
    given = {name: value for name, value in {**options, "rng": seed}.items() if value is not None}
    settings = settings | {name: given.pop(name) for name in ("sense", "first_stage") if name in given}
    with session(place) as running:
        from stochuq.io.models.load import read_model
        from stochuq.io.models.reader import ModelRequest
        from stochuq.runtime.clock import called_at
        from stochuq.runtime.constants import computed_at_once
        from stochuq.runtime.contexts import context_value, runs_here

        candidates = options["xhat"] if function == "compare" else ()
        check_outputs(out, plot, model, config, options.get("data"), options.get("stress"), *candidates)
        if place.detach and (out or plot):
            raise InputError("A detached run has no result yet. Give --out and --plot to 'stochuq runs wait'.")
        driver = None
        if config:
            model, stored = _read_config(config, function, model, given)
            settings, given, driver = stored.options | settings, stored.arguments, stored.driver
        if model is None:
            raise InputError("Give MODEL: a bundled example's name, a Python file, a folder or an mpi-sppy module.")
        if function in ("evaluate", "coverage") and "xhat" not in given:
            raise InputError(f"{function} needs a candidate (--xhat).")
        building = partial(running.value_of, name=f"build {Path(model).name}")
        problem = read_model(ModelRequest(model, settings, given.get("branching"), driver, building))
        if _is_its_own_tree(problem, given.get("branching")):
            del given["branching"]
        with (
            context_value(computed_at_once, True),
            context_value(runs_here, place.workers == 0),
            context_value(called_at, began),
        ):
            lazy = getattr(stochuq, function)(problem, compute=False, run_dir=running.folder, **given)
        result = running.compute(lazy, f"{function} {Path(model).name}")
    with reporting_errors(place):
        present(result, as_json, out, plot)


def _read_config(path: str, function: str, model: str | None, given: dict[str, Any]) -> "tuple[str, Translation]":
    """MODEL, and the file in stochuq's terms. It is SMAIS's for ``evaluate``, and otherwise BOOT-SP's."""
    from stochuq.io.models import bootsp
    from stochuq.io.models.smais import settings as smais
    from stochuq.io.models.stored_settings import StoredSettings

    stored = StoredSettings.read(path)
    if function == "evaluate":
        return model or stored.model(), smais.translate_settings(stored, given)
    return model or stored.model(), bootsp.translate_settings(stored, function, given)


def _is_its_own_tree(problem: Any, branching: Any) -> bool:
    """Whether --branching only described a given tree to its reader, and so asks for no sampling."""
    own = problem.origin.own_scenarios
    return problem.origin.module == "list" and isinstance(branching, list) and own.branching == tuple(branching)


def check_writable(path: Path) -> None:
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is missing, or it is not writable.")


def check_outputs(out: Path | None, plot: Path | None, *inputs: str | None) -> None:
    from stochuq.io.stored import result_ending

    for path in filter(None, (out, plot)):
        check_writable(path)
        if path.is_file() and any(name and os.path.isfile(name) and path.samefile(name) for name in inputs):
            raise InputError(f"{path} is an input of this command, and would be overwritten. Name another file.")
    if out:
        result_ending(out)
    if plot and plot.suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot writes .png, .svg or .pdf, not {plot.name}.")


def present(result: Any, as_json: bool, out: Path | None = None, plot: Path | None = None) -> None:
    """A result, the id of a detached run, or the summary of a study."""
    if isinstance(result, Detached):
        click.echo(json.dumps({"format": 1, "kind": "detached", "id": result.run}) if as_json else result.run)
    elif isinstance(result, dict):
        lines = [f"Seed {result['seed']}. Wrote:", *(f"  {file}" for file in result["files"])]
        lines += map(_stopped_line, result.get("stopped", ()))
        click.echo(json.dumps(result) if as_json else "\n".join(lines))
    else:
        click.echo(result.to_json() if as_json else repr(result))
        if out:
            stochuq.save_result(result, out)
        if plot:
            result.plot().savefig(plot, dpi=130)


def _stopped_line(call: dict[str, Any]) -> str:
    counts = ", ".join(f"{name}={value}" for name, value in call["counts"].items())
    where = f" at {counts}" if counts else ""
    return f"Warning: --max-time stopped call {call['call']} ({call['kind']}, {call['method']}){where}."
