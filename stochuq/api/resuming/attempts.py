"""The sets of saved work that a folder holds for one call, and what each was computed from.

Most folders have one. If the model's functions now reach other values or files, the change may be harmless, or may
touch only a rare scenario, which no spot check would find. So the call begins a new attempt, beside the earlier one.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

from stochuq.api.resuming.rebuilding import BuiltRows
from stochuq.problem.witness import file_digest, local_path
from stochuq.runtime.folder import RunFolder
from stochuq.runtime.saved_work import DRAWN_ROWS, FILES, ROWS
from stochuq.runtime.store import MISSING, Store

STATE, DRIFT, RESULT = "state", "state-at-the-end", "result"


@dataclass(frozen=True)
class Attempt:
    """The first attempts of all a study's calls share one folder of batches."""

    folder: RunFolder
    call: int
    number: int

    @property
    def batches(self) -> Store:
        return self.folder.store(f"batches/{self.call}.{self.number}" if self.number else "batches")

    @property
    def parts(self) -> Store:
        return self.folder.store(f"parts/{self.call}.{self.number}")

    @property
    def evidence(self) -> Store:
        """Its files have an ending of their own, so that they are not cleared away with batches."""
        return self.folder.store(f"evidence/{self.call}.{self.number}", ".zip")

    @cached_property
    def shared_rows(self) -> list[BuiltRows] | None:
        """Those that the graph builds each time it runs. Nothing if some of the record is damaged."""
        return self._rows(ROWS)

    @cached_property
    def drawn_rows(self) -> list[BuiltRows] | None:
        """Those that saved batches drew for themselves."""
        return self._rows(DRAWN_ROWS)

    def _rows(self, kind: str) -> list[BuiltRows] | None:
        parts = [self.evidence.load(name) for name in self.evidence.names(kind)]
        return None if any(part is MISSING for part in parts) else [BuiltRows(*part) for part in parts]

    def changes(self, state: dict[str, str], home: str) -> list[str] | None:
        """The values and files that differ from those recorded. Nothing if the record is absent or damaged."""
        if not self.evidence.holds(STATE):
            return None
        before, *files = (self.evidence.load(name) for name in (STATE, *self.evidence.names(FILES)))
        if any(part is MISSING for part in (before, *files)) or None in (self.shared_rows, self.drawn_rows):
            return None
        read = {(local_path(path, home), digest) for (digests,) in files for path, digest in digests.items()}
        if (after := self.evidence.load(DRIFT)) is MISSING:
            after = before
        values = sorted(name for name in before | state if state.get(name) not in (before.get(name), after.get(name)))
        return values + sorted({path for path, digest in read if file_digest(path) != digest})


def attempts_of(folder: RunFolder, call: int) -> tuple[list[Attempt], Attempt]:
    """Those that there are, the first even if it is empty, and the next."""
    found = [Attempt(folder, call, 0)]
    for number in itertools.count(1):
        following = Attempt(folder, call, number)
        if not (following.batches.names() or following.evidence.names()):
            break
        found.append(following)
    return found, following
