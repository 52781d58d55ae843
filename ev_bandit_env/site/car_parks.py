"""A log that holds several car parks, each of which is likely to have a meter of its own."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from ev_bandit_env.data.reading.common.notes import Report, listing
from ev_bandit_env.site.hardware.patterns import matching
from ev_bandit_env.site.hardware.wiring import UNNAMED
from ev_bandit_env.site.records.stays import charger_names
from ev_bandit_env.support.errors import InputError

_MOST_LISTED = 4
_OF_ONE_METER = ("base_load", "solar", "battery", "metered")


def car_parks_of(log: pd.DataFrame) -> pd.Series:
    """[session]: its car park's name."""
    names = log["car_park"] if "car_park" in log else pd.Series(None, log.index, object)
    return names.astype(object).where(names.notna(), UNNAMED).map(str)


def check_one_car_park(log: pd.DataFrame, report: Report) -> None:
    names = sorted(set(car_parks_of(log)))
    if len(names) > 1:
        report.warn(
            f"The log's column {log.attrs.get('car_park_column', 'car_park')!r:.60} names {len(names):,} car parks "
            f"({listing(names, _MOST_LISTED)}), which are all put behind one meter here. That understates their demand "
            "charges. Give each its own with --split, or Site.split(). If they do share one, set car_park_column = "
            "false under [sessions]."
        )


def split_arguments(site: Any) -> dict[str, dict[str, Any]]:
    """For each car park of a `Site`, the arguments in which its own site differs."""
    log = site.sessions
    names = car_parks_of(log)
    if names.nunique() < 2:
        raise InputError(
            "The log names only one car park, so there is nothing to split. If a column does tell them apart, name it "
            "with car_park_column under [sessions]."
        )
    if of_one := [f"[{table}]" for table in _OF_ONE_METER if getattr(site, table) is not None]:
        raise InputError(
            f"What is under {' and '.join(of_one)} belongs to one car park, so this site cannot be split. Write a site "
            "file for each, and keep its rows with where under [sessions]."
        )
    return {name: _own_arguments(site, name, log[names == name]) for name in sorted(set(names))}


def _own_arguments(site: Any, name: str, log: pd.DataFrame) -> dict[str, Any]:
    """Patterns that name no charger of this car park are left out, and so are rules that are left with none."""
    every_charger = set(charger_names(site.sessions))
    own_chargers = set(charger_names(log))

    def own(patterns: Any) -> list[Any]:
        listed: Collection[Any] = patterns if isinstance(patterns, list | tuple) else [patterns]
        return [pattern for pattern in listed if matching("chargers", pattern, every_charger) & own_chargers]

    def own_rules(rules: Any) -> list[dict[str, Any]]:
        return [{**rule, "chargers": own(rule["chargers"])} for rule in rules if own(rule["chargers"])]

    discharging = site.discharging
    if discharging is not None and "chargers" in discharging:
        discharging = next(iter(own_rules([discharging])), None)
    return {
        "name": f"{site.name}: {name}",
        "sessions": log.drop(columns="car_park").reset_index(drop=True),
        "kw_by_name": {pattern: kw for pattern, kw in site.kw_by_name.items() if own(pattern)},
        "kinds": own_rules(site.kinds),
        "circuits": own_rules(site.circuits),
        "discharging": discharging,
    }
