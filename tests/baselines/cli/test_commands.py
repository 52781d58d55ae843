import io
import json
import shlex

import pandas as pd
import pytest
from lots_for_tests import REFERENCE

from baselines import compare, whittle_table
from ev_bandit_env import Scenario

TINY = shlex.quote(str(REFERENCE / "tiny.json"))
SAMPLE = "--prices made-up-prices.csv --sessions made-up-sessions.csv"


def test_compare_prints_and_writes_what_the_library_gives(run, tmp_path):
    flags = "-N 4 -M 2 --discount 0.8 --penalty 0.5 --episodes 9 --seed 3 -p llf,edf whittle"
    printed = run(f"compare -s {TINY} {flags} --json r.json --csv r.csv --plot r.png").out
    scenario = Scenario.load(REFERENCE / "tiny.json").replace(n_chargers=4, max_active=2, discount=0.8, penalty=0.5)
    expected = compare(scenario, ["llf", "edf", "whittle"], 9, 3)
    assert json.loads((tmp_path / "r.json").read_text()) == expected.to_dict()
    assert pd.read_csv("r.csv")["gap"].tolist() == pytest.approx(expected.table["gap"].tolist())
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert f"{expected.table.loc['whittle', 'discounted_return']:.3f} ±" in printed
    assert json.loads(run(f"compare -s {TINY} {flags} --json -").out) == expected.to_dict()


def test_the_default_table_has_the_papers_policies_and_ours(run):
    policies = json.loads(run(f"compare -s {TINY} --json -").out)["policies"]
    assert list(policies) == ["random", "edf", "llf", "valley-filling", "whittle", "whittle-lllp", "congestion"]


def test_index_exports_the_whole_table(run):
    rows = pd.read_csv(io.StringIO(run(f"index -s {TINY}").out))
    table = whittle_table(REFERENCE / "tiny.json")
    assert len(rows) == table.size
    assert rows["index"].tolist() == pytest.approx(table[rows.period, rows.price_state, rows.lead_time, rows.demand])
    run(f"index -s {TINY} --policy congestion -o index.csv --plot index.svg")
    assert pd.read_csv("index.csv").groupby("period")["min_backlog"].min().tolist() == [0, 0]


@pytest.mark.usefixtures("shared_cache")
@pytest.mark.slow
def test_from_two_files_to_a_power_limit(run):
    run("sample-data")
    units = "--timezone Europe/Berlin --charger-kw 7.4 --sell-price 0.3 --adder 0.12 --discount 0.98"
    fitted = run(f"fit {SAMPLE} {units} --end 2025-04 --weekdays -o site.json --plot fit.png")
    assert "no end (5), no energy (13)" in fitted.err
    assert "846 sessions" in fitted.out
    sized = run("sweep -s site.json -p llf -M 2:5 --meet 0.99 --jobs 1 --csv sweep.csv --plot sweep.png").out
    assert sized.splitlines()[-1].split()[1:5] == ["llf", "12", "4", "29.6"]
    replayed = run(f"compare -s site.json --replay {SAMPLE} --start 2025-05 --power-limit-kw 30 -p llf").out
    assert all(text in replayed for text in ("at most 4 on (29.6 kW)", "profit (EUR)", "uncontrolled", "hindsight"))


@pytest.mark.parametrize(
    ("files", "flags"),
    [
        ("caiso_bayshore*", "--column rtm_price_per_mwh --start 2016 --end 2016"),
        ("eia*", "--column 'SP-15 LMP'"),
        ("oasis_rtpd*", "--where LMP_TYPE=LMP"),
        ("oasis_dam*", "--where LMP_TYPE=LMP"),
    ],
)
def test_compare_runs_on_raw_caiso_files(run, real_data, files, flags):
    paths = shlex.join(map(str, sorted(real_data.glob(f"prices/{files}"))))
    quick = "--discount 0.95 --episodes 40 -p llf whittle --json -"
    scores = json.loads(run(f"compare --prices {paths} {flags} --timezone America/Los_Angeles {quick}").out)["policies"]
    assert scores["whittle"]["profit_per_slot"] > scores["llf"]["profit_per_slot"]
    if bundled := {"caiso_bayshore*": "caiso-2016", "eia*": "caiso-2024"}.get(files):
        same = json.loads(run(f"compare -s {bundled} {quick}").out)["policies"]
        assert scores["whittle"]["plain_return"] == pytest.approx(same["whittle"]["plain_return"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare -M 11", "exceeds n_chargers"),
        ("compare -s caiso2024", "Did you mean 'caiso-2024'"),
        ("compare -p lff", "Did you mean 'llf'"),
        ("compare --penalty 0,1,1,1,1,1,1,1,1,1", "convex"),
        ("compare --penalty high", "--penalty takes numbers"),
        ("compare --power-limit-kw 20", "no charger power"),
        ("compare --bounds optimum -p llf", "too large"),
        ("compare --csv nowhere/table.csv", "does not exist"),
        ("compare --plot table.doc", "picture format"),
        ("compare --sessions log.csv", "--replay"),
        ("compare --replay", "nothing to replay"),
        ("compare --prices missing.csv", "missing.csv"),
        ("compare --prices p.csv --where LMP", "COLUMN=VALUE"),
        ("fit", "nothing to fit"),
        ("fit --prices p.csv -o p.csv", "already an input"),
        ("index --policy edf", "Unknown index policy"),
        ("sweep -M 8:2", "ranges such as 2:8"),
        ("sweep --meet 95", "at most 1"),
        ("paper --figures figure3", "Did you mean 'figure-3'"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, line, message):
    printed = run(line, status=2)
    assert (printed.out, printed.err.count("\n"), printed.err[:7]) == ("", 1, "Error: ")
    assert message in printed.err


def test_a_scenarios_name_cannot_drive_the_terminal(run, tmp_path):
    Scenario.build(name="[red]\x1b]0;x\x07", discount=0.5).save(tmp_path / "odd.json")
    for line in ("compare -s odd.json -p llf", "sweep -s odd.json -p llf --jobs 1"):
        assert r"[red]\x1b]0;x\x07" in run(line).out
