"""A backtest and a decision, as tables for the terminal."""

from typing import TYPE_CHECKING

from baselines.cli.printing import Column, cells_of, headers_of, number, show, show_table

if TYPE_CHECKING:
    import pandas as pd

    from baselines.site.decision.outcome import Decision
    from baselines.site.scores import Scores

_COLUMNS = {
    "profit": Column("profit", ",.2f"),
    "revenue": Column("sales", ",.0f"),
    "penalty": Column("penalty", ",.0f"),
    "energy_cost": Column("energy\ncost", ",.0f"),
    "demand_charge": Column("demand\ncharge", ",.0f"),
    "demand_met": Column("demand\nmet", ".1%"),
    "peak_kw": Column("peak\nkW", ",.1f"),
    "gap_share": Column("gap to\nhindsight", ".1%"),
    "starts_per_session": Column("starts/\nsession", ".2f"),
}


def show_scores(result: "Scores", by_month: bool) -> None:
    site = result.site
    any_row = result.table.iloc[0]  # the sessions and what they want are the same for every policy
    limit = "no grid limit" if site.limit_kw is None else f"a grid limit of {site.limit_kw:g} kW"
    show(
        f"{site.name}, {result.start} to {result.end}: {any_row['sessions']:,.0f} sessions want "
        f"{any_row['wanted_kwh']:,.0f} kWh at {len(site.wiring.kw):,} connectors, with {limit}",
        f"{site.knew} Money is in {site.currency or 'the currency of the site file'}.",
        "",
    )
    _show_rows(result.table, ["policy"])
    if by_month:
        show("")
        months = result.months.swaplevel().sort_index(level="month", sort_remaining=False)
        _show_rows(months, ["month", "policy"])
    show("", "Costs are what the EVs add to the site's bill. uncontrolled ignores every limit.")


def _show_rows(table: "pd.DataFrame", labels: list[str]) -> None:
    rows = []
    for row in table.reset_index().to_dict("records"):
        names = [str(row[label]) for label in labels]
        rows.append([*names, *cells_of(row, _COLUMNS)])
    show_table([*labels, *headers_of(_COLUMNS)], rows, len(labels))


def show_decision(decision: "Decision") -> None:
    site = decision.site
    show(f"{site.name}: profit in {site.currency or 'money'}, and demand met, by grid limit. {site.knew}")
    for period, (first_day, last_day) in decision.periods.items():
        show("", f"To {period}: {first_day} to {last_day}")
        _show_curve(decision.curve.loc[period])
    show("", "Each policy at the limit chosen for it")
    _show_choices(decision)
    show("", *decision.recommendation, *decision.cautions)


def _show_curve(curve: "pd.DataFrame") -> None:
    """A row for each limit, and a column for each policy."""
    rows = []
    for limit in curve.index.unique("limit_kw"):
        cells = [_cell(row["profit"], row["demand_met"]) for _, row in curve.loc[limit].iterrows()]
        rows.append([f"{limit:g}", *cells])
    show_table(["kW", *curve.index.unique("policy")], rows, labels=0)


def _show_choices(decision: "Decision") -> None:
    rows = []
    for name, row in decision.table.iterrows():
        cells = [_cell(row[f"{period}_profit"], row[f"{period}_demand_met"]) for period in decision.periods]
        rows.append([str(name), number(row["limit_kw"], "g"), *cells])
    show_table(["policy", "kW", "earlier days", "later days"], rows)


def _cell(profit: float, met: float) -> str:
    return f"{number(profit, ',.0f')} {number(met, '.1%'):>6}"
