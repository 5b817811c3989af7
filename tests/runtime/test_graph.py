from itertools import count

import dask

from stochuq.runtime.contexts import context_value
from stochuq.runtime.graph import Graph, Recording, recording, runs_in
from stochuq.runtime.saved_work import SavedWork
from stochuq.runtime.store import Store


def saved_names(folder, with_branch):
    folder.mkdir()
    work = SavedWork(Store(folder), Store(folder), home="", suspects="")
    with context_value(recording, Recording(count(), work)):
        graph = Graph()
        tasks = graph.batches("first", list, 4, size=2)
        if with_branch:
            tasks += graph.branch("extra").batches("first", list, 4, size=2)
            tasks += graph.branch("extra").batches("first", list, 4, size=2)
        tasks += graph.batches("last", list, 4, size=2)
        tasks += Graph().batches("next", list, 4, size=2)
    dask.compute(tasks, scheduler="sync")
    return {file.name for file in folder.iterdir()}


def test_a_branch_adds_batches_and_renames_none(tmp_path):
    plain, branched = saved_names(tmp_path / "plain", False), saved_names(tmp_path / "branched", True)
    assert plain < branched
    assert len(branched - plain) == 4


def test_a_branch_belongs_to_the_same_run():
    graph = Graph()
    assert runs_in(graph.branch("extra").constant("one", 1)) == {graph.run}
