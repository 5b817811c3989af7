"""Candidates from mappings, results and files."""

import csv
import math
import os
import re
from collections.abc import Mapping
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from stochuq.errors import InputError
from stochuq.io.tables import numbers
from stochuq.io.tables.cells import filled, is_label
from stochuq.io.text import decode, load_array, parse_json, read_bytes, read_text, without_repeats
from stochuq.problem.candidate import InOrder, OfTheMean, check_candidate
from stochuq.problem.problem import Problem
from stochuq.problem.simulator import Simulator
from stochuq.results.base import Result
from stochuq.results.compare import FORESIGHT, MEAN


def read_candidate(xhat: Any, problem: Problem) -> tuple[dict[str, float], str | None]:
    """The candidate and, if stochuq found it, the fingerprint of the data that it was found on."""
    if isinstance(xhat, str) and xhat == "reference":
        if problem.reference is None:
            raise InputError("This problem has no reference candidate. Give a file or a mapping as xhat (--xhat).")
        return check_candidate(problem.reference), None
    if is_word(xhat, MEAN) or isinstance(xhat, OfTheMean):
        if isinstance(problem, Simulator):
            raise InputError("A Simulator cannot be optimised, so it has no candidate 'mean'.")
        return OfTheMean(), None
    if is_word(xhat, FORESIGHT):
        raise InputError("'foresight' is another decision in each scenario, so only compare takes it as a candidate.")
    xhat = as_mapping(xhat)
    if isinstance(xhat, InOrder):
        return check_candidate(xhat), None
    if isinstance(xhat.get("xhat"), Mapping):
        source = xhat["split"] if isinstance(xhat.get("split"), Mapping) else xhat
        return check_candidate(xhat["xhat"]), source.get("data_fingerprint")
    return check_candidate(xhat), None


def is_word(xhat: Any, word: str) -> bool:
    """A file of that name comes first."""
    return isinstance(xhat, str) and xhat == word and not os.path.isfile(word)


def as_mapping(xhat: Any) -> Mapping[Any, Any]:
    """What a file or a result holds."""
    if isinstance(xhat, str) and {"=", "{"} & set(xhat) and not os.path.exists(xhat):
        raise InputError(f'xhat (--xhat) takes a file, not {xhat!r}. It may hold JSON, such as {{"order": 30}}.')
    if isinstance(xhat, str | os.PathLike):
        xhat = _from_file(Path(xhat))
    elif isinstance(xhat, Result) or (hasattr(xhat, "to_dict") and hasattr(xhat, "to_frame")):
        xhat = xhat.to_dict()
    if not isinstance(xhat, Mapping):
        raise InputError(
            f"The candidate must map variable names to values, as in {{'order': 30}}, not be "
            f"of type {type(xhat).__name__}."
        )
    return xhat


def _from_file(path: Path) -> Any:
    if path.suffix.lower() == ".sol":
        return read_sol(path, strict=True)
    if (content := read_bytes(path)).startswith(b"\x93NUMPY"):
        values = load_array(content, path.name)
        if values.ndim > 1 or values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise InputError(f"{path.name} must hold one vector of finite numbers.")
        return InOrder(values.astype(float).ravel().tolist())
    text = decode(content, path.name)
    if path.suffix.lower() == ".json" or text.lstrip().startswith(("{", "[")):
        return parse_json(text, path.name)
    return _from_nodes(text, path.name) or _from_table(text, path.name)


def read_sol(path: Path, *, strict: bool) -> InOrder | None:
    """A count, then that many values in the order of the columns."""
    values = [numbers.parse(word, ".") for word in read_text(path).split()]
    if values and values[0] == len(values) - 1 and all(map(math.isfinite, values)):
        return InOrder(values[1:])
    if strict:
        raise InputError(f"{path.name} must hold a count, and then that many numbers.")
    return None


def _from_nodes(text: str, source: str) -> dict[str, float] | None:
    """mpi-sppy's lines of ``node, name, value``, where a name may hold commas. Only the root's are the candidate."""
    lines = [
        (k, line.strip()) for k, line in enumerate(text.splitlines(), 1) if line.strip() and line.strip()[0] != "#"
    ]
    if not any(re.match(r"ROOT\s*,.*,", line) for _, line in lines):
        return None
    pairs = []
    for number, line in lines:
        node, _, rest = line.partition(",")
        name, _, cell = rest.rpartition(",")
        if node.strip() == "ROOT":
            if math.isnan(value := numbers.parse(cell.strip(), ".")):
                raise InputError(
                    f"Line {number} of {source} gives '{name.strip()}' the value '{cell}', which is not a number."
                )
            pairs.append((name.strip(), value))
    return without_repeats(pairs, source)


def _cells(text: str) -> tuple[list[tuple[int, list[str]]], str]:
    """The non-empty rows, and their delimiter. A name such as x[1,2] is often left unquoted."""
    lines = [(number, line) for number, line in enumerate(text.splitlines(), start=1) if line.strip("\x1a \t,;")]
    lines = [(number, line) for number, line in lines if not line.lstrip().startswith("#")]
    delimiter = next((d for d in "\t;|" if lines and d in lines[-1][1]), ",")
    rows = []
    for number, line in lines:
        cells: list[str] = []
        for cell in next(csv.reader([line[:100_000].replace("\0", "")], delimiter=delimiter, skipinitialspace=True)):
            if cells and _has_open_index(cells[-1]):
                cells[-1] += delimiter + cell.strip()
            else:
                cells.append(cell.strip())
        rows.append((number, cells))
    return rows, delimiter


def _has_open_index(name: str) -> bool:
    """A bracket within quotes is part of an index's text."""
    outside_quotes = re.sub(r"""(?<=[\[,])('(\\.|[^'])*('|$)|"(\\.|[^"])*("|$))""", "", name)
    return outside_quotes.count("[") > outside_quotes.count("]")


def _from_table(text: str, source: str) -> dict[str, float]:
    """Lines of ``name,value``, under an optional title and header."""
    rows, delimiter = _cells(text)
    at = next((i for i, (_, cells) in enumerate(rows) if {"name", "value"} <= set(map(str.lower, cells))), None)
    if at is None:
        rows = [(line, [cell for cell in cells if cell]) for line, cells in rows]
        titles = ["name", "value"]
        rows = list(dropwhile(lambda row: all(map(is_label, row[1])), rows))
    else:
        titles, rows = [cell.lower() for cell in rows[at][1]], rows[at + 1 :]
    entries = []
    for line, cells in rows:
        if filled(cells) > len(titles):
            raise InputError(f"Line {line} of {source} must hold a variable's name and one value.")
        named = dict(zip(titles, cells, strict=False))
        entries.append((line, named.get("name", ""), named.get("value", "")))
    if not entries:
        raise InputError(f"{source} holds no candidate. It should be JSON, or lines of name,value.")
    mark = numbers.decimal_mark(value for *_, value in entries)
    pairs = []
    for line, name, cell in entries:
        if not name:
            raise InputError(f"Line {line} of {source} names no variable.")
        value = numbers.parse(cell, mark or ".")
        if math.isnan(value):
            raise InputError(f"Line {line} of {source} gives '{name}' the value '{cell}', which is not a number.")
        if not mark and ("," in cell or ("." in cell and delimiter == ";")):
            raise InputError(
                f"Line {line} of {source} gives '{name}' the value '{cell}', whose mark could separate decimals "
                "or thousands. Write one more decimal digit, or no separator."
            )
        pairs.append((name, value))
    return without_repeats(pairs, source)
