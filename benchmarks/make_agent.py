"""Trains the bundled site agent, on made-up sites that no published figure uses. It takes about five minutes."""

import warnings

import made_up

from baselines import TrainSettings
from baselines.site.agent.curriculum import LONG_DAYS
from baselines.site.agent.evolution import Evolution
from baselines.site.agent.population import Population
from baselines.site.agent.settings import site_settings
from baselines.site.agent.trained import BUNDLED_AGENT, TrainedOn
from ev_bandit_env import Site
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.engine.sources import span_for_drawing

SITES = 24
SETTINGS = site_settings(TrainSettings(steps=100_000_000, lanes=128))


def site_of(seed: int) -> Site:
    """Every third has slower cars that taper."""
    site = made_up.varied_site(seed)
    if seed % 3 or site.min_kw == site.kw:
        return site
    mix = [{"share": 0.3, "max_kw": site.kw / 2}, {"share": 0.7, "max_kw": site.kw}]
    return site.replace(mix=mix, taper_from=0.8, battery_kwh=max(site.sessions["energy_kwh"].max() + 1, 70))


def population_of(seed: int) -> Population:
    """Every fifth plays months, and the rest weeks."""
    site = site_of(seed)
    last_month = site.sessions["arrival"].iloc[0].tz_localize(None).to_period("M") + 2
    dates = span_for_drawing(site, str(last_month - 1), str(last_month))
    return Population(dates, 7 if seed % 5 else LONG_DAYS, SETTINGS.width)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    trained_on = TrainedOn(f"{SITES} made-up sites", {}, "2025-02-01", "2025-11-30", None, None, charges=0)
    learner = Evolution([population_of(seed) for seed in range(SITES)], trained_on, SETTINGS)
    while not learner.finished:
        learner.run_stage()
    learner.agent().save(BUNDLED_AGENT)
