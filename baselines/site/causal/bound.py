"""The causal bound of one episode. Only its mean over episodes is a bound, and only under the model."""

from typing import NamedTuple

import numpy as np

from baselines.site.accounting.accounts import Flows, accounts
from baselines.site.accounting.schedules import Entries
from baselines.site.causal.hidden import latents_of, likely_places, outcomes_at, real_places
from baselines.site.causal.plans import arrival_slots, best_offers, tables_of
from baselines.site.causal.relaxation import SpanRelaxation, fixed_part, routes_of
from baselines.site.causal.search import best_tolls
from baselines.site.causal.stores import storage_earnings
from baselines.site.forecasting.outcomes import Outcomes
from baselines.site.references.hindsight import hindsight
from ev_bandit_env.site.engine.sources import telling_of
from ev_bandit_env.site.generation.drivers import DriverModel
from ev_bandit_env.site.generation.generated_log import Draw
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array

SAMPLES = 1024  # of each EV's departure and energy
LEVELS = 4  # of an offer, between off and full power
NEGLIGIBLE = 0.005  # of an EV's weight, which the search for tolls leaves out. The plans leave out nothing.
STREAM = 19  # keeps the samples' random numbers apart from others of the same seed


class Revealed(NamedTuple):
    """What the tolls may depend on."""

    evs: Outcomes  # those that may park. An EV's weights sum to the chance that it does.
    last_leaves: Array  # samples of the slot in which the last of them leaves


class EpisodeBound(NamedTuple):
    value: float
    offers_kwh: list[Array]  # [session][slot of its stay]: the plans, as far as they go


def episode_bound(
    span: Span, model: DriverModel, drawn: Draw, seed: int, samples: int = SAMPLES, levels: int = LEVELS
) -> EpisodeBound:
    """`span` has the sessions of `drawn.drivers`, which came from `model`."""
    if not len(drawn.drivers):  # nothing is hidden, and only a battery can earn anything
        entries = Entries.of(span.stays.arrives, span.stays.leaves)
        kw, slack = hindsight(span, entries)
        return EpisodeBound(float(accounts(span, entries, Flows.of(kw))["profit"].sum() + slack.sum()), [])
    revealed, parked = sampled(span, model, drawn, seed, samples)
    return bound_of(span, revealed, parked, levels)


def sampled(span: Span, model: DriverModel, drawn: Draw, seed: int, samples: int) -> tuple[Revealed, Outcomes]:
    """What is hidden of the drivers: of all who may park, and of those who did."""
    site = span.site
    drivers = drawn.drivers
    random = np.random.default_rng([STREAM, seed])
    first_slot = int(drawn.slots.day_starts[drawn.slots.day_number(span.dates[0])])
    latents = latents_of(model, drivers, site.knows, samples, random)
    likely, last_departures = likely_places(model, drivers, latents, _like_connectors(site.wiring), random)
    revealed = Revealed(
        evs=outcomes_at(model, drivers, latents, likely, telling_of(site), first_slot),
        last_leaves=last_departures // model.slot_seconds - first_slot,
    )
    parked = outcomes_at(model, drivers, latents, real_places(drivers), telling_of(site), first_slot)
    return revealed, parked


def tolls_of(span: Span, revealed: Revealed) -> tuple[SpanRelaxation, Array]:
    horizon = span.until(span.first + _slots_needed(span, revealed.evs))
    relaxation = SpanRelaxation(horizon)
    slot = np.arange(relaxation.slots)
    may_be_running = (slot[:, None] < np.maximum(revealed.last_leaves, span.end - span.first)).mean(axis=1)
    routes = routes_taken(relaxation, revealed.evs)
    tables = tables_of(revealed.evs, routes, span.timeline.hours, relaxation.slots, NEGLIGIBLE)
    return relaxation, best_tolls(relaxation, tables, may_be_running, span.site.worth)


def bound_of(span: Span, revealed: Revealed, parked: Outcomes, levels: int = LEVELS) -> EpisodeBound:
    """`parked` are the span's sessions, each as it is expected to be once it has its connector.

    Each plan is scored on its EV's real departure and energy. That has the same mean as the plan's value, and is
    paired with what a policy earns in the same episode.
    """
    hours = span.timeline.hours
    relaxation, tolls = tolls_of(span, revealed)
    margins = relaxation.margins(tolls)
    stays = span.stays
    routes = routes_taken(relaxation, parked)
    earned = storage_earnings(span, relaxation, tolls, routes)
    all_offers = []
    for ev, route in enumerate(routes):
        own_margins = margins[route, stays.arrives[ev] :]
        stay_slots = stays.leaves[ev] - stays.arrives[ev]
        offers_kwh = best_offers(parked, ev, own_margins, hours, levels)[:stay_slots]
        drawn_kwh = np.diff(np.minimum(np.cumsum(offers_kwh), stays.kwh[ev]), prepend=0)
        if not span.discharge_kw[ev]:
            earned += drawn_kwh @ own_margins[: len(drawn_kwh)]
        all_offers.append(offers_kwh)
    is_running = np.arange(relaxation.slots) < len(span)
    return EpisodeBound(float(earned + relaxation.income(tolls, is_running) + fixed_part(span)), all_offers)


def _slots_needed(span: Span, evs: Outcomes) -> int:
    """From the span's first, until any of these EVs has left and that demand window has closed."""
    line = span.timeline
    longest_hours = np.maximum.reduceat(evs.hours, evs.first[:-1])
    last_leaves = (arrival_slots(evs, line.hours) + np.rint(longest_hours / line.hours)).max()
    return int(
        np.ceil(max(last_leaves, span.end - span.first) / line.calendar.closing_slots) * line.calendar.closing_slots
    )


def routes_taken(relaxation: SpanRelaxation, evs: Outcomes) -> Array:
    return relaxation.routes.of[evs.cars["connector"], evs.cars["phases"]]


def _like_connectors(wiring: Wiring) -> Array:
    """[connector]: the first with the same power, phases and routes."""
    traits = np.column_stack([wiring.kw, wiring.offers["phases"], routes_of(wiring).of])
    _, first, kind = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    return first[kind.ravel()]
