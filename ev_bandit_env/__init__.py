"""The problem: EV charging under a power limit. Importing this registers `EVCharging-v0` and `EVChargingSite-v0`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ev_bandit_env.engine.observation import decode_observation
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.support import contracts
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.version import __version__ as __version__

if TYPE_CHECKING:
    from ev_bandit_env.bidding.vector import BiddingVectorEnv
    from ev_bandit_env.site.model import Site
    from ev_bandit_env.site.starter import write_site_file

__all__ = [
    "BiddingVectorEnv",
    "InputError",
    "Replay",
    "Scenario",
    "Site",
    "State",
    "decode_observation",
    "write_site_file",
]
_LAZY = {"BiddingVectorEnv": "bidding.vector", "Site": "site.model", "write_site_file": "site.starter"}

contracts.register(
    "EVCharging-v0",
    entry_point="ev_bandit_env.env:EVChargingEnv",
    vector_entry_point="ev_bandit_env.vector:EVChargingVectorEnv",
    max_episode_steps=168,
    # The env checks each action and the order of calls itself, and these two wrappers would add a fifth to a step.
    order_enforce=False,
    disable_env_checker=True,
)
contracts.register(
    "EVChargingSite-v0",
    entry_point="ev_bandit_env.site.env:EVChargingSiteEnv",
    vector_entry_point="ev_bandit_env.site.vector:EVChargingSiteVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'ev_bandit_env' has no attribute {name!r}")
    module = import_module(f"ev_bandit_env.{_LAZY[name]}")
    return getattr(module, name)
