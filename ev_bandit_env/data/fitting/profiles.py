"""How a lot is used, measured in the same way in a log and in a simulation of the scenario fitted to it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of, nearest_slot, period_of, slots_per_day
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array

# The simulation has about this many chargers over all its lanes (parallel envs). More is steadier, and slower.
_SIMULATED_CHARGERS = 5000
_FEWEST_LANES = 4
_MOST_LANES = 200


class Profile(NamedTuple):
    """How a lot is used, in the log or in a simulation."""

    occupancy: Array  # [period]: the mean number of EVs parked
    arrivals: Array  # [period]: the mean number that arrive
    stay_hours: Array  # [EV]
    energy_kwh: Array  # [EV]
    days: float

    def summary(self) -> dict[str, float]:
        return {
            "energy per day (kWh)": self.energy_kwh.sum() / self.days,
            "mean occupancy (EVs)": self.occupancy.mean(),
            "arrivals per day": len(self.energy_kwh) / self.days,
            "mean stay (hours)": self.stay_hours.sum() / max(len(self.stay_hours), 1),
            "mean demand (kWh)": self.energy_kwh.sum() / max(len(self.energy_kwh), 1),
        }


def logged_profile(log: pd.DataFrame, used: pd.DataFrame, slots: pd.DatetimeIndex, site: SiteUnits) -> Profile:
    """From the log as it is, before any rounding or cap. `used` are the sessions of `log` that arrive in `slots`."""
    periods = slots_per_day(site.slot_minutes)
    period = period_of(slots, site.slot_minutes)
    slots_in_period = np.maximum(np.bincount(period, minlength=periods), 1)

    # Occupancy is counted in the middle of each slot: those that have come, less those that have left.
    middles = (slots + pd.Timedelta(minutes=site.slot_minutes / 2)).as_unit("ns")
    arrivals = pd.DatetimeIndex(log["arrival"]).as_unit("ns").sort_values()
    departures = pd.DatetimeIndex(log["departure"]).as_unit("ns").sort_values()
    parked = arrivals.searchsorted(middles) - departures.searchsorted(middles)

    arrival_slot = nearest_slot(pd.DatetimeIndex(used["arrival"]), site.slot_minutes)
    arrival_period = period_of(arrival_slot, site.slot_minutes)
    return Profile(
        occupancy=np.bincount(period, parked, periods) / slots_in_period,
        arrivals=np.bincount(arrival_period, minlength=periods) / slots_in_period,
        stay_hours=(used["departure"] - used["arrival"]).dt.total_seconds().to_numpy() / 3600,
        energy_kwh=used["energy_kwh"].to_numpy(float),
        days=day_of(slots).nunique(),
    )


def simulated_profile(scenario: Scenario, site: SiteUnits, days: int = 20) -> Profile:
    """From `days` days in each lane of the env itself, once the empty start has worn off."""
    lanes = int(np.clip(_SIMULATED_CHARGERS // scenario.n_chargers, _FEWEST_LANES, _MOST_LANES))
    lots = Lots.started(scenario, range(lanes))
    state = lots.batch.state  # Each step changes it in place.
    idle = np.zeros_like(lots.batch.active)
    periods = scenario.n_periods

    warm_up_slots = 2 * (periods + scenario.max_lead_time)
    for _ in range(warm_up_slots):
        lots.step(idle)

    occupancy = np.zeros(periods)
    arrivals = np.zeros(periods)
    lead_times = []
    demands = []
    for _ in range(days * periods):
        falls_free = state.lead_time <= 1
        lots.step(idle)
        is_new = falls_free & (state.lead_time > 0)
        period = state.period[0]  # All lanes keep the same time.
        occupancy[period] += np.count_nonzero(state.lead_time)
        arrivals[period] += is_new.sum()
        lead_times.append(state.lead_time[is_new])
        demands.append(state.demand[is_new])

    lane_days = days * lots.lanes
    slot_hours = site.slot_minutes / 60
    return Profile(
        occupancy=occupancy / lane_days,
        arrivals=arrivals / lane_days,
        stay_hours=np.concatenate(lead_times) * slot_hours,
        energy_kwh=np.concatenate(demands) * (site.kwh_per_slot or 1),
        days=lane_days,
    )
