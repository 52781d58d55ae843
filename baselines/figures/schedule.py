"""A picture of one day under several policies."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from baselines.calling.caller import Caller, takes_batches
from baselines.calling.entrants import as_policy, checked_entrants, trained_projection
from ev_bandit_env.engine.dynamics import MARGIN, PENALTY
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import whole_number
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

_KEY = {"empty": "#ffffff", "full": "#dddddd", "waiting": "#9ecae1", "charging": "#009e73"}


class _Day(NamedTuple):
    status: Array  # [slot, charger]: a position in _KEY
    short: Array  # [slot, charger]: the demand with which an EV leaves
    cost: Array
    reward: Array


def plot_schedule(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    policies: Iterable[str] | Mapping[str, Any] = ("whittle-lllp", "congestion"),
    *,
    seed: int = 0,
    day: int = 1,
) -> Figure:
    """Who charges when on one day of the episode `seed`, counted from 0. `policies` are as for `compare`."""
    loaded, entrants = Scenario.load(scenario), checked_entrants(policies)
    slots = loaded.n_periods if loaded.n_periods > 1 else 24
    figure, panels = new_figure(
        1 + len(entrants), 1, (8, 1.6 + 2.1 * len(entrants)), sharex=True, height_ratios=[1] + [2] * len(entrants)
    )
    edges = np.arange(slots + 1), np.arange(loaded.n_chargers + 1) - 0.5
    for axes, (label, entrant) in zip(panels[1:], entrants.items(), strict=True):
        policy = as_policy(entrant, loaded, seed)
        lots = Lots.started(loaded, [seed], projection=trained_projection(policy) or "llf")
        act = Caller(policy, lots, range(seed, seed + 1), takes_batches(policy))
        played = _play(lots, act, whole_number("day", day, 0, 10_000) * slots, slots)
        axes.pcolormesh(
            *edges,
            played.status.T,
            cmap=ListedColormap(list(_KEY.values())),
            vmin=0,
            vmax=3,
            edgecolors="white",
            lw=0.5,
        )
        for slot, charger in np.argwhere(played.short):
            axes.text(slot + 0.5, charger, played.short[slot, charger], ha="center", va="center", fontsize=8)
        axes.set(ylabel="charger", ylim=(loaded.n_chargers - 0.5, -0.5))
        axes.set_title(plot_text(f"{label}: reward {played.reward.sum():.1f}"), fontsize=10, loc="left")
    panels[0].stairs(played.cost, baseline=None, color="black")
    panels[0].axhline(1, color="#777777", linestyle=":")
    panels[0].set(ylabel="cost", title=plot_text(f"{loaded.name}: at most {loaded.max_active} on"))
    panels[-1].set_xlabel("slot of the day (a number is the demand that an EV leaves without)")
    key = [Patch(color=colour, label=label) for label, colour in _KEY.items() if label != "empty"]
    figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _play(lots: Lots, act: Caller, skipped: int, slots: int) -> _Day:
    batch, rows = lots.batch, []
    for _ in range(skipped):
        lots.step(act())
    for _ in range(slots):
        before, cost = lots.state, batch.cost[0]
        lots.step(act())
        lead_time, demand, on = before.lead_time[0], before.demand[0], batch.active[0]
        status = (lead_time > 0) + np.minimum(demand, 1) + on
        rows.append(
            (status, (demand - on) * (lead_time == 1), cost, batch.outcome[0, MARGIN] - batch.outcome[0, PENALTY])
        )
    return _Day(*map(np.array, zip(*rows, strict=True)))
