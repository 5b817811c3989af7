"""The task that compiles a problem, and the batches that build its scenarios if each needs a real ``build``."""

import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stochuq.compiler.blocks import distinct_rows
from stochuq.compiler.builds import MAX_AHEAD, Builds, Spread, in_this_task
from stochuq.compiler.compile import compile_problem, control_for, needs_control
from stochuq.compiler.control import Control, OtherModelError
from stochuq.compiler.model import Model
from stochuq.compiler.tracing import rows_to_probe
from stochuq.errors import InputError
from stochuq.problem.problem import Problem, distribution_of, draw
from stochuq.problem.sample import Sample
from stochuq.problem.transport import dumps_by_value
from stochuq.runtime.contexts import is_inline, runs_here
from stochuq.runtime.graph import Graph
from stochuq.runtime.rounds import compute_round
from stochuq.solvers.settings import Settings
from stochuq.stats.streams import Purpose, stream

_PROBES = 50
_MOST_BATCHES = 256
_ENOUGH_TASKS = 16  # to keep the workers busy, if each task builds its own sample


@dataclass(frozen=True)
class ClientBuild:
    """What came of the client's own build of one scenario: a ``control``, or the ``failure``'s text, or neither."""

    control: Control | None = None
    failure: str | None = None

    def check(self, problem: Problem) -> None:
        """For a task that compiles for itself: compare its build with the client's, once in each process."""
        if self.control and not (self.control.has_passed_here or self.control.is_from_this_process):
            Builds(problem, self.control, linear_part=self.control.linear_part).build_again(self.control.sample, 0)

    def warnings(self) -> tuple[str, ...]:
        text = "The workers' models could not be compared with the client's, so check that they read the right data."
        return () if self.failure is None else (f"{text} On the client, {self.failure}",)


def client_build(graph: Graph, problem: Problem, settings: Settings, rows: Callable[[], Sample]) -> Delayed:
    """Build the first of the ``rows`` here and now, for the workers' builds to be compared with."""
    found = ClientBuild()
    if not (is_inline() or runs_here.get()) and needs_control(problem) and (copy := _as_a_worker_gets(problem)):
        try:
            with graph.home.noting_files():
                found = ClientBuild(control_for(copy, rows(), settings))
        except InputError as error:  # the workers may have what the client lacks, and otherwise they fail too
            found = ClientBuild(failure=str(error))
    return graph.branch("build").constant("client-build", found)


def _as_a_worker_gets(problem: Problem) -> Problem | None:
    """A copy, so that the build fills no cache of the user's, and opens nothing that could then not be sent."""
    try:
        copy: Problem = pickle.loads(dumps_by_value(problem))
    except Exception:  # it can then run in this process alone
        return None
    return copy


def compile_on(
    graph: Graph | None,
    problem: Problem,
    sample: Sample,
    settings: Settings,
    client: ClientBuild | None,
    to_build: Callable[[], Sample] | None = None,
) -> Model:
    """With the ``graph`` of a driver, real builds are batches of tasks."""
    client = client or ClientBuild()
    compiled = partial(compile_problem, problem, sample, settings, spread=_spread(graph), to_build=to_build)
    try:
        return replace(compiled(control=client.control), notes=client.warnings())
    except OtherModelError:
        if not (client.control and client.control.is_from_this_process):
            raise
    # No worker is involved, and the user's own objects may hold what their copy did not, as a cache does.
    return compiled()


def compile_task(
    graph: Graph, problem: Problem, shared: Delayed, sample: Delayed, settings: Settings, rows: Callable[[], Sample]
) -> Delayed:
    """The model of a problem with data. ``shared`` is the problem as a task, and ``rows`` gives the sample here."""
    client = client_build(graph, problem, settings, rows)
    return graph.adaptive("compile", compile_on, shared, sample, settings, client)


def probe_rows(problem: Problem, seed: int) -> Sample:
    """The draws on which a problem that has no data is checked."""
    return draw(problem, stream(seed, Purpose.DATA), _PROBES)


def compile_drawn_task(
    graph: Graph,
    problem: Problem,
    shared: Delayed,
    settings: Settings,
    probes: Callable[[Problem], Sample],
    to_build: Callable[[Problem], Sample | None],
) -> Delayed:
    """The model of a problem whose scenarios are drawn. It is checked on ``probes``."""
    client = client_build(graph, problem, settings, partial(probes, problem))
    return graph.adaptive("compile", compile_drawn, shared, settings, client, probes, to_build)


def compile_drawn(
    graph: Graph | None,
    problem: Problem,
    settings: Settings,
    client: ClientBuild | None,
    probes: Callable[[Problem], Sample],
    to_build: Callable[[Problem], Sample | None],
) -> Model:
    """If ``to_build`` gives nothing, a few of the probes are built, to see what kind of model this is."""
    sample = probes(problem)
    few = sample.take(np.array(rows_to_probe(sample.values)))
    return compile_on(graph, problem, sample, settings, client, lambda: to_build(problem) or few)


def all_points(problem: Problem, n_draws: int) -> Sample | None:
    """The points of a distribution that has no more of them than there will be draws."""
    distribution = distribution_of(problem)
    if distribution.n_atoms > min(n_draws, MAX_AHEAD):
        return None
    points, weights = distribution.atoms()
    return Sample(points[weights > 0], problem.columns or (), "the distribution")


def worth_building(problem: Problem, samples: Iterable[Sample]) -> Sample:
    """Of the samples that as many tasks will draw: all, if they repeat or the tasks are few, and otherwise the first.

    Each task may then as well build its own, and a run folder saves that work.
    """
    parts, n_rows = [], 0
    for sample in samples:
        parts.append(sample)
        if (n_rows := n_rows + len(sample)) >= MAX_AHEAD:
            break
    joined = replace(Sample.join(parts), source="the drawn scenarios")
    return joined if len(parts) > 1 and (len(parts) < _ENOUGH_TASKS or may_repeat(problem, joined)) else parts[0]


def may_repeat(problem: Problem, sample: Sample) -> bool:
    """Whether other draws are likely to equal some of these."""
    return distribution_of(problem).n_atoms <= MAX_AHEAD or len(distinct_rows(sample.values)[0]) < len(sample)


def build_ahead(graph: Graph, model: Model, sample: Sample | None) -> bool:
    """From a driver: give the model these rows, if it needs real builds. It says whether the model gained any."""
    return sample is not None and model.needs_builds and model.builds.build_ahead(sample, _spread(graph))


def _spread(graph: Graph | None) -> Spread:
    return in_this_task if graph is None else partial(_as_tasks, graph.branch("build"))


def _as_tasks(graph: Graph, function: Callable[[range, Any], Any], total: int, shared: Any) -> list[Any]:
    """A run folder does not save these, since only building again shows that a model has not changed."""
    if total == 1 or is_inline():
        return in_this_task(function, total, shared)
    size = max(1, total // _MOST_BATCHES)
    batches = graph.batches("build", function, total, graph.constant("rows", shared), size=size, keep=False)
    return list(compute_round(batches))
