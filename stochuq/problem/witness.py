"""What the user's code builds and reads while a task runs, for a run folder to compare when it is resumed."""

import hashlib
import os
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from stochuq.errors import is_installed
from stochuq.problem import opened_files
from stochuq.problem.sample import Sample

_HOME = "<model>"
_OF_THE_MACHINE = ("/proc/", "/sys/", "/etc/", "/bin/", "/usr/bin/", "/usr/lib/", "/usr/share/")
_SMALL_FILE = 2**16  # bytes, below which reading again is safer than remembering


def working_folder() -> str:
    """It is empty if the folder has been removed."""
    try:
        return os.getcwd()
    except OSError:
        return ""


@dataclass(eq=False)
class Witness:
    """``rows`` maps the names of ξ, and whether the model was left to Pyomo, to a digest for each ξ, as bytes.

    Relative paths are looked up first in ``clients_folder``, as they are for the user's code.
    """

    clients_folder: str = ""
    rows: dict[tuple[tuple[str, ...], bool], dict[bytes, str]] = field(default_factory=dict)
    started: int = field(default_factory=time.time_ns)
    _own_folder: str = field(default_factory=working_folder)
    _read: dict[str, tuple[str, tuple[int, ...] | None]] = field(default_factory=dict)  # each file's name and stamp
    _written: set[str] = field(default_factory=set)

    def starts_program(self, words: list[str]) -> None:
        for word in words:
            self.opens(word, for_writing=False)

    def opens(self, path: str, *, for_writing: bool) -> None:
        if is_installed(path) or path.startswith(_OF_THE_MACHINE):
            return
        folder = working_folder()
        clients = os.path.join(self.clients_folder, path)
        is_clients = self.clients_folder and folder in (self._own_folder, self.clients_folder) and _stamp(clients)
        file = clients if is_clients and not for_writing else os.path.join(folder, path)
        if for_writing:
            self._written.add(file)
        elif file not in self._read:
            self._read[file] = path if is_clients else file, _stamp(file)

    def files(self, home: str) -> dict[str, str]:
        """A digest of each input file. One that was written during the task is the model's own output."""
        return {
            portable_path(name, home): file_digest(file)
            for file, (name, stamp) in list(self._read.items())
            if stamp and stamp == _stamp(file) and file not in self._written and not self._is_recent(stamp[0])
        }

    def _is_recent(self, modified: int) -> bool:
        return self.started <= modified <= time.time_ns()


_current: ContextVar[Witness | None] = ContextVar("witness", default=None)


def current_witness() -> Witness | None:
    return _current.get()


@contextmanager
def witnessing(clients_folder: str = "") -> Iterator[Witness]:
    opened_files.tell(_current)
    witness = Witness(clients_folder)
    token = _current.set(witness)
    try:
        yield witness
    finally:
        _current.reset(token)


def witness_row(sample: Sample, index: int, digest: Callable[[], str], *, linear_part: bool) -> None:
    """A row has been built. ``digest`` is called only in a run folder."""
    if witness := _current.get():
        seen = witness.rows.setdefault((sample.names, linear_part), {})
        if (row := sample.values[index].astype(np.float64).tobytes()) not in seen:
            seen[row] = digest()


def portable_path(path: str, home: str) -> str:
    """A path inside the model's own folder is told from there, so that the folder may be moved."""
    is_inside = bool(home) and (path + os.sep).startswith(home + os.sep)
    return _HOME + path[len(home) :] if is_inside else path


def local_path(portable: str, home: str) -> str:
    return home + portable.removeprefix(_HOME) if portable.startswith(_HOME) else portable


def file_digest(path: str) -> str:
    """It is empty for a file that cannot be read."""
    with suppress(OSError):
        if stamp := _stamp(path):
            return _content_digest(path) if stamp[-1] < _SMALL_FILE else _remembered_digest(path, stamp)
    return ""


def _content_digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@lru_cache(maxsize=1024)
def _remembered_digest(path: str, stamp: tuple[int, ...]) -> str:
    return _content_digest(path)


def _stamp(path: str) -> tuple[int, ...] | None:
    """What changes when a regular file is written: first the time, and last the size."""
    with suppress(OSError, ValueError):
        found = os.stat(path)
        if stat.S_ISREG(found.st_mode):
            return found.st_mtime_ns, found.st_ctime_ns, found.st_ino, found.st_size
    return None
