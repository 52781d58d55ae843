"""Whether the extra `rl` is installed, found out without importing it."""

from importlib.util import find_spec

from ev_bandit_env.support.errors import InputError


def has_module(name: str) -> bool:
    try:
        return find_spec(name) is not None
    except (ImportError, ValueError):
        return False


def require_extra() -> None:
    if not (has_module("torch") and has_module("stable_baselines3")):
        raise InputError(
            "Training needs the extra 'rl' (stable-baselines3 and torch). "
            'In the project\'s folder, run: pip install ".[rl]"'
        )
