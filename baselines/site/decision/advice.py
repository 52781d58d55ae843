"""A decision in sentences. Sums of money are cash, unless they say that the notional penalty is counted."""

from typing import Any

import pandas as pd

from baselines.site.decision.candidates import CHOOSE, CONFIRM
from baselines.site.decision.choice import NEARLY_BEST, ORDINARY, Aim, best_row, policy_rows
from baselines.site.registry import UNCONTROLLED
from ev_bandit_env.site.money import cash_of, notional_of

NOTABLY_SHORT = 0.02  # of the energy, beyond what no policy can deliver
GOOD_SERVICE = 0.99  # of the energy, whose cost is given where the choice leaves more than that short
_NOTABLE_LOSS = 2 * NEARLY_BEST  # of the later days' best profit, since the choice itself may give up half of that
_ROUNDING = 1e-6


def _carbon(row: pd.Series) -> str:
    return f"{'adds' if row['carbon_kg'] >= 0 else 'saves'} {abs(row['carbon_kg']):,.0f} kg"


class Advice:
    """`decision` is a `Decision`."""

    def __init__(self, decision: Any) -> None:
        self._decision = decision
        self._site = decision.site
        self._curve = decision.curve
        self._aim: Aim = decision._aim
        self._money = decision.money
        self._notional = "penalty and carbon" if decision.site.carbon_price else "penalty"
        self._deliverable = decision._deliverable
        self._earlier = self._row(CHOOSE, decision.limit_kw, decision.policy)
        self._later = self._row(CONFIRM, decision.limit_kw, decision.policy)

    def _row(self, period: str, limit_kw: float, policy: str) -> pd.Series:
        return self._curve.loc[(period, limit_kw, policy)]

    def _dates(self, period: str) -> str:
        return " to ".join(self._decision.periods[period])

    def _outcome(self, row: pd.Series) -> str:
        """Where nothing is sold, there is only a bill."""
        if self._site.sell_price == 0:
            amount = self._money(abs(cash_of(row)))
            return f"takes {amount} off the bill" if round(cash_of(row)) > 0 else f"adds {amount} to the bill"
        return f"earns {self._money(cash_of(row))} in cash"

    def _gain(self, amount: float) -> str:
        is_more = (amount >= 0) == (self._site.sell_price > 0)
        return f"{self._money(abs(amount))} {'more' if is_more else 'less'}"

    def what_to_do(self) -> str:
        if self._aim.is_met_by(self._earlier["demand_met"]):
            sentences = [self._shortfall(), self._ordinary_manager(), self._choice(), self._setting()]
        else:
            sentences = [self._choice(), self._setting(), self._beyond_reach(), self._ordinary_manager()]
        return " ".join(filter(None, sentences))

    def _shortfall(self) -> str:
        """Drivers who leave short are what a meeting asks about first."""
        if self._aim.share is not None:
            return ""
        met = {CHOOSE: self._earlier["demand_met"], CONFIRM: self._later["demand_met"]}
        if all(self._deliverable[period] - share <= NOTABLY_SHORT for period, share in met.items()):
            return ""
        undelivered = (
            f"The most profitable choice, {self._decision.policy} at {self._decision.limit_kw:g} kW, leaves "
            f"{1 - met[CHOOSE]:.1%} of the energy undelivered on the earlier days, and {1 - met[CONFIRM]:.1%} on the "
            "later."
        )
        can_be_told = any(spec.name == "congestion" for spec in self._decision._policies.values())
        hint = " Asking for that share (--meet) may find a cheaper way." if can_be_told else ""
        return f"{undelivered} {self._good_service()}{hint}"

    def _good_service(self) -> str:
        """It too is chosen on the earlier days, unless that choice then falls short on the later."""
        good = Aim(GOOD_SERVICE)
        earlier = policy_rows(self._curve, CHOOSE)
        later = policy_rows(self._curve, CONFIRM)  # in the same order
        serves_both = earlier["demand_met"].map(good.is_met_by) & later["demand_met"].map(good.is_met_by)
        if not serves_both.any():
            return f"Nothing that was tried serves {GOOD_SERVICE:.0%} in both periods."
        holds_up = serves_both[best_row(earlier, good).name]
        serving = best_row(earlier if holds_up else earlier[serves_both], good)
        row = self._row(CONFIRM, serving["limit_kw"], serving["policy"])
        when = "" if holds_up else " in both periods"
        cost = cash_of(self._later) - cash_of(row)
        return (
            f"Serving {GOOD_SERVICE:.0%}{when} takes {serving['policy']} at {serving['limit_kw']:g} kW, and "
            f"{'costs' if cost >= 0 else 'gains'} {self._money(abs(cost))} in cash on the later days."
        )

    def _ordinary_manager(self) -> str:
        decision = self._decision
        if decision._policies[decision.policy].name == ORDINARY:
            is_enough = self._aim.is_met_by(self._earlier["demand_met"])
            return "An ordinary load manager, which gives every EV the same power, will do." if is_enough else ""
        earlier = best_row(policy_rows(decision._ordinary, CHOOSE), self._aim)
        later = decision._ordinary.loc[(CONFIRM, earlier["limit_kw"], ORDINARY)]
        verb = "does best" if self._aim.is_met_by(earlier["demand_met"]) else "comes nearest to the target"
        sentence = (
            f"With an ordinary load manager ({ORDINARY}), the site {verb} under a grid limit of "
            f"{earlier['limit_kw']:g} kW: on the later days that {self._outcome(later)} and delivers "
            f"{later['demand_met']:.1%} of the energy"
        )
        if min(later["profit"], self._later["profit"]) <= 0:
            return f"{sentence}."
        counted = (
            f"With the notional {self._notional} counted, that"
            if notional_of(later) or notional_of(self._later)
            else "That"
        )
        sentence += f". {counted} is {later['profit'] / self._later['profit']:.0%} of {decision.policy}'s profit"
        if cash_of(later) > cash_of(self._later) and later["profit"] < self._later["profit"]:
            lead = "energy delivered or in carbon" if self._site.carbon_price else "energy delivered"
            return f"{sentence}, whose lead is in {lead}, and not in cash."
        return f"{sentence}."

    def _choice(self) -> str:
        decision = self._decision
        earlier = self._dates(CHOOSE)
        choice = f"the policy {decision.policy} under a grid limit of {decision.limit_kw:g} kW"
        run = f"Run {choice}" if decision._policies[decision.policy].name == ORDINARY else f"If you can, run {choice}"
        if self._aim.share is None:
            return f"{run}, the smallest limit tried that earns within {NEARLY_BEST:.0%} of the most on {earlier}."
        target = "serves everyone" if decision.meet is None else f"delivers {decision.meet:.1%} of the energy"
        if not self._aim.is_met_by(self._earlier["demand_met"]):
            return (
                f"No limit tried {target} on {earlier}; the nearest is {choice}, at {self._earlier['demand_met']:.1%}."
            )
        if self._aim.wants_smallest_limit:
            return f"{run}, the smallest limit tried that {target} on {earlier}."
        return f"{run}, which {target} on {earlier}, within {NEARLY_BEST:.0%} of the lowest bill that does."

    def _setting(self) -> str:
        worth = self._decision._worth
        if worth is None:
            return ""
        return (
            f"To serve that much, it is told that each kWh is worth {worth:.3g}, as it would be by unmet_penalty = "
            f"{worth - self._site.sell_price:.3g}. That sum is only a setting, and is in none of these figures."
        )

    def _beyond_reach(self) -> str:
        deliverable = self._deliverable[CHOOSE]
        if self._aim.is_met_by(deliverable):
            return ""
        return (
            f"No policy could deliver that much at any limit: only {deliverable:.2%} fits in its stays at the "
            "chargers' power."
        )

    def how_it_did(self) -> str:
        chosen = self._later
        uncontrolled = self._row(CONFIRM, self._decision.limit_kw, UNCONTROLLED)
        aim = Aim.of(self._site, self._decision.meet, self._deliverable[CONFIRM])
        shortfall = "" if aim.is_met_by(chosen["demand_met"]) else ", short of the target"
        sentence = (
            f"On {self._dates(CONFIRM)}, which played no part in the choice, it {self._outcome(chosen)}, which is "
            f"{self._gain(cash_of(chosen) - cash_of(uncontrolled))} than uncontrolled charging, with a peak of "
            f"{chosen['peak_kw']:,.0f} kW against {uncontrolled['peak_kw']:,.0f}, and delivers "
            f"{chosen['demand_met']:.1%} of the energy{shortfall}."
        )
        if round(chosen["penalty"]):
            sentence += (
                f" The penalty on the rest, {self._money(chosen['penalty'])}, is notional and not in those sums."
            )
        if self._site.battery is not None:
            sentence += " That counts what the battery saves, which uncontrolled charging leaves idle."
        if "carbon_kg" in chosen:
            sentence += f" It {_carbon(chosen)} of carbon, where uncontrolled charging {_carbon(uncontrolled)}."
        return sentence + self._with_earlier_peaks()

    def _with_earlier_peaks(self) -> str:
        """Each period is a backtest of its own, so the later one starts with a clean bill."""
        if not self._site.tariff.links_months:
            return ""
        cash = cash_of(self._decision._whole)
        return (
            " Those days are billed as if no peak came before them, though this tariff carries peaks into later "
            "months. Over the whole span, with them carried, the choice comes to "
            f"{self._gain(cash[self._decision.policy] - cash[UNCONTROLLED])} than uncontrolled charging."
        )

    def worth_of_statements(self) -> str:
        by_knows = self._decision.by_knows
        (policy,) = by_knows.index.unique("policy")
        if self._decision._policies[policy].name == ORDINARY:
            return f"{policy} makes no use of drivers' plans. Run congestion too, to see what they are worth."
        rows = by_knows.droplevel("policy")
        where = f"to {policy} at {self._decision.limit_kw:g} kW over the whole span"
        if self._aim.share is not None:
            return self._service_by_knows(where, rows)
        gain = rows["profit"] - rows.loc["nothing", "profit"]
        worth = {knows: self._money(amount) if round(amount) > 0 else "nothing" for knows, amount in gain.items()}
        if notional_of(by_knows).round().any():
            where += f", with the {self._notional} counted"
        if "stated" not in gain:
            return f"The log holds no drivers' plans; exact ones would be worth {worth['truth']} {where}."
        return (
            f"Having drivers state their plans, as accurately as they did, is worth {worth['stated']} {where}, and "
            f"exact plans would be worth {worth['truth']}."
        )

    def _service_by_knows(self, where: str, rows: pd.DataFrame) -> str:
        """Where the aim is service, a policy that knows more may serve more and so pay more."""
        told = {"nothing": "With no word from drivers", "stated": "With their plans", "truth": "With exact plans"}
        outcomes = [
            f"{words}, it {self._outcome(rows.loc[knows])} and delivers {rows.loc[knows, 'demand_met']:.1%}."
            for knows, words in told.items()
            if knows in rows.index
        ]
        return " ".join([f"This is what drivers' plans mean {where}.", *outcomes])

    def _better_at_a_higher_limit(self) -> list[str]:
        """The smallest limit that meets a target need not be the cheapest that does."""
        if not self._aim.wants_smallest_limit:
            return []
        rows = policy_rows(self._curve, CHOOSE)
        rows = rows[rows["demand_met"] >= self._earlier["demand_met"] - _ROUNDING]
        best = rows.loc[cash_of(rows).idxmax()]
        gain = cash_of(best) - cash_of(self._earlier)
        if best["limit_kw"] <= self._decision.limit_kw or gain <= _NOTABLE_LOSS * abs(cash_of(self._earlier)):
            return []
        return [
            f"If the site can take {best['limit_kw']:g} kW, {best['policy']} there delivers no less on the earlier "
            f"days, and is {self._money(gain)} better off in cash."
        ]

    def cautions(self) -> list[str]:
        limit_kw = self._decision.limit_kw
        found = []

        later_rows = policy_rows(self._curve, CONFIRM)
        best = later_rows.loc[later_rows["profit"].idxmax()]
        missed = best["profit"] - self._later["profit"]
        if self._aim.share is None and missed > _NOTABLE_LOSS * abs(best["profit"]):
            counted = (
                f", with the {self._notional} counted" if round(notional_of(best) - notional_of(self._later)) else ""
            )
            found.append(
                f"On the later days, {best['policy']} at {best['limit_kw']:g} kW would have earned "
                f"{self._money(missed)} more{counted}."
            )

        found += self._better_at_a_higher_limit()

        uncontrolled = self._row(CONFIRM, limit_kw, UNCONTROLLED)
        is_no_better = all(self._later[name] <= uncontrolled[name] + _ROUNDING for name in ("profit", "demand_met"))
        if is_no_better and uncontrolled["peak_kw"] <= limit_kw + _ROUNDING:
            found.append("On the later days, uncontrolled charging does as well and keeps within this limit by itself.")

        tried = [] if self._decision._was_searched else self._curve.index.unique("limit_kw")
        if len(tried) > 1 and limit_kw == min(tried):
            found.append("The limit is the lowest tried. A lower one may do.")
        if len(tried) > 1 and limit_kw == max(tried):
            found.append("The limit is the highest tried. A higher one may do better.")

        if self._site.generated:
            found.append(self._site.generated.label)

        present = self._site.limit_kw
        if present is not None and limit_kw > present and not self._site.capacity_price:
            found.append(
                f"The limit is above the site's present {present:g} kW, and the cost of raising it is not counted."
            )
        if present is not None and uncontrolled["peak_kw"] > present + _ROUNDING and self._site.metered is None:
            found.append(
                f"Uncontrolled charging passes the site's present {present:g} kW, which the real site may never have "
                "done. If a shared cabinet or a load manager already holds it there, the saving is smaller. Mark such "
                "a circuit built_in."
            )
        if max(self._earlier["peak_kw"], self._later["peak_kw"]) > limit_kw + _ROUNDING:
            found.append("The building alone passes this limit at times. The EVs then get nothing.")
        return found
