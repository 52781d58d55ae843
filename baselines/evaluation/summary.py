"""From each policy's totals and the bounds to a comparison's table, and to what is doubtful about it."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from baselines.bounds.regret import TAIL, Estimate, estimate
from baselines.bounds.sampled import Sampled
from baselines.evaluation.control_variates import controls_of
from baselines.evaluation.result import Comparison
from baselines.evaluation.rollout import Trial
from baselines.evaluation.tally import Totals
from ev_bandit_env.engine.dynamics import DEPARTED, FINISHED, LOAD, MARGIN, PENALTY, UNMET

NEAR_ZERO = 0.05  # of what all demand would sell for: a share of a smaller bound would mislead
BEYOND_NOISE = 1 - 1e-6  # the level of the interval that a difference must leave; skewed samples leave it more often
FEWEST_TO_JUDGE = 5  # episodes
MAX_SKEWNESS = 1.0  # of an episode's discounted cost. Above it, Cochran's rule asks for 25 x its square in episodes.


def summarise(
    trial: Trial,
    totals: dict[str, Totals],
    samples: dict[str, Sampled],
    uncontrolled: Totals | None,
    projections: dict[str, str],
) -> Comparison:
    best, sales = max((total.score for total in totals.values()), key=np.mean), _sales(trial, uncontrolled)
    passed = {name: list(_passers(trial, name, bound, totals, sales)) for name, bound in samples.items()}
    notes = [*_doubts(trial, totals, sales), *(text for texts in passed.values() for text in texts)]
    for note in notes:
        warnings.warn(note, stacklevel=3)
    if "information" in samples and samples["information"].terms and not passed["information"] and len(best) > 1:
        shortfall = -samples["information"].plus(-best).estimate().mean
        if shortfall > 0:  # an upper bound stays valid when it is raised
            samples = samples | {"information": samples["information"].plus(shortfall + 1e-12 * abs(best.mean()))}
            notes.append(
                f"Noise put the information bound {shortfall:.2g} below the best policy. It is raised by that."
            )
    bounds = {name: sample.estimate() for name, sample in samples.items()}
    tightest = "optimum" if "optimum" in bounds else min(reversed(bounds), key=lambda name: round(bounds[name].mean, 9))
    bound = bounds[tightest].mean
    rows, everyone = {}, totals if uncontrolled is None else {**totals, "uncontrolled": uncontrolled}
    for name, total in everyone.items():
        gap = samples[tightest].plus(-total.score).estimate()
        rows[name] = {
            **_pair("discounted_return" if uncontrolled is None else "total_reward", estimate(total.score), "ci95"),
            **_pair("gap", gap),
            "gap_share": gap.mean / abs(bound) if abs(bound) > NEAR_ZERO * sales + 1e-9 else math.nan,
            **_pair("vs_best", estimate(total.score - best)),
            **(
                _pair("plain_return", estimate(total.plain))
                if uncontrolled is None
                else _pair("vs_uncontrolled", estimate(total.score - uncontrolled.score))
            ),
            **_service(trial, total),
        }
    return Comparison(
        scenario=trial.scenario,
        table=pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy"),
        bounds={name: value.mean for name, value in bounds.items()},
        bounds_ci95={name: value.ci95 for name, value in bounds.items()},
        tightest=tightest,
        returns=pd.DataFrame(
            {name: total.score for name, total in everyone.items()}, pd.Index(trial.seeds, name="seed")
        ),
        slots=trial.slots,
        projections={name: projections.get(name, "llf") for name in everyone},
        notes=tuple(notes),
        replay_digest=None if trial.replay is None else trial.replay.digest,
    )


def _pair(name: str, value: Estimate, interval: str | None = None) -> dict[str, float]:
    return {name: value.mean, interval or f"{name}_ci95": value.ci95}


def _beyond_noise(difference: Estimate, total: Totals, sales: float) -> bool:
    """Whether it is above zero by more than chance, and than what lies past the episodes' end could explain."""
    unseen = 3 * TAIL * (sales + abs(total.score.mean()) + abs(total.plain.mean())) + 1e-9
    return len(total.score) >= FEWEST_TO_JUDGE and difference.mean > difference.ci95 + unseen


def _doubts(trial: Trial, totals: dict[str, Totals], sales: float) -> Iterator[str]:
    if trial.replay is not None:
        return
    skewness = abs(controls_of(trial.scenario).cost_skewness)
    if skewness > MAX_SKEWNESS and len(trial.seeds) < 25 * skewness**2:
        yield (
            f"Rare prices weigh heavily in this scenario, and {len(trial.seeds):,} episodes meet too few of them: the "
            f"intervals may be too narrow. Run at least {math.ceil(25 * skewness**2):,} episodes."
        )
    for name, total in totals.items():
        mean, spread = estimate(total.excess, BEYOND_NOISE)
        if _beyond_noise(Estimate(abs(mean), spread), total, sales):
            yield (
                f"The two estimates of the return of {name!r} disagree beyond noise: {total.score.mean():,.6g} by "
                f"regret and {total.plain.mean():,.6g} by its rewards. If it sees the future, then only plain_return "
                "is valid, and no bound holds for it. If not, these episodes miss rare events: run more."
            )


def _passers(trial: Trial, name: str, bound: Sampled, totals: dict[str, Totals], sales: float) -> Iterator[str]:
    for label, total in totals.items():
        if trial.replay is not None:  # the hindsight optimum holds on each episode
            lead = float((total.score - bound.terms[0]).max())
            beyond = lead > 1e-7 * (1 + sales + np.abs(total.score).max())
        else:
            gap, spread = bound.plus(-total.score).estimate(BEYOND_NOISE)
            lead, beyond = -gap, _beyond_noise(Estimate(-gap, spread), total, sales)
        if beyond:
            yield (
                f"{label!r} passes the {name} bound by {lead:,.4g}, which is beyond noise. Either it sees the future, "
                "or these episodes miss rare events, or the bound is at fault. Do not rely on this gap."
            )


def _sales(trial: Trial, uncontrolled: Totals | None) -> float:
    """What all demand would sell for, on the scale of the score."""
    if uncontrolled is not None:
        return float(uncontrolled.outcome[:, [LOAD, UNMET]].sum(axis=1).mean())
    return controls_of(trial.scenario).mean_demand


def _service(trial: Trial, total: Totals) -> dict[str, float]:
    """Undiscounted averages, with money and kWh where the scenario has units."""
    per_slot, site = total.outcome.mean(axis=0) / trial.slots, trial.scenario.site
    profit, wanted = per_slot[MARGIN] - per_slot[PENALTY], per_slot[LOAD] + per_slot[UNMET]
    row = {
        "profit_per_slot": profit,
        "penalty_per_slot": per_slot[PENALTY],
        "demand_met": per_slot[LOAD] / wanted if wanted else 1.0,
        "evs_finished": per_slot[FINISHED] / per_slot[DEPARTED] if per_slot[DEPARTED] else 1.0,
        "peak_load": int(total.peak.max()),
    }
    if site and site.money_per_reward:
        day = 1440 / site.slot_minutes * site.money_per_reward
        row |= {} if trial.replay is None else {"profit": profit * trial.slots * site.money_per_reward}
        row |= {"profit_per_day": profit * day, "penalty_per_day": per_slot[PENALTY] * day}
    if site and site.charger_kw:
        day = 24 * site.charger_kw
        row |= {"kwh_per_day": per_slot[LOAD] * day, "unmet_kwh_per_day": per_slot[UNMET] * day}
        if trial.replay is not None and trial.replay.logged_kwh:
            row["log_delivered"] = per_slot[LOAD] * trial.slots * (site.kwh_per_slot or 0) / trial.replay.logged_kwh
        row["peak_kw"] = row["peak_load"] * site.charger_kw
    return row
