"""Showing one lot, as text or as an image: the state now, and which chargers were on in the step that led to it."""

from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.engine.state import State, one_lane
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import unknown
from ev_bandit_env.support.text import plot_text, printable

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}
_BAR_WIDTH = 48  # the most characters in a bar of text

_ON = "#009e73"  # green
_WAITING = "#0072b2"  # blue
_TIME_LEFT = "#dddddd"  # grey
_LATE = "#d55e00"  # vermilion

# The image's panels: (left, bottom, width, height), as shares of the figure.
_CHARGERS_PANEL = (0.08, 0.22, 0.66, 0.68)
_COST_PANEL = (0.81, 0.22, 0.05, 0.68)
_LOAD_PANEL = (0.93, 0.22, 0.05, 0.68)
_THICKEST_BAR = 16.0  # in points
_ALL_BARS = 140  # the thickness of all bars together, in points
_SELLING_PRICE = 1.0
_LEAST_TOP_COST = 1.2  # the cost gauge reaches at least this high, so that the selling price shows


class _Scene(NamedTuple):
    scenario: Scenario
    state: State
    cost: float
    was_on: Array  # bool [charger]

    @property
    def headline(self) -> str:
        return (
            f"{self.scenario.name}  period {self.state.period}  cost {self.cost:.2f}  "
            f"on {self.was_on.sum()} of at most {self.scenario.max_active}"
        )


def checked_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_METADATA["render_modes"]:
        raise unknown("render_mode", mode, RENDER_METADATA["render_modes"])
    return mode


def render(lots: Lots, lane: int, mode: str | None) -> str | Array | None:
    if mode is None:
        return None
    batch = lots.batch
    scene = _Scene(
        scenario=lots.scenario,
        state=one_lane(batch.state, lane),
        cost=float(batch.cost[lane]),
        was_on=batch.active[lane] > 0,
    )
    return _text(scene) if mode == "ansi" else _image(scene)


def _text(scene: _Scene) -> str:
    """A line for each charger: # is demand that fits in the time left, ! demand that cannot, and . spare time."""
    scale = min(1.0, _BAR_WIDTH / max(scene.scenario.max_lead_time, scene.scenario.max_demand))
    lines = [printable(scene.headline)]
    for charger, (lead_time, demand) in enumerate(zip(scene.state.lead_time, scene.state.demand, strict=True)):
        time = int(np.ceil(lead_time * scale))
        wanted = int(np.ceil(demand * scale))
        fits = min(wanted, time)
        bar = "#" * fits + "!" * (wanted - fits) + "." * (time - fits)
        switch = "ON " if scene.was_on[charger] else "off"
        holds = f"T={lead_time:<3} B={demand:<3} {bar}" if lead_time else "empty"
        lines.append(f"{charger:>4} {switch} {holds}")
    return "\n".join(lines) + "\n"


def _image(scene: _Scene) -> Array:
    """uint8 [400, 720, 3]."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 4), dpi=100)
    canvas = FigureCanvasAgg(figure)
    figure.suptitle(plot_text(scene.headline), fontsize=11)
    _draw_chargers(figure.add_axes(_CHARGERS_PANEL), scene)
    scenario = scene.scenario
    lowest_cost = min(0.0, scenario.cost.min(), scene.cost)
    highest_cost = max(_LEAST_TOP_COST, scenario.cost.max(), scene.cost)
    _draw_gauge(figure.add_axes(_COST_PANEL), "cost", scene.cost, _SELLING_PRICE, (lowest_cost, highest_cost), _WAITING)
    load = scene.was_on.sum()
    _draw_gauge(figure.add_axes(_LOAD_PANEL), "on", load, scenario.max_active, (0, scenario.n_chargers), _ON)
    figure.text(0.99, 0.03, "dashed: selling price\nand power limit", ha="right", fontsize=8)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _draw_chargers(axes: Any, scene: _Scene) -> None:
    scenario = scene.scenario
    lead_time = scene.state.lead_time
    demand = scene.state.demand
    chargers = np.arange(scenario.n_chargers)
    fits = np.minimum(demand, lead_time)
    width = min(_THICKEST_BAR, _ALL_BARS / scenario.n_chargers)
    bars = [
        ("time left", _TIME_LEFT, 0, lead_time),
        ("demand, on", _ON, 0, np.where(scene.was_on, fits, 0)),
        ("demand, off", _WAITING, 0, np.where(scene.was_on, 0, fits)),
        ("cannot finish", _LATE, fits, demand),
    ]
    for label, colour, start, end in bars:
        axes.hlines(chargers, start, end, colors=colour, linewidth=width, label=label)
    axes.plot(np.full(scene.was_on.sum(), -0.4), chargers[scene.was_on], "o", color=_ON, markersize=width / 2)
    longest = max(scenario.max_lead_time, scenario.max_demand)
    axes.set(xlim=(-0.8, longest + 0.2), ylim=(scenario.n_chargers - 0.4, -0.6), xlabel="slots", ylabel="charger")
    axes.locator_params(integer=True, min_n_ticks=1)
    legend = axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=4, frameon=False, fontsize=8)
    for line in legend.get_lines():
        line.set_linewidth(6)


def _draw_gauge(axes: Any, label: str, value: float, mark: float, span: tuple[float, float], colour: str) -> None:
    """One upright bar, with a dashed line at `mark`. It changes colour above that line."""
    axes.bar(0, value, width=1, color=_LATE if value > mark else colour)
    axes.axhline(mark, color="black", linestyle="--")
    axes.set(xlim=(-0.5, 0.5), ylim=span, xticks=[], xlabel=label)
