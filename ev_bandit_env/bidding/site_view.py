"""What a site's market and its bidders see, for a batch of sites. All of it comes from their knowledge."""

from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.bidding.caps import PLAN_DAYS, CapRule, caps_by
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.demand_window import import_within
from ev_bandit_env.site.known.estimates import Estimated, starts_afresh
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.records.slots import DAY_MINUTES, WEEKEND_MINUTE
from ev_bandit_env.site.sharing.limits import LINE_COUNT, room_beside
from ev_bandit_env.site.sharing.loading import Loading, empty_loading, take, unload
from ev_bandit_env.site.tariff.rules import export_prices
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.bidder_space import MOST_SEEN
from ev_bandit_env.support.compiling.kernels import inlined, kernel

HOURS_AHEAD = np.array([1, 2, 4, 8])  # over which mean prices are shown
LOAD_HOURS_AHEAD = np.array([2, 6])  # and the building's usual load less solar
USUAL_DAYS = 14  # of the past, from which that is taken
LEAST_KW = 0.5  # of a car or of the room, so that dividing by it is safe

# These bring each feature to about 1. Saved agents depend on them, and on the features' order.
PRICE_GAIN = 4.0  # of a price, as a share of a kWh's worth
RISE_GAIN = 6.0  # of a difference of prices, or of loads as shares of the EVs' most
LOAD_GAIN = 3.0
HOURS_SCALE = 4.0
KWH_SCALE = 10.0
KW_SCALE = 4.0
SHARE_SCALE = 2.0  # of a load that may be twice its limit
HARMONICS = (1, 3)  # of the time of day

EV_FEATURES = 14
(
    HOURS_PARKED,
    HAS_ENERGY,
    HOURS_LEFT,
    KWH_LEFT,
    LAXITY,
    NEAR_LAXITY,
    CAR_POWER,
    SHARE_OF_CHARGER,
    IS_TAPERING,
    HAS_TIME,
    KWH_HAD,
    HOURS_HAD,
    PHASES,
    STRAIN,
) = range(EV_FEATURES)
CROWD_FEATURES = 4
ALL_PARKED, ALL_POWER, ALL_LEFT, ALL_HAD = range(CROWD_FEATURES)
SITE_FEATURES = 2 * len(HARMONICS) + 6 + len(HOURS_AHEAD) + len(LOAD_HOURS_AHEAD)
FEATURES = EV_FEATURES + CROWD_FEATURES + SITE_FEATURES


class View(NamedTuple):
    """[site]. Prices are shares of what a kWh is worth."""

    evs: Array  # EV [site, connector]
    price: Array
    export_price: Array
    net_kw: Array  # the building's load less solar
    grid_kw: Array  # what the grid's limit leaves the EVs
    capped_kw: Array  # and what the caps do too
    site_features: Array  # [site, feature]


class Viewer:
    """It keeps what each site's past says of its present week: the caps, and the building's usual load."""

    def __init__(self, layout: Layout, sites: int, cap_rule: CapRule) -> None:
        self.layout = layout
        self._cap_rule = cap_rule
        self._caps_kw = np.zeros((sites, layout.charges))
        self._usual_net_kw = np.zeros((sites, layout.slots_per_day))
        self._slot = np.full(sites, -1)  # that it was last shown
        self._days_left = np.zeros(sites, np.int64)  # in its bill then
        self._next_plan = np.zeros(sites, np.int64)  # the slot

    def forget(self, sites: Any) -> None:
        """These begin new episodes."""
        self._next_plan[sites] = 0

    def view(self, now: Knowledge | BatchKnowledge) -> View:
        layout = self.layout
        slot, week_minute, net_kw = np.atleast_1d(now.slot, now.week_minute, now.net_kw)
        days_left = np.atleast_1d(now.days_left)
        has_jumped = (slot < self._slot) | (slot > self._slot + 1)
        is_due = ((slot >= self._next_plan) | starts_afresh(now)) & (days_left > 0)
        for site in np.flatnonzero(has_jumped | is_due | (days_left > self._days_left)).tolist():
            self._plan(site, now.lane(site) if isinstance(now, BatchKnowledge) else now)
        self._slot = slot
        self._days_left = days_left

        slot_of_day = week_minute % DAY_MINUTES // layout.slot_minutes
        if layout.sensing == "real":  # the forecast of `Estimated`, for all sites at once
            sites = np.arange(len(slot))
            change_kw = self._usual_net_kw[sites, slot_of_day] - self._usual_net_kw[sites, slot_of_day - 1]
            net_kw = net_kw + np.maximum(change_kw, 0)
        grid_kw = np.maximum(layout.wiring.limit_kw[GRID] - net_kw, 0)

        per_hour = 60 // layout.slot_minutes
        ahead = now.ahead(int(HOURS_AHEAD[-1]) * per_hour)
        wholesale = np.atleast_2d(ahead.wholesale_price)
        wholesale = np.where(np.isnan(wholesale), wholesale[:, :1], wholesale)  # unpublished: as it is now
        prices = (ahead.tariff_price + wholesale) / layout.worth
        price = prices[:, 0].copy()
        export_price = export_prices(layout.export_price, price * layout.worth, wholesale[:, 0]) / layout.worth
        capped_kw = np.minimum(self._import_kw(now, ahead.demand_applies[..., 0, :]) - net_kw, grid_kw).clip(0)

        later = (slot_of_day[:, None] + np.arange(LOAD_HOURS_AHEAD[-1] * per_hour)) % layout.slots_per_day
        usual_net_kw = np.take_along_axis(self._usual_net_kw, later, axis=1)
        turn = 2 * np.pi * slot_of_day / layout.slots_per_day
        columns = [
            *(wave(harmonic * turn) for harmonic in HARMONICS for wave in (np.sin, np.cos)),
            week_minute >= WEEKEND_MINUTE,
            np.minimum(capped_kw / layout.most_kw, 1),
            LOAD_GAIN * net_kw / layout.most_kw,
            PRICE_GAIN * price,
            RISE_GAIN * (price - export_price) * (net_kw < 0),
            RISE_GAIN * (prices.min(axis=1) - price),
            RISE_GAIN * _rises(prices, HOURS_AHEAD * per_hour),
            RISE_GAIN * _rises(usual_net_kw, LOAD_HOURS_AHEAD * per_hour) / layout.most_kw,
        ]
        evs = evs_of(now).reshape(len(slot), -1)
        return View(evs, price, export_price, net_kw, grid_kw, capped_kw, np.column_stack(columns))

    def _import_kw(self, now: Knowledge | BatchKnowledge, applies: Array) -> Array:
        """[site]: what keeps this demand window's mean within the caps. A peak that is paid for already is free."""
        cap_kw = np.where(applies, np.maximum(self._caps_kw, now.peaks_kw), np.inf).min(axis=1, initial=np.inf)
        return import_within(cap_kw, now)

    def _plan(self, site: int, now: Knowledge) -> None:
        layout = self.layout
        if layout.sensing == "real":
            now = Estimated(now)
        self._caps_kw[site] = caps_by(self._cap_rule, now)
        self._next_plan[site] = now.slot + PLAN_DAYS * layout.slots_per_day
        past = now.past(USUAL_DAYS)
        is_recorded = ~np.isnan(past.net_kw)
        slot_of_day = past.week_minute[is_recorded] % DAY_MINUTES // layout.slot_minutes
        days = np.bincount(slot_of_day, minlength=layout.slots_per_day)
        sums = np.bincount(slot_of_day, past.net_kw[is_recorded], layout.slots_per_day)
        self._usual_net_kw[site] = np.where(days > 0, sums / np.maximum(days, 1), now.net_kw)


def _rises(series: Array, slots: Array) -> Array:
    """[site, horizon]: by how much the mean over so many slots is above the present value."""
    return np.cumsum(series, axis=1)[:, slots - 1] / slots - series[:, :1]


@kernel
def observe(wiring: Wiring, view: View, places: Array) -> Array:
    """float32 [place, feature]. A place is site x connectors + connector. One of -1 gets zeros."""
    sites, connectors = view.evs.shape
    crowds = np.zeros((sites, CROWD_FEATURES))
    strain = np.zeros((sites, len(wiring.limit_kw)))
    loading = empty_loading(len(wiring.limit_kw))
    for site in range(sites):
        _count_crowd(wiring, view, site, loading, crowds[site], strain[site])

    features = np.zeros((len(places), FEATURES), np.float32)
    for row, place in enumerate(places):
        if place < 0:
            continue
        site, connector = divmod(place, connectors)
        own = features[row]
        _describe(view.evs[site, connector], strain[site, wiring.circuit[connector]], own)
        for at, value in enumerate(crowds[site]):
            own[EV_FEATURES + at] = value
        for at, value in enumerate(view.site_features[site]):
            own[EV_FEATURES + CROWD_FEATURES + at] = value
        for at in range(FEATURES):
            own[at] = min(max(own[at], -MOST_SEEN), MOST_SEEN)
    return features


@inlined
def _count_crowd(wiring: Wiring, view: View, site: int, loading: Loading, crowd: Array, strain: Array) -> None:
    """`strain` [circuit] is the highest share of any limit on its way to the grid that all EVs at full power take."""
    unload(wiring, loading, room_beside(wiring, np.inf, view.net_kw[site]))
    all_kw = 0.0
    for i, ev in enumerate(view.evs[site]):
        crowd[ALL_PARKED] += 2 * ev["parked"] / len(wiring.kw)
        all_kw += wiring.kw[i]
        if ev["takes_more"]:
            take(wiring, loading, i, ev["phases"], ev["max_kw"])
            crowd[ALL_POWER] += ev["max_kw"] / SHARE_SCALE
            crowd[ALL_LEFT] += ev["kwh_left"] / HOURS_SCALE if ev["kwh_left"] > 0 else 0.0
            crowd[ALL_HAD] += ev["delivered_kwh"] / HOURS_SCALE
    for at in range(ALL_POWER, CROWD_FEATURES):
        crowd[at] /= max(min(view.capped_kw[site], all_kw), LEAST_KW)
    for circuit in range(len(strain) - 1, -1, -1):
        outer = wiring.parent[circuit]
        if outer >= 0:
            strain[circuit] = strain[outer]
            if 0 < wiring.limit_kw[circuit] < np.inf:
                strain[circuit] = max(strain[circuit], 1 - loading.spare_kw[circuit] / wiring.limit_kw[circuit])
        if 0 < wiring.limit_amps[circuit] < np.inf:
            for line in range(LINE_COUNT):
                strain[circuit] = max(strain[circuit], abs(loading.amps[circuit, line]) / wiring.limit_amps[circuit])


@inlined
def _describe(ev: Record, strain: float, out: Array) -> None:
    has_time = not np.isnan(ev["hours_left"])
    has_energy = not np.isnan(ev["kwh_left"])
    hours = ev["hours_left"] if has_time else 0.0
    kwh = ev["kwh_left"] if has_energy else 0.0
    kw = max(ev["max_kw"], LEAST_KW)
    laxity = hours - max(kwh, 0.0) / kw
    out[HOURS_PARKED] = ev["hours_parked"] / HOURS_SCALE
    out[HAS_ENERGY] = has_energy
    out[HOURS_LEFT] = hours / HOURS_SCALE
    out[KWH_LEFT] = kwh / KWH_SCALE
    out[LAXITY] = laxity / HOURS_SCALE
    out[NEAR_LAXITY] = np.tanh(laxity)
    out[CAR_POWER] = np.arcsinh(ev["max_kw"] / KW_SCALE)
    out[SHARE_OF_CHARGER] = ev["max_kw"] / ev["charger_kw"]
    out[IS_TAPERING] = ev["last_kw"] > ev["max_kw"]
    out[HAS_TIME] = has_time
    out[KWH_HAD] = ev["delivered_kwh"] / KWH_SCALE
    out[HOURS_HAD] = ev["delivered_kwh"] / kw / HOURS_SCALE
    out[PHASES] = (ev["phases"] - 1) / 2
    out[STRAIN] = strain / SHARE_SCALE
