"""The bounds that a comparison may ask for, by name."""

from collections.abc import Callable, Sequence

import numpy as np

from baselines.bounds.hindsight import hindsight_optimum
from baselines.bounds.information import sampled_bound
from baselines.bounds.optimum import optimum
from baselines.bounds.relaxed import congestion_bound, lp_bound
from baselines.bounds.sampled import Sampled
from baselines.evaluation.control_variates import with_control_variates
from baselines.evaluation.rollout import Trial
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, unknown

DEFAULT_BOUNDS = ("lp", "congestion", "information")
MODEL_BOUNDS = (*DEFAULT_BOUNDS, "optimum")  # from the loosest to the tightest
REPLAY_BOUNDS = ("hindsight",)
_EXACT_BOUNDS = {"lp": lp_bound, "congestion": congestion_bound, "optimum": optimum}


def checked_bound_names(trial: Trial, bounds: Sequence[str] | None) -> list[str]:
    """The names that were asked for, from the loosest bound to the tightest."""
    is_replay = trial.replay is not None
    known = REPLAY_BOUNDS if is_replay else MODEL_BOUNDS
    if bounds is None:
        return list(REPLAY_BOUNDS if is_replay else DEFAULT_BOUNDS)
    names = [bounds] if isinstance(bounds, str) else list(bounds)
    for name in names:
        if name not in known:
            raise unknown("bound for a replay" if is_replay else "bound", name, known)
    if not names:
        raise InputError(f"Give at least one bound, from: {', '.join(known)}.")
    return [name for name in known if name in names]


def exact_bounds(trial: Trial, names: list[str]) -> dict[str, Sampled]:
    """Those of the bounds that need no episodes."""
    return {name: Sampled(_EXACT_BOUNDS[name](trial.scenario)) for name in names if name in _EXACT_BOUNDS}


def bound_on_episodes(trial: Trial, advance: Callable[[float], None]) -> Sampled:
    """The information bound, or for a replay the hindsight optimum."""
    if trial.replay is None:
        return sampled_bound(trial.scenario, trial.seeds, advance)
    optima = []
    for seed in trial.seeds:
        optima.append(hindsight_optimum(trial.scenario, trial.replay, seed=seed))
        advance(1 / len(trial.seeds))
    return Sampled(0, [np.array(optima)])


def with_less_noise(bound: Sampled, controls: Array) -> Sampled:
    """The bound with control variates, as the policies' scores have. A term may cover only the first episodes."""
    return bound.map(lambda term: with_control_variates(term, controls[: len(term)]))
