import io
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sites_for_tests import random_site, series_of, small_site

from baselines.site.registry import MAKERS
from ev_bandit_env.site.calendar import Calendar
from ev_bandit_env.site.known.billing import OpenBill
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.seen import ENDED, Seen

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")


def after(slots, site):
    env = gym.make("EVChargingSite-v0", site=site, days="all")
    env.reset(seed=0)
    for _ in range(slots):
        env.step(np.zeros(env.action_space.shape))
    return env


@pytest.mark.parametrize("name", MAKERS)
def test_made_from_plain_data_it_gives_a_policy_what_the_env_does(name):
    """It is 02:00 on Monday 2 June, and two EVs have waited since midnight beside a building of 3 kW."""
    tariff = {"energy": [{"price": 0.1}], "demand": [{"price": 6}]}
    rows = (0, 5, 25, "a"), (0, 9, 30, "b")
    site = small_site(*rows, knows="truth", limit_kw=15, tariff=tariff, base_load=series_of([3] * 48))
    calendar = Calendar(site.facility, pd.Timestamp("2025-06-02"), pd.Timestamp("2025-06-12"))
    evs = np.zeros(2, EV)
    for field, value in {"parked": True, "takes_more": True, "pauses": True, "phases": 1, "hours_parked": 2}.items():
        evs[field] = value
    evs["max_kw"] = evs["charger_kw"] = 10
    evs["hours_left"] = 3, 7
    evs["kwh_left"] = 25, 30
    bill = OpenBill(month=5, month_end=1, end_day=1, month_share=1 / 30, year_share=1 / 365, window_kw=0.0)
    seen = Seen(np.array([[3.0, 0.0]] * 3), np.zeros(len(calendar.slots)), np.zeros(0, ENDED), np.zeros(3))
    plain = Knowledge(Layout(site.facility), calendar, 2, evs, np.array([3.0]), bill, seen, stored_kwh=0.0)

    own = after(2, site).unwrapped.knowledge
    assert (plain.time, plain.price, plain.room_kw, plain.days_left) == (own.time, 0.1, 12, 1)
    kw = MAKERS[name]().decide(plain)
    assert kw.sum() > 0 and kw == pytest.approx(MAKERS[name]().decide(own))


class ByValue(pickle.Pickler):
    """It leaves out the bytes between the fields of records, which hold anything."""

    def reducer_override(self, value):
        is_records = isinstance(value, np.ndarray) and value.dtype.names
        return (list, ([value[name].tolist() for name in value.dtype.names],)) if is_records else NotImplemented


def test_it_holds_nothing_of_the_future():
    site = random_site(2)  # in slots of 10 minutes, with prices that are not published ahead
    now = pd.Timestamp("2025-03-29 12:00", tz=site.zone)
    log = site.sessions
    changed = site.replace(
        sessions=log.assign(energy_kwh=log["energy_kwh"].where(log["arrival"] < now + pd.Timedelta("10min"), 0.5)),
        **{
            name: getattr(site, name).where(lambda own: own.index <= now, 7)
            for name in ("prices", "base_load", "solar")
        },
    )

    def stored(slots, own):
        file = io.BytesIO()
        ByValue(file).dump(after(slots, own).unwrapped.knowledge)
        return file.getvalue()

    slots = 6 * (2 * 24 + 12)
    assert stored(slots, site) == stored(slots, changed)
    assert stored(slots + 6, site) != stored(slots + 6, changed)


def test_later_steps_leave_it_as_it_is():
    env = after(30, random_site(0))
    now = env.unwrapped.knowledge
    before = pickle.dumps(now)
    env.step(np.ones(env.action_space.shape))
    env.reset(seed=1)
    assert pickle.dumps(now) == before
