"""Storage alone against the tolls. A battery has no secrets, and a car that can discharge is told the truth."""

import numpy as np

from baselines.site.accounting.schedules import Entries
from baselines.site.causal.relaxation import SpanRelaxation
from baselines.site.planning.evs import charging_of
from baselines.site.planning.inputs import Demand, Stocks
from baselines.site.planning.program import Program
from baselines.site.planning.stock_values import Prospect, planned_kw, stock_table
from baselines.site.planning.stores import battery_flows, discharging_of
from ev_bandit_env.site.hardware.storage import Battery
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array

VALUES = 48  # of a stored kWh, on either side of each of which the search plans the battery
SIDES = np.array([-0.6, 0, 0.6])  # as shares of the softness


def soft_battery_kw(battery: Battery, price: Array, hours: float, softness: float) -> Array:
    """[slot]: its power, if it acts in part while it is nearly indifferent. Only the search for tolls uses this."""
    full_kw = np.full(len(price), battery.kw)
    nothing = np.zeros(len(price))
    prospect = Prospect(hours, price, price, full_kw, 2 * full_kw, nothing, 0.0, nothing, 0.0, softness)
    turning_points = np.concatenate([price / battery.one_way, (price - battery.wear_price) * battery.one_way])
    middles = np.quantile(turning_points, np.linspace(0, 1, VALUES))
    values = np.unique(np.append(middles, 0)[:, None] + softness * SIDES)
    return planned_kw(battery, prospect, values, stock_table(battery, prospect, values), 0.0)


def storage_earnings(span: Span, relaxation: SpanRelaxation, tolls: Array, routes: Array) -> float:
    """The most that the battery and the cars that can discharge make under these tolls. `routes` is [session]."""
    site = span.site
    hours = span.timeline.hours
    lenders = np.flatnonzero(span.discharge_kw)
    if not (len(lenders) or site.facility.has_battery):
        return 0.0
    spare_kwh = np.full(len(lenders), relaxation.storage.discharging.lend_kwh)
    stocks = Stocks(relaxation.storage, 0.0, 0.0, span.discharge_kw[lenders], spare_kwh)
    program = Program()
    if len(lenders):
        stays = span.stays.take(lenders)
        entries = Entries.of(stays.arrives, stays.leaves)
        no_plugs = np.full(len(lenders), -1)
        demand = Demand(entries, stays.kwh, site.worth, stays.connector, stays.max_kw, stays.phases, no_plugs)
        charging = charging_of(program, demand, site.wiring, hours)
        giving = discharging_of(program, charging, demand, stocks, hours)
        margin = relaxation.margins(tolls)[routes[lenders][entries.ev], entries.slot]
        program.add_cost(charging.kw, hours * (site.worth - margin))
        program.add_cost(giving.kw, -hours * giving.gross[giving.unit] * relaxation.meter_price(tolls)[giving.slot])
    if site.facility.has_battery:
        price = relaxation.battery_price(tolls)[: len(span)]
        for flow in battery_flows(program, stocks, site.wiring, len(span), hours):
            program.add_cost(flow.kw, hours * flow.direction * price)
    return -program.solve(unpriced=slice(0)).cost
