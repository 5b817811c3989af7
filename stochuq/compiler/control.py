"""One scenario as the client built it, against which the workers' builds are checked.

Whoever builds that row compares it. A process whose *setting* differs from those that have passed, because it has
another machine, folder or value of an environment variable that ``build`` reads, builds the row before any other.
"""

import os
import socket
import sys
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochuq.compiler.building import build_whole
from stochuq.compiler.comparing import first_difference, same_program
from stochuq.compiler.digests import built_digest
from stochuq.compiler.languages.converted import own_stages
from stochuq.compiler.languages.pyomo import PYOMO
from stochuq.errors import InputError
from stochuq.patching import replaced
from stochuq.problem.home import Home
from stochuq.problem.opened_files import is_for_user
from stochuq.problem.origin import Writes
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample
from stochuq.solvers.matrices import ScenarioProgram
from stochuq.solvers.pyomo_lock import exclusive_and_quiet

Setting = tuple[object, ...]

_passed_here: deque[tuple[str, Setting]] = deque(maxlen=256)  # many copies of one control reach a worker


class OtherModelError(InputError):
    """Two builds of one scenario differ."""


@dataclass(frozen=True, eq=False)
class Control:
    """``sample`` is the one row. ``variables`` are those of the environment that ``build`` read."""

    sample: Sample
    program: ScenarioProgram
    linear_part: bool
    digest: str
    is_pyomo: bool
    variables: tuple[str, ...]
    process: tuple[str, int]
    writes: Writes | None
    passed: set[Setting] = field(default_factory=set)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, problem: Problem, sample: Sample, *, linear_part: bool) -> "Control":
        """Build the sample's first row in this process."""
        variables: set[str] = set()

        def look_up(original: Callable[..., str], environment: object, name: str) -> str:
            if environment is os.environ and is_for_user(sys._getframe(2)):
                variables.add(name)
            return original(environment, name)

        row = sample.take(np.array([0]))
        with exclusive_and_quiet(), replaced(type(os.environ), "__getitem__", look_up):
            model, program, linear_part = build_whole(problem, row, 0, linear_part=linear_part)
            digest = built_digest(model, program, linear_part=linear_part)
        is_pyomo = PYOMO.accepts(model) and own_stages(model) is None
        control = cls(row, program, linear_part, digest, is_pyomo, tuple(sorted(variables)), _process(), problem.writes)
        control.passed.add(control._setting())
        return control

    def _setting(self) -> Setting:
        here = Home.here()
        return socket.gethostname(), here.folder, here.inode, *map(os.environ.get, self.variables)

    @property
    def vouches_for_this_process(self) -> bool:
        return self._setting() in self.passed or self.has_passed_here

    @property
    def has_passed_here(self) -> bool:
        return (self.token, self._setting()) in _passed_here

    @property
    def is_from_this_process(self) -> bool:
        return _process() == self.process

    def is_row(self, sample: Sample, index: int) -> bool:
        return np.array_equal(sample.values[index], self.sample.values[0])

    def compare(self, model: Any, program: ScenarioProgram, *, linear_part: bool) -> None:
        """Refuse another build of the row, unless it gave the same model."""
        is_same = built_digest(model, program, linear_part=self.linear_part) == self.digest
        # Machines differ in a number's last digits, which now and then changes a digest.
        is_close = not self.linear_part and same_program(self.program, program)
        if (linear_part and not self.linear_part) or not (is_same or is_close):
            raise self._error(first_difference(self.program, program))
        self.passed.add(self._setting())
        _passed_here.append((self.token, self._setting()))

    def _error(self, difference: str) -> OtherModelError:
        fact = f"build returned two different models for {self.sample.describe(0)}"
        rule = "It must depend on xi alone: move its own random numbers into the data or the distribution."
        if self.is_from_this_process:
            return OtherModelError(f"{fact}: {difference}. {rule}")
        return OtherModelError(
            f"{fact}, on the client and on a worker ({socket.gethostname()}, in {Home.here().folder}): {difference}. "
            f"{rule} If it reads a file or an environment variable, give the workers the same, or read it once, at "
            "the top of the model's file."
        )


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()
