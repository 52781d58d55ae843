"""A user's policy, named on the command line as module:Name."""

import importlib
import inspect
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium

from ev_bandit_env.support.errors import InputError, unknown


def is_import_name(name: object) -> bool:
    """Whether this is of the form module:Name, rather than the name of one of our policies."""
    return isinstance(name, str) and ":" in name


def is_maker(entrant: object) -> bool:
    """Whether this is a class or a function, which gives a policy when it is called with an env."""
    return isinstance(entrant, type | partial) or inspect.isfunction(entrant)


def import_policy(name: str, env: gymnasium.Env) -> Any:
    """`Name(env)`, from a module in the working folder or on the path. It must give an object with `predict`.

    This runs the module's code. An error inside that code is left as it is, with its traceback.
    """
    policy = find_maker(name)(env)
    if not callable(getattr(policy, "predict", None)) or isinstance(policy, type):
        raise InputError(
            f"{name}(env) gave {policy!r:.60}, which has no method predict. It must give an object whose "
            "predict(observation) returns (action, None)."
        )
    return policy


def find_maker(name: str, offered_keywords: Iterable[str] = ()) -> Any:
    """The class or function that module:Name stands for, checked but not yet called."""
    module_name, _, path = name.rpartition(":")
    module_name = module_name.removeprefix("./").removesuffix(".py").replace("/", ".")
    if not all(part.isidentifier() or "-" in part for part in [*module_name.split("."), *path.split(".")]):
        raise InputError(
            f"{name!r} is not of the form module:Name. For a class Mine in mine.py in the working folder, write "
            "mine:Mine."
        )
    found: Any = _import(module_name, name)
    for attribute in path.split("."):
        if not hasattr(found, attribute):
            where = getattr(found, "__file__", None) or found.__name__
            offered = [key for key, value in vars(found).items() if callable(value) and not key.startswith("_")]
            raise unknown(f"name in {where}:", attribute, offered or ["nothing that can be called"])
        found = getattr(found, attribute)
    try:
        signature = inspect.signature(found)
        signature.bind("env", **{key: None for key in offered_keywords if key in signature.parameters})
    except TypeError as error:
        raise InputError(
            f"{name} must be a class or a function that can be called as {path}(env), and gives the policy: {error}. "
            "A class needs __init__(self, env), even if it makes no use of the env."
        ) from None
    except ValueError:  # compiled code may have no signature
        pass
    return found


def _import(module_name: str, name: str) -> Any:
    """The working folder stays on the path, as it does under `python -m`, for what the module imports later."""
    folder = str(Path.cwd())
    if folder not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(f"{name} needs the module {error.name!r}, which is not installed. Install it.") from error
        raise InputError(
            f"Cannot import {name}: there is no module {module_name!r} in the working folder, {folder}, or on the "
            f"path. Run the command where {module_name.replace('.', '/')}.py is, or set PYTHONPATH."
        ) from None
