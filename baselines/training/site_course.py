"""Training on a site's generated weeks."""

from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from baselines.bounds.regret import Estimate, estimate
from baselines.rl.extra import require_extra
from baselines.rl.seeds import validation_seeds
from baselines.rl.settings import TrainSettings
from baselines.site.agent.curriculum import MOST_DAYS, populations_for, recorded_days
from baselines.site.agent.evolution import Evolution
from baselines.site.agent.settings import site_settings
from baselines.site.agent.trained import SiteAgent, TrainedOn, day_marks, site_agent
from baselines.site.comparison.episodes import Setting
from baselines.site.comparison.playing import Task, play
from baselines.site.playing.generated_play import episode_profits
from baselines.site.registry import HINDSIGHT
from baselines.training.course import Captions, Learner
from ev_bandit_env.site.engine.lanes import episode_days
from ev_bandit_env.site.engine.sources import span_for_drawing
from ev_bandit_env.site.model import Site, bundled_names
from ev_bandit_env.site.vector import EVChargingSiteVectorEnv
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, warn_caller
from ev_bandit_env.support.version import __version__

EPISODES = 16  # of the learning curve. More would make each point surer, and each checkpoint slower.
BASELINES = ("llf", "congestion")


def _whole_path(site: Site) -> str | None:
    source = site.to_dict().get("load")
    return None if source is None or source in bundled_names() else str(Path(source).resolve())


class SiteCourse:
    kind = "site"

    def __init__(self, site: Site, start: Any = None, end: Any = None, days: int | None = None) -> None:
        site.facility.check_has_profit()
        dates = span_for_drawing(site, start, end)
        if start is None and len(dates.dates) > MOST_DAYS:
            dates = span_for_drawing(site, dates.dates[-MOST_DAYS], dates.dates[-1])
        self._dates = dates.reported(of_its_sessions=False)
        self._days = episode_days(days, dates)
        self._site = site
        self._trained_on = TrainedOn(
            site.name,
            site.to_dict(),
            *dates.ends,
            days and self._days,
            None,
            len(site.tariff.demand),
            site.facility.most_kw,
            file=_whole_path(site),
        )
        self._options: dict[str, Any] = {
            "site": site,
            "start": dates.ends[0],
            "end": dates.ends[1],
            "sessions": "generated",
        }
        self._options["days"] = self._days

    @classmethod
    def of_checkpoint(cls, agent: SiteAgent, site: Site | None, start: Any, end: Any, days: Any) -> "SiteCourse":
        """What is left out is as the checkpoint has it."""
        saved = agent.trained_on
        if site is None and "load" not in saved.recipe:
            raise InputError(f"The checkpoint's site, {saved.name}, was not made from a file. Give it again to resume.")
        if site is None:
            recipe = {key: value for key, value in saved.recipe.items() if key != "digest"}  # which is checked later
            site = Site.load(recipe | {"load": saved.file} if saved.file and Path(saved.file).is_file() else recipe)
        return cls(site, start or saved.start, end or saved.end, days or saved.days)

    def check_is_that_of(self, agent: Any) -> None:
        if not isinstance(agent, SiteAgent):
            raise InputError("The checkpoint is of a scenario. Leave the site out to resume, or train in a new folder.")
        saved = agent.trained_on
        own = self._trained_on
        same_episodes = (saved.start, saved.end, saved.days) == (own.start, own.end, own.days)
        is_same_site = saved.recipe.get("digest") == self._site.digest
        may_be_read_anew = (
            agent.version != __version__ and saved.name == own.name and saved.recipe.keys() == own.recipe.keys()
        )
        if not same_episodes or not (is_same_site or may_be_read_anew):
            raise InputError(
                f"The checkpoint is of another site, or other dates or days, or its files have changed: {saved.name}, "
                f"{saved.start} to {saved.end}. Leave them out to resume, or train in a new folder."
            )
        if not is_same_site:
            warn_caller(
                f"The site differs from that on which release {agent.version} made the checkpoint. Either its files "
                "have changed, or this release corrects how they are read. Training goes on with the site as it is now."
            )

    def learner(self, settings: TrainSettings) -> Learner:
        """Only a bidder learns under real sensing and beside storage. The other nets have no action for either."""
        settings = site_settings(settings)
        facility = self._site.facility
        if settings.net == "mlp" and (facility.has_storage or facility.has_carbon):
            raise InputError(
                "The net mlp cannot use a battery, discharging cars or carbon. Train bids or shared (--net)."
            )
        ideal = self._site
        if ideal.sensing != "ideal" or facility.has_storage:
            ideal = ideal.replace(sensing="ideal", battery=None, discharging=None, storage_export_kw=0)
        if settings.net == "shared":
            days = self._trained_on.days
            dates = self._dates if ideal is self._site else span_for_drawing(ideal, *self._dates.ends)
            recorded = recorded_days(dates) if days is None else None
            trained_on = self._trained_on
            if recorded is not None:
                trained_on = trained_on._replace(log_end=recorded.ends[1], log_days=day_marks(recorded))
            return Evolution(populations_for(dates, days, recorded, settings.width), trained_on, settings)
        require_extra()
        from baselines.rl.learning.bidding_learner import BiddingLearner
        from baselines.rl.learning.site_learner import SiteLearner

        as_agent = partial(site_agent, self._trained_on)
        if settings.net == "bids":
            sites = EVChargingSiteVectorEnv(settings.lanes, **self._options, observation_form="compact")
            return BiddingLearner(sites, settings, self.kind, as_agent)
        return SiteLearner(self._options | {"site": ideal}, settings, as_agent)

    @cached_property
    def _hindsight(self) -> Array:
        """[episode]"""
        setting = Setting(self._site, *self._dates.ends, self._days, growth=1.0)
        played = (play(Task(setting, seed, [], [HINDSIGHT])) for seed in validation_seeds(EPISODES))
        return np.array([episode.bounds[HINDSIGHT] for episode in played])

    def score(self, agent: Any) -> Estimate:
        """Its interval is that of the gap to hindsight, since the baselines and the bound meet the same weeks."""
        profits = episode_profits(agent, self._options, validation_seeds(EPISODES))
        return estimate(profits - self._hindsight + self.bound())

    def baselines(self) -> dict[str, float]:
        return {name: self.score(name).mean for name in BASELINES}

    def bound(self) -> float:
        return float(self._hindsight.mean())

    def captions(self, agent: SiteAgent) -> Captions:
        site = self._site
        period = "a week" if self._days == 7 else "an episode"
        method = "evolution strategies" if agent.settings.net == "shared" else "ppo"
        return Captions(
            title=f"{site.name}, {self._dates}, knows = {site.knows}",
            score=f"profit on unseen days ({site.currency or 'money'} {period})",
            agent=f"{method}, {agent.settings.net} net",
            origin=f"ev-bandit-env {agent.version}",
            bound=HINDSIGHT,
        )

    def provenance(self, agent: SiteAgent) -> dict[str, Any]:
        site = self._site
        start, end = self._dates.ends
        return {"site": site.name, "knows": site.knows, "start": start, "end": end, "site_sha256": site.digest}
