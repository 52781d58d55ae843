"""The arrays that the agent's kernels work on.

The kernels run a whole population of weights at once, each in its own lane of one episode. The lane is the last axis of
each field, and fields have fixed shapes, so the compiler turns each loop over the lanes into vector instructions.
"""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.support.arrays import Array

LANES = 64

# What the EV net sees. docs/site-agents.md describes each.
EV_FEATURES = 19
(
    SHORT_AT_FULL_POWER,
    SHORT_AT_HALF_POWER,
    SHORT_AT_QUARTER_POWER,
    SHORT_IN_CHEAPER_SLOTS,
    UNDRAWN,
    HOURS_NEEDED,
    HOURS_LEFT,
    HOURS_HAD,
    TAPERED,
    SURE_SAVING,
    ONE,
    HOURS_PARKED,
    LEAVING_SOON,
    CAR_POWER,
    MOST_SAVING,
    MEAN_SAVING,
    HAS_STATED,
    STATED_HOURS_LEFT,
    STATED_HOURS_NEEDED,
) = range(EV_FEATURES)

# What the caps follow: sums over the EVs, and then the slot's conditions. The EV net sees the first few too.
SUM_FEATURES = 6
ALL_WAITING, NEEDED, AT_RISK, AT_SOME_RISK, FILLING_UP, TAPERING = range(SUM_FEATURES)
SLOT_FEATURES = 9
SOLAR_SURPLUS, BUILDING_RISE, EXTRA_USE = range(SUM_FEATURES + SLOT_FEATURES, SUM_FEATURES + SLOT_FEATURES + 3)
SITE_FEATURES = EXTRA_USE + 1
CONTEXT_FEATURES = 10
CHARGE_FEATURES = 5


def _by_lane(**shapes: tuple[int, ...]) -> list[tuple[str, type, tuple[int, ...]]]:
    return [(name, np.float32, (*shape, LANES)) for name, shape in shapes.items()]


# The weights of one hidden unit of the EV net, and then those that bypass the hidden units
UNIT_SHAPES = {
    "from_ev": (EV_FEATURES,),
    "from_context": (CONTEXT_FEATURES,),
    "to_eagerness": (),
}
DIRECT_SHAPES = {
    "ev_to_eagerness": (EV_FEATURES,),
    "site_to_cap": (SITE_FEATURES,),
    "charge_to_cap": (CHARGE_FEATURES,),
    "overbooking": (),
    "solar_preference": (),
}
UNIT = np.dtype(_by_lane(**UNIT_SHAPES))
DIRECT = np.dtype(_by_lane(**DIRECT_SHAPES))

# An EV that takes more in at least one lane
WAITING = np.dtype(
    [
        # Known
        *_by_lane(max_kw=(), delivered_kwh=()),  # `max_kw` is 0 in a lane where it is full
        ("connector", np.int64),
        ("expectation", np.int64),  # its place among the expectations
        ("phases", np.int64),
        ("pauses", np.int64),
        *[(name, np.float32) for name in ("hours_parked", "charger_kw", "min_kw", "step_kw")],
        ("padding", np.float32, 4),  # so that each record begins on a cache line
        # Worked out
        *_by_lane(features=(EV_FEATURES,), chance=(), eagerness=(), floor_kw=(), ask_kw=(), offer_kw=()),
    ]
)
SCRATCH = np.dtype(
    _by_lane(
        site=(SITE_FEATURES,),
        charge=(CHARGE_FEATURES,),
        cap=(),
        room_kw=(),
        surplus_level=(),
        low=(),
        high=(),
        level=(),
        load=(2,),  # the real and the imaginary part
    )
)


class Weights(NamedTuple):
    units: Array  # UNIT [hidden unit]
    direct: Array  # DIRECT [1]


class Scene(NamedTuple):
    """One slot, in every lane."""

    evs: Array  # WAITING [connector], of which the first few are in use
    peaks_kw: Array  # float32 [charge, lane]
    window_kw: Array  # float32 [lane]
    # Scratch
    context: Array  # float32 [hidden unit, lane]
    by_stay: Array  # float32 [3, slots in a day]
    members: Array  # of `evs`, under one limit
    per_kw: Array  # complex: what each of those loads it with
    work: Array  # SCRATCH [1]


def aligned_zeros(count: int, kind: np.dtype) -> Array:
    """Records that begin on a cache line, since a vector that straddles two takes twice as long to load."""
    line = 64
    raw = np.zeros(count * kind.itemsize + line, np.uint8)
    start = -raw.ctypes.data % line
    return raw[start : start + count * kind.itemsize].view(kind)


def empty_scene(connectors: int, charges: int, slots_per_day: int, width: int) -> Scene:
    return Scene(
        evs=aligned_zeros(connectors, WAITING),
        peaks_kw=np.zeros((charges, LANES), np.float32),
        window_kw=np.zeros(LANES, np.float32),
        context=np.zeros((width, LANES), np.float32),
        by_stay=np.zeros((3, slots_per_day), np.float32),
        members=np.zeros(connectors, np.int64),
        per_kw=np.zeros(connectors, complex),
        work=aligned_zeros(1, SCRATCH),
    )
