"""From an uncertain EV's samples to the chance that it takes each unit of energy in each step."""

import numpy as np

from baselines.site.forecasting.outcomes import Outcomes
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, kernel


@kernel
def chances(evs: Outcomes, ev: int, step_hours: float, most_steps: int, units_a_step: int, negligible: float) -> Array:
    """[step, unit]: the chance that the EV is still there and takes that unit. A part of a unit counts by that part.

    A step at full power may be cut into several units here. The table leaves out the share `negligible` of its weight.
    """
    unit_kwh = evs.cars[ev]["max_kw"] * step_hours / units_a_step
    most_units = most_steps * units_a_step
    samples = range(evs.first[ev], evs.first[ev + 1])
    weight_by_steps = np.zeros(most_steps + 1)
    weight_by_units = np.zeros(most_units + 1)
    total = 0.0
    for j in samples:
        weight_by_steps[_steps_of(evs.hours[j], step_hours, most_steps)] += evs.weight[j]
        weight_by_units[int(min(np.ceil(evs.kwh[j] / unit_kwh), most_units))] += evs.weight[j]
        total += evs.weight[j]
    steps = _trimmed(weight_by_steps, negligible * total)
    units = min(_trimmed(weight_by_units, negligible * total), steps * units_a_step)

    # First the weight of each last step and last unit, and then the sums over all later ones.
    chance = np.zeros((steps, units))
    for j in samples:
        last_step = _steps_of(evs.hours[j], step_hours, steps) - 1
        wanted = min(evs.kwh[j] / unit_kwh, units)
        whole = int(wanted)
        if whole > 0:
            chance[last_step, whole - 1] += evs.weight[j] * (1 - (wanted - whole))
        if whole < units:
            chance[last_step, whole] += evs.weight[j] * (wanted - whole)
    for t in range(steps - 1, -1, -1):
        leaves_then = 0.0
        for k in range(units - 1, -1, -1):
            leaves_then += chance[t, k]
            chance[t, k] = leaves_then + (chance[t + 1, k] if t + 1 < steps else 0.0)
    return chance


@inlined
def _steps_of(hours: float, step_hours: float, most: int) -> int:
    return min(max(int(hours / step_hours + 0.5), 1), most)


@inlined
def _trimmed(weight_by_size: Array, negligible_weight: float) -> int:
    """The least size that leaves out only a negligible weight."""
    size = len(weight_by_size) - 1
    left_out = 0.0
    while size > 1 and left_out + weight_by_size[size] < negligible_weight:
        left_out += weight_by_size[size]
        size -= 1
    return size
