"""The units and currencies that headers, cells and titles name."""

import re
from dataclasses import dataclass

from ev_bandit_env.data.reading.columns.lookup import not_saying, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import words
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

_CODES = "eur usd gbp chf aud cad nzd sek nok dkk pln czk huf ron bgn jpy cny krw inr brl mxn zar sgd"
# The currency that each word or sign names.
_CURRENCIES = {code: code.upper() for code in _CODES.split()} | {
    **{"€": "EUR", "euro": "EUR", "euros": "EUR", "eurocent": "EUR", "£": "GBP", "pence": "GBP"},
    **{"$": "$", "dollar": "$", "dollars": "$", "¥": "¥", "円": "JPY", "yen": "JPY", "元": "CNY", "yuan": "CNY"},
    **{"₩": "KRW", words("원"): "KRW", "₹": "INR", "zł": "PLN", "kc": "CZK"},
}
_HUNDREDTHS = r"\b((euro ?)?cents?|centimes?|pence|rappen)\b|¢|\b(p|c|cts?|ore|øre|rp|snt|gr)( [€$]| eur)?( per)? kwh"
_BARE_HUNDREDTHS = re.compile(r"[(\[](p|c|ct|[öø]re)[)\]]", re.IGNORECASE)
_RATING = r"\d ?[kmg]?wh?\b|\b[kmg]?wh? \d"  # "supply: 100 kW" gives no column's unit
_PER = {"MWh": r"\bmwhr?\b|megawatt|per mw\b", "kWh": r"\bkwhr?\b|kilowatt"}
_WATTS = re.compile(r"\b(?:(k)ilo ?|(m)ega ?|(g)iga ?)?watts?\b")
_MEASURES = {unit.lower(): unit for unit in ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh")}
PRICE_UNITS = "'MWh', 'kWh', or 'ct/kWh' or 'p/kWh' for cents or pence"
KWH_PER = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}


@dataclass(frozen=True)
class Unit:
    """The unit of a series."""

    name: str | None  # of power or energy; for prices, what they are per
    currency: str | None = None
    divisor: float = 1  # turns the file's numbers into `currency` per `name`: 100 for cents


def clues(table: Table, name: str, beside: str, request: Request) -> list[str]:
    """The texts that may name a column's unit, the nearest first: its cells, its header, unit columns, the titles."""
    stated = []
    for column in saying(table.of_kind("text"), vocabulary.UNIT):
        labels = table.labels(column)
        is_mixed = len({words(label) for label in labels}) > 1
        if is_mixed and any(_currency(label) or measure([label]) for label in labels):
            raise InputError(
                f"{table.source} mixes {listing(labels)} in {quoted(column)}. Keep one with {request.option('where')}."
            )
        stated += labels[:1]
    titles = table.preamble
    if request.subject in ("solar", "load"):
        titles = not_saying(titles, _RATING)
    return [f"({beside})", name, " ".join(stated), *titles]


def measure(texts: list[str]) -> str | None:
    """The unit of power or energy in the first text that names exactly one."""
    for text in texts:
        spelled = _WATTS.sub(r"\1\2\3w", words(text))  # 'kilowatts' is 'kw'
        found = {_MEASURES[word] for word in spelled.split() if word in _MEASURES}
        if len(found) == 1:
            return found.pop()
    return None


def price_unit(texts: list[str], given: str | None, request: Request) -> Unit:
    """What a price is per, its currency, and whether it is in hundredths of that. `given` outranks `texts`."""
    report = request.report
    option = request.option("unit")
    given = given or ""

    # What the file says.
    energy_text = next((text for text in texts if _per(text)), "")
    money_text = next((text for text in texts if _is_money(text)), "")
    file_per = _per(energy_text)
    in_hundredths = _in_hundredths(energy_text) or (file_per != "MWh" and _in_hundredths(money_text))

    # What the caller says instead.
    given_per = _per(given)
    gives_money = _is_money(given)
    if given and file_per and given_per != file_per:
        report.warn(f"The file says per {file_per}, but prices are taken per {given_per}, as {option} asks.")
    if gives_money:
        if money_text and in_hundredths != _in_hundredths(given):
            report.warn(f"The file says {quoted(money_text)}, but is read in {given}, as {option} asks.")
        in_hundredths = _in_hundredths(given)

    if in_hundredths:
        sentence = "Prices are in cents, pence or the like, and are divided by 100 into whole currency units."
        report.tell(sentence, warn=not gives_money)
    if not (given or file_per):
        report.advice = f"The prices name no unit. For results in money, also give {option} {PRICE_UNITS}."
    currencies = (_currency(text) for text in [given, *texts])
    return Unit(
        name=given_per or file_per,
        currency=next(filter(None, currencies), None),
        divisor=100 if in_hundredths else 1,
    )


def checked_price_unit(given: object, request: Request) -> str | None:
    """Every word of the caller's unit must be known, since an unknown one may stand for hundredths."""
    if given is None:
        return None
    money, _, energy = str(given).replace(" per ", "/").rpartition("/")
    if energy.strip().lower() not in ("kwh", "mwh") or (money and not _is_money(str(given))):
        raise InputError(
            f"{request.option('unit')} must be {PRICE_UNITS}, or name a currency as in 'EUR/MWh', not {given!r:.60}."
        )
    return str(given)


def _is_money(text: str) -> bool:
    return bool(_currency(text)) or _in_hundredths(text)


def _per(text: str) -> str | None:
    """What a text says that a price is per: "MWh" or "kWh". None if it names neither, or both."""
    found = [name for name, pattern in _PER.items() if re.search(pattern, words(text))]
    return found[0] if len(found) == 1 else None


def _in_hundredths(text: str) -> bool:
    return bool(re.search(_HUNDREDTHS, words(text)) or _BARE_HUNDREDTHS.search(text))


def _currency(text: str) -> str | None:
    """The currency that a text names, a code before a sign. A dollar sign stays a sign, since many share it."""
    if re.search(r"\bp per kwh", words(text)):
        return "GBP"
    found = [_CURRENCIES[word] for word in words(text).split() if word in _CURRENCIES]
    return max(found, key=len, default=None)
