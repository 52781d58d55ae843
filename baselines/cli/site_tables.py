"""A backtest and a decision, as tables for the terminal."""

from typing import TYPE_CHECKING

from baselines.cli.printing import number, show, show_table

if TYPE_CHECKING:
    import pandas as pd

    from baselines.site.decision.outcome import Decision
    from baselines.site.scores import Scores

_COLUMNS = {
    "profit": ("profit", ",.2f"),
    "revenue": ("sales", ",.0f"),
    "penalty": ("penalty", ",.0f"),
    "energy_cost": ("energy\ncost", ",.0f"),
    "demand_charge": ("demand\ncharge", ",.0f"),
    "demand_met": ("demand\nmet", ".1%"),
    "peak_kw": ("peak\nkW", ",.1f"),
    "gap_share": ("gap to\nhindsight", ".1%"),
    "starts_per_session": ("starts/\nsession", ".2f"),
}


def show_scores(result: "Scores", by_month: bool) -> None:
    site, total = result.site, result.table.iloc[0]
    limit = "no grid limit" if site.limit_kw is None else f"a grid limit of {site.limit_kw:g} kW"
    show(
        f"{site.name}, {result.start} to {result.end}: {total['sessions']:,.0f} sessions want "
        f"{total['wanted_kwh']:,.0f} "
        f"kWh at {len(site.wiring.kw):,} connectors, with {limit}",
        f"{site.knew} Money is in {site.currency or 'the currency of the site file'}.",
        "",
    )
    _show_rows(result.table, ["policy"])
    if by_month:
        show("")
        _show_rows(result.months.swaplevel().sort_index(level="month", sort_remaining=False), ["month", "policy"])
    show("", "Costs are what the EVs add to the site's bill. uncontrolled ignores every limit.")


def _show_rows(table: "pd.DataFrame", labels: list[str]) -> None:
    rows = [
        [*(str(row[label]) for label in labels), *(number(row[name], spec) for name, (_, spec) in _COLUMNS.items())]
        for row in table.reset_index().to_dict("records")
    ]
    show_table([*labels, *(header for header, _ in _COLUMNS.values())], rows, len(labels))


def show_decision(decision: "Decision") -> None:
    site = decision.site
    show(f"{site.name}: profit in {site.currency or 'money'}, and demand met, by grid limit. {site.knew}")
    for period, dates in decision.periods.items():
        curve = decision.curve.loc[period]
        names = list(curve.index.unique("policy"))
        rows = [
            [f"{limit:g}", *(_cell(row["profit"], row["demand_met"]) for _, row in curve.loc[limit].iterrows())]
            for limit in curve.index.unique("limit_kw")
        ]
        show("", f"To {period}: {dates[0]} to {dates[1]}")
        show_table(["kW", *names], rows, labels=0)
    show("", "Each policy at the limit chosen for it")
    rows = [
        [
            str(name),
            number(row["limit_kw"], "g"),
            *(_cell(row[f"{period}_profit"], row[f"{period}_demand_met"]) for period in decision.periods),
        ]
        for name, row in decision.table.iterrows()
    ]
    show_table(["policy", "kW", "earlier days", "later days"], rows)
    show("", *decision.recommendation, *decision.cautions)


def _cell(profit: float, met: float) -> str:
    return f"{number(profit, ',.0f')} {number(met, '.1%'):>6}"
