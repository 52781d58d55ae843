"""From each policy's totals and the bounds to a comparison's table and notes."""

import math

import numpy as np
import pandas as pd

from baselines.bounds.regret import Estimate, estimate
from baselines.bounds.sampled import Sampled
from baselines.evaluation.checks import disagreement_warnings, passed_bound_warnings, rare_price_warnings
from baselines.evaluation.control_variates import controls_of
from baselines.evaluation.result import Comparison
from baselines.evaluation.rollout import Trial
from baselines.evaluation.tally import Totals
from ev_bandit_env.engine.dynamics import DEPARTED, FINISHED, LOAD, MARGIN, PENALTY, UNMET
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import warn_caller

UNCONTROLLED = "uncontrolled"  # the row that every replay adds
NEAR_ZERO = 0.05  # of what all demand would sell for: a share of a smaller bound would mislead
_DECIMALS = 9  # to which bounds are compared, with each other and with zero
_CLEARANCE = 1e-12  # a raised bound ends this share above the best policy, so that no gap rounds to below zero
_HOURS_A_DAY = 24
_MINUTES_A_DAY = 1440


def summarise(
    trial: Trial,
    totals: dict[str, Totals],
    samples: dict[str, Sampled],
    uncontrolled: Totals | None,
    projections: dict[str, str],
) -> Comparison:
    """`samples` holds the bounds, from the loosest to the tightest. Only a replay has `uncontrolled`."""
    best_scores = max((total.score for total in totals.values()), key=np.mean)
    sales = _sales(trial, uncontrolled)

    notes = []
    if trial.replay is None:
        notes += rare_price_warnings(trial)
        notes += disagreement_warnings(totals, sales)
    passed = {name: passed_bound_warnings(trial, name, bound, totals, sales) for name, bound in samples.items()}
    for sentences in passed.values():
        notes += sentences
    for note in notes:
        warn_caller(note)

    if "information" in samples and not passed["information"]:
        shortfall = _shortfall(samples["information"], best_scores)
        if shortfall > 0:  # an upper bound stays valid when it is raised
            raised = samples["information"].plus(shortfall + _CLEARANCE * abs(best_scores.mean()))
            samples = samples | {"information": raised}
            notes.append(
                f"Noise put the information bound {shortfall:.2g} below the best policy. It is raised by that."
            )

    bounds = {name: sample.estimate() for name, sample in samples.items()}
    tightest = _tightest(bounds)
    everyone = totals if uncontrolled is None else totals | {UNCONTROLLED: uncontrolled}
    rows = {
        label: _score_columns(total, samples[tightest], best_scores, uncontrolled, sales)
        | _service_columns(trial, total)
        for label, total in everyone.items()
    }
    scores = {label: total.score for label, total in everyone.items()}
    return Comparison(
        scenario=trial.scenario,
        table=pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy"),
        bounds={name: bound.mean for name, bound in bounds.items()},
        bounds_ci95={name: bound.ci95 for name, bound in bounds.items()},
        tightest=tightest,
        returns=pd.DataFrame(scores, pd.Index(trial.seeds, name="seed")),
        slots=trial.slots,
        projections={label: projections.get(label, "llf") for label in everyone},
        notes=tuple(notes),
        replay_digest=None if trial.replay is None else trial.replay.digest,
    )


def _sales(trial: Trial, uncontrolled: Totals | None) -> float:
    """What all demand would sell for, on the scale of the score."""
    if uncontrolled is None:
        return controls_of(trial.scenario).mean_demand
    demand = uncontrolled.outcome[:, [LOAD, UNMET]].sum(axis=1)
    return float(demand.mean())


def _shortfall(bound: Sampled, scores: Array) -> float:
    """How far a bound lies below a policy's mean score. It is 0 for an exact bound, and on a single episode."""
    if not bound.terms or len(scores) == 1:
        return 0.0
    return -bound.plus(-scores).estimate().mean


def _tightest(bounds: dict[str, Estimate]) -> str:
    """The exact optimum, or else the lowest bound. Of equal ones, the later is tighter in general."""
    if "optimum" in bounds:
        return "optimum"
    return min(reversed(bounds), key=lambda name: round(bounds[name].mean, _DECIMALS))


def _score_columns(
    total: Totals, bound: Sampled, best_scores: Array, uncontrolled: Totals | None, sales: float
) -> dict[str, float]:
    score = estimate(total.score)
    score_name = "discounted_return" if uncontrolled is None else "total_reward"
    row = {score_name: score.mean, "ci95": score.ci95}

    gap = bound.plus(-total.score).estimate()
    bound_size = abs(bound.estimate().mean)
    is_clear_of_zero = bound_size > NEAR_ZERO * sales + 10**-_DECIMALS
    row |= _with_interval("gap", gap)
    row["gap_share"] = gap.mean / bound_size if is_clear_of_zero else math.nan

    row |= _with_interval("vs_best", estimate(total.score - best_scores))
    if uncontrolled is None:
        row |= _with_interval("plain_return", estimate(total.plain))
    else:
        row |= _with_interval("vs_uncontrolled", estimate(total.score - uncontrolled.score))
    return row


def _with_interval(name: str, value: Estimate) -> dict[str, float]:
    return {name: value.mean, f"{name}_ci95": value.ci95}


def _service_columns(trial: Trial, total: Totals) -> dict[str, float]:
    """Undiscounted averages, with money and kWh where the scenario has units."""
    per_slot = total.outcome.mean(axis=0) / trial.slots
    profit = per_slot[MARGIN] - per_slot[PENALTY]
    wanted = per_slot[LOAD] + per_slot[UNMET]
    row = {
        "profit_per_slot": profit,
        "penalty_per_slot": per_slot[PENALTY],
        "demand_met": per_slot[LOAD] / wanted if wanted else 1.0,
        "evs_finished": per_slot[FINISHED] / per_slot[DEPARTED] if per_slot[DEPARTED] else 1.0,
        "peak_load": int(total.peak.max()),
    }
    units = trial.scenario.site
    if units and units.money_per_reward:
        if trial.replay is not None:
            row["profit"] = profit * trial.slots * units.money_per_reward
        to_money_a_day = _MINUTES_A_DAY / units.slot_minutes * units.money_per_reward
        row["profit_per_day"] = profit * to_money_a_day
        row["penalty_per_day"] = per_slot[PENALTY] * to_money_a_day
    if units and units.charger_kw:
        to_kwh_a_day = _HOURS_A_DAY * units.charger_kw
        row["kwh_per_day"] = per_slot[LOAD] * to_kwh_a_day
        row["unmet_kwh_per_day"] = per_slot[UNMET] * to_kwh_a_day
        if trial.replay is not None and trial.replay.logged_kwh:
            delivered_kwh = per_slot[LOAD] * trial.slots * (units.kwh_per_slot or 0)
            row["log_delivered"] = delivered_kwh / trial.replay.logged_kwh
        row["peak_kw"] = row["peak_load"] * units.charger_kw
    return row
