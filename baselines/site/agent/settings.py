"""The settings of training on a site. They were chosen on validation weeks, with training seeds from 100 up."""

from dataclasses import replace
from typing import Any

from baselines.rl.bids import site_settings_for_bids
from baselines.rl.settings import TrainSettings
from baselines.site.agent.records import LANES
from ev_bandit_env.support.errors import InputError

DEFAULTS: dict[str, dict[str, Any]] = {
    "shared": {
        "steps": 30_000_000,
        "width": 12,
        "lanes": LANES,
        "lanes_per_seed": LANES,
        "learning_rate": 0.015,
        "checkpoint_steps": 6_000_000,
    },
    "mlp": {
        "steps": 2**19,
        "width": 64,
        "lanes": 32,
        "lanes_per_seed": 8,
        "batch_size": 32,
        "epochs": 10,
        "learning_rate": 2e-3,
        "entropy": 0.0,
        "checkpoint_steps": 2**17,
    },
}
_FOR_A_SCENARIO = ("projection", "rollout_slots", "gamma", "gae_lambda")
_FOR_PPO = ("batch_size", "epochs", "entropy", "threads")


def site_settings(settings: TrainSettings) -> TrainSettings:
    """With a site's defaults for those that were left out. One that would be ignored is refused."""
    if settings.net == "bids":
        return site_settings_for_bids(settings)
    if settings.net not in DEFAULTS:
        raise InputError(f"The {settings.net} net is for a scenario. On a site, net is {', '.join(DEFAULTS)} or bids.")
    _refuse_changes(settings, _FOR_A_SCENARIO, "for a scenario, and has no use on a site. Leave it out")
    defaults = {name: value for name, value in DEFAULTS[settings.net].items() if not settings._was_chosen(name)}
    if settings.net == "shared":
        _check_for_evolution(settings)
    return replace(settings, **defaults)


def _refuse_changes(settings: TrainSettings, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(settings, name) != getattr(TrainSettings(), name):
            raise InputError(f"{name} is {reason}.")


def _check_for_evolution(settings: TrainSettings) -> None:
    reason = "for PPO, and a site's shared net is trained by evolution strategies. Leave it out, or choose the net mlp"
    _refuse_changes(settings, _FOR_PPO, reason)
    if settings.lanes % LANES or (settings._was_chosen("lanes_per_seed") and settings.lanes_per_seed != LANES):
        raise InputError(
            f"On a site, the shared net plays each episode in {LANES} lanes. Leave lanes_per_seed out, and make lanes "
            f"a multiple of {LANES}."
        )
