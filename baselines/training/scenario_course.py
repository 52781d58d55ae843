"""Training on a scenario."""

import math
from typing import Any

from baselines.bounds.regret import Estimate, estimate, horizon, ledger
from baselines.calling.asking import ObservationPolicy
from baselines.evaluation.rollout import Trial
from baselines.registry import make_policy
from baselines.rl.agent import Agent
from baselines.rl.extra import require_extra
from baselines.rl.seeds import validation_seeds
from baselines.rl.settings import TrainSettings
from baselines.training.course import Captions, Learner
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.errors import InputError

# More episodes or slots would make each point of the curve surer, and each checkpoint slower.
EPISODES = 128
SLOTS = 1000
BASELINES = ("llf", "whittle-lllp", "congestion")


class _ShortTrial(Trial):
    @property
    def slots(self) -> int:
        """Whole days."""
        periods = self.scenario.n_periods
        return math.ceil(min(SLOTS, horizon(self.scenario)) / periods) * periods


def validation_score(scenario: Scenario, policy: ObservationPolicy, projection: str = "llf") -> Estimate:
    """The discounted return on days that neither training nor `compare` sees.

    For speed only about 1,000 slots are run, and later slots are taken to repeat their regret.
    """
    trial = _ShortTrial(scenario, validation_seeds(EPISODES), None, projection)
    bound = ledger(scenario).bound
    regret = bound - trial.run(policy).score
    # Repeating it every n slots gives regret x (1 + d^n + d^2n + ...) = regret / (1 - d^n), at a discount of d.
    endless_regret = regret / (1 - scenario.discount**trial.slots)
    return estimate(bound - endless_regret)


class ScenarioCourse:
    kind = "scenario"

    def __init__(self, scenario: Scenario) -> None:
        require_extra()
        self._scenario = scenario

    def check_is_that_of(self, agent: Any) -> None:
        if not isinstance(agent, Agent) or self._scenario != agent.trained_on:
            other = f"another scenario, {agent.trained_on!r}" if isinstance(agent, Agent) else "a site"
            raise InputError(
                f"The checkpoint is of {other}. Leave the scenario out to resume, or train in a new folder."
            )

    def learner(self, settings: TrainSettings) -> Learner:
        from baselines.rl.learning.learner import scenario_learner

        return scenario_learner(self._scenario, settings)

    def score(self, agent: Agent) -> Estimate:
        return validation_score(self._scenario, agent, agent.settings.projection)

    def baselines(self) -> dict[str, float]:
        return {name: validation_score(self._scenario, make_policy(name, self._scenario)).mean for name in BASELINES}

    def bound(self) -> float:
        return ledger(self._scenario).bound

    def captions(self, agent: Agent) -> Captions:
        scenario = self._scenario
        return Captions(
            title=f"{scenario.name}: {scenario.n_chargers} chargers, at most {scenario.max_active} on",
            score="discounted return on unseen days",
            agent=f"ppo, {agent.settings.net} net",
            origin=f"projection {agent.settings.projection}, ev-bandit-env {agent.version}",
            bound="congestion",
        )

    def provenance(self, agent: Agent) -> dict[str, Any]:
        scenario = self._scenario
        return {
            "scenario": scenario.name,
            "n_chargers": scenario.n_chargers,
            "max_active": scenario.max_active,
            "discount": scenario.discount,
            "scenario_sha256": scenario.digest,
            "projection": agent.settings.projection,
        }
