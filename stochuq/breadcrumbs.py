"""A note on disk of what a task is working on, for when its process dies without a word."""

import getpass
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_WIDTH = 400
_local = threading.local()


def _folder() -> Path:
    owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    return Path(tempfile.gettempdir()) / f"stochuq-{owner}"


@contextmanager
def trail(key: str) -> Iterator[None]:
    """Leave notes under this task's key, and remove them if the task ends at all."""
    path, outer = _folder() / key, getattr(_local, "file", None)
    with suppress(OSError):  # the notes are a courtesy
        path.parent.mkdir(mode=0o700, exist_ok=True)
        if not hasattr(os, "getuid") or path.parent.lstat().st_uid == os.getuid():
            _local.file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    try:
        yield
    finally:
        if (file := getattr(_local, "file", None)) != outer:
            os.close(file)  # type: ignore[arg-type]
            path.unlink(missing_ok=True)
        _local.file = outer


def note(what: str | Callable[[], str]) -> None:
    if (file := getattr(_local, "file", None)) is not None:
        with suppress(OSError):
            os.lseek(file, 0, os.SEEK_SET)
            os.write(file, (what() if callable(what) else what).encode()[:_WIDTH].ljust(_WIDTH))


def left_behind(runs: set[str]) -> list[tuple[float, str, str]]:
    """Take the notes of these runs' tasks on this machine: when each was left, its key, and its text."""
    found = []
    for path in (path for run in runs for path in _folder().glob(f"*-{run}")):
        with suppress(OSError):
            found.append((path.stat().st_mtime, path.name, path.read_text(errors="replace").strip()))
            path.unlink()
    return found
