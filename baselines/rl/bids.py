"""The settings with which PPO trains the net that bids: one set for scenarios, and one for sites.

They were chosen on the benchmark's validation episodes, with training seeds from 100 up.
"""

from dataclasses import replace
from typing import Any

from baselines.rl.settings import TrainSettings
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.errors import InputError

BIDDERS = 1000  # chargers in all of a scenario's lanes
BIDS = 5_000_000  # that a scenario's net is trained on
SITES = 128
SITE_STEPS = 2**20
STAGES = 4  # of a run
SLOTS_A_BATCH = 2  # of every lane
LOG_NOISE = {"scenario": -1.2, "site": -1.5}  # of the action, at the start
_FOR_BOTH: dict[str, Any] = {"lanes_per_seed": 1, "learning_rate": 2e-3, "gamma": 1.0, "entropy": 0.0}


def lot_settings(settings: TrainSettings, scenario: Scenario) -> TrainSettings:
    """With the defaults for those that were left out. A larger lot gives more bids a step, and so needs fewer steps."""
    lanes = max(BIDDERS // scenario.n_chargers, 1)
    steps = max(BIDS // scenario.n_chargers, 1)
    return _filled(settings, lanes=lanes, steps=steps, rollout_slots=24, epochs=3, gae_lambda=0.7)


def site_settings_for_bids(settings: TrainSettings) -> TrainSettings:
    """With the defaults for those that were left out."""
    return _filled(settings, lanes=SITES, steps=SITE_STEPS, rollout_slots=32, epochs=4, gae_lambda=0.88)


def _filled(settings: TrainSettings, **defaults: Any) -> TrainSettings:
    if settings.projection != TrainSettings().projection:
        raise InputError("A market never asks for more than the limit, so bids need no projection. Leave it out.")
    if settings._was_chosen("lanes_per_seed") and settings.lanes_per_seed != 1:
        raise InputError("Bidders are not trained in groups. Leave lanes_per_seed out.")
    lanes = settings.lanes if settings._was_chosen("lanes") else defaults["lanes"]
    slots = settings.rollout_slots or defaults["rollout_slots"]
    splits_evenly = slots % SLOTS_A_BATCH == 0
    defaults["batch_size"] = lanes * (SLOTS_A_BATCH if splits_evenly else slots)
    defaults["checkpoint_steps"] = max(defaults["steps"] // STAGES, 1)
    left_out = {name: value for name, value in (_FOR_BOTH | defaults).items() if not settings._was_chosen(name)}
    return replace(settings, **left_out)
