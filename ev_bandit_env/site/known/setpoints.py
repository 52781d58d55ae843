"""What a policy answers."""

from typing import Any, NamedTuple


class Setpoints(NamedTuple):
    """What a site's policy may return from `decide`, in place of a bare array of kW.

    Attributes:
        kw: By connector.
        cap_kw: A limit of the policy's own on the site's import, or None. Within the slot, the EVs' offers are scaled
            down as far as the true load and solar need, as by a load manager. Chargers that never pause keep their
            least power. From `decide_batch` it is one number, or one for each lane.
    """

    kw: Any
    cap_kw: Any = None
