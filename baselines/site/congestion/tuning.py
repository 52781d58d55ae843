"""The policy's settings. Its beliefs have their own, in `forecasting.beliefs`.

They were chosen on August 2018 and on May and June 2019 at JPL and Caltech, on made-up sites, and on generated weeks
of `workplace` with seeds from 1,000 up.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    """Sums of money are shares of what a delivered kWh is worth: its price plus the penalty saved."""

    # The search for tolls
    like_days: int = 8  # whose arrivals stand for those to come
    rounds: int = 3  # in each half hour
    rate: float = 0.04  # a toll's move, for a load that is off by the whole limit
    fill: float = 0.9  # the share of a limit that mean loads are planned to
    softness: float = 0.1  # the range of gains over which an EV is planned to charge in part
    crowding: float = 0.08  # the chance of finding no power in a full step
    lumpiness: float = 0.6  # and what is added to it, over the number of chargers that the limit allows

    # This slot's power
    spread: float = 0.03  # the range of gains over which power is shared, rather than given to the highest
    curve: float = 3.0  # and what is added to it, times the fall in an uncertain EV's gain from one unit to the next
    stickiness: float = 0.003  # a bonus for an EV that is already charging
    hold: float = 0.03  # and a further one, where an EV would have to be switched off to let another on
    haste: float = 0.025  # what an uncertain EV must expect to gain by waiting, before it does

    # The simulations that choose the caps
    recent_days: float = 25.0  # the half-life of a past day's weight
    error: float = 1.0  # the factor on drivers' errors, for what the policy is taken to suffer of them
    risk: float = 0.02  # the cost of an hour's delay, for each hour of those errors
    waste: float = 0.8  # the share of what an EV leaves undrawn in its last slot that is lost to the others

    # The battery. These were checked on the second month of workplace, office, garage and campus.
    battery_use: float = 0.9  # the share of its energy that those simulations count on
    sure_to_pass: float = 0.2  # the chance at most that the building alone stays below a cap all month
    battery_softness: float = 0.05  # the range of prices over which it is planned to act in part
    reserve: float = 0.9  # the share of like days for whose building it keeps enough energy
    caution: float = 0.5  # the share of like days on which a cap would hold, once it has been raised

    # Discharging cars, likewise and on that of depot
    lending_risk: float = 0.02  # the chance of an early departure, or of a larger need, that is accepted
    least_gain: float = 0.02  # of a kWh that is given back
