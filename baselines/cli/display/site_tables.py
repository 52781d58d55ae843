"""A site's backtest, comparison and decision, as tables for the terminal."""

from typing import TYPE_CHECKING, Any

from baselines.cli.display.printing import Column, cells_of, headers_of, interval, number, say_notes, show, show_table

if TYPE_CHECKING:
    import pandas as pd

    from baselines.site.accounting.reality import RealityCheck
    from baselines.site.comparison.result import SiteComparison
    from baselines.site.decision.battery_choice import BatteryChoice
    from baselines.site.decision.outcome import Decision
    from baselines.site.scores import Scores
    from ev_bandit_env.site.model import Site

_PROFIT = {"profit": Column("profit", ",.2f")}
_SERVICE = {"demand_met": Column("demand\nmet", ".1%"), "peak_kw": Column("peak\nkW", ",.1f")}
_LAST = {"gap_share": Column("gap to\nhindsight", ".1%"), "starts_per_session": Column("starts/\nsession", ".2f")}
_FURTHER = {
    "carbon_kg": Column("carbon\nkg", ",.0f"),
    "battery_cycles": Column("battery\ncycles", ",.1f"),
    "discharged_kwh": Column("given by\ncars, kWh", ",.0f"),
}
_SMALL_SUM = 1000  # below which the terms of the profit are shown to the cent too


def show_scores(result: "Scores", by_month: bool) -> None:
    site = result.site
    any_row = result.table.iloc[0]  # the sessions and what they want are the same for every policy
    show(
        f"{site.name}, {result.start} to {result.end}: {any_row['sessions']:,.0f} sessions want "
        f"{any_row['wanted_kwh']:,.0f} kWh at {site.facility.hardware.counted}, with {_grid_limit(site)}",
        *_sessions_label(site, any_row),
        f"{_knew(site)} Money is in {site.currency or 'the currency of the site file'}.",
        "",
    )
    _show_rows(result.table, ["policy"])
    if by_month:
        show("")
        months = result.months.swaplevel().sort_index(level="month", sort_remaining=False)
        _show_rows(months, ["month", "policy"])
    show("", _costs(site), *_why_no_gap(result.table), site.assumed_cars)
    if result._reality is not None:
        _show_metered(result._reality)
        show("", result._reality.verdict)
        if overstated := round(result._reality.overstated):
            show(f"Against the real peaks, as for a site that was already managed, each saving is {overstated:,} less.")


def _show_metered(reality: "RealityCheck") -> None:
    headers = [f"{source}\n{unit}" for unit in ("peak kW", "kWh") for source in ("simulated", "metered")]
    show("")
    show_table(
        ["month", *headers],
        [[str(month), *(number(value, ",.0f") for value in row)] for month, row in reality.months.iterrows()],
    )


def _costs(site: "Site") -> str:
    adders = "the EVs" if site.battery is None else "the EVs and the battery"
    return f"Costs are what {adders} add to the site's bill. uncontrolled keeps no limit but built-in ones."


def _why_no_gap(table: "pd.DataFrame") -> list[str]:
    from baselines.site.registry import HINDSIGHT

    if HINDSIGHT not in table.index or table["gap_share"].notna().any():
        return []
    return ["No gap is given, since a share of an optimum that is near zero, or a loss, would mislead."]


def _knew(site: "Site") -> str:
    return site.knew.replace(". ", ".\n")


def show_totals(results: "list[Scores]") -> None:
    """The money of several car parks together."""
    import pandas as pd

    if not results:
        return
    money = _PROFIT | _terms(pd.concat(result.table for result in results), decimals=0)
    totals: Any = sum(result.table[list(money)] for result in results)
    show("", f"All {len(results):,} car parks together")
    show_table(
        ["policy", *headers_of(money)], [[str(label), *cells_of(row, money)] for label, row in totals.iterrows()]
    )


def _terms(table: "pd.DataFrame", decimals: int) -> dict[str, Column]:
    from ev_bandit_env.site.money import TERMS, USUAL_TERMS

    shown = [term for at, term in enumerate(TERMS) if at < USUAL_TERMS or table[term.name].any()]
    return {term.name: Column(term.label.replace(" ", "\n"), f",.{decimals}f") for term in shown}


def _grid_limit(site: "Site") -> str:
    limits = [
        f"{value:g} {unit}" for value, unit in ((site.limit_kw, "kW"), (site.limit_amps, "A")) if value is not None
    ]
    return f"a grid limit of {' and '.join(limits)}" if limits else "no grid limit"


def _sessions_label(site: "Site", any_row: "pd.Series") -> list[str]:
    if site.generated is None:
        return []
    return [f"{site.generated.label} Drivers turned away: {any_row['turned_away']:,.0f}."]


def show_site_comparison(result: "SiteComparison", with_table: bool) -> None:
    from baselines.site.comparison.result import CAVEAT

    say_notes(note for note in result.notes if note != CAVEAT or not with_table)
    if not with_table:
        return
    site = result.site
    any_row = result.table.iloc[0]
    show(
        f"{result.headline}, with {_grid_limit(site)}",
        f"An episode has {any_row['sessions']:,.0f} sessions on average, and {any_row['turned_away']:,.1f} drivers are "
        "turned away.",
        f"{_knew(site)} Profit is in {result.unit}, and ± is a 95% interval.",
        "",
    )
    gap_headers = [header for name in result.bounds for header in (f"gap to\n{name}", "")]
    rows = []
    for label, row in result.table.iterrows():
        gaps = []
        for name in result.bounds:
            gaps += [_interval(row[f"{name}_gap"], row[f"{name}_gap_ci95"]), number(row[f"{name}_gap_share"], ".1%")]
        rows.append([str(label), _interval(row["profit"], row["ci95"]), *gaps, *cells_of(row, _SERVICE)])
    blanks = [""] * (len(gap_headers) + len(_SERVICE))
    for name, value in result.bounds.items():
        rows.append([f"{name} bound", _interval(value, result.bounds_ci95[name]), *blanks])
    show_table(["policy", "profit", *gap_headers, *headers_of(_SERVICE)], rows)
    _show_further(result.table, ["policy"])
    show("", _costs(site), site.assumed_cars)
    if "causal" in result.bounds:
        show(CAVEAT)


def _interval(mean: float, ci95: float) -> str:
    return interval(mean, ci95, ",.1f")


def _show_rows(table: "pd.DataFrame", labels: list[str]) -> None:
    terms = _terms(table, decimals=0)
    if table[list(terms)].abs().to_numpy().max() < _SMALL_SUM:
        terms = _terms(table, decimals=2)
    if "capacity_cost" in table:
        terms["capacity_cost"] = Column("capacity\ncost", ",.0f")
    _show_columns(table, labels, _PROFIT | terms | _SERVICE | _LAST)
    _show_further(table, labels)


def _show_further(table: "pd.DataFrame", labels: list[str]) -> None:
    if further := {name: column for name, column in _FURTHER.items() if name in table}:
        show("")
        _show_columns(table, labels, further)


def _show_columns(table: "pd.DataFrame", labels: list[str], columns: dict[str, Column]) -> None:
    rows = []
    for row in table.reset_index().to_dict("records"):
        names = [str(row[label]) for label in labels]
        rows.append([*names, *cells_of(row, columns)])
    show_table([*labels, *headers_of(columns)], rows, len(labels))


def show_decision(decision: "Decision") -> None:
    from baselines.site.decision.summary import FirstScreen

    site = decision.site
    summary = FirstScreen(decision)
    what_to_do, how_it_did, worth_of_statements = decision.recommendation
    show(f"{site.name}: {decision.headline}", *(f"  {value} {meaning}" for value, meaning in summary.figures()))
    show("", *summary.what_to_set())
    show("", summary.baseline(), how_it_did, *decision.cautions, _knew(site), site.assumed_cars)
    if decision._reality is not None:
        _show_metered(decision._reality)
    show("", f"Profit in {site.currency or 'money'}, and demand met, by grid limit")
    for period, (first_day, last_day) in decision.periods.items():
        show("", f"To {period}: {first_day} to {last_day}")
        _show_curve(decision.curve.loc[period], [*decision._policies])
    show("", "Each policy at the limit chosen for it. Cash is the profit without notional costs.")
    _show_choices(decision)
    show("", what_to_do, worth_of_statements)


def show_battery_choice(choice: "BatteryChoice") -> None:
    show(f"{choice.site.name}: {choice.headline}", *(f"  {value} {meaning}" for value, meaning in choice._figures()))
    show("", *choice._trust())
    if choice._reality is not None:
        _show_metered(choice._reality)
    columns = {
        "kwh": Column("kWh", "g"),
        "kw": Column("kW", "g"),
        "price": Column("price", ",.0f"),
        "choose_saving": Column("saving,\nearlier", ",.0f"),
        "confirm_saving": Column("saving,\nlater", ",.0f"),
        "payback_years": Column("payback\nyears", ",.1f"),
        "cycles": Column("cycles", ",.0f"),
        **_SERVICE,
    }
    if "carbon_kg" in choice.table:
        columns["carbon_kg"] = _FURTHER["carbon_kg"]
    show(
        "",
        f"Savings, cycles and kg are for a year. Money is in {choice.site.currency or 'its own units'}.",
    )
    _show_columns(choice.table, [], columns)


def _show_curve(curve: "pd.DataFrame", policies: list[str]) -> None:
    """A row for each limit, and a column for each policy. A search leaves some cells empty."""
    labels = list(dict.fromkeys([*policies, *curve.index.unique("policy")]))
    rows = []
    for limit in curve.index.unique("limit_kw"):
        cells = {label: _cell(row["profit"], row["demand_met"]) for label, row in curve.loc[limit].iterrows()}
        rows.append([f"{limit:g}", *(cells.get(label, "") for label in labels)])
    show_table(["kW", *labels], rows, labels=0)


def _show_choices(decision: "Decision") -> None:
    rows = []
    for name, row in decision.table.iterrows():
        cells = [_cell(row[f"{period}_profit"], row[f"{period}_demand_met"]) for period in decision.periods]
        rows.append([str(name), number(row["limit_kw"], "g"), *cells, number(row["confirm_cash"], ",.0f")])
    show_table(["policy", "kW", "earlier days", "later days", "their cash"], rows)


def _cell(profit: float, met: float) -> str:
    return f"{number(profit, ',.0f')} {number(met, '.1%'):>6}"
