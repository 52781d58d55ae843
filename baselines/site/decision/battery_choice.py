"""The result of `choose_battery`: which size pays, if any, and the tables behind that."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from baselines.output.export import records
from baselines.site.accounting.reality import UNCHECKED, RealityCheck
from baselines.site.decision.candidates import CHOOSE, CONFIRM, PERIODS
from baselines.site.decision.chosen import Chosen
from baselines.site.decision.summary import YEAR_DAYS, KeyFigure
from baselines.site.scores import described, metered_records
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.money import cash_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Size(NamedTuple):
    kwh: float
    kw: float

    def __str__(self) -> str:
        return f"{self.kwh:g} kWh and {self.kw:g} kW"


NO_BATTERY = Size(0, 0)
WHOLE = "whole"


class Investment(NamedTuple):
    per_kwh: float
    per_kw: float
    years: float  # that a battery lasts


def _gains(rows: pd.DataFrame) -> Any:
    """By size, over no battery. Cash that comes of serving less is no saving."""
    without = rows.loc[NO_BATTERY]
    return np.minimum(cash_of(rows) - cash_of(without), rows["profit"] - without["profit"])


@dataclass(frozen=True, repr=False, eq=False)
class BatteryChoice(Chosen):
    """A size of battery, chosen on earlier days and confirmed on later ones. Money is in the site's currency.

    Attributes:
        site: The site as it was given.
        periods: The first and last date of "choose" and of "confirm".
        curve: The columns of a backtest's table, by period, kWh, kW and policy. No battery is 0 kWh.
        notes: What was read, dropped, estimated and filled.
    """

    site: Site
    periods: Mapping[str, tuple[str, str]]
    curve: pd.DataFrame
    notes: tuple[str, ...]
    _whole: pd.DataFrame | None  # like one period of `curve`, where the tariff carries peaks into later months
    _investment: Investment
    _reality: RealityCheck | None
    _warnings: tuple[str, ...]

    @cached_property
    def _years(self) -> dict[str, float]:
        return {period: len(pd.date_range(*dates)) / YEAR_DAYS for period, dates in self.periods.items()}

    def _price_of(self, rows: pd.DataFrame) -> Any:
        kwh, kw = (rows.index.get_level_values(name).to_numpy() for name in Size._fields)
        return self._investment.per_kwh * kwh + self._investment.per_kw * kw

    @cached_property
    def policy(self) -> str:
        """The one that earned most on the earlier days with its best battery, net of that battery's price."""
        rows = self.curve.loc[CHOOSE]
        net = rows["profit"] / self._years[CHOOSE] - self._price_of(rows) / self._investment.years
        return str(net.idxmax()[-1])

    @cached_property
    def table(self) -> pd.DataFrame:
        """For that policy, by kWh and kW. docs/storage.md defines the columns."""
        rows = {period: self.curve.loc[period].xs(self.policy, level="policy") for period in PERIODS}
        gains = {period: _gains(own) for period, own in rows.items()}
        years = sum(self._years.values())
        whole = (rows[CHOOSE] + rows[CONFIRM]).fillna(0)
        price = self._price_of(whole)
        saving = (gains[CHOOSE] + gains[CONFIRM]) / years
        peak_kw = np.maximum(rows[CHOOSE]["peak_kw"], rows[CONFIRM]["peak_kw"])
        if self._whole is not None:
            whole = self._whole.xs(self.policy, level="policy")
            saving = _gains(whole) / years
            peak_kw = whole["peak_kw"]
        columns = {
            "price": price,
            **{f"{period}_saving": gains[period] / self._years[period] for period in PERIODS},
            "saving": saving,
            "payback_years": price / saving.where(saving > 0),
            "cycles": whole["battery_cycles"] / years,
            "peak_kw": peak_kw,
            "demand_met": whole["delivered_kwh"] / whole["wanted_kwh"],
        }
        if "carbon_kg" in whole:
            columns["carbon_kg"] = whole["carbon_kg"] / years
        return pd.DataFrame(columns)

    def _net(self, period: str) -> pd.Series:
        """A year, by size."""
        return self.table[f"{period}_saving"] - self.table["price"] / self._investment.years

    @cached_property
    def _size(self) -> Size:
        """The best on the earlier days, or if none pays the one that would pay back soonest."""
        if self.battery is not None:
            return Size(**self.battery)
        sized = self.table.drop(NO_BATTERY)
        return Size(*(sized["choose_saving"] / sized["price"]).fillna(0).idxmax())

    @property
    def battery(self) -> dict[str, float] | None:
        """The recommended `kwh` and `kw`, as `Site.replace` takes them, or None if no size pays."""
        best = Size(*map(float, self._net(CHOOSE).idxmax()))
        return None if best == NO_BATTERY else best._asdict()

    @property
    def headline(self) -> str:
        """The decision in one sentence."""
        life = f"{self._investment.years:g} years"
        pays_on_the_whole = self.table.loc[self._size, "payback_years"] < self._investment.years
        if self.battery is None:
            when = " on the earlier days, though one does over the whole span" if pays_on_the_whole else ""
            return f"No battery that was tried pays back within {life}{when}; the nearest has {self._size}."
        would_pay = f"A battery of {self._size} would pay back within {life} on the earlier days"
        if self._net(CONFIRM)[self._size] <= 0:
            return f"{would_pay}, but not on the later."
        if not pays_on_the_whole:
            return f"{would_pay}, but not over the whole span."
        return f"A battery of {self._size} pays back within {life}, under the policy {self.policy}."

    def _figures(self) -> list[KeyFigure]:
        row = self.table.loc[self._size]
        price = self.money(row["price"])
        payback = KeyFigure(f"{row['payback_years']:,.1f} years", f"to pay back {price}")
        return [
            KeyFigure(self.money(abs(row["saving"])), f"{'saved' if row['saving'] >= 0 else 'lost'} a year"),
            KeyFigure("never", f"pays back {price}") if np.isnan(row["payback_years"]) else payback,
            KeyFigure(f"{row['cycles']:,.0f}", "full cycles a year"),
        ]

    def _trust(self) -> list[str]:
        row = self.table.loc[self._size]
        later = " to ".join(self.periods[CONFIRM])
        found = [
            f"It saves {self.money(row['choose_saving'])} a year at the rate of the earlier days, and "
            f"{self.money(row['confirm_saving'])} at that of {later}, which played no part in the choice."
        ]
        best_later = Size(*self._net(CONFIRM).idxmax())
        if best_later != (NO_BATTERY if self.battery is None else self._size):
            found.append(f"The later days would have chosen {'none' if best_later == NO_BATTERY else best_later}.")
        if self._whole is not None:
            found.append(
                "Each of those starts with a clean bill. The saving a year and the payback come from one run over the "
                "whole span, since this tariff carries peaks into later months."
            )
        found.append(
            f"Savings are against {self.policy} with no battery, under the same grid limit, and are net of wear. They "
            "leave out interest, upkeep and ageing."
        )
        if self.site.battery is not None:
            found.append("Each size takes the place of the site's own battery, and none means without that too.")
        return [*found, UNCHECKED if self._reality is None else self._reality.verdict, self.site.knew]

    def plot(self) -> "Figure":
        """Each size's saving a year in both periods, against its price spread over its life."""
        from baselines.site.decision.charts import battery_savings

        return battery_savings(self.table.drop(NO_BATTERY), self._investment.years, self.site)

    def _page(self) -> str:
        from baselines.site.decision.report import battery_page

        return battery_page(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for what is undefined."""
        return {
            **described(self.site),
            "policy": self.policy,
            "battery": self.battery,
            "battery_price": self._investment._asdict(),
            "periods": dict(self.periods),
            "headline": self.headline,
            "notes": list(self.notes),
            "table": records(self.table),
            "curve": records(self.curve),
            **metered_records(self.metered),
        }

    def __repr__(self) -> str:
        return "\n".join([self.headline, *self._trust(), self.table.round(2).to_string()])
