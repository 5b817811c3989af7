"""The folder in which a call was made, so that the user's code reads the same files wherever its tasks run.

A worker may have been started in another folder. A relative path that the user's code reads is then looked up in the
client's folder, if the worker can see that. A worker's own copy of a file is used only if it equals the client's.
"""

import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

from stochuq.errors import InputError, is_installed
from stochuq.problem import opened_files
from stochuq.problem.local_modules import IMPORT_LOCK
from stochuq.problem.witness import file_digest

_NOT_DATA = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/")
_CLOCK_TICK = 20_000_000  # nanoseconds by which a file's time may lag


class OtherFileError(InputError):
    """A task would compute with another file than the client has."""


@dataclass(frozen=True, eq=False)
class Home:
    """``inode`` tells the ``folder`` from another machine's of the same name.

    ``files`` has a digest of each file that the model has read on the client, by its absolute path there.
    """

    folder: str
    inode: int
    files: dict[str, str] = field(default_factory=dict)

    @classmethod
    def here(cls) -> "Home":
        try:
            return cls(os.getcwd(), os.stat(".").st_ino)
        except OSError:  # the folder has been removed
            return cls("", -1)

    def is_at(self, folder: str) -> bool:
        try:
            return os.stat(folder).st_ino == self.inode and os.path.samefile(folder, self.folder)
        except OSError:
            return False

    def path_of(self, path: str) -> str:
        return os.path.normpath(os.path.join(self.folder, path))

    @contextmanager
    def noting_files(self) -> Iterator[None]:
        """On the client: learn which files the user's code reads."""
        with _Access(self).watching() as access:
            yield
        self.files.update({self.path_of(path): file_digest(own) for path, own in access.inputs().items()})


current_home: ContextVar[Home | None] = ContextVar("current_home", default=None)  # while a task runs
_access: ContextVar["_Access | None"] = ContextVar("access", default=None)


@contextmanager
def reading_clients_files() -> Iterator[None]:
    """Goes around each call of the user's code in a task."""
    home = current_home.get()
    if home is None or not home.folder or _access.get() or (not home.files and home.is_at(".")):
        yield
        return
    with _Access(home).watching() as access:
        yield
    for path, own in access.inputs().items():
        _check(home, path, own)


def _check(home: Home, path: str, own: str) -> None:
    """The code asked for ``path``, and opened the file ``own``."""
    clients = home.path_of(path)
    if clients in home.files:
        is_same = file_digest(own) == home.files[clients]
    elif home.is_at(home.folder):
        is_same = own == clients or not os.path.exists(clients) or file_digest(own) == file_digest(clients)
    elif os.path.isabs(path) and not clients.startswith(home.folder + os.sep):
        return
    else:
        raise OtherFileError(
            f"The model reads {own} on {socket.gethostname()}, which cannot see the client's folder {home.folder}, so "
            "the two files cannot be compared. Work in a folder that the workers share, or read the file once, at the "
            "top of the model's file, so that its numbers travel with the model."
        )
    if not is_same:
        raise OtherFileError(
            f"The model reads {path}, and {own} on {socket.gethostname()} differs from what {clients} held on the "
            "client when the call was made. Give the workers the same file, and do not change it during a run."
        )


class _Access:
    """The files that one call of the user's code opens."""

    def __init__(self, home: Home) -> None:
        self._home, self._started = home, time.time_ns()
        self._own_folder = Home.here().folder
        self._read: dict[str, str] = {}  # from the path that was asked for to the file that was opened
        self._written: set[str] = set()
        self._redirects = bool(self._own_folder) and not home.is_at(".") and home.is_at(home.folder)
        self._takes_turns = self._redirects
        self._has_moved = False
        self._until_the_end = ExitStack()

    @contextmanager
    def watching(self) -> Iterator["_Access"]:
        opened_files.tell(_access)
        token = _access.set(self)
        with self._until_the_end:
            try:
                yield self
            finally:
                _access.reset(token)
                self._move(to_home=False)

    def inputs(self) -> dict[str, str]:
        """The files that were read, without any that this call itself produced."""
        found = {}
        for path, own in self._read.items():
            with suppress(OSError):
                is_recent = self._started <= os.stat(own).st_mtime_ns <= time.time_ns()
                if os.path.isfile(own) and own not in self._written and not is_recent:
                    found[path] = own
        return found

    def starts_program(self, words: list[str]) -> None:
        self._started = min(self._started, time.time_ns() - _CLOCK_TICK)
        self._stay()

    def opens(self, path: str, *, for_writing: bool) -> None:
        """Python calls this just before it opens the file, so a change of folder still takes effect."""
        if not os.path.isabs(path):
            if self._takes_turns:  # all threads share one working folder
                self._until_the_end.enter_context(IMPORT_LOCK)
            if for_writing:
                self._stay()
            elif self._redirects:
                self._move(to_home=os.path.exists(self._home.path_of(path)))
        own = os.path.abspath(path)
        if for_writing:
            self._written.add(own)
        elif not os.path.isabs(path) or self._may_be_data(own):
            self._read.setdefault(path, own)

    def _may_be_data(self, path: str) -> bool:
        """Libraries read the system's files, and their settings in hidden folders, and those differ by machine."""
        if path.startswith(self._home.folder + os.sep):
            return not is_installed(path)
        return not (is_installed(path) or path.startswith(_NOT_DATA) or f"{os.sep}." in path)

    def _stay(self) -> None:
        """Scratch files belong in the worker's own folder, and so does whatever is read after them."""
        self._redirects = False
        self._move(to_home=False)

    def _move(self, *, to_home: bool) -> None:
        if to_home != self._has_moved:
            os.chdir(self._home.folder if to_home else self._own_folder)
            self._has_moved = to_home
