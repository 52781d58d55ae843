"""A decision in sentences. Sums of money are cash, unless they say that the notional penalty is counted."""

from typing import Any

import pandas as pd

from baselines.site.decision.candidates import CHOOSE, CONFIRM
from baselines.site.decision.choice import NEARLY_BEST, Aim, best_row, deliverable_in, policy_rows
from baselines.site.registry import UNCONTROLLED

ORDINARY = "equal-share"
NOTABLY_SHORT = 0.02  # of the energy, beyond what no policy can deliver
GOOD_SERVICE = 0.99  # of the energy, whose cost is given where the choice leaves more than that short
_NOTABLE_LOSS = 2 * NEARLY_BEST  # of the later days' best profit, since the choice itself may give up half of that
_ROUNDING_KW = 1e-6


class Advice:
    """`decision` is a `Decision`."""

    def __init__(self, decision: Any) -> None:
        self._decision = decision
        self._site = decision.site
        self._curve = decision.curve
        self._aim: Aim = decision._aim
        self._money = decision.money
        self._earlier, self._later = (
            self._row(period, decision.limit_kw, decision.policy) for period in (CHOOSE, CONFIRM)
        )

    def _row(self, period: str, limit_kw: float, policy: str) -> pd.Series:
        return self._curve.loc[(period, limit_kw, policy)]

    def _dates(self, period: str) -> str:
        return " to ".join(self._decision.periods[period])

    def _outcome(self, row: pd.Series) -> str:
        """Where nothing is sold, there is only a bill."""
        if self._site.sell_price == 0:
            return f"adds {self._money(-cash_of(row))} to the bill"
        return f"earns {self._money(cash_of(row))} in cash"

    def _gain(self, amount: float) -> str:
        is_more = (amount >= 0) == (self._site.sell_price > 0)
        return f"{self._money(abs(amount))} {'more' if is_more else 'less'}"

    def what_to_do(self) -> str:
        sentences = [self._shortfall(), self._ordinary_manager(), self._choice(), self._setting(), self._beyond_reach()]
        return " ".join(filter(None, sentences))

    def _shortfall(self) -> str:
        """Drivers who leave short are what a meeting asks about first."""
        if self._aim.share is not None:
            return ""
        met = {CHOOSE: self._earlier["demand_met"], CONFIRM: self._later["demand_met"]}
        if all(deliverable_in(self._curve, period) - share <= NOTABLY_SHORT for period, share in met.items()):
            return ""
        undelivered = (
            f"The most profitable choice leaves {1 - met[CHOOSE]:.1%} of the energy undelivered on the earlier days, "
            f"and {1 - met[CONFIRM]:.1%} on the later."
        )
        good = Aim(GOOD_SERVICE)
        serving = best_row(policy_rows(self._curve, CHOOSE), good)
        if not good.is_met_by(serving["demand_met"]):
            return f"{undelivered} Nothing that was tried serves {GOOD_SERVICE:.0%}."
        cost = cash_of(self._later) - cash_of(self._row(CONFIRM, serving["limit_kw"], serving["policy"]))
        return (
            f"{undelivered} Serving {GOOD_SERVICE:.0%} takes {serving['policy']} at {serving['limit_kw']:g} kW, and "
            f"{'costs' if cost >= 0 else 'gains'} {self._money(abs(cost))} in cash on the later days."
        )

    def _ordinary_manager(self) -> str:
        decision = self._decision
        if decision._policies[decision.policy].name == ORDINARY:
            return "An ordinary load manager, which gives every EV the same power, will do."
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
        counted = ", with the penalty counted" if later["penalty"] or self._later["penalty"] else ""
        return f"{sentence}, for {later['profit'] / self._later['profit']:.0%} of {decision.policy}'s profit{counted}."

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
        deliverable = deliverable_in(self._curve, CHOOSE)
        if self._aim.is_met_by(deliverable):
            return ""
        return (
            f"No policy could deliver that much at any limit: even uncontrolled charging delivers {deliverable:.2%}, "
            "since the rest does not fit in its stays at the chargers' power."
        )

    def how_it_did(self) -> str:
        chosen = self._later
        uncontrolled = self._row(CONFIRM, self._decision.limit_kw, UNCONTROLLED)
        aim = Aim.of(self._site, self._decision.meet, deliverable_in(self._curve, CONFIRM))
        shortfall = "" if aim.is_met_by(chosen["demand_met"]) else ", short of the target"
        sentence = (
            f"On {self._dates(CONFIRM)}, which played no part in the choice, it {self._outcome(chosen)}, which is "
            f"{self._gain(cash_of(chosen) - cash_of(uncontrolled))} than uncontrolled charging, with a peak of "
            f"{chosen['peak_kw']:,.0f} kW against {uncontrolled['peak_kw']:,.0f}, and delivers "
            f"{chosen['demand_met']:.1%} of the energy{shortfall}."
        )
        if round(chosen["penalty"]) == 0:
            return sentence
        return (
            f"{sentence} The penalty on the rest, {self._money(chosen['penalty'])}, is notional and not in those sums."
        )

    def worth_of_statements(self) -> str:
        by_knows = self._decision.by_knows
        (policy,) = by_knows.index.unique("policy")
        profit = by_knows["profit"].droplevel("policy")
        gain = profit - profit["nothing"]
        counted = ", with the penalty counted" if by_knows["penalty"].round().any() else ""
        where = f"to {policy} over the whole span{counted}"
        if "stated" not in gain:
            return f"The log holds no drivers' plans; exact ones would be worth {self._money(gain['truth'])} {where}."
        return (
            f"Having drivers state their plans, as accurately as they did, is worth {self._money(gain['stated'])} "
            f"{where}, and exact plans would be worth {self._money(gain['truth'])}."
        )

    def cautions(self) -> list[str]:
        limit_kw = self._decision.limit_kw
        found = []

        later_rows = policy_rows(self._curve, CONFIRM)
        best = later_rows.loc[later_rows["profit"].idxmax()]
        missed = best["profit"] - self._later["profit"]
        if self._aim.share is None and missed > _NOTABLE_LOSS * abs(best["profit"]):
            counted = ", with the penalty counted" if round(best["penalty"] - self._later["penalty"]) else ""
            found.append(
                f"On the later days, {best['policy']} at {best['limit_kw']:g} kW would have earned "
                f"{self._money(missed)} more{counted}."
            )

        tried = self._curve.index.unique("limit_kw")
        if len(tried) > 1 and limit_kw == tried.min():
            found.append("The limit is the lowest tried. A lower one may do.")
        if len(tried) > 1 and limit_kw == tried.max():
            found.append("The limit is the highest tried. A higher one may do better.")

        if self._site.generated:
            found.append(self._site.generated.label)

        present = self._site.limit_kw
        if present is not None and limit_kw > present:
            found.append(
                f"The limit is above the site's present {present:g} kW, and the cost of raising it is not counted."
            )
        if max(self._earlier["peak_kw"], self._later["peak_kw"]) > limit_kw + _ROUNDING_KW:
            found.append("The building alone passes this limit at times. The EVs then get nothing.")
        return found


def cash_of(rows: Any) -> Any:
    """Sales less what the EVs add to the bill, for one row of a backtest's table or for many."""
    return rows["profit"] + rows["penalty"]
