"""One call in a run folder: which saved work it may use, what is checked first, and how its result is kept."""

import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain, count
from typing import Any

from dask.delayed import Delayed

from stochuq.api.resuming import release, spot_checks
from stochuq.api.resuming.attempts import DRIFT, RESULT, STATE, Attempt, attempts_of
from stochuq.api.resuming.fingerprints import Call
from stochuq.api.resuming.rebuilding import rebuild
from stochuq.api.resuming.state import state_of
from stochuq.api.timing import study_time
from stochuq.errors import InputError, SolveError, StochuqWarning, is_users, listing
from stochuq.first_release import first_release_rules
from stochuq.problem.problem import Problem
from stochuq.problem.simulator import Simulator
from stochuq.problem.witness import witnessing, working_folder
from stochuq.runtime.contexts import context_value
from stochuq.runtime.folder import RunFolder
from stochuq.runtime.graph import Recording, recording
from stochuq.runtime.saved_work import SavedWork
from stochuq.runtime.store import Store

_LIMITS_TIME = re.compile(r"time|sec|tmlim", re.IGNORECASE)
_UNSEEN = "'model', or something that it reads,"
_ROLES = {"distribution", "process", "density", "surrogate", "candidates"}


class Series:
    """The calls that share a folder: one, or those of a study. ``numbers`` counts their graphs."""

    def __init__(self, folder: RunFolder, seed: int) -> None:
        self.folder, self.seed, self.numbers = folder, seed, count()
        self.inputs: list[dict[str, Any]] = []
        self._calls: list[FolderCall] = []
        self._names: dict[Store, dict[int, list[str]]] = {}

    def names_in(self, batches: Store) -> dict[int, list[str]]:
        if batches not in self._names:
            self._names[batches] = spot_checks.names_by_call(batches.names())
        return self._names[batches]

    def add(self, read_call: Callable[[], Call], build: Callable[..., Delayed]) -> "FolderCall":
        call = FolderCall(self, read_call, build)
        self._calls.append(call)
        self.inputs.append(call.inputs)
        return call

    def declared(self, call: Call) -> dict[str, Any]:
        """A call's inputs, in the form that this folder records."""
        return release.release_inputs(call) if self.folder.is_unrecorded else call.inputs()

    def begin(self, inputs: dict[str, Any], command: str) -> None:
        """Check the declared inputs. Only then is anything written."""
        folder = self.folder
        options = release.changed_model_options(folder.command, command) if folder.is_unrecorded else []
        folder.begin(self.seed, inputs, command, options)
        notes = [note for call in self._calls if (note := call.begin())]
        for note in notes[:1]:  # a study's calls would all say much the same
            warnings.warn(note, StochuqWarning, stacklevel=4)


class FolderCall:
    """It is known by the number of its first graph. ``lazy`` is its result, which waits for every check."""

    def __init__(self, series: Series, read_call: Callable[[], Call], build: Callable[..., Delayed]) -> None:
        folder, numbers = series.folder, series.numbers
        self._series, self._folder, self._number = series, folder, next(numbers)
        # A model may read a file once, in this process, and keep what it read.
        with witnessing(working_folder()) as self._witness:
            self._call = read_call()
            self.inputs = series.declared(self._call)
            self._home = _home(self._call.problem)
            self._state = self._state_now()
            self._choose_attempt()
            self.work = self._saved_work()
            rows_agree = self._rows_agree(with_graph=True)
            with (
                context_value(recording, Recording(chain([self._number], numbers), self.work, rows_agree)),
                context_value(first_release_rules, folder.is_unrecorded),
            ):
                self.lazy = build(**release.method_of_then(self._call) if folder.is_unrecorded else {})

    def _state_now(self) -> dict[str, str]:
        return state_of(self._call.problem, _objects(self._call.options), self._home)

    def _choose_attempt(self) -> None:
        """The one that was made from what the model reaches now, or else a new one."""
        attempts, following = attempts_of(self._folder, self._number)
        if self._unsafe_because:
            attempts = attempts[1:]
        changes = [attempt.changes(self._state, self._home) for attempt in attempts]
        if [] in changes:
            self._attempt = attempts[changes.index([])]
        elif not self._unsafe_because and self._is_first_use(attempts[0]):
            self._attempt = attempts[0]
        else:
            self._attempt = following
        before = [
            (attempt, found)
            for attempt, found in zip(attempts, changes, strict=True)
            if attempt.number < self._attempt.number and self._has_work(attempt)
        ]
        if self._unsafe_because:  # there is no telling which attempt had the inputs that the folder began with
            before = []
        self._earlier = [attempt for attempt, _ in before]
        self._changed = (before[-1][1] or []) if before else []

    def _is_first_use(self, first: Attempt) -> bool:
        return not first.evidence.holds(STATE) and (self._folder.is_unrecorded or not self._has_work(first))

    def _names(self, attempt: Attempt) -> list[str]:
        return self._series.names_in(attempt.batches).get(self._number, [])

    def _has_work(self, attempt: Attempt) -> bool:
        return bool(self._names(attempt)) or attempt.evidence.holds(RESULT)

    @cached_property
    def _unsafe_because(self) -> str | None:
        """Why batches that came with no evidence cannot be used at all."""
        names = self._names(Attempt(self._folder, self._number, 0))
        if not (self._folder.is_unrecorded and names):
            return None
        return release.why_work_is_unsafe(self._call, set(map(spot_checks.kind_of, names)))

    @property
    def _has_unrecorded_work(self) -> bool:
        return self._folder.is_unrecorded and self._attempt.number == 0

    @property
    def _is_timed(self) -> bool:
        """Whether a clock may stop a solve, so that the same batch need not give the same numbers."""
        options = self._call.options
        has_limit = bool({"time_limit", "max_time"} & options.keys()) or study_time.get() is not None
        limits = has_limit or bool(_LIMITS_TIME.search(str(options.get("solver_options"))))
        return limits and not isinstance(self._call.problem, Simulator)

    def _saved_work(self) -> SavedWork:
        names, is_simulator = self._names(self._attempt), isinstance(self._call.problem, Simulator)
        if self._has_unrecorded_work:
            checked = spot_checks.unrecorded_checks(names)
        else:
            checked = spot_checks.usual_checks([] if self._is_timed else names, has_other_evidence=not is_simulator)
        earlier = () if self._is_timed else tuple(attempt.batches for attempt in self._earlier)
        return SavedWork(
            self._attempt.batches,
            self._attempt.evidence,
            self._home,
            self._suspects,
            checked,
            earlier,
            may_be_noisy=is_simulator,
            compares_rows=bool(self._attempt.shared_rows),
            # Only computing it again can check a simulator's work, and that is done to whole batches.
            parts=None if is_simulator else self._attempt.parts,
        )

    @property
    def _suspects(self) -> str:
        if self._changed:
            return listing(self._changed) if set(self._changed) <= _ROLES else f"'model' ({listing(self._changed)})"
        if self._folder.is_unrecorded or self._folder.other_versions:
            return f"{_UNSEEN} or the version of stochuq or of a solver,"
        return _UNSEEN

    def _rows_agree(self, *, with_graph: bool) -> Delayed | None:
        """The graph compares the rows that it builds anyway. A new attempt first tries every row of the last."""
        is_new = bool(self._earlier) and not self._has_work(self._attempt)
        attempt = self._earlier[-1] if is_new else self._attempt
        shared = (attempt.shared_rows or []) if is_new or not with_graph else []
        drawn = attempt.drawn_rows or []
        all_of, some_of = (shared + drawn, []) if is_new or self._is_timed else (shared, drawn)
        with context_value(recording, None):
            return rebuild(self._call.problem, self._folder.path, self._suspects, all_of=all_of, some_of=some_of)

    def check_of_finished_run(self) -> Delayed | None:
        """It needs the graph only if batches are to be computed again. Those of ``solve`` are steps of one solve."""
        repeats_batches = self.work.checked and self._call.function != "solve"
        if repeats_batches or isinstance(self._call.problem, Simulator):
            return self.lazy
        return self._rows_agree(with_graph=False)

    def begin(self) -> str | None:
        """Make room for the saved work, record what it is computed from, and say why any is not used."""
        for store in (self.work.batches, self.work.evidence):
            store.create()
        if not self.work.evidence.holds(STATE):
            self.work.evidence.save(STATE, self._state)
        self.work.record(self._witness, is_batch=False)
        return self._note()

    def end(self) -> None:
        """What the run itself has changed in this process, such as a library's cache, is no change of inputs."""
        if (state := self._state_now()) != self._state:
            with suppress(InputError, SolveError):  # without this, the work is only computed again
                self.work.evidence.save(DRIFT, state)

    def _note(self) -> str | None:
        path = self._folder.path
        if self._has_unrecorded_work and self.work.checked:
            return (
                f"An earlier stochuq began {path}, and did not record what the model reads. Of its "
                f"{len(self._names(self._attempt))} batches, {len(self.work.checked)} are computed again as a check. "
                "If the model may have changed for rare scenarios alone, use a new folder."
            )
        if self._has_work(self._attempt):
            return None
        if self._earlier:
            cause = f"{listing(self._changed)} changed" if self._changed else "The record of the model is damaged"
            return f"{cause} since {path} was written, so its saved work is computed again, and compared."
        if self._unsafe_because:
            return (
                f"An earlier stochuq wrote {path}, and its numbers may be wrong for a model that "
                f"{self._unsafe_because}. They are kept, and computed again."
            )
        return None


def _objects(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the declared inputs do not give in full."""
    return {name: value for name, value in options.items() if not isinstance(value, str | int | float)}


def _home(problem: Problem) -> str:
    """The folder of the user's code, if there is one."""
    function: Any = problem.g if isinstance(problem, Simulator) else problem.build
    while isinstance(function, partial):
        function = function.func
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    file = problem.origin.file or (code.co_filename if code else "")
    return os.path.dirname(os.path.abspath(file)) if is_users(file) and os.path.isfile(file) else ""
