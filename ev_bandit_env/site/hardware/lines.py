"""The three supply lines, and the current that a charger draws on each.

A current is a phasor, a complex number, whose angle counts from its own line's voltage. A load from a line to neutral
is in phase with it. One between two lines is 30 degrees ahead on the first, and 30 degrees behind on the second.
"""

import cmath
import math
import re
from typing import Any

import numpy as np

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

LINES = ("L1", "L2", "L3")
MOST_PHASES = 3
SHIFT = math.radians(30)
_AHEAD = cmath.exp(1j * SHIFT)
_BEHIND = cmath.exp(-1j * SHIFT)

# The ways to connect one phase of a charger, each with the current on L1, L2 and L3 for one amp through it
_CONNECTIONS: dict[str, tuple[complex, complex, complex]] = {
    "L1": (1, 0, 0),
    "L2": (0, 1, 0),
    "L3": (0, 0, 1),
    "L1-L2": (_AHEAD, _BEHIND, 0),
    "L2-L3": (0, _AHEAD, _BEHIND),
    "L3-L1": (_BEHIND, 0, _AHEAD),
}
_REVERSED = {"L2-L1": "L1-L2", "L3-L2": "L2-L3", "L1-L3": "L3-L1"}


def parse_lines(key: str, text: Any) -> tuple[str, ...]:
    """From "L2 L3 L1" to the connection of each of a charger's phases."""
    forms = 'Write "L1 L2 L3" for three phases in any order, "L2" for one, or "L1-L2" for one between two lines.'
    if not isinstance(text, str):
        raise InputError(f"{key} must be text, not {text!r:.60}. {forms}")
    words = re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text.upper()).replace(",", " ").split()
    connections = tuple(_REVERSED.get(word, word) for word in words)
    for word in connections or ("",):
        if word not in _CONNECTIONS:
            raise InputError(f"{key} names the unknown line {word!r:.60}. {forms}")
    if len(set(connections)) < len(connections):
        raise InputError(f"{key} is {text!r:.60}, which names a line twice. {forms}")
    if len({is_between_lines(word) for word in connections}) > 1:
        raise InputError(f"{key} is {text!r:.60}, which mixes phases to neutral with phases between lines. {forms}")
    return connections


def is_between_lines(connection: str) -> bool:
    return "-" in connection


def volts_to_neutral(connections: tuple[str, ...], volts: float) -> float:
    """The supply's voltage from a line to neutral, given that across one of a charger's phases."""
    return volts / math.sqrt(3) if is_between_lines(connections[0]) else volts


def amps_per_kw(connections: tuple[str, ...], volts: float) -> Array:
    """complex [phases in use, line], from 0 phases to 3. A car draws evenly on the charger's first phases."""
    table = np.zeros((MOST_PHASES + 1, len(LINES)), complex)
    for phases in range(1, len(connections) + 1):
        for_one_amp = np.sum([_CONNECTIONS[connection] for connection in connections[:phases]], axis=0)
        table[phases] = for_one_amp * 1000 / volts / phases
    return table
