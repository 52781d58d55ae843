"""Which episodes the shared net trains on."""

from baselines.site.agent.population import Population
from ev_bandit_env.site.engine.lanes import DEFAULT_DAYS, episode_days
from ev_bandit_env.site.span import Span

LONG_DAYS = 28
FIRST_DAYS = 7  # of the log, which have too little of a past to train on
MOST_DAYS = 366  # a year has every season, and more would only take memory


def recorded_days(dates: Span) -> Span | None:
    """Those of the log to train on, which end with `dates` at the latest. None if they would be too few."""
    logged = Span(dates.site).dates
    usable = logged[FIRST_DAYS:][logged[FIRST_DAYS:] <= dates.dates[-1]][-MOST_DAYS:]
    return Span(dates.site, usable[0], usable[-1]) if len(usable) >= LONG_DAYS else None


def populations_for(dates: Span, days: int | None, recorded: Span | None, width: int) -> list[Population]:
    """To be played by turns. With `days`, all generated episodes have that length.

    Otherwise generated weeks, generated months and the `recorded` weeks take equal time. `backtest` bills whole months,
    and real drivers keep to habits that generated ones lack.
    """
    weeks = [Population(dates, episode_days(days, dates), width)]
    if recorded is not None:
        weeks.append(Population(recorded, DEFAULT_DAYS, width, is_recorded=True))
    if days is not None or len(dates.dates) < 2 * DEFAULT_DAYS:
        return weeks
    long_days = min(LONG_DAYS, len(dates.dates))
    return [*weeks * (long_days // DEFAULT_DAYS), Population(dates, long_days, width)]
