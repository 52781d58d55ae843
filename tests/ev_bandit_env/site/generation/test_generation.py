import copy
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import thorough
from gymnasium.utils.env_checker import check_env
from real_sites import real_site
from scipy.stats import ks_2samp
from sites_for_tests import log_of, small_site

from baselines import backtest
from ev_bandit_env import InputError, Site
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.span import Span

ID = "EVChargingSite-v0"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]


def hours(log, start="arrival", end="departure"):
    return ((log[end] - log[start]).dt.total_seconds() / 3600).dropna()


def clock(times):
    return times.dt.hour + times.dt.minute / 60


def daily_kwh(log):
    return log.set_index("arrival")["energy_kwh"].resample("D").sum().mean()


def homes(days=60):
    """Arrivals around midnight, stays over the night, and no statements."""
    random = np.random.default_rng(0)
    came = 24 * np.repeat(np.arange(days), 8) + random.normal(23, 1.5, 8 * days)
    stay = random.uniform(6, 11, len(came))
    names = np.resize(list("abcdefghijkl"), len(came))
    return small_site(*zip(came, came + stay, 2 * stay + random.uniform(0, 5, len(came)), names, strict=True))


def fast_chargers(days=30):
    """Stays of minutes at one plug, which sometimes follow one another within a slot, beside slow chargers."""
    random = np.random.default_rng(0)
    rows = [(5, 5.1, 4, "fast"), (5.15, 5.5, 14, "fast")]
    for day in range(days):
        for name in random.choice(["slow-1", "slow-2", "slow-3", "slow-4"], random.integers(3), replace=False):
            came = 24 * day + random.uniform(7, 11)
            rows.append((came, came + random.uniform(4, 9), random.uniform(10, 30), name))
        came = 24 * day + 6 + random.exponential(1.5)
        for _ in range(8):
            stay = random.uniform(0.1, 0.6)
            rows.append((came, came + stay, 40 * stay, "fast"))
            came += stay + random.exponential(1.5) + 1 / 30
    return small_site(*rows, slot_minutes=15, kw_by_name={"fast": 50})


@pytest.mark.parametrize(
    "make",
    [thorough(lambda: Site.load("workplace")), lambda: Site.load("office"), thorough(homes), thorough(fast_chargers)],
)
def test_generated_sessions_are_distributed_like_the_log(make):
    site = make()
    log = site.sessions
    drawn = site.replace(prices=None, base_load=None, solar=None).generate("2026", "2027").sessions
    assert daily_kwh(drawn) == pytest.approx(daily_kwh(log), rel=0.04)
    for trait in (
        hours,
        lambda log: clock(log["arrival"]),
        lambda log: clock(log["departure"]),
        lambda log: log["energy_kwh"],
    ):
        assert ks_2samp(trait(log), trait(drawn)).statistic < 0.07
    assert np.corrcoef(hours(drawn), drawn["energy_kwh"])[0, 1] == pytest.approx(
        np.corrcoef(hours(log), log["energy_kwh"])[0, 1], abs=0.12
    )
    assert set(drawn) == {*log, "generated"}
    if "stated_departure" in log:
        assert drawn["stated_kwh"].notna().mean() == pytest.approx(log["stated_kwh"].notna().mean(), abs=0.02)
        errors = [hours(own, "stated_departure").abs().mean() for own in (log, drawn)]
        assert errors[1] == pytest.approx(errors[0], rel=0.1)


def test_the_hardware_stays_and_no_plug_has_two_evs_at_once():
    site = fast_chargers().replace(kw=None)
    drawn = site.generate(growth=3)
    assert drawn.connectors.equals(site.connectors) and "fast #2" in site.connectors.index
    fast = drawn.sessions.query("charger == 'fast'")
    assert (fast["arrival"].to_numpy()[1:] >= fast["departure"].to_numpy()[:-1]).all()
    assert hours(fast).median() < 1
    assert (drawn.sessions["energy_kwh"] <= hours(drawn.sessions) * 50 + 1e-9).all()
    one_day = site.generate("2025-06-03", "2025-06-03")
    assert one_day.replace(limit_kw=20).connectors.equals(site.connectors)
    assert len(drawn.replace(slot_minutes=60).connectors) >= len(site.replace(slot_minutes=60).connectors)


@pytest.mark.thorough
def test_growth_adds_drivers_to_the_same_ones_and_counts_those_turned_away():
    site = Site.load("workplace")
    usual, more = (site.generate("2025-07", "2025-09", seed=3, growth=growth) for growth in (1, 1.5))
    came = [own.generated.turned_away.append(pd.DatetimeIndex(own.sessions["arrival"])) for own in (usual, more)]
    assert len(came[1]) / len(came[0]) == pytest.approx(1.5, abs=0.01)
    assert came[0].isin(came[1]).all()
    for time in more.generated.turned_away[::40]:
        log = more.sessions
        held_until = np.maximum(log["departure"], log["arrival"].dt.floor("15min") + pd.Timedelta(minutes=15))
        assert ((log["arrival"] <= time) & (held_until > time)).sum() == 52
    with pytest.warns(DataWarning, match="Drivers who found no free connector"):
        result = backtest(more, [], hindsight=False)
    assert result.table["turned_away"].tolist() == [len(more.generated.turned_away)]
    assert (
        result.months["turned_away"].tolist() == more.generated.turned_away.month.value_counts().sort_index().tolist()
    )


def test_a_generated_site_says_so_wherever_it_goes():
    site = Site.load("office")
    drawn = site.generate("2025-03-03", "2025-03-09", seed=1, past_days=14)
    assert drawn.digest == site.generate("2025-03-03", "2025-03-09", seed=1, past_days=14).digest
    assert drawn.digest != site.generate("2025-03-03", "2025-03-09", seed=2, past_days=14).digest
    assert site.generated is None and drawn.replace(sessions=site.sessions).generated is None
    result = backtest(pickle.loads(pickle.dumps(drawn)).replace(knows="nothing"), ["llf"], hindsight=False)
    assert (result.start, result.end) == ("2025-03-03", "2025-03-09")
    assert drawn.sessions["arrival"].min() < pd.Timestamp("2025-02-19", tz="UTC")
    assert all("generated" in text for text in (repr(drawn), repr(result), result.notes[0], result.to_csv()))
    assert result.to_dict()["generated"] is True and result.sessions("llf")["generated"].all()


def test_a_generated_sites_defaults_still_follow_what_they_come_from():
    assert homes().generate().replace(sell_price=0.2).unmet_penalty == 0.2


def test_no_drawn_session_is_a_copy_even_of_a_log_that_repeats_one():
    site = small_site(*((24 * day + 8, 24 * day + 16, 40, name) for day in range(30) for name in "abcd"))
    drawn = site.generate().sessions
    assert not (drawn["energy_kwh"] == 40).any() and drawn["energy_kwh"].is_unique
    assert drawn["energy_kwh"].mean() == pytest.approx(40, rel=0.01)


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_arrivals_keep_to_the_clock_on_the_day_that_it_changes(day):
    rows = [(24 * at + 8, 24 * at + 16, 40, name) for at in range(30) for name in "abcd"]
    site = small_site(sessions=log_of(*rows, zone="Europe/Berlin"), timezone="Europe/Berlin")
    assert clock(site.generate(day, day).sessions["arrival"]).to_numpy() == pytest.approx(8, abs=0.3)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["garage", "campus"])
def test_generated_cars_are_like_the_sites(name):
    site = Site.load(name)
    drawn = site.generate()
    logged, generated = Span(site).stays, Span(drawn).stays
    for trait in ("max_kw", "phases", "taper_hours"):
        assert getattr(generated, trait).mean() == pytest.approx(getattr(logged, trait).mean(), rel=0.04)
    slow_take_less = [own.kwh[own.max_kw > 4].mean() - own.kwh[own.max_kw < 4].mean() for own in (logged, generated)]
    assert slow_take_less[1] == pytest.approx(slow_take_less[0], abs=0.1 * logged.kwh.mean())
    assert site.assumed_cars in drawn.assumed_cars


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: homes(days=12).generate(), "at least 100 sessions over 14 days.*has 96"),
        (lambda: homes().generate(growth=0), r"growth \(--growth\) must be a finite number above 0"),
        (lambda: homes().generate(growth=1e6), "over the limit of 2,000,000"),
        (lambda: homes().generate(growth=1e-9), "No driver was drawn"),
        (lambda: homes().generate(seed=-1), "seed must be a whole number"),
        (lambda: homes().generate().generate(), "already generated"),
        (lambda: homes().generate().replace(mix=[{"share": 1}]), "Change mix before you generate"),
        (lambda: gym.make(ID, sessions="generate"), "Did you mean 'generated'"),
        (lambda: gym.make(ID, growth=2), 'needs sessions="generated"'),
        (lambda: gym.make_vec(ID, 50_000, sessions="generated"), "Use fewer"),
    ],
)
def test_what_cannot_be_generated_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_log_whose_use_has_changed_draws_a_warning_and_a_gap_does_not_count():
    def site(counts):
        rows = [(24 * day + 8, 24 * day + 16, 9, str(at)) for day, count in enumerate(counts) for at in range(count)]
        return small_site(*rows)

    with pytest.warns(DataWarning, match="multiply growth by 1.50"):
        site([2] * 56 + [6] * 56).generate()
    assert len(site([4] * 21 + [0] * 42 + [4] * 21).generate("2026-02", "2026-02").sessions) == 4 * 28


@pytest.mark.thorough
@pytest.mark.filterwarnings("error::UserWarning:gymnasium")
def test_each_reset_draws_new_sessions_by_the_seed_and_on_any_dates():
    env = gym.make(ID, sessions="generated", start="2030-07-01", end="2030-07-02", days=2)

    def revenue(seed):
        env.reset(seed=seed)
        return sum(env.step(np.ones(52))[4]["revenue"] for _ in range(192))

    first = revenue(0)
    assert revenue(None) != first == revenue(0) > 100
    check_env(env.unwrapped)


def test_generated_lanes_equal_single_envs_survive_a_copy_and_do_not_grow():
    options = {"site": "garage", "sessions": "generated", "days": 1, "growth": 1.5}
    native = gym.make_vec(ID, 3, **options)
    plain = gym.make_vec(ID, 3, "sync", **options)
    np.testing.assert_equal(native.reset(seed=5)[0], plain.reset(seed=5)[0])
    native.action_space.seed(0)
    for slot in range(700):
        action = native.action_space.sample()
        np.testing.assert_equal(native.step(action)[:4], plain.step(action)[:4])
        assert native.unwrapped.turned_away.tolist() == list(plain.get_attr("turned_away"))
        if slot == 50:
            native = copy.deepcopy(native)
            size = len(pickle.dumps(native))
    assert len(pickle.dumps(native)) < size + 10_000


def test_a_picture_of_the_fit_leaves_out_statements_where_the_log_has_none():
    panels = [
        [axes.get_xlabel() for axes in site.plot_fit().axes if axes.get_visible()]
        for site in (Site.load("office"), homes())
    ]
    assert set(panels[0]) - set(panels[1]) == {"departure less the stated one (h)"}


@pytest.mark.parametrize("name", ["jpl", "caltech"])
def test_a_real_logs_months_come_back_in_energy_and_peak(real_data, name):
    site = real_site(real_data, name)
    site = site.replace(sessions=site.sessions[site.sessions["arrival"].dt.month <= 6])
    columns = ["wanted_kwh", "peak_kw"]
    real = backtest(site, [], hindsight=False).months[columns].mean()
    drawn = pd.concat(
        backtest(site.generate(seed=seed), [], hindsight=False).months[columns] for seed in range(8)
    ).mean()
    assert drawn["wanted_kwh"] == pytest.approx(real["wanted_kwh"], rel=0.05)
    assert drawn["peak_kw"] == pytest.approx(real["peak_kw"], rel=0.1)
