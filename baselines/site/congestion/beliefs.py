"""What to expect of a parked EV: a weighted sample of stays and energies, from the most similar past sessions."""

from typing import NamedTuple

import numpy as np

from baselines.site.congestion.tuning import Tuning
from baselines.site.policies.forecast import WEEKEND_MINUTE
from ev_bandit_env.site.engine.knowledge import Knowledge
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, kernel

HISTORY_DAYS = 120
MOST_SESSIONS = 5000
SAMPLES = 200
GUESSES = 25  # samples that need no history: a grid of five stays by five energies
_QUINTILES = np.array([0.105, 0.357, 0.693, 1.204, 2.303])  # the middles of an exponential distribution's fifths
_AROUND = np.array([0.5, 0.75, 0.95, 1.1, 1.4])  # the same for the truth over a driver's word
TOLD_MISMATCH = 9.0  # the squared distance between a session with a statement and one without


class Traits(NamedTuple):
    """[session]: what is known of it on arrival."""

    hour: Array  # of the day
    weekend: Array
    connector: Array
    kw: Array
    log_hours: Array  # of the told stay, or NaN
    log_kwh: Array  # of the told energy, or NaN


class History(NamedTuple):
    traits: Traits
    hours: Array
    kwh: Array
    weight: Array


class Outcomes(NamedTuple):
    """Weighted samples of what is left of some EVs' stays and demands. Those of EV g are first[g] to first[g + 1]."""

    first: Array
    hours: Array
    kwh: Array
    weight: Array
    connector: Array  # [EV]
    wait: Array  # [EV]: hours until it comes


def _traits(now: Knowledge, ago: Array, connector: Array, told_hours: Array, told_kwh: Array) -> Traits:
    minute = (now.week_minute - ago * now.layout.slot_minutes) % (7 * 1440)
    logs = (np.log(np.maximum(told, 0.01)) for told in (told_hours, told_kwh))
    return Traits(minute % 1440 / 60, minute >= WEEKEND_MINUTE, connector, now.layout.wiring.kw[connector], *logs)


class Beliefs:
    def __init__(self, connectors: int, tuning: Tuning) -> None:
        self._tuning = tuning
        self._came = np.full(connectors, -1)
        self._samples = np.zeros((connectors, SAMPLES + 1, 3))  # the whole stay's hours, its kWh, and a weight

    def learn(self, now: Knowledge) -> None:
        past, hours = now.past_sessions(HISTORY_DAYS).take(slice(-MOST_SESSIONS, None)), now.layout.slot_hours
        traits = _traits(now, -past.arrives, past.connector, (past.told_leaves - past.arrives) * hours, past.told_kwh)
        recency = 0.5 ** (-past.arrives * hours / 24 / self._tuning.half_life_days)
        self._history = History(traits, (past.leaves - past.arrives) * hours, past.kwh, recency)

    def of_parked(self, now: Knowledge) -> Outcomes:
        """For the EVs that take more, given how long each has stayed and what it has had.

        Each one's weights sum to 1.
        """
        evs, layout = np.flatnonzero(now.takes_more), now.layout
        if layout.knows == "truth":
            ones = np.ones(len(evs))
            return Outcomes(np.arange(len(evs) + 1), now.hours_left[evs], now.kwh_left[evs], ones, evs, 0 * ones)
        came = now.slot - np.rint(now.hours_parked / layout.slot_hours).astype(np.int64)
        new = evs[came[evs] != self._came[evs]]
        if len(new):
            told = (now.hours_left + now.hours_parked)[new], (now.kwh_left + now.delivered_kwh)[new]
            _draw(self._history, _traits(now, now.slot - came[new], new, *told), self._tuning, self._samples)
            self._came[new] = came[new]
        so_far = now.hours_parked, now.delivered_kwh, now.hours_left, now.kwh_left
        return _still_possible(self._samples, evs, *so_far, layout.wiring.kw, layout.slot_hours, self._tuning.prior)


@inlined
def _apart(one: float, other: float, width: float) -> float:
    """A squared distance between two statements, either of which may be missing."""
    if np.isnan(one) or np.isnan(other):
        return 0.0 if np.isnan(one) and np.isnan(other) else TOLD_MISMATCH
    return ((one - other) / width) ** 2


@inlined
def _likeness(past: Traits, j: int, new: Traits, i: int, tuning: Tuning) -> float:
    hours = abs(past.hour[j] - new.hour[i])
    distance = 1 + (min(hours, 24 - hours) / tuning.hour_width) ** 2 + 4.0 * (past.weekend[j] != new.weekend[i])
    distance += _apart(past.log_hours[j], new.log_hours[i], tuning.stay_width)
    distance += _apart(past.log_kwh[j], new.log_kwh[i], tuning.kwh_width)
    distance += (12 * (past.kw[j] - new.kw[i]) / (past.kw[j] + new.kw[i])) ** 4
    habit = tuning.same_connector * (tuning.same_connector if np.isnan(new.log_hours[i]) else 1.0)
    return (habit if past.connector[j] == new.connector[i] else 1.0) * np.sqrt(np.sqrt(distance)) / distance**2


@inlined
def _moved(value: float, theirs: float, ours: float, follows: float) -> float:
    """A past outcome, moved some of the way by the difference between the two statements."""
    return value if np.isnan(theirs - ours) else value * np.exp(follows * (ours - theirs))


@kernel
def _draw(history: History, new: Traits, tuning: Tuning, samples: Array) -> None:
    """Thin the whole history to a few samples for each new EV, in one pass.

    With few like it, they weigh less than 1.
    """
    past, weights = history.traits, np.empty(len(history.kwh))
    for i, connector in enumerate(new.connector):
        for j in range(len(weights)):
            weights[j] = history.weight[j] * _likeness(past, j, new, i, tuning)
        total, gathered, count = weights.sum(), 0.0, 0
        samples[connector] = 0.0
        for j in range(len(weights)):
            gathered += weights[j]
            if gathered > total * (count + 0.5) / SAMPLES:
                share = np.ceil(gathered / total * SAMPLES - 0.5) - count
                row = samples[connector, count]
                row[0] = _moved(history.hours[j], past.log_hours[j], new.log_hours[i], tuning.stay_follows)
                row[1] = _moved(history.kwh[j], past.log_kwh[j], new.log_kwh[i], tuning.kwh_follows)
                row[2] = share / SAMPLES * total / (total + 0.1)
                count += int(share)


@kernel
def _still_possible(
    samples: Array,
    evs: Array,
    stayed: Array,
    had: Array,
    told_hours: Array,
    told_kwh: Array,
    kw: Array,
    slot: float,
    prior: float,
) -> Outcomes:
    """Drop the samples that events have ruled out, and add guesses, which take over as the samples run out."""
    size = len(evs) * (SAMPLES + 1 + GUESSES)
    first, hours, kwh, weight, at = np.zeros(len(evs) + 1, np.int64), np.empty(size), np.empty(size), np.empty(size), 0
    for ev, i in enumerate(evs):
        drawn = 0.0
        for j in range(SAMPLES + 1):  # each is written, and kept only if possible: a branch here would mispredict
            stay, energy, share = samples[i, j, 0], samples[i, j, 1], samples[i, j, 2]
            hours[at], kwh[at], weight[at] = stay - stayed[i], energy - had[i], share
            at += (share > 0) & (stay > stayed[i] + slot / 2) & (energy > had[i])
            drawn += share
        usual_hours = min(4.0, 30 / kw[i]) if drawn < 0.5 else min(2.0, 15 / kw[i])
        for guess in range(GUESSES):
            a, b = divmod(guess, 5)
            hours[at] = max(told_hours[i] * _AROUND[a] if told_hours[i] > slot else usual_hours * _QUINTILES[a], slot)
            kwh[at] = told_kwh[i] * _AROUND[b] if told_kwh[i] > 1 else usual_hours * kw[i] * 0.4 * _QUINTILES[b]
            weight[at] = (prior + max(1 - drawn, 0.0)) / GUESSES
            at += 1
        first[ev + 1] = at
        weight[first[ev] : at] /= weight[first[ev] : at].sum()
    return Outcomes(first, hours[:at], kwh[:at], weight[:at], evs, np.zeros(len(evs)))
