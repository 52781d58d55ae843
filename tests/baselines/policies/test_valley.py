import numpy as np
import pytest
from lots_for_tests import observe, random_scenario, random_states, reference
from valley_lp import expected_margins, solve_plan

from baselines import make_policy
from ev_bandit_env import Scenario
from ev_bandit_env.engine.observation import decode


def plans(scenario, states):
    policy = make_policy("valley-filling", scenario)
    observations = observe(scenario, states)
    found = policy._plans(*decode(scenario, observations)[:2], scenario.max_lead_time)
    np.testing.assert_equal(found[:, 0], policy.predict(observations)[0])
    return found


def worth(scenario, plan, lead_time, demand, price_state, period):
    left = demand - plan.sum(axis=0)
    lead_time = np.array(lead_time)
    assert (left >= 0).all()
    assert plan.sum(axis=1).max() <= scenario.max_active
    assert not plan[np.arange(len(plan))[:, None] >= lead_time].any()
    penalties = scenario.discount ** (lead_time - 1.0) * scenario.penalty[left]
    return expected_margins(scenario, period, price_state) @ plan.sum(axis=1) - penalties.sum()


def test_the_reference_plans():
    scenario, expected = reference("small")
    for case in expected["valley_filling_plans"]:
        value = case.pop("value")
        assert worth(scenario, plans(scenario, case)[0], **case) == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize(
    ("scenario", "count"),
    [
        (Scenario.load("caiso-2016"), 100),
        (Scenario.load("constant-cost").replace(max_active=3), 50),
        (Scenario.load("caiso-2024").replace(n_chargers=150, max_active=45), 10),
        *((random_scenario(s, n_chargers=9, max_active=s, periods=5, lead_time=8, demand=6), 40) for s in range(7)),
    ],
)
def test_plans_are_as_good_as_highs_finds(scenario, count):
    states = random_states(scenario, count)
    for plan, *state in zip(plans(scenario, states), *states, strict=True):
        assert worth(scenario, plan, *state) == pytest.approx(solve_plan(scenario, *state)(), abs=1e-6)
