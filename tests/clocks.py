"""A clock that only the work moves, so that no test of ``max_time`` depends on the machine."""

from stochuq import deadline
from stochuq.runtime import graph, tasks


class FakeClock:
    """Each item of the ``slow`` phases takes a second, and nothing else takes any time."""

    def __init__(self, monkeypatch, *slow):
        self.seconds, self.news, self._slow = 0.0, [], slow
        self._announce, self._call = graph.announce, tasks.Task._compute
        monkeypatch.setattr(deadline, "now", lambda: self.seconds)
        monkeypatch.setattr(graph, "announce", self._hear)
        monkeypatch.setattr(tasks, "announce", self._hear)
        monkeypatch.setattr(tasks.Task, "_compute", lambda task, arguments: self._compute(task, arguments))

    def _compute(self, task, arguments):
        result = self._call(task, arguments)
        if task._key.startswith(tuple(f"{phase}-" for phase in self._slow)) and isinstance(arguments[0], range):
            self.seconds += len(arguments[0])
        return result

    def _hear(self, progress):
        self.news.append((self.seconds, progress))
        self._announce(progress)
