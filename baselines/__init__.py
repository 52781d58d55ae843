"""The answers: policies, bounds and agents for both envs, and the means to compare them.

Names load on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.bounds.hindsight import hindsight_optimum as hindsight_optimum
    from baselines.bounds.information import information_bound as information_bound
    from baselines.bounds.optimum import optimum as optimum
    from baselines.bounds.relaxed import congestion_bound as congestion_bound
    from baselines.bounds.relaxed import lp_bound as lp_bound
    from baselines.calling.asking import ObservationPolicy as ObservationPolicy
    from baselines.calling.wrapped import Wrapped as Wrapped
    from baselines.comparing import compare as compare
    from baselines.figures.index_views import plot_index as plot_index
    from baselines.figures.paper import paper_figures as paper_figures
    from baselines.figures.schedule import plot_schedule as plot_schedule
    from baselines.index.whittle import whittle_table as whittle_table
    from baselines.registry import make_policy as make_policy
    from baselines.rl.learning.bidding_vec_env import BiddingVecEnv as BiddingVecEnv
    from baselines.rl.learning.site_vec_env import EVChargingSiteVecEnv as EVChargingSiteVecEnv
    from baselines.rl.learning.vec_env import EVChargingVecEnv as EVChargingVecEnv
    from baselines.rl.settings import TrainSettings as TrainSettings
    from baselines.site.backtesting import backtest as backtest
    from baselines.site.decision.studies import backtest_sites as backtest_sites
    from baselines.site.decision.studies import choose_battery as choose_battery
    from baselines.site.decision.studies import choose_limit as choose_limit
    from baselines.site.live.controller import LiveController as LiveController
    from baselines.site.policies.controller import KnowledgePolicy as KnowledgePolicy
    from baselines.site.registry import make_site_policy as make_site_policy
    from baselines.suite.results import load_benchmark as load_benchmark
    from baselines.suite.run_suite import benchmark as benchmark
    from baselines.sweeps.run_sweep import sweep as sweep
    from baselines.sweeps.sweep_result import load_sweep as load_sweep
    from baselines.training.loading import load_agent as load_agent
    from baselines.training.run_training import train as train
    from ev_bandit_env.site.known.setpoints import Setpoints as Setpoints

_HOMES = {
    "BiddingVecEnv": "rl.learning.bidding_vec_env",
    "EVChargingSiteVecEnv": "rl.learning.site_vec_env",
    "EVChargingVecEnv": "rl.learning.vec_env",
    "KnowledgePolicy": "site.policies.controller",
    "LiveController": "site.live.controller",
    "ObservationPolicy": "calling.asking",
    "Setpoints": "site.policies.controller",
    "TrainSettings": "rl.settings",
    "Wrapped": "calling.wrapped",
    "backtest": "site.backtesting",
    "backtest_sites": "site.decision.studies",
    "benchmark": "suite.run_suite",
    "choose_battery": "site.decision.studies",
    "choose_limit": "site.decision.studies",
    "compare": "comparing",
    "congestion_bound": "bounds.relaxed",
    "hindsight_optimum": "bounds.hindsight",
    "information_bound": "bounds.information",
    "load_agent": "training.loading",
    "load_benchmark": "suite.results",
    "load_sweep": "sweeps.sweep_result",
    "lp_bound": "bounds.relaxed",
    "make_policy": "registry",
    "make_site_policy": "site.registry",
    "optimum": "bounds.optimum",
    "paper_figures": "figures.paper",
    "plot_index": "figures.index_views",
    "plot_schedule": "figures.schedule",
    "sweep": "sweeps.run_sweep",
    "train": "training.run_training",
    "whittle_table": "index.whittle",
}
# What needs an extra is left out, so that `from baselines import *` works without any.
__all__ = [name for name in _HOMES if not name.endswith(("VecEnv", "LiveController"))]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'baselines' has no attribute {name!r}")
    module = import_module(f"baselines.{_HOMES[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return list(__all__)
