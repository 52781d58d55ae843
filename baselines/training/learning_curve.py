"""Scoring an agent as it learns, and drawing that against the baselines and the bound."""

import math
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.bounds.regret import Estimate, estimate, horizon, ledger
from baselines.evaluation.rollout import Trial
from baselines.output.styles import BOUND_STYLES, POLICY_COLOURS
from baselines.policies.base import Predictor
from baselines.registry import make_policy
from baselines.rl.agent import Agent
from baselines.rl.seeds import validation_seeds
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

EPISODES = 128
SLOTS = 1000
BASELINES = ("llf", "whittle-lllp", "congestion")


class _ShortTrial(Trial):
    @property
    def slots(self) -> int:
        """Whole days."""
        periods = self.scenario.n_periods
        return math.ceil(min(SLOTS, horizon(self.scenario)) / periods) * periods


def validation_score(scenario: Scenario, policy: Predictor, projection: str = "llf") -> Estimate:
    """The discounted return on days that neither training nor `compare` sees.

    For speed only about 1,000 slots are run, and later slots are taken to repeat their regret.
    """
    trial, bound = _ShortTrial(scenario, validation_seeds(EPISODES), None, projection), ledger(scenario).bound
    regret = bound - trial.run(policy).score
    return estimate(bound - regret / (1 - scenario.discount**trial.slots))


def baseline_scores(scenario: Scenario) -> dict[str, float]:
    return {name: validation_score(scenario, make_policy(name, scenario)).mean for name in BASELINES}


@dataclass(frozen=True, eq=False, repr=False)
class Training:
    """The result of `train`. The curve and the baselines are scored on the same days, which training never sees."""

    agent: Agent
    curve: pd.DataFrame  # a row for each checkpoint: steps, seconds (of training), discounted_return, ci95
    baselines: dict[str, float]  # the discounted returns of llf, whittle-lllp and congestion
    bound: float  # the congestion bound

    def plot(self) -> Figure:
        """The learning curve, against the baselines and the bound."""
        scenario, curve = self.agent.scenario, self.curve
        figure, (axes,) = new_figure(size=(7.5, 4.4))
        steps, score, colour = curve["steps"], curve["discounted_return"], POLICY_COLOURS["ppo"]
        label = f"ppo, {self.agent.settings.net} net {self._number(score.iloc[-1])}"
        axes.plot(steps, score, "o-", color=colour, markersize=4, label=label, zorder=3)
        axes.fill_between(steps, score - curve["ci95"], score + curve["ci95"], color=colour, alpha=0.25, linewidth=0)
        for name, value in self.baselines.items():
            axes.axhline(value, color=POLICY_COLOURS[name], label=f"{name} {self._number(value)}")
        style = BOUND_STYLES["congestion"]
        axes.axhline(self.bound, **{**style, "label": f"{style['label']} {self._number(self.bound)}"})
        title = f"{scenario.name}: {scenario.n_chargers} chargers, at most {scenario.max_active} on"
        origin = f"projection {self.agent.settings.projection}, ev-bandit-env {self.agent.version}"
        axes.text(0.99, 0.02, plot_text(origin), ha="right", size="small", color="grey", transform=axes.transAxes)
        axes.set(xlabel="training steps", ylabel="discounted return on unseen days", title=plot_text(title))
        self._crop(axes)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
        return figure

    def _crop(self, axes: Axes) -> None:
        """An untrained net can lie so far down that it would flatten the rest. Give its score in words instead."""
        untrained, *later = self.curve["discounted_return"]
        lowest = min([*later, *self.baselines.values()])
        margin = 0.08 * (self.bound - lowest)
        if later and margin > 0 and untrained < lowest - 4 * margin:
            axes.set_ylim(lowest - 2 * margin, self.bound + margin)
            note = f"untrained: {self._number(untrained)}"
            rise = self.curve["steps"].iloc[1] / self.curve["steps"].iloc[-1]  # where the line comes up
            axes.text(
                rise + 0.06 if rise < 0.3 else 0.02, 0.03, note, color=POLICY_COLOURS["ppo"], transform=axes.transAxes
            )

    def _number(self, value: float) -> str:
        return f"{value:,.{0 if abs(self.bound) >= 100 else 2}f}"

    def __repr__(self) -> str:
        last = self.curve.iloc[-1]
        rows = {"agent": last["discounted_return"], **self.baselines, "congestion bound": self.bound}
        lines = [f"  {name:<18}{self._number(value):>10}" for name, value in rows.items()]
        lines[0] += f" +- {self._number(last['ci95'])}"
        heading = (
            f"Trained the {self.agent.settings.net} net for {self.agent.steps:,} steps in {last['seconds']:.0f} s. "
            "Discounted return on unseen days:"
        )
        return "\n".join([heading, *lines])
