"""What a live controller remembers, and the one file that holds it."""

import base64
import hashlib
import io
import json
import zlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import require_fields

from baselines.site.live.messages import Snapshot, parsed
from ev_bandit_env.site.engine.arrays import empty_batch
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.known.seen import ENDED
from ev_bandit_env.site.known.visits import VISIT
from ev_bandit_env.site.tariff.charges import charge_records
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_format
from ev_bandit_env.support.files import read_json, write_text

FORMAT = 1
READINGS = slice(2)  # the building's load and the solar output, with which both arrays below begin
PRICE, CARBON = 2, 3  # the further columns of `LiveState.series`
SEEN_SHARE, EV_KW = 2, 3  # and those of `LiveState.open_slot`
_START_ANEW = "It was left as it is. Put back a copy, or move it away and give peaks_kw in the first snapshot."


@dataclass
class LiveState:
    """Slots and days count from `first_date`, which moves on each day."""

    last: Snapshot | None
    first_date: str
    slots_before: int  # that `first_date` has left behind
    series: Array  # [slot, 4]: the building's load, the solar output, the wholesale price and carbon, or NaN
    open_slot: Array  # the parts of its means that have been seen: of the two readings, of 1, and of the devices' power
    sessions: Array  # ENDED
    visits: Array  # VISIT [connector]
    # The bill, as in a `SiteBatch` of one lane
    clock: Array
    peaks: Array
    measured: Array
    window_kw: Array
    # The last answer
    answered_kw: Array  # [connector]
    cap_kw: float | None
    decisions: Array  # today's, with all that each was made on. After a restart the policy is shown them again.


def empty_state(facility: Facility) -> LiveState:
    connectors = len(facility.wiring.kw)
    batch = empty_batch(1, connectors, charge_records(facility.tariff.demand))
    decision = [
        *[(name, np.int64) for name in ("slot", "known_until", "sessions")],
        *[(name, float) for name in ("price", "carbon", "window_kw", "stored_kwh")],
        ("readings", float, (2,)),
        ("peaks_kw", float, (len(facility.tariff.demand),)),
        ("evs", EV, (connectors,)),
    ]
    return LiveState(
        last=None,
        first_date="",
        slots_before=0,
        series=np.zeros((0, 4)),
        open_slot=np.zeros(4),
        sessions=np.zeros(0, ENDED),
        visits=np.zeros(connectors, VISIT),
        clock=batch.clock,
        peaks=batch.peaks,
        measured=batch.measured,
        window_kw=batch.window_kw,
        answered_kw=np.zeros(connectors),
        cap_kw=None,
        decisions=np.zeros(0, np.dtype(decision, align=True)),
    )


def save_state(state: LiveState, facility: Facility, path: Path) -> None:
    stored = {name: _packed(value) for name, value in vars(state).items()}
    content = {"format": FORMAT, "site": _made_for(facility), "sha256": _checksum(stored), "state": stored}
    write_text(path, json.dumps(content))


def load_state(facility: Facility, path: Path) -> LiveState:
    try:
        content = read_json(path)
        check_format("state file", content, FORMAT)
    except InputError as error:
        raise InputError(f"The state file {path} cannot be used: {error} {_START_ANEW}") from None
    if content.get("sha256") != _checksum(content.get("state")) or not isinstance(content.get("site"), dict):
        raise InputError(f"The state file {path} is damaged. {_START_ANEW}")
    for key, value in _made_for(facility).items():
        if content["site"].get(key) != value:
            raise InputError(f"The state file {path} is of a site with other {key}. {_START_ANEW}")
    empty = empty_state(facility)
    stored = {part.name: _unpacked(content["state"][part.name], getattr(empty, part.name)) for part in fields(empty)}
    stored["last"] = parsed(stored["last"])
    return LiveState(**stored)


def _made_for(facility: Facility) -> dict[str, Any]:
    """What the state's arrays depend on. Prices and limits may change between two runs."""
    return {
        "connectors": facility.hardware.connectors,
        "slots": [str(facility.zone), facility.slot_minutes],
        "demand charges": [[charge.is_yearly, charge.ratchet_months] for charge in facility.tariff.demand],
    }


def _checksum(stored: Any) -> str:
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()


def _packed(value: Any) -> Any:
    """An array becomes the text of its compressed .npy file, since lists would take longer than an answer may."""
    if isinstance(value, Snapshot):
        return value.model_dump(mode="json", exclude_none=True, exclude={"prices", "carbon"})
    if not isinstance(value, np.ndarray):
        return value
    file = io.BytesIO()
    np.save(file, value, allow_pickle=False)
    return base64.b64encode(zlib.compress(file.getvalue(), level=1)).decode()


def _unpacked(stored: Any, like: Any) -> Any:
    """Records are read by their fields' names, so a later release may add some."""
    if not isinstance(like, np.ndarray):
        return stored
    array = np.load(io.BytesIO(zlib.decompress(base64.b64decode(stored))), allow_pickle=False)
    return require_fields(array, like.dtype) if like.dtype.names else array
