"""What to expect of a parked EV: a weighted sample of stays and energies, from similar past sessions."""

from typing import NamedTuple

import numpy as np

from baselines.site.forecasting.outcomes import KNOWN_CAR, Outcomes, parked_cars
from baselines.site.forecasting.taper import Tails, TaperHistory, TaperWatch, mean_kwh
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.seen import REMEMBERED_DAYS
from ev_bandit_env.site.records.slots import DAY_MINUTES, WEEK_MINUTES, WEEKEND_MINUTE
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import inlined, kernel

MOST_SESSIONS = 5000
SAMPLES = 200
SAMPLE = np.dtype([("hours", float), ("kwh", float), ("weight", float)])  # of a whole session

# Squared distances between two sessions
TOLD_MISMATCH = 9.0  # where only one has a statement
WEEKEND_MISMATCH = 4.0  # where only one is on a weekend
POWER_SHARPNESS = 12  # two cars whose kW differ by this part of their sum are one unit apart
LEAST_TOLD = 0.01  # hours or kWh, so that a statement has a logarithm
HALF_TRUSTED = 0.1  # the total weight of past sessions at which they count as much as the guesses

# Guesses, which need no history: a grid of five stays by five energies
FIFTHS = 5
GUESSES = FIFTHS**2
_AROUND = np.array([0.5, 0.75, 0.95, 1.1, 1.4])  # the truth over a driver's word, in the middle of each fifth
_EXPONENTIAL = np.array([0.105, 0.357, 0.693, 1.204, 2.303])  # without a word: the same of an exponential, mean 1
GUESSED_HOURS = 4.0  # that mean, for the stay of an EV that is like no past one
GUESSED_KWH = 30.0  # or the time in which it could take this much, if that is less
GUESSED_USE = 0.4  # the share of the guessed stay for which it draws full power
LEAST_TOLD_KWH = 1.0  # a driver's word counts while more than this is left of it


class Weighting(NamedTuple):
    """A past session counts for a new one by 1 / (1 + squared distance) ** 1.75. It was tuned with `congestion`."""

    hour_width: float = 0.55  # a unit of distance in the time of arrival
    stay_width: float = 0.14  # in the logarithm of the stated stay
    kwh_width: float = 0.18  # in that of the stated energy
    same_connector: float = 4.0  # a factor, squared where nothing is stated, if drivers keep to their places
    clear_habit: float = 0.025  # the share of the variance between connectors from which that factor counts in full
    half_life_days: float = 60.0  # of a past session's weight
    stay_follows: float = 0.3  # how far a past stay is moved by the difference in what was stated
    kwh_follows: float = 0.9  # and a past energy
    prior: float = 0.05  # the weight of guesses that need no history


class Traits(NamedTuple):
    """[session]: what is known of it on arrival."""

    hour: Array  # of the day
    weekend: Array
    connector: Array
    kw: Array  # its car's
    log_hours: Array  # of the told stay, or NaN
    log_kwh: Array  # of the told energy, or NaN


class History(NamedTuple):
    """[past session]"""

    traits: Traits
    hours: Array
    kwh: Array
    weight: Array  # by how recent it is
    habit: float  # the factor for a session at the same connector


def _traits(week_minute: Array, connector: Array, kw: Array, told_hours: Array, told_kwh: Array) -> Traits:
    """`week_minute` is that of the arrival, and may be negative."""
    week_minute = week_minute % WEEK_MINUTES
    return Traits(
        hour=week_minute % DAY_MINUTES / 60,
        weekend=week_minute >= WEEKEND_MINUTE,
        connector=connector,
        kw=kw,
        log_hours=np.log(np.maximum(told_hours, LEAST_TOLD)),
        log_kwh=np.log(np.maximum(told_kwh, LEAST_TOLD)),
    )


def _habit_shown(past: Stays) -> float:
    """The share of the variance of the sessions' log energy that lies between connectors, beyond what chance gives.

    This is omega squared of a one-way analysis of variance. It is near 0 where drivers park at random.
    """
    values = np.log(np.maximum(past.kwh, LEAST_TOLD))
    counts = np.bincount(past.connector)
    groups = np.count_nonzero(counts)
    if len(values) <= groups or not np.ptp(values):
        return 0.0
    means = np.bincount(past.connector, values) / np.maximum(counts, 1)
    total = ((values - values.mean()) ** 2).sum()
    within = ((values - means[past.connector]) ** 2).sum()
    variance_within = within / (len(values) - groups)
    return float(max(total - within - (groups - 1) * variance_within, 0) / (total + variance_within))


def latest_sessions(now: Knowledge, sessions: int = MOST_SESSIONS) -> Stays:
    return now.past_sessions(REMEMBERED_DAYS).take(slice(-sessions, None))


def history_of(now: Knowledge, past: Stays, weighting: Weighting) -> History:
    slot_hours = now.layout.slot_hours
    week_minute = now.week_minute + past.arrives * now.layout.slot_minutes
    told_hours = (past.told_leaves - past.arrives) * slot_hours
    days_ago = -past.arrives * slot_hours / 24
    return History(
        traits=_traits(week_minute, past.connector, past.max_kw, told_hours, past.told_kwh),
        hours=(past.leaves - past.arrives) * slot_hours,
        kwh=past.kwh,
        weight=0.5 ** (days_ago / weighting.half_life_days),
        habit=weighting.same_connector ** min(_habit_shown(past) / weighting.clear_habit, 1),
    )


def on_arrival(
    history: History, evs: Array, connectors: Array, week_minutes: Array, slot_hours: float, weighting: Weighting
) -> Outcomes:
    """The beliefs about any EVs at the moment that they come. `evs` are `evs.EV` records."""
    traits = _traits(week_minutes, connectors, evs["max_kw"].copy(), evs["hours_left"], evs["kwh_left"])
    cars = np.zeros(len(evs), KNOWN_CAR)
    cars["connector"] = np.arange(len(evs))  # their rows, since several may use one connector in turn
    samples = np.zeros((len(evs), SAMPLES + 1), SAMPLE)
    _draw(history, traits, weighting, samples, np.arange(len(evs)))
    return _still_possible(samples, cars, evs, slot_hours, weighting.prior)


class Beliefs:
    def __init__(self, connectors: int, weighting: Weighting) -> None:
        self._weighting = weighting
        self.watch = TaperWatch(connectors)
        # [connector], for the EV that was last seen there
        self._came = np.full(connectors, -1)  # the slot
        self._samples = np.zeros((connectors, SAMPLES + 1), SAMPLE)

    def learn(self, now: Knowledge) -> None:
        """Once a day, from the sessions that have ended."""
        past = latest_sessions(now)
        self._history = history_of(now, past, self._weighting)
        self.taper = TaperHistory(past)

    def of_parked(self, now: Knowledge) -> Outcomes:
        """For the EVs that take more, given how long each has stayed and what it has had. Its weights sum to 1."""
        cars = parked_cars(evs_of(now))
        if now.layout.knows != "truth" or now.layout.tapers:
            self._meet_new_evs(now)
        if now.layout.knows == "truth":
            connectors = cars["connector"]
            one_sample_each = np.arange(len(cars) + 1)
            hours = now.hours_left[connectors]
            return Outcomes(cars, one_sample_each, hours, now.kwh_left[connectors], np.ones(len(cars)))
        return _still_possible(self._samples, cars, evs_of(now), now.layout.slot_hours, self._weighting.prior)

    def tails(self, now: Knowledge, parked: Outcomes) -> Tails:
        """How each of the parked EVs is expected to taper."""
        connectors = parked.cars["connector"]
        if not now.layout.tapers:
            return Tails(np.zeros(len(connectors)), np.zeros(len(connectors)))
        kwh = now.delivered_kwh[connectors] + mean_kwh(parked)
        return self.watch.corrected(parked, self.taper.tails(kwh, self.watch.top_kw[connectors]))

    def _meet_new_evs(self, now: Knowledge) -> None:
        new = _note_arrivals(evs_of(now), now.slot, now.layout.slot_hours, self._came)
        if now.layout.tapers:
            self.watch.look(now, new)
        if len(new) and now.layout.knows != "truth":
            told_hours = (now.hours_left + now.hours_parked)[new]
            told_kwh = (now.kwh_left + now.delivered_kwh)[new]
            week_minute = now.week_minute - (now.slot - self._came[new]) * now.layout.slot_minutes
            traits = _traits(week_minute, new, now.max_kw[new], told_hours, told_kwh)
            _draw(self._history, traits, self._weighting, self._samples, new)


@kernel
def _note_arrivals(evs: Array, slot: int, slot_hours: float, came: Array) -> Array:
    """Bring `came` [connector] up to date for the EVs that take more, and return the connectors of the new ones."""
    new = np.empty(len(evs), np.int64)
    count = 0
    for i, ev in enumerate(evs):
        arrived = slot - round(ev["hours_parked"] / slot_hours)
        if ev["takes_more"] and arrived != came[i]:
            came[i] = arrived
            new[count] = i
            count += 1
    return new[:count]


@inlined
def _apart(one: float, other: float, width: float) -> float:
    """A squared distance between two statements, either of which may be missing."""
    if np.isnan(one) or np.isnan(other):
        return 0.0 if np.isnan(one) and np.isnan(other) else TOLD_MISMATCH
    return ((one - other) / width) ** 2


@inlined
def _likeness(history: History, j: int, new: Traits, i: int, weighting: Weighting) -> float:
    past = history.traits
    hours_apart = abs(past.hour[j] - new.hour[i])
    hours_apart = min(hours_apart, 24 - hours_apart)
    distance = 1 + (hours_apart / weighting.hour_width) ** 2
    distance += WEEKEND_MISMATCH * (past.weekend[j] != new.weekend[i])
    distance += _apart(past.log_hours[j], new.log_hours[i], weighting.stay_width)
    distance += _apart(past.log_kwh[j], new.log_kwh[i], weighting.kwh_width)
    distance += (POWER_SHARPNESS * (past.kw[j] - new.kw[i]) / (past.kw[j] + new.kw[i])) ** 4
    habit = history.habit**2 if np.isnan(new.log_hours[i]) else history.habit
    factor = habit if past.connector[j] == new.connector[i] else 1.0
    return factor * np.sqrt(np.sqrt(distance)) / distance**2  # distance ** -1.75, but several times as fast


@inlined
def _moved(value: float, their_log: float, our_log: float, follows: float) -> float:
    """A past outcome, moved some of the way by the difference between the two statements."""
    return value if np.isnan(their_log - our_log) else value * np.exp(follows * (our_log - their_log))


@kernel
def _draw(history: History, new: Traits, weighting: Weighting, samples: Array, rows: Array) -> None:
    """Thin the whole history to a few samples for each new EV, by systematic resampling.

    Each EV's go into its row of `samples`. With few past sessions like it, they weigh less than 1 in all.
    """
    past = history.traits
    weights = np.empty(len(history.kwh))
    for i, row in enumerate(rows):
        for j in range(len(weights)):
            weights[j] = history.weight[j] * _likeness(history, j, new, i, weighting)
        total = weights.sum()
        for unused in samples[row]:
            unused["weight"] = 0.0
        gathered = 0.0
        drawn = 0
        for j in range(len(weights)):
            gathered += weights[j]
            if gathered > total * (drawn + 0.5) / SAMPLES:
                copies = np.ceil(gathered / total * SAMPLES - 0.5) - drawn
                sample = samples[row, drawn]
                sample["hours"] = _moved(history.hours[j], past.log_hours[j], new.log_hours[i], weighting.stay_follows)
                sample["kwh"] = _moved(history.kwh[j], past.log_kwh[j], new.log_kwh[i], weighting.kwh_follows)
                sample["weight"] = copies / SAMPLES * total / (total + HALF_TRUSTED)
                drawn += int(copies)


@kernel
def _still_possible(samples: Array, cars: Array, evs: Array, slot_hours: float, prior: float) -> Outcomes:
    """Drop the samples that events have ruled out, and add guesses, which take over as the samples run out."""
    size = len(cars) * (SAMPLES + 1 + GUESSES)
    first = np.zeros(len(cars) + 1, np.int64)
    hours = np.empty(size)
    kwh = np.empty(size)
    weight = np.empty(size)
    at = 0
    for place, car in enumerate(cars):
        ev = evs[car["connector"]]
        stayed = ev["hours_parked"]
        had = ev["delivered_kwh"]
        trust = 0.0
        for sample in samples[car["connector"]]:
            # Each is written, and kept only if it is possible: a branch here would often be mispredicted.
            hours[at] = sample["hours"] - stayed
            kwh[at] = sample["kwh"] - had
            weight[at] = sample["weight"]
            at += (sample["weight"] > 0) & (sample["hours"] > stayed + slot_hours / 2) & (sample["kwh"] > had)
            trust += sample["weight"]
        for guess in range(GUESSES):
            hours[at], kwh[at] = _guess(ev, guess, trust, slot_hours)
            weight[at] = (prior + max(1 - trust, 0.0)) / GUESSES
            at += 1
        first[place + 1] = at
        own = weight[first[place] : at]
        own /= own.sum()
    return Outcomes(cars, first, hours[:at], kwh[:at], weight[:at])


@inlined
def _guess(ev: Record, guess: int, trust: float, slot_hours: float) -> tuple[float, float]:
    """The hours and the kWh that are left: around the driver's word while that stands, or else broadly."""
    stay_fifth, kwh_fifth = divmod(guess, FIFTHS)
    usual_hours = min(GUESSED_HOURS, GUESSED_KWH / ev["max_kw"])
    if trust >= 0.5:  # guesses then stand for an EV that has outlasted all those like it
        usual_hours /= 2
    if ev["hours_left"] > slot_hours:
        hours = ev["hours_left"] * _AROUND[stay_fifth]
    else:
        hours = usual_hours * _EXPONENTIAL[stay_fifth]
    if ev["kwh_left"] > LEAST_TOLD_KWH:
        kwh = ev["kwh_left"] * _AROUND[kwh_fifth]
    else:
        kwh = usual_hours * ev["max_kw"] * GUESSED_USE * _EXPONENTIAL[kwh_fifth]
    return max(hours, slot_hours), kwh
