"""Holidays, ratchets, yearly charges and export prices: in the bill, and in the env's rewards."""

import dataclasses
import json

import numpy as np
import pytest
from sites_for_tests import episode, linked_site, log_of, series_of, small_site

from ev_bandit_env import InputError, Site
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.bill import bill
from ev_bandit_env.site.span import Span
from ev_bandit_env.site.tariff.urdb import read_urdb

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")

# A year by the hour
HOUR = np.arange(8760)
_random = np.random.default_rng(0)
LOAD = _random.uniform(0, 100, 8760) * (1.05 + np.sin(2 * np.pi * HOUR / 8760)) + 20
SUN = 60 * np.maximum(np.sin(2 * np.pi * (HOUR % 24 - 6) / 24), 0)
SPOT = _random.uniform(-0.02, 0.1, 8760)

FLAT = [[0] * 24] * 12
AFTERNOON = [[0] * 12 + [1] * 6 + [0] * 6] * 12
RATE = {
    "energyratestructure": [[{"rate": 0.11}], [{"rate": 0.3}]],
    "energyweekdayschedule": AFTERNOON,
    "energyweekendschedule": FLAT,
    "flatdemandstructure": [[{"rate": 4}], [{"rate": 7}]],
    "flatdemandmonths": [0] * 5 + [1] * 7,
}
BY_TIME = {
    "demandratestructure": [[{"rate": 0}], [{"rate": 9}]],
    "demandweekdayschedule": AFTERNOON,
    "demandweekendschedule": FLAT,
}
SELLING = {"energyratestructure": [[{"rate": 0.11, "sell": 0.04}], [{"rate": 0.3, "sell": 0.04}]]}
ENERGY = [{"price": 0.11}, {"price": 0.3, "days": "weekdays", "hours": "12:00-18:00"}]


def years_bill(tariff, **changes):
    site = small_site(sessions=log_of((8, 9, 1, "a"), day="2018-01-01"), tariff=tariff, **changes)
    found = bill(Span(site, 2018, 2018), LOAD)
    return found.energy.sum() + found.demand.sum()


def solar(size=1):
    return series_of(size * SUN, day="2018-01-01")


# The totals are from Utilityrate5 of NREL's PySAM, on the same hours. Its ratchets were set to count the month's own
# peak too, which its converter from URDB leaves out.
@pytest.mark.parametrize(
    ("keys", "total"),
    [
        ({"lookbackpercent": 0.75, "lookbackrange": 11}, 103_826.05),
        ({"lookbackpercent": 0.9, "lookbackrange": 3}, 102_938.98),
        ({"lookbackpercent": 0.75, "lookbackmonths": [month in (5, 6, 7) for month in range(12)]}, 102_117.30),
        (BY_TIME | {"dgrules": "Net Metering"}, 97_663.99),
        (BY_TIME | {"dgrules": "Buy All Sell All"}, 114_763.20),
        (BY_TIME | SELLING | {"dgrules": "Net Billing Instantaneous"}, 97_938.45),
    ],
)
def test_a_years_bill_from_urdb_equals_pysams(tmp_path, keys, total):
    (tmp_path / "rate.json").write_text(json.dumps(RATE | keys))
    panels = {"solar": solar(0.5)} if "dgrules" in keys else {}  # which exports, but never for a whole month
    assert years_bill(read_urdb(tmp_path / "rate.json"), **panels) == pytest.approx(total, abs=0.006)


def test_a_years_bill_from_rules_equals_pysams():
    """In PySAM, a yearly charge is a full ratchet on a repeated year, and holidays are a series of prices."""
    assert years_bill({"energy": ENERGY, "demand": [{"price": 90, "per": "year"}]}) == pytest.approx(
        111_600.83, abs=0.006
    )
    assert years_bill({"energy": ENERGY, "holidays": "DE-BY"}) == pytest.approx(90_350.55, abs=0.006)
    market = {"prices": series_of(SPOT, "kWh", day="2018-01-01"), "solar": solar()}
    tariff = {"energy": [{"price": 0.11}], "export_price": "wholesale"}
    assert years_bill(tariff, **market) == pytest.approx(73_066.11, abs=0.006)


@pytest.mark.parametrize("seed", range(4))
def test_the_rewards_sum_to_what_the_evs_add_to_the_bill(seed):
    site = linked_site(seed)
    span = Span(site)
    random = np.random.default_rng(seed)
    _, _, _, infos = episode(site, lambda env: lambda: random.random(env.action_space.shape))
    with_evs = bill(span, infos["ev_kw"].to_numpy())
    without = bill(span, np.zeros(len(span)))
    assert infos["demand_charge"].sum() == pytest.approx((with_evs.demand - without.demand).sum())
    assert infos["energy_cost"].sum() == pytest.approx((with_evs.energy - without.energy).sum())
    assert any("taken as zero" in note for note in span.report().notes)


def test_each_new_term_changes_the_digest_and_its_default_does_not():
    def digest(charge=(), **settings):
        tariff = {"energy": ENERGY, "demand": [{"price": 10, **dict(charge)}], **settings}
        return small_site((8, 9, 1, "a"), tariff=tariff).digest

    changed = [digest({"per": "year"}), digest({"ratchet": 0.5}), digest({"ratchet": 0.5, "ratchet_months": 3})]
    changed += [digest(holidays="US"), digest(holidays=["2025-06-02"]), digest(export_price="retail")]
    assert len({digest(), *changed}) == 7
    assert digest({"per": "month"}, holidays=[]) == digest()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"holidays": "Narnia"}, "country's code"),
        ({"holidays": "DE-XX"}, "It has BB, BE"),
        ({"holidays": ["25.12.2025"]}, "list of dates"),
        ({"export_price": "0.07"}, "without quotes"),
        ({"export_price": "wholesale"}, r"Add \[prices\]"),
        ({"demand": [{"price": 1, "ratchet": 75}]}, "such as 0.75"),
        ({"demand": [{"price": 1, "ratchet_months": 3}]}, "no ratchet"),
        ({"demand": [{"price": 1, "ratchet": 0.5, "per": "year"}]}, "keep one"),
        ({"demand": [{"price": 1, "per": "day"}]}, "Unknown"),
        ({"demand": [None] * 60_000}, "60,000 charges"),
        ({"energy": [None] * 60_000}, "60,000 rules"),
    ],
)
def test_a_bad_term_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        small_site((8, 9, 1, "a"), tariff={"energy": ENERGY} | keys)


def test_an_endless_integer_in_a_site_file_is_refused(tmp_path):
    (tmp_path / "site.toml").write_text(f"format = 2\nsell_price = {'9' * 5000}\n")
    with pytest.raises(InputError, match="far too long"):
        Site.load(tmp_path / "site.toml")


def test_solar_that_is_sold_whole_and_a_surplus_under_net_metering_draw_warnings():
    site = small_site((8, 9, 1, "a"), solar=series_of([5] * 24))
    with pytest.warns(DataWarning, match="meter of its own"):
        site.replace(tariff=dataclasses.replace(site.tariff, sells_all_solar=True))
    with pytest.warns(DataWarning, match="exports more than it imports"):
        Span(site.replace(tariff=dataclasses.replace(site.tariff, export_price="retail"))).reported()
