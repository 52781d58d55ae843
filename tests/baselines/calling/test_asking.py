import numpy as np
import pytest

from baselines.calling.asking import Asker

SEEN = np.zeros(3)


class Counting:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert episode_start.tolist() == [state is None]
        return np.array([state or 0]), (state or 0) + 1


class Forwarding:
    def __init__(self, inner):
        self.inner = inner

    def predict(self, observation, **more):
        return self.inner.predict(observation, **more)


class Bare:
    def predict(self, state):
        return state[:1] + 7


@pytest.mark.parametrize(
    ("policy", "actions"),
    [(Counting(), [0, 1, 2]), (Forwarding(Counting()), [0, 1, 2]), (Bare(), [7] * 3), (Forwarding(Bare()), [7] * 3)],
)
def test_a_policy_gets_the_keywords_that_reach_it_and_its_state_back(policy, actions):
    for _ in range(2):
        ask = Asker(policy)
        assert [ask(SEEN, lambda: "masks")[0] for _ in actions] == actions


def test_reset_is_called_before_each_episode():
    class Resetting:
        def reset(self):
            self.slot = 0

        def predict(self, observation):
            self.slot += 1
            return [self.slot]

    policy = Resetting()
    assert [ask(SEEN) for ask in (Asker(policy), Asker(policy)) for _ in range(2)] == [[1], [2], [1], [2]]


def test_a_policys_own_type_error_is_not_swallowed():
    class Faulty:
        def predict(self, observation, **more):
            return np.zeros(3, colour="red")

    with pytest.raises(TypeError, match="colour"):
        Asker(Faulty())(SEEN)
