"""The first screen of a decision, for someone who did not run it: what to do, what it gains, and how sure that is."""

from typing import Any, NamedTuple

import pandas as pd

from baselines.site.accounting.reality import UNCHECKED
from baselines.site.decision.candidates import CHOOSE, CONFIRM
from baselines.site.decision.choice import CENT, NEARLY_BEST, ORDINARY, best_row, policy_rows
from baselines.site.registry import UNCONTROLLED
from ev_bandit_env.site.hardware.lines import LINES, volts_to_neutral
from ev_bandit_env.site.money import cash_of

YEAR_DAYS = 365
USUAL_VOLTS = {"400 V": 230, "208 V": 120}  # between two lines, and from a line to neutral


class KeyFigure(NamedTuple):
    value: str
    meaning: str


class FirstScreen:
    """`decision` is a `Decision`."""

    def __init__(self, decision: Any) -> None:
        self._decision = decision
        self._site = decision.site
        self._chosen = decision._whole.loc[decision.policy]
        self._before = decision._whole.loc[UNCONTROLLED]
        self._saving = cash_of(self._chosen) - cash_of(self._before)
        self._is_ordinary = decision._policies[decision.policy].name == ORDINARY
        self._ordinary = best_row(policy_rows(decision._ordinary, CHOOSE), decision._aim)

    def _pays(self, profit: float) -> bool:
        """Whether that profit on the earlier days is clearly above that of uncontrolled charging."""
        uncontrolled = self._decision.table.loc[UNCONTROLLED, "choose_profit"]
        return bool(profit - uncontrolled > NEARLY_BEST * abs(uncontrolled) + CENT)

    def headline(self) -> str:
        decision = self._decision
        chosen = decision.table.iloc[0]
        what = "the site's import" if self._has_building else "the chargers"
        how = "an ordinary load manager" if self._is_ordinary else f"the policy {decision.policy}"
        if self._site.battery is not None:
            how += " and the battery"
        advice = f"limit {what} to {decision.limit_kw:g} kW, with {how}"
        if decision.meet is not None and decision._aim.is_met_by(chosen["choose_demand_met"]):
            return f"To deliver {100 * decision.meet:g}% of the energy, {advice}."
        if not decision._aim.is_met_by(chosen["choose_demand_met"]):
            return f"No limit tried delivers enough of the energy; to come nearest, {advice}."
        if not self._pays(chosen["choose_profit"]):
            tried = "" if decision._was_searched else " that was tried"
            return f"No limit{tried} pays at this site; if you need one all the same, {advice}."
        return f"{advice[0].upper()}{advice[1:]}."

    @property
    def _has_building(self) -> bool:
        return self._site.base_load is not None or self._site.facility.has_solar or self._site.battery is not None

    def figures(self) -> list[KeyFigure]:
        """Over the whole span, against uncontrolled charging."""
        first, _ = self._decision.periods[CHOOSE]
        _, last = self._decision.periods[CONFIRM]
        days = len(pd.date_range(first, last))
        years, when = (days / YEAR_DAYS, "a year") if days >= YEAR_DAYS else (1, f"in these {days} days")
        saving = f"{'saved' if self._saving >= 0 else 'lost'} {when}"
        if self._site.battery is not None:
            saving += ", with the battery's part"
        if round(self._overstated) and self._decision._reality.is_off:
            saving += f", or {self._decision.money((self._saving - self._overstated) / years)} against the real peaks"
        return [
            KeyFigure(self._decision.money(abs(self._saving) / years), saving),
            KeyFigure(f"{self._before['peak_kw']:,.0f} to {self._chosen['peak_kw']:,.0f} kW", "peak, before and after"),
            KeyFigure(f"{self._chosen['demand_met']:.1%}", "of the energy delivered"),
        ]

    @property
    def _overstated(self) -> float:
        return 0.0 if self._decision._reality is None else self._decision._reality.overstated

    def what_to_set(self) -> list[str]:
        decision = self._decision
        limit_kw = self._ordinary["limit_kw"]
        one_number = f"{limit_kw:g} kW, which is {self._amps(limit_kw)}"
        found = [f"Set your load manager to {one_number}."]
        if not self._is_ordinary:
            later = decision._ordinary.loc[(CONFIRM, limit_kw, ORDINARY)]
            uncontrolled = decision.table.loc[UNCONTROLLED, "confirm_cash"]
            chosen = decision.table.iloc[0]
            found = [
                f"If your load manager takes only one number, set it to {one_number}. On the later days that "
                f"{self._saves(cash_of(later) - uncontrolled)} and delivers {later['demand_met']:.1%}, where "
                f"{decision.policy} {self._saves(chosen['confirm_cash'] - uncontrolled)} and delivers "
                f"{chosen['confirm_demand_met']:.1%}."
            ]
        if self._has_building:
            found.append("That is for the whole site's import, so the load manager must read the main meter.")
        else:
            found.append("That is for the chargers alone. If a building shares their meter, add it as [base_load].")
        if self._site.battery is not None:
            found.append(
                "With that number, the battery is taken to shave peaks and to refill when power is cheap. Uncontrolled "
                "charging leaves it idle, so a part of each saving is the battery's, and not the limit's."
            )
        if self._site.limit_amps is not None:
            found.append(f"The site's own limit of {self._site.limit_amps:g} A on each line must hold as well.")
        if not self._pays(self._ordinary["profit"]) and decision.meet is None:
            found.append("Such a limit by itself does not pay here.")
        if not self._is_ordinary:
            setting = f"limit_kw = {decision.limit_kw:g}"
            if decision._worth is not None:
                setting += f" and unmet_penalty = {decision._worth - self._site.sell_price:.3g}"
            found.append(
                f"To run {decision.policy}, put {setting} in the site file, and connect your chargers' management "
                "system to ev-bandit serve."
            )
        return found

    def _saves(self, amount: float) -> str:
        return f"{'saves' if amount >= 0 else 'loses'} {self._decision.money(abs(amount))}"

    def _amps(self, kw: float) -> str:
        """With the load spread evenly over three lines."""

        def amps(volts: float) -> str:
            return f"{1000 * kw / len(LINES) / volts:,.0f} A"

        chargers = self._site.facility.hardware.chargers.values()
        known = [volts_to_neutral(own.lines, own.volts) for own in chargers if own.volts and own.lines]
        if known:
            return f"{amps(max(known))} on each of three lines"
        (first, volts), (other, other_volts) = USUAL_VOLTS.items()
        return f"{amps(volts)} on each line of a three-phase supply of {first}, or {amps(other_volts)} at {other}"

    def baseline(self) -> str:
        """How well the simulation of uncontrolled charging matches the bill."""
        reality = self._decision._reality
        if reality is None:
            return "These sessions are generated, so no bill can check them." if self._site.generated else UNCHECKED
        if not round(self._overstated):
            return reality.verdict
        money = self._decision.money
        return (
            f"{reality.verdict} Against the real peaks of those months, as for a site that was already managed, the "
            f"saving over the span is {money(self._saving - self._overstated)} and not {money(self._saving)}."
        )
