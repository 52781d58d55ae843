"""Checks of a comparison's figures against each other. Each gives the sentences of its warnings."""

import math

import numpy as np

from baselines.bounds.regret import TAIL, Estimate, estimate
from baselines.bounds.sampled import Sampled
from baselines.evaluation.control_variates import controls_of
from baselines.evaluation.rollout import Trial
from baselines.evaluation.tally import Totals

BEYOND_NOISE = 1 - 1e-6  # the level of the interval that a difference must leave; skewed samples leave it more often
FEWEST_TO_JUDGE = 5  # episodes
MAX_SKEWNESS = 1.0  # of an episode's discounted cost, above which Cochran's rule applies
COCHRAN_EPISODES = 25  # that rule asks for this many episodes, times the square of the skewness
_TAIL_MARGIN = 3  # times the usual size of what lies past an episode's end, which a difference must also exceed
_ROUNDING = 1e-9
_SOLVER_TOLERANCE = 1e-7  # of the hindsight optimum, as a share of the sums in it


def rare_price_warnings(trial: Trial) -> list[str]:
    skewness = abs(controls_of(trial.scenario).cost_skewness)
    episodes = len(trial.seeds)
    enough = COCHRAN_EPISODES * skewness**2
    if skewness > MAX_SKEWNESS and episodes < enough:
        return [
            f"Rare prices weigh heavily in this scenario, and {episodes:,} episodes meet too few of them: the "
            f"intervals may be too narrow. Run at least {math.ceil(enough):,} episodes."
        ]
    return []


def disagreement_warnings(totals: dict[str, Totals], sales: float) -> list[str]:
    """Of policies whose return by regret is not that by their rewards. `sales` is what all demand would sell for."""
    found = []
    for label, total in totals.items():
        excess = estimate(total.excess, BEYOND_NOISE)
        if _is_beyond_noise(Estimate(abs(excess.mean), excess.ci95), total, sales):
            found.append(
                f"The two estimates of the return of {label!r} disagree beyond noise: {total.score.mean():,.6g} by "
                f"regret and {total.plain.mean():,.6g} by its rewards. If it sees the future, then only plain_return "
                "is valid, and no bound holds for it. If not, these episodes miss rare events: run more."
            )
    return found


def passed_bound_warnings(
    trial: Trial, name: str, bound: Sampled, totals: dict[str, Totals], sales: float
) -> list[str]:
    """Of policies that earn more than this bound."""
    found = []
    for label, total in totals.items():
        if trial.replay is None:
            gap = bound.plus(-total.score).estimate(BEYOND_NOISE)
            lead = -gap.mean
            passes = _is_beyond_noise(Estimate(lead, gap.ci95), total, sales)
        else:  # the hindsight optimum holds on each episode
            (optima,) = bound.terms
            lead = float((total.score - optima).max())
            passes = lead > _SOLVER_TOLERANCE * (1 + sales + np.abs(total.score).max())
        if passes:
            found.append(
                f"{label!r} passes the {name} bound by {lead:,.4g}, which is beyond noise. Either it sees the future, "
                "or these episodes miss rare events, or the bound is at fault. Do not rely on this gap."
            )
    return found


def _is_beyond_noise(difference: Estimate, total: Totals, sales: float) -> bool:
    """Whether it is above zero by more than chance, and than what lies past the episodes' end could explain."""
    if len(total.score) < FEWEST_TO_JUDGE:
        return False
    size = sales + abs(total.score.mean()) + abs(total.plain.mean())
    past_the_end = _TAIL_MARGIN * TAIL * size + _ROUNDING
    return difference.mean > difference.ci95 + past_the_end
