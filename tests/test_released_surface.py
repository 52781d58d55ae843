import json
from pathlib import Path

import pytest
import surface

RELEASES = sorted((Path(__file__).parent / "stored").glob("surface-*.json"))


def breaks(released, now):
    """The ways in which a call that fitted the released parameters could now fail or mean something else."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(released):
        if name.startswith("_"):
            continue
        if name not in current:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = current[name]
        if kind.startswith("POSITIONAL") and (new_place, new_kind) != (place, kind):
            yield f"{name} has moved"
        if default not in ("required", new_default) and new_default != "None":  # None: the default is derived
            yield f"{name} has another default"
    old = {name for name, _, _ in released}
    for name, kind, default in now:
        if name not in old and default == "required" and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_a_break_is_noticed():
    released = surface.parameters(lambda a, b=1, *, c=2: None)
    assert not list(breaks(released, surface.parameters(lambda a, b=1, d=0, *, e=0, c=2: None)))
    assert list(breaks(released, surface.parameters(lambda a, d, b=3: None))) == [
        "b has moved",
        "b has another default",
        "c is gone",
        "d is new and required",
    ]
    assert RELEASES


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_released_names_and_parameters_still_work(path):
    released, now = json.loads(path.read_text())["names"], surface.names()
    assert not released.keys() - now.keys()
    assert not [f"{name}: {fault}" for name in released for fault in breaks(released[name], now[name])]


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_released_flags_still_work(path):
    released, now = json.loads(path.read_text())["flags"], surface.flags()
    assert {flag: now.get(flag) for flag in released} == released
    commands = {flag.split()[0] for flag in released}
    assert not [flag for flag in now.keys() - released.keys() if flag.split()[0] in commands and now[flag][0]]
