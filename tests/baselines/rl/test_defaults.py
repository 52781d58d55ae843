import numpy as np
import pytest

from baselines import TrainSettings
from baselines.rl.defaults import derived, long_stay
from ev_bandit_env import Scenario


def lot_with(stays, **options):
    """Each EV wants one slot, and stays for a key of `stays` with the chance beside it."""
    pmf = np.zeros((max(stays) + 1, 2))
    pmf[list(stays), 1] = list(stays.values())
    lot = Scenario.build(cost=0.5, max_demand=1, **options)
    return lot.replace(arrivals={"probability": [0.5], "pmf": [pmf.tolist()]})


@pytest.mark.parametrize(
    ("stays", "expected"), [({4: 1}, 4), ({4: 0.96, 90: 0.04}, 4), ({4: 0.95, 90: 0.05}, 4), ({4: 0.94, 90: 0.06}, 90)]
)
def test_rare_stays_do_not_set_the_long_stay(stays, expected):
    assert long_stay(lot_with(stays)) == expected


def test_a_deserted_lot_has_a_stay_of_one_slot():
    assert long_stay(Scenario.build(arrival_probability=0)) == 1


@pytest.mark.parametrize(("stay", "slots"), [(1, 32), (12, 64), (13, 96), (48, 256), (96, 256)])
def test_an_advantage_looks_three_stays_ahead_within_a_rollout_of_five(stay, slots):
    chosen = derived(lot_with({stay: 1}, discount=0.97), TrainSettings())
    assert 1 / (1 - chosen.gae_lambda) == pytest.approx(3 * stay, rel=0.01)
    assert (chosen.rollout_slots, chosen.gamma) == (slots, 0.97)


def test_given_settings_stand_even_at_zero():
    given = {"rollout_slots": 8, "learning_rate": 0.1, "gamma": 0.5, "gae_lambda": 0, "entropy": 0}
    assert derived(Scenario.load(), TrainSettings(**given))._asdict() == given


@pytest.mark.parametrize(("n_chargers", "lanes", "slots"), [(10_000, 256, 32), (10, 2**16, 64)])
def test_a_derived_rollout_is_shortened_to_fit_the_limits(n_chargers, lanes, slots):
    assert derived(lot_with({48: 1}, n_chargers=n_chargers), TrainSettings(lanes=lanes)).rollout_slots == slots
