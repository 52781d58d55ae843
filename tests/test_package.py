import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def python(*arguments, executable=sys.executable, **options):
    done = subprocess.run([executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        (
            "import gymnasium; e = gymnasium.make('ev_bandit_env:EVCharging-v0'); e.reset(); e.step([0] * 10)",
            ["pandas", "matplotlib", "torch", "baselines"],
        ),
        (
            "from baselines.cli import app; app(['compare', '--help'], standalone_mode=False)",
            ["numpy", "ev_bandit_env"],
        ),
    ],
)
def test_light_uses_load_no_heavy_library(code, absent):
    loaded = python("-c", f"{code}; import sys; print(*sys.modules)").split()
    assert not set(absent) & set(loaded)


@pytest.mark.thorough
def test_kernels_run_where_no_cache_can_be_written():
    code = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []\n"
        "from baselines import whittle_table; print(whittle_table('caiso-2016').shape)"
    )
    assert python("-c", code) == "(24, 8, 13, 10)\n"


@pytest.mark.thorough
def test_the_wheel_runs_outside_the_checkout(tmp_path):
    source, home = tmp_path / "source", tmp_path / "venv"
    for package in ("ev_bandit_env", "baselines"):
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    shutil.rmtree(source)
    venv.create(home)
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    executable, packages = Path(paths["scripts"], "python"), Path(paths["purelib"])
    python("-m", "pip", "--python", executable, "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"))
    (packages / "dependencies.pth").write_text(
        sysconfig.get_path("purelib")
    )  # the libraries, but not our editable install
    outside = {"cwd": tmp_path, "env": {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}}
    found = python("-c", "import baselines; print(baselines.__file__)", executable=executable, **outside)
    assert found.startswith(str(packages))
    shipped = {path.relative_to(packages) for path in packages.rglob("*")}
    for package in ("ev_bandit_env", "baselines"):
        files = [path for path in (ROOT / package).rglob("*.*") if "__pycache__" not in path.parts]
        assert {path.relative_to(ROOT) for path in files} | {Path(package, "py.typed")} <= shipped
    # It is spared compiling what other tests have compiled.
    for compiled in [*ROOT.glob("baselines/**/*.nbc"), *ROOT.glob("ev_bandit_env/**/*.nbc")]:
        (packages / compiled.parent.relative_to(ROOT)).mkdir(exist_ok=True)
        shutil.copy(compiled, packages / compiled.relative_to(ROOT))
    command = Path(paths["scripts"], "ev-bandit")
    table = python("compare", "-p", "llf,ppo", "--episodes", 2, "--bounds", "lp", executable=command, **outside)
    assert all(f"\n{name} " in table for name in ("llf", "ppo"))
