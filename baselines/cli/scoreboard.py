"""A comparison as two tables for the terminal: what each policy earns, and how it serves."""

from typing import TYPE_CHECKING, Any

from baselines.cli.printing import interval, number, show, show_table, spec_for

if TYPE_CHECKING:
    from baselines.evaluation.result import Comparison

_BOUNDS = {
    "lp": "LP bound (the paper's)",
    "congestion": "congestion bound",
    "information": "information bound (statistical)",
    "optimum": "exact optimum",
    "hindsight": "hindsight optimum",
}
MONEY_CAVEAT = (
    "This money leaves out demand charges, and assumes that every EV's true departure is known when it arrives.\n"
    "For a site's real bill, use `ev-bandit backtest`: see docs/site.md."
)


def show_comparison(result: "Comparison") -> None:
    scenario, site, episodes = result.scenario, result.scenario.site, len(result.returns)
    power = f" ({scenario.max_active * site.charger_kw:,.4g} kW)" if site and site.charger_kw else ""
    show(
        f"{scenario.name}: {scenario.n_chargers} chargers, at most {scenario.max_active} on{power}, "
        f"{'replayed' if result.is_replay else f'discount {scenario.discount:g}'}",
        f"{episodes:,} episode{'s' * (episodes > 1)} of {result.slots:,} slots"
        + ("; ± is a 95% interval" if episodes > 1 else ""),
        _projection_line(result.projections),
        "",
    )
    _show_earnings(result)
    show("")
    _show_service(result)
    if "log_delivered" in result.table:
        show(
            "",
            "demand met is a share of the demand as rounded and capped, and log's kWh of all that the log shows",
        )
    if result.is_replay and "profit" in result.table:
        show("", MONEY_CAVEAT)
    if result.notes:
        show("", *result.notes)


def _projection_line(projections: dict[str, str]) -> str:
    kinds = list(projections.values())
    usual = max(["llf", *kinds], key=kinds.count)
    return "; ".join(
        [f"projection: {usual}", *(f"{kind} for {name}" for name, kind in projections.items() if kind != usual)]
    )


def _show_earnings(result: "Comparison") -> None:
    scale, label = result.score_unit
    score, versus = result.table.columns[0], "vs_uncontrolled" if result.is_replay else "vs_best"
    spec = spec_for(value * scale for value in [*result.table[score], *result.bounds.values()])

    def cell(row: dict[str, Any], name: str, spread: str) -> str:
        return interval(row[name] * scale, row[spread] * scale, spec)

    rows = [
        (
            name,
            cell(row, score, "ci95"),
            cell(row, "gap", "gap_ci95"),
            number(row["gap_share"], ".1%"),
            cell(row, versus, f"{versus}_ci95"),
        )
        for name, row in result.table.to_dict("index").items()
    ]
    show_table(["policy", label, "gap to bound", "gap %", versus.replace("_", " ")], rows)
    show("")
    for name, value in result.bounds.items():
        text = interval(value * scale, result.bounds_ci95[name] * scale or float("nan"), spec)
        show(f"{_BOUNDS[name]:<32}{text}{'   <- gaps are to this' * (name == result.tightest)}")
    if result.is_replay:
        show("uncontrolled charges every EV on arrival and ignores the limit, so it may pass the optimum")


def _show_service(result: "Comparison") -> None:
    table, site = result.table, result.scenario.site
    money = (site and site.currency) or "money"
    if "profit_per_day" in table:
        columns = {"profit_per_day": (f"{money}/day", ",.2f"), "penalty_per_day": ("penalties/day", ",.2f")}
    else:
        columns = {"profit_per_slot": ("profit/slot", ",.3f"), "penalty_per_slot": ("penalties/slot", ",.3f")}
    columns["demand_met"] = ("demand met", ".1%")
    if "log_delivered" in table:
        columns["log_delivered"] = ("log's kWh", ".1%")
    columns["evs_finished"] = ("EVs finished", ".1%")
    if "peak_kw" in table:
        columns |= {"kwh_per_day": ("kWh/day", ",.1f"), "peak_kw": ("peak kW", ",.1f")}
    else:
        columns["peak_load"] = ("peak load", ",.0f")
    rows = [
        (name, *(number(row[column], spec) for column, (_, spec) in columns.items()))
        for name, row in table.to_dict("index").items()
    ]
    show_table(["policy", *(header for header, _ in columns.values())], rows)
