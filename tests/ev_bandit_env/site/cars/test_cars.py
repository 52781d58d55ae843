import numpy as np
import pandas as pd
import pytest
from sites_for_tests import episode, log_of, small_site

from ev_bandit_env import InputError, Site, write_site_file
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.span import Span

MIX = [{"share": 0.3, "max_kw": 3.7, "phases": 1}, {"share": 0.7, "max_kw": 11}]
THREE_PHASES = {"kw": 11.04, "lines": "L1 L2 L3"}


def timed_log():
    log = log_of((0, 8, 12, "a"), (0, 8, 12, "b"), (0, 8, 12, "c"))
    return log.assign(charging_end=log["arrival"] + pd.to_timedelta([4, 4, None], "h"), max_kw=[5, None, None])


def test_a_cars_power_is_the_logged_one_or_its_mean_while_charging_or_else_from_the_mix():
    site = small_site(sessions=timed_log(), from_log=True)
    assert Span(site).stays.max_kw.tolist() == [5, 3, 10]
    assert "over its charging time in 33% of sessions" in site.assumed_cars and "understates" in site.assumed_cars
    assert Span(site.replace(mix=[{"share": 1, "max_kw": 7}])).stays.max_kw.tolist() == [5, 3, 7]


def test_a_site_that_passes_over_slower_cars_in_its_log_draws_a_warning():
    with pytest.warns(DataWarning, match=r"slower than their chargers, in 67% of sessions.*from_log = true"):
        site = small_site(sessions=timed_log())
    assert Span(site).stays.max_kw.tolist() == [10, 10, 10]
    assert "full power" in site.assumed_cars


def test_the_mix_keeps_its_shares_and_is_never_too_slow_for_the_logged_energy():
    rows = [(24 * day, 24 * day + 4, kwh, name) for day in range(600) for kwh, name in ((10, "a"), (20, "b"))]
    site = small_site(*rows, mix=MIX, **THREE_PHASES)
    stays = Span(site).stays
    assert set(zip(stays.max_kw.round(2), stays.phases, strict=True)) == {(3.68, 1), (11, 3)}
    assert (stays.phases[stays.kwh == 10] == 1).mean() == pytest.approx(0.3, abs=0.05)
    assert (stays.phases[stays.kwh == 20] == 3).all()
    assert f"{(stays.phases == 1).mean():.0%} at 3.7 kW" in site.assumed_cars
    earlier = Span(site.replace(sessions=site.sessions[:100])).stays
    assert earlier.phases.tolist() == stays.phases[:100].tolist()


def test_a_session_that_no_kind_of_the_mix_could_serve_gets_its_chargers_power():
    site = small_site((0, 1, 30, "a"), (2, 3, 10, "a"), kw=50, mix=MIX)
    assert Span(site).stays.max_kw.tolist() == [50, 11]
    assert "full power in 50% of sessions" in site.assumed_cars


@pytest.mark.parametrize(("hours", "end_soc"), [(12, 0.98), (3, 0.8), (4, None)])
def test_without_a_logged_charge_a_session_ends_nearly_full_and_still_fits_its_stay(hours, end_soc):
    site = small_site((0, hours, 30, "a"), taper_from=0.8, battery_kwh=60)
    found = 1 - (Span(site).stays.room_kwh[0] - 30) / 60
    assert found == pytest.approx(end_soc) if end_soc else 0.8 < found < 0.98
    infos = episode(site, lambda env: lambda: [1])[3]
    assert infos["unmet_kwh"].sum() == pytest.approx(0, abs=1e-6)


def test_energy_that_a_slow_car_cannot_take_in_its_stay_is_reported():
    site = small_site(sessions=log_of((0, 2, 12, "a")).assign(max_kw=3), from_log=True)
    with pytest.warns(DataWarning, match="No policy can deliver 6 kWh.*the cars' power"):
        Span(site).reported()


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"from_log": True}, "the log shows no car's power"),
        ({"battery_kwh": 60}, "counts only for taper"),
        ({"mix": [{"share": 1, "phases": 1}]}, "their chargers name no lines"),
        ({"sessions": log_of((0, 8, 12, "a")).assign(max_kw=11), "from_log": True, "kw": None}, "holds the car back"),
        (
            {"sessions": timed_log(), "from_log": True, "limit_amps": 32, "volts": 230, **THREE_PHASES},
            "slow enough to have one phase",
        ),
    ],
)
def test_a_likely_slip_is_a_warning(changes, warning):
    with pytest.warns(DataWarning, match=warning):
        small_site((0, 8, 12, "a"), **changes)


def logged(**columns):
    return {"sessions": log_of((0, 8, 30, "a")).assign(**columns), "from_log": True, "taper_from": 0.8}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mix": [{"share": 30, "max_kw": 3}, {"share": 70}]}, "shares of cars.mix sum to 100. Make them sum to 1"),
        ({"mix": [{"share": 1, "phases": 4}]}, r"cars.mix\[0\].phases must be a whole number from 1 to 3"),
        ({"mix": [{"share": 1, "kw": 4}]}, "Did you mean 'max_kw'"),
        ({"mix": {"share": 1}}, "cars.mix must be a list"),
        ({"taper_from": 80}, "cars.taper_from is 80.*write 0.8"),
        ({"taper_from": 0.8}, "Set cars.battery_kwh"),
        ({"taper_from": 0.8, "battery_kwh": 60000}, "Give it in kWh"),
        ({"taper_from": 0.8, "battery_kwh": 24}, "took 30 kWh, but its battery of 24 kWh.*Raise cars.battery_kwh"),
        ({"from_log": "yes"}, "cars.from_log must be true or false"),
        (logged(battery_kwh=60, arrival_soc=35), "arrival_soc is 35.*in percent, divide it by 100"),
        (logged(battery_kwh=60, arrival_soc=0.6), "room for 24 at its arrival_soc of 0.6.*the log's battery_kwh"),
        (logged(phases=0), "phases is 0.*1, 2 or 3"),
        (logged(max_kw="fast"), "max_kw is fast"),
    ],
)
def test_bad_cars_get_one_message_with_the_key_and_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        small_site((0, 8, 30, "a"), **changes)


@pytest.mark.filterwarnings("ignore:Placeholders")
@pytest.mark.parametrize("shows_cars", [False, True])
def test_a_written_site_file_takes_the_cars_from_a_log_that_shows_them(tmp_path, shows_cars):
    log = timed_log() if shows_cars else timed_log().iloc[:, :4]
    log.to_csv(tmp_path / "log.csv", index=False)
    write_site_file([tmp_path / "log.csv"], tmp_path / "site.toml", timezone="UTC", kw=10)
    site = Site.load(tmp_path / "site.toml")
    assert site.from_log == shows_cars
    np.testing.assert_equal(Span(site).stays.max_kw, [5, 3, 10] if shows_cars else 10)
