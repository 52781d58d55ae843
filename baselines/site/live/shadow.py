"""Shadow mode's folder: every snapshot, and the files that `ev-bandit init` makes a site of."""

import csv
from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.site.live.messages import Snapshot
from baselines.site.live.tracking import Change, Tracker
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.files import PathLike, make_folder

SNAPSHOTS = "snapshots.jsonl"
_SERIES = {
    "base_load": "load (kW)",
    "solar": "solar (kW)",
    "prices": "price per kWh",
    "carbon": "carbon intensity (kg/kWh)",
}  # as in `LiveState.series`


class ShadowLog:
    def __init__(self, site: Site, folder: PathLike) -> None:
        self._site = site
        self._folder = make_folder(folder, SNAPSHOTS)

    def keep(self, last: Snapshot | None, new: Snapshot, change: Change, tracker: Tracker) -> None:
        with (self._folder / SNAPSHOTS).open("a", encoding="utf-8") as file:
            file.write(new.model_dump_json(exclude_defaults=True) + "\n")
        sessions = tracker.state.sessions
        ended = dict(zip(change.departed, sessions[len(sessions) - len(change.departed) :], strict=True))
        for name, own in ({} if last is None else last.connectors).items():
            if name in change.departed:
                session = {
                    "arrival": self._local(own.arrival),
                    "departure": self._local(new.time),
                    "energy_kwh": change.departed[name],
                    "charger": self._site.connectors["charger"][name],
                    "stated departure": own.departure and self._local(own.departure),
                    "stated energy (kWh)": own.wanted_kwh,
                    "max_kw": ended[name]["max_kw"],
                    "phases": own.phases,
                }
                self._append("sessions", session)
        is_metered = {
            "base_load": new.base_kw is not None or new.site_kw is not None,
            "solar": new.solar_kw is not None,
            "prices": self._site.prices is not None,
            "carbon": self._site.carbon is not None,
        }
        for slot in change.closed_slots:
            start = self._local(tracker.mirror.calendar.slots.starts[slot])
            for (name, header), value in zip(_SERIES.items(), tracker.state.series[slot], strict=True):
                if is_metered[name] and not np.isnan(value):
                    self._append(name, {"interval start": start, header: value})

    def _local(self, time: Any) -> str:
        return str(time.astimezone(self._site.zone).isoformat(timespec="seconds"))

    def _append(self, name: str, row: Mapping[str, Any]) -> None:
        with (self._folder / f"{name}.csv").open("a", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(row))
            if not file.tell():
                writer.writeheader()
            writer.writerow(row)
