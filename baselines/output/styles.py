"""The colours and lines that all plots share."""

from typing import Any

POLICY_COLOURS = {
    "random": "#bbbbbb",
    "equal-share": "#999933",
    "mpc": "#cc79a7",
    "edf": "#e69f00",
    "llf": "#56b4e9",
    "valley-filling": "#cc79a7",
    "whittle": "#0072b2",
    "whittle-lllp": "#332288",
    "congestion": "#009e73",
    "ppo": "#d55e00",
    "agent": "#d55e00",
    "uncontrolled": "#888888",
}
OTHER_COLOUR = "#882255"
BOUND_STYLES: dict[str, dict[str, Any]] = {
    "lp": {"label": "LP bound", "color": "#777777", "linestyle": ":"},
    "congestion": {"label": "congestion bound", "color": "#444444", "linestyle": "--"},
    "information": {"label": "information bound", "color": "black", "linestyle": "-"},
    "optimum": {"label": "optimum", "color": "black", "linestyle": "-."},
    "causal": {"label": "causal bound", "color": "black", "linestyle": "--"},
    "hindsight": {"label": "hindsight optimum", "color": "black", "linestyle": "-"},
}
