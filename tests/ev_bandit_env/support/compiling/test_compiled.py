import os
import subprocess
import sys
import types
import zipfile
from pathlib import Path

import numpy as np
import pytest

from ev_bandit_env.support.compiling import kernels as compiled
from ev_bandit_env.support.compiling.fingerprints import fingerprint

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[4]
HELPERS = """
from typing import NamedTuple
from ev_bandit_env.support.compiling.kernels import inlined

SCALE = 10
class Pair(NamedTuple):
    left: int
    right: int

@inlined
def shift(x):
    return x + 1
"""
KERNELS = """
import helpers
from helpers import shift
from ev_bandit_env.support.compiling.kernels import lean_kernel

@lean_kernel
def answer(pair):
    return shift(pair.left) * helpers.SCALE
"""


def python(*arguments, folder=ROOT, **variables):
    env = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, cwd=folder, env=env)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import the two files afresh, and give the kernel's answer and whether it had to be compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", "")
    (tmp_path / "kernels.py").write_text(KERNELS)

    def answer(helpers=HELPERS):
        (tmp_path / "helpers.py").write_text(helpers)
        sys.path_importer_cache.pop(str(tmp_path), None)
        told = []
        try:
            kernels = __import__("kernels")
            with compiled.when_compiling(lambda: told.append("compiling")):
                return kernels.answer(kernels.helpers.Pair(left=2, right=5)), told
        finally:
            del sys.modules["kernels"], sys.modules["helpers"]

    return answer


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x + 1", "x + 2", (40, ["compiling"])),
        ("SCALE = 10", "SCALE = 20", (60, ["compiling"])),
        ("left: int\n    right: int", "right: int\n    left: int", (30, ["compiling"])),
        ("SCALE = 10", "UNUSED = 3  # moves every line\nSCALE = 10", (30, [])),
    ],
)
def test_a_kernel_is_compiled_again_only_if_what_it_uses_has_changed(run, old, new, expected):
    assert run() == (30, ["compiling"])
    assert run(HELPERS.replace(old, new)) == expected


def test_code_from_an_earlier_source_is_removed(run, tmp_path):
    run()
    run(HELPERS.replace("x + 1", "x + 2"))
    assert len(list((tmp_path / "__pycache__").glob("*.nbc"))) == 1


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:999] + data[:998:-1]])
def test_a_damaged_cache_is_mended(run, damage, tmp_path):
    run()
    for path in (tmp_path / "__pycache__").glob("*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(30, ["compiling"]), (30, [])]


def test_a_cache_that_cannot_be_written_costs_only_time(run, tmp_path):
    run()
    (path,) = (tmp_path / "__pycache__").glob("*.nbc")
    path.unlink()
    path.mkdir()
    assert run() == (30, ["compiling"])
    assert [other for other in path.parent.iterdir() if other.suffix != ".lock"] == [path]


def test_the_key_sees_tables_defaults_and_inner_functions():
    def key(table=(0, 1), default=1, inner="x"):
        module = types.ModuleType("made_up")
        module.TABLE = np.array(table * 5000)
        exec(f"def f(x, y={default}):\n    return (lambda: {inner} + TABLE[y])()", vars(module))
        return fingerprint(compiled.inlined(module.f))

    assert len({key(), key(), key(table=(0, 2)), key(default=2), key(inner="-x")}) == 4


@pytest.mark.thorough
def test_every_kernel_has_the_same_key_in_another_process():
    code = """
import importlib, pathlib
from ev_bandit_env.support.compiling.fingerprints import fingerprint
for path in sorted([*pathlib.Path("ev_bandit_env").rglob("*.py"), *pathlib.Path("baselines").rglob("*.py")]):
    if "kernel\\ndef " in path.read_text(encoding="utf-8"):
        module = importlib.import_module(".".join(path.with_suffix("").parts))
        print(*(fingerprint(value) for value in vars(module).values() if hasattr(value, "py_func")))
"""
    first, second = (python("-c", code, PYTHONHASHSEED=seed) for seed in "12")
    assert len(first.split()) > 20
    assert first == second


@pytest.mark.thorough
def test_an_upgrade_by_pip_that_changes_only_a_helper_takes_effect(tmp_path):
    """pip leaves the cache in place. The two releases differ in one helper, in a file with no kernel of its own."""
    code = "from ev_bandit_env.probe import answer; print(answer())"
    sources = {
        path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in ROOT.glob("ev_bandit_env/**/*.py")
    }
    sources["ev_bandit_env/probe.py"] = (
        "from ev_bandit_env.engine.selection import laxity_rank\n"
        "from ev_bandit_env.support.compiling.kernels import lean_kernel\n"
        "@lean_kernel\ndef answer():\n    return laxity_rank(0, 0) % 1024\n"
    )
    prefix = tmp_path / "prefix"
    answers = []
    for version, old, new in [("1", "", ""), ("2", "_SLOT_RANGE - 1 - demand", "1000 - demand")]:
        wheel = tmp_path / f"upgraded-{version}-py3-none-any.whl"
        about = f"upgraded-{version}.dist-info"
        files = {name: text.replace(old, new) for name, text in sources.items()} | {
            f"{about}/METADATA": f"Metadata-Version: 2.1\nName: upgraded\nVersion: {version}\n",
            f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        }
        with zipfile.ZipFile(wheel, "w") as archive:
            for name, text in (files | {f"{about}/RECORD": "".join(f"{name},,\n" for name in files)}).items():
                archive.writestr(name, text)
        flags = ["-qqq", "--upgrade", "--no-index", "--no-compile", "--disable-pip-version-check"]
        if not prefix.exists():
            python("-m", "venv", "--without-pip", prefix)
        python("-m", "pip", "--python", prefix, "install", *flags, wheel, PYTHONPATH="", folder=tmp_path)
        (package,) = {path.resolve() for path in prefix.rglob("ev_bandit_env")}
        assert bool(list(package.rglob("*.nbc"))) == (version == "2")
        answers.append(python("-c", code, folder=tmp_path, PYTHONPATH=str(package.parent), NUMBA_CACHE_DIR=""))
    assert answers == ["1023\n", "1000\n"]


@pytest.mark.thorough
def test_plain_python_gives_what_the_compiled_kernels_give():
    code = """
import hashlib, gymnasium as gym, numpy as np
from ev_bandit_env import Scenario, decode_observation
long_stays = Scenario.build(n_chargers=7, max_active=3, max_lead_time=200, max_demand=40)
for scenario in (Scenario.load().replace(n_chargers=300, max_active=140), Scenario.load("jpl-2019"), long_stays):
    for projection in ("llf", "random"):
        arguments = {"id": "EVCharging-v0", "scenario": scenario, "projection": projection}
        env, envs = gym.make(**arguments), gym.make_vec(**arguments)
        env.reset(seed=1), envs.reset(seed=2)
        everything = np.ones(scenario.n_chargers, np.int8)
        for _ in range(14):
            for observation, reward, _, _, info in (env.step(everything), envs.step(everything[None])):
                parts = observation, reward, *info.values(), *decode_observation(scenario, observation)
                print(hashlib.sha256(repr([np.asarray(part).tolist() for part in parts]).encode()).hexdigest())
"""
    plain, native = (python("-W", "error::RuntimeWarning", "-c", code, NUMBA_DISABLE_JIT=off) for off in "10")
    assert len(set(native.split())) > 150
    assert plain == native


@pytest.mark.thorough
def test_a_threaded_step_works_after_the_main_thread_has_ended():
    code = """
import threading, gymnasium as gym, numpy as np, ev_bandit_env
def play(threads):
    envs = gym.make_vec("EVCharging-v0", 4, threads=threads)
    envs.reset(seed=0)
    print(envs.step(np.ones((4, 10)))[0].tolist())
play(2)
threading.Thread(target=lambda: (threading.main_thread().join(), play(2))).start()
"""
    before, after = python("-c", code).splitlines()
    assert before == after
