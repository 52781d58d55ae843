"""What a policy answers."""

from typing import Any, NamedTuple


class Setpoints(NamedTuple):
    """What a site's policy may return from `decide`, in place of a bare array of kW.

    From `decide_batch`, each field after the first is one number, or one for each lane.

    Attributes:
        kw: By connector. It is negative for a car that is to discharge.
        cap_kw: A limit of the policy's own on the site's import, or None. Within the slot, the battery stops charging
            and the EVs' offers are scaled down as far as the true load and solar need, as by a load manager. Chargers
            that never pause keep their least power.
        battery_kw: What the battery is to take, or if negative to give. None is 0.
        battery_cap_kw: The import that the battery is to hold, or None. To keep that or the grid limit, it charges
            less or discharges more, as far as it can, before any EV is scaled down.
    """

    kw: Any
    cap_kw: Any = None
    battery_kw: Any = None
    battery_cap_kw: Any = None


def as_setpoints(answer: Any) -> Setpoints:
    """A policy may answer with a bare array of kW."""
    return answer if isinstance(answer, Setpoints) else Setpoints(answer)
