"""Load a problem from a bundled example or a Python file."""

import importlib
import inspect
import os
import sys
import types
import uuid
from pathlib import Path
from typing import Any

from stochuq import examples
from stochuq.errors import InputError, listing, suggestion, user_failure
from stochuq.io.text import read_bytes
from stochuq.problem.problem import Problem


def load_problem(model: str | os.PathLike[str], /, **options: Any) -> Problem:
    """The problem of a bundled example, or of a Python file that defines ``problem``.

    ``problem`` is a :class:`Problem`, or a function that takes ``options`` and returns one.
    """
    name = os.fspath(model)
    if name in examples.NAMES:
        module = importlib.import_module(f"{examples.__name__}.{name}")
    elif Path(name).is_file():
        module = run_file(Path(name))
    else:
        raise InputError(
            f"'{name}' is neither a file nor a bundled example.{suggestion(name, examples.NAMES)} "
            f"The examples are {listing(examples.NAMES)}."
        )
    if not hasattr(module, "problem"):
        raise InputError(f"{name} must define 'problem': a stochuq.Problem, or a function that returns one.")
    problem = module.problem
    if callable(problem):
        problem = call_with_options(problem, options, name)
    elif options:
        raise InputError(f"{name} takes no options (--set): its 'problem' is not a function.")
    if not isinstance(problem, Problem):
        raise InputError(f"'problem' in {name} must give a stochuq.Problem, not {type(problem).__name__}.")
    return problem


def run_file(path: Path) -> types.ModuleType:
    """Run a Python file as a module of its own, able to import the files beside it.

    It is compiled afresh each time, so an edit is never hidden by cached bytecode.
    """
    if path.suffix.lower() != ".py":
        raise InputError(f"{path} is not a Python file (.py).")
    source = read_bytes(path)
    module = types.ModuleType(f"stochuq_file_{uuid.uuid4().hex}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        exec(compile(source, module.__file__, "exec"), module.__dict__)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Running {path} failed with {user_failure(error)}.") from error
    finally:
        del sys.modules[module.__name__]  # what cannot be imported is pickled by value
    return module


def call_with_options(function: Any, options: dict[str, Any], name: str) -> Any:
    """Call a function from the user's file with the options of ``--set``."""
    signature = inspect.signature(function)
    try:
        signature.bind(**options)
    except TypeError as error:
        known = f"Its options are {listing(signature.parameters, 20)}" if signature.parameters else "It has none"
        raise InputError(f"The options (--set) do not fit {name}: {error}. {known}.") from None
    try:
        return function(**options)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{function.__name__}() in {name} failed with {user_failure(error)}.") from error
