"""Showing what a controller sees of a site, as text or as an image."""

from typing import Any

import numpy as np

from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.text import plot_text, printable

_ON = "#009e73"
_WAITING = "#0072b2"
_GIVING = "#d55e00"
_FULL = "#999999"
_TOLD = "#dddddd"
_LEAST_AXIS_KWH = 40.0


def render(site: Site, now: Knowledge, mode: str | None) -> str | Array | None:
    if mode is None:
        return None
    limit = "" if site.limit_kw is None else f" of {now.room_kw:.1f}"
    headline = (
        f"{site.name}  {now.time:%a %Y-%m-%d %H:%M}  price {now.price:.3f}  EVs {now.last_kw.sum():.1f}{limit} kW"
    )
    if now.layout.battery is not None:
        headline += f"  battery {now.stored_kwh:.0f} kWh"
    return _text(site, now, headline) if mode == "ansi" else _image(now, headline)


def _text(site: Site, now: Knowledge, headline: str) -> str:
    """A line for each EV."""
    names = site.connectors.index
    lines = [headline]
    for i in np.flatnonzero(now.parked).tolist():
        line = f"{names[i]:>12} {_state(now, i):>8}  {now.delivered_kwh[i]:.1f} kWh in {now.hours_parked[i]:.1f} h"
        if not np.isnan(now.kwh_left[i]):
            line += f", {now.kwh_left[i]:.1f} kWh left"
        if not np.isnan(now.hours_left[i]):
            line += f", {now.hours_left[i]:.1f} h left"
        lines.append(line)
    return printable("\n".join(lines)) + "\n"


def _state(now: Knowledge, connector: int) -> str:
    if not now.takes_more[connector]:
        return "full"
    return "waiting" if now.last_kw[connector] == 0 else f"{now.last_kw[connector]:.1f} kW"


def _image(now: Knowledge, headline: str) -> Array:
    """uint8 [400, 720, 3]."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 4), dpi=100)
    canvas = FigureCanvasAgg(figure)
    figure.suptitle(plot_text(headline), fontsize=11)
    _draw_connectors(figure.add_axes((0.08, 0.22, 0.5, 0.68)), now)
    _draw_prices(figure.add_axes((0.69, 0.22, 0.29, 0.68)), now)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _draw_prices(axes: Any, now: Knowledge) -> None:
    ahead = now.ahead(now.layout.slots_per_day)
    hours = np.arange(len(ahead.tariff_price) + 1) * now.layout.slot_hours
    axes.stairs(ahead.tariff_price + ahead.wholesale_price, hours, baseline=None, color=_WAITING)
    axes.axhline(now.layout.sell_price, color="black", linestyle="--")
    axes.set(
        xlim=(0, 24),
        xticks=range(0, 25, 6),
        xlabel="hours ahead\n(dashed: selling price)",
        ylabel="known price per kWh",
    )


def _draw_connectors(axes: Any, now: Knowledge) -> None:
    rows = np.arange(len(now.parked))
    had = now.delivered_kwh
    told = had + np.nan_to_num(now.kwh_left) * now.takes_more
    on = now.takes_more & (now.last_kw > 0)
    gives = now.parked & (now.last_kw < 0)
    bars = [
        ("told", _TOLD, now.parked, told),
        ("charging", _ON, on, had),
        ("waiting", _WAITING, now.takes_more & ~on & ~gives, had),
        ("full", _FULL, now.parked & ~now.takes_more & ~gives, had),
    ]
    if now.layout.has_discharging:
        bars.append(("giving", _GIVING, gives, had))
    most = max(_LEAST_AXIS_KWH, told.max(), had.max())
    stub = most / 30  # so that an EV that has had nothing still shows
    for label, colour, which, kwh in bars:
        ends = np.minimum(kwh[which], -stub), np.maximum(kwh[which], 0)
        axes.hlines(rows[which], *ends, colors=colour, linewidth=min(16.0, 140 / len(rows)), label=label)
    axes.set(xlim=(min(had.min(), -stub), most), ylim=(len(rows) - 0.4, -0.6), xlabel="kWh", ylabel="connector")
    axes.locator_params(integer=True, min_n_ticks=1)
    legend = axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=len(bars), frameon=False, fontsize=8)
    for line in legend.get_lines():
        line.set_linewidth(6)
