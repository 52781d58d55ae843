"""The flags that name files and settle what is ambiguous in them."""

import pandas as pd
import pytest

from baselines.cli import main
from baselines.cli.flags.file_flags import FileFlags
from ev_bandit_env import InputError
from ev_bandit_env.data import write_sample_files


@pytest.fixture
def files(tmp_path):
    texts = {
        "prices": "time,€/MWh\n2024-01-02 08:00,5\n2024-01-02 09:00,6",
        "sessions": "start,end,kWh\n2024-01-02 08:00,2024-01-02 09:00,6",
        "solar": "time,kW\n2024-01-02 08:00,5\n2024-01-02 09:00,3",
    }
    for kind, text in texts.items():
        (tmp_path / kind).write_text(text, encoding="utf-8")
    return {kind: [tmp_path / kind] for kind in texts}


def firsts(flags):
    found = flags.read()
    times = found["prices"].index[0], found["sessions"]["arrival"][0], found["solar"].index[0]
    return [f"{pd.Timestamp(time).tz_convert('UTC'):%m-%d %H}" for time in times]


def test_each_file_has_a_zone_of_its_own(files, capsys):
    zones = {"price_timezone": "+03:00", "session_timezone": "+02:00", "solar_timezone": "UTC"}
    assert firsts(FileFlags(**files, timezone="CET", **zones)) == ["01-02 05", "01-02 06", "01-02 08"]
    assert "Warning" not in capsys.readouterr().err
    assert firsts(FileFlags(**files, timezone="CET")) == ["01-02 07"] * 3
    assert "assumed to be in the site's" in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["date_order", "session_date_order"])
def test_the_repair_of_swapped_dates_touches_the_log_alone(files, flag):
    assert firsts(FileFlags(**files, timezone="UTC", **{flag: "swapped"})) == ["01-02 08", "02-01 08", "01-02 08"]


def test_one_message_has_the_needs_of_every_file(files):
    with pytest.raises(InputError, match=r"(?s)--price-timezone.*--session-timezone.*--solar-timezone"):
        FileFlags(**files).read()


def test_a_flag_for_files_that_are_not_given_is_an_error(files):
    with pytest.raises(InputError, match="--sheet is about the files of --prices"):
        FileFlags(sessions=files["sessions"], timezone="UTC", sheet="Log").read()


@pytest.mark.parametrize("money", [[], ["--sell-price", "0.3"]])
def test_a_fit_in_money_says_what_it_leaves_out(tmp_path, capsys, money):
    prices = str(write_sample_files(tmp_path)[0])
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--prices", prices, "--timezone", "Europe/Berlin", "-o", str(tmp_path / "site.json"), *money])
    printed = capsys.readouterr().out
    phrases = ("demand charges", "true departure", "ev-bandit backtest", "docs/site.md")
    assert [phrase in printed for phrase in phrases] == [bool(money)] * 4


def test_solar_parts_are_named_by_column_or_by_value(tmp_path):
    path = tmp_path / "solar.csv"
    rows = [f"2024-01-13T1{hour}:00Z,{roof},{kw},10" for hour in (0, 1) for roof, kw in (("east", 1), ("west", 2))]
    path.write_text("\n".join(["time,roof,a (kW),b (kW)", *rows]))
    by_value = FileFlags(solar=[path], solar_column="a", solar_sum_of=["roof=east", "roof=west"])
    by_column = FileFlags(solar=[path], solar_where=["roof=east"], solar_sum_of=["a", "b"])
    assert by_value.read()["solar"].tolist() == [3, 3]
    assert by_column.read()["solar"].tolist() == [11, 11]
    with pytest.raises(InputError, match="either COLUMN or COLUMN=VALUE"):
        FileFlags(solar=[path], solar_sum_of=["a", "roof=west"]).read()
