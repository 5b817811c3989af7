"""The graph that prices candidates of two stages, once the arguments are checked: exact, on draws, or on data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dask.delayed import Delayed

from stochuq.api.kept_out import Apart
from stochuq.methods.comparison.run import Comparison, Contest, of_simulator, of_two_stages
from stochuq.methods.compiling import all_points, compile_drawn_task, compile_task, probe_rows
from stochuq.methods.exact import ExactGap
from stochuq.methods.resampling.blocks import check_block_length
from stochuq.methods.rows import Rows, drawn_rows
from stochuq.methods.saa import every_scenario
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample
from stochuq.problem.simulator import Simulator
from stochuq.runtime.graph import Graph
from stochuq.solvers.settings import Settings
from stochuq.stats.streams import Purpose

PAIRED = "paired"
DEFAULT_SAMPLES = 1000


@dataclass(frozen=True)
class CompareRun:
    """Each method gives the task of a :class:`Comparison`."""

    graph: Graph
    problem: Problem
    settings: Settings

    def exactly(self, contest: Contest) -> Delayed:
        sample, weights = every_scenario(self.problem)
        return self._labelled(self._on_known(sample, Rows(len(sample), weights), contest), ExactGap.name, {})

    def on_data(self, apart: Apart, contest: Contest, block_length: Any) -> Delayed:
        rows = _sample_of(len(apart.sample), block_length, is_drawn=False)
        found = self._on_known(apart.sample, rows, replace(contest, contenders=apart.contenders))
        return self._labelled(found, PAIRED, {"block_length": rows.block_length}, apart.warnings())

    def on_draws(self, contest: Contest, count: int, block_length: Any) -> Delayed:
        rows, shared = _sample_of(count, block_length, is_drawn=True), self.graph.constant("problem", self.problem)
        draw = partial(drawn_rows, is_series=block_length is not None)
        sample = self.graph.task("draw-data", draw, shared, count, contest.seed, Purpose.COMPARISON)
        found = self._driven(
            shared, partial(self.compiled_on_draws, shared, contest.seed, count), sample, rows, contest
        )
        return self._labelled(found, PAIRED, {"n_samples": count, "block_length": rows.block_length})

    def compiled_on_draws(self, shared: Delayed, seed: int, n_draws: int) -> Delayed:
        probes, to_build = partial(probe_rows, seed=seed), partial(all_points, n_draws=n_draws)
        return compile_drawn_task(self.graph, self.problem, shared, self.settings, probes, to_build)

    def _on_known(self, known: Sample, rows: Rows, contest: Contest) -> Delayed:
        shared, sample = self.graph.constant("problem", self.problem), self.graph.constant("data", known)
        model = partial(compile_task, self.graph, self.problem, shared, sample, self.settings, lambda: known)
        return self._driven(shared, model, sample, rows, contest)

    def _driven(
        self, shared: Delayed, model: Callable[[], Delayed], sample: Delayed, rows: Rows, contest: Contest
    ) -> Delayed:
        asked = self.graph.constant("weights", rows), self.graph.constant("candidate", contest)
        if isinstance(self.problem, Simulator):
            return self.graph.adaptive("compare", of_simulator, shared, sample, *asked)
        return self.graph.adaptive("compare", of_two_stages, model(), sample, *asked)

    def _labelled(
        self, found: Delayed, method: str, options: dict[str, Any], notes: list[str] | None = None
    ) -> Delayed:
        return self.graph.task("compare", labelled, found, method, options, notes or [])


def labelled(found: Comparison, method: str, options: dict[str, Any], notes: list[str]) -> Comparison:
    given = {name: value for name, value in options.items() if value is not None}
    return replace(found, method=method, options=given, warnings=(*notes, *found.warnings))


def _sample_of(count: int, block_length: Any, *, is_drawn: bool) -> Rows:
    length = check_block_length({"block_length": block_length}, count)
    return Rows(count, block_length=length if length in (None, "auto") else int(length or 1), is_drawn=is_drawn)
