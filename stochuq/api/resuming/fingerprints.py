"""A call's declared inputs, which must be the same for a run folder to be resumed."""

import ast
import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any, Self

import numpy as np

from stochuq.api.inputs import check_problem
from stochuq.compiler.matrix_build import MatrixBuild
from stochuq.io.candidates import read_candidate
from stochuq.io.contenders import read_contender, read_contenders
from stochuq.problem.candidate import Contender
from stochuq.problem.problem import Problem, draw
from stochuq.problem.sample import Sample
from stochuq.problem.weighted_table import WeightedTable

_LONGEST_SHOWN = 200  # characters of a model's option, past which the settings hold its digest


def digest(*parts: Any) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(part.astype("<f8").tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return total.hexdigest()[:16]


def source_digest(*sources: bytes) -> str:
    """Of Python text, without its comments and layout."""
    trees = []
    for source in sources:
        with suppress(SyntaxError, ValueError):
            trees.append(ast.unparse(ast.parse(source)))
    return digest(*trees)


def instructions(function: Any) -> Any:
    """A function's own code, without that of the functions it calls."""
    function = function.func if isinstance(function, partial) else function
    code = function if isinstance(function, CodeType) else getattr(function, "__code__", None)
    if code is None:
        return type(function).__name__
    constants = [
        instructions(c) if isinstance(c, CodeType) else sorted(map(repr, c)) if isinstance(c, frozenset) else c
        for c in code.co_consts
    ]
    return code.co_code, code.co_names, constants


def plain(value: Any, described: Callable[[Any], str]) -> Any:
    """As JSON, with any other object as it is ``described``."""
    if isinstance(value, Mapping):
        return {str(name): plain(item, described) for name, item in value.items()}
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, described) for item in value]
    if isinstance(value, Path):
        return str(value)
    with suppress(TypeError, ValueError):
        return json.loads(json.dumps(value))
    return described(value)


def _kind(value: Any) -> str:
    """What is inside an object of the user's is part of the model's state."""
    is_own = type(value).__module__.startswith("stochuq.")
    return re.sub(r" at 0x\w+", "", repr(value)) if is_own else type(value).__name__


def draws_of(problem: Problem) -> tuple[Sample | None, list[Any]]:
    """Draws from a fixed seed, and what to digest of the distribution: those, and the whole of a finite one."""
    if not problem.distribution:
        return None, [None]
    drawn = draw(problem, np.random.default_rng(0), 50)
    atoms = problem.distribution.atoms() if problem.distribution.n_atoms <= 10**5 else ()
    return drawn, [drawn.values.round(9), *atoms]


@dataclass(frozen=True)
class Call:
    """What a call computes from. Paths do not count, only what they hold."""

    function: str
    problem: Problem
    data: Sample | None
    options: dict[str, Any]

    @classmethod
    def of(cls, function: str, problem: Problem, arguments: dict[str, Any]) -> Self:
        check_problem(problem, optimises=False)
        arguments = {**arguments, "solver_options": arguments.get("solver_options") or None}
        given = {name: value for name, value in arguments.items() if value is not None}
        data = given.pop("data").sample if "data" in given else None
        if isinstance(problem.distribution, WeightedTable):
            given["probabilities"] = digest(problem.distribution.atoms()[1])
        if "stress" in given:
            given["stress"] = digest(given["stress"].sample.values)
        if "xhat" in given and function == "compare":
            given["xhat"] = digest(*map(_of_contender, read_contenders(given["xhat"], problem)))
        elif "xhat" in given:
            values, split = read_candidate(given["xhat"], problem)[0], None
            if function == "evaluate" and data is not None:  # it decides which rows are priced
                split = read_contender("", given["xhat"], problem).split
            given["xhat"] = digest(sorted(values.items()), *[split] * bool(split))
        return cls(function, problem, data, given)

    @property
    def data_digest(self) -> str | None:
        return None if self.data is None else digest(self.data.values)

    def inputs(self) -> dict[str, Any]:
        problem = self.problem
        return {
            "function": self.function,
            "model": _model_digest(problem),
            **{f"model option {name}": _model_option(value) for name, value in problem.origin.options.items()},
            "distribution": problem.distribution and digest(*draws_of(problem)[1]),
            "data": self.data_digest,
            **plain(self.options, _kind),
        }


def _of_contender(one: Contender) -> list[Any]:
    """Its name is in the result, and what found it decides which rows are priced."""
    return [one.name, None if one.xhat is None else sorted(one.xhat.items()), one.found_on, one.split]


def _model_digest(problem: Problem) -> str:
    """What the problem declares, and its text or its matrices."""
    parts: list[Any] = [problem.stages, problem.columns, problem.expected, problem.support, problem.sense]
    parts.append(source_digest(*problem.origin.sources))
    if isinstance(build := problem.build, MatrixBuild):
        parts += [build.pattern, build.base, build.varying, build.sources, build.signs]
    return digest(*parts)


def _model_option(value: Any) -> Any:
    if isinstance(value, str | Path) and os.path.isabs(value):
        return "a path"  # which may move with the model. What the model reads there is checked instead
    text = json.dumps(shown := plain(value, _kind), sort_keys=True)
    return shown if len(text) <= _LONGEST_SHOWN and "NaN" not in text else digest(text)
