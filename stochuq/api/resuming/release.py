"""Folders that stochuq 0.1.0 wrote first, which record few of their inputs and none of their evidence.

The digests here must never change, or those folders would be refused.
"""

import inspect
import re
import shlex
from contextlib import suppress
from dataclasses import is_dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from stochuq.api.resuming.fingerprints import Call, digest, draws_of, instructions, plain, source_digest
from stochuq.compiler.building import build_row
from stochuq.compiler.comparing import numbers_by_name
from stochuq.compiler.matrix_build import MatrixBuild
from stochuq.errors import InputError
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample
from stochuq.problem.simulator import Simulator
from stochuq.solvers.matrices import ScenarioProgram
from stochuq.solvers.settings import HIGHS

_PROBES = 3
_WIDE_SCALE = 1e6
_OF_ANY_METHOD = {"xhat", "rng", "confidence_level", "max_time", "time_limit", "mip_gap", "solver", "solver_options"}


def release_inputs(call: Call) -> dict[str, Any]:
    model = model_digest(call.problem.origin.former or call.problem, call.data)
    return {"function": call.function, "model": model, "data": call.data_digest, **plain(call.options, _described)}


def model_digest(problem: Problem, data: Sample | None) -> str:
    """Its text, and what it does: the draws from a fixed seed, and the linear part of a few scenarios."""
    parts: list[Any] = [problem.stages, problem.columns, problem.expected, problem.support]
    drawn, of_distribution = draws_of(problem)
    parts += [source_digest(*problem.origin.sources), *of_distribution]
    if isinstance(problem, Simulator):
        cells = [cell.cell_contents for cell in getattr(problem.g, "__closure__", None) or ()]
        scalars = [cell for cell in cells if isinstance(cell, int | float | str)]
        return digest(*parts, instructions(problem.g), problem.sense, scalars)
    if isinstance(problem.build, MatrixBuild):
        return digest(*parts, problem.build.pattern, problem.build.base, problem.build.sources)
    for program in _probes(problem, data or drawn, linear_part=True):
        named = numbers_by_name(program, set(program.pattern.columns))
        parts += [program.pattern.sign, [(name, f"{value:.10g}") for name, value in sorted(named.items())]]
    # Instructions differ between versions of Python and of this library, so they count only if no text does.
    has_text = problem.origin.sources or getattr(problem.build, "__module__", "").startswith("stochuq.")
    return digest(*parts, None if has_text else instructions(problem.build))


def _probes(problem: Problem, sample: Sample | None, *, linear_part: bool) -> list[ScenarioProgram]:
    if sample is None:
        return []
    return [build_row(problem, sample, row, linear_part=linear_part) for row in range(min(_PROBES, len(sample)))]


def _described(value: Any) -> str:
    if inspect.isfunction(value):
        return digest(instructions(value))
    is_bare = is_dataclass(value) or not hasattr(value, "__dict__")
    return re.sub(r" at 0x\w+", "", repr(value if is_bare else (type(value).__name__, vars(value))))


def method_of_then(call: Call) -> dict[str, str]:
    """Where ``auto`` might now solve exactly, a run that was begun by sampling goes on by sampling."""
    if "method" in call.options or call.data is not None or call.problem.origin.former:
        return {}
    if call.function == "evaluate" and len(call.problem.stages) > 1:
        return {"method": "mc"}
    is_plain_gap = call.function == "gap" and not call.problem.expected and call.options.keys() <= _OF_ANY_METHOD
    return {"method": "mrp"} if is_plain_gap else {}


def changed_model_options(before: str, now: str) -> list[str]:
    """Such a folder has the model's options only in its command. Numbers are compared as numbers."""
    old, new = _set_in(before), _set_in(now)
    return sorted(f"model option {name}" for name in old.keys() & new.keys() if old[name] != new[name])


def _set_in(command: str) -> dict[str, float]:
    words, found = shlex.split(command.replace(" --set=", " --set ")), {}
    for flag, pair in pairwise(words):
        name, _, text = pair.partition("=")
        with suppress(ValueError):
            if flag == "--set" and np.isfinite(float(text)):
                found[name.strip().replace("-", "_")] = float(text)
    return found


def why_work_is_unsafe(call: Call, kinds_of_batch: set[str]) -> str | None:
    """What makes this a run in which that version could save a wrong number, in a batch that no spot check picks."""
    problem = call.problem
    if isinstance(problem, Simulator):
        return None
    if problem.origin.former:
        return "it read in another way"
    if "second-stages" in kinds_of_batch:
        return "is solved by decomposition"  # those batches belong to the steps that the solver took then
    if str(call.options.get("solver", HIGHS)).lower() != HIGHS:
        return "has another solver than HiGHS"
    if isinstance(problem.build, MatrixBuild):
        programs = [ScenarioProgram(problem.build.pattern, problem.build.base)]
    else:
        try:
            programs = _probes(problem, call.data or draws_of(problem)[0], linear_part=False)
        except InputError:
            return "is not linear"
    if any(any(program.pattern.integer) for program in programs):
        return "has integer variables"
    return "has very large or very small numbers" if any(map(_is_widely_scaled, programs)) else None


def _is_widely_scaled(program: ScenarioProgram) -> bool:
    sizes, parts = np.abs(program.numbers), program.pattern.parts
    factors = np.r_[sizes[parts["cost"]], sizes[parts["entries"]]]
    smallest = factors[factors > 0].min(initial=1.0)
    return bool(sizes[np.isfinite(sizes)].max() >= _WIDE_SCALE or factors.max(initial=1.0) >= _WIDE_SCALE * smallest)
