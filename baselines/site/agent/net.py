"""The kernel that makes a decision: a net with one hidden layer for each EV, and a linear rule for each cap.

A month is billed on the highest that a cap ever went, so every wiggle of it costs money. A net there had many.
"""

from baselines.site.agent.conditions import PRICE_GAIN, BillFeatures, Conditions
from baselines.site.agent.features import WHOLE, ZERO, fill_by_stay, fill_ev, fill_site, single
from baselines.site.agent.levels import share_out
from baselines.site.agent.records import (
    CHARGE_FEATURES,
    CONTEXT_FEATURES,
    EV_FEATURES,
    LANES,
    SITE_FEATURES,
    TAPERING,
    Scene,
    Weights,
)
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel

CAP_GAIN = single(0.3)  # of the usual power, for each unit of the rule's output
OVERBOOKING_GAIN = single(0.3)  # of the power of the EVs that taper
MOST_SEEN = single(3)  # of a peak or a building's load, in usual powers


@lean_kernel
def decide(
    wiring: Wiring,
    slot_hours: float,
    is_sure: bool,
    weights: Weights,
    scene: Scene,
    conditions: Conditions,
    expectations: Array,
    bill: BillFeatures,
    extra_use: float,
    row: int,
    count: int,
) -> None:
    """Fill `offer_kw` of the scene's first `count` EVs. `row` is the slot's place in `conditions`."""
    evs = scene.evs[:count]
    work = scene.work[0]
    slot = conditions.slots[row]
    fill_by_stay(conditions.prices[row], slot_hours, scene.by_stay)
    for ev in evs:
        fill_ev(ev, expectations[ev["expectation"]], scene.by_stay, slot_hours)
    fill_site(evs, slot, bill.usual_kw, extra_use * bill.todays_weight, work)
    _eagerness(weights, evs, work, scene.context)

    direct = weights.direct[0]
    for lane in range(LANES):
        work["room_kw"][lane] = slot["room_kw"]
        work["surplus_level"][lane] = (
            single(PRICE_GAIN / 2) * slot["premium"] * (WHOLE + direct["solar_preference"][lane])
        )
    for charge in range(len(bill.features)):
        if conditions.applies[row, charge] and bill.features[charge, 1] > 0:
            _keep_cap(weights, scene, slot, bill, charge, conditions.building_peaks_kw[row, charge])
    share_out(wiring, scene, count, expectations, slot, slot_hours, is_sure)


@inlined
def _eagerness(weights: Weights, evs: Array, work: Record, context: Array) -> None:
    """An EV asks for nothing at an eagerness of 0, and for full power from 1."""
    direct = weights.direct[0]
    for at, unit in enumerate(weights.units):
        own_context = context[at]
        for lane in range(LANES):
            total = ZERO
            for feature in range(CONTEXT_FEATURES):
                total += unit["from_context"][feature, lane] * work["site"][feature, lane]
            own_context[lane] = total
    for ev in evs:
        for lane in range(LANES):
            total = ZERO
            for feature in range(EV_FEATURES):
                total += direct["ev_to_eagerness"][feature, lane] * ev["features"][feature, lane]
            ev["eagerness"][lane] = total
        for at, unit in enumerate(weights.units):
            own_context = context[at]
            for lane in range(LANES):
                total = own_context[lane]
                for feature in range(EV_FEATURES):
                    total += unit["from_ev"][feature, lane] * ev["features"][feature, lane]
                ev["eagerness"][lane] += unit["to_eagerness"][lane] * max(total, ZERO)


@inlined
def _keep_cap(
    weights: Weights, scene: Scene, slot: Record, bill: BillFeatures, charge: int, building_peak_kw: float
) -> None:
    """Lower the EVs' room to one demand charge's cap, which is never below the peak that is already paid for.

    The agent may overbook it, since EVs that taper are sure to leave part of their offers undrawn.
    """
    work = scene.work[0]
    direct = weights.direct[0]
    usual_kw = single(bill.usual_kw)
    peak_kw = scene.peaks_kw[charge]
    for lane in range(LANES):
        work["charge"][0, lane] = min(max((peak_kw[lane] - building_peak_kw) / usual_kw, ZERO), MOST_SEEN) - WHOLE
        work["charge"][1, lane] = min((building_peak_kw - slot["net_kw"]) / usual_kw, MOST_SEEN)
        work["charge"][2, lane] = bill.features[charge, 0]
        work["charge"][3, lane] = bill.features[charge, 1] - WHOLE
        work["charge"][4, lane] = bill.features[charge, 2]
    for lane in range(LANES):
        total = ZERO
        for feature in range(SITE_FEATURES):
            total += direct["site_to_cap"][feature, lane] * work["site"][feature, lane]
        for feature in range(CHARGE_FEATURES):
            total += direct["charge_to_cap"][feature, lane] * work["charge"][feature, lane]
        cap_kw = max(building_peak_kw + usual_kw * (WHOLE + CAP_GAIN * total), peak_kw[lane])
        # The import that keeps this demand window's mean at the cap, if the rest of the window is alike
        import_kw = (cap_kw - scene.window_kw[lane]) * slot["window_factor"]
        if slot["straddles"]:
            import_kw = min(import_kw, cap_kw)
        overbooked_kw = usual_kw * work["site"][TAPERING, lane] * OVERBOOKING_GAIN * direct["overbooking"][lane]
        room_kw = max(import_kw, ZERO) - slot["net_kw"] + overbooked_kw
        work["room_kw"][lane] = min(work["room_kw"][lane], max(room_kw, ZERO))
