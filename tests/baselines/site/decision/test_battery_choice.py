"""Whether a battery pays, at a site where that can be worked out by hand."""

import json

import numpy as np
import pytest
from sites_for_tests import series_of, small_site

from baselines import choose_battery
from ev_bandit_env import InputError

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The span has only")]
SIZES = [(10, 5), (40, 20), (80, 40)]


def shop(peaks_in_july=30):
    """It draws 10 kW, and 30 for an hour each evening. Each kW of peak costs 10 a month, and losses cost nothing."""
    days = [[10] * 18 + [kw] + [10] * 5 for kw in [30] * 44 + [peaks_in_july] * 33]
    rows = [(24 * day + 8, 24 * day + 9, 0.01, "a") for day in range(-1, 60)]
    tariff = {"energy": [{"price": 0}], "demand": [{"price": 10}]}
    battery = {"kwh": 1, "kw": 1, "efficiency": 1, "wear_price": 0}
    return small_site(*rows, tariff=tariff, base_load=series_of(np.ravel(days), day="2025-05-18"), battery=battery)


def chosen(site, price, **options):
    return choose_battery(site, SIZES, price, ["equal-share"], jobs=1, **options)


def test_the_size_that_most_exceeds_its_price_is_chosen():
    with pytest.warns(UserWarning, match="only 61 days.*run a whole year"):
        choice = chosen(shop(), (100, 50))
    assert choice.battery == {"kwh": 40, "kw": 20} and "pays back within 10 years" in choice.headline
    row = choice.table.loc[(10, 5)]
    saving = 2 * 5 * 10 * 365 / 61  # 5 kW in each of two months
    assert row[["price", "saving", "payback_years"]].tolist() == pytest.approx([1250, saving, 1250 / saving], rel=0.01)
    assert row["cycles"] == pytest.approx(365 / 2, rel=0.01)  # 5 of its 10 kWh each day
    assert json.loads(choice.to_json())["battery"] == choice.battery and len(choice.flat()) == 8
    page = choice.report()
    assert all(words in page for words in (choice.headline, "saved a year", "to pay back 5,000", "full cycles a year"))


def test_it_says_so_if_none_pays():
    choice = chosen(shop(), 400, battery_years=5)
    assert choice.battery is None and choice.headline.startswith("No battery that was tried pays back within 5 years")


def test_the_later_days_play_no_part_and_may_contradict_the_choice():
    choice = chosen(shop(peaks_in_july=10), (100, 50))
    assert choice.battery == {"kwh": 40, "kw": 20} and choice.headline.endswith("but not on the later.")


@pytest.mark.parametrize(
    ("sizes", "price", "words"),
    [
        ([50], 9, "pairs"),
        ("50:25", 9, "pairs"),
        ([(50, -1)], 9, "size"),
        (SIZES, None, "battery_price"),
        (SIZES, -1, "price"),
    ],
)
def test_bad_sizes_and_prices_are_refused(sizes, price, words):
    with pytest.raises(InputError, match=words):
        choose_battery(shop(), sizes, price)


def test_under_a_ratchet_the_saving_is_that_of_the_whole_span():
    tariff = {"energy": [{"price": 0}], "demand": [{"price": 10, "ratchet": 1}]}
    row = chosen(shop(peaks_in_july=10).replace(tariff=tariff), 100).table.loc[(10, 5)]
    assert row["saving"] == pytest.approx(2 * 5 * 10 * 365 / 61, rel=0.01)  # June's peak is billed in July too
