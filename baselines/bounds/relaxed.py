"""The bounds that replace the power limit with tolls: the paper's LP bound and the congestion bound."""

from baselines.index.tolls import congestion_relaxation, lp_relaxation
from ev_bandit_env.scenario import Scenario, ScenarioLike


def lp_bound(scenario: ScenarioLike) -> float:
    """The paper's linear program (LP) bound, its equation (6), in units of what one slot of charge sells for.

    It is the best discounted return of all N chargers from reset, if the limit of M need only hold on average.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
    """
    return lp_relaxation(Scenario.load(scenario)).bound


def congestion_bound(scenario: ScenarioLike) -> float:
    """The best discounted return, if the limit of M need only hold on average in each period and price state.

    It is never above `lp_bound`, and has the same unit.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
    """
    return congestion_relaxation(Scenario.load(scenario)).bound
