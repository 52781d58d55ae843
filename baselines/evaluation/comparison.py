"""`compare`: several policies on the same days, beside the bounds."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from baselines.bounds.hindsight import hindsight_optimum
from baselines.bounds.information import sampled_bound
from baselines.bounds.optimum import optimum
from baselines.bounds.regret import episode_seeds
from baselines.bounds.relaxed import congestion_bound, lp_bound
from baselines.bounds.sampled import Sampled
from baselines.cache import kept
from baselines.calling.entrants import as_policy, checked_entrants, trained_projection
from baselines.calling.importing import is_import_name
from baselines.evaluation.control_variates import controls_of, with_control_variates
from baselines.evaluation.result import Comparison
from baselines.evaluation.rollout import Trial
from baselines.evaluation.summary import summarise
from baselines.evaluation.tally import Totals
from baselines.evaluation.workload import Job, bound_seconds, holds_gil_little, policy_seconds, run_jobs
from baselines.output.progress import duration, progress_bar
from baselines.registry import PAPER_POLICIES, make_policy
from baselines.rl import bundled_agent_fits
from ev_bandit_env.engine.lots import PROJECTIONS
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ev_bandit_env.scenario.replay import Replay, check_fit
from ev_bandit_env.support.errors import InputError, unknown

UNANNOUNCED_SECONDS = 1800
_EXACT_BOUNDS = {"lp": lp_bound, "congestion": congestion_bound, "optimum": optimum}
_MODEL_BOUNDS = ("lp", "congestion", "information", "optimum")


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
    """Score policies on the same episodes, which are those of the env seeded `seed`, `seed` + 1, ...

    policies: names, or a dict from a label to a name or to anything with `predict`. A name is one of ours, or
        module:Name. By default the paper's five, `congestion`, `random`, and `ppo` where the bundled agent fits.
    episodes: 100 by default. With a replay 5, or 1 if nothing in it is drawn.
    bounds: from lp, congestion, information (the default three) and optimum. With a replay, only hindsight.
    replay: run on recorded history. The score is then the plain sum of rewards, and `uncontrolled` is added.
    projection: the env's, for policies that ask for more than M. By default the one that each was trained under, or
        else "llf".
    progress: show it on standard error, with the time left.
    """
    trial = _trial(Scenario.load(scenario), episodes, seed, replay, projection or "llf")
    entrants = checked_entrants(default_policies(trial.scenario) if policies is None else policies)
    if replay is not None and "uncontrolled" in entrants:
        raise InputError("Every replay adds a row named 'uncontrolled' itself. Use another label.")
    bound_names = _bound_names(trial, bounds)
    seconds = {label: policy_seconds(trial, entrant) for label, entrant in entrants.items()}
    total = sum(seconds.values()) + sum(bound_seconds(trial, name) for name in bound_names)
    shorten = _how_to_shorten(trial, seconds, bound_names)
    if total > UNANNOUNCED_SECONDS and not progress:
        warnings.warn(f"This comparison will take roughly {duration(total)}. {shorten}", stacklevel=2)
    with progress_bar(total, progress, shorten, total) as advance:
        made, samples = {}, {}
        for label, entrant in entrants.items():  # first, since any of them may refuse the scenario
            advance(label, 0)
            made[label] = None if _can_wait(entrant) else as_policy(entrant, trial.scenario, seed, projection)
        trained = {label: trained_projection(policy) for label, policy in made.items() if policy is not None}
        projections = {label: projection or trained.get(label) or "llf" for label in made}
        if replay is None:
            samples = {
                name: Sampled(_EXACT_BOUNDS[name](trial.scenario)) for name in bound_names if name in _EXACT_BOUNDS
            }
            controls_of(trial.scenario)  # once, before the threads all want it
        jobs = [
            Job(
                label,
                seconds[label],
                partial(_totals, replace(trial, projection=projections[label]), label, entrant, made[label]),
                holds_gil_little(trial, entrant),
            )
            for label, entrant in entrants.items()
        ]
        sampled = [name for name in bound_names if name not in samples]
        jobs += [Job(f"{name} bound", bound_seconds(trial, name), partial(_sampled, trial), True) for name in sampled]
        results = run_jobs(jobs, advance)
    totals = dict(zip(entrants, results, strict=False))
    samples = {name: samples.get(name) or results[-1] for name in bound_names}
    controls = next(iter(totals.values())).controls
    samples = {
        name: sample.map(lambda term: with_control_variates(term, controls[: len(term)]))
        for name, sample in samples.items()
    }
    return summarise(trial, totals, samples, None if replay is None else _uncontrolled(trial), projections)


def _can_wait(entrant: Any) -> bool:
    """The congestion policy refuses no scenario, and the information bound builds its table on another core."""
    return isinstance(entrant, str) and entrant == "congestion"


def default_policies(scenario: Scenario) -> list[str]:
    return ["random", *PAPER_POLICIES, *(["ppo"] if bundled_agent_fits(scenario) else []), "congestion"]


def _trial(scenario: Scenario, episodes: int | None, seed: int, replay: Replay | None, projection: str) -> Trial:
    if projection not in PROJECTIONS:
        raise unknown("projection", projection, PROJECTIONS)
    default = 100
    if replay is not None:
        check_fit(replay, scenario)
        certain = replay.lead_time is not None and (replay.cost is not None or scenario.n_price_states == 1)
        default = 1 if certain else 5
    return Trial(scenario, episode_seeds(default if episodes is None else episodes, seed, fewest=1), replay, projection)


def _bound_names(trial: Trial, bounds: Sequence[str] | None) -> list[str]:
    known = _MODEL_BOUNDS if trial.replay is None else ("hindsight",)
    names = list(known[:3] if bounds is None else [bounds] if isinstance(bounds, str) else bounds)
    for name in names:
        if name not in known:
            raise unknown("bound" if trial.replay is None else "bound for a replay", name, known)
    if not names:
        raise InputError(f"Give at least one bound, from: {', '.join(known)}.")
    return [name for name in known if name in names]


def _how_to_shorten(trial: Trial, seconds: dict[str, float], bound_names: list[str]) -> str:
    ways = ["fewer --episodes", "a lower --discount" if trial.replay is None else "a shorter span (--start, --end)"]
    if len(seconds) > 1:
        ways.append(f"fewer policies (-p; the slowest is {max(seconds, key=seconds.__getitem__)})")
    if "information" in bound_names:
        ways.append("--bounds lp congestion")
    return f"To shorten it, use {', '.join(ways)}, or fewer chargers (-N)."


def _totals(trial: Trial, label: str, entrant: Any, policy: Any, advance: Callable[[float], None]) -> Totals:
    """The totals of a policy of ours depend on nothing but the trial, so they are kept. A user's are always run."""

    def run() -> Totals:
        return trial.run(make_policy(entrant, trial.scenario) if _can_wait(entrant) else policy, advance, repr(label))

    if not isinstance(entrant, str) or is_import_name(entrant):
        return run()
    recorded = None if trial.replay is None else trial.replay.digest
    return Totals(*kept(("totals", entrant, trial.scenario.digest, trial.seeds, recorded, trial.projection), run))


def _sampled(trial: Trial, advance: Callable[[float], None]) -> Sampled:
    """The information bound, or for a replay the hindsight optimum."""
    if trial.replay is None:
        return sampled_bound(trial.scenario, trial.seeds, advance)
    optima = []
    for seed in trial.seeds:
        optima.append(hindsight_optimum(trial.scenario, trial.replay, seed=seed))
        advance(1 / len(trial.seeds))
    return Sampled(0, [np.array(optima)])


def _uncontrolled(trial: Trial) -> Totals:
    """Every EV charges from the moment it arrives, with no power limit."""
    unlimited = trial.scenario.replace(max_active=trial.scenario.n_chargers)
    return replace(trial, scenario=unlimited).run(make_policy("llf", unlimited))
