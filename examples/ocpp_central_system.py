"""An example of an OCPP 1.6 central system that lets a `LiveController` steer its chargers.

    pip install ".[live]" ocpp websockets
    python examples/ocpp_central_system.py site.toml

Each charger has one connector, and calls ws://127.0.0.1:9000/NAME with its name in the site's log. This has never met
real hardware. It authenticates nobody, and does not replace the site's own overload protection.
"""

import asyncio
import itertools
import sys
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import unquote

import websockets
from ocpp.exceptions import OCPPError
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result

from baselines import LiveController
from ev_bandit_env import InputError

ROUND_SECONDS = 30
HOLD_SECONDS = 10  # that a car may take to follow a lower limit
REPLY_SECONDS = 5
TOLERANCE_KW = 0.5  # over its limit, before a charger is taken to ignore it
ACCEPTED = {"status": "Accepted"}
TRANSACTIONS = itertools.count(1)


class Charger(ChargePoint):
    """`ev` is its entry in a snapshot, or None. It outlasts a lost link, since the car may still be charging."""

    def __init__(self, name, connection, clock, earlier):
        super().__init__(name, connection, response_timeout=REPLY_SECONDS)
        self.clock = clock
        self.is_online = True
        self.default_kw = None  # that it has accepted
        self.limit_kw = None  # likewise, for this transaction
        self.ev = earlier and earlier.ev
        self.transaction = earlier and earlier.transaction
        self.start_wh = earlier and earlier.start_wh
        self.last_reading = None  # of an EV that has left

    @on("BootNotification")
    def on_boot(self, **_):
        return call_result.BootNotification(self.clock().isoformat(), ROUND_SECONDS, "Accepted")

    @on("Heartbeat")
    def on_heartbeat(self):
        return call_result.Heartbeat(self.clock().isoformat())

    @on("Authorize")
    def on_authorize(self, **_):
        return call_result.Authorize(ACCEPTED)

    @on("StartTransaction")
    def on_start(self, meter_start, **_):
        """The time is ours, since a charger's clock may be hours off."""
        self.ev = {"arrival": self.clock().isoformat(), "delivered_kwh": 0, "kw": 0}
        self.transaction = next(TRANSACTIONS)
        self.start_wh = meter_start
        self.limit_kw = None
        return call_result.StartTransaction(self.transaction, ACCEPTED)

    @on("StopTransaction")
    def on_stop(self, meter_stop, **_):
        if self.ev:
            self.last_reading = {"delivered_kwh": (meter_stop - self.start_wh) / 1000, "full": self.ev.get("full")}
        self.ev = None
        return call_result.StopTransaction()

    @on("StatusNotification")
    def on_status(self, connector_id, status, **_):
        if self.ev and connector_id:
            self.ev["full"] = status == "SuspendedEV"
        return call_result.StatusNotification()

    @on("MeterValues")
    def on_meter_values(self, meter_value, **_):
        for sample in meter_value[-1]["sampled_value"] if self.ev else []:
            value = float(sample["value"]) * (1000 if sample.get("unit") in ("kW", "kWh") else 1)
            measurand = None if "phase" in sample else sample.get("measurand", "Energy.Active.Import.Register")
            if measurand == "Energy.Active.Import.Register":
                self.ev["delivered_kwh"] = (value - self.start_wh) / 1000
            elif measurand == "Power.Active.Import":
                self.ev["kw"] = value / 1000
        return call_result.MeterValues()

    @property
    def obeys(self):
        """Believe the meter rather than the acknowledgement."""
        allowed_kw = self.default_kw if self.limit_kw is None else self.limit_kw
        return self.is_online and allowed_kw is not None and self.ev["kw"] <= allowed_kw + TOLERANCE_KW

    async def set_default(self, kw):
        profile = {"charging_profile_id": 1, "charging_profile_purpose": "TxDefaultProfile"}
        self.default_kw = kw if await self._set_profile(0, profile, {"kw": kw}) else None

    async def set_limit(self, limit, valid_until):
        """Say whether it was accepted. One that was not leaves the charger uncontrolled until the next is."""
        profile = {"charging_profile_id": 2, "charging_profile_purpose": "TxProfile", "valid_to": valid_until}
        is_accepted = await self._set_profile(1, profile | {"transaction_id": self.transaction}, limit)
        self.limit_kw = limit["kw"] if is_accepted else -float("inf")
        return is_accepted

    async def _set_profile(self, connector, profile, limit):
        unit, value = ("A", limit["amps"]) if "amps" in limit else ("W", 1000 * limit["kw"])
        tenths = int(10 * value + 1e-6) / 10  # OCPP takes one decimal
        schedule = {"charging_rate_unit": unit, "charging_schedule_period": [{"start_period": 0, "limit": tenths}]}
        profile = profile | {"stack_level": 0, "charging_profile_kind": "Relative", "charging_schedule": schedule}
        with suppress(TimeoutError, OCPPError, websockets.ConnectionClosed):
            return (await self.call(call.SetChargingProfile(connector, profile), suppress=False)).status == "Accepted"
        return False


class CentralSystem:
    """`read_meter` gives the rest of a snapshot, such as `site_kw` and `prices`."""

    def __init__(self, controller, read_meter=dict, clock=lambda: datetime.now(UTC), hold_seconds=HOLD_SECONDS):
        self.controller = controller
        self.read_meter = read_meter
        self.clock = clock
        self.hold_seconds = hold_seconds
        self.chargers = {}
        self.names = controller.site.connectors.index

    async def attend(self, connection):
        name = unquote(connection.request.path.rpartition("/")[-1])
        if name not in self.names:
            return await connection.close(reason="The site has no such charger.")
        charger = self.chargers[name] = Charger(name, connection, self.clock, self.chargers.get(name))
        try:
            with suppress(websockets.ConnectionClosed):
                await charger.start()
        finally:
            charger.is_online = False

    def snapshot(self):
        chargers = self.chargers.items()
        connectors = {name: own.ev | {"controllable": own.obeys} for name, own in chargers if own.ev}
        left = {name: own.last_reading for name, own in chargers if own.last_reading}
        for own in self.chargers.values():
            own.last_reading = None
        return {"time": self.clock().isoformat(), **self.read_meter(), "connectors": connectors, "left": left}

    async def steer(self):
        """One round. Nothing is raised until every reduction has been accepted, and has had time to hold."""
        snapshot = self.snapshot()
        answer = await asyncio.to_thread(self.controller.step, snapshot)
        outdated = [own for name, own in self.chargers.items() if own.default_kw != answer["fallback_kw"][name]]
        await asyncio.gather(*(own.set_default(answer["fallback_kw"][own.id]) for own in outdated))

        def send(names):
            until = answer["valid_until"]
            return asyncio.gather(*(self.chargers[name].set_limit(answer["connectors"][name], until) for name in names))

        trusted = [name for name in answer["order"] if snapshot["connectors"][name]["controllable"]]
        raised = [name for name in trusted if answer["connectors"][name]["kw"] > (self.chargers[name].limit_kw or 0)]
        await send([name for name in answer["order"] if name not in trusted])  # counted at full power, whatever they do
        if all(await send([name for name in trusted if name not in raised])):
            await asyncio.sleep(self.hold_seconds)
            await send(raised)
        return answer


async def main(site):
    system = CentralSystem(LiveController(site, "congestion", state="state.json"))
    async with websockets.serve(system.attend, "127.0.0.1", 9000, subprotocols=["ocpp1.6"]):
        while True:
            try:
                warnings = (await system.steer())["warnings"]
            except InputError as error:  # the profiles expire, and the chargers fall back to their defaults
                warnings = [error]
            for warning in warnings:
                print(warning, file=sys.stderr)
            await asyncio.sleep(ROUND_SECONDS)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
