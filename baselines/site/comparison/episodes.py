"""Generated episodes of a site, each as an ordinary site with a past."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.engine.sources import drawn_key, drawn_start
from ev_bandit_env.site.generation.generated_log import HISTORY_DAYS, Draw, draw
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.slots import DAY
from ev_bandit_env.site.span import Span


class Setting(NamedTuple):
    """What all episodes of one comparison share."""

    site: Site
    start: str  # the first date that they may cover
    end: str
    days: int
    growth: float


@dataclass(frozen=True, eq=False)
class Episode:
    """The one that the env plays first after `reset(seed=seed)`, with generated sessions and this setting."""

    setting: Setting
    seed: int

    @cached_property
    def _dates_and_key(self) -> tuple[pd.Timestamp, pd.Timestamp, int]:
        setting = self.setting
        generator = np.random.default_rng(self.seed)
        starts = len(pd.date_range(setting.start, setting.end)) - setting.days + 1
        first = pd.Timestamp(setting.start) + drawn_start(generator, starts) * DAY
        return first, first + (setting.days - 1) * DAY, drawn_key(generator)

    @cached_property
    def drawn(self) -> Draw:
        return draw(self.setting.site, *self._dates_and_key, self.setting.growth, HISTORY_DAYS)

    @cached_property
    def span(self) -> Span:
        first, last, key = self._dates_and_key
        site = self.setting.site._drawn(first, last, self.seed, key, self.setting.growth, HISTORY_DAYS)
        return Span(site, margin_days=HISTORY_DAYS)  # the bound looks as far as any EV might have stayed
