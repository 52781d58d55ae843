"""The result of `compare`: its table, and its files."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from baselines.bounds.regret import Estimate, estimate
from baselines.output.export import Exported, nan_as_none
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.errors import unknown
from ev_bandit_env.support.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


class Paired:
    """A result whose policies played the same episodes."""

    returns: pd.DataFrame  # [episode, policy]

    def difference(self, first: str, second: str) -> Estimate:
        """How much more one policy earns than another in the same episodes.

        Args:
            first: A policy's label.
            second: The label of the policy whose score is subtracted.

        Returns:
            The `mean` difference, and `ci95`, the half-width of its 95% interval.
        """
        for label in (first, second):
            if label not in self.returns:
                raise unknown("policy", label, self.returns)
        return estimate((self.returns[first] - self.returns[second]).to_numpy())


@dataclass(frozen=True, repr=False)
class Comparison(Paired, Exported):
    """The result of `compare`. Scores and bounds are in units of what one slot of charge sells for.

    Attributes:
        scenario: The one that was run.
        table: A row for each policy. docs/compare.md defines its columns.
        bounds: Each upper bound, by name.
        bounds_ci95: The half-width of each bound's 95% interval, which is 0 for an exact bound.
        tightest: The name of the bound to which the table's gaps are taken.
        returns: [episode's seed, policy]: each episode's score.
        slots: The length of an episode.
        projections: By policy, how its requests for more than M chargers were cut down.
        notes: The warnings about these figures, and any change that was made to them.
        replay_digest: The SHA-256 digest of the replay, if there was one.
    """

    scenario: Scenario
    table: pd.DataFrame
    bounds: dict[str, float]
    bounds_ci95: dict[str, float]
    tightest: str
    returns: pd.DataFrame
    slots: int
    projections: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    replay_digest: str | None = None

    @property
    def is_replay(self) -> bool:
        """Whether the policies ran on recorded history."""
        return "hindsight" in self.bounds

    @property
    def score_unit(self) -> tuple[float, str]:
        """The factor and the label with which to show scores and bounds: a replay's are in money where it is known."""
        if not self.is_replay:
            return 1.0, "discounted return"
        units = self.scenario.site
        if units and units.money_per_reward:
            return units.money_per_reward, f"profit ({units.currency or 'money'})"
        return 1.0, "total reward"

    @property
    def _score_column(self) -> str:
        return "total_reward" if self.is_replay else "discounted_return"

    def plot(self) -> "Figure":
        """Each policy's score with its interval, against the bounds."""
        from baselines.output.score_bars import plot_scores

        scenario = self.scenario
        factor, axis_label = self.score_unit
        scores = self.table[self._score_column] * factor
        intervals = self.table["ci95"] * factor
        bounds = {name: value * factor for name, value in self.bounds.items()}
        title = f"{scenario.name}: {scenario.n_chargers} chargers, at most {scenario.max_active} on"
        return plot_scores(scores, intervals, bounds, axis_label, title)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for what is undefined."""
        scenario = self.scenario
        task = {"name": scenario.name, "digest": scenario.digest}
        if self.replay_digest is not None:
            task["replay_digest"] = self.replay_digest
        return {
            "format": FORMAT,
            "version": __version__,
            "task": task,
            "projection": self.projections,
            "scenario": {key: getattr(scenario, key) for key in ("name", "n_chargers", "max_active", "discount")},
            "episodes": len(self.returns),
            "seed": int(self.returns.index[0]),
            "slots": self.slots,
            "bounds": self.bounds,
            "bounds_ci95": nan_as_none(self.bounds_ci95),
            "tightest": self.tightest,
            "policies": {label: nan_as_none(row) for label, row in self.table.to_dict("index").items()},
            "notes": list(self.notes),
        }

    def flat(self) -> pd.DataFrame:
        """`table`, with columns for the bounds and for what was run."""
        columns: dict[str, Any] = {f"{name}_bound": value for name, value in self.bounds.items()}
        columns["projection"] = pd.Series(self.projections)
        columns["version"] = __version__
        columns["task"] = self.scenario.name
        columns["task_digest"] = self.scenario.digest
        if self.replay_digest is not None:
            columns["task_replay_digest"] = self.replay_digest
        return self.table.assign(**columns).reset_index()

    def __repr__(self) -> str:
        shown = self.table[[self._score_column, "ci95", "gap", "gap_ci95", "gap_share"]]
        bounds = ", ".join(f"{name} {value:.1f}" for name, value in self.bounds.items())
        lines = [str(shown.round(3)), f"bounds: {bounds}"]
        for label, projection in self.projections.items():
            if projection != "llf":
                lines.append(f"{label} runs under the {projection} projection")
        return "\n".join([*lines, *self.notes])
