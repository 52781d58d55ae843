"""Sites at which uncontrolled charging, the baseline of every saving, would come out wrong."""

import tomllib

import pandas as pd
import pytest
from sites_for_tests import log_of, small_site

from baselines import backtest
from baselines.cli import main
from ev_bandit_env import InputError, Site
from ev_bandit_env.data import DataWarning

DAYS = range(0, 24 * 12, 24)
MIX = [{"share": 0.5, "max_kw": 3}, {"share": 0.5, "max_kw": 10}]


def uncontrolled(site):
    return backtest(site, [], hindsight=False).table.loc["uncontrolled"]


def test_plugs_that_share_a_cabinet_draw_a_warning_until_it_is_described(recwarn):
    rows = [(day + 6, day + 7, 50, "dc-1") for day in DAYS]
    rows += [(day + 12, day + 14, 50, plug) for day in DAYS for plug in ("dc-1", "dc-2")]
    described = small_site(*rows, kw=50, circuits=[{"chargers": ["dc-*"], "limit_kw": 50, "built_in": True}])
    assert uncontrolled(described)["peak_kw"] == pytest.approx(50) and not recwarn
    with pytest.warns(DataWarning, match="share a cabinet.*built_in"):
        small_site(*rows, kw=50)


def test_one_jump_of_a_meter_does_not_set_its_chargers_power():
    rows = [(day + 8, day + 10, 14 if day else 140, "a") for day in DAYS]
    with pytest.warns(DataWarning) as caught:
        site = small_site(*rows, kw=None)
    assert 7 <= site.wiring.kw[0] < 8 and "meter's jump" in " ".join(str(warning.message) for warning in caught)


def test_rounding_to_slots_leaves_nobody_short_who_charged_to_the_last_minute():
    log = log_of(*((day + 8, day + 9.4, 8.4, "a") for day in DAYS))
    site = small_site(sessions=log.assign(charging_end=log["departure"]), from_log=True)
    assert uncontrolled(site)["delivered_kwh"] == pytest.approx(12 * 8.4)


def test_a_one_phase_car_at_a_charger_without_lines_draws_a_warning():
    with pytest.warns(DataWarning, match="Set chargers.lines"):
        small_site((8, 18, 9, "a"), min_kw=4.2, mix=[{"share": 1, "max_kw": 3.7, "phases": 1}])


def test_a_sessions_car_does_not_depend_on_the_other_rows():
    rows = [(day + 8, day + 16, 12, charger) for day in DAYS for charger in "abc"]

    def cars(rows):
        site = small_site(*rows, mix=MIX)
        return pd.Series(site.records.stays.max_kw, [site.sessions["arrival"], site.sessions["charger"]]).sort_index()

    assert set(cars(rows)) == {3, 10}
    assert cars(rows[::-1]).equals(cars(rows)) and cars(rows[6:]).equals(cars(rows)[6:])


def test_connectors_that_only_the_model_needs_are_told_apart():
    site = small_site((8, 8.1, 0.5, "a"), (8.2, 12, 9, "a"), (8, 12, 9, "b"))
    assert site.facility.hardware.counted.startswith("2 connectors (and 1 more")


def test_a_key_of_thousands_of_parts_is_refused_before_it_is_parsed(tmp_path):
    (tmp_path / "site.toml").write_text(".".join(["x"] * 5000) + " = 1")
    with pytest.raises(InputError, match="dozens of parts"):
        Site.load(tmp_path / "site.toml")


@pytest.mark.parametrize(
    ("header", "last", "words"),
    [
        ("ChargePoint,UTCTransactionStart,TotalEnergy,UTCTransactionStop", "2025-02-{} 12:00", "unit"),
        ("Station Name,Start Date,Energy (kWh),Charging Time (hh:mm:ss)", "02:00:00", "departure"),
        ("Station Name,Start Date,Energy (kWh),End Date", "2025-02-{} 12:00", "site.toml"),
    ],
)
def test_init_knows_a_log_that_leaves_something_open(header, last, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = [f"p{day % 3},2025-02-{day} 08:{day**2 % 60:02},{day / 2},{last.format(day)}" for day in range(13, 28)]
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
    with pytest.raises(SystemExit) as end:
        main(["init", "log.csv"])
    printed = "".join(capsys.readouterr())
    assert (end.value.code, words in printed) == (0, True), printed
    text = (tmp_path / "site.toml").read_text()
    assert tomllib.loads(text)["sessions"]["files"] == ["log.csv"] and "built_in" in text
