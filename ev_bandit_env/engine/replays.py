"""A replay's way into the kernel: its arrays, and the slots at which its episodes may start."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ev_bandit_env.engine.layout import DEMAND, LEAD_TIME, PERIOD, PRICE_STATE, ReplayArrays
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.replay import Replay, check_fit, price_states
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys, whole_number

ReplayLike = Replay | Mapping[str, Any]
ReplayStart = int | str | Sequence[int] | Array


def checked_replay(replay: ReplayLike | None, scenario: Scenario) -> Replay | None:
    """A replay that fits the scenario. It may be given as a mapping of its fields, as a stored spec holds it."""
    if isinstance(replay, Mapping):
        optional = [field.name for field in fields(Replay) if field.name != "period"]
        check_keys("replay", replay, ["period"], optional)
        given = dict(replay)
        given["notes"] = tuple(given.get("notes", ()))
        replay = Replay(**given)
    if replay is not None:
        check_fit(replay, scenario)
    return replay


def start_slots(start: ReplayStart, replay: Replay | None) -> Array:
    """The slots from which each episode's first is drawn. "random" is the replay's first, and the first of each day."""
    if replay is None:
        if not (isinstance(start, int) and start == 0):
            raise InputError("replay_start is for replays. Give a replay too, or leave it out.")
        return np.zeros(1, np.int64)
    if isinstance(start, str) and start == "random":
        return np.union1d([0], np.flatnonzero(replay.period == 0))
    checked = []
    if not isinstance(start, str):
        slots = start if np.iterable(start) else [start]
        checked = [whole_number("replay_start", slot, 0, len(replay) - 1) for slot in slots]
    if not checked:
        raise InputError(f'replay_start must be a slot, some slots to draw from, or "random", not {start!r:.60}.')
    return np.array(checked, np.int64)


def replay_arrays(scenario: Scenario, replay: Replay | None) -> ReplayArrays:
    calendar = np.zeros((0, 2), np.int64)
    cost = np.zeros(0)
    arrivals = np.zeros((0, scenario.n_chargers, 2), np.int32)
    if replay is None:
        return ReplayArrays(calendar, cost, arrivals)

    # The closing row has the next period, the last cost again, and no arrivals.
    rows = len(replay) + 1
    closing_period = (replay.period[-1] + 1) % scenario.n_periods
    calendar = np.zeros((rows, 2), np.int64)
    calendar[:, PERIOD] = np.append(replay.period, closing_period)
    if replay.cost is not None:
        cost = np.append(replay.cost, replay.cost[-1])
        calendar[:, PRICE_STATE] = price_states(scenario, calendar[:, PERIOD], cost)
    if replay.lead_time is not None and replay.demand is not None:
        arrivals = np.zeros((rows, scenario.n_chargers, 2), np.int32)
        arrivals[:-1, :, LEAD_TIME] = replay.lead_time
        arrivals[:-1, :, DEMAND] = replay.demand
    return ReplayArrays(calendar, cost, arrivals)
