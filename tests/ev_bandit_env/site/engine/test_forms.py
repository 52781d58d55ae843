import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from sites_for_tests import episode, linked_site, random_real_site, random_site, series_of, small_site, under

from baselines import make_site_policy
from ev_bandit_env import InputError, Site
from ev_bandit_env.site.engine.encoding import CONNECTOR_FEATURES

ID = "EVChargingSite-v0"
pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
THREE = (0, 8, 30, "a"), (0, 4, 30, "b"), (0, 6, 30, "c")  # with 5, 1 and 3 hours to spare


def first_power(action, form, **changes):
    env = gym.make(ID, site=small_site(*THREE, knows="truth", **changes), action_form=form)
    env.reset()
    return env.step(np.array(action, float))[4]["power"]


@pytest.mark.parametrize(
    ("changes", "action", "power"),
    [
        ({}, [-1], [0, 0, 0]),
        ({}, [0], [0, 10, 5]),  # half of 30 kW
        ({}, [1], [10, 10, 10]),
        ({"limit_kw": 24}, [0], [0, 10, 2]),  # half of the limit
        ({"min_kw": 6}, [0], [0, 10, 0]),
        ({"min_kw": 2, "step_kw": 2}, [0], [0, 10, 4]),
        ({"min_kw": 2, "pauses": False}, [0], [2, 10, 3]),
        ({"circuits": [{"limit_kw": 12, "chargers": ["b", "c"]}]}, [7 / 11], [6, 10, 2]),  # 18 of 22 kW
        ({}, [0, 0.5, -1, 0.4], [10, 0, 5]),
        ({}, [0, 1, -1, 1], [5, 0, 10]),  # a tie goes to the least laxity
    ],
)
def test_a_total_goes_by_priority_and_then_by_least_laxity(changes, action, power):
    assert first_power(action, "total" if len(action) == 1 else "priority", **changes) == pytest.approx(power)


@pytest.mark.parametrize("site", [random_site(1), random_site(4), random_real_site(1), random_real_site(10)])
def test_the_whole_total_is_llf_under_every_limit(site):
    _, _, _, by_total = episode(site, lambda env: lambda: np.ones(1), action_form="total")
    _, _, _, by_llf = episode(site, under("llf"))
    np.testing.assert_allclose(np.stack(by_total["power"]), np.stack(by_llf["power"]), atol=1e-6)


@pytest.mark.parametrize("knows", ["truth", "stated", "nothing"])
def test_a_circuit_that_never_binds_changes_no_offer(knows):
    plain = random_site(4).replace(circuits=[], knows=knows)
    general = plain.replace(circuits=[{"limit_kw": 1000, "chargers": ["a-*"]}])

    def at_random(env):
        random = np.random.default_rng(0)
        return lambda: np.append(random.uniform(-1, 0), random.choice([-1, 0, 0, 0.5], env.action_space.shape[0] - 1))

    one, other = (np.stack(episode(site, at_random, action_form="priority")[3]["power"]) for site in (plain, general))
    np.testing.assert_allclose(one, other, atol=1e-4)


@pytest.mark.parametrize("changes", [{}, {"min_kw": 1}])
def test_a_long_queue_is_served_in_order(changes):
    hours = np.random.default_rng(0).permutation(np.arange(2, 102))
    site = small_site(*((0, stay, 15, f"c-{at}") for at, stay in enumerate(hours)), knows="truth", **changes)
    env = gym.make(ID, site=site, action_form="total")
    env.reset()
    assert env.step(np.array([-0.2]))[4]["power"] == pytest.approx(10.0 * (hours < 42))


@pytest.mark.parametrize(("action", "message"), [([1.1], "from -1 to 1"), ([np.nan], "nan"), ([0, 0], "total power")])
def test_a_bad_total_is_refused(action, message):
    with pytest.raises(InputError, match=message):
        first_power(action, "total")


def test_a_form_must_be_known_and_suit_the_policy():
    with pytest.raises(InputError, match="Did you mean 'compact'"):
        gym.make(ID, observation_form="compakt")
    with pytest.raises(InputError, match="action_form='share'"):
        make_site_policy("llf", gym.make(ID, action_form="total"))


def test_the_compact_observation_worked_out():
    tariff = {"energy": [{"price": 0.1}, {"price": 0.6, "hours": "03:00-05:00"}], "demand": [{"price": 30}]}
    site = small_site(*THREE, knows="truth", tariff=tariff, limit_kw=24, base_load=series_of([2, 6] + [0] * 22))
    env = gym.make(ID, site=site, action_form="total", observation_form="compact")
    env.reset()
    seen = env.step(np.zeros(1))[0].astype(float)  # b has had 10 kWh and c 2, and the peak is 14 kW
    prices, totals, waiting = np.split(seen[13:], [8, 11])

    def unsquashed(values):
        return values / (1 - np.abs(values))

    assert unsquashed(prices) == pytest.approx([0.1, 0, 0, 0, 0.5, 0, 0, 0], abs=1e-6)
    assert (totals + 1) * 12 == pytest.approx([18, 8, 12])
    steady_kw = 30 / 7 + 20 / 3 + 28 / 5
    assert waiting[0] == 1
    assert unsquashed(waiting[1:]) * 24 == pytest.approx([30, steady_kw, 0, 10, 20, 78, 12, 3], rel=1e-5)


def test_the_compact_observation_does_not_grow_and_shows_no_unpublished_price():
    sizes = {
        gym.make(ID, site=name, observation_form="compact").observation_space.shape for name in ("workplace", "campus")
    }
    assert sizes == {(33,)}
    site = random_site(0)
    later = site.prices.index >= "2025-03-29 00:00+01:00"
    changed = site.replace(prices=site.prices.where(~later, 999))
    before, after = (
        episode(own, lambda env: lambda: np.ones(env.action_space.shape), observation_form="compact")[0]
        for own in (site, changed)
    )
    first_difference = np.flatnonzero((before != after).any(axis=1))[0]
    assert first_difference == 24 + 13  # when they are published, on the day before


@pytest.mark.parametrize("name", ["office", "garage"])
def test_the_dict_observation_holds_the_compact_ones_site_and_the_flat_ones_connectors(name):
    forms = ("flat", "compact", "dict")
    envs = [gym.make(ID, site=name, observation_form=form) for form in forms]
    for env in envs:
        env.reset(options={"start": "2025-05-06"})
    action = np.full(envs[0].action_space.shape, 0.5)
    for _ in range(44):
        flat, compact, both = (env.step(action)[0] for env in envs)
    now = envs[2].unwrapped.knowledge
    assert both in envs[2].observation_space and now.takes_more.sum() > 2
    np.testing.assert_array_equal(both["site"], compact[:-9])
    np.testing.assert_array_equal(
        both["connectors"].T[:CONNECTOR_FEATURES].ravel(), flat[: CONNECTOR_FEATURES * len(action)]
    )
    assert both["connectors"][:, 7] == pytest.approx(now.max_kw / (now.max_kw + 10))
    assert both["connectors"][:, 8] == pytest.approx(now.phases / 3)


@pytest.mark.parametrize("forms", [("total", "compact"), ("priority", "dict")])
def test_gymnasiums_checker_passes_and_lanes_replay_single_envs(forms):
    options = {"site": Site.load("office"), "days": 1, "action_form": forms[0], "observation_form": forms[1]}
    check_env(gym.make(ID, **options).unwrapped, skip_render_check=True)
    native = gym.make_vec(ID, 3, autoreset_mode="SameStep", **options)
    separate = gym.make_vec(ID, 3, "sync", vector_kwargs={"autoreset_mode": "SameStep"}, **options)
    native.reset(seed=0)
    separate.reset(seed=0)
    native = copy.deepcopy(native)
    native.action_space.seed(0)
    finals = 0
    for _ in range(130):
        action = native.action_space.sample()
        ours, theirs = native.step(action), separate.step(action)
        np.testing.assert_equal(ours[:3], theirs[:3])
        np.testing.assert_equal(list(ours[4].get("final_obs", [])), list(theirs[4].get("final_obs", [])))
        finals += "final_obs" in ours[4]
    assert finals


def test_batched_knowledge_is_each_lanes_own():
    envs = gym.make_vec(ID, 5, site=linked_site(0), days=40)
    envs.reset(seed=0)
    for _ in range(24 * 25 + 9):
        envs.step(np.full(envs.action_space.shape, 0.2))
    batch = envs.batch_knowledge
    by_connector = "parked takes_more hours_parked delivered_kwh hours_left kwh_left last_kw max_kw min_kw phases"
    of_the_site = "slot week_minute price base_kw solar_kw net_kw room_kw peaks_kw window_kw demand_prices days_left"
    for name in [*by_connector.split(), *of_the_site.split()]:
        np.testing.assert_array_equal(getattr(batch, name), [getattr(now, name) for now in envs.knowledge], name)
    for field, lanes in zip(batch.ahead(30), zip(*(now.ahead(30) for now in envs.knowledge), strict=True), strict=True):
        np.testing.assert_array_equal(field, lanes)
