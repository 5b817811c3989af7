"""The scheduler's side of the service: it follows each run, keeps the detached ones, and notices a lack of workers."""

import ast
import os
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distributed import Scheduler, SchedulerPlugin
from tornado.ioloop import PeriodicCallback

from stochuq.cluster.first_visit import on_first_visit
from stochuq.cluster.obituary import killing_message
from stochuq.cluster.records import FOLDER_NAME, Record
from stochuq.cluster.runs import Failure, Run, Summary
from stochuq.errors import InputError, SolveError
from stochuq.runtime.progress import TOPIC, Progress

if TYPE_CHECKING:
    from distributed.scheduler import TaskState

NAME = "stochuq"
RESULT = "stochuq-result"  # from a worker: the JSON of a detached run
CANNOT_START = "stochuq-cannot-start"  # from a pool of workers: why it cannot replace one

NO_WORKERS_SECONDS = 10.0  # a worker that is being replaced is back sooner

_REMEMBERED = 200
_CHECK_MILLISECONDS = 500
_NO_WORKERS = (
    "The cluster has no workers, so the run waits for some. A batch queue may still deliver them, or add some with "
    "'stochuq cluster --join'."
)
_ALL_PAUSED = "The cluster has no workers that take tasks, so the run waits. Dask pauses those short of memory."


class RunRegistry(SchedulerPlugin):
    """Clients call the handlers that ``start`` lists, through ``service.ask``."""

    name = NAME
    idempotent = True

    def __init__(self) -> None:
        self.runs: dict[str, Run] = {}
        self._by_token: dict[str, Run] = {}
        self._running_by_key: dict[str, list[Run]] = {}
        self._records: dict[str, Record] = {}
        self._cannot_start: str | None = None

    def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._last_had_workers = time.time()
        scheduler.handlers.update(
            stochuq_begin=self._begin,
            stochuq_keep=self._keep,
            stochuq_cancel=self._cancel,
            stochuq_runs=lambda: [run.summary() for run in self.runs.values()],
            stochuq_run=lambda run: self.runs[run].summary(),
            stochuq_tokens=lambda run: self.runs[run].tokens,
            stochuq_result=lambda run: self.runs[run].result,
        )
        check = PeriodicCallback(self._check_workers, _CHECK_MILLISECONDS)
        scheduler.periodic_callbacks[NAME] = check  # so that it stops with the scheduler
        check.start()
        on_first_visit(scheduler, lambda: self._add_page(scheduler))

    def _add_page(self, scheduler: Scheduler) -> None:
        from stochuq.cluster.dashboard import add_page

        add_page(scheduler, self.runs)

    # What clients ask.

    def _begin(self, run: str, name: str, key: str, tokens: list[str], client: str) -> Summary:
        if run not in self.runs:
            self.runs[run] = new = Run(run, name, key, list(tokens), client)
            self._running_by_key.setdefault(key, []).append(new)
            self._by_token |= dict.fromkeys(tokens, new)
            self._forget_old_runs()
        return self.runs[run].summary()

    def _keep(self, run: str, record_path: str | None, cluster: str, run_dir: str | None) -> dict[str, str] | None:
        """Hold a run in place of its client, and say where its result will be. None until its graph has arrived."""
        kept = self.runs[run]
        if kept.state == "running":
            if kept.key not in self._scheduler.tasks:
                return None
            self._scheduler.client_desires_keys(keys=[kept.key], client=NAME)
        kept.detached = True
        # The client has written the record. If it cannot be seen from here, the two share no file system.
        is_shared = record_path is not None and os.path.isfile(record_path)
        folders = [Path(str(record_path)).parent] if is_shared else []
        problem = ""
        for folder in [*folders, Path(FOLDER_NAME).absolute()]:
            record = Record(folder, kept.summary(), cluster, run_dir)
            problem = self._save(kept, record)
            if not problem:
                self._records[run] = record
                return {"host": socket.gethostname(), "path": str(record.result_path)}
        return {"host": socket.gethostname(), "problem": problem}

    def _cancel(self, run: str) -> Summary:
        """A run that has ended is left as it is. Deciding that here leaves no moment in which it could finish."""
        if self.runs[run].state == "running":
            self._stop(self.runs[run], "cancelled")
        return self.runs[run].summary()

    # What the scheduler reports.

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == TOPIC and msg["run"] in self._by_token:
            self._by_token[msg["run"]].record(Progress.of(msg))
        elif topic == RESULT and msg["run"] in self.runs:
            self.runs[msg["run"]].result = msg["text"]
        elif topic == CANNOT_START:
            self._cannot_start = msg

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        if key not in self._running_by_key:
            return
        for run in list(self._running_by_key[key]):
            if finish == "memory":
                self._end(run, "finished")
            elif finish == "erred":
                self._end(run, "failed", self._failure_of(self._scheduler.tasks[key]))
            elif finish == "forgotten":
                self._end(run, "cancelled")

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._cannot_start = None

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        for run in self._running():
            if run.client == client and run.key not in scheduler.tasks:  # it left before it had sent the graph
                self._end(run, "cancelled")

    async def before_close(self) -> None:
        for run in self._running():
            self._end(run, "lost")

    def _check_workers(self) -> None:
        now = time.time()
        if self._scheduler.running:
            self._last_had_workers = now
        for run in self._running():
            waited = now - max(self._last_had_workers, run.started)
            if waited < NO_WORKERS_SECONDS:
                run.notice = None
            elif self._scheduler.workers:
                run.notice = _ALL_PAUSED
            elif self._cannot_start:
                message = f"The cluster has lost all its workers, and cannot replace them. {self._cannot_start}"
                self._stop(run, "failed", Failure(message=message))
            else:
                run.notice = _NO_WORKERS

    # How runs end.

    def _running(self) -> list[Run]:
        return [run for runs in self._running_by_key.values() for run in runs]

    def _stop(self, run: Run, state: str, failure: Failure | None = None) -> None:
        """End a run, and drop its tasks whoever waits for them."""
        self._end(run, state, failure)
        task = self._scheduler.tasks.get(run.key)
        if task and task.who_wants:
            owner = next(iter(task.who_wants)).client_key
            self._scheduler.stimulus_cancel([run.key], owner, force=True, reason=NAME, msg=state)

    def _end(self, run: Run, state: str, failure: Failure | None = None) -> None:
        self._running_by_key[run.key].remove(run)
        if not self._running_by_key[run.key]:
            del self._running_by_key[run.key]
        run.end(state, failure)
        if run.id in self._records and (problem := self._save(run, self._records[run.id])) and run.result:
            run.notice = f"The result of {run.id} is only in the scheduler's memory, so fetch it now: {problem}."
        if run.detached:
            # Held any longer, the run would be computed again if the worker that has its result died.
            self._scheduler.loop.add_callback(self._scheduler.client_releases_keys, keys=[run.key], client=NAME)

    def _save(self, run: Run, record: Record) -> str:
        """Returns what went wrong, if anything."""
        result = run.result if run.state == "finished" else None
        record.summary = run.summary()
        try:
            record.write(result)
        except OSError as error:
            return f"{record.folder} cannot be written ({error.strerror})"
        if result is not None:
            run.result_file = str(record.result_path)
        return ""

    def _failure_of(self, task: "TaskState") -> Failure:
        """From the error's text. The error itself may hold the user's objects, which only workers can load."""
        culprit = task.exception_blame or task
        if culprit.suspicious > self._scheduler.allowed_failures:
            return Failure(message=killing_message(str(culprit.key)), killer=str(culprit.key))
        message = culprit.exception_text or "The run failed."
        kind, _, arguments = message.partition("(")
        if kind in _names_of(InputError) | _names_of(SolveError):
            with suppress(ValueError, SyntaxError):
                message = str(ast.literal_eval(f"({arguments}"))
        return Failure(message=message, bad_input=kind in _names_of(InputError), traceback=culprit.traceback_text or "")

    def _forget_old_runs(self) -> None:
        ended = [run for run in self.runs.values() if run.ended]
        for old in ended[:-_REMEMBERED]:
            if old.result is not None and not old.result_file:  # this is its only copy
                continue
            del self.runs[old.id]
            self._records.pop(old.id, None)
            self._by_token = {token: run for token, run in self._by_token.items() if run is not old}


def _names_of(kind: type[Exception]) -> set[str]:
    return {kind.__name__, *(subclass.__name__ for subclass in kind.__subclasses__())}
