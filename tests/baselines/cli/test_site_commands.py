import io
import json

import pandas as pd
import pytest

from baselines import backtest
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
        ("init made-up-prices.csv", "needs a charging log"),
        ("init made-up-site.toml", "Cannot tell what"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, line, message):
    run("sample-data")
    assert message in run(line, status=2).err
