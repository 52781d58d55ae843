"""A comparison as two tables for the terminal: what each policy earns, and how it serves."""

import math
from typing import TYPE_CHECKING, Any

from baselines.cli.display.printing import Column, cells_of, headers_of, interval, number, show, show_table, spec_for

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
    show(_lot_line(result), _episodes_line(result), _projection_line(result.projections), "")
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


def _lot_line(result: "Comparison") -> str:
    scenario = result.scenario
    site = scenario.site
    limit = f"at most {scenario.max_active} on"
    if site and site.charger_kw:
        limit += f" ({scenario.max_active * site.charger_kw:,.4g} kW)"
    mode = "replayed" if result.is_replay else f"discount {scenario.discount:g}"
    return f"{scenario.name}: {scenario.n_chargers} chargers, {limit}, {mode}"


def _episodes_line(result: "Comparison") -> str:
    episodes = len(result.returns)
    if episodes == 1:
        return f"1 episode of {result.slots:,} slots"
    return f"{episodes:,} episodes of {result.slots:,} slots; ± is a 95% interval"


def _projection_line(projections: dict[str, str]) -> str:
    """The commonest projection, and then each policy that has another."""
    used = list(projections.values())
    usual = max(["llf", *used], key=used.count)  # llf wins a tie
    exceptions = [f"{projection} for {name}" for name, projection in projections.items() if projection != usual]
    return "; ".join([f"projection: {usual}", *exceptions])


def _show_earnings(result: "Comparison") -> None:
    scale, label = result.score_unit
    score = result.table.columns[0]
    versus = "vs_uncontrolled" if result.is_replay else "vs_best"
    spec = spec_for(value * scale for value in [*result.table[score], *result.bounds.values()])

    def cell(row: dict[str, Any], mean_column: str, ci95_column: str) -> str:
        return interval(row[mean_column] * scale, row[ci95_column] * scale, spec)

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
        ci95 = result.bounds_ci95[name] * scale or math.nan  # an exact bound shows no interval
        pointer = "   <- gaps are to this" if name == result.tightest else ""
        show(f"{_BOUNDS[name]:<32}{interval(value * scale, ci95, spec)}{pointer}")
    if result.is_replay:
        show("uncontrolled charges every EV on arrival and ignores the limit, so it may pass the optimum")


def _show_service(result: "Comparison") -> None:
    columns = _service_columns(result)
    rows = [(name, *cells_of(row, columns)) for name, row in result.table.to_dict("index").items()]
    show_table(["policy", *headers_of(columns)], rows)


def _service_columns(result: "Comparison") -> dict[str, Column]:
    """In money and kW where the scenario has those units, and otherwise in the model's own."""
    table = result.table
    site = result.scenario.site
    columns = {}
    if "profit_per_day" in table:
        currency = site.currency if site and site.currency else "money"
        columns["profit_per_day"] = Column(f"{currency}/day", ",.2f")
        columns["penalty_per_day"] = Column("penalties/day", ",.2f")
    else:
        columns["profit_per_slot"] = Column("profit/slot", ",.3f")
        columns["penalty_per_slot"] = Column("penalties/slot", ",.3f")
    columns["demand_met"] = Column("demand met", ".1%")
    if "log_delivered" in table:
        columns["log_delivered"] = Column("log's kWh", ".1%")
    columns["evs_finished"] = Column("EVs finished", ".1%")
    if "peak_kw" in table:
        columns["kwh_per_day"] = Column("kWh/day", ",.1f")
        columns["peak_kw"] = Column("peak kW", ",.1f")
    else:
        columns["peak_load"] = Column("peak load", ",.0f")
    return columns
