import numpy as np
import pytest
from lots_for_tests import random_scenario, reference
from one_charger import charger_mdp

from baselines import whittle_table
from baselines.index.whittle import closed_form_table, computed_table
from ev_bandit_env import InputError, Scenario


def test_the_reference_table():
    scenario, expected = reference("small")
    np.testing.assert_allclose(whittle_table(scenario), expected["whittle_table"], atol=1e-8)


@pytest.mark.parametrize("cost", [-0.4, 0.5, 1])
def test_the_backward_pass_gives_equation_10_at_constant_cost(cost):
    scenario = Scenario.build(cost=cost)
    table = computed_table(scenario)[0, 0]
    np.testing.assert_allclose(table, closed_form_table(scenario), atol=1e-10)
    assert table[5, 4] == pytest.approx(1 - cost, abs=1e-10)
    assert table[3, 4] == pytest.approx(1 - cost + 0.999**2 * (0.8 - 0.2))


def test_equation_10_is_not_used_above_a_cost_of_1():
    with pytest.raises(InputError, match="at most 1"):
        closed_form_table(Scenario.build(cost=1.1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        *(random_scenario(seed, periods=1 + seed % 3, states=1 + seed % 4, discount=0.95) for seed in range(6)),
        random_scenario(7, lead_time=6, demand=4, discount=0.999),
        Scenario.build(cost=1.3, max_lead_time=5, max_demand=4, discount=0.9),
    ],
)
def test_tables_agree_with_markovianbandit(scenario):
    states, moves, rewards, _ = charger_mdp(scenario)
    with np.errstate():  # its import changes NumPy's error handling
        import markovianbandit

        np.seterr(all="ignore")
        bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*moves, *rewards)
        expected = bandit.whittle_indices(discount=scenario.discount, check_indexability=False)
    np.testing.assert_allclose(whittle_table(scenario)[tuple(np.transpose(states))], expected, atol=1e-6)


def test_the_passive_set_grows_with_the_subsidy_as_the_table_says():
    scenario = random_scenario(11, periods=3)
    states, moves, rewards, _ = charger_mdp(scenario)
    index = whittle_table(scenario)[tuple(np.transpose(states))]
    passive = np.zeros(len(states), bool)
    for subsidy in np.linspace(index.min() - 0.01, index.max() + 0.01, 30):
        value = np.zeros(len(states))
        for _ in range(300):
            options = rewards + np.array([[subsidy], [0]]) + scenario.discount * moves @ value
            value = options.max(axis=0)
        assert (options[0] >= options[1])[passive].all()
        passive = options[0] >= options[1]
        np.testing.assert_equal(passive, index <= subsidy)
    assert passive.all()


def test_a_caller_cannot_spoil_the_next_table():
    whittle_table("caiso-2016")[:] = 0
    assert whittle_table("caiso-2016").any()


def test_a_table_too_large_is_refused():
    with pytest.raises(InputError, match="over the limit"):
        whittle_table(Scenario.build(cost=[0.1, 0.2], max_lead_time=1000, max_demand=1000))
