"""`compare` for a scenario: several policies on the same days, beside the bounds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from baselines.bounds.regret import episode_seeds
from baselines.bounds.sampled import Sampled
from baselines.cache import kept
from baselines.calling.specs import PolicySpec
from baselines.evaluation.bounds import bound_on_episodes, checked_bound_names, exact_bounds, with_less_noise
from baselines.evaluation.control_variates import controls_of
from baselines.evaluation.policy_specs import DEFAULT_PROJECTION, as_policy, policy_specs, trained_projection
from baselines.evaluation.result import Comparison
from baselines.evaluation.rollout import Trial
from baselines.evaluation.summary import UNCONTROLLED, summarise
from baselines.evaluation.tally import Totals
from baselines.evaluation.workload import Job, bound_seconds, forecast_of, is_mostly_compiled, policy_seconds, run_jobs
from baselines.output.progress import Advance, duration, progress_bar
from baselines.registry import PAPER_POLICIES, make_policy
from baselines.rl import bundled_agent_fits
from ev_bandit_env.engine.lots import PROJECTIONS
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ev_bandit_env.scenario.replay import Replay, check_fit
from ev_bandit_env.support.errors import InputError, unknown, warn_caller

DEFAULT_EPISODES = 100
DEFAULT_REPLAY_EPISODES = 5  # where a replay leaves arrivals or prices to be drawn
UNANNOUNCED_SECONDS = 1800  # a longer comparison that shows no progress starts with a warning


def compare(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    policies: Iterable[str] | Mapping[str, Any] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    bounds: Sequence[str] | None = None,
    replay: Replay | None = None,
    projection: str | None = None,
    progress: bool = False,
) -> Comparison:
    """`baselines.compare` describes the arguments."""
    trial = _checked_trial(Scenario.load(scenario), episodes, seed, replay, projection or DEFAULT_PROJECTION)
    specs = policy_specs(default_policies(trial.scenario) if policies is None else policies)
    if replay is not None and UNCONTROLLED in specs:
        raise InputError("Every replay adds a row named 'uncontrolled' itself. Use another label.")
    bound_names = checked_bound_names(trial, bounds)

    forecast = forecast_of(trial, specs.values(), bound_names)
    if forecast.seconds > UNANNOUNCED_SECONDS and not progress:
        message = f"This comparison will take roughly {duration(forecast.seconds)}. {forecast.how_to_shorten}"
        warn_caller(message)

    with progress_bar(forecast.seconds, progress, forecast.how_to_shorten, forecast.seconds) as advance:
        # The policies are made before any is run, since any of them may refuse the scenario.
        projections = {}
        policy_jobs = []
        for label, spec in specs.items():
            advance(label, 0)
            policy = None if _is_made_in_its_job(spec) else as_policy(spec, trial.scenario, seed, projection)
            projections[label] = projection or trained_projection(policy) or DEFAULT_PROJECTION
            policy_jobs.append(_policy_job(replace(trial, projection=projections[label]), spec, policy))
        totals, bound_samples = _run(trial, policy_jobs, bound_names, advance)

    uncontrolled = None if replay is None else _uncontrolled_totals(trial)
    return summarise(trial, totals, bound_samples, uncontrolled, projections)


def default_policies(scenario: Scenario) -> list[str]:
    names = ["random", *PAPER_POLICIES]
    if bundled_agent_fits(scenario):
        names.append("ppo")
    return [*names, "congestion"]


def _checked_trial(
    scenario: Scenario, episodes: int | None, seed: int, replay: Replay | None, projection: str
) -> Trial:
    if projection not in PROJECTIONS:
        raise unknown("projection", projection, PROJECTIONS)
    if replay is not None:
        check_fit(replay, scenario)
    if episodes is None:
        episodes = _default_episodes(scenario, replay)
    return Trial(scenario, episode_seeds(episodes, seed, fewest=1), replay, projection)


def _default_episodes(scenario: Scenario, replay: Replay | None) -> int:
    if replay is None:
        return DEFAULT_EPISODES
    draws_arrivals = replay.lead_time is None
    draws_prices = replay.cost is None and scenario.n_price_states > 1
    return DEFAULT_REPLAY_EPISODES if draws_arrivals or draws_prices else 1


def _is_made_in_its_job(spec: PolicySpec) -> bool:
    """The congestion policy refuses no scenario, and the information bound builds its table on another core."""
    return spec.name == "congestion"


def _policy_job(trial: Trial, spec: PolicySpec, policy: Any) -> Job:
    return Job(
        label=spec.label,
        seconds=policy_seconds(trial, spec),
        run=partial(_policy_totals, trial, spec, policy),
        compiled=is_mostly_compiled(trial, spec),
    )


def _policy_totals(trial: Trial, spec: PolicySpec, policy: Any, advance: Callable[[float], None]) -> Totals:
    """The totals of a policy of ours depend on nothing but the trial, so they are cached. A user's are always run."""

    def run() -> Totals:
        ready = make_policy(spec.given, trial.scenario) if _is_made_in_its_job(spec) else policy
        return trial.run(ready, advance, repr(spec.label))

    if spec.name is None:
        return run()
    replay_digest = None if trial.replay is None else trial.replay.digest
    key = ("totals", spec.name, trial.scenario.digest, trial.seeds, replay_digest, trial.projection)
    return Totals(*kept(key, run))


def _run(
    trial: Trial, policy_jobs: list[Job], bound_names: list[str], advance: Advance
) -> tuple[dict[str, Totals], dict[str, Sampled]]:
    """Each policy's totals by label, and each bound by name."""
    bounds = exact_bounds(trial, bound_names)
    if trial.replay is None:
        controls_of(trial.scenario)  # computed once, before the threads all want it
    sampled_names = [name for name in bound_names if name not in bounds]
    bound_jobs = [
        Job(f"{name} bound", bound_seconds(trial, name), partial(bound_on_episodes, trial), compiled=True)
        for name in sampled_names
    ]

    results = iter(run_jobs(policy_jobs + bound_jobs, advance))
    totals = {job.label: next(results) for job in policy_jobs}
    bounds |= {name: next(results) for name in sampled_names}

    controls = totals[policy_jobs[0].label].controls  # no action changes them, so any policy's will do
    return totals, {name: with_less_noise(bounds[name], controls) for name in bound_names}


def _uncontrolled_totals(trial: Trial) -> Totals:
    """Every EV charges from the moment it arrives, with no power limit."""
    unlimited = trial.scenario.replace(max_active=trial.scenario.n_chargers)
    return replace(trial, scenario=unlimited).run(make_policy("llf", unlimited))
