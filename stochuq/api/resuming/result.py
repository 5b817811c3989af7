"""A folder's ``result.json``. It is served only if this version wrote it, from the saved work that is in use."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stochuq.api.resuming.attempts import RESULT
from stochuq.api.resuming.call import FolderCall
from stochuq.api.resuming.fingerprints import digest
from stochuq.errors import InputError, SolveError
from stochuq.files import write_atomically
from stochuq.io.stored import load_result, save_result
from stochuq.results.base import Result
from stochuq.runtime.agreement import agree
from stochuq.runtime.folder import RunFolder, versions
from stochuq.runtime.graph import Graph
from stochuq.runtime.saved_work import SavedWork

_NOISE_NOTE = (
    "The simulator gives other values each time, so the saved work that this result uses could be checked only "
    "roughly. To have it checked exactly, make the simulator's random numbers part of ξ."
)


def kept_result(call: FolderCall, folder: RunFolder) -> Delayed:
    """The call's result: the stored one once it has been checked, or a new one that is then stored."""
    path, graph, work = folder.path / "result.json", Graph(), call.work.for_task(RESULT)
    folder.on_close.append(call.end)
    stored = _stored(path)
    is_own = stored and work.evidence.holds(RESULT) and work.evidence.load(RESULT) == _mark(stored, versions())
    if stored and is_own and _is_whole(stored):
        return graph.task("result", _served, graph.constant("stored", stored), work, call.check_of_finished_run())
    moved = folder.other_versions
    notes = [f"This run was started with {', '.join(moved)}, and resumed with other versions."] if moved else []
    return graph.task("save", _save, call.lazy, path, work, notes, versions())


def _stored(path: Path) -> Result | None:
    with suppress(InputError):  # absent or torn, it is made again from the batches
        return load_result(path)
    return None


def _is_whole(result: Result) -> bool:
    return result.stopped is None and getattr(result, "converged", True)


def _mark(result: Result, packages: dict[str, str]) -> str:
    return digest(result.to_json(), sorted(packages.items()))


def _warned(result: Result, *notes: str) -> Result:
    return replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *notes])))


def _served(stored: Result, work: SavedWork, checks: object) -> Result:
    return _warned(stored, _NOISE_NOTE) if work.met_noise() else stored


def _save(result: Result, path: Path, work: SavedWork, notes: list[str], packages: dict[str, str]) -> Result:
    result = _served(_warned(result, *notes), work, None)
    try:
        if (earlier := _stored(path)) and _is_another_answer(earlier, result):
            kept = path.with_name(f"earlier-result-{digest(earlier.to_json())[:8]}.json")
            write_atomically(kept, path.read_bytes())
            result = _warned(result, f"The folder held a result with other numbers, which is now {kept.name}.")
        if earlier != result:
            save_result(result, path)
        if work.evidence.load(RESULT) != (mark := _mark(result, packages)):
            work.evidence.save(RESULT, mark)
    except (OSError, SolveError) as error:
        cause = error.__cause__ or error
        return _warned(result, f"This result could not be saved in {path}: {getattr(cause, 'strerror', cause)}.")
    return result


def _is_another_answer(earlier: Result, result: Result) -> bool:
    """A run that had stopped short is simply carried on."""
    if not _is_whole(earlier):
        return False
    old, new = _figures(earlier.to_dict()), _figures(result.to_dict())
    shared = sorted(old.keys() & new.keys() - {".seconds_per_trial"})
    return not agree(*(np.array([figures[name] for name in shared]) for figures in (old, new)))


def _figures(value: Any, place: str = "") -> dict[str, float]:
    if isinstance(value, dict):
        return {at: figure for name, item in value.items() for at, figure in _figures(item, f"{place}.{name}").items()}
    return {place: value} if isinstance(value, float) else {}
