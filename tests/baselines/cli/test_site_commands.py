import io
import json

import pandas as pd
import pytest

from baselines import backtest, compare
from ev_bandit_env import Site, __version__

WEEK = "--start 2025-03-03 --end 2025-03-09"


def test_backtest_prints_and_writes_what_the_library_gives(run, tmp_path):
    out = run(
        f"backtest office {WEEK} -p llf --knows nothing --limit-kw 60 --months --json r.json --csv r.csv --plot r.png"
    ).out
    result = backtest(Site.load("office").replace(knows="nothing", limit_kw=60), ["llf"], "2025-03-03", "2025-03-09")
    assert f"{result.table.loc['llf', 'profit']:,.2f}" in out and "knows = nothing" in out and "EUR" in out
    assert (tmp_path / "r.json").read_text() == result.to_json() and (tmp_path / "r.png").stat().st_size > 5000
    table = pd.read_csv(tmp_path / "r.csv")
    assert table["profit"].tolist() == pytest.approx(result.table["profit"].tolist())
    assert table[["knows", "limit_kw", "version"]].iloc[0].tolist() == ["nothing", 60, __version__]


@pytest.mark.slow
def test_from_two_files_to_a_report(run, tmp_path):
    run("sample-data")
    printed = run("init made-up-prices.csv made-up-sessions.csv --timezone Europe/Berlin --sell-price 0.39")
    assert "sessions: made-up-sessions.csv" in printed.out and "Placeholders stand for the tariff" in printed.err
    printed = run(f"backtest {WEEK} -p llf edf site.toml --limits 20:60:20 --meet 0.98 --report r.html --jobs 1")
    assert "the smallest limit tried that delivers 98.0%" in printed.out and "Placeholders" in printed.err
    assert [line.split()[0] for line in printed.out.splitlines() if line[:2].isdigit()] == ["20", "40", "60"] * 2
    assert "Placeholders" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_bad_site_among_several_is_reported_after_the_others_results(run, tmp_path):
    printed = run(f"backtest missing.toml office workplace {WEEK} -p llf --jobs 1 --json all.json --csv -", status=2)
    assert "Error: missing.toml: Cannot read it" in printed.err
    assert set(pd.read_csv(io.StringIO(printed.out))["site"]) == {"office", "workplace"}
    sites = json.loads((tmp_path / "all.json").read_text())["sites"]
    assert ["error" in site for site in sites] == [True, False, False]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("backtest --limits 40:10:5", "LOW:HIGH:STEP"),
        ("backtest --knows all", "Unknown knows"),
        ("backtest --start May", "a year, a month or a day"),
        ("backtest office --start 2024-12", "[prices] lacks"),
        ("backtest office --start 2024-12 --limits 50", "[prices] lacks"),
        ("backtest made-up-site.toml --csv made-up-sessions.csv", "already an input"),
        ("backtest --report no/r.html", "does not exist"),
        ("backtest --seed 1", "Add --growth 1"),
        ("backtest --growth 0", "growth"),
        ("generate office", "Give -o"),
        ("compare --growth 2", "--site"),
        ("compare --site office -N 5", "--site"),
        ("init made-up-prices.csv", "needs a charging log"),
        ("init made-up-site.toml", "Cannot tell what"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, line, message):
    run("sample-data")
    assert message in run(line, status=2).err


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Drivers who found no free connector")
def test_compare_prints_a_sites_profits_and_both_gaps(run, tmp_path):
    flags = "--start 2025-03 --end 2025-03 --days 1 --episodes 5 --knows nothing --growth 1.2 --jobs 1"
    printed = run(f"compare --site office -p llf {flags} --json c.json --plot c.png")
    site = Site.load("office").replace(knows="nothing")
    result = compare(site, ["llf"], episodes=5, start="2025-03", end="2025-03", days=1, growth=1.2, jobs=1)
    assert (tmp_path / "c.json").read_text() == result.to_json()
    assert (tmp_path / "c.png").stat().st_size > 5000
    for words in ("generated", "hindsight", "causal", "statistical", f"{result.table.loc['llf', 'profit']:,.1f}"):
        assert words in printed.out + printed.err


def test_generate_writes_the_librarys_sessions_and_marks_them(run, tmp_path):
    run(f"generate office {WEEK} --seed 3 --growth 2 -o drawn.csv --plot fit.png")
    drawn = Site.load("office").generate("2025-03-03", "2025-03-09", seed=3, growth=2)
    written = pd.read_csv(tmp_path / "drawn.csv")
    assert written["energy_kwh"].tolist() == pytest.approx(drawn.sessions["energy_kwh"].tolist())
    assert written["generated"].all()
    assert (tmp_path / "fit.png").stat().st_size > 5000


def test_a_backtest_with_growth_says_that_it_is_generated_and_counts_those_turned_away(run, tmp_path):
    printed = run(f"backtest office {WEEK} -p llf --growth 3 --no-hindsight --json r.json")
    stored = json.loads((tmp_path / "r.json").read_text())
    turned_away = stored["policies"]["llf"]["turned_away"]
    assert (stored["generated"], stored["growth"]) == (True, 3)
    assert turned_away > 0
    assert "generated" in printed.out
    assert f"no free connector: {turned_away:,.0f} " in printed.out + printed.err
