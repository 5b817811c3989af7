"""Pickle the user's code by value, so that workers need not be able to import it."""

import site
import sys
import sysconfig
import threading
from types import ModuleType
from typing import Any

import cloudpickle

from stochuq.errors import InputError

_LOCK = threading.RLock()  # cloudpickle's registry is global


def _local_modules() -> list[ModuleType]:
    """Imported Python files that are not part of the installation."""
    paths = sysconfig.get_paths()
    installed = (paths["stdlib"], paths["platstdlib"], site.getusersitepackages(), *site.getsitepackages())
    local, compiled = [], set()
    for name, module in list(sys.modules.items()):
        attributes = module.__dict__ if type(module) is ModuleType else {}
        file = attributes.get("__file__")
        if not isinstance(file, str) or file.startswith(installed) or "-packages" in file:
            continue
        if not file.endswith(".py"):
            compiled.add(name.partition(".")[0])
        elif attributes.get("__name__") == name:
            local.append(module)
    # A package with compiled parts cannot be rebuilt from a pickle.
    return [m for m in local if m.__name__.partition(".")[0] not in compiled | {"stochuq", "__main__"}]


def dumps_by_value(thing: Any) -> bytes:
    """Pickle ``thing`` together with the functions it uses from the user's own modules."""
    with _LOCK:
        already = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in _local_modules() if module.__name__ not in already]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(thing))
        except Exception as error:
            raise InputError(
                f"The problem cannot be sent to the workers: {error}. Create that object inside build, or run "
                "without a cluster (--workers 0)."
            ) from error
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
