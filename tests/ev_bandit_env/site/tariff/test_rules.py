import pytest

from ev_bandit_env import InputError
from ev_bandit_env.site.tariff.rules import Tariff


def test_the_last_rule_that_applies_sets_the_price_and_hours_wrap_past_midnight():
    night = {"price": 2, "days": "weekdays", "hours": ["22:00-06:00"]}
    energy = Tariff.from_rules({"energy": [{"price": 1}, night, {"price": 3, "months": [7], "days": ["fri"]}]}).energy
    assert energy[0, 0, [0, 359, 360, 1319, 1320]].tolist() == [2, 2, 1, 1, 2]
    assert energy[0, 5, 0] == 1  # Saturday's small hours are the weekend's
    assert (energy[6, 4] == 3).all() and energy[6, 3, 0] == 2


def test_a_price_that_changes_within_a_slot_is_its_mean():
    tariff = Tariff.from_rules({"energy": [{"price": 1}, {"price": 5, "hours": "08:45-24:00"}]})
    assert tariff.slot_prices(60)[0, 7:10].tolist() == [1, 2, 5]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"energy": [{"price": 1, "hours": ["06:00-24:00"]}]}, "covers 00:00-06:00 on Mon in January"),
        ({"energy": [{"price": 1, "months": [1, 2]}]}, "covers 00:00-24:00 on Mon in March"),
        ({"energy": [{"price": 1, "hour": ["06:00-08:00"]}]}, "Did you mean 'hours'"),
        ({"energy": [{"price": 1, "hours": ["6-8"]}]}, r"energy\[0\].hours must be ranges"),
        ({"energy": [{"price": 1, "hours": ["08:00-08:00"]}]}, "must be ranges"),
        ({"energy": [{"price": 1, "days": "weekday"}]}, "Did you mean 'weekdays'"),
        ({"energy": [{"price": 1, "months": [13]}]}, "from 1 to 12"),
        ({"energy": [{"price": 1, "months": []}]}, "would never apply"),
        ({"energy": 0.1}, "must be a list of rules"),
        ({"energy": [{"price": 1}], "demand": [{"price": -1}]}, r"demand\[0\].price must be at least 0"),
        ({"energy": [{"price": 1}], "demand_minutes": 45}, "must divide an hour"),
    ],
)
def test_a_bad_tariff_names_the_key(rules, message):
    with pytest.raises(InputError, match=message):
        Tariff.from_rules(rules)
