"""The answers: policies, bounds and agents for `EVCharging-v0`, and the means to compare them.

Names load on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.bounds.hindsight import hindsight_optimum
    from baselines.bounds.information import information_bound
    from baselines.bounds.optimum import optimum
    from baselines.bounds.relaxed import congestion_bound, lp_bound
    from baselines.evaluation.comparison import compare
    from baselines.evaluation.training import train
    from baselines.index.congestion import congestion_table
    from baselines.index.whittle import whittle_table
    from baselines.policies.registry import make_policy
    from baselines.rl.agent import load_agent
    from baselines.rl.settings import TrainSettings
    from baselines.rl.vec_env import EVChargingVecEnv

__all__ = [
    "EVChargingVecEnv",
    "TrainSettings",
    "compare",
    "congestion_bound",
    "congestion_table",
    "hindsight_optimum",
    "information_bound",
    "load_agent",
    "lp_bound",
    "make_policy",
    "optimum",
    "train",
    "whittle_table",
]

_HOMES = {
    "EVChargingVecEnv": "rl.vec_env",
    "TrainSettings": "rl.settings",
    "compare": "evaluation.comparison",
    "congestion_bound": "bounds.relaxed",
    "congestion_table": "index.congestion",
    "hindsight_optimum": "bounds.hindsight",
    "information_bound": "bounds.information",
    "load_agent": "rl.agent",
    "lp_bound": "bounds.relaxed",
    "make_policy": "policies.registry",
    "optimum": "bounds.optimum",
    "train": "evaluation.training",
    "whittle_table": "index.whittle",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'baselines' has no attribute {name!r}")
    return getattr(import_module(f"baselines.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
