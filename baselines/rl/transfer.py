"""Whether an agent fits a scenario. It may be unable to read it, or able to but trained for something else."""

import numpy as np

from ev_bandit_env.scenario import Scenario, arrival_table
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, warn_caller

_SIZES = {
    "n_periods": "periods",
    "n_price_states": "price states",
    "max_lead_time": "largest lead time",
    "max_demand": "largest demand",
}


def incompatibilities(net: str, trained_on: Scenario, scenario: Scenario) -> list[str]:
    """Why the observations of `scenario` would mean something else to the net."""
    sizes = _SIZES
    if net == "mlp":
        sizes = {"n_chargers": "chargers, which the mlp net cannot vary", **_SIZES}
    reasons = []
    for attribute, label in sizes.items():
        in_training = getattr(trained_on, attribute)
        now = getattr(scenario, attribute)
        if in_training != now:
            reasons.append(f"{label}: {in_training}, not {now}")
    return reasons


def differences(trained_on: Scenario, scenario: Scenario) -> list[str]:
    """What training did not prepare the net for. The size of the lot alone is not among these."""
    same = {
        "prices": _close(trained_on.cost, scenario.cost) and _close(trained_on.transition, scenario.transition),
        "arrivals": _close(arrival_table(trained_on), arrival_table(scenario)),
        "penalty": _close(trained_on.penalty, scenario.penalty),
        "discount": trained_on.discount == scenario.discount,
        "M / N": trained_on.max_active * scenario.n_chargers == scenario.max_active * trained_on.n_chargers,
    }
    return [name for name, equal in same.items() if not equal]


def _close(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second)


def check_transfer(name: str, net: str, trained_on: Scenario, scenario: Scenario) -> None:
    if reasons := incompatibilities(net, trained_on, scenario):
        raise InputError(
            f"{name} does not fit this scenario. It was trained on {trained_on.name!r} ({'; '.join(reasons)}). "
            "Train one for this scenario with `ev-bandit train`."
        )
    if changes := differences(trained_on, scenario):
        warn_caller(
            f"{name} was trained on {trained_on.name!r}, and this scenario differs in {', '.join(changes)}. "
            "One trained for it with `ev-bandit train` may do much better."
        )
