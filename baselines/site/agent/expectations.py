"""What the agent expects of an EV: the beliefs of `forecasting` on its arrival, boiled down to a small table.

The table has bands of energy, which are finer for large ones. Each band has a few equally likely stays.
"""

from typing import Any

import numpy as np

from baselines.site.forecasting.beliefs import (
    MOST_SESSIONS,
    History,
    Traits,
    Weighting,
    history_of,
    latest_sessions,
    on_arrival,
)
from baselines.site.forecasting.outcomes import Outcomes
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel

_EDGES = np.array([0, 0.15, 0.33, 0.52, 0.69, 0.83, 0.93, 0.98, 1])  # of the bands, as quantiles of the energy
BANDS = len(_EDGES) - 1
STAYS = 6  # in each band
EXPECTATION = np.dtype(
    [
        ("top_kw", np.float32),  # that its car took when it came
        ("told_hours", np.float32),  # or NaN
        ("told_kwh", np.float32),
        ("chance", np.float32, BANDS),
        ("kwh", np.float32, BANDS),  # in the middle of the band
        ("kwh_range", np.float32, BANDS),
        ("hours", np.float32, (BANDS, STAYS)),
    ]
)


def arrival_kw(sessions: Any) -> Array:
    """What each car took when it came. One that was already tapering then showed that it wanted little."""
    with np.errstate(divide="ignore"):
        return np.minimum(sessions["max_kw"], sessions["room_kwh"] / sessions["taper_hours"])


def history_for(now: Knowledge, most: int = MOST_SESSIONS) -> History:
    """Of the latest `most` sessions. They stand for the whole past, and so outweigh the guesses as it would."""
    past = latest_sessions(now)
    whole = history_of(now, past._replace(max_kw=arrival_kw(past._asdict())), Weighting())
    if len(past.kwh) <= most:
        return whole
    traits = Traits(*(trait[-most:] for trait in whole.traits))
    weight = whole.weight[-most:] * whole.weight.sum() / whole.weight[-most:].sum()
    return History(traits, whole.hours[-most:], whole.kwh[-most:], weight, whole.habit)


def expected_of(history: History, evs: Array, connectors: Array, week_minutes: Array, layout: Layout) -> Array:
    """EXPECTATION for each of `evs`, which are `evs.EV` records of EVs that have just come."""
    expected = np.zeros(len(evs), EXPECTATION)
    expected["top_kw"] = evs["max_kw"]
    expected["told_hours"] = evs["hours_left"]
    expected["told_kwh"] = evs["kwh_left"]
    if layout.knows == "truth":
        expected["chance"][:, 0] = 1
        expected["kwh"][:, 0] = evs["kwh_left"]
        expected["hours"][:, 0] = evs["hours_left"][:, None]
    elif len(evs):
        _fill(on_arrival(history, evs, connectors, week_minutes, layout.slot_hours, Weighting()), expected)
    return expected


def mean_kwh(expected: Array) -> Array:
    return (expected["chance"] * expected["kwh"]).sum(axis=1, dtype=float)


@kernel
def _fill(outcomes: Outcomes, expected: Array) -> None:
    for ev, table in enumerate(expected):
        first = outcomes.first[ev]
        end = outcomes.first[ev + 1]
        kwh = outcomes.kwh[first:end]
        hours = outcomes.hours[first:end]
        weight = outcomes.weight[first:end]

        # Each sample goes to the band in which the middle of its weight lies.
        band_of = np.empty(len(kwh), np.int64)
        squares = np.zeros(BANDS)
        below = 0.0
        band = 0
        for sample in np.argsort(kwh):
            while band < BANDS - 1 and below + weight[sample] / 2 > _EDGES[band + 1]:
                band += 1
            below += weight[sample]
            band_of[sample] = band
            table["chance"][band] += weight[sample]
            table["kwh"][band] += weight[sample] * kwh[sample]
            squares[band] += weight[sample] * kwh[sample] ** 2
        for band in range(BANDS):
            if table["chance"][band] > 0:
                table["kwh"][band] /= table["chance"][band]
                variance = squares[band] / table["chance"][band] - table["kwh"][band] ** 2
                table["kwh_range"][band] = np.sqrt(12 * max(variance, 0.0))  # of an even spread with that variance

        passed = np.zeros(BANDS)  # the share of each band's weight that leaves sooner
        for sample in np.argsort(hours):
            band = band_of[sample]
            first_stay = int(passed[band] * STAYS + 0.5)
            passed[band] += weight[sample] / table["chance"][band]
            for stay in range(first_stay, min(int(passed[band] * STAYS + 0.5), STAYS)):
                table["hours"][band, stay] = hours[sample]
