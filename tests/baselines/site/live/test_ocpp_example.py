import asyncio
import runpy
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import websockets
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from sites_for_tests import small_site

from baselines import LiveController

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[4] / "examples" / "ocpp_central_system.py"
NAMES = ("good", "also good", "rejects", "drops")
VOLTS = 230
RATED_KW = 7.36
LIMIT_KW = 20


class Clock:
    time = datetime(2025, 6, 3, 8, tzinfo=UTC)

    def __call__(self):
        return self.time


class SimulatedCharger(ChargePoint):
    """With a car that takes all that it may."""

    def __init__(self, name, connection, clock):
        super().__init__(name, connection)
        self.clock = clock
        self.profiles = {}
        self.wh = 5000

    @on("SetChargingProfile")
    def on_profile(self, cs_charging_profiles, **_):
        if self.id == "rejects":
            return call_result.SetChargingProfile("Rejected")
        self.profiles[cs_charging_profiles["charging_profile_purpose"]] = cs_charging_profiles
        return call_result.SetChargingProfile("Accepted")

    @property
    def kw(self):
        profile = self.profiles.get("TxProfile")
        if profile is None or datetime.fromisoformat(profile["valid_to"]) < self.clock():
            profile = self.profiles.get("TxDefaultProfile")
        if profile is None:
            return RATED_KW
        schedule = profile["charging_schedule"]
        limit = float(schedule["charging_schedule_period"][0]["limit"])
        return limit * (VOLTS if schedule["charging_rate_unit"] == "A" else 1) / 1000

    async def report(self):
        samples = [{"value": str(self.wh)}, {"value": str(self.kw), "measurand": "Power.Active.Import", "unit": "kW"}]
        await self.call(call.MeterValues(1, [{"timestamp": self.clock().isoformat(), "sampled_value": samples}]))


async def an_hour(system, clock):
    """Each charger's kW in each round of five minutes. One drops out before the fifth, and one EV leaves later."""
    async with websockets.serve(system.attend, "127.0.0.1", 0, subprotocols=["ocpp1.6"]) as server:
        port = server.sockets[0].getsockname()[1]
        chargers = {}
        listening = []
        for name in NAMES:
            address = f"ws://127.0.0.1:{port}/{name.replace(' ', '%20')}"
            link = await websockets.connect(address, subprotocols=["ocpp1.6"], proxy=None)
            chargers[name] = SimulatedCharger(name, link, clock)
            listening.append(asyncio.create_task(chargers[name].start()))
            await chargers[name].call(call.BootNotification("model", "vendor"))
        await system.steer()
        for charger in chargers.values():
            await charger.call(call.StartTransaction(1, "card", charger.wh, "2001-01-01T00:00:00Z"))

        rounds = []
        online = list(NAMES)
        for turn in range(12):
            if turn == 4:
                await link.close()
                online.remove("drops")
            if turn == 10:
                await chargers["good"].call(call.StopTransaction(round(chargers["good"].wh), clock().isoformat(), 1))
                del chargers["good"]
                online.remove("good")
            for name in online:
                await chargers[name].report()
            answer = await system.steer()
            rounds.append(({name: charger.kw for name, charger in chargers.items()}, answer))
            for charger in chargers.values():
                charger.wh += 1000 * charger.kw / 12
            clock.time += timedelta(minutes=5)
    await asyncio.gather(*listening, return_exceptions=True)
    return rounds


def test_congestion_steers_chargers_of_which_one_rejects_its_profiles_and_one_drops_out():
    rows = [(8, 11, 18, name) for name in NAMES]
    site = small_site(*rows, slot_minutes=15, kw=RATED_KW, min_kw=1.38, volts=VOLTS, lines="L1", limit_kw=LIMIT_KW)
    clock = Clock()
    system = runpy.run_path(str(EXAMPLE))["CentralSystem"](LiveController(site), clock=clock, hold_seconds=0)
    rounds = asyncio.run(an_hour(system, clock))

    assert max(sum(kw.values()) for kw, _ in rounds) <= LIMIT_KW
    before, first_answer = rounds[2]
    assert sum(before.values()) == pytest.approx(LIMIT_KW, abs=0.1)
    assert first_answer["warnings"] == ["Not controllable, and so counted at full power: rejects."]
    after, answer = rounds[9]
    assert after["good"] + after["also good"] == pytest.approx(LIMIT_KW - 2 * RATED_KW, abs=0.1)
    assert after["drops"] == pytest.approx(answer["fallback_kw"]["drops"], abs=1e-3) != before["drops"]
    assert rounds[-1][0]["also good"] == pytest.approx(LIMIT_KW - 2 * RATED_KW, abs=0.1)
    assert len(EXAMPLE.read_text().splitlines()) < 200
