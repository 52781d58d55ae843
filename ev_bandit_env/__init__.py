"""The problem: EV charging under a power limit. Importing this package registers `EVCharging-v0`."""

from ev_bandit_env.engine.observation import decode_observation
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.support import contracts
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.version import __version__ as __version__

__all__ = ["InputError", "Replay", "Scenario", "State", "decode_observation"]

contracts.register(
    "EVCharging-v0",
    entry_point="ev_bandit_env.env:EVChargingEnv",
    vector_entry_point="ev_bandit_env.vector:EVChargingVectorEnv",
    max_episode_steps=168,
    # The env checks each action and the order of calls itself, and these two wrappers would add a fifth to a step.
    order_enforce=False,
    disable_env_checker=True,
)
