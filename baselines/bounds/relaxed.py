"""The bounds that replace the power limit with tolls: the paper's LP bound and the congestion bound."""

from baselines.index.tolls import congestion_relaxation, lp_relaxation
from ev_bandit_env.scenario import Scenario, ScenarioLike


def lp_bound(scenario: ScenarioLike) -> float:
    """Equation (6): the best discounted return of all N chargers from reset, if M need only hold on average."""
    return lp_relaxation(Scenario.load(scenario)).bound


def congestion_bound(scenario: ScenarioLike) -> float:
    """The same, if M must hold on average in each period and price state. It is never above `lp_bound`."""
    return congestion_relaxation(Scenario.load(scenario)).bound
