"""Snapshots of a simulated car park, for the live controller."""

import gymnasium as gym
import numpy as np
import pandas as pd

from baselines.site.policies.controller import Controller


def snapshot_of(site, now, before=None, power=None, wanted_kwh=None):
    """From a `Knowledge`. With the last slot's, its `power` and what each EV then wanted, it says who left."""
    slot = pd.Timedelta(minutes=site.slot_minutes)
    names = site.connectors.index
    hours = now.layout.slot_hours
    connectors = {}
    for i in np.flatnonzero(now.parked):
        own = {
            "arrival": (now.time - round(now.hours_parked[i] / hours) * slot).isoformat(),
            "delivered_kwh": float(now.delivered_kwh[i]),
            "kw": float(now.last_kw[i]),
            "full": not now.takes_more[i],
            "max_kw": float(now.max_kw[i]),
            "phases": int(now.phases[i]),
        }
        if now.layout.has_discharging:
            own["can_discharge"] = bool(now.can_discharge[i])
        if not np.isnan(now.hours_left[i]):
            own["departure"] = (now.time + round(now.hours_left[i] / hours) * slot).isoformat()
        if not np.isnan(now.kwh_left[i]):
            own["wanted_kwh"] = float(now.kwh_left[i] + now.delivered_kwh[i])
        connectors[names[i]] = own
    snapshot = {"time": now.time.isoformat(), "connectors": connectors}
    if site.base_load is not None or site.solar is not None:
        snapshot |= {"base_kw": now.base_kw, "solar_kw": now.solar_kw}
    if site.prices is not None and (before is None or site.published is None or now.time.minute == 0):
        published = enumerate(now.ahead(2 * now.layout.slots_per_day).wholesale_price.tolist())
        snapshot["prices"] = {(now.time + at * slot).isoformat(): price for at, price in published if price == price}
    if site.battery is not None:
        snapshot["battery_kwh"] = now.stored_kwh
    if site.carbon is not None:
        snapshot["carbon"] = {(now.time - slot).isoformat(): now.carbon}
    if wanted_kwh is not None:
        power = np.where(power < 0, power / now.layout.storage.discharging.efficiency, power)
        snapshot["left"] = {
            names[i]: {
                "delivered_kwh": float(before.delivered_kwh[i] + power[i] * hours),
                "full": bool(wanted_kwh[i] - power[i] * hours < 1e-9),
            }
            for i in np.flatnonzero(before.parked & (now.hours_parked == 0))
        }
    return snapshot


def simulated(site, policy, start, end, tells_who_left=True):
    """For each slot of those days under real sensing, its snapshot and the kW that the policy then asked for.

    Any battery's is the last.
    """
    env = gym.make("EVChargingSite-v0", site=site, sensing="real", start=start, end=end, days="all").unwrapped
    controller = Controller(policy, env)
    env.reset(seed=0)
    last = ()
    while (now := env.knowledge).days_left:
        action, _ = controller.predict()
        kw = action[: len(now.charger_kw)] * now.charger_kw
        yield snapshot_of(site, now, *last), np.append(kw, action[-1] * site.battery["kw"]) if site.battery else kw
        wanted_kwh = env._lanes.batch.wants[0].copy() if tells_who_left else None
        last = now, env.step(action)[-1]["power"], wanted_kwh


def ending_at(site, date):
    """The site with only its records from before that local date."""
    end = pd.Timestamp(date, tz=site.zone)
    series = {
        name: own[own.index < end]
        for name in ("prices", "base_load", "solar", "carbon")
        if (own := getattr(site, name)) is not None
    }
    return site.replace(sessions=site.sessions[site.sessions["arrival"] < end], **series)


def kw_of(answer, site):
    kw = [answer["connectors"].get(name, {"kw": 0.0})["kw"] for name in site.connectors.index]
    return np.array([*kw, answer["battery_kw"]] if site.battery else kw)
