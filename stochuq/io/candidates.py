"""Candidates from mappings, results and files."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stochuq.errors import InputError
from stochuq.io import numbers
from stochuq.io.grids import filled, text_rows
from stochuq.io.text import read_text
from stochuq.problem.candidate import check_candidate
from stochuq.problem.problem import Problem
from stochuq.results.base import Result


def read_candidate(xhat: Any, problem: Problem) -> tuple[dict[str, float], str | None]:
    """The candidate and, if ``solve`` found it, the fingerprint of the data that it was found on."""
    if isinstance(xhat, str) and xhat == "reference":
        if problem.reference is None:
            raise InputError("This problem has no reference candidate. Give a file or a mapping as xhat (--xhat).")
        return problem.reference, None
    if isinstance(xhat, str | os.PathLike):
        xhat = _from_file(xhat)
    elif isinstance(xhat, Result) or (hasattr(xhat, "to_dict") and hasattr(xhat, "to_frame")):
        xhat = xhat.to_dict()
    if not isinstance(xhat, Mapping):
        raise InputError(
            f"The candidate must map variable names to values, as in {{'order': 30}}, not be a {type(xhat).__name__}."
        )
    if isinstance(xhat.get("xhat"), Mapping):
        return check_candidate(xhat["xhat"]), xhat.get("data_fingerprint")
    return check_candidate(xhat), None


def _from_file(path: str | os.PathLike[str]) -> Any:
    text, source = read_text(path), Path(path).name
    if Path(path).suffix.lower() != ".json" and not text.lstrip().startswith(("{", "[")):
        return _from_table(text, source)
    try:
        return json.loads(text, object_pairs_hook=lambda pairs: _without_repeats(pairs, source))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}.") from error


def _without_repeats(pairs: list[tuple[str, Any]], source: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"{source} gives '{name}' twice.")
        found[name] = value
    return found


def _from_table(text: str, source: str) -> dict[str, float]:
    """Lines of ``name,value``, under an optional title and header."""
    rows, delimiter = text_rows(text.encode(), "utf-8", source, None)
    entries: list[tuple[int, str, str]] = []
    for line, cells in rows:
        cells = [cell for cell in cells[: filled(cells)] if cell]
        if not cells or cells[0].startswith("#"):
            continue
        # A name such as x[1,2] is often left unquoted.
        end = next(
            (k for k in range(1, len(cells)) if "".join(cells[:k]).count("[") == "".join(cells[:k]).count("]")),
            len(cells),
        )
        name, values = ",".join(cells[:end]), cells[end:]
        if not entries and not any(map(numbers.is_number, values)) and all(map(numbers.is_label, values)):
            continue
        if len(values) != 1:
            raise InputError(f"Line {line} of {source} must hold a variable's name and one value.")
        entries.append((line, name, values[0]))
    if not entries:
        raise InputError(f"{source} holds no candidate. It should be JSON, or lines of name,value.")
    mark = numbers.decimal_mark(value for *_, value in entries)
    pairs = []
    for line, name, cell in entries:
        value = numbers.parse(cell, mark or ".")
        if math.isnan(value):
            raise InputError(f"Line {line} of {source} gives '{name}' the value '{cell}', which is not a number.")
        if not mark and ("," in cell or ("." in cell and delimiter == ";")):
            raise InputError(
                f"Line {line} of {source} gives '{name}' the value '{cell}', whose mark could separate decimals "
                "or thousands. Write one more decimal digit, or no separator."
            )
        pairs.append((name, value))
    return _without_repeats(pairs, source)
