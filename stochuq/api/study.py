"""A study file as one graph that ends in its tables and plots."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from dask.delayed import Delayed

from stochuq.api.resuming.call import Series
from stochuq.api.resuming.fingerprints import digest, source_digest
from stochuq.api.running import command_line, study_series
from stochuq.api.timing import StudyTime, study_time
from stochuq.io.studies import Study, prepare_folder, write_outputs
from stochuq.results.base import FORMAT, Result
from stochuq.runtime.contexts import context_value
from stochuq.runtime.folder import RunFolder
from stochuq.runtime.graph import Graph
from stochuq.stats.streams import as_seed


class StudyRun:
    def __init__(
        self,
        path: Path,
        options: dict[str, Any],
        seed: int | None,
        out: Path,
        folder: RunFolder | None,
        time: StudyTime | None = None,
    ) -> None:
        self._study = Study(path)
        self._seed = folder.seed if folder and seed is None and folder.seed is not None else as_seed(seed)
        series = Series(folder, self._seed) if folder else None
        with context_value(study_time, time):
            with context_value(study_series, series):
                lazies = self._study.graph(self._seed, options)
            if series:
                source = source_digest(*self._study.sources())
                inputs = {"function": "run", "study": source, "calls": digest(series.inputs), "options": options}
                series.begin(inputs, command_line())
        self._out, self._graph = prepare_folder(out), Graph()
        self.results = self._graph.gather("study", {"own": lazies, "timed": time.results if time else []})

    def write(self, results: Any) -> dict[str, Any]:
        return _write(self._study, results, self._out, self._seed)

    def written_by_a_worker(self) -> Delayed:
        """For a detached run, whose workers must then see the output folder."""
        study = self._graph.constant("study-file", self._study)
        return self._graph.task("report", _write, study, self.results, self._out.resolve(), self._seed)


def _write(study: Study, results: dict[str, Any], folder: Path, seed: int) -> dict[str, Any]:
    """A study's tables need not show that ``max_time`` stopped a call, so its summary does."""
    files = write_outputs(study.report(results["own"]), folder)
    summary = {"format": FORMAT, "kind": "study", "seed": seed, "files": list(map(str, files))}
    stopped = _stopped_calls(results["timed"])
    return summary | {"stopped": stopped} if stopped else summary


def _stopped_calls(results: list[Result]) -> list[dict[str, Any]]:
    return [
        {"call": number, "kind": result.kind, "method": result.method, **asdict(result.stopped)}
        for number, result in enumerate(results, 1)
        if result.stopped
    ]
