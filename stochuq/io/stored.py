"""Results on disk."""

import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from stochuq.errors import InputError
from stochuq.files import write_atomically
from stochuq.io.text import read_text
from stochuq.results.base import Result
from stochuq.results.compare import CompareResult
from stochuq.results.coverage import CoverageResult
from stochuq.results.evaluate import EvaluateResult
from stochuq.results.gap import GapResult
from stochuq.results.sequential import SequentialResult
from stochuq.results.solve import SolveResult

_KINDS: dict[str, type[Result]] = {
    kind.kind: kind
    for kind in (CompareResult, CoverageResult, EvaluateResult, GapResult, SequentialResult, SolveResult)
}


def load_result(path: str | os.PathLike[str]) -> Any:
    """The result in a run folder, or in a file that ``--out``, ``--json`` or ``to_json`` wrote."""
    path = Path(path) / "result.json" if Path(path).is_dir() else path
    return parse_result(read_text(path), os.fspath(path))


def parse_result(text: str, source: str) -> Any:
    try:
        kind = _KINDS[json.loads(text)["kind"]]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{source} is not a stored result of stochuq.") from error
    return kind.from_json(text)


def result_ending(path: Path) -> str:
    if path.suffix.lower() in (".htm", ".html", ".parquet", ".pdf", ".png", ".svg", ".xls", ".xlsx"):
        raise InputError(
            f"A result is saved as .json, or its candidate as .csv or .npy, not as {path.name}. For a page, use "
            "'stochuq report'; for a table, the result's to_frame()."
        )
    return path.suffix.lower()


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result as JSON or, to a path that ends in ``.npy`` or ``.csv``, its candidate as mpi-sppy does."""
    suffix, file = result_ending(Path(path)), io.BytesIO()
    if suffix == ".npy":
        np.save(file, np.array(list(result.xhat.values())))
    elif suffix == ".csv":
        file.write("".join(f"ROOT, {name}, {value!r}\n" for name, value in result.xhat.items()).encode())
    else:
        file.write(f"{result.to_json()}\n".encode())
    write_atomically(Path(path), file.getvalue())
