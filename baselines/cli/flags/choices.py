"""The values of the flags by which `backtest` chooses a limit or a battery."""

import math
from contextlib import suppress
from typing import Any

from ev_bandit_env.support.errors import InputError

_MOST_LIMIT_STEPS = 10_000  # in LOW:HIGH:STEP; more is surely a slip
_LIMIT_DECIMALS = 9  # so that steps such as 0.1 give round limits, and reach HIGH
_SHARE_DECIMALS = 9  # so that 99.9% is 0.999


def limits_to_try(limits: str | None, limit_kw: float | None) -> list[float] | str:
    if limits is not None:
        return _parse_limits(limits)
    if limit_kw is not None:
        return [limit_kw]
    return "auto"


def share_of(text: str | None) -> float | None:
    if text is None:
        return None
    with suppress(ValueError):
        number = float(text.removesuffix("%"))
        return round(number / 100, _SHARE_DECIMALS) if text.endswith("%") else number
    raise InputError(f"--meet takes a share such as 0.98 or 98%, not {text!r}.")


def battery_sizes(text: str) -> list[tuple[float, float]]:
    with suppress(ValueError):
        return [(float(kwh), float(kw)) for kwh, kw in (size.split(":") for size in text.split(","))]
    raise InputError(f"--batteries takes kWh:kW with commas between, such as 50:25,100:50, not {text!r}.")


def battery_price_of(text: str | None) -> Any:
    if not text:
        return text
    with suppress(ValueError):
        return [float(part) for part in text.split(":")] if ":" in text else float(text)
    raise InputError(f"--battery-price takes a price per kWh, as 400, or per kWh and kW, as 300:150, not {text!r}.")


def _parse_limits(text: str) -> list[float] | str:
    if text == "auto":
        return text
    with suppress(ValueError):
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        low, high, step = map(float, text.split(":"))
        if step > 0:
            steps = (high - low) / step
            if 0 <= steps < _MOST_LIMIT_STEPS:
                whole_steps = math.floor(steps + 10**-_LIMIT_DECIMALS)
                return [round(low + step * taken, _LIMIT_DECIMALS) for taken in range(whole_steps + 1)]
    raise InputError(f"--limits takes kW as LOW:HIGH:STEP, as numbers with commas between, or auto, not {text!r}.")
