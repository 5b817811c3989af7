"""The one audit hook, which tells observers of the files that the user's code opens and the programs that it starts."""

import os
import re
import sys
from contextvars import ContextVar
from functools import cache
from types import FrameType
from typing import Any, Protocol

from stochuq.errors import is_users

_EVENTS = frozenset({"open", "sqlite3.connect", "subprocess.Popen", "os.system"})


class Observer(Protocol):
    def opens(self, path: str, *, for_writing: bool) -> None:
        """Python calls this just before it opens the file."""

    def starts_program(self, words: list[str]) -> None:
        """Any of the words of its command may name a file."""


_variables: list[ContextVar[Any]] = []


@cache
def tell(variable: ContextVar[Any]) -> None:
    """From now on, tell the :class:`Observer` that this variable holds, whenever it holds one."""
    _install_hook()
    _variables.append(variable)


@cache
def _install_hook() -> None:
    """Python cannot remove an audit hook, so only a process that needs one gets it."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS:
        return
    observers: list[Observer] = [observer for variable in _variables if (observer := variable.get())]
    if not observers or not is_for_user(sys._getframe(1)):
        return
    for observer in observers:
        if event == "subprocess.Popen":
            observer.starts_program(_words_of_command(*arguments[1:3]))
        elif event == "os.system":
            observer.starts_program(_words_of_command(arguments[0], None))
        elif isinstance(arguments[0], str | bytes | os.PathLike):
            for_writing = event == "open" and bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
            observer.opens(os.fsdecode(arguments[0]), for_writing=for_writing)


def _words_of_command(command: Any, folder: Any) -> list[str]:
    """The program, its arguments, and each word of the line that a shell is given."""
    words = [os.fsdecode(word) for word in (command if isinstance(command, list | tuple) else [command])]
    words += [part for word in words for part in re.split(r"""[\s='"<]+""", word)]
    return [os.path.join(os.fsdecode(folder or ""), word) for word in words]


def is_for_user(frame: FrameType | None) -> bool:
    """Whether the user's code made this call, through any library, or it reads the file that ``build`` returned."""
    while frame is not None:
        file, module = frame.f_code.co_filename, str(frame.f_globals.get("__name__"))
        if file.startswith("<frozen importlib") or module.startswith("stochuq."):
            return module.startswith("stochuq.compiler.languages.")
        if is_users(file):
            return True
        frame = frame.f_back
    return False
