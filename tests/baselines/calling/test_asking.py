import sys

import gymnasium as gym
import numpy as np
import pytest

from baselines.calling.asking import Asker
from baselines.calling.importing import import_policy
from ev_bandit_env import InputError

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


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path])
    (tmp_path / "my_rules.py").write_text(
        "class Mine:\n    def __init__(self, env): self.env = env\n    def predict(self, observation): ...\n"
        "class NoArgument: ...\ndef nothing(env): ...\n"
    )
    (tmp_path / "my_needs.py").write_text("import not_installed_anywhere\n")
    yield
    sys.modules.pop("my_rules", None)


@pytest.mark.parametrize("name", ["my_rules:Mine", "./my_rules.py:Mine"])
def test_a_policy_is_imported_from_the_working_folder_and_given_the_env(folder, name):
    env = gym.make("CartPole-v1")
    assert import_policy(name, env).env is env


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("my_rule:Mine", "no module 'my_rule' in the working folder"),
        ("my_rules:mine", "Did you mean 'Mine'"),
        ("my_rules:", "not of the form module:Name"),
        ("my_rules:NoArgument", r"called as NoArgument\(env\)"),
        ("my_rules:nothing", "has no method predict"),
        ("my_needs:Mine", "needs the module 'not_installed_anywhere'"),
    ],
)
def test_a_policy_that_cannot_be_imported_is_explained(folder, name, message):
    with pytest.raises(InputError, match=message):
        import_policy(name, None)
