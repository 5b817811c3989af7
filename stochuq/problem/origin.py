"""What a reader knows about a problem, beyond its model and its distribution."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np

from stochuq.problem.local_modules import LocalModules
from stochuq.problem.sample import Sample

if TYPE_CHECKING:
    from stochuq.problem.multistage import MultistageProblem
    from stochuq.problem.problem import Problem


class OwnScenarios(Protocol):
    """The scenarios that a model's own tools would solve. ``solve`` takes these in place of random draws."""

    @property
    def size(self) -> int | None:
        """How many ``solve`` takes unless it is told, if the model says."""

    @property
    def branching(self) -> tuple[int, ...] | None:
        """The shape of the model's own tree, if it has one."""

    def first(self, count: int) -> Sample | None:
        """The first ``count`` of them, if those are a fair sample."""

    def tree(self, branching: tuple[int, ...] | None) -> "MultistageProblem | None":
        """For a model that samples its trees: its own tree as a finite problem, if it has this shape."""


class Observations(Protocol):
    """For a problem whose ξ only refers to its data. Smoothing fits a density to that data, and not to ξ."""

    def behind(self, scenarios: Sample) -> Sample:
        """The data of each scenario."""

    def scenarios_with(self, data: Sample, rng: np.random.Generator) -> Sample:
        """A value of ξ for each row of new data."""


@dataclass(frozen=True)
class SmallerFirstStage:
    """The model's own tools write candidates of only ``size`` values. ``problem`` gives the problem that those fit."""

    size: int
    problem: "Callable[[], Problem]"


@dataclass(frozen=True)
class Writes:
    """What ``build`` has been seen to write in ``folder``. ``is_slow`` says that calls must wait for one another."""

    kind: Literal["nothing", "fresh", "per process", "shared"]
    folder: str = "."
    is_slow: bool = False


@dataclass(frozen=True)
class Origin:
    """``notes`` are warnings about the files. ``sources`` is the text of a model file and of those beside it."""

    notes: tuple[str, ...] = ()
    sources: tuple[bytes, ...] = ()
    file: str | None = None  # the model file, if there is one
    options: Mapping[str, Any] = field(default_factory=dict)  # those of --set, or of a configuration file
    local_modules: LocalModules | None = None
    own_scenarios: OwnScenarios | None = None
    observations: Observations | None = None
    traceable: bool = True  # false if ξ only names a scenario, so that tracing is neither tried nor advised
    module: str | None = None  # for the result: whether a module was taken as a "list" or as a "sampler"
    why_no_distribution: str | None = None  # the error for a method that needs one
    decision: tuple[str, ...] | None = None  # the variables that a simulator's candidate must give, in their order
    smaller_first_stage: SmallerFirstStage | None = None
    scenario_files: tuple[str, ...] = ()  # the file of each point of a finite distribution, if each has one
    former: "Problem | None" = None  # the problem as the first release read it, if that differed

    @property
    def only_names_scenarios(self) -> bool:
        """If so, near values of ξ are not alike, and no surrogate or density may be fitted to it."""
        return not self.traceable

    def imports(self) -> AbstractContextManager[None]:
        """Within this, the user's functions can import the files beside their own."""
        return self.local_modules.active() if self.local_modules else nullcontext()
