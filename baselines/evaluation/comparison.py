"""`compare`: several policies on the same days, beside the bounds."""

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
from baselines.evaluation.control_variates import with_control_variates
from baselines.evaluation.entrants import as_policy, checked_entrants, trained_projection
from baselines.evaluation.result import Comparison
from baselines.evaluation.rollout import Trial
from baselines.evaluation.summary import summarise
from baselines.evaluation.tally import Totals
from baselines.output.progress import progress_bar
from baselines.registry import PAPER_POLICIES, make_policy
from baselines.rl import bundled_agent_fits
from ev_bandit_env.engine.lots import PROJECTIONS
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ev_bandit_env.scenario.replay import Replay, check_fit
from ev_bandit_env.support.errors import InputError, unknown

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
    """
    trial = _trial(Scenario.load(scenario), episodes, seed, replay, projection or "llf")
    entrants = checked_entrants(default_policies(trial.scenario) if policies is None else policies)
    if replay is not None and "uncontrolled" in entrants:
        raise InputError("Every replay adds a row named 'uncontrolled' itself. Use another label.")
    bound_names = _bound_names(trial, bounds)
    with progress_bar(len(entrants) + len(bound_names), progress) as advance:
        for label, entrant in entrants.items():  # first, since any of them may refuse the scenario
            advance(label, 0)
            entrants[label] = as_policy(entrant, trial.scenario, seed, projection)
        projections = {label: projection or trained_projection(policy) or "llf" for label, policy in entrants.items()}
        samples = {name: _bound(trial, name, partial(advance, f"{name} bound")) for name in bound_names}
        totals = {
            label: replace(trial, projection=projections[label]).run(policy, partial(advance, label), repr(label))
            for label, policy in entrants.items()
        }
    controls = next(iter(totals.values())).controls
    samples = {
        name: sample.map(lambda term: with_control_variates(term, controls[: len(term)]))
        for name, sample in samples.items()
    }
    return summarise(trial, totals, samples, None if replay is None else _uncontrolled(trial), projections)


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


def _bound(trial: Trial, name: str, advance: Callable[[float], None]) -> Sampled:
    advance(0)
    if name == "information":
        return sampled_bound(trial.scenario, trial.seeds, advance)
    if name == "hindsight":
        bound = Sampled(0, [np.array([hindsight_optimum(trial.scenario, trial.replay, seed=s) for s in trial.seeds])])
    else:
        bound = Sampled(_EXACT_BOUNDS[name](trial.scenario))
    advance(1)
    return bound


def _uncontrolled(trial: Trial) -> Totals:
    """Every EV charges from the moment it arrives, with no power limit."""
    unlimited = trial.scenario.replace(max_active=trial.scenario.n_chargers)
    return replace(trial, scenario=unlimited).run(make_policy("llf", unlimited))
