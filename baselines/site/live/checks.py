"""Refusing a snapshot that is well formed, but cannot be right. Each error begins with the field's name."""

from datetime import timedelta

from baselines.site.live.messages import ConnectorReading, Snapshot
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.errors import InputError, unknown

YEAR = timedelta(days=366)
HOUR = timedelta(hours=1)
PRICES_AHEAD = timedelta(days=7)
CLOCKS_APART = timedelta(minutes=5)
# A value is taken to be in another unit, such as W or MWh, when it is so many times what it could be.
OVER_A_RATING = 2
OVER_THE_SITE = 20
OVER_A_KWHS_WORTH = 50
METER_ROUNDING_KWH = 0.1
MOST_CARBON = 3.0  # kg per kWh


class SnapshotChecks:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._slot = timedelta(minutes=site.slot_minutes)
        self._rated_kw = site.connectors["kw"].to_dict()
        self._discharge_kw = dict(zip(self._rated_kw, site.facility.storage.discharging.kw, strict=True))
        series = site.records.series
        own_kw = sum(series[name].abs().max() for name in ("base_load", "solar") if name in series)
        self._most_kw = OVER_THE_SITE * (site.wiring.kw.sum() + own_kw + (site.limit_kw or 0))
        self._most_kw += OVER_THE_SITE * site.facility.storage.battery.kw

    def check(self, new: Snapshot, last: Snapshot | None) -> None:
        if last is not None and new.time < last.time:
            raise InputError(f"time: {new.time} is before the last snapshot's, {last.time}. Send them in order.")
        if last is not None and new.time > last.time + YEAR:
            raise InputError(
                f"time: {new.time} is over a year after the last snapshot's. Check the clock, or start with a new "
                "state file."
            )
        self._check_meters(new)
        self._check_prices(new)
        self._check_battery(new)
        before = {} if last is None else last.connectors
        for name, own in new.connectors.items():
            if name not in self._rated_kw:
                raise InputError(f"connectors: {unknown('connector', name[:60], self._rated_kw)}")
            self._check_connector(name, own, new)
            if name in before and before[name].arrival == own.arrival:
                self._check_energy(f"connectors.{name}", name, own.delivered_kwh, before[name], new)
        for name, final in new.left.items():
            if name not in self._rated_kw:
                raise InputError(f"left: {unknown('connector', name[:60], self._rated_kw)}")
            if name in before:
                self._check_energy(f"left.{name}", name, final.delivered_kwh, before[name], new)

    def _check_meters(self, new: Snapshot) -> None:
        site = self._site
        if new.site_kw is not None and new.base_kw is not None:
            raise InputError("site_kw: it stands in place of base_kw. Give one of the two.")
        for field, series in (("base_kw", "base_load"), ("solar_kw", "solar")):
            if series in site.records.series and getattr(new, field) is None and new.site_kw is None:
                raise InputError(
                    f"{field}: the site has [{series}], so give this or site_kw. If the meter is silent, repeat its "
                    "last reading, with its meter_time."
                )
        powers = {field: getattr(new, field) or 0 for field in ("base_kw", "solar_kw", "site_kw")}
        powers["peaks_kw"] = max(new.peaks_kw or [0])
        for field, kw in powers.items():
            if abs(kw) > self._most_kw:
                raise InputError(f"{field}: {kw:g} is far more than this site can carry. Give it in kW.")
        if new.meter_time is not None and new.meter_time > new.time + CLOCKS_APART:
            raise InputError(f"meter_time: {new.meter_time} is after the snapshot's time. Check the meter's clock.")
        charges = len(site.tariff.demand)
        if new.peaks_kw is not None and len(new.peaks_kw) != charges:
            raise InputError(f"peaks_kw: give one for each of the tariff's {charges} demand charges, in their order.")

    def _check_prices(self, new: Snapshot) -> None:
        for start, price in (new.prices or {}).items():
            if abs(price) > OVER_A_KWHS_WORTH * self._site.worth:
                raise InputError(f"prices: {price:g} at {start} is far more than a kWh is worth. Give it per kWh.")
            if start > new.time + PRICES_AHEAD:
                raise InputError(f"prices: {start} is over a week ahead. Leave such prices out.")
        for start, intensity in (new.carbon or {}).items():
            if intensity > MOST_CARBON:
                raise InputError(
                    f"carbon: {intensity:g} at {start} is more than any grid emits. Give it in kg per kWh."
                )

    def _check_battery(self, new: Snapshot) -> None:
        if not self._site.facility.has_battery:
            return
        battery = self._site.facility.storage.battery
        if new.battery_kwh is None or new.battery_kwh > OVER_A_RATING * battery.kwh:
            raise InputError(f"battery_kwh: the site has [battery], so give what it holds, up to {battery.kwh:g} kWh.")
        if new.site_kw is not None and new.battery_kw is None:
            raise InputError("battery_kw: site_kw includes the battery, so give its power too, or give base_kw.")
        if abs(new.battery_kw or 0) > OVER_A_RATING * battery.kw:
            raise InputError(f"battery_kw: {new.battery_kw:g} is far beyond the battery's {battery.kw:g} kW.")

    def _check_connector(self, name: str, own: ConnectorReading, new: Snapshot) -> None:
        field = f"connectors.{name}"
        if not new.time - YEAR <= own.arrival <= new.time + self._slot:
            raise InputError(f"{field}.arrival: {own.arrival} cannot be right at {new.time}. Check the clock.")
        if own.departure is not None and abs(own.departure - new.time) > YEAR:
            raise InputError(f"{field}.departure: {own.departure} is over a year away. Mend it, or leave it out.")
        if own.kw < 0 and not self._discharge_kw[name]:
            raise InputError(f"{field}.kw: it is {own.kw:g}, but only a charger under [discharging] gives power.")
        if abs(own.kw) > OVER_A_RATING * self._rated_kw[name]:
            raise InputError(f"{field}.kw: {own.kw:g} is far above the charger's {self._rated_kw[name]:g} kW.")
        if (own.wanted_kwh or 0) > self._rated_kw[name] * (PRICES_AHEAD / HOUR):
            raise InputError(f"{field}.wanted_kwh: {own.wanted_kwh:g} would take over a week. Give it in kWh.")
        if self._site.knows == "truth" and None in (own.departure, own.wanted_kwh):
            raise InputError(f'{field}: it needs departure and wanted_kwh, as knows is "truth". Set knows = "stated".')
        self._check_energy(field, name, own.delivered_kwh, own.model_copy(update={"delivered_kwh": 0}), new)

    def _check_energy(self, field: str, name: str, kwh: float, before: ConnectorReading, new: Snapshot) -> None:
        if not self._discharge_kw[name] and (kwh < 0 or kwh < before.delivered_kwh - METER_ROUNDING_KWH):
            raise InputError(
                f"{field}.delivered_kwh: it fell from {before.delivered_kwh:g} to {kwh:g}. Give a new EV a new arrival."
            )
        hours = (new.time + self._slot - before.arrival) / HOUR
        if abs(kwh) > OVER_A_RATING * self._rated_kw[name] * hours + METER_ROUNDING_KWH:
            raise InputError(f"{field}.delivered_kwh: {kwh:g} is more than it can have had. Give this stay's, in kWh.")
