"""`BiddingVectorEnv`: either problem, as one EV at a time meets it."""

from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ev_bandit_env.bidding.auctions import Auctions, Round
from ev_bandit_env.bidding.lots import LotAuctions
from ev_bandit_env.support.arrays import ACTION_ERROR, Array
from ev_bandit_env.support.batch_env import BatchEnv
from ev_bandit_env.support.bidder_space import bidder_space
from ev_bandit_env.support.errors import InputError, whole_number
from ev_bandit_env.vector import EVChargingVectorEnv


class BiddingVectorEnv(VectorEnv):
    """A Gymnasium vector env in which each lane is one EV that bids for power, and a market keeps every limit.

    An episode is one EV's stay, until it leaves or is full. It is truncated if the env underneath is. Lanes reset in
    the same step. A lane with no EV shows all zeros, earns 0 and terminates in each step. Use a discount of 1.
    Observations are scaled already.

    **On a scenario**, each charger is a lane, and money is in units of what a slot of charge sells for.

    - It sees its EV's lead time, demand and laxity, the cost now and next, the time of day, and how many EVs there are
      for each of the M places. The observation has the same size at any N.
    - An action a bids cost + sinh(3a) / 4 for this slot.
    - The M highest bids above the cost are served. The price is the cost, or the first losing bid if that is more.
    - The plain reward is 1 less the price if it is served, less the penalty if it leaves unfinished.

    **At a site**, a free lane takes up an EV at any of the sites. An EV that finds no lane bids 0.4 until it does.

    - It sees what `Knowledge` says of its EV, the strain on its circuits, the crowd, the prices ahead, the building's
      usual load, the time, and the room under the cap. The observation has the same size at any site.
    - An action a bids (1 + a) / 2 of a kWh's worth, which is the sell price plus the unmet penalty. The EV asks for
      full power at a price 0.08 of that worth under its bid, and for none at as much over it.
    - The price rises from the tariff's, or from export's while solar is spare, until each limit and the cap hold. An EV
      pays the highest price among the limits on its way to the grid. Offers are in the chargers' own steps.
    - The plain reward is the sell price less the price on each kWh, less the penalty on what it leaves without. In
      the slot in which it fills up, it also pays the price's rise over the tariff on what it leaves of its offer.
    - A reward of 1 is the worth of 2 kWh. Demand charges reach it only through the cap.

    **The reward** is the plain one plus the change in a potential: a usual margin on what can still be charged, less
    the penalty on the rest. Over a stay that adds a constant, so it changes no best policy. At a site it uses the true
    departure and energy, so the reward is for training only: do not give it to a policy as an input.

    `info` has `price` (at a site, money a kWh) and `plain_reward`.

    Args:
        envs: A native vector env of `EVCharging-v0` or `EVChargingSite-v0`, with the default action form and no
            wrappers.
        cap: For a site, the import that the market may use in a demand charge's hours: kW for all charges or for each,
            or `math.inf` for no cap. Or a function of a `Knowledge` that gives that, which is called when a bill
            begins, and then weekly, or daily under real sensing. By default it is the cap that would have paid best on
            the last eight weeks.
        lanes: For a site, the number of lanes. By default it is about the number of EVs that want power at once.

    Example:
        >>> import gymnasium as gym
        >>> from ev_bandit_env import BiddingVectorEnv
        >>> lanes = BiddingVectorEnv(gym.make_vec("EVCharging-v0", 4))
        >>> observations, info = lanes.reset(seed=0)
        >>> observations.shape
        (40, 18)
    """

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP}  # noqa: RUF012 (Gymnasium declares it so)

    def __init__(self, envs: VectorEnv, *, cap: Any = None, lanes: int | None = None) -> None:
        self.envs = envs
        self._auctions = _auctions_of(envs, cap, lanes)
        self.num_envs = self._auctions.lanes
        self.single_observation_space = bidder_space(self._auctions.features)
        self.single_action_space = Box(-1, 1, (1,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._started = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start every lot or site anew.

        Args:
            seed: That of the envs underneath. With None, they go on from the seeds that they have.
            options: There are none. Lanes share their markets, so one cannot be reset alone.
        """
        if options:
            raise InputError(f"The bidding env takes no reset options, but got {', '.join(options)}. Leave them out.")
        super().reset(seed=seed)
        self._auctions.reset(seed)
        self._started = True
        return self._auctions.observe(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Clear one slot's markets. Return the observations, rewards, terminations, truncations and info.

        Args:
            actions: A bid for each lane, as [lane, 1].
        """
        observations, played = self._play(actions)
        every_lane = np.ones(self.num_envs, bool)
        info: dict[str, Any] = {"price": played.price, "_price": every_lane}
        info |= {"plain_reward": played.plain_reward, "_plain_reward": every_lane.copy()}
        ended = played.terminated | played.truncated
        if ended.any():
            final_obs = np.full(self.num_envs, None, dtype=object)
            for lane, observation in zip(np.flatnonzero(ended), last_observations(played), strict=True):
                final_obs[lane] = observation
            final_info = {key: value & ended if key.startswith("_") else value for key, value in info.items()}
            info |= {"final_obs": final_obs, "_final_obs": ended, "final_info": final_info, "_final_info": ended.copy()}
        return observations, played.reward, played.terminated, played.truncated, info

    def _play(self, actions: Any) -> tuple[Array, Round]:
        if not self._started:
            raise gymnasium.error.ResetNeeded("Call reset() before step().")
        played = self._auctions.step(_checked(actions, self.num_envs))
        return self._auctions.observe(), played

    def timesteps_within(self, env_steps: int) -> int:
        """How many steps of its lanes a learner may take, after one reset. At a site, that takes a day's slots.

        Args:
            env_steps: A budget of steps of the lots or sites underneath, as the benchmark counts them.
        """
        slots = whole_number("env_steps", env_steps, 0) // self.envs.num_envs - self._auctions.first_slots
        if slots < 1:
            least = (self._auctions.first_slots + 1) * self.envs.num_envs
            raise InputError(f"A reset and one step take {least:,} env steps. Allow more, or make fewer envs.")
        return slots * self.num_envs

    def policy(self, model: Any, scenario: Any = None) -> Any:
        """The policy in which every EV bids as `model` says, in this same market. It is for `compare` and `backtest`.

        Args:
            model: A function from observations to actions, each with a row for each EV. Actions are clipped to their
                range. For a Stable-Baselines3 model, use `BiddingVecEnv`, which also applies its normalisation.
            scenario: Another scenario to act on, such as a larger lot. A site's policy runs at any site as it is.
        """
        if not callable(model) or hasattr(model, "predict"):
            raise InputError(
                f"model must be a function of the observations, not {model!r:.60}. Give a Stable-Baselines3 model to "
                "the policy method of BiddingVecEnv."
            )
        return self._auctions.policy(partial(_actions_of, model), scenario)

    def close_extras(self, **options: Any) -> None:
        """Close the envs underneath, with these `options`."""
        self.envs.close(**options)


def last_observations(played: Round) -> Array:
    """[lane that ended, feature]. An EV that has left or is full shows all zeros, as an idle lane does."""
    is_truncated = played.truncated[played.terminated | played.truncated]
    observations = np.zeros((len(is_truncated), played.last_observation.shape[1]), np.float32)
    observations[is_truncated] = played.last_observation
    return observations


def _auctions_of(envs: Any, cap: Any, lanes: int | None) -> Auctions:
    if not isinstance(envs, BatchEnv):
        raise InputError(
            f'Give a native vector env, such as gymnasium.make_vec("EVCharging-v0", 100), not {envs!r:.60}. Wrappers '
            "go around the bidding env."
        )
    if envs.autoreset_mode is AutoresetMode.SAME_STEP:
        raise InputError("The bidding env resets the envs underneath itself. Make them without autoreset_mode.")
    if getattr(envs, "action_form", None) not in ("binary", "share"):
        raise InputError("The market sets each charger's power. Make the envs underneath without action_form.")
    if isinstance(envs, EVChargingVectorEnv):
        if cap is not None or lanes is not None:
            raise InputError("cap and lanes are for a site. On a scenario, each charger is a lane, and M is the limit.")
        return LotAuctions(envs)

    from ev_bandit_env.bidding.caps import cap_rule_of  # sites need pandas
    from ev_bandit_env.bidding.sites import SiteAuctions

    return SiteAuctions(envs, cap_rule_of(cap), None if lanes is None else whole_number("lanes", lanes, 1))


def _actions_of(model: Any, observations: Array) -> Array:
    return _checked(np.clip(model(observations), -1, 1), len(observations))


def _checked(actions: Any, count: int) -> Array:
    """float [EV]"""
    values = np.asarray(actions, float)
    if values.shape not in ((count,), (count, 1)):
        raise InputError(f"The bids must have shape ({count}, 1), one for each EV, not {values.shape}.")
    if not (np.abs(values) <= 1 + ACTION_ERROR).all():
        worst = values.flat[np.nan_to_num(np.abs(values), nan=np.inf).argmax()]
        raise InputError(f"A bid is {worst:g}, but each lies from -1 to 1. Use gymnasium.wrappers.vector.ClipAction.")
    return values.ravel()
