"""A schedule: the kW of each EV in each slot of its stay. It is much smaller than a table by slot and connector."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.support.arrays import Array, spread


class Entries(NamedTuple):
    """[entry]: one for each EV and slot of its stay, EV by EV. A schedule is the kW of each entry."""

    ev: Array
    slot: Array

    @classmethod
    def of(cls, arrives: Array, leaves: Array) -> "Entries":
        ev, offset = spread(leaves - arrives)
        return cls(ev.astype(np.int32), (arrives[ev] + offset).astype(np.int32))
