from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np
import pytest
from cases import thorough
from sites_for_tests import MADE_UP, MADE_UP_LINES, series_of, small_site

from baselines import backtest
from baselines.bounds.regret import estimate
from baselines.site.causal import bound
from baselines.site.causal.bound import Revealed, bound_of, episode_bound
from baselines.site.causal.hidden import latents_of
from baselines.site.comparison.episodes import Episode, Setting
from baselines.site.forecasting.outcomes import KNOWN_CAR, Outcomes
from ev_bandit_env import Site
from ev_bandit_env.site.generation.drivers import ENERGY, STAY
from ev_bandit_env.site.model import driver_fit
from ev_bandit_env.site.span import Span

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]
SLOTS = 4
WORTH = 0.7
PENALTY = 0.2


class Tiny:
    """Three EVs at 10 kW chargers, each with three equally likely pairs of departure and energy, in hourly slots."""

    def __init__(self, seed, limit_kw, demand_price):
        random = np.random.default_rng(seed)
        self.limit_kw = limit_kw
        self.demand_price = demand_price  # a kW, for this one day
        self.prices = random.uniform(0, 0.6, SLOTS).round(2)
        self.arrives = [0, 0, 1]
        self.futures = [
            [(int(random.integers(came + 1, SLOTS + 1)), 10 * int(random.integers(1, 3))) for _ in range(3)]
            for came in self.arrives
        ]

    def optimum(self):
        """The best causal policy's mean profit, over offers of 0, 5 or 10 kW, by recursion on all that it can know."""

        @cache
        def value(t, evs, peak):
            """Each EV is what it has had, and the futures that are still possible: none once it is done."""
            if t == SLOTS:
                return -self.demand_price * peak
            choices = [
                (0, 5, 10) if came <= t and own else (0,) for came, (_, own) in zip(self.arrives, evs, strict=True)
            ]
            best = -np.inf
            for offers in product(*choices):
                if sum(offers) > (self.limit_kw or np.inf):
                    continue
                mean = 0
                for seen in product(*(self._seen(t, *ev, offer) for ev, offer in zip(evs, offers, strict=True))):
                    chances, drawn, after = zip(*seen, strict=True)
                    later = value(t + 1, after, max(peak, sum(drawn)))
                    mean += np.prod(chances) * (sum(drawn) * (WORTH - self.prices[t]) + later)
                best = max(best, mean)
            return best

        wanted_kwh = sum(np.mean([kwh for _, kwh in own]) for own in self.futures)
        return value(0, tuple((0, tuple(own)) for own in self.futures), 0) - PENALTY * wanted_kwh

    @staticmethod
    def _seen(t, had, futures, offer):
        """All that a controller can see of an EV after a slot: its chance, the kWh drawn, and the EV's new state."""
        alike = defaultdict(list)
        for left, kwh in futures:
            drawn = min(offer, kwh - had)
            alike[drawn, left > t + 1 and kwh > had + drawn].append((left, kwh))
        return [
            (len(own) / len(futures), drawn, (had + drawn, tuple(own)) if goes_on else (0, ()))
            for (drawn, goes_on), own in alike.items()
        ] or [(1, 0, (0, ()))]

    def spans(self):
        """One for each way that the day can go."""
        tariff = {"energy": [{"price": 0}], "demand": [{"price": 30 * self.demand_price}]}
        prices = series_of(np.resize(self.prices, 48), "kWh")
        for future in product(*self.futures):
            rows = [
                (came, left, kwh, name) for came, (left, kwh), name in zip(self.arrives, future, "abc", strict=True)
            ]
            yield Span(small_site(*rows, limit_kw=self.limit_kw, unmet_penalty=PENALTY, tariff=tariff, prices=prices))

    def bounds(self):
        cars = np.zeros(3, KNOWN_CAR)
        cars["connector"] = range(3)
        cars["phases"] = 1
        cars["max_kw"] = 10
        cars["wait_hours"] = self.arrives
        left, kwh = np.array(self.futures, float).reshape(-1, 2).T
        evs = Outcomes(cars, np.arange(4) * 3, left - np.repeat(self.arrives, 3), kwh.copy(), np.full(9, 1 / 3))
        return np.array([bound_of(span, Revealed(evs, np.array([SLOTS])), evs).value for span in self.spans()])


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(2))
def test_with_nothing_to_share_it_is_the_exact_causal_optimum(seed):
    tiny = Tiny(seed, limit_kw=None, demand_price=0)
    assert tiny.bounds().mean() == pytest.approx(tiny.optimum())


@pytest.mark.parametrize(
    ("seed", "limit_kw", "demand_price"), [thorough(0, 10, 0), thorough(1, 15, 0), thorough(2, None, 0.4), (3, 20, 0.2)]
)
def test_it_lies_above_the_exact_causal_optimum_and_below_the_bound_without_tolls(seed, limit_kw, demand_price):
    tiny = Tiny(seed, limit_kw, demand_price)
    optimum = tiny.optimum()
    unlimited = Tiny(seed, None, 0).optimum()
    assert optimum - 1e-9 <= tiny.bounds().mean() <= optimum + 0.7 * (unlimited - optimum)


@pytest.mark.thorough
def test_its_interval_covers_its_mean_as_often_as_it_says():
    values = Tiny(3, 20, 0.2).bounds()
    random = np.random.default_rng(0)
    intervals = [estimate(random.choice(values, 50)) for _ in range(2000)]
    assert np.mean([abs(mean - values.mean()) <= ci95 for mean, ci95 in intervals]) == pytest.approx(0.95, abs=0.015)


def episode_of(site, seed=0, days=3):
    return Episode(Setting(site, *Span(site).ends, days, 1.0), seed)


def bound_for(episode, **options):
    return episode_bound(episode.span, driver_fit(episode.setting.site).model, episode.drawn, episode.seed, **options)


@pytest.mark.parametrize(
    "source",
    [thorough("workplace"), thorough("office"), thorough("garage"), "campus", thorough(MADE_UP), MADE_UP_LINES],
    ids=str,
)
def test_where_all_is_known_it_comes_down_to_hindsight(source):
    episode = episode_of(Site.load(source).replace(knows="truth"), days=7)
    best = backtest(episode.span.site, []).table.loc["hindsight", "profit"]
    assert best - 0.01 <= bound_for(episode).value <= 1.003 * best


@pytest.mark.thorough
@pytest.mark.parametrize("knows", ["stated", "nothing"])
def test_with_no_limit_and_no_demand_charge_a_policy_that_follows_its_plans_meets_it(knows):
    site = Site.load("workplace")
    site = site.replace(
        limit_kw=None, knows=knows, tariff={"energy": [{"price": 0.1}, {"price": 0.4, "hours": "06:00-13:00"}]}
    )
    episode = episode_of(site)
    found = bound_for(episode)
    stays = episode.span.stays
    plans = np.zeros((len(episode.span), len(site.connectors)))
    for arrives, connector, kwh in zip(stays.arrives, stays.connector, found.offers_kwh, strict=True):
        plans[arrives : arrives + len(kwh), connector] = kwh * 4

    class Follower:
        slots = iter(plans)

        def decide(self, now):
            return next(self.slots)

    profit = backtest(episode.span.site, {"plans": Follower()}).table["profit"]
    assert profit["plans"] == pytest.approx(found.value) and found.value < 0.95 * profit["hindsight"]


@pytest.mark.thorough
@pytest.mark.parametrize("name", [("workplace"), "garage"])
@pytest.mark.parametrize("knows", ["stated", "nothing"])
def test_the_real_traits_rank_evenly_among_the_samples(name, knows):
    """They do so only if the samples come from the right distribution, given what is revealed."""
    site = Site.load(name)
    drivers = episode_of(site, days=120).drawn.drivers
    latents = latents_of(driver_fit(site).model, drivers, knows, 512, np.random.default_rng(0))
    hidden = {STAY: latents.stay} if site.taper_from else {STAY: latents.stay, ENERGY: latents.energy}
    for trait, samples in hidden.items():
        real = drivers["latent"][:, trait]
        ranks = (samples < real[:, None]).mean(axis=1)
        for group in np.array_split(np.argsort(samples.mean(axis=1)), 3):
            assert np.histogram(ranks[group], 4, (0, 1))[0] / len(group) == pytest.approx(0.25, abs=0.035)
        assert np.corrcoef(real, samples.mean(axis=1))[0, 1] > (0.5 if knows == "stated" else 0.1)


def test_the_tolls_do_not_depend_on_real_departures_or_on_who_was_turned_away(monkeypatch):
    seen = []
    monkeypatch.setattr(bound, "bound_of", lambda span, revealed, *rest: seen.append(revealed))
    episode = Episode(Setting(Site.load("garage"), "2025-07-07", "2025-07-08", 2, 1.5), 0)
    bound_for(episode)
    drivers = episode.drawn.drivers
    assert (drivers["connector"] < 0).any()
    drivers["connector"] = np.roll(drivers["connector"], 7)
    drivers["departure"] += 3600
    drivers["latent"][:, STAY] += 1
    bound_for(episode)
    np.testing.assert_equal(tuple(seen[0].evs), tuple(seen[1].evs))
    np.testing.assert_equal(seen[0].last_leaves, seen[1].last_leaves)
