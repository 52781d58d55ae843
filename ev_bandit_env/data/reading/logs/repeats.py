"""Rows that are no sessions of their own: copies in exports that overlap, and the pieces of one stay."""

import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import not_saying, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.spelling.numerals import MISSING
from ev_bandit_env.data.reading.tables.table import Table

SESSION = ["arrival", "departure", "energy_kwh", "charger"]
_ROUNDED_TIME = pd.Timedelta(minutes=1)
_ROUNDED_KWH = 0.1
_PAUSE = pd.Timedelta(minutes=2)  # between two pieces of a stay, at most
_MANY = 0.1  # of the sessions


def users_in(table: Table, taken: list[str]) -> pd.Series:
    """Who charged in each row, or None. This is used only to join pieces, and never leaves the reader."""
    free = [name for name in table.of_kind("text", "number") if name not in taken]
    names = not_saying(saying(free, vocabulary.USER), rf"{vocabulary.ENERGY}|\b(type|model|make|per|max)\b")
    if not names:
        return pd.Series([None] * len(table), dtype=object)
    texts = pd.Series(table.texts(max(names, key=lambda name: len(table.labels(name)))), dtype=object)
    return texts.where(~texts.str.lower().isin([*MISSING, "0", "unknown", "anonymous", "guest"]), None)


def are_copies(rows: pd.DataFrame) -> pd.Series:
    """Whether each row repeats an earlier one. Chargers of one name in two car parks are two chargers."""
    keys = rows[SESSION].copy()
    # A row that names no car park is in that of its equals.
    park_of_equals = rows.groupby(SESSION, dropna=False)["car_park"].transform("first")
    keys["car_park"] = rows["car_park"].where(rows["car_park"].notna(), park_of_equals).fillna("")
    # Equal rows of one table that name no charger may be different EVs, so each gets its own number.
    equal_rows = keys.assign(table=rows["table"]).groupby([*keys, "table"], dropna=False)
    keys["copy"] = equal_rows.cumcount().where(rows["charger"].isna(), 0)
    return keys.duplicated()


def _before_at_its_charger(log: pd.DataFrame) -> pd.DataFrame:
    """For each row, the one that came before it."""
    in_order = log.sort_values(["arrival", "table"], kind="stable")
    places = [in_order[name].fillna("") for name in ("car_park", "charger")]
    return in_order.assign(row=in_order.index).groupby(places).shift().loc[log.index]


def without_rounded_copies(log: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Two exports may round the same session differently. The earlier file's is kept."""
    if log["table"].nunique() < 2:
        return log
    before = _before_at_its_charger(log)
    is_of_another_file = before["table"].notna() & (before["table"] != log["table"])
    is_copy = is_of_another_file & ((log["energy_kwh"] - before["energy_kwh"]).abs() <= _ROUNDED_KWH)
    for event in ("arrival", "departure"):
        is_copy &= (log[event] - before[event]).abs() <= _ROUNDED_TIME
    overlaps = is_of_another_file & ~is_copy & log["charger"].notna()
    overlaps &= before["departure"] > log["arrival"] + _ROUNDED_TIME
    if overlaps.any():
        request.report.warn(
            f"Sessions that overlap one in another file at the same charger: {overlaps.sum():,}, the first at "
            f"{log['arrival'][overlaps].min()} UTC. If the exports hold the same sessions, those count twice. Give "
            "each day once."
        )
    later_copies = before["row"].where(before["table"] > log["table"], log.index.to_series())[is_copy]
    return request.report.drop(log, pd.Series(log.index.isin(later_copies), log.index), "duplicate")


def with_pieces_joined(log: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Some back offices close a transaction at each pause. Pieces would each have a deadline of their own."""
    before = _before_at_its_charger(log)
    follows_at_once = (log["arrival"] - before["departure"]).between(-_ROUNDED_TIME, _PAUSE) & log["charger"].notna()
    if log["user"].nunique() < 2:
        if follows_at_once.mean() > _MANY:
            request.report.note(
                f"Sessions that begin as the last at their charger ends: {follows_at_once.sum():,}. If they are pieces "
                "of one stay, export the log with its users' ids, so that they can be joined."
            )
        return log
    is_piece = follows_at_once & log["user"].notna() & (log["user"] == before["user"])
    if not is_piece.any():
        return log
    request.report.note(
        f"Rows that go on with the same user's stay at the same charger are joined: {is_piece.sum():,}."
    )
    in_order = log.sort_values(["car_park", "charger", "arrival"], kind="stable")
    stay = (~is_piece.loc[in_order.index]).cumsum()
    pieces = in_order.groupby(stay)
    joined = pieces.first().assign(departure=pieces["departure"].max(), energy_kwh=pieces["energy_kwh"].sum())
    if "charging_end" in log:
        charging = (in_order["charging_end"].fillna(in_order["departure"]) - in_order["arrival"]).groupby(stay).sum()
        joined["charging_end"] = (joined["arrival"] + charging).where(joined["charging_end"].notna())
    return joined.set_axis(in_order.index[~is_piece.loc[in_order.index]]).sort_index()
