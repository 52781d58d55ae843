"""A quick estimate of what some days would earn under given caps, by which caps are chosen.

It fills the steps from the cheapest to the dearest, each by least laxity. With known EVs that is close to the best
schedule. With uncertain ones, laxities are as wrong as the drivers' words were, and late steps count as dearer.
"""

from typing import NamedTuple

import numpy as np

from baselines.site.congestion.boosting import Booster, boosts, shaving_cost
from baselines.site.forecasting.outcomes import KNOWN_CAR
from baselines.site.planning.inputs import Supply
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.sharing.limits import TINY, room_beside
from ev_bandit_env.site.sharing.loading import Loading, empty_loading, spare_for, take, unload
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import inlined, kernel

SIMULATED = np.dtype(
    [
        ("arrives", np.int64),  # steps
        ("leaves", np.int64),
        ("kwh", float),
        ("misjudged_hours", float),  # by which its laxity is overestimated
        ("weight", float),  # how many such sessions it stands for
        ("taper_hours", float),
        ("end_room_kwh", float),
        *[(name, KNOWN_CAR[name]) for name in ("connector", "phases", "max_kw", "min_kw", "floor_kw")],
    ]
)
NEARLY_FULL = 0.1  # of the room: if less is left, the caps bind
EARLIER_FIRST = 1e-9  # the cost of a step's delay that decides between equal prices


class Rules(NamedTuple):
    worth: float  # of a delivered kWh
    step_hours: float
    risk: float  # what an hour's delay costs a kWh
    waste: float  # the share of what an EV leaves undrawn in its last step that no other EV gets


class _Run(NamedTuple):
    """[step]"""

    capped_kw: Array  # what the caps and the grid's limit leave the EVs. It is negative if the building passes them.
    boost_kw: Array  # what the battery adds to that
    boost_price: float  # of a kWh from the battery
    # Filled by the simulation
    drawn_kw: Array
    binds: Array  # bool: whether the EVs would have taken more


class _Days(NamedTuple):
    sessions: Array  # SIMULATED
    present: Array  # the sessions present in each step in turn
    first_present: Array  # [step + 1]: where each step begins among those
    order: Array  # the steps, from the cheapest
    supply: Supply
    applies: Array  # bool [step, charge]


class Simulation:
    """`sessions` are SIMULATED records, which this takes over. `supply` and `applies` are by step."""

    def __init__(
        self, wiring: Wiring, sessions: Array, supply: Supply, applies: Array, rules: Rules, booster: Booster | None
    ) -> None:
        steps = len(supply.price)
        sessions["leaves"] = np.minimum(np.maximum(sessions["leaves"], sessions["arrives"] + 1), steps)
        has_surplus = supply.net_kw < -wiring.kw.min()
        price = np.where(has_surplus, supply.export_price, supply.price)
        order = np.argsort(price + (rules.risk * rules.step_hours + EARLIER_FIRST) * np.arange(steps))
        self._wiring = wiring
        self._days = _Days(sessions, *_present(sessions, steps), order, supply, applies)
        self._rules = rules
        self._booster = booster
        self._known: dict[bytes, float] = {}

    def earns(self, caps: Array) -> float:
        """Before demand charges, with the site's import held to `caps` [charge]."""
        key = caps.round(6).tobytes()
        if key not in self._known:
            self._known[key] = self._simulate(caps)
        return self._known[key]

    def _simulate(self, caps: Array) -> float:
        """A first run without the battery shows where that is wanted. The EVs may be better off without it."""
        run = _run_under(self._wiring, self._days, caps)
        earned = _earnings(self._wiring, self._days, self._rules, run)
        if self._booster is None or not (run.binds.any() or run.capped_kw.min() < 0):
            return earned
        boost_kw = boosts(self._booster, run.capped_kw, run.drawn_kw, run.binds)
        run = run._replace(boost_kw=boost_kw, boost_price=self._booster.price)
        cost = shaving_cost(self._booster, run.capped_kw, boost_kw, self._days.supply.price)
        return max(earned, _earnings(self._wiring, self._days, self._rules, run)) - cost


@kernel
def _run_under(wiring: Wiring, days: _Days, caps: Array) -> _Run:
    net_kw = days.supply.net_kw
    capped_kw = wiring.limit_kw[GRID] - net_kw
    for t in range(len(net_kw)):
        for charge in range(len(caps)):
            if days.applies[t, charge]:
                capped_kw[t] = min(capped_kw[t], caps[charge] - net_kw[t])
    return _Run(capped_kw, np.zeros(len(net_kw)), 0.0, np.zeros(len(net_kw)), np.zeros(len(net_kw), np.bool_))


@kernel
def _present(sessions: Array, steps: int) -> tuple[Array, Array]:
    first = np.zeros(steps + 1, np.int64)
    for session in sessions:
        for t in range(session["arrives"], session["leaves"]):
            first[t + 1] += 1
    for t in range(steps):
        first[t + 1] += first[t]
    present = np.empty(first[-1], np.int64)
    next_free = first.copy()
    for ev, session in enumerate(sessions):
        for t in range(session["arrives"], session["leaves"]):
            present[next_free[t]] = ev
            next_free[t] += 1
    return present, first


@inlined
def _sort(items: Array, keys: Array, count: int) -> None:
    """Shell sort with Knuth's gaps, in place. For the few EVs of one step, `argsort` mostly spends time allocating."""
    gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap:
        for first in range(gap, count):
            item = items[first]
            key = keys[first]
            at = first
            while at >= gap and keys[at - gap] > key:
                items[at] = items[at - gap]
                keys[at] = keys[at - gap]
                at -= gap
            items[at] = item
            keys[at] = key
        gap //= 3


@kernel
def _earnings(wiring: Wiring, days: _Days, rules: Rules, run: _Run) -> float:
    sessions = days.sessions
    supply = days.supply
    circuits = len(wiring.limit_kw)
    loading = empty_loading(circuits)
    has_floors = False
    kwh_left = np.empty(len(sessions))
    hours_left = np.empty(len(sessions))
    for ev, session in enumerate(sessions):
        has_floors |= session["floor_kw"] > 0
        kwh_left[ev] = session["kwh"]
        hours_left[ev] = (session["leaves"] - session["arrives"]) * rules.step_hours + session["misjudged_hours"]
    waiting = np.empty(len(sessions), np.int64)
    laxity = np.empty(len(sessions))
    offers = np.empty(len(sessions))
    total = 0.0
    for t in days.order:
        count = 0
        asked_kw = 0.0
        for ev in days.present[days.first_present[t] : days.first_present[t + 1]]:
            if kwh_left[ev] > TINY:
                waiting[count] = ev
                laxity[count] = hours_left[ev] - _hours_needed(sessions[ev], kwh_left[ev])
                offers[count] = 0.0
                hours_left[ev] -= rules.step_hours
                asked_kw += sessions[ev]["max_kw"] * wiring.offers[sessions[ev]["connector"]]["gross"]
                count += 1
        capped_kw = run.capped_kw[t] + run.boost_kw[t]
        room_kw = min(capped_kw, _worth_buying_kw(supply, rules.worth, t))
        run.binds[t] = count > 0 and room_kw == capped_kw < asked_kw
        if count == 0 or (capped_kw if has_floors else room_kw) <= 0:
            continue
        if asked_kw > room_kw or circuits > 1 or wiring.has_amp_limits:
            _sort(waiting, laxity, count)

        net_kw = supply.net_kw[t] - run.boost_kw[t]
        unload(wiring, loading, room_beside(wiring, capped_kw if has_floors else room_kw, net_kw))
        if has_floors:
            _give_floors(wiring, loading, sessions, waiting[:count], kwh_left, offers)
            loading.spare_kw[GRID] -= capped_kw - room_kw if capped_kw > room_kw else 0.0
        drawn_kw = 0.0
        weighted_kw = 0.0
        weighted_loss_kw = 0.0
        for at, ev in enumerate(waiting[:count]):
            if loading.spare_kw[GRID] <= 0 and not has_floors:
                break
            kw = _serve(wiring, loading, sessions[ev], kwh_left[ev], offers[at], rules)
            kwh_left[ev] -= kw * rules.step_hours
            gross = wiring.offers[sessions[ev]["connector"]]["gross"]
            drawn_kw += kw * gross
            weighted_kw += kw * gross * sessions[ev]["weight"]
            weighted_loss_kw += kw * (gross - 1) * sessions[ev]["weight"]
        run.drawn_kw[t] = drawn_kw
        run.binds[t] &= loading.spare_kw[GRID] <= NEARLY_FULL * capped_kw
        if drawn_kw > 0:
            solar = min(max(-supply.net_kw[t], 0.0) / drawn_kw, 1.0)  # the share that the surplus covers
            margin = rules.worth - solar * supply.export_price[t] - (1 - solar) * supply.price[t]
            if run.boost_kw[t] > 0:
                from_battery = min(max(1 - run.capped_kw[t] / drawn_kw, 0.0), 1.0)
                margin -= from_battery * max(run.boost_price - supply.price[t], 0.0)
            total += weighted_kw * rules.step_hours * margin - weighted_loss_kw * rules.step_hours * rules.worth
    return total


@inlined
def _worth_buying_kw(supply: Supply, worth: float, t: int) -> float:
    if supply.price[t] < worth:
        return np.inf
    return max(-supply.net_kw[t], 0.0) if supply.export_price[t] < worth else 0.0


@inlined
def _hours_needed(session: Record, kwh_left: float) -> float:
    """At full power. A taper that is still to come adds about its time constant."""
    return kwh_left / session["max_kw"] + session["taper_hours"]


@inlined
def _max_kw(session: Record, kwh_left: float) -> float:
    if session["taper_hours"] == 0:
        return session["max_kw"]
    return min(session["max_kw"], (kwh_left + session["end_room_kwh"]) / session["taper_hours"])


@inlined
def _give_floors(
    wiring: Wiring, loading: Loading, sessions: Array, waiting: Array, kwh_left: Array, offers: Array
) -> None:
    """Chargers that never pause come first. They too keep the cap, or a low one would seem to cost nothing."""
    for at, ev in enumerate(waiting):
        session = sessions[ev]
        spare_kw = max(spare_for(wiring, loading, session["connector"], session["phases"], np.inf), 0.0)
        offers[at] = min(session["floor_kw"], _max_kw(session, kwh_left[ev]), spare_kw)
        take(wiring, loading, session["connector"], session["phases"], offers[at])


@inlined
def _serve(wiring: Wiring, loading: Loading, session: Record, kwh_left: float, floor_kw: float, rules: Rules) -> float:
    """Offer an EV all that fits, on top of the `floor_kw` that it has, and return what it draws."""
    max_kw = _max_kw(session, kwh_left)
    min_kw = min(session["min_kw"], max_kw)
    spare_kw = max(spare_for(wiring, loading, session["connector"], session["phases"], np.inf), 0.0)
    offer = min(max_kw, floor_kw + spare_kw)
    if offer < min_kw - TINY and floor_kw == 0:
        return 0.0
    kw = min(offer, kwh_left / rules.step_hours)
    held_kw = max(kw + rules.waste * (offer - kw), min_kw)
    take(wiring, loading, session["connector"], session["phases"], held_kw - floor_kw)
    return kw
