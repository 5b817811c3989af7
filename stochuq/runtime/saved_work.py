"""How a task uses a run folder: it takes its saved result, or checks it, or computes and saves it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from stochuq import deadline
from stochuq.problem.sample import Sample
from stochuq.problem.witness import Witness, witnessing, working_folder
from stochuq.runtime.agreement import agree, is_within_noise
from stochuq.runtime.folder import ChangedInputsError, changed_inputs
from stochuq.runtime.store import MISSING, Store

# Rows that the graph builds each time it runs, such as the data; rows that a saved batch drew; and files.
ROWS, DRAWN_ROWS, FILES, _NOISY = "rows-", "drawn-rows-", "files-", "noisy"
_SHOWN_INPUTS = 6
_FEWEST_REPEATS, _MOST_REPEATS = 4, 8


@dataclass(frozen=True)
class SavedWork:
    """One call's ``batches``, and the ``evidence`` of what they were computed from.

    The batches that are named in ``checked`` are computed again before they are trusted. A batch that is new here
    must agree with any of its name in ``earlier``. ``suspects`` says what to blame if either differs. ``home`` is
    the folder of the model's code. With ``compares_rows``, each row that is built must give the model that it gave.
    ``parts`` holds the finished beginnings of batches that ``max_time`` stopped. What a clock has changed, or what
    rests on that, is neither saved nor taken from the folder.
    """

    batches: Store
    evidence: Store
    home: str
    suspects: str
    checked: frozenset[str] = frozenset()
    earlier: tuple[Store, ...] = ()
    may_be_noisy: bool = False
    compares_rows: bool = False
    parts: Store | None = None
    clients_folder: str = field(default_factory=working_folder)

    def for_task(self, name: str) -> "SavedWork":
        """Each task travels alone, and need not carry the names of the others."""
        return replace(self, checked=self.checked & {name})

    def unsaved(self, compute: Callable[[], Any]) -> Any:
        with witnessing(self.clients_folder) as witness:
            result = compute()
        self.record(witness, is_batch=False)
        return result

    def saved(self, name: str, compute: Callable[[], Any]) -> Any:
        if deadline.shortfall().is_short:
            return self.unsaved(compute)
        if (stored := self.batches.load(name)) is not MISSING:
            if name in self.checked and not self.met_noise():
                self._compare(name, stored, _off_the_record(compute), compute)
            return stored
        with witnessing(self.clients_folder) as witness:
            result = compute()
        if deadline.shortfall().is_short:
            self.record(witness, is_batch=False)
            return result
        for store in self.earlier:
            if (stored := store.load(name)) is not MISSING and not self.met_noise():
                self._compare(name, stored, result, compute)
        self.record(witness, is_batch=True)  # first, so that no batch is ever without its evidence
        self.batches.save(name, result)
        return result

    def of_parts(self) -> "SavedWork | None":
        """For a task that does a part of a batch, if parts are saved."""
        if self.parts is None:
            return None
        self.parts.create()
        return replace(self, batches=self.parts, checked=frozenset(), earlier=())

    def saved_parts(self, name: str, indices: range) -> list[range]:
        """The parts of a batch that follow on from its start without a break."""
        if self.parts is None or deadline.shortfall().is_short:
            return []
        ends = sorted(tuple(map(int, part.rpartition("+")[2].split(".."))) for part in self.parts.names(f"{name}+"))
        stops, start, found = {first - 1: last for first, last in ends}, indices.start, []
        while start in stops:
            found.append(range(start, stops[start]))
            start = stops[start]
        return found

    def from_parts(
        self, name: str, function: Callable[..., Any], combine: Callable[[list[Any]], Any], indices: range, *given: Any
    ) -> Any:
        """A batch's result, of which only what no part holds is computed."""
        results, start = [], indices.start
        for part in self.saved_parts(name, indices):
            if self.parts is None or (stored := self.parts.load(part_name(name, part))) is MISSING:
                break
            results.append(stored)
            start = part.stop
        if start < indices.stop or not results:
            results.append(function(range(start, indices.stop), *given))
        return combine(results) if len(results) > 1 else results[0]

    def met_noise(self) -> bool:
        """Whether this run has found that one batch, computed twice, gives two results."""
        return self.may_be_noisy and self.evidence.load(_NOISY) == self.evidence.writer

    def _compare(self, name: str, stored: Any, fresh: Any, compute: Callable[[], Any]) -> None:
        if agree(stored, fresh):
            return
        repeats, is_noisy = [fresh], False
        while self.may_be_noisy and len(repeats) < (_FEWEST_REPEATS if is_noisy else _MOST_REPEATS):
            repeats.append(_off_the_record(compute))
            is_noisy = is_noisy or not agree(fresh, repeats[-1])
        if not (is_noisy and is_within_noise(stored, repeats)):
            batch = name.rpartition("-")[0]
            raise changed_inputs(
                self.evidence.root, f"{self.suspects} changed, and the saved '{batch}' now gives other numbers"
            )
        self.evidence.save(_NOISY, self.evidence.writer)

    def record(self, witness: Witness, *, is_batch: bool) -> None:
        """Save what the witness has seen so far."""
        for (names, linear_part), seen in witness.rows.items():
            before = _digests_of_rows(self.evidence) if self.compares_rows else {}
            for row, digest in seen.items():
                if before.get((linear_part, row), digest) != digest:
                    raise another_model(self.evidence.root, self.suspects, Sample(np.frombuffer(row)[None], names))
            values = np.frombuffer(b"".join(seen)).reshape(len(seen), -1)
            digests = np.array(list(seen.values()), dtype=bytes)
            self._save_once(DRAWN_ROWS if is_batch else ROWS, (list(names), linear_part, values, digests))
        witness.rows.clear()
        if files := witness.files(self.home):
            self._save_once(FILES, (files,))

    def _save_once(self, kind: str, parts: tuple[Any, ...]) -> None:
        """Evidence is named by its content, since many tasks see the same."""
        content = b"".join(part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode() for part in parts)
        name = kind + hashlib.sha256(content).hexdigest()[:16]
        if not self.evidence.holds(name):
            self.evidence.save(name, parts)


def part_name(batch: str, indices: range) -> str:
    return f"{batch}+{indices.start + 1}..{indices.stop}"


def another_model(folder: Path | None, suspects: str, row: Sample) -> ChangedInputsError:
    shown = ", ".join(f"{row.label(j)}={value:.8g}" for j, value in enumerate(row.values[0, :_SHOWN_INPUTS]))
    return changed_inputs(folder, f"{suspects} changed, and build now gives another model for {shown}")


@lru_cache(maxsize=4)
def _digests_of_rows(evidence: Store) -> dict[tuple[bool, bytes], str]:
    """Read once in each process and run, since a store names its run."""
    parts = (part for part in map(evidence.load, evidence.names(ROWS)) if part is not MISSING)
    return {
        (linear_part, row.tobytes()): digest.decode()
        for _, linear_part, values, digests in parts
        for row, digest in zip(values, digests, strict=True)
    }


def _off_the_record(compute: Callable[[], Any]) -> Any:
    """A check is no evidence, for this task or for a driver around it."""
    with witnessing():
        return compute()
