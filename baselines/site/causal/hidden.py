"""What stays hidden of each driver, as samples from the model given all that is revealed.

Revealed are every driver's arrival and car, and the statements where policies are told them. Under `truth` nothing is
hidden. With taper the energy is revealed too, since a car that begins to taper shows that it is nearly full.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from baselines.site.forecasting.outcomes import KNOWN_CAR, Outcomes
from ev_bandit_env.site.engine.arrays import SESSION
from ev_bandit_env.site.engine.sources import Telling, fill_sessions
from ev_bandit_env.site.generation.drawing import park, set_outcome
from ev_bandit_env.site.generation.drivers import (
    ARRIVAL,
    ENERGY,
    HOUR_SECONDS,
    STATED_ENERGY,
    STATED_STAY,
    STAY,
    TURNED_AWAY,
    DriverModel,
)
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel

PARKINGS = 32  # tried, to see where each driver is likely to park
KEPT_PLACES = 2  # the likeliest kinds of connector that stand for all


class Latents(NamedTuple):
    """[driver, sample], all equally likely."""

    stay: Array
    energy: Array


class Places(NamedTuple):
    """[EV]: drivers at connectors. One driver may be at several, or at none."""

    driver: Array
    connector: Array
    chance: Array


def latents_of(model: DriverModel, drivers: Array, knows: str, samples: int, random: np.random.Generator) -> Latents:
    if knows == "truth":
        return Latents(drivers["latent"][:, [STAY]].copy(), drivers["latent"][:, [ENERGY]].copy())
    points = qmc.Sobol(3, seed=random).random(samples)  # one number for the component, and one for each trait
    found = Latents(np.empty((len(drivers), samples)), np.empty((len(drivers), samples)))
    is_told = knows == "stated"
    tells_departure = is_told & ~np.isnan(drivers["stated_departure"])
    tells_energy = is_told & ~np.isnan(drivers["stated_kwh"])
    for departure, energy in set(zip(tells_departure.tolist(), tells_energy.tolist(), strict=True)):
        group = (tells_departure == departure) & (tells_energy == energy)
        is_revealed = {ARRIVAL: True, STATED_STAY: departure, STATED_ENERGY: energy, ENERGY: model.taper_from < 1}
        could_be = np.ones(len(model.components), bool)
        if is_told:
            could_be &= model.components["states_departure"] == departure
            could_be &= model.components["states_energy"] == energy
        revealed = [trait for trait, shown in is_revealed.items() if shown]
        drawn = _given(model, drivers[group], revealed, np.flatnonzero(could_be), points)
        found.stay[group] = drawn.stay
        found.energy[group] = drawn.energy
    return found


def _given(model: DriverModel, drivers: Array, revealed: list[int], components: Array, points: Array) -> Latents:
    """Condition the mixture on the revealed traits.

    With those traits first, a component's Cholesky factor turns their values into standard normal scores. The hidden
    traits then follow from these scores and from new ones.
    """
    hidden = [trait for trait in (STAY, ENERGY) if trait not in revealed]
    order = [*revealed, *hidden]
    known = len(revealed)
    spread = model.components["spread"][components][:, order]
    factor = np.linalg.cholesky(spread @ spread.transpose(0, 2, 1))  # [component, trait, trait]
    mean = model.components["mean"][components][:, order]
    offsets = drivers["latent"][:, None, revealed] - mean[:, :known]  # [driver, component, trait]
    scores = np.einsum("cij,dcj->dci", np.linalg.inv(factor[:, :known, :known]), offsets)

    by_day = np.diff(model.component_cdf, prepend=0)[drivers["day_kind"]][:, components]
    by_car = np.diff(model.type_cdf, prepend=0)[components].T[model.cars["type"][drivers["car"]]]
    log_width = np.log(np.diagonal(factor, axis1=1, axis2=2)[:, :known]).sum(axis=1)
    with np.errstate(divide="ignore"):
        posterior = softmax(np.log(by_day * by_car) - (scores**2).sum(axis=2) / 2 - log_width, axis=1)
    # [driver, sample]
    component = np.array([np.searchsorted(cdf[:-1], points[:, 0], "right") for cdf in np.cumsum(posterior, axis=1)])

    centre = mean[:, known:] + np.einsum("cij,dcj->dci", factor[:, known:, :known], scores)
    noise = factor[:, known:, known:] @ ndtri(points[:, 1 : 1 + len(hidden)]).T  # [component, trait, sample]
    driver = np.arange(len(drivers))[:, None]
    sample = np.arange(len(points))
    values = [centre[driver, component, at] + noise[component, at, sample] for at in range(len(hidden))]
    if ENERGY in revealed:
        values.append(np.broadcast_to(drivers["latent"][:, [ENERGY]], component.shape))
    return Latents(*values)


def real_places(drivers: Array) -> Places:
    parked = np.flatnonzero(drivers["connector"] != TURNED_AWAY)
    return Places(parked, drivers["connector"][parked], np.ones(len(parked)))


def likely_places(
    model: DriverModel, drivers: Array, latents: Latents, like_connector: Array, random: np.random.Generator
) -> tuple[Places, Array]:
    """Where the drivers may park, and for each tried parking the second at which its last EV leaves.

    Who really found a connector says something of others' departures, so the tolls must not depend on it.
    `like_connector` [connector] is the first that is wired alike.
    """
    trial = drivers.copy()
    chance = np.zeros((len(drivers), len(like_connector)))
    last_departures = []
    for _ in range(PARKINGS):
        _park_anew(model, trial, latents, random.integers(latents.stay.shape[1], size=len(trial)))
        parked = np.flatnonzero(trial["connector"] != TURNED_AWAY)
        chance[parked, like_connector[trial["connector"][parked]]] += 1 / PARKINGS
        last_departures.append(trial["departure"][parked].max(initial=0))
    likeliest = np.argsort(-chance, axis=1, kind="stable")[:, :KEPT_PLACES]
    kept = np.take_along_axis(chance, likeliest, axis=1)
    driver, rank = np.nonzero(kept)
    scaled_up = kept[driver, rank] * chance.sum(axis=1)[driver] / kept.sum(axis=1)[driver]
    return Places(driver, likeliest[driver, rank], scaled_up), np.array(last_departures)


@kernel
def _park_anew(model: DriverModel, drivers: Array, latents: Latents, sample: Array) -> None:
    for at, driver in enumerate(drivers):
        set_outcome(model, driver, latents.stay[at, sample[at]], latents.energy[at, sample[at]])
    park(model, drivers)


@kernel
def outcomes_at(
    model: DriverModel, drivers: Array, latents: Latents, places: Places, telling: Telling, first_slot: int
) -> Outcomes:
    """Each place's stays and energies. An EV's `wait_hours` count from `first_slot`, on the drivers' clock."""
    count = len(places.driver)
    samples = latents.stay.shape[1]
    slot_hours = model.slot_seconds / HOUR_SECONDS
    size = count * samples
    evs = Outcomes(
        np.zeros(count, KNOWN_CAR), np.arange(count + 1) * samples, np.empty(size), np.empty(size), np.empty(size)
    )
    versions = np.empty(samples, drivers.dtype)
    sessions = np.empty(samples, SESSION)
    for ev, driver in enumerate(places.driver):
        for sample in range(samples):
            versions[sample] = drivers[driver]
            versions[sample]["connector"] = places.connector[ev]
            set_outcome(model, versions[sample], latents.stay[driver, sample], latents.energy[driver, sample])
        fill_sessions(model, versions, telling, sessions)
        for sample, session in enumerate(sessions):
            evs.hours[ev * samples + sample] = (session["leaves"] - session["arrives"]) * slot_hours
            evs.kwh[ev * samples + sample] = session["kwh"]
            evs.weight[ev * samples + sample] = places.chance[ev] / samples
        car = evs.cars[ev]
        car["connector"] = places.connector[ev]
        car["phases"] = sessions[0]["phases"]
        car["max_kw"] = sessions[0]["max_kw"]
        car["wait_hours"] = (sessions[0]["arrives"] - first_slot) * slot_hours
    return evs
