import sys

import pytest
import scipy.stats  # noqa: F401  # its first import would trip over the None that stands for torch

import baselines
from baselines.cli import main
from baselines.evaluation.comparison import default_policies
from baselines.rl import BUNDLED_AGENT
from ev_bandit_env import InputError, Scenario


@pytest.fixture(autouse=True)
def no_extra(monkeypatch):
    for name in ("torch", "stable_baselines3", "stable_baselines3.common.vec_env.base_vec_env"):
        monkeypatch.setitem(sys.modules, name, None)
    for name in ("vec_env", "site_vec_env", "lanes_vec_env"):
        monkeypatch.delitem(sys.modules, f"baselines.rl.learning.{name}", raising=False)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: baselines.train("caiso-2016"),
        lambda: baselines.train("workplace", baselines.TrainSettings(net="mlp")),
        lambda: baselines.EVChargingVecEnv(4),
        lambda: baselines.EVChargingSiteVecEnv(4),
    ],
)
def test_asking_to_train_says_what_to_install(ask):
    with pytest.raises(InputError, match=r'pip install "\.\[rl\]"'):
        ask()


@pytest.mark.thorough
def test_agents_load_save_and_are_compared(tmp_path):
    assert "ppo" in default_policies(Scenario.load())
    baselines.load_agent(BUNDLED_AGENT).save(tmp_path / "copy.npz")
    policies = {"ppo": "ppo", "copy": baselines.load_agent(tmp_path / "copy.npz"), "llf": "llf"}
    ppo, copy, llf = baselines.compare("caiso-2016", policies, 2, bounds=["lp"]).table["discounted_return"]
    assert ppo == copy > llf


def test_the_command_says_what_to_install_and_writes_nothing(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["train", "-o", str(tmp_path / "run")])
    assert "[rl]" in capsys.readouterr().err and not any(tmp_path.iterdir())
