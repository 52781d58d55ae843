"""Generated episodes of a site, each as an ordinary site with a past."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.engine.sources import drawn_key, drawn_start
from ev_bandit_env.site.generation.generated_log import HISTORY_DAYS, Draw, Drawing, draw
from ev_bandit_env.site.model import Site, drawn_site, driver_fit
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
    def _drawing(self) -> Drawing:
        setting = self.setting
        generator = np.random.default_rng(self.seed)
        starts = len(pd.date_range(setting.start, setting.end)) - setting.days + 1
        first = pd.Timestamp(setting.start) + drawn_start(generator, starts) * DAY
        last = first + (setting.days - 1) * DAY
        return Drawing(first, last, drawn_key(generator), setting.growth, HISTORY_DAYS)

    @cached_property
    def drawn(self) -> Draw:
        site = self.setting.site
        return draw(site.facility, driver_fit(site).model, self._drawing)

    @cached_property
    def span(self) -> Span:
        site = drawn_site(self.setting.site, self._drawing, self.seed)
        return Span(site, margin_days=HISTORY_DAYS)  # the bound looks as far as any EV might have stayed
