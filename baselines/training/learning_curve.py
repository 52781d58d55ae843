"""The result of `train`: a learning curve against the baselines and the bound."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.output.styles import BOUND_STYLES, POLICY_COLOURS
from baselines.training.course import Captions
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

_MARGIN = 0.08  # around a cropped plot, as a share of the span from the lowest trained score to the bound
_CROP_FROM = 4  # margins below that score, from which the untrained net is left out of the plot


@dataclass(frozen=True, eq=False, repr=False)
class Training:
    """The result of `train`. The curve and the baselines are scored on the same days, which training never sees.

    A scenario's scores are discounted returns, in units of what one slot of charge sells for. A site's are the profit
    of a week, in its currency.

    Attributes:
        agent: The agent at the end of the run.
        curve: A row for each checkpoint, with the columns steps, seconds (of training), discounted_return or on a
            site profit, and ci95 (the half-width of its 95% interval).
        baselines: The scores of llf and congestion, and on a scenario of whittle-lllp.
        bound: On any policy's score: a scenario's congestion bound, or a site's hindsight optimum.
    """

    agent: Any
    curve: pd.DataFrame
    baselines: dict[str, float]
    bound: float
    _captions: Captions

    @property
    def _scores(self) -> pd.Series:
        return self.curve["profit" if "profit" in self.curve else "discounted_return"]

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
        score = self._scores
        ci95 = self.curve["ci95"]
        colour = POLICY_COLOURS["ppo"]
        label = f"{self._captions.agent} {self._number(score.iloc[-1])}"
        axes.plot(steps, score, "o-", color=colour, markersize=4, label=label, zorder=3)
        axes.fill_between(steps, score - ci95, score + ci95, color=colour, alpha=0.25, linewidth=0)

    def _draw_references(self, axes: Axes) -> None:
        for name, value in self.baselines.items():
            axes.axhline(value, color=POLICY_COLOURS[name], label=f"{name} {self._number(value)}")
        style = dict(BOUND_STYLES[self._captions.bound])
        style["label"] += f" {self._number(self.bound)}"
        axes.axhline(self.bound, **style)

    def _label(self, axes: Axes) -> None:
        captions = self._captions
        origin = plot_text(captions.origin)
        axes.text(0.99, 0.02, origin, ha="right", size="small", color="grey", transform=axes.transAxes)
        axes.set(xlabel="training steps", ylabel=plot_text(captions.score), title=plot_text(captions.title))

    def _crop(self, axes: Axes) -> None:
        """An untrained net can lie so far down that it would flatten the rest. Give its score in words instead."""
        untrained, *trained = self._scores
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
        rows = {
            "agent": self._scores.iloc[-1],
            **self.baselines,
            BOUND_STYLES[self._captions.bound]["label"]: self.bound,
        }
        lines = [f"  {name:<18}{self._number(value):>10}" for name, value in rows.items()]
        lines[0] += f" +- {self._number(last['ci95'])}"
        score = self._captions.score
        heading = (
            f"Trained the {self.agent.settings.net} net for {self.agent.steps:,} steps in {last['seconds']:.0f} s. "
            f"{score[0].upper()}{score[1:]}:"
        )
        return "\n".join([heading, *lines])
