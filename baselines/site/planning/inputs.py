"""What a plan is made from."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.site.accounting.schedules import Entries
from ev_bandit_env.site.hardware.storage import Storage
from ev_bandit_env.support.arrays import Array


class Demand(NamedTuple):
    """The EVs to plan for. Arrays are [EV] unless they say otherwise."""

    entries: Entries
    kwh: Array
    worth: Array | float  # what a delivered kWh earns, for all entries or for each
    connector: Array
    max_kw: Array
    phases: Array
    plug: Array  # a number that those EVs share which follow one another at a plug in their first slot, or -1


class Stocks(NamedTuple):
    """What can give power back, as it stands when the plan begins."""

    storage: Storage
    stored_kwh: float  # in the battery
    end_worth: float  # of each kWh that it holds when the plan ends
    # [EV]
    discharge_kw: Array  # or 0
    spare_kwh: Array  # how far it may go below its present charge


DRAWS = 1
GIVES = -1


class Flow(NamedTuple):
    """The power that some units, such as EVs, exchange with the site in one direction."""

    direction: int  # DRAWS or GIVES
    # [entry]: one for each unit and slot in which it can
    kw: Array  # the variables, which are never negative
    unit: Array
    slot: Array
    # [unit]
    most_kw: Array
    gross: Array  # the kW on its circuits for each kW of a variable
    circuit: Array  # the innermost that holds it
    amps_per_kw: Array  # complex [unit, line]
    is_balanced: bool = False  # whether it counts on the lines as the building does, in either direction

    def most_by_slot(self, slots: int, entries: Array | slice = slice(None)) -> Array:
        """kW on the circuits."""
        return np.bincount(self.slot[entries], (self.most_kw * self.gross)[self.unit[entries]], slots)


class Supply(NamedTuple):
    """[slot]: what power costs, and how much there is."""

    price: Array
    export_price: Array
    net_kw: Array  # the building's load less solar
    room_kw: Array

    def take(self, slots: Array | slice) -> "Supply":
        return Supply(*(part[slots] for part in self))


class PeakLinks(NamedTuple):
    """[link]"""

    peak: Array
    source: Array
    share: Array


class Peaks(NamedTuple):
    """Each peak costs `price` a kW. It is at least `floor_kw`, and at least the mean import of each of its windows.

    With `links`, a peak is billed on no less than a share of each that it is linked to.
    """

    price: Array  # [peak]
    floor_kw: Array  # [peak]
    peak: Array  # [window]
    mean: sparse.csr_array  # [window, slot]
    so_far_kw: Array  # [window]: what slots before the first add to its mean
    links: PeakLinks | None = None
