import numpy as np
import pandas as pd
import pytest
from sites_for_tests import MONDAY, log_of, series_of, small_site

from ev_bandit_env import InputError
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.span import Span

ONE = (8, 10, 5, "a")


def test_stays_go_to_the_start_of_their_slots_and_a_charger_gets_the_connectors_that_it_needs():
    site = small_site(
        (8.9, 8.95, 0.3, "c-10"), (8.97, 11.9, 7.7, "c-10"), (9, 30, 3, "c-2"), (12, 13, 1, None), cap_hours=5
    )
    stays = Span(site).stays
    assert (stays.arrives.tolist(), stays.leaves.tolist()) == ([8, 8, 9, 12], [9, 11, 14, 13])
    assert stays.kwh.tolist() == [0.3, 7.7, 3, 1]
    assert list(site.connectors.index[stays.connector]) == ["c-10", "c-10 #2", "c-2", "unnamed"]
    assert list(site.connectors.index) == ["c-2", "c-10", "c-10 #2", "unnamed"]
    assert "Stays cut to the cap of 5 hours: 1." in Span(site).report().notes


def test_a_chargers_power_is_estimated_up_to_the_end_of_charging_and_shown():
    log = log_of((8, 18, 22, "a"), (8, 12, 14.7, "b"), (30, 32, 2, "b"))
    log["charging_end"] = log["arrival"] + pd.to_timedelta([2, None, None], "h")
    site = small_site(sessions=log, kw=None)
    assert site.connectors["kw"].to_dict() == {"a": 11, "b": 3.7}
    assert any("'a' 11.0, 'b' 3.7" in note for note in site.notes)


def test_a_charger_whose_log_contradicts_its_power_is_named_once(recwarn):
    with pytest.warns(DataWarning, match=r"in kW: 'fast' 4\d\.\d\. "):
        site = small_site(ONE, (8, 9, 45, "fast"))
    site.replace(limit_kw=5)
    small_site(ONE, (8, 9, 45, "fast"), kw_by_name={"f*": 50})
    assert not recwarn


def test_a_series_becomes_time_weighted_means_in_kw_and_money_per_kwh():
    site = small_site(
        ONE,
        slot_minutes=10,
        base_load=series_of([6, 12] * 48, minutes=15),
        solar=series_of([500] * 48, "Wh", minutes=30),
        prices=series_of([-40] * 24, "MWh"),
    )
    span = Span(site)
    assert span.during(span.timeline.base_kw)[:4].tolist() == [6, 9, 12, 6]
    assert span.during(span.timeline.solar_kw) == pytest.approx(1)
    assert span.during(span.timeline.price) == pytest.approx(0.06)
    scaled = Span(site.replace(solar_kw=30))
    assert scaled.during(scaled.timeline.solar_kw) == pytest.approx(30)


def test_a_gap_takes_the_last_value_for_three_hours_and_then_the_day_befores():
    prices = series_of(np.arange(72), "kWh").drop(series_of(np.arange(72)).index[30:36])
    span = Span(small_site(ONE, prices=prices), MONDAY, "2025-06-04")
    assert span.during(span.timeline.wholesale)[29:37].tolist() == [29, 29, 29, 29, 9, 10, 11, 36]
    assert any(warning.startswith("prices: 6 of 72 slots have no value") for warning in span.report().warnings)


def test_a_long_gap_in_the_buildings_load_takes_the_week_befores():
    load = series_of(np.arange(24 * 9))
    span = Span(small_site(ONE, base_load=load.drop(load.index[170:180])), MONDAY, "2025-06-10")
    assert span.during(span.timeline.base_kw)[172:175].tolist() == [169, 5, 6]


def test_a_span_that_a_series_misses_is_refused_and_an_open_end_moves():
    site = small_site(ONE, (32, 35, 5, "a"), (70, 75, 5, "a"), prices=series_of([1] * 48, "MWh", "2025-06-03"))
    with pytest.raises(InputError, match=r"\[prices\] lacks all or part of 1 days.*runs from 2025-06-03 00:00"):
        Span(site, MONDAY)
    span = Span(site)
    assert str(span) == "2025-06-03 to 2025-06-04"
    assert len(span) == 51  # the last EV stays on, at filled prices
    assert "prices: 3 of 51 slots" in " ".join(span.report().notes)


def test_a_typical_year_of_solar_serves_any_year():
    solar = series_of(np.arange(8760) % 24, day="2001-01-01")
    solar.attrs["typical_year"] = True
    span = Span(small_site(ONE, solar=solar))
    assert span.during(span.timeline.solar_kw).tolist() == list(range(24))


@pytest.mark.parametrize(
    ("changes", "dates", "warning"),
    [
        ({}, ("2025-07", "2025-07"), "No session arrives"),
        ({}, ("2025-06", "2025-06"), "28 days of the span lie in runs"),
        ({"sessions": log_of((8, 9.9, 19, "a"))}, (), "No policy can deliver 9 kWh"),
        ({"tariff": {"energy": [{"price": 0}], "demand": [{"price": 1, "hours": "08:30-10:00"}]}}, (), "whole window"),
    ],
)
def test_what_would_bend_a_result_is_a_warning(changes, dates, warning):
    with pytest.warns(DataWarning, match=warning):
        Span(small_site(ONE, **changes), *dates).reported()


def test_a_day_whose_midnight_is_skipped_starts_at_one():
    log = log_of((8, 10, 5, "a"), (32, 34, 5, "a"), day="2024-09-07", zone="America/Santiago")
    span = Span(small_site(sessions=log, timezone="America/Santiago"), "2024-09-08")
    assert (len(span), span.during(span.timeline.slots.starts)[0].hour) == (23, 1)


def test_a_few_faulty_ends_of_charging_do_not_set_a_chargers_power():
    log = log_of(*((24 * day, 24 * day + 8, 13.2, "a") for day in range(30)))
    log["charging_end"] = log["arrival"] + pd.to_timedelta([0.3] * 2 + [2] * 28, "h")
    assert small_site(sessions=log, kw=None).connectors["kw"].tolist() == [6.6]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"sell_price": 39}, "rather than in cents"),
        ({"tariff": {"energy": [{"price": 120}]}}, "Are all of them per kWh"),
        ({"kw": 7400}, "in kW and kWh"),
        ({"sessions": log_of(*((hour, hour + 0.5, 3, "a") for hour in range(60)))}, "Lower slot_minutes"),
    ],
)
def test_a_likely_slip_is_a_warning(changes, warning):
    with pytest.warns(DataWarning, match=warning):
        small_site(ONE, **changes)
