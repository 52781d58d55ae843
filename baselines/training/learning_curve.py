"""Scoring an agent as it learns, and drawing that against the baselines and the bound."""

import math
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.bounds.regret import Estimate, estimate, horizon, ledger
from baselines.calling.asking import ObservationPolicy
from baselines.evaluation.rollout import Trial
from baselines.output.styles import BOUND_STYLES, POLICY_COLOURS
from baselines.registry import make_policy
from baselines.rl.agent import Agent
from baselines.rl.seeds import validation_seeds
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

# More episodes or slots would make each point of the curve surer, and each checkpoint slower.
EPISODES = 128
SLOTS = 1000
BASELINES = ("llf", "whittle-lllp", "congestion")

_MARGIN = 0.08  # around a cropped plot, as a share of the span from the lowest trained score to the bound
_CROP_FROM = 4  # margins below that score, from which the untrained net is left out of the plot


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


def baseline_scores(scenario: Scenario) -> dict[str, float]:
    return {name: validation_score(scenario, make_policy(name, scenario)).mean for name in BASELINES}


@dataclass(frozen=True, eq=False, repr=False)
class Training:
    """The result of `train`. The curve and the baselines are scored on the same days, which training never sees.

    Returns are in units of what one slot of charge sells for.

    Attributes:
        agent: The agent at the end of the run.
        curve: A row for each checkpoint, with the columns steps, seconds (of training), discounted_return and ci95
            (the half-width of its 95% interval).
        baselines: The discounted returns of llf, whittle-lllp and congestion.
        bound: The congestion bound on any policy's discounted return.
    """

    agent: Agent
    curve: pd.DataFrame
    baselines: dict[str, float]
    bound: float

    def plot(self) -> Figure:
        """The learning curve, against the baselines and the bound."""
        figure, (axes,) = new_figure(size=(7.5, 4.4))
        self._draw_curve(axes)
        self._draw_references(axes)
        self._label(axes)
        self._crop(axes)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
        return figure

    def _draw_curve(self, axes: Axes) -> None:
        steps = self.curve["steps"]
        score = self.curve["discounted_return"]
        ci95 = self.curve["ci95"]
        colour = POLICY_COLOURS["ppo"]
        label = f"ppo, {self.agent.settings.net} net {self._number(score.iloc[-1])}"
        axes.plot(steps, score, "o-", color=colour, markersize=4, label=label, zorder=3)
        axes.fill_between(steps, score - ci95, score + ci95, color=colour, alpha=0.25, linewidth=0)

    def _draw_references(self, axes: Axes) -> None:
        for name, value in self.baselines.items():
            axes.axhline(value, color=POLICY_COLOURS[name], label=f"{name} {self._number(value)}")
        style = dict(BOUND_STYLES["congestion"])
        style["label"] += f" {self._number(self.bound)}"
        axes.axhline(self.bound, **style)

    def _label(self, axes: Axes) -> None:
        scenario = self.agent.scenario
        title = f"{scenario.name}: {scenario.n_chargers} chargers, at most {scenario.max_active} on"
        origin = f"projection {self.agent.settings.projection}, ev-bandit-env {self.agent.version}"
        axes.text(0.99, 0.02, plot_text(origin), ha="right", size="small", color="grey", transform=axes.transAxes)
        axes.set(xlabel="training steps", ylabel="discounted return on unseen days", title=plot_text(title))

    def _crop(self, axes: Axes) -> None:
        """An untrained net can lie so far down that it would flatten the rest. Give its score in words instead."""
        untrained, *trained = self.curve["discounted_return"]
        lowest = min([*trained, *self.baselines.values()])
        margin = _MARGIN * (self.bound - lowest)
        if trained and margin > 0 and untrained < lowest - _CROP_FROM * margin:
            axes.set_ylim(lowest - 2 * margin, self.bound + margin)
            self._note_untrained(axes, untrained)

    def _note_untrained(self, axes: Axes, score: float) -> None:
        """The note goes right of where the curve comes up into view, or at the left edge if there is room there."""
        steps = self.curve["steps"]
        comes_up_at = steps.iloc[1] / steps.iloc[-1]  # as a share of the plot's width
        left = comes_up_at + 0.06 if comes_up_at < 0.3 else 0.02
        note = f"untrained: {self._number(score)}"
        axes.text(left, 0.03, note, color=POLICY_COLOURS["ppo"], transform=axes.transAxes)

    def _number(self, value: float) -> str:
        decimals = 0 if abs(self.bound) >= 100 else 2
        return f"{value:,.{decimals}f}"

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
