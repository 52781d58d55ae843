"""Recorded history, slot by slot, to run in place of the model's draws."""

import hashlib
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ev_bandit_env.scenario.digests import added_fields, as_json
from ev_bandit_env.scenario.model import Scenario
from ev_bandit_env.support.arrays import Array, frozen, number_array
from ev_bandit_env.support.errors import InputError, finite_number


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """Recorded prices, recorded EVs or both. `ev_bandit_env.data.make_replay` makes one from a site's files.

    Attributes:
        period: [slot]: the period of each slot, which is its place in the day.
        cost: [slot]: the cost of one slot of charge, as a share of its selling price. With None, prices are drawn
            from the model.
        lead_time: [slot, charger]: the stay, in slots, of the EV that arrives in that slot, or 0 if none does. With
            None, EVs are drawn from the model.
        demand: [slot, charger]: the demand of that EV, in slots of charge.
        notes: What was done to the records to get here, in sentences.
        logged_kwh: The energy that the log shows for these slots, in kWh, before any was rounded, capped or turned
            away.
    """

    period: Array
    cost: Array | None = None
    lead_time: Array | None = None
    demand: Array | None = None
    notes: tuple[str, ...] = ()
    logged_kwh: float | None = None

    # For the digest; a new field does not go here.
    _FIRST_FIELDS: ClassVar = ("period", "cost", "lead_time", "demand", "notes", "logged_kwh")

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", _counts("period", self.period, "slot"))
        if self.cost is None and self.lead_time is None:
            raise InputError("A replay needs recorded costs, recorded EVs or both.")
        if self.cost is not None:
            object.__setattr__(self, "cost", number_array("replay.cost", self.cost, "slot"))
        if self.lead_time is not None or self.demand is not None:
            lead_time = _counts("lead_time", self.lead_time, "slot", "charger")
            demand = _counts("demand", self.demand, "slot", "charger")
            _check_stays(lead_time, demand)
            object.__setattr__(self, "lead_time", lead_time)
            object.__setattr__(self, "demand", demand)
        if self.logged_kwh is not None and finite_number("replay.logged_kwh", self.logged_kwh) < 0:
            raise InputError(f"replay.logged_kwh must be at least 0, not {self.logged_kwh:g}.")
        if any(part is not None and len(part) != len(self) for part in (self.cost, self.lead_time)):
            raise InputError(f"Every part of a replay needs a row for each of its {len(self)} slots.")

    @property
    def digest(self) -> str:
        """The SHA-256 of what is recorded, without `notes` and `logged_kwh`. It stays the same between releases."""
        arrays = [self.period, self.cost, self.lead_time, self.demand]
        shapes = [None if array is None else array.shape for array in arrays]
        digest = hashlib.sha256(repr(shapes).encode())
        for array in arrays:
            if array is not None:
                digest.update(array.tobytes())
        added = added_fields(self)
        if added:
            digest.update(as_json(added))
        return digest.hexdigest()

    def __len__(self) -> int:
        return len(self.period)

    def __repr__(self) -> str:
        parts = {"prices": self.cost, "EVs": self.lead_time}
        recorded = " and ".join(name for name, part in parts.items() if part is not None)
        return f"Replay({len(self):,} slots of recorded {recorded})"


def _counts(name: str, value: object, *axes: str) -> Array:
    array = number_array(f"replay.{name}", value, *axes)
    if (array < 0).any() or (array % 1).any():
        raise InputError(f"replay.{name} must hold whole numbers of at least 0.")
    return frozen(array.astype(np.int32))


def _check_stays(lead_time: Array, demand: Array) -> None:
    if lead_time.shape != demand.shape or demand[lead_time == 0].any():
        raise InputError("replay.demand must have the shape of replay.lead_time, and be 0 where that is 0.")
    charger, slot = np.nonzero(lead_time.T)  # the arrivals, by charger and then by slot
    stay = lead_time[slot, charger]
    same_charger = np.diff(charger) == 0
    too_soon = np.diff(slot) < stay[:-1]
    clashes = same_charger & too_soon
    if clashes.any():
        at = clashes.argmax() + 1
        raise InputError(f"In slot {slot[at]} an EV arrives at charger {charger[at]}, which is taken. Move it.")


def check_fit(replay: Replay, scenario: Scenario) -> None:
    """Refuse a replay that was made for another scenario."""
    if not isinstance(replay, Replay):
        raise InputError(f"replay must be a Replay, from ev_bandit_env.data.make_replay, not {type(replay).__name__}.")
    fix = "Make the replay from this scenario, after any change to it."
    if replay.period.max() >= scenario.n_periods:
        raise InputError(f"The replay has more periods than the scenario's {scenario.n_periods}. {fix}")
    if replay.lead_time is not None and replay.demand is not None:
        chargers = replay.lead_time.shape[1]
        if chargers != scenario.n_chargers:
            raise InputError(f"The replay has {chargers} chargers and the scenario {scenario.n_chargers}. {fix}")
        if replay.lead_time.max() > scenario.max_lead_time or replay.demand.max() > scenario.max_demand:
            raise InputError(f"The replay has longer stays or larger demands than the scenario allows. {fix}")


def price_states(scenario: Scenario, period: Array, cost: Array) -> Array:
    """The state that each recorded cost falls in: by the fitted edges, or else the state of nearest cost."""
    edges = scenario.prices.edges
    if edges is None:
        return np.abs(scenario.cost[period] - cost[:, None]).argmin(axis=1)
    edges_by_slot = edges[period % len(edges)]
    return (edges_by_slot < cost[:, None]).sum(axis=1)
