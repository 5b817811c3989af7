"""``track`` for two stages: checking it, and choosing the scenarios in which a call follows its quantities."""

from typing import Any

from stochuq.errors import InputError, spelling
from stochuq.methods.assessment import Candidate
from stochuq.methods.exact import SMALL_IF_LINEAR
from stochuq.methods.rows import Rows, drawn_rows
from stochuq.methods.saa import every_scenario
from stochuq.methods.tracking import tracked
from stochuq.problem.problem import Problem, distribution_of, name_list
from stochuq.problem.simulator import Simulator
from stochuq.results.tracked import Tracked
from stochuq.runtime.graph import Graph
from stochuq.stats.streams import Purpose

TRACKED_DRAWS, MOST_TRACKED_DRAWS = 1000, 10_000


def check_track(track: Any, problem: Problem) -> tuple[str, ...]:
    if track is None:
        return ()
    if isinstance(problem, Simulator):
        raise InputError(f"A Simulator has no variables for {spelling('track')} to follow.")
    if len(problem.stages) > 1:
        raise InputError(
            f"In compare, {spelling('track')} is for two stages. With more, evaluate follows variables along the paths "
            "of sddp."
        )
    return name_list("track", track)


def taken_track(options: dict[str, Any], problem: Problem) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The names to track, and the other options. With more than two stages, ``track`` is left to sddp."""
    if len(problem.stages) > 1:
        return (), options
    return check_track(options.get("track"), problem), {name: v for name, v in options.items() if name != "track"}


def tracked_on_distribution(
    graph: Graph, candidate: Candidate, names: tuple[str, ...], count: int | None, level: float, seed: int
) -> dict[str, Tracked]:
    """A driver. It takes plain draws of its own, since a method's may be weighted. Without a count it takes all."""
    problem = candidate.model.problem
    if count is None or distribution_of(problem).n_atoms <= min(count, SMALL_IF_LINEAR):
        sample, weights = every_scenario(problem)
        return tracked(graph, candidate, names, sample, Rows(len(sample), weights), level, seed)
    sample = drawn_rows(problem, count, seed, Purpose.TRACKING)
    return tracked(graph, candidate, names, sample, Rows(count, is_drawn=True), level, seed)
