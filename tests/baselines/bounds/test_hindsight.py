from itertools import product

import numpy as np
import pytest
from lots_for_tests import random_scenario

from baselines import hindsight_optimum
from ev_bandit_env import InputError, Replay, Scenario
from ev_bandit_env.engine.dynamics import MARGIN, PENALTY
from ev_bandit_env.engine.lots import Lots


@pytest.mark.parametrize("seed", range(8))
def test_it_equals_the_best_of_every_possible_plan(seed):
    scenario = random_scenario(seed)
    plans = np.array(list(product(np.eye(4, 3), repeat=6)))
    lots = Lots.started(scenario, [seed] * len(plans))
    totals = 0
    for slot in range(6):
        lots.step(plans[:, slot])
        totals += lots.batch.outcome[:, MARGIN] - lots.batch.outcome[:, PENALTY]
    assert hindsight_optimum(scenario, seed=seed, slots=6) == pytest.approx(totals.max())


def test_a_replay_worked_out_by_hand():
    replay = Replay([0] * 3, [0.9, 0.1, 5], [[2, 0], [0, 2], [0, 0]], [[1, 0], [0, 2], [0, 0]])
    # The first EV charges early and leaves the cheap slot to the second, which leaves 1 short rather than pay 5.
    assert hindsight_optimum(Scenario.build(n_chargers=2, max_active=1), replay) == pytest.approx(0.1 + 0.9 - 0.2)


def test_an_empty_lot_earns_nothing_and_a_huge_one_is_refused():
    assert hindsight_optimum(Scenario.build(arrival_probability=0)) == 0
    with pytest.raises(InputError, match="shorter span"):
        hindsight_optimum("caiso-2016", slots=10**9)
