"""PPO agents. This is the only package that imports torch, and only training does."""

from functools import cache
from pathlib import Path

from baselines.rl.agent import Agent, agent_from, transferred
from baselines.rl.extra import require_extra
from baselines.rl.saved import read_saved
from baselines.rl.settings import TrainSettings
from baselines.rl.transfer import differences, incompatibilities
from ev_bandit_env.scenario import Scenario

BUNDLED_AGENT = Path(__file__).with_name("caiso-2016.npz")


@cache
def _bundled() -> Agent:
    return agent_from(read_saved(BUNDLED_AGENT))


def bundled_agent_fits(scenario: Scenario) -> bool:
    """Whether this is the problem that the bundled agent was trained for, at any N.

    That is caiso-2016's prices, arrivals, penalty and discount, with M = N / 2. Elsewhere its score would say little
    about PPO, so it does not join a comparison unasked.
    """
    trained_on = _bundled().trained_on
    return not incompatibilities("shared", trained_on, scenario) and not differences(trained_on, scenario)


def bundled_agent(scenario: Scenario) -> Agent:
    """The policy `ppo`. It refuses a scenario that it cannot read, and warns of one that it was not trained for."""
    return transferred(_bundled(), scenario, "The bundled agent 'ppo'")


def train_agent(scenario: Scenario, settings: TrainSettings) -> Agent:
    """The agent that `train` would give, with no evaluation, output or files."""
    require_extra()
    from baselines.rl.learning.learner import scenario_learner

    learner = scenario_learner(scenario, settings)
    while not learner.finished:
        learner.run_stage()
    return learner.agent()
