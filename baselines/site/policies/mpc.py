"""Model predictive control (MPC): in each slot, plan the parked EVs exactly on what is told, and do the first slot."""

import numpy as np

from baselines.site.planning import Peaks, best_plan
from baselines.site.policies.forecast import Forecast
from baselines.site.policies.sharing import in_turn
from baselines.site.policies.simple import believed
from baselines.site.schedules import Entries
from ev_bandit_env.site.bill import demand_windows
from ev_bandit_env.site.engine.knowledge import Ahead, Knowledge
from ev_bandit_env.support.arrays import Array

HORIZON_HOURS = 48
SILENT_HOURS = 2  # for an EV that states no departure: a plan that counts on a whole stay puts off far too much
HASTE = 1e-4  # of a kWh's worth, lost for each hour of delay, so that of equal plans the earliest wins


class ModelPredictive:
    """It expects no further EV. A rise of a peak is charged at its price over the days left in the month."""

    def decide(self, now: Knowledge) -> Array:
        layout, evs = now.layout, np.flatnonzero(now.takes_more)
        hours, kwh, ask = believed(now)
        if not len(evs):
            return ask
        horizon = np.where(np.isnan(now.hours_left[evs]), SILENT_HOURS, HORIZON_HOURS)
        stays = np.rint(np.minimum(hours[evs], horizon) / layout.slot_hours).astype(np.int64)
        ahead, entries = now.ahead(int(stays.max())), Entries.of(np.zeros_like(stays), stays)
        worth = layout.worth * (1 - HASTE * layout.slot_hours * entries.slot)
        supply, planned = Forecast(now).supply(now, ahead), np.zeros(len(ask))
        plan = best_plan(entries, evs, kwh[evs], worth, layout.wiring, supply, _peaks(now, ahead), layout.slot_hours)
        planned[evs] = plan.kw[entries.slot == 0]
        least = layout.wiring.min_kw
        rounded = np.where(
            planned > np.maximum(np.minimum(least, kwh / layout.slot_hours) / 2, 1e-6), np.maximum(planned, least), 0
        )
        room = min(now.room_kw, planned.sum() + least.max() / 2 + 1e-6)
        return in_turn(layout.wiring, np.argsort(-planned, kind="stable"), rounded, least, room)


def _peaks(now: Knowledge, ahead: Ahead) -> Peaks:
    """Slots of the next month are planned against this month's peaks."""
    windows = demand_windows(ahead.week_minute, now.layout.slot_minutes, now.layout.window_minutes)
    window, charge = np.nonzero(ahead.demand_applies[windows.first_slot])
    prices = now.demand_prices / max(now.days_left, 1)
    return Peaks(prices, now.peaks_kw, charge, windows.mean[window], now.window_kw * (window == 0))
