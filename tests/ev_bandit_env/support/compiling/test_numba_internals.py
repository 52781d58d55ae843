"""Numba is changed as a later release might change it, each time in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[4]

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")]

# Starting Numba's compiler takes longer than a case does. So one process starts it, and forks for each script.
DRIVER = """
import multiprocessing, os, runpy, sys
import gymnasium, numba, numpy as np
numba.njit(lambda values: values.flat[0] / 2)(np.ones(1))

def run(script):
    numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = os.path.dirname(script)
    runpy.run_path(script)

for script in sys.argv[1:]:
    child = multiprocessing.get_context("fork").Process(target=run, args=[script])
    child.start()
    child.join()
    assert child.exitcode == 0, script
"""

PRELUDE = """
import builtins, json, sys, warnings
import numba, numpy as np
from numba.core import caching, cpu, dispatcher

def is_ours(scope):
    return (scope or {}).get("__name__", "").startswith("ev_bandit_env")

def hide(module, name):
    "Make an import fail for our package alone, since Numba itself would know the new name."
    real_import = builtins.__import__
    def hiding_import(imported, scope=None, local_scope=None, names=(), level=0):
        if is_ours(scope) and imported == module and name in (names or ()):
            raise ImportError(f"cannot import name {name!r} from {module!r}")
        return real_import(imported, scope, local_scope, names, level)
    builtins.__import__ = hiding_import

def rename(kind, name):
    owner = next(base for base in kind.__mro__ if name in vars(base))
    setattr(owner, "new_" + name, vars(owner)[name])
    delattr(owner, name)

def rename_in_source(kind, old, new):
    "Rename an attribute in the methods of a class, which goes on working."
    for method in vars(kind).values():
        if hasattr(method, "__code__"):
            code = method.__code__
            method.__code__ = code.replace(co_names=tuple(new if name == old else name for name in code.co_names))

def return_nothing_to_us(kind, name):
    "Numba's own calls pass through our wrapper too, so the caller of that must be ours as well."
    real_method = getattr(kind, name)
    def method(*arguments):
        return None if is_ours(sys._getframe(2).f_globals) else real_method(*arguments)
    setattr(kind, name, method)

caught = []
warnings.simplefilter("always")
warnings.showwarning = lambda message, *_, **__: caught.append(str(message))
"""

# A kernel that uses all that the env's does, and compiles in a fraction of the time.
SMALL_KERNEL = """
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel, specialised, when_compiling

@inlined
def seventh(value):
    return value / 7

@lean_kernel
def divide(values):
    for at in range(len(values)):
        values[at] = seventh(values[at])

values = np.arange(3.0)
with when_compiling(lambda: None):
    specialised(divide, values)(values)
result = values.tolist()
"""
SMALL_RESULT = [0, 1 / 7, 2 / 7]

EPISODE = """
import gymnasium as gym, numpy as np
env = gym.make("ev_bandit_env:EVCharging-v0", n_chargers=27, max_active=9)
env.reset(seed=0)
steps = [env.step(np.ones(27, np.int8)) for _ in range(50)]
result = [[observation.tolist(), reward, info["unmet_demand"]] for observation, reward, _, _, info in steps]
"""

# What changes, and the part that the warning should name.
CHANGES = {
    "the cache's base class": ('hide("numba.core.caching", "FunctionCache")', "kernel cache"),
    "a kernel's _cache": ('rename_in_source(dispatcher.Dispatcher, "_cache", "_store")', "kernel cache"),
    "the cache's _impl, at first use": ('rename_in_source(caching.Cache, "_impl", "_inner")', "kernel cache"),
    "the _nrt option": ('rename(cpu.CPUTargetOptions, "_nrt")', "compiler options"),
    "the event listener": ('hide("numba.core", "event")', "notice of compiling"),
    "what compile returns": ('return_nothing_to_us(dispatcher.Dispatcher, "compile")', "direct calls"),
}


class Outcome(NamedTuple):
    result: list
    warnings: list[str]
    cached: bool  # whether any machine code was stored


def run(folder, code, changes):
    """The outcome of `code` after each of `changes`."""
    scripts = [folder / str(number) / "script.py" for number in range(len(changes))]
    for script, change in zip(scripts, changes, strict=True):
        script.parent.mkdir()
        script.write_text("\n".join([PRELUDE, change, code, "print(json.dumps([result, caught]))"]))
    env = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_DISABLE_JIT": "0"}
    done = subprocess.run([sys.executable, "-c", DRIVER, *scripts], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr
    return [
        Outcome(*json.loads(line), cached=any(script.parent.rglob("*.nbc")))
        for script, line in zip(scripts, done.stdout.splitlines(), strict=True)
    ]


@pytest.mark.thorough
def test_a_change_in_the_internals_costs_one_warning_and_the_cache(tmp_path):
    changes = [change for change, _ in CHANGES.values()]
    unchanged, *outcomes = run(tmp_path, SMALL_KERNEL, ["", *changes])
    assert unchanged == Outcome(SMALL_RESULT, warnings=[], cached=True)
    for (name, (_, part)), outcome in zip(CHANGES.items(), outcomes, strict=True):
        assert outcome.result == SMALL_RESULT, name
        assert len(outcome.warnings) == 1, name
        assert part in outcome.warnings[0], name
        assert not outcome.cached, name


@pytest.mark.thorough
def test_with_many_changes_at_once_the_env_warns_once_and_gives_the_same_episode(tmp_path):
    changes = [CHANGES[name] for name in ("the cache's base class", "the _nrt option", "the event listener")]
    all_at_once = "\n".join(change for change, _ in changes)
    (outcome,) = run(tmp_path, EPISODE, [all_at_once])
    here = {}
    exec(EPISODE, here)
    assert outcome.result == here["result"]
    assert len(outcome.warnings) == 1
    assert not outcome.cached
