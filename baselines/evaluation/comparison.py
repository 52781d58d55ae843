"""`compare`: several policies on the same days, beside the bounds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from baselines.bounds.hindsight import hindsight_optimum
from baselines.bounds.information import bound_samples
from baselines.bounds.optimum import optimum
from baselines.bounds.regret import episode_seeds
from baselines.bounds.relaxed import congestion_bound, lp_bound
from baselines.evaluation.asking import check_predictor
from baselines.evaluation.control_variates import with_control_variates
from baselines.evaluation.result import Comparison, summarise
from baselines.evaluation.rollout import Totals, Trial
from baselines.output.progress import progress_bar
from baselines.registry import PAPER_POLICIES, check_policy_name, make_policy
from baselines.rl import bundled_agent_fits
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ev_bandit_env.scenario.replay import Replay, check_fit
from ev_bandit_env.support.arrays import Array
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
    projection: str = "llf",
    progress: bool = False,
) -> Comparison:
    """Score policies on the same episodes, which are those of the env seeded `seed`, `seed` + 1, ...

    policies: names, or a dict from a label to a name or to anything with `predict`. By default the paper's five,
        `congestion`, `random`, and `ppo` where the extra `rl` is installed and the bundled agent fits.
    episodes: 100 by default. With a replay 5, or 1 if nothing in it is drawn.
    bounds: from lp, congestion, information (the default three) and optimum. With a replay, only hindsight.
    replay: run on recorded history. The score is then the plain sum of rewards, and `uncontrolled` is added.
    projection: the env's, for policies that ask for more than M.
    """
    trial = _trial(Scenario.load(scenario), episodes, seed, replay, projection)
    entrants = checked_entrants(default_policies(trial.scenario) if policies is None else policies)
    if replay is not None and "uncontrolled" in entrants:
        raise InputError("Every replay adds a row named 'uncontrolled' itself. Use another label.")
    bound_names = _bound_names(trial, bounds)
    with progress_bar(len(entrants) + len(bound_names), progress) as advance:
        for label, entrant in entrants.items():  # first, since any of them may refuse the scenario
            advance(label, 0)
            entrants[label] = as_policy(entrant, trial.scenario, seed)
        samples = {}
        for name in bound_names:
            advance(f"{name} bound", 0)
            samples[name] = _bound_samples(trial, name)
            advance(f"{name} bound", 1)
        totals = {label: trial.run(policy, partial(advance, label)) for label, policy in entrants.items()}
    return summarise(trial, totals, samples, None if replay is None else _uncontrolled(trial))


def default_policies(scenario: Scenario) -> list[str]:
    return ["random", *PAPER_POLICIES, *(["ppo"] if bundled_agent_fits(scenario) else []), "congestion"]


def _trial(scenario: Scenario, episodes: int | None, seed: int, replay: Replay | None, projection: str) -> Trial:
    default = 100
    if replay is not None:
        check_fit(replay, scenario)
        certain = replay.lead_time is not None and (replay.cost is not None or scenario.n_price_states == 1)
        default = 1 if certain else 5
    return Trial(scenario, episode_seeds(default if episodes is None else episodes, seed, fewest=1), replay, projection)


def as_policy(entrant: Any, scenario: Scenario, seed: int) -> Any:
    return make_policy(entrant, scenario, seed=seed) if isinstance(entrant, str) else entrant


def checked_entrants(policies: Any) -> dict[str, Any]:
    """From each label to a policy's name or to an object with `predict`."""
    if isinstance(policies, str):
        policies = [policies]
    if not isinstance(policies, Mapping):
        names = list(policies) if np.iterable(policies) else [policies]
        if not all(isinstance(name, str) for name in names):
            raise InputError('Give each policy object a label, in a dict: {"mine": policy, "llf": "llf"}.')
        policies = {name: name for name in names}
    if not policies:
        raise InputError('Give at least one policy, such as ["llf"].')
    for label, entrant in policies.items():
        if isinstance(entrant, str):
            check_policy_name(entrant)
        else:
            check_predictor(label, entrant)
    return {str(label): entrant for label, entrant in policies.items()}


def _bound_names(trial: Trial, bounds: Sequence[str] | None) -> list[str]:
    known = _MODEL_BOUNDS if trial.replay is None else ("hindsight",)
    names = list(known[:3] if bounds is None else [bounds] if isinstance(bounds, str) else bounds)
    for name in names:
        if name not in known:
            raise unknown("bound" if trial.replay is None else "bound for a replay", name, known)
    if not names:
        raise InputError(f"Give at least one bound, from: {', '.join(known)}.")
    return [name for name in known if name in names]


def _bound_samples(trial: Trial, name: str) -> float | Array:
    """An exact bound, or its value on each of the trial's episodes."""
    if name == "information":
        return with_control_variates(bound_samples(trial.scenario, trial.seeds), trial.scenario, trial.seeds)
    if name == "hindsight":
        return np.array([hindsight_optimum(trial.scenario, trial.replay, seed=seed) for seed in trial.seeds])
    return _EXACT_BOUNDS[name](trial.scenario)


def _uncontrolled(trial: Trial) -> Totals:
    """Every EV charges from the moment it arrives, with no power limit."""
    unlimited = trial.scenario.replace(max_active=trial.scenario.n_chargers)
    return replace(trial, scenario=unlimited).run(make_policy("llf", unlimited))
