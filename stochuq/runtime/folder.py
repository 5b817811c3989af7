"""A run folder: the settings that a run was started with, its finished batches, and its result."""

import json
import os
import platform
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, Self, TextIO

from stochuq.errors import InputError, listing
from stochuq.files import write_atomically
from stochuq.runtime.store import Store

FOLDER_FORMAT = 1
_HAS_EVIDENCE = "evidence"  # a key of the settings, which the first release did not write
_MAY_CHANGE = "max_time"  # it decides how much of the work is done, and never what is saved
PACKAGES = ("stochuq", "numpy", "scipy", "pyomo", "highspy", "dask", "distributed", "scikit-learn", "smt")


class ChangedInputsError(InputError):
    """A run folder is refused."""


def changed_inputs(path: Path | None, what: str) -> ChangedInputsError:
    return ChangedInputsError(
        f"{path} holds a run with other inputs: {what}. Results of different inputs are never mixed. Restore them, or "
        "use a new folder (--run-dir)."
    )


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def read_settings(path: Path) -> dict[str, Any] | None:
    """There are two copies, so that one torn file loses nothing. A new folder has neither."""
    copies = [copy for copy in (path / "settings.json", path / "batches" / "settings.json") if copy.is_file()]
    for copy in copies:
        stored = None
        with suppress(ValueError):
            stored = json.loads(copy.read_bytes())
        if isinstance(stored, dict) and stored.get("format", FOLDER_FORMAT) != FOLDER_FORMAT:
            raise InputError(
                f"{path} has format {stored['format']}, and this stochuq reads {FOLDER_FORMAT}. Upgrade it."
            )
        if isinstance(stored, dict) and {"seed", "inputs", "versions"} <= stored.keys():
            return stored
    if copies:
        raise InputError(f"The settings in {path} are damaged, so its batches cannot be trusted. Use a new folder.")
    return None


class RunFolder:
    """Holds the folder's lock from when it is opened until it is closed, or this process ends."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).resolve()
        self._writer = uuid.uuid4().hex
        self.on_close: list[Callable[[], None]] = []  # unless the run is refused
        self._stores: set[Store] = set()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = open(self.path / "lock", "a")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"Cannot use {path} as a run folder: {error.strerror}.") from error
        try:
            _lock(self._lock, path)
            self._stored = read_settings(self.path)
        except InputError:
            self._lock.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        with self._lock:
            if isinstance(error, ChangedInputsError):
                self._take_back()
            else:
                for action in self.on_close:
                    action()

    def _take_back(self) -> None:
        """What this run saved before the change came to light is of the other inputs."""
        for store in self._stores:
            store.take_back()
        with suppress(OSError):
            (self.path / "evidence").rmdir()

    @property
    def seed(self) -> int | None:
        return self._stored["seed"] if self._stored else None

    @property
    def command(self) -> str:
        """The command that began the run, if one did."""
        return str(self._stored.get("command", "")) if self._stored else ""

    @property
    def is_unrecorded(self) -> bool:
        """Whether the run was begun by a version that kept no evidence of what its batches were computed from."""
        return self._stored is not None and _HAS_EVIDENCE not in self._stored

    def store(self, name: str, ending: str = ".npz") -> Store:
        store = Store(self.path / name, self.path, self._writer, ending)
        self._stores.add(store)
        return store

    @cached_property
    def other_versions(self) -> list[str]:
        """The versions that the run was begun with, where they are not those of now."""
        before, now = self._stored["versions"] if self._stored else {}, versions()
        return [f"{name} {old}" for name, old in before.items() if now.get(name) != old]

    def changes(self, seed: int, inputs: dict[str, Any]) -> list[str]:
        """The names of the inputs that are not the recorded ones."""
        ours = json.loads(json.dumps({"seed": seed, **inputs}))
        theirs = {"seed": self._stored["seed"], **self._stored["inputs"]} if self._stored else ours
        return sorted(name for name in ours | theirs if ours.get(name) != theirs.get(name) and name != _MAY_CHANGE)

    def begin(self, seed: int, inputs: dict[str, Any], command: str, also_changed: Sequence[str] = ()) -> None:
        """Record a new run, or check that this is the recorded one."""
        if changed := [*self.changes(seed, inputs), *also_changed]:
            raise changed_inputs(self.path, f"{listing(changed)} changed")
        batches = self.store("batches")
        if not self._stored and (batches.names() or (self.path / "result.json").exists()):
            raise InputError(f"{self.path} holds results but no settings, so they cannot be trusted. Use a new folder.")
        settings = {"format": FOLDER_FORMAT, "seed": seed, "inputs": inputs, "versions": versions(), "command": command}
        self._stored = self._stored or json.loads(json.dumps({**settings, _HAS_EVIDENCE: 1}))
        batches.create()
        text = json.dumps(self._stored, indent=2).encode()
        for copy in (self.path / "settings.json", batches.folder / "settings.json"):
            if not copy.is_file() or copy.read_bytes() != text:
                write_atomically(copy, text)


def _lock(file: TextIO, path: str | os.PathLike[str]) -> None:
    """Where locks are not to be had, a second run is still harmless: it writes the same batches, atomically."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"Another process is using the run folder {path}. Wait for it, or use another.") from None
    except (ImportError, OSError):
        pass
