"""Bidding at a site. A lane follows one EV until it is full or leaves, and then takes up another, at any site."""

import copy
from typing import Any

import numpy as np

from ev_bandit_env.bidding.auctions import Bidder, Round
from ev_bandit_env.bidding.caps import CapRule
from ev_bandit_env.bidding.site_market import clear
from ev_bandit_env.bidding.site_view import FEATURES, View, Viewer, observe
from ev_bandit_env.site.cars.taper import deliverable_kwh
from ev_bandit_env.site.engine.acting import batch_action
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.estimates import capped, gross_kw
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.shaving.battery_rule import BatteryRule, warn_of_unused
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

USUAL_PRICE = 0.35  # as a share of a kWh's worth. Taking it out of the reward lowers its variance.
REWARD_KWH = 2.0  # a reward of 1 is the worth of so many
# Lanes for each parked EV, by whether cars taper. More leave lanes idle, and fewer leave EVs without one.
LANES_AN_EV = {False: 0.55, True: 0.75}
PLAIN_ACTION = -0.2  # of an EV that has no lane
NO_EV = -1


def _cleared(layout: Layout, view: View, actions: Array) -> tuple[Array, Array]:
    return clear(layout.wiring, view, actions, layout.slot_hours, layout.knows == "truth")


class SiteAuctions:
    """The `Auctions` of a site's vector env. A place is site x connectors + connector."""

    features = FEATURES

    def __init__(self, envs: Any, cap_rule: CapRule, lanes: int | None) -> None:
        self._envs = envs
        self._cap_rule = cap_rule
        self._sites = envs._lanes
        self._layout = layout = self._sites.layout
        self._viewer = Viewer(layout, envs.num_envs, cap_rule)
        self._battery_rule = BatteryRule(evs_are_spread=True)
        warn_of_unused(layout)
        self.first_slots = layout.slots_per_day
        usual_lanes = round(LANES_AN_EV[layout.tapers] * envs.num_envs * self._sites.mean_parked)
        self.lanes = lanes or max(usual_lanes, 1)

    def reset(self, seed: int | None) -> None:
        """Every episode starts at midnight. So that EVs come steadily, the sites restart in turn over a first day."""
        envs = self._envs
        envs.reset(seed=seed)
        turns = np.arange(envs.num_envs) * self.first_slots // envs.num_envs
        for slot in range(self.first_slots):
            _, _, terminated, truncated, _ = envs.step(np.zeros(envs.action_space.shape))
            restarts = terminated | truncated | (turns == slot)
            if restarts.any():
                envs.reset(options={"reset_mask": restarts})
        self._viewer.forget(slice(None))
        self._places = np.full(self.lanes, NO_EV)
        self._look()
        self._fill_lanes()

    def _look(self) -> None:
        self._now = self._envs.batch_knowledge
        self._view = self._viewer.view(self._now)

    def _fill_lanes(self) -> None:
        """The EVs that came last get the free lanes first, so that most lanes see a whole stay."""
        evs = self._view.evs.ravel()
        has_no_lane = evs["takes_more"].copy()
        has_no_lane[self._places[self._places != NO_EV]] = False
        waiting = np.flatnonzero(has_no_lane)
        free = np.flatnonzero(self._places == NO_EV)[: len(waiting)]
        latest_first = waiting[np.argsort(evs["hours_parked"][waiting], kind="stable")]
        self._places[free] = latest_first[: len(free)]

    def observe(self) -> Array:
        return observe(self._layout.wiring, self._view, self._places)

    def step(self, actions: Array) -> Round:
        layout = self._layout
        view = self._view
        lanes = np.flatnonzero(self._places != NO_EV)
        places = self._places[lanes]
        all_actions = np.full(view.evs.shape, PLAIN_ACTION)
        all_actions.flat[places] = actions[lanes]
        kw, paid = _cleared(layout, view, all_actions)

        potential_before = self._potential(places)
        wanted_kwh = self._sites.batch.wants.flat[places]
        leaves = self._slots_left(places) == 1
        answer = capped(self._now, kw, view.net_kw + gross_kw(self._now.layout, kw))
        action = batch_action(self._battery_rule.added_to(answer, self._now), self._now, self._sites.batch.wants)
        _, _, has_ended, is_cut_short, info = self._envs.step(action)
        kwh = info["power"].flat[places] * layout.slot_hours
        price = paid.flat[places] * layout.worth
        is_full = self._sites.batch.wants.flat[places] == 0
        # An EV that fills up has kept the rest of its offer from the others, and pays the toll on that too.
        undrawn_kwh = is_full * (kw.flat[places] * layout.slot_hours - kwh)
        toll = np.maximum(price - view.price[places // layout.connectors] * layout.worth, 0)
        penalty = leaves * layout.unmet_penalty * (wanted_kwh - kwh)
        plain_reward = (layout.sell_price - price) * kwh - toll * undrawn_kwh - penalty
        terminated = leaves | is_full
        reward = plain_reward + np.where(terminated, 0, self._potential(places)) - potential_before
        truncated = is_cut_short[places // layout.connectors] & ~terminated

        last_observation = np.zeros((0, FEATURES), np.float32)
        if truncated.any():
            self._look()
            last_observation = observe(layout.wiring, self._view, places[truncated])
        self._begin_next_slot(has_ended | is_cut_short, freed=lanes[terminated | truncated])

        def by_lane(values: Array, idle: Any) -> Array:
            every_lane = np.full(self.lanes, idle)
            every_lane[lanes] = values
            return every_lane

        unit = REWARD_KWH * layout.worth
        return Round(
            reward=by_lane(reward / unit, 0.0),
            plain_reward=by_lane(plain_reward / unit, 0.0),
            price=by_lane(price, 0.0),
            terminated=by_lane(terminated, True),
            truncated=by_lane(truncated, False),
            last_observation=last_observation,
        )

    def _begin_next_slot(self, restarts: Array, freed: Array) -> None:
        if restarts.any():
            self._envs.reset(options={"reset_mask": restarts})
            self._viewer.forget(restarts)
        self._places[freed] = NO_EV
        self._look()
        self._fill_lanes()

    def _slots_left(self, places: Array) -> Array:
        batch = self._sites.batch
        return batch.leaves.flat[places] - batch.clock["slot"][places // self._layout.connectors]

    def _potential(self, places: Array) -> Array:
        """The usual margin on what can still be delivered, less the penalty on the rest. It reads the truth."""
        layout = self._layout
        hours = np.maximum(self._slots_left(places), 0) * layout.slot_hours
        wanted_kwh = self._sites.batch.wants.flat[places]
        if self._sites.fleet is None:
            most_kwh = layout.wiring.kw[places % layout.connectors] * hours
        else:
            cars = self._sites.fleet.cars.ravel()[places]
            most_kwh = deliverable_kwh(cars["top_kw"], hours, cars["taper_hours"], cars["room_kwh"])
        kwh = np.minimum(wanted_kwh, most_kwh)
        return (layout.sell_price - USUAL_PRICE * layout.worth) * kwh - layout.unmet_penalty * (wanted_kwh - kwh)

    def policy(self, bidder: Bidder, scenario: Any) -> "SiteBidding":
        if scenario is not None:
            raise InputError("scenario is for a scenario's policy. A site's runs at any site as it is.")
        return SiteBidding(bidder, self._cap_rule)


class SiteBidding:
    """A policy for any site, in which every EV bids as `bidder` says."""

    def __init__(self, bidder: Bidder, cap_rule: CapRule) -> None:
        self._bidder = bidder
        self._cap_rule = cap_rule
        self._viewer: Viewer | None = None
        self._battery_rule = BatteryRule(evs_are_spread=True)

    def __deepcopy__(self, memo: Any) -> "SiteBidding":
        """A model has no memory, and may hold what cannot be copied."""
        return SiteBidding(self._bidder, copy.deepcopy(self._cap_rule, memo))

    def reset(self) -> None:
        self._viewer = None

    def decide(self, knowledge: Knowledge) -> Array | Setpoints:
        """The kW of each connector, and under real sensing a cap."""
        (kw,), (planned_kw,) = self._decide(knowledge, sites=1)
        return self._battery_rule.added_to(capped(knowledge, kw, planned_kw), knowledge)

    def decide_batch(self, knowledge: BatchKnowledge) -> Array | Setpoints:
        """[lane, connector]: the same for all lanes of a vector env."""
        kw, planned_kw = self._decide(knowledge, sites=len(knowledge.slot))
        return self._battery_rule.added_to(capped(knowledge, kw, planned_kw), knowledge)

    def _decide(self, now: Knowledge | BatchKnowledge, sites: int) -> tuple[Array, Array]:
        """The kW [site, connector], and the import [site] that they are expected to make."""
        layout = now.layout
        if self._viewer is None or self._viewer.layout is not layout:
            self._viewer = Viewer(layout, sites, self._cap_rule)
            warn_of_unused(layout)
        view = self._viewer.view(now)
        places = np.flatnonzero(view.evs["takes_more"])
        actions = np.zeros(view.evs.shape)
        if len(places):
            actions.flat[places] = self._bidder(observe(layout.wiring, view, places))
        kw, _ = _cleared(layout, view, actions)
        return kw, view.net_kw + gross_kw(now.layout, kw)
