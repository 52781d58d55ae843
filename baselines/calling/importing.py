"""Importing what a user names as module:Name."""

import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from ev_bandit_env.support.errors import InputError, unknown


def import_named(name: str) -> Any:
    """What module:Name stands for, from a module in the working folder or on the path.

    This runs the module's code. An error inside that code is left as it is, with its traceback.
    """
    file, _, path = name.rpartition(":")
    module_name = file.removeprefix("./").removesuffix(".py").replace("/", ".")
    attributes = path.split(".")
    if not all(part.isidentifier() or "-" in part for part in module_name.split(".") + attributes):
        raise InputError(
            f"{name!r} is not of the form module:Name. For a class Mine in mine.py in the working folder, write "
            "mine:Mine."
        )
    found: Any = _import_module(module_name, name)
    for attribute in attributes:
        if not hasattr(found, attribute):
            raise _no_such_attribute(found, attribute)
        found = getattr(found, attribute)
    return found


def _import_module(module_name: str, name: str) -> ModuleType:
    """The working folder stays on the path, as it does under `python -m`, for what the module imports later."""
    folder = str(Path.cwd())
    if folder not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        is_itself_missing = f"{module_name}.".startswith(f"{error.name}.")  # or a package above it is
        if not is_itself_missing:
            raise InputError(f"{name} needs the module {error.name!r}, which is not installed. Install it.") from error
        raise InputError(
            f"Cannot import {name}: there is no module {module_name!r} in the working folder, {folder}, or on the "
            f"path. Run the command where {module_name.replace('.', '/')}.py is, or set PYTHONPATH."
        ) from None


def _no_such_attribute(owner: Any, attribute: str) -> InputError:
    where = getattr(owner, "__file__", None) or owner.__name__
    choices = [key for key, value in vars(owner).items() if callable(value) and not key.startswith("_")]
    return unknown(f"name in {where}:", attribute, choices or ["nothing that can be called"])
