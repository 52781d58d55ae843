import ast
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted(path for package in ("ev_bandit_env", "baselines") for path in (ROOT / package).rglob("*.py"))

# Each folder that has folders in it, with its parts from the bottom up. A part imports only from those on its left,
# and not from those joined to it by "|". A folder's own __init__ stands above them all.
LAYERS = {
    "": "ev_bandit_env baselines",
    "ev_bandit_env": "support scenario engine env|vector|multiagent|data site bidding",
    "ev_bandit_env.data": "reading clock fitting|sample",
    "ev_bandit_env.data.reading": "common spelling tables columns series|logs",
    "ev_bandit_env.support": "errors bidder_space|text|threads|version|compiling|offsets|figures "
    "arrays|files contracts batch_env",
    "ev_bandit_env.site": "hardware records|sharing tariff|cars facility|car_parks|digest|file arguments|assembly "
    "generation|calendar model|known starter timeline money|span bill|engine shaving env|vector",
    "baselines.rl": "archive|extra|features|residual|settings|transfer bids|defaults|nets|saved|seeds agent learning",
    "baselines.site": "accounting planning references|forecasting policies congestion|agent|causal registry "
    "playing|scores backtesting comparison|decision|live",
    "baselines.cli": "display flags commands",
    "baselines": "calling|output workers cache index bounds policies|rl registry evaluation sweeps "
    "figures|site comparing training suite cli",
}


def name_of(path):
    return path.relative_to(ROOT).with_suffix("").parts


MODULES = {name_of(path) for path in SOURCES}


def imports(path):
    """Every module that a file imports, in functions and for annotations too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ((*node.module.split("."), alias.name) for alias in node.names)


def own_imports(path):
    for name in imports(path):
        candidates = (option for end in range(len(name), 0, -1) for option in (name[:end], (*name[:end], "__init__")))
        if found := next((option for option in candidates if option in MODULES), None):
            yield found


def ranks(folder):
    levels = [*LAYERS[".".join(folder)].split(), "__init__", "__main__"]
    return {part: rank for rank, level in enumerate(levels) for part in level.split("|")}


def test_every_folder_has_a_place_in_the_layers():
    parents = {name[:depth] for name in MODULES for depth in range(len(name) - 1)}
    assert {".".join(folder) for folder in parents} == set(LAYERS)
    for folder in parents:
        parts = {name[len(folder)] for name in MODULES if name[: len(folder)] == folder}
        assert parts | {"__init__", "__main__"} == set(ranks(folder))


def test_imports_run_one_way_between_folders():
    for path in SOURCES:
        home = name_of(path)
        for target in set(own_imports(path)) - {home}:
            depth = next(at for at, (mine, theirs) in enumerate(zip(home, target, strict=False)) if mine != theirs)
            if ".".join(home[:depth]) in LAYERS:
                rank = ranks(home[:depth])
                assert rank[target[depth]] < rank[home[depth]], f"{'.'.join(home)} imports {'.'.join(target)}"


def test_no_files_import_each_other_in_a_circle():
    waiting = {name_of(path): set(own_imports(path)) - {name_of(path)} for path in SOURCES}
    while free := [name for name, needs in waiting.items() if not needs & waiting.keys()]:
        waiting = {name: needs for name, needs in waiting.items() if name not in free}
    assert not list(waiting)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES)
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_rl_touches_torch():
    users = {
        name_of(path)[:2] for path in SOURCES for name in imports(path) if name[0] in ("torch", "stable_baselines3")
    }
    assert users == {("baselines", "rl")}


@pytest.mark.parametrize("package", ["ev_bandit_env", "baselines"])
def test_the_tests_mirror_the_packages(package):
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests" / package).rglob("test_*.py")}
    assert folders
    assert [folder for folder in folders if not (ROOT / folder / "__init__.py").exists()] == []
