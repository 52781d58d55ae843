"""Where `congestion` loses against the causal bound, on generated July weeks of `workplace`.

Each row lets the policy cheat in one more way, and the rise in profit is what that cause costs it.
"""

import argparse
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.site.accounting.schedules import Entries
from baselines.site.backtesting import score
from baselines.site.causal import bound
from baselines.site.causal.hidden import latents_of, outcomes_at, real_places
from baselines.site.causal.plans import best_offers
from baselines.site.comparison.episodes import Episode, Setting
from baselines.site.congestion import policy
from baselines.site.congestion.caps import Caps
from baselines.site.forecasting.beliefs import SAMPLES, Beliefs, Weighting
from baselines.site.forecasting.outcomes import Outcomes
from baselines.workers.pool import run_all
from ev_bandit_env import Site
from ev_bandit_env.site.engine.sources import telling_of
from ev_bandit_env.site.model import driver_fit

CAP_FACTORS = (0.94, 0.97, 1.0, 1.03, 1.06)  # of the peak that the policy reached by itself
FINER = 8  # times the samples, or the levels
FRESH_SEEDS = 1_000_000


class Cheats(NamedTuple):
    true_model: bool = False  # its beliefs are the generator's own
    no_undrawn_power: bool = False  # what an EV leaves in its last slot goes to the others
    cap_kw: float | None = None  # a cap that is chosen afterwards


class TrueBeliefs(Beliefs):
    def __init__(self, episode: Episode) -> None:
        span = episode.span
        super().__init__(len(span.site.wiring.kw), Weighting(prior=1e-3))
        model = driver_fit(episode.setting.site).model
        drivers = episode.drawn.drivers
        latents = latents_of(model, drivers, span.site.knows, 256, np.random.default_rng(episode.seed))
        self._evs = outcomes_at(model, drivers, latents, real_places(drivers), telling_of(span.site), 0)
        self._stays = span.stays
        self._came = span.during(span.timeline.slots.starts)[span.stays.arrives]

    def _meet_new_evs(self, now) -> None:
        for ev in np.flatnonzero(self._came == now.time):
            own = slice(self._evs.first[ev], self._evs.first[ev] + SAMPLES)
            samples = self._samples[self._stays.connector[ev], :SAMPLES]
            samples["hours"] = self._evs.hours[own]
            samples["kwh"] = self._evs.kwh[own]
            samples["weight"] = 1 / SAMPLES


class FixedCaps(Caps):
    def __init__(self, cap_kw: float, tuning) -> None:
        super().__init__(1, tuning)
        self.kw[:] = cap_kw
        self._reviewed = 0

    def begin_day(self, *_) -> None:
        pass

    def review(self, *_) -> None:
        pass


class Cheating(policy.Congestion):
    def __init__(self, episode: Episode, cheats: Cheats, env, tuning=policy.TUNED) -> None:
        super().__init__(tuning)
        self._drawn = episode
        self._cheats = cheats
        self._wants_kwh = env.unwrapped._lanes.batch.wants[0]

    def _begin_episode(self, now):
        state = super()._begin_episode(now)
        if self._cheats.true_model:
            state._beliefs = TrueBeliefs(self._drawn)
        if self._cheats.cap_kw is not None:
            state._caps = FixedCaps(self._cheats.cap_kw, self._tuning)
        if self._cheats.no_undrawn_power:
            state._allocate = partial(self._allocate_what_is_drawn, state._allocate)
        return state

    def _allocate_what_is_drawn(self, allocate, now, bids, *rest):
        ask_kw = np.minimum(bids.ask_kw, self._wants_kwh / now.layout.slot_hours)
        return allocate(now, bids._replace(ask_kw=ask_kw), *rest)


def accounts_of(episode: Episode, cheats: Cheats, tuning=policy.TUNED) -> pd.Series:
    stays = episode.span.stays
    spec = PolicySpec("cheating", partial(Cheating, episode, cheats, tuning=tuning))
    return score(spec, episode.span, Entries.of(stays.arrives, stays.leaves), lambda share: None).accounts.iloc[0]


def profits(setting: Setting, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    episode = Episode(setting, seed)
    both = Cheats(true_model=True, no_undrawn_power=True)
    with_both = accounts_of(episode, both)
    caps = [both._replace(cap_kw=min(factor * with_both["peak_kw"], 150)) for factor in CAP_FACTORS]
    return {
        "congestion": accounts_of(episode, Cheats())["profit"],
        "with the model's own beliefs": accounts_of(episode, Cheats(true_model=True))["profit"],
        "and no power left undrawn": with_both["profit"],
        "and the week's best cap": max(accounts_of(episode, cheats)["profit"] for cheats in caps),
        "causal bound": bound.episode_bound(episode.span, driver_fit(setting.site).model, episode.drawn, seed).value,
    }


def finer_bounds(setting: Setting, seed: int) -> dict[str, float]:
    """What finer plans would add to the bound under the same tolls, which is how far it may be too low.

    Every plan is valued on the same fresh samples, since the EVs' real outcomes would bury that in noise.
    """
    warnings.simplefilter("ignore")
    episode = Episode(setting, seed)
    span = episode.span
    sampled = partial(bound.sampled, span, driver_fit(setting.site).model, episode.drawn)
    revealed, usual = sampled(seed, bound.SAMPLES)
    _, more = sampled(seed, FINER * bound.SAMPLES)
    _, fresh = sampled(seed + FRESH_SEEDS, FINER * bound.SAMPLES)
    relaxation, tolls = bound.tolls_of(span, revealed)
    margins = relaxation.margins(tolls)[bound.routes_taken(relaxation, usual)]

    def value(planned_on: Outcomes, levels: int) -> float:
        total = 0.0
        for ev, arrives in enumerate(span.stays.arrives):
            own_margins = margins[ev, arrives:]
            offers_kwh = best_offers(planned_on, ev, own_margins, span.timeline.hours, levels)
            total += expected_kwh(offers_kwh, fresh, ev, span.timeline.hours) @ own_margins[: len(offers_kwh)]
        return total

    as_it_is = value(usual, bound.LEVELS)
    return {
        "more samples": value(more, bound.LEVELS) - as_it_is,
        "more levels": value(usual, FINER * bound.LEVELS) - as_it_is,
    }


def expected_kwh(offers_kwh: np.ndarray, evs: Outcomes, ev: int, slot_hours: float) -> np.ndarray:
    """[slot of its stay]"""
    own = slice(evs.first[ev], evs.first[ev + 1])
    drawn_kwh = np.diff(np.minimum(np.cumsum(offers_kwh), evs.kwh[own, None]), prepend=0)
    is_there = np.arange(len(offers_kwh)) < np.rint(evs.hours[own, None] / slot_hours)
    return evs.weight[own] @ (drawn_kwh * is_there)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=50)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--finer", action="store_true", help="Show instead how far finer grids move the bound.")
    chosen = parser.parse_args()
    for knows in ("stated", "nothing"):
        site = Site.load("workplace").replace(knows=knows)
        site.generate("2025-07-01", "2025-07-01")  # fits the model once, for all workers
        setting = Setting(site, "2025-07-01", "2025-07-31", days=7, growth=1.0)
        seeds = range(chosen.seed, chosen.seed + chosen.episodes)
        if chosen.finer:
            moves = pd.DataFrame(run_all(partial(finer_bounds, setting), seeds, chosen.jobs))
            print(f"\n{knows}: the bound's rise in USD a week\n{moves.agg(['mean', 'sem']).round(3)}", flush=True)
            continue
        means = pd.DataFrame(run_all(partial(profits, setting), seeds, chosen.jobs)).mean()
        table = pd.DataFrame({"profit": means, "share": 100 * means / means["causal bound"]})
        print(f"\n{knows}\n{table.assign(rise=table['share'].diff()).round(1)}", flush=True)
