"""The planner of a site with a battery, which plans against the same tolls as the EVs, and widens their room."""

import numpy as np

from baselines.site.congestion.building import LikeLoads, less_given_kwh, reserves_kwh
from baselines.site.congestion.market import Market
from baselines.site.congestion.planner import Planner, Situation
from baselines.site.congestion.tolls import settle
from baselines.site.congestion.tuning import Tuning
from baselines.site.forecasting.outcomes import Outcomes
from baselines.site.planning.inputs import Supply
from baselines.site.planning.stock_values import Prospect, kw_at, planned_kw, stock_table
from ev_bandit_env.site.hardware.wiring import GRID, most_import_kw
from ev_bandit_env.site.known.billing import Ahead
from ev_bandit_env.site.known.demand_window import import_within
from ev_bandit_env.site.known.estimates import gross_kw
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.shaving.holding import battery_can_give_kw, needed_raises
from ev_bandit_env.support.arrays import Array

VALUES = 128  # of a stored kWh, for which the battery is planned
HIGHEST_VALUE = 1.2  # of what a delivered kWh is worth
REFILL_SHARE = 0.25  # what is left after a plan is worth the price of refilling in this cheapest share of its slots
BISECTIONS = 14


class BatteryPlanner(Planner):
    _plans_all_day = True
    _like_loads: LikeLoads

    def __init__(self, layout: Layout, tuning: Tuning) -> None:
        super().__init__(layout, tuning)
        self._battery = layout.storage.battery
        self._ev_kw = np.zeros(self._steps.count)  # [step]: as expected under the tolls
        self._ev_kw_step = 0  # of the first of those

    def decide(self, now: Knowledge) -> Setpoints:
        seen = self._look_ahead(now)
        self._raise_if_lost(now, seen.ahead)
        held_kw = float(import_within(self._most_kw(now, seen.ahead)[0], now))
        kw, battery_kw = self._clear(now, seen, held_kw)
        return Setpoints(
            self._finished(now, kw), held_kw if now.layout.sensing == "real" else None, battery_kw, held_kw
        )

    def _begin_day(self, now: Knowledge) -> None:
        super()._begin_day(now)
        self._like_loads = LikeLoads(now)

    def _most_kw(self, now: Knowledge, ahead: Ahead) -> Array:
        """[slot]: the import that the caps and the grid's limit allow."""
        limit_kw = most_import_kw(now.layout.wiring)
        return np.where(ahead.demand_applies, self._caps.kw, limit_kw).min(axis=1, initial=limit_kw)

    def _plan(self, now: Knowledge, ahead: Ahead, supply: Supply) -> tuple[Prospect, Array, Array]:
        """What the battery faces, the values, and its `stock_table`."""
        layout = now.layout
        most_kw = self._most_kw(now, ahead)
        like_over_kw = self._like_loads.ahead(now, are_shifted=True) - most_kw
        softness = self._tuning.battery_softness * layout.worth
        ev_kw = np.roll(self._ev_kw, self._ev_kw_step - self._tolls_step)[self._steps.of_each_slot(now)]
        over_kw = np.maximum(supply.net_kw - most_kw, 0)
        given_kwh = np.minimum(over_kw, self._battery.kw) * layout.slot_hours / self._battery.one_way
        reserve_kwh = reserves_kwh(self._battery, like_over_kw, layout.slot_hours, self._tuning.reserve)
        prospect = Prospect(
            hours=layout.slot_hours,
            price=supply.price + self.toll_ahead(now),
            export_price=supply.export_price,
            load_kw=supply.net_kw + ev_kw,
            most_kw=most_kw,
            over_kw=over_kw,
            export_kw=layout.storage.export_kw,
            least_kwh=less_given_kwh(reserve_kwh, given_kwh, layout.slot_hours),
            end_value=float(np.sort(supply.price)[int(REFILL_SHARE * len(most_kw))]) / self._battery.one_way,
            softness=softness,
        )
        lowest = min(supply.export_price.min() / self._battery.one_way, 0.0) - self._battery.wear_price - softness
        values = np.linspace(lowest, HIGHEST_VALUE * layout.worth, VALUES)
        return prospect, values, stock_table(self._battery, prospect, values)

    def _settle(self, now: Knowledge, evs: Outcomes, market: Market, ahead: Ahead, supply: Supply, rounds: int) -> None:
        """In each round the battery plans first, and the EVs have the room that it adds."""
        steps = self._steps
        for _ in range(rounds):
            prospect, values, table = self._plan(now, ahead, supply)
            net_kw = supply.net_kw + np.minimum(planned_kw(self._battery, prospect, values, table, now.stored_kwh), 0)
            helped = market._replace(room_kw=np.maximum(prospect.most_kw - net_kw, 0), net_kw=net_kw)
            coarse = helped.at(steps.first_slots(now), steps.hours)
            self._ev_kw = settle(now.layout.wiring, evs, coarse, self._tolls, 1, self._tuning)
            self._ev_kw_step = self._tolls_step

    def _raise_if_lost(self, now: Knowledge, ahead: Ahead) -> None:
        """A cap that will not hold is better given up at once, while the battery can still hold a higher one."""
        most_kw = self._most_kw(now, ahead)
        if now.net_kw > most_kw[0]:
            over_kw = self._like_loads.ahead(now, are_shifted=False) - most_kw
            raises_kw = needed_raises(self._battery, over_kw, now.stored_kwh, now.layout.slot_hours, False)
            raised_kw = most_kw[0] + np.quantile(raises_kw, self._tuning.caution)
            self._caps.kw = np.maximum(self._caps.kw, raised_kw * ahead.demand_applies[0])

    def _within(self, now: Knowledge, seen: Situation, held_kw: float, from_battery_kw: float) -> Array:
        """The EVs' kW, if the import is `held_kw` at most and the battery gives so much."""
        net_kw = now.net_kw - from_battery_kw
        grid_kw = max(now.layout.wiring.limit_kw[GRID] - now.net_kw + max(from_battery_kw, 0.0), 0.0)
        market = seen.market._replace(net_kw=np.array([min(net_kw, now.net_kw)]))
        return self._allocate(now, seen.bids, market, min(max(held_kw - net_kw, 0.0), grid_kw), grid_kw)

    def _clear(self, now: Knowledge, seen: Situation, held_kw: float) -> tuple[Array, float]:
        """The EVs' kW, and the battery's unless it must hold `held_kw`.

        Where the two together want more than that, the price rises until they do not.
        """
        layout = now.layout
        battery = self._battery
        _, values, table = self._plan(now, seen.ahead, seen.supply)
        price = seen.supply.price[0]

        def battery_kw_at(price: float) -> float:
            return kw_at(battery, values, table[1], now.stored_kwh, layout.slot_hours, price)

        free_kw = self._within(now, seen, np.inf, battery_can_give_kw(now))
        load_kw = now.net_kw + float(gross_kw(now.layout, free_kw))
        wanted_kw = battery_kw_at(price)
        if load_kw + wanted_kw <= held_kw:
            if wanted_kw >= 0 or layout.storage.export_kw or load_kw < 0:  # else the env stops it at no import
                wanted_kw = min(max(-load_kw, wanted_kw), battery_kw_at(seen.supply.export_price[0]))
            return free_kw, wanted_kw

        bids = seen.bids
        gross = layout.wiring.offers["gross"]
        too_low, enough = price, price + HIGHEST_VALUE * layout.worth
        for _ in range(BISECTIONS):
            middle = (too_low + enough) / 2
            gain = bids.gain - (middle - seen.market.price[0]) * gross
            ev_kw = np.clip(bids.ask_kw / 2 + bids.slope * gain, 0, free_kw) @ gross
            if now.net_kw + ev_kw + battery_kw_at(middle) > held_kw:
                too_low = middle
            else:
                enough = middle
        return self._within(now, seen, held_kw, -battery_kw_at(enough)), wanted_kw
