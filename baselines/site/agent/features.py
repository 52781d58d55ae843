"""What the nets see of the EVs, in every lane. Each feature is an expectation, given that the EV is still waiting."""

import numpy as np

from baselines.site.agent import records as seen
from baselines.site.agent.conditions import PRICE_GAIN
from baselines.site.agent.expectations import BANDS, STAYS
from baselines.site.agent.records import LANES, SUM_FEATURES
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import inlined

single = np.float32
ZERO = single(0)
HALF = single(0.5)
WHOLE = single(1)

# The rows of `Scene.by_stay`, by the slots that an EV still stays after this one
CHEAPER_HOURS, MOST_SAVING, MEAN_SAVING = range(3)
NOTED_SAVING = 0.01  # of a kWh's worth

HOURS_SCALE = 4.0
KW_SCALE = 10.0
MOST_STATED = 3.0  # of a statement's features
TAPER_SHOWS = 20  # a car counts fully as tapering once it has lost this part of its power
SOON_HOURS = 1.5
EVEN_RANGE = 3.5  # of an even spread, in standard deviations
BLUR = 0.3  # of the time left, which is added to that range so that a certain EV's features still change smoothly
# An EV that has outlasted all expectations is taken to stay and to need this long, with a small chance.
OUTLASTING_HOURS = 1.5
OUTLASTING_NEED_HOURS = 0.75
OUTLASTING_CHANCE = 1e-3


@inlined
def within_unit(value: np.float32) -> np.float32:
    return min(max(value, ZERO), WHOLE)


@inlined
def fill_by_stay(prices: Array, slot_hours: float, by_stay: Array) -> None:
    """What waiting can save, against the price now."""
    cheaper_hours = 0.0
    most = 0.0
    total = 0.0
    for ahead in range(len(prices)):
        saving = prices[0] - prices[ahead]
        cheaper_hours += slot_hours * (saving > NOTED_SAVING)
        most = max(most, saving)
        total += saving
        by_stay[CHEAPER_HOURS, ahead] = cheaper_hours
        by_stay[MOST_SAVING, ahead] = PRICE_GAIN * most
        by_stay[MEAN_SAVING, ahead] = PRICE_GAIN * total / (ahead + 1)


@inlined
def fill_ev(ev: Record, expected: Record, by_stay: Array, slot_hours: float) -> None:
    features = ev["features"]
    _begin_as_outlasting(ev)
    staying = OUTLASTING_CHANCE
    leaving_soon = OUTLASTING_CHANCE
    most_saving = 0.0
    mean_saving = 0.0
    for band in range(BANDS):
        count = 0
        hours = 0.0  # after this slot
        squares = 0.0
        cheaper_hours = 0.0
        chance = expected["chance"][band] / STAYS
        for stay in range(STAYS):
            left = expected["hours"][band, stay] - ev["hours_parked"] - slot_hours
            if left > -slot_hours / 2:
                slots = min(int(left / slot_hours + 0.5), by_stay.shape[1] - 1)
                count += 1
                hours += left
                squares += left * left
                cheaper_hours += by_stay[CHEAPER_HOURS, slots]
                leaving_soon += chance * (left < SOON_HOURS)
                most_saving += chance * by_stay[MOST_SAVING, slots]
                mean_saving += chance * by_stay[MEAN_SAVING, slots]
        if count:
            hours /= count
            hours_range = EVEN_RANGE * np.sqrt(max(squares / count - hours**2, 0.0)) + BLUR * hours + slot_hours
            _add_band(ev, expected, band, chance * count, hours, hours_range, cheaper_hours / count, slot_hours)
            staying += chance * count

    top_kw = expected["top_kw"]
    saving = single(most_saving / staying)
    for lane in range(LANES):
        per_chance = WHOLE / ev["chance"][lane]
        for feature in range(seen.HOURS_LEFT + 1):
            features[feature, lane] *= per_chance
        features[seen.HOURS_HAD, lane] = ev["delivered_kwh"][lane] / (top_kw * single(HOURS_SCALE / 2))
        features[seen.TAPERED, lane] = WHOLE - ev["max_kw"][lane] / top_kw
        features[seen.SURE_SAVING, lane] = saving * (WHOLE - features[seen.SHORT_IN_CHEAPER_SLOTS, lane])
        features[seen.ONE, lane] = WHOLE
        features[seen.HOURS_PARKED, lane] = min(ev["hours_parked"] / HOURS_SCALE, 4.0) - 1
        features[seen.LEAVING_SOON, lane] = leaving_soon / staying
        features[seen.CAR_POWER, lane] = 2 * top_kw / (top_kw + KW_SCALE) - 1
        features[seen.MOST_SAVING, lane] = saving
        features[seen.MEAN_SAVING, lane] = mean_saving / staying
    _fill_statements(ev, expected)


@inlined
def _fill_statements(ev: Record, expected: Record) -> None:
    """The driver's own word, which the expectations blur. A part that is missing counts as 0."""
    features = ev["features"]
    has_hours = not np.isnan(expected["told_hours"])
    has_kwh = not np.isnan(expected["told_kwh"])
    hours_left = expected["told_hours"] - ev["hours_parked"] if has_hours else ZERO
    seen_hours = single(min(max(hours_left / (HOURS_SCALE / 2), -1.0), MOST_STATED))
    told_kwh = expected["told_kwh"] if has_kwh else ZERO
    per_kwh = single(has_kwh / (expected["top_kw"] * HOURS_SCALE / 2))
    for lane in range(LANES):
        features[seen.HAS_STATED, lane] = has_hours or has_kwh
        features[seen.STATED_HOURS_LEFT, lane] = seen_hours
        needed = (told_kwh - ev["delivered_kwh"][lane]) * per_kwh
        features[seen.STATED_HOURS_NEEDED, lane] = min(max(needed, -WHOLE), single(MOST_STATED))


@inlined
def _begin_as_outlasting(ev: Record) -> None:
    features = ev["features"]
    for lane in range(LANES):
        ev["chance"][lane] = OUTLASTING_CHANCE
        features[seen.SHORT_AT_FULL_POWER, lane] = OUTLASTING_CHANCE / 3
        features[seen.SHORT_AT_HALF_POWER, lane] = OUTLASTING_CHANCE / 2
        features[seen.SHORT_AT_QUARTER_POWER, lane] = OUTLASTING_CHANCE * 2 / 3
        features[seen.SHORT_IN_CHEAPER_SLOTS, lane] = OUTLASTING_CHANCE
        features[seen.UNDRAWN, lane] = OUTLASTING_CHANCE / 2
        features[seen.HOURS_NEEDED, lane] = OUTLASTING_CHANCE * OUTLASTING_NEED_HOURS / (HOURS_SCALE / 2)
        features[seen.HOURS_LEFT, lane] = OUTLASTING_CHANCE * OUTLASTING_HOURS / HOURS_SCALE


@inlined
def _add_band(
    ev: Record,
    expected: Record,
    band: int,
    chance: float,
    hours: float,
    hours_range: float,
    cheaper_hours: float,
    slot_hours: float,
) -> None:
    """Add one band of energy to the sums. It falls short if it needs longer than it has, after skipping this slot.

    Both times are spread evenly over a range, so the chance of that rises linearly from 0 to 1.
    """
    features = ev["features"]
    hours_a_kwh = WHOLE / expected["top_kw"]
    need_range = expected["kwh_range"][band] * hours_a_kwh + 1e-4
    whole_need = expected["kwh"][band] * hours_a_kwh
    per_need_range = single(1 / need_range)
    least_need = single(need_range / 4)
    weight = single(chance)
    has = single(hours)
    has_cheaper = single(cheaper_hours)
    slope_at_full = single(1 / (need_range + hours_range))
    slope_at_half = single(1 / (need_range + hours_range / 2))
    slope_at_quarter = single(1 / (need_range + hours_range / 4))
    slope_if_cheaper = single(1 / (need_range + slot_hours + hours_range * cheaper_hours / (hours + slot_hours)))
    per_two_slots = single(0.5 / slot_hours)
    seen_hours = single(min(hours / HOURS_SCALE, 4.0))
    for lane in range(LANES):
        need = whole_need - ev["delivered_kwh"][lane] * hours_a_kwh
        alive = weight * within_unit(HALF + need * per_need_range)
        need = max(need, least_need)
        ev["chance"][lane] += alive
        features[seen.SHORT_AT_FULL_POWER, lane] += alive * within_unit(HALF + (need - has) * slope_at_full)
        features[seen.SHORT_AT_HALF_POWER, lane] += alive * within_unit(HALF + (need - has * HALF) * slope_at_half)
        quarter = has * HALF * HALF
        features[seen.SHORT_AT_QUARTER_POWER, lane] += alive * within_unit(HALF + (need - quarter) * slope_at_quarter)
        in_cheaper = within_unit(HALF + (need - has_cheaper) * slope_if_cheaper)
        features[seen.SHORT_IN_CHEAPER_SLOTS, lane] += alive * in_cheaper
        features[seen.UNDRAWN, lane] += alive * single(2) * max(WHOLE - need * per_two_slots, ZERO)
        features[seen.HOURS_NEEDED, lane] += alive * min(need * single(2 / HOURS_SCALE), single(4))
        features[seen.HOURS_LEFT, lane] += alive * seen_hours


@inlined
def fill_site(evs: Array, slot: Record, usual_kw: float, extra_use: float, work: Record) -> None:
    """Sums over the EVs, each by its power, and the slot's conditions."""
    site = work["site"]
    per_kw = single(1 / usual_kw)
    for lane in range(LANES):
        for feature in range(SUM_FEATURES):
            site[feature, lane] = ZERO
        for feature in range(len(slot["features"])):
            site[SUM_FEATURES + feature, lane] = slot["features"][feature]
        site[seen.SOLAR_SURPLUS, lane] = within_unit(-slot["net_kw"] * per_kw)
        site[seen.BUILDING_RISE, lane] = slot["net_rise_kw"] / (abs(slot["net_rise_kw"]) + usual_kw) * 2
        site[seen.EXTRA_USE, lane] = extra_use
    for ev in evs:
        features = ev["features"]
        for lane in range(LANES):
            size = ev["max_kw"][lane] * per_kw
            site[seen.ALL_WAITING, lane] += size * HALF
            site[seen.NEEDED, lane] += size * features[seen.HOURS_NEEDED, lane] * HALF
            site[seen.AT_RISK, lane] += size * features[seen.SHORT_AT_FULL_POWER, lane] * single(2)
            site[seen.AT_SOME_RISK, lane] += size * features[seen.SHORT_AT_HALF_POWER, lane]
            site[seen.FILLING_UP, lane] += size * features[seen.UNDRAWN, lane]
            site[seen.TAPERING, lane] += size * within_unit(features[seen.TAPERED, lane] * single(TAPER_SHOWS))
