"""A picture of one day under several policies."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from baselines.evaluation.caller import Caller, takes_batches
from baselines.evaluation.policy_specs import as_policy, policy_specs, trained_projection
from ev_bandit_env.engine.dynamics import MARGIN, PENALTY
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import whole_number
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

_STATUS_COLOURS = {"empty": "#ffffff", "full": "#dddddd", "waiting": "#9ecae1", "charging": "#009e73"}
_SLOTS_WITHOUT_A_CYCLE = 24  # the length of a day in a scenario of one period
_LAST_DAY = 10_000  # every earlier day has to be played first


class _PlayedDay(NamedTuple):
    status: Array  # [slot, charger]: a position in _STATUS_COLOURS
    unmet_demand: Array  # [slot, charger]: the demand with which an EV leaves
    cost: Array  # [slot]
    reward: Array  # [slot]


def plot_schedule(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    policies: Iterable[str] | Mapping[str, Any] = ("whittle-lllp", "congestion"),
    *,
    seed: int = 0,
    day: int = 1,
) -> Figure:
    """Draw who charges when on one day, under each policy.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
        policies: Names, or a mapping from labels to policies, as for `compare`.
        seed: The seed of the episode. Every policy meets the same arrivals and prices.
        day: The day of that episode to draw, counted from 0.
    """
    loaded = Scenario.load(scenario)
    specs = policy_specs(policies)
    slots = loaded.n_periods if loaded.n_periods > 1 else _SLOTS_WITHOUT_A_CYCLE
    height = 1.6 + 2.1 * len(specs)  # inches: the costs, and then each policy
    height_ratios = [1] + [2] * len(specs)
    figure, (cost_panel, *policy_panels) = new_figure(
        len(height_ratios), 1, (8, height), sharex=True, height_ratios=height_ratios
    )
    for axes, (label, spec) in zip(policy_panels, specs.items(), strict=True):
        policy = as_policy(spec, loaded, seed)
        lots = Lots.started(loaded, [seed], projection=trained_projection(policy) or "llf")
        act = Caller(policy, lots, range(seed, seed + 1), takes_batches(policy))
        earlier_slots = whole_number("day", day, 0, _LAST_DAY) * slots
        for _ in range(earlier_slots):
            lots.step(act())
        played = _play(lots, act, slots)
        _draw_day(axes, played, label)

    cost_panel.stairs(played.cost, baseline=None, color="black")  # the same under every policy
    cost_panel.axhline(1, color="#777777", linestyle=":")  # what a slot of charge sells for
    cost_panel.set(ylabel="cost", title=plot_text(f"{loaded.name}: at most {loaded.max_active} on"))
    policy_panels[-1].set_xlabel("slot of the day (a number is the demand that an EV leaves without)")
    key = [Patch(color=colour, label=status) for status, colour in _STATUS_COLOURS.items() if status != "empty"]
    figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_day(axes: Axes, day: _PlayedDay, label: str) -> None:
    slots, chargers = day.status.shape
    slot_edges = np.arange(slots + 1)
    charger_edges = np.arange(chargers + 1) - 0.5
    colours = ListedColormap(list(_STATUS_COLOURS.values()))
    axes.pcolormesh(
        slot_edges, charger_edges, day.status.T, cmap=colours, vmin=0, vmax=colours.N - 1, edgecolors="white", lw=0.5
    )
    for slot, charger in np.argwhere(day.unmet_demand):
        axes.text(slot + 0.5, charger, day.unmet_demand[slot, charger], ha="center", va="center", fontsize=8)
    axes.set(ylabel="charger", ylim=(chargers - 0.5, -0.5))
    axes.set_title(plot_text(f"{label}: reward {day.reward.sum():.1f}"), fontsize=10, loc="left")


def _play(lots: Lots, act: Caller, slots: int) -> _PlayedDay:
    """Step the one lane of `lots`, and note what happens in each slot."""
    batch = lots.batch
    shape = (slots, batch.active.shape[1])
    day = _PlayedDay(
        status=np.zeros(shape, int), unmet_demand=np.zeros(shape, int), cost=np.zeros(slots), reward=np.zeros(slots)
    )
    for slot in range(slots):
        before = lots.state
        day.cost[slot] = batch.cost[0]
        lots.step(act())
        lead_time = before.lead_time[0]
        demand = before.demand[0]
        on = batch.active[0]
        # Each of parked, wanting charge and switched on implies the one before, so their count is the status.
        day.status[slot] = np.sum([lead_time > 0, demand > 0, on], axis=0)
        day.unmet_demand[slot] = np.where(lead_time == 1, demand - on, 0)
        day.reward[slot] = batch.outcome[0, MARGIN] - batch.outcome[0, PENALTY]
    return day
