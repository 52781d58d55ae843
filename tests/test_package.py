import ast
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = {"ev_bandit_env": 0, "index": 1, "bounds": 1, "policies": 2, "rl": 2, "evaluation": 3, "cli": 4}
SOURCES = sorted(path for package in ("ev_bandit_env", "baselines") for path in (ROOT / package).rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def layer(parts):
    """The front page of `baselines` stands above everything in it."""
    return LAYERS.get(parts[1], len(LAYERS)) if parts[0] == "baselines" else LAYERS.get(parts[0], -1)


def python(*arguments, executable=sys.executable, **options):
    done = subprocess.run([executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_imports_run_one_way_and_only_rl_touches_torch():
    assert len(SOURCES) > 50
    for path in SOURCES:
        home = path.relative_to(ROOT).parts
        for module in imports(path):
            assert layer(module) <= layer(home), f"{path} imports {'.'.join(module)}"
            assert module[0] not in ("torch", "stable_baselines3") or home[:2] == ("baselines", "rl"), path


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


def test_kernels_run_where_no_cache_can_be_written():
    code = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []\n"
        "from baselines import whittle_table; print(whittle_table('caiso-2016').shape)"
    )
    assert python("-c", code) == "(24, 8, 13, 10)\n"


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
    command = Path(paths["scripts"], "ev-bandit")
    table = python("compare", "--episodes", 2, "--bounds", "lp", executable=command, **outside)
    assert all(f"\n{name} " in table for name in ("whittle-lllp", "congestion", "ppo"))
