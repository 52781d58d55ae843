"""Spreading a site's episodes over the workers, and checking what comes back."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from baselines.bounds.regret import episode_seeds, estimate
from baselines.calling.specs import PolicySpec
from baselines.evaluation.checks import BEYOND_NOISE, FEWEST_TO_JUDGE
from baselines.output.progress import progress_bar
from baselines.site.comparison.episodes import Setting
from baselines.site.comparison.playing import BOUNDS, CAUSAL, Played, Task, play
from baselines.site.comparison.result import CAVEAT, SiteComparison
from baselines.site.registry import HINDSIGHT, UNCONTROLLED, reference_specs, site_policy_specs
from baselines.workers.pool import run_all
from ev_bandit_env.site.engine.lanes import episode_days
from ev_bandit_env.site.engine.sources import span_for_drawing
from ev_bandit_env.site.generation.generated_log import checked_growth
from ev_bandit_env.site.model import Site, driver_fit
from ev_bandit_env.site.span import turned_away_report
from ev_bandit_env.support.errors import InputError, unknown, warn_caller

DEFAULT_EPISODES = 50
SHORTEN = "To shorten it, choose fewer --episodes or policies (-p), or --bounds hindsight."
_SOLVER_TOLERANCE = 1e-6  # of an episode's sales


class SiteOptions(NamedTuple):
    """The arguments of `compare` that only a site takes."""

    start: Any = None
    end: Any = None
    days: int | str | None = None
    growth: float | None = None
    jobs: int | None = None
    scheduler: str | None = None


def compare_site(
    site: Site,
    policies: Any,
    episodes: int | None,
    seed: int,
    bounds: Sequence[str] | None,
    options: SiteOptions,
    progress: bool,
) -> SiteComparison:
    site.facility.check_has_profit()
    specs = site_policy_specs(policies) | reference_specs(hindsight=False)
    if CAUSAL in specs:
        raise InputError(f"{CAUSAL!r} is the name of a bound. Use another label.")
    bound_names = _checked_bounds(bounds)
    seeds = episode_seeds(DEFAULT_EPISODES if episodes is None else episodes, seed, fewest=1)
    dates = span_for_drawing(site, options.start, options.end)
    growth = 1.0 if options.growth is None else checked_growth(options.growth)
    setting = Setting(site, *dates.ends, episode_days(options.days, dates), growth)
    report = dates.report(of_its_sessions=False)
    report.close(0)
    fit_notes = driver_fit(site).report.notes  # fitted here, so that every worker gets the same model

    accounts: dict[tuple[str, int], pd.Series] = {}
    bound_values: dict[int, dict[str, float]] = {seed: {} for seed in seeds}
    told: dict[str, None] = {}
    for played in _play_all(setting, seeds, list(specs.values()), bound_names, options, progress):
        accounts |= {(label, played.seed): totals for label, totals in played.accounts.items()}
        bound_values[played.seed] |= played.bounds
        told |= dict.fromkeys(played.warnings)
    in_order = {(label, seed): accounts[label, seed] for label in specs for seed in seeds}
    by_episode = pd.DataFrame(in_order).T.rename_axis(["policy", "seed"])
    by_bound = pd.DataFrame.from_dict(bound_values, "index").rename_axis("seed")[bound_names]

    found = [*sorted(told), *_passed_bounds(by_episode, by_bound)]
    for warning in found:
        warn_caller(warning)
    in_all = by_episode.loc[UNCONTROLLED].sum()
    of_drivers = turned_away_report(int(in_all["turned_away"]), int(in_all["sessions"]))
    of_drivers.close(0)
    caveats = [CAVEAT] if CAUSAL in bound_names else []
    if caveats and site.facility.has_discharging:
        caveats.append("The causal bound is told the truth about each car that can discharge, which loosens it.")
    notes = (*site.notes, *fit_notes, *report.notes, *of_drivers.notes, *caveats, *found)
    return SiteComparison(setting, by_episode, by_bound, notes)


def _checked_bounds(bounds: Sequence[str] | None) -> list[str]:
    if bounds is None:
        return list(BOUNDS)
    names = [bounds] if isinstance(bounds, str) else list(bounds)
    for name in names:
        if name not in BOUNDS:
            raise unknown("bound for a site", name, BOUNDS)
    if not names:
        raise InputError(f"Give at least one bound, from: {', '.join(BOUNDS)}.")
    return [name for name in BOUNDS if name in names]


def _play_all(
    setting: Setting, seeds: range, specs: list[PolicySpec], bounds: list[str], options: SiteOptions, progress: bool
) -> Iterator[Played]:
    """A user's own object may not pickle, so it stays in this process unless workers were asked for."""
    workers_were_asked_for = options.jobs is not None or options.scheduler is not None
    sent = [spec for spec in specs if workers_were_asked_for or isinstance(spec.given, str)]
    kept = [spec for spec in specs if spec not in sent]
    batches = [run_all(play, [Task(setting, seed, sent, bounds) for seed in seeds], options.jobs, options.scheduler)]
    if kept:
        batches.append(run_all(play, [Task(setting, seed, kept, []) for seed in seeds], jobs=1))
    with progress_bar(len(batches) * len(seeds), progress, SHORTEN) as advance:
        for batch in batches:
            for done, played in enumerate(batch, start=1):
                advance(f"{done} of {len(seeds)} episodes", 1)
                yield played


def _passed_bounds(by_episode: pd.DataFrame, by_bound: pd.DataFrame) -> Iterator[str]:
    """Hindsight holds in each episode, and the causal bound on average. Uncontrolled charging is held to neither."""
    for label, own in by_episode.drop(UNCONTROLLED, level="policy").groupby("policy", sort=False):
        tolerance = _SOLVER_TOLERANCE * (1 + own["revenue"].max())
        for name, bound in by_bound.items():
            leads = own["profit"].to_numpy() - bound.to_numpy()
            if name == HINDSIGHT:
                lead = leads.max()
                passes = lead > tolerance
            else:
                lead, noise = estimate(leads, BEYOND_NOISE)
                passes = len(leads) >= FEWEST_TO_JUDGE and lead > noise + tolerance
            if passes:
                yield (
                    f"{label!r} passes the {name} bound by {lead:,.4g}, which is beyond noise. Either it sees the "
                    "future, or the bound is at fault. Do not rely on this gap."
                )
