import gymnasium as gym
import numpy as np
import pytest

from ev_bandit_env import InputError, Replay, Scenario, decode_observation

LOT = Scenario.build(n_chargers=2, max_active=1, max_lead_time=3, max_demand=2)
SCENARIO = LOT.replace(
    prices={"cost": [[0.2, 0.9]], "transition": [[[0.5] * 2] * 2], "initial": [1, 0], "edges": [[0.3]]}
)
EVS = {"lead_time": [[2, 0], [0, 1], [1, 0]], "demand": [[2, 0], [0, 1], [1, 0]]}


def play(replay, scenario=SCENARIO, steps=None, **options):
    env = gym.make("EVCharging-v0", scenario=scenario, replay=replay)
    first = env.reset(seed=0, options=options)[0]
    return env, first, [env.step([1, 1]) for _ in range(steps or len(replay))]


def test_recorded_prices_and_evs_are_paid_as_recorded():
    env, first, steps = play(Replay([0, 0, 0], [0.1, 0.4, 7.0], **EVS))
    assert [step[1] for step in steps] == pytest.approx([0.9, 0.6 - 0.2, -6])
    assert [step[3] for step in steps] == [False, False, True]
    seen = np.array([first, steps[0][0], steps[1][0]])
    assert decode_observation(SCENARIO, seen).price_state.tolist() == [0, 1, 1]
    assert seen[:, 4].tolist() == pytest.approx([0.1, 0.4, 1])
    with pytest.raises(gym.error.ResetNeeded, match="ended"):
        env.step([1, 1])


def test_without_edges_a_cost_takes_the_nearest_state():
    scenario = SCENARIO.replace(prices={**SCENARIO.to_dict()["prices"], "edges": None})
    assert play(Replay([0], [0.4]), scenario)[0].unwrapped.state.price_state == 0


def test_the_part_that_is_not_recorded_is_the_models_draw():
    def trace(replay, columns):
        return [step[0][columns].tolist() for step in play(replay, steps=2)[2]]

    assert trace(Replay([0] * 3, [0.5] * 3), [0, 1]) == trace(None, [0, 1])
    assert trace(Replay([0] * 3, **EVS), [4, 6]) == trace(None, [4, 6])


def test_no_observation_shows_a_later_slot():
    calm = play(Replay([0] * 3, [0.1, 0.4, 0.5], **EVS))[2]
    wild = play(Replay([0] * 3, [0.1, 0.4, 9.0], [[2, 0], [0, 1], [3, 3]], [[2, 0], [0, 1], [2, 2]]))[2]
    np.testing.assert_equal(calm[0], wild[0])
    assert calm[1][0].tolist() != wild[1][0].tolist()


def test_an_episode_may_start_within_the_replay():
    _, _, steps = play(Replay([0] * 3, [0.1, 0.4, 0.5], **EVS), steps=2, start=1)
    assert [(step[1], step[3]) for step in steps] == [(0.6, False), (0.5, True)]


def test_vector_lanes_restart_at_the_end_of_the_replay():
    envs = gym.make_vec("EVCharging-v0", 2, scenario=SCENARIO, replay=Replay([0] * 3, [0.1, 0.4, 0.5], **EVS))
    envs.reset(seed=0)
    assert [envs.step(np.ones((2, 2)))[1][1] for _ in range(5)] == pytest.approx([0.9, 0.4, 0.5, 0, 0.9])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({}, "needs recorded"),
        ({"cost": [1]}, "row for each"),
        ({"lead_time": [[2, 0], [1, 0]], "demand": [[1, 0], [1, 0]]}, "is taken"),
        ({"lead_time": [[4, 0], [0, 0]], "demand": [[1, 0], [0, 0]]}, "longer stays"),
        ({"lead_time": [[1], [0]], "demand": [[1], [0]]}, "1 chargers"),
        ({"lead_time": [[1, 0], [0, 0]], "demand": [[-1, 0], [0, 0]]}, "at least 0"),
    ],
)
def test_a_replay_that_does_not_fit_is_refused(parts, message):
    with pytest.raises(InputError, match=message):
        play(Replay([0, 0], **parts))
