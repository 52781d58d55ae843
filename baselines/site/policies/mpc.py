"""Model predictive control (MPC): in each slot, plan the parked EVs exactly on what is told, and do the first slot."""

import numpy as np

from baselines.site.accounting.schedules import Entries
from baselines.site.forecasting.series import Forecast
from baselines.site.planning.inputs import Demand, Peaks, Stocks
from baselines.site.planning.limit_rows import WITHIN
from baselines.site.planning.plan import best_plan
from baselines.site.policies.simple import Believed, believed
from ev_bandit_env.site.bill import demand_windows
from ev_bandit_env.site.engine.trimming import as_read
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.known.billing import Ahead
from ev_bandit_env.site.known.estimates import as_sensed, cap_of, gross_kw
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.sharing.in_turn import in_steps, in_turn, unpaused
from ev_bandit_env.site.sharing.limits import room_beside
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel

HORIZON_HOURS = 48
SILENT_HOURS = 2  # for an EV that states no departure: a plan that counts on a whole stay puts off far too much
HASTE = 1e-4  # of a kWh's worth, lost for each hour of delay, so that of equal plans the earliest wins
REFILL_SHARE = 0.25  # the battery ends a plan full if it can refill in this cheapest share of the slots
SOLVER_KW = 1e-6  # the solver's rounding error


class ModelPredictive:
    """It expects no further EV. A rise of a peak is charged at its price over the days left in the month."""

    def decide(self, now: Knowledge) -> Array | Setpoints:
        return as_read(now, as_sensed(self._decide, now))

    def _decide(self, now: Knowledge) -> Array | Setpoints:
        layout = now.layout
        belief = believed(now)
        if layout.battery is None and not (now.takes_more | _may_lend(now)).any():
            return belief.ask_kw
        planned_kw, battery_kw = _first_slot_of_plan(now, belief)
        if not layout.has_storage:
            return _offers(now, belief, planned_kw, 0.0)
        giving_kw = np.where(planned_kw < -SOLVER_KW, planned_kw, 0.0)
        from_storage_kw = -float(gross_kw(now.layout, giving_kw)) + max(-battery_kw, 0.0)
        kw = np.where(giving_kw < 0, giving_kw, _offers(now, belief, np.maximum(planned_kw, 0), from_storage_kw))
        cap_kw = cap_of(now, np.maximum(now.net_kw + gross_kw(now.layout, kw) + battery_kw, 0))
        return (
            Setpoints(kw, cap_kw, battery_kw, cap_kw) if layout.sensing == "real" else Setpoints(kw, None, battery_kw)
        )


def _may_lend(now: Knowledge) -> Array:
    """[connector]: only a car whose driver's word still holds."""
    return (now.discharge_kw > SOLVER_KW) & (now.hours_left > 0)


def _first_slot_of_plan(now: Knowledge, belief: Believed) -> tuple[Array, float]:
    """The kW by connector, which may be less than a charger can offer, and the battery's."""
    layout = now.layout
    lends = _may_lend(now)
    evs = np.flatnonzero(now.takes_more | lends)
    hours_left = np.where(now.takes_more, belief.hours_left, now.hours_left)[evs]
    horizon_hours = np.where(np.isnan(now.hours_left[evs]), SILENT_HOURS, HORIZON_HOURS)
    slots_left = np.rint(np.minimum(hours_left, horizon_hours) / layout.slot_hours).astype(np.int64)
    entries = Entries.of(np.zeros_like(slots_left), slots_left)
    demand = Demand(
        entries=entries,
        kwh=belief.kwh_left[evs],
        worth=layout.worth * (1 - HASTE * layout.slot_hours * entries.slot),
        connector=evs,
        max_kw=np.where(now.takes_more, now.max_kw, now.discharge_kw)[evs],
        phases=now.phases[evs],
        plug=np.full(len(evs), -1),  # a controller cannot know that an EV is about to leave
    )
    ahead = now.ahead(int(slots_left.max(initial=0 if layout.battery is None else layout.slots_per_day)))
    supply = Forecast(now).supply(now, ahead)
    stocks = Stocks(
        storage=layout.storage,
        stored_kwh=now.stored_kwh,
        end_worth=float(np.quantile(supply.price, REFILL_SHARE)) / layout.storage.battery.one_way * (1 + HASTE),
        discharge_kw=(now.discharge_kw * lends)[evs],
        spare_kwh=np.maximum(now.delivered_kwh[evs] + layout.storage.discharging.lend_kwh, 0),
    )
    plan = best_plan(demand, layout.wiring, supply, _peaks(now, ahead), layout.slot_hours, WITHIN, stocks)
    schedule = plan.kw - plan.given_kw
    planned = np.zeros(layout.connectors)
    planned[evs] = entries.of_evs(schedule)[entries.slot == 0]
    return planned, float(entries.of_battery(schedule, 1)[0])


def _peaks(now: Knowledge, ahead: Ahead) -> Peaks:
    """Slots of the next month are planned against this month's peaks."""
    windows = demand_windows(ahead.week_minute, now.layout.slot_minutes, now.layout.window_minutes)
    window, charge = np.nonzero(ahead.demand_applies[windows.first_slot])
    return Peaks(
        price=_daily_prices(now),
        floor_kw=now.peaks_kw,
        peak=charge,
        mean=windows.mean[window],
        so_far_kw=np.where(window == 0, now.window_kw, 0.0),
    )


def _daily_prices(now: Knowledge) -> Array:
    """[charge]: a kW's price, over the days left that it is paid for. A ratchet is not planned for."""
    return now.demand_prices / (max(now.days_left, 1) + now.carryover.paid_for_days)


def _offers(now: Knowledge, belief: Believed, planned: Array, from_storage_kw: float) -> Array:
    """Round each planned power to the nearer of off and the least power, and keep the total near the plan's."""
    wiring = now.layout.wiring
    evs = evs_of(now)
    least_drawn = np.minimum(now.min_kw, belief.kwh_left / now.layout.slot_hours)  # of the least offer
    is_on = planned > np.maximum(least_drawn / 2, SOLVER_KW)
    ask = np.where(is_on, np.maximum(planned, now.min_kw), 0.0)
    order = np.argsort(-planned, kind="stable")
    # An EV that is about to fill up draws only a part of the least offer, so the rest takes no room.
    undrawn_kw = (now.min_kw - least_drawn)[is_on].sum()
    total_kw = gross_kw(now.layout, planned) + undrawn_kw + wiring.min_kw.max() / 2 + SOLVER_KW
    net_kw = now.net_kw - from_storage_kw
    grid_kw = max(wiring.limit_kw[GRID] - net_kw, 0.0)
    return _within(wiring, evs, order, ask, grid_kw, net_kw, total_kw)


@kernel
def _within(
    wiring: Wiring, evs: Array, order: Array, ask: Array, grid_kw: float, net_kw: float, total_kw: float
) -> Array:
    given = unpaused(wiring, evs, order, room_beside(wiring, grid_kw, net_kw))
    room = room_beside(wiring, min(grid_kw, max(total_kw, (given * wiring.offers["gross"]).sum())), net_kw)
    return in_steps(wiring, evs, order, in_turn(wiring, evs, order, given, ask, room), room)
