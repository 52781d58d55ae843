"""The suite's own learners, by name. Each is a factory, as a user's would be."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from baselines.rl.extra import require_extra
from baselines.rl.settings import TrainSettings
from baselines.site.policies.simple import Urgency
from baselines.training.site_course import SiteCourse
from ev_bandit_env.site.engine.lanes import DEFAULT_DAYS

CAPS = 16  # that capped LLF tries
CAP_RANGE = (0.5, 1.1)  # as shares of the peak with no cap
OVERHANG_DAYS = 1  # for which its budget allows an episode to run on


def stock_ppo(env: Any, seed: int, steps: int, make_vec_env: Callable[..., Any]) -> Any:
    require_extra()
    from baselines.rl.learning import stock

    return stock.stock_ppo(seed, steps, make_vec_env)


def site_ppo(env: Any, seed: int, steps: int, make_env: Callable[..., Any]) -> Any:
    require_extra()
    from baselines.rl.learning import stock

    return stock.site_ppo(seed, steps, make_env)


def by_bids(algorithm: str, env: Any, seed: int, steps: int, make_vec: Callable[..., Any]) -> Any:
    require_extra()
    from baselines.rl.learning import stock

    return stock.by_bids(algorithm, getattr(env.unwrapped, "scenario", None), seed, steps, make_vec)


def site_agent(env: Any, seed: int) -> Any:
    """What `train` gives on the training env's site, dates and weeks."""
    options = env.spec.kwargs
    course = SiteCourse(env.unwrapped.site, options.get("start"), options.get("end"), DEFAULT_DAYS)
    learner = course.learner(TrainSettings(seed=seed))
    while not learner.finished:
        learner.run_stage()
    return learner.agent()


def capped_llf(env: Any, seed: int, steps: int, make_vec: Callable[..., Any]) -> Urgency:
    """LLF under the fixed cap on the site's import that earns most in training. Every cap meets the same weeks."""
    layout = env.unwrapped.knowledge.layout
    most_slots = (DEFAULT_DAYS + OVERHANG_DAYS) * layout.slots_per_day
    weeks = max(steps // (most_slots * (CAPS + 1)), 1)
    seeds = np.random.default_rng(seed).integers(2**60, size=weeks).tolist()

    def play(caps_kw: Any) -> tuple[Any, Any]:
        """[cap]: the mean profit, and the mean peak of the site's import."""
        envs = make_vec(weeks * len(caps_kw), action_form="total", observation_form="compact")
        envs.reset(seed=seeds * len(caps_kw))
        profits = np.zeros(envs.num_envs)
        peaks_kw = np.zeros(envs.num_envs)
        is_running = np.ones(envs.num_envs, bool)
        for _ in range(most_slots):
            total_kw = np.repeat(caps_kw, weeks) - envs.batch_knowledge.net_kw
            _, rewards, ended, _, info = envs.step(np.clip(2 * total_kw / layout.most_kw - 1, -1, 1)[:, None])
            profits += rewards * is_running
            peaks_kw = np.maximum(peaks_kw, info["site_kw"] * is_running)
            is_running &= ~ended
        return profits.reshape(-1, weeks).mean(axis=1), peaks_kw.reshape(-1, weeks).mean(axis=1)

    _, (uncapped_peak_kw,) = play([np.inf])
    caps_kw = uncapped_peak_kw * np.linspace(*CAP_RANGE, CAPS)
    profits, _ = play(caps_kw)
    return Urgency(by_laxity=True, cap_kw=float(caps_kw[profits.argmax()]))


LEARNERS: dict[str, Callable[..., Any]] = {
    "stock-ppo": stock_ppo,
    "site-ppo": site_ppo,
    "bids-ppo": partial(by_bids, "ppo"),
    "bids-a2c": partial(by_bids, "a2c"),
    "site-agent": site_agent,
    "capped-llf": capped_llf,
}
NEEDS_OPEN_TRACK = ("site-agent",)
