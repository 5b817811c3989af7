"""Finished batches on disk, as NumPy archives that hold arrays and JSON and never a pickle."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stochuq.errors import InputError, SolveError
from stochuq.files import write_atomically

MISSING = object()


@dataclass(frozen=True)
class Store:
    """Workers read and write the folder themselves, so a run goes on saving when its client has left."""

    folder: Path

    def load(self, name: str) -> Any:
        """A batch that is absent, or torn, is ``MISSING``."""
        if not self.folder.is_dir():
            raise InputError(
                f"A worker cannot see {self.folder.parent}. A run folder must be on a file system that all the "
                "workers share."
            )
        try:
            with open(self.folder / f"{name}.npz", "rb") as file, np.load(file, allow_pickle=False) as archive:
                return _decode(json.loads(str(archive["layout"])), archive)
        except Exception:  # damage shows as almost anything; the archive's checksums catch the rest
            return MISSING

    def save(self, name: str, value: Any) -> None:
        arrays: dict[str, Any] = {}
        arrays["layout"], file = json.dumps(_encode(value, arrays)), io.BytesIO()
        np.savez(file, **arrays)
        try:
            write_atomically(self.folder / f"{name}.npz", file.getvalue())
        except OSError as error:
            raise SolveError(
                f"A batch cannot be saved in {self.folder.parent}: {error.strerror}. Those already saved are safe. "
                "Make room, and run the same command again."
            ) from error


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, list | tuple):
        return {"tuple" if isinstance(value, tuple) else "list": [_encode(item, arrays) for item in value]}
    return {"json": value}


def _decode(layout: dict[str, Any], arrays: Any) -> Any:
    ((kind, content),) = layout.items()
    if kind in ("list", "tuple"):
        items = [_decode(item, arrays) for item in content]
        return tuple(items) if kind == "tuple" else items
    return arrays[content] if kind == "array" else content
