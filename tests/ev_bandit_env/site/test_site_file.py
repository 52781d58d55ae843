import pickle
import shutil

import pandas as pd
import pytest
from sites_for_tests import MADE_UP, MADE_UP_LINES, small_site

from ev_bandit_env import InputError, Site, write_site_file
from ev_bandit_env.data import DataWarning, write_sample_files

pytestmark = pytest.mark.filterwarnings("ignore:The log contradicts")


@pytest.fixture
def edited(tmp_path):
    shutil.copytree(MADE_UP.parent, tmp_path, dirs_exist_ok=True)

    def edited(old, new, encoding="utf-8"):
        assert old in MADE_UP.read_text()
        (tmp_path / "site.toml").write_text(MADE_UP.read_text().replace(old, new, 1), encoding)
        return Site.load(tmp_path / "site.toml")

    return edited


def test_a_format_1_file_opens_whole():
    site = Site.load(MADE_UP)
    assert (site.name, site.currency, site.knows, site.limit_kw, site.published) == (
        "made-up",
        "EUR",
        "truth",
        70,
        "13:00",
    )
    assert (site.sell_price, site.unmet_penalty, site.slot_minutes, site.tariff.export_price) == (0.35, 0.2, 15, 0.03)
    assert site.connectors["kw"].value_counts().to_dict() == {11: 12, 40: 1}
    assert site.wiring.limit_kw.tolist() == [22, 50, 70] and site.wiring.parent.tolist() == [1, 2, -1]
    assert len(site.sessions) == 291 and len(site.paths) == 5
    assert pickle.loads(pickle.dumps(site)).digest == site.digest != site.replace(limit_kw=71).digest


def test_a_format_2_file_opens_whole():
    site = Site.load(MADE_UP_LINES)
    assert (site.from_log, site.min_kw, site.step_kw, site.volts, site.limit_amps) == (True, 4.14, 0.69, 230, 100)
    assert site.connectors["kw"].value_counts().to_dict() == {11.04: 12, 40: 1}
    assert site.wiring.min_kw[site.wiring.kw == 40].tolist() == [0]
    assert site.wiring.limit_amps.tolist() == [32, 63, 100]
    assert Site.load(site.replace(pauses=False).to_dict()).pauses is False


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_globs_and_a_readers_keywords_work_in_any_unicode(edited, encoding):
    site = edited('["log.csv"]', '["l*.csv"]\nmax_stay_hours = 8\ntimezone = "UTC"', encoding)
    assert (site.sessions["departure"] - site.sessions["arrival"]).max() <= pd.Timedelta(hours=8)
    assert str(site.sessions["arrival"].dt.tz) == "Europe/Madrid"


def test_defaults_follow_what_they_come_from():
    site = small_site((8, 10, 5, "a", 9, 6))
    assert (site.knows, site.unmet_penalty, site.replace(sell_price=0.2).unmet_penalty) == ("stated", 0.5, 0.2)
    assert site.replace(unmet_penalty=0).replace(sell_price=0.2).unmet_penalty == 0
    assert site.replace(sessions=site.sessions.iloc[:, :4]).knows == "nothing"
    with pytest.warns(DataWarning, match="holds no driver's statement"):
        small_site((8, 10, 5, "a"), knows="stated")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 4", "format 4.*Upgrade"),
        ("format = 1", "", "Begin it with the line: format = 3"),
        ("sell_price", "sel_price", "'sel_price'. Did you mean 'sell_price'"),
        ("limit_kw = 70", "limit = 70", r"\[grid\] key 'limit'. Did you mean 'limit_kw'"),
        ("[solar]", "[solar]\ncolum = 'x'", "Did you mean 'column'"),
        ("[solar]", "[solar]\ncolumn = 'x'", r"\[solar\]: .*keys under \[solar\]"),
        ("[solar]", "[solar]\ncap_hours = 3", "belongs above the first table"),
        ("slot_minutes = 15", "limit_kw = 3", r"belongs under \[grid\]"),
        ("kw = 11", "kw = 11\nfrom_log = true", r"under \[chargers\], but belongs under \[cars\]"),
        ("kw = 11", "kw = 11\nholidays = 'ES'", r"under \[chargers\], but belongs under \[tariff\]"),
        ("limit_kw = 70", "efficiency = 0.9", r"belongs under \[chargers\] or \[battery\] or \[discharging\]"),
        ("slot_minutes = 15", "slot_minutes = 20", "5, 10, 15, 30 or 60"),
        ("0.35", "0,35", "not valid TOML.*line 6"),
        ("0.35", '"0.35"', "sell_price must be a finite number"),
        ("Europe/Madrid", "Madrid", "Did you mean 'Europe/Madrid'"),
        ('"truth"', '"true"', "Did you mean 'truth'"),
        ("base.csv", "basis.csv", "base_load.files: there is no file"),
        ('["east-*"]', '["east-*", "fast-*"]', r"'garage'.*'east'.*partly overlap"),
        ('["east-*"]', '["north-*"]', r"'north-\*' in grid.circuits\[1\] \('east'\) matches no charger"),
        ('"fast-*"', '"rapid-*"', "chargers.kw_by_name matches no charger"),
        ("kw = 11", "kw = 11\nmin_kw = 12", "min_kw is 12"),
        ("{ price = 0.04 }, ", "", "No rule of tariff.energy covers 00:00-10:00"),
        ("[tariff]", "[tariff]\nurdb = 'x.json'", "both urdb and rules"),
        ('"13:00"', '"1 pm"', "prices.published must be a local time"),
    ],
)
def test_a_bad_file_gets_one_message_with_the_key_and_the_fix(edited, old, new, message):
    with pytest.raises(InputError, match=rf"(?s)site\.toml: .*{message}"):
        edited(old, new)


def test_the_bundled_sites_say_that_they_are_made_up(recwarn):
    assert all("made up" in Site.load(name).notes[0] for name in ("workplace", "office"))
    assert not recwarn
    with pytest.raises(InputError, match="Did you mean 'office'"):
        Site.load("ofice")


def test_a_written_site_file_finds_each_files_kind_and_loads(tmp_path):
    for number, name in enumerate(["solar", "prices", "log", "base"]):
        shutil.copy(MADE_UP.with_name(f"{name}.csv"), tmp_path / f"export {number}.csv")
    (tmp_path / "out").mkdir()
    files, path = sorted(tmp_path.glob("*.csv")), tmp_path / "out" / "mine.toml"
    with pytest.warns(DataWarning, match="Placeholders stand for the tariff"):
        found = write_site_file(files, path, timezone="Europe/Madrid", sell_price=0.4, limit_kw=60)
    assert found == dict(zip(["solar", "prices", "sessions", "base_load"], ([file] for file in files), strict=True))
    site = Site.load(path)
    assert (site.sell_price, site.limit_kw, site.currency, len(site.sessions)) == (0.4, 60, "EUR", 291)
    assert "Placeholders" in site.notes[0]
    with pytest.raises(InputError, match="may hold your edits"):
        write_site_file(files, path)


def test_every_example_in_a_written_site_file_is_a_valid_setting(tmp_path):
    with pytest.warns(DataWarning, match="Placeholders"), pytest.warns(DataWarning, match="Set timezone"):
        write_site_file(write_sample_files(tmp_path), path := tmp_path / "site.toml")
    text = path.read_text().partition("# [base_load]")[0].partition("\n")[2]
    path.write_text(text.replace("\n# ", "\n").replace("  # { price", "  { price"))
    site = Site.load(path)
    assert (site.min_kw, site.limit_kw, len(site.tariff.demand), len(site.circuits)) == (1.4, 70, 4, 1)


def test_the_sample_files_come_with_a_site_file_that_keeps_its_edits(tmp_path):
    assert len(write_sample_files(tmp_path)) == 2
    path = tmp_path / "made-up-site.toml"
    path.write_text(path.read_text().replace("limit_kw = 60", "limit_kw = 45"))
    write_sample_files(tmp_path)
    assert Site.load(path).limit_kw == 45
