"""The page that ``stochuq report`` writes."""

import shlex
from pathlib import Path

from stochuq.errors import InputError
from stochuq.io.stored import load_result
from stochuq.results.page import page
from stochuq.runtime.folder import read_settings


def report(run: Path) -> str:
    """``run`` is a run folder or a stored result."""
    settings = read_settings(run) if run.is_dir() else None
    if run.is_dir() and not (run / "result.json").exists():
        cause = "its run has not finished, or it is a study's" if settings else "it is not a run folder"
        raise InputError(f"{run} holds no result: {cause}.")
    result = load_result(run)
    if settings is None:
        return page(result, "", {})
    command = settings.get("command", "")
    if command and not any(word.partition("=")[0] == "--seed" for word in shlex.split(command)):
        command += f" --seed {result.seed}"
    inputs = {name: str(value) for name, value in settings["inputs"].items()}
    return page(result, command, inputs | {"versions": ", ".join(map(" ".join, settings["versions"].items()))})
