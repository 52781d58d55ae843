import json
import warnings

import numpy as np
import pytest
from sites_for_tests import log_of, small_site

from ev_bandit_env import InputError
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.bill import bill
from ev_bandit_env.site.span import Span
from ev_bandit_env.site.tariff.holidays import holidays_in
from ev_bandit_env.site.tariff.urdb import read_urdb

FLAT, AFTERNOON = [[0] * 24] * 12, [[0] * 12 + [1] * 6 + [0] * 6] * 12
RATE = {
    "energyRateStructure": [[{"rate": 0.1, "adj": 0.01}], [{"Rate": 0.3}]],
    "energyweekdayschedule": AFTERNOON,
    "energyweekendschedule": FLAT,
    "flatdemandstructure": [[{"rate": 4}], [{"rate": 6, "adj": 1}]],
    "flatdemandmonths": [0] * 5 + [1] * 7,
    "demandratestructure": [[{"rate": 0}], [{"rate": 9}]],
    "demandweekdayschedule": AFTERNOON,
    "demandweekendschedule": FLAT,
}
TIERS = {"energyRateStructure": [[{"rate": 0.1, "max": 500}, {"rate": 0.2}], [{"rate": 0.3}]]}


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "rate.json").write_text(json.dumps(data))
        return read_urdb(tmp_path / "rate.json", **options)

    return read


@pytest.mark.parametrize("data", [RATE, {"items": [RATE]}])
def test_a_rate_is_read_with_or_without_its_wrapper_in_any_case(read, data):
    tariff = read(data)
    assert tariff.energy[0, [0, 0, 5], [719, 720, 720]] == pytest.approx([0.11, 0.3, 0.11])
    assert [charge.price for charge in tariff.demand] == [4, 7, 9]
    assert [charge.applies[5, 0, [0, 720]].tolist() for charge in tariff.demand] == [[0, 0], [1, 1], [0, 1]]


def test_tiers_are_refused_unless_one_is_named(read):
    with pytest.raises(InputError, match="tier = 1 to 2"):
        read(RATE | TIERS)
    assert read(RATE | TIERS, tier=2).energy[0, 0, [0, 720]].tolist() == [0.2, 0.3]
    with pytest.raises(InputError, match="no tiers"):
        read(RATE, tier=1)


def test_energy_and_demand_have_tiers_of_their_own_and_a_note_gives_the_rates(read):
    both = RATE | TIERS | {"flatdemandstructure": [[{"rate": 4, "max": 50}, {"rate": 3}], [{"rate": 7}]]}
    with pytest.raises(InputError, match=r"\(1: 4 up to 50; 2: 3\).* demand_tier = 1 to 2"):
        read(both, energy_tier=2)
    tariff = read(both, energy_tier=2, demand_tier=1)
    assert (tariff.energy[0, 0, 0], tariff.demand[0].price) == (0.2, 4)
    assert "tier 2 of energyratestructure: 0.2, 0.3 a kWh" in tariff.notes[1]
    with pytest.raises(InputError, match="no tiers of demand"):
        read(RATE | TIERS, energy_tier=1, demand_tier=1)


@pytest.mark.parametrize(
    ("part", "name"),
    [
        ({"demandratchetpercentage": [0.8] * 11 + [0]}, "ratchets"),
        ({"lookbackPercent": 0.5}, "how far its ratchet looks back"),
        ({"lookbackPercent": 0.5, "lookbackRange": 11}, "ratchet on its demand charges by time of use"),
        ({"dgrules": "Net Billing Hourly"}, "within each hour"),
        ({"dgrules": "Something new"}, "Something new"),
        ({"dgrules": "Net Metering", "energyRateStructure": [[{"rate": 0.1, "sell": 0.03}]] * 2}, "sell rates"),
        ({"demandcomments": "Minimum billing demand is 100 kW"}, "Minimum billing demand"),
        ({"fixedchargefirstmeter": 30}, "fixed charges"),
        ({"demandattrs": [{"Standby charge": "2 $/kW"}]}, "Standby charge"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincident"),
        ({"demandReactPwrCharge": 0.25}, "reactive"),
        ({"mincharge": 100}, "minimum bills"),
        ({"flatDemandUnits": "kVA"}, "power factor"),
    ],
)
def test_a_part_that_is_not_modelled_is_named(read, part, name):
    with pytest.warns(DataWarning, match=name):
        assert name in read(RATE | part).notes[-1]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"items": [RATE, RATE]}, "holds 2 tariffs"),
        ({"name": "x"}, "no energyratestructure"),
        (RATE | {"energyweekdayschedule": [[2] * 24] * 12}, "numbered from 0 to 1"),
        (RATE | {"flatdemandmonths": None}, "no flatdemandmonths"),
        (RATE | {"demandrateunit": "kW daily"}, "not per kW"),
        (RATE | {"flatdemandstructure": [[{"rate": 4, "unit": "kW daily"}]] * 2}, "not per kW"),
    ],
)
def test_a_bad_rate_is_refused(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize(
    ("name", "energy", "demand"),
    [
        ("sce_tou-8-d", 75_747.98, 73_850.76),
        ("sdge_al-tou", 101_541.89, 123_799.75),
        ("sce_gs-2-tou-b", 53_578.97, 37_762.51),
        ("fpl_gsldt-1", 35_570.87, 31_862.85),
    ],
)
def test_a_years_bill_equals_pysams(real_data, name, energy, demand):
    with warnings.catch_warnings(action="ignore"):
        tariff = read_urdb(real_data / "tariffs" / f"urdb_{name}.json")
    site = small_site(sessions=log_of((8, 9, 1, "a"), day="2018-01-01"), tariff=tariff, slot_minutes=15)
    found = bill(Span(site, 2018, 2018), np.random.default_rng(0).uniform(0, 150, 35040))
    assert (found.energy.sum(), found.demand.sum()) == pytest.approx((energy, demand), abs=0.006)


@pytest.mark.filterwarnings("ignore:These parts of the tariff")
def test_a_ratchet_in_percent_is_read_as_that(read):
    with pytest.warns(DataWarning, match="taken as 80%"):
        assert read(RATE | {"lookbackpercent": 80, "lookbackrange": 11}).demand[0].ratchet == 0.8


def test_an_export_price_above_that_of_import_draws_a_warning():
    site = small_site((8, 10, 5, "a"), tariff={"energy": [{"price": 0.1}], "export_price": 7})
    with pytest.warns(DataWarning, match="export_price is 7 a kWh"):
        Span(site).report().close(0)


@pytest.mark.parametrize(("kind", "lacks"), [("Delivery", "the power itself"), ("Energy", "the delivery")])
def test_half_a_bill_draws_a_warning(read, kind, lacks):
    with pytest.warns(DataWarning, match=f"lacks {lacks}"):
        read(RATE | {"servicetype": kind})


def test_the_older_word_for_net_metering_credits_export_at_retail(read):
    assert read(RATE | {"usenetmetering": True}).export_price == "retail"


def test_a_ratchet_that_is_given_by_month_counts_if_all_months_agree(read):
    assert max(charge.ratchet for charge in read(RATE | {"demandratchetpercentage": [0.7] * 12}).demand) == 0.7
    with pytest.warns(DataWarning, match="differ by month"):
        read(RATE | {"demandratchetpercentage": [0.7] * 6 + [0] * 6})


def test_a_periods_last_tier_stands_for_any_higher_one(read):
    tiers = [
        [{"rate": 0.1, "max": 5}, {"rate": 0.2, "max": 9}, {"rate": 0.3}],
        [{"rate": 0.4, "max": 5}, {"rate": 0.5}],
    ]
    assert read(RATE | {"energyRateStructure": tiers}, tier=3).energy[0, 0, [0, 720]].tolist() == [0.3, 0.5]


def test_the_layout_of_the_whole_databases_download_is_read(read):
    periods = [{"energyRateTiers": [{"rate": price}]} for price in (0.1, 0.3)]
    tariff = read({"energyRateStrux": periods, "energyWeekdaySched": AFTERNOON, "energyWeekendSched": FLAT})
    assert tariff.energy[0, [0, 0, 5], [719, 720, 720]].tolist() == [0.1, 0.3, 0.1]


def test_a_tariff_that_is_nested_too_deep_is_refused(read):
    with pytest.raises(InputError, match="nested over"):
        read(RATE | {"mincharge": json.loads("[" * 200 + "]" * 200)})


def test_nerc_keeps_six_holidays_and_moves_only_those_on_a_sunday():
    days = ["01-01", "05-31", "07-05", "09-06", "11-25", "12-25"]  # Christmas was on a Saturday, and 4 July on a Sunday
    assert [f"{date:%m-%d}" for date in holidays_in("NERC", range(2021, 2022))] == days
    with pytest.warns(DataWarning, match="NERC"):
        small_site((8, 9, 5, "a"), tariff={"energy": [{"price": 0.1}], "holidays": "US"})
