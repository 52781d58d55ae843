import io
import json
import os
import shlex
import sys
from dataclasses import replace

import pytest
from lots_for_tests import REFERENCE

from baselines import compare
from baselines.rl import bundled_agent
from ev_bandit_env import Scenario, __version__

TINY = shlex.quote(str(REFERENCE / "tiny.json"))
MINE = """
class Everyone:
    def __init__(self, env):
        self.env = env

    def predict(self, observation):
        return [1] * self.env.unwrapped.scenario.n_chargers

class Peeking(Everyone):
    def predict(self, observation):
        return self.env.unwrapped.state.demand > 0
"""


def test_the_version_is_printed(run):
    assert run("--version").out == f"ev-bandit {__version__}\n"


def test_a_users_policy_is_imported_and_may_not_read_an_env_that_is_not_stepped(run, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "rules_of_mine.py").write_text(MINE)
    scores = json.loads(run(f"compare -s {TINY} -p rules_of_mine:Everyone llf --episodes 3 --json -").out)["policies"]
    assert scores["rules_of_mine:Everyone"] == scores["llf"]
    assert "decode_observation" in run(f"compare -s {TINY} -p rules_of_mine:Peeking", status=2).err


def test_an_agent_is_scored_under_the_projection_of_its_training(run, tmp_path):
    lot = Scenario.load().replace(discount=0.9)
    agent = bundled_agent(Scenario.load())
    replace(agent, trained_on=lot, settings=replace(agent.settings, projection="random")).save("a.npz")
    line = "compare --discount 0.9 -p llf --agent a.npz --episodes 20 --bounds lp --json r.json"
    right = {}
    for projection, flag, shown in (("random", "", "llf; random for a.npz"), ("llf", "--projection llf", "llf")):
        assert f"projection: {shown}\n" in run(f"{line} {flag}").out
        right[projection] = compare(lot, {"a": agent}, 20, bounds=["lp"], projection=projection).table["plain_return"]
        stored = json.loads((tmp_path / "r.json").read_text())
        assert stored["policies"]["a.npz"]["plain_return"] == right[projection]["a"]
    assert right["llf"]["a"] != right["random"]["a"]


@pytest.mark.usefixtures("shared_cache")
@pytest.mark.parametrize("encoding", ["ascii", "cp932", "cp1252"])
@pytest.mark.parametrize("line", ["compare -s odd.json -p llf", "sweep -s odd.json -p llf --jobs 1"])
def test_a_console_that_cannot_encode_still_gets_the_table(run, tmp_path, monkeypatch, encoding, line):
    Scenario.build(name="Łódź", discount=0.5).save(tmp_path / "odd.json")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    run(f"{line} --csv out.csv")
    printed = console.buffer.getvalue().decode(encoding)
    assert "\\u0141" in printed
    assert ("+/-" if encoding == "ascii" else "±") in printed
    assert "Łódź" in (tmp_path / "out.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", ["compare", "sweep --jobs 1"])
def test_files_are_written_though_nobody_reads_the_output(run, tmp_path, monkeypatch, command):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        run(f"{command} -s {TINY} -p llf --episodes 2 --csv out.csv", status=1)
    assert "llf" in (tmp_path / "out.csv").read_text()


def test_a_replay_shows_the_share_of_the_logs_energy_and_what_its_money_leaves_out(run, tmp_path):
    days = [f"2024-04-{day}" for day in range(15, 25)]
    rows = [f"AC,{day} 08:00,{day} 16:00,13.2\nDC,{day} 12:00,{day} 13:00,40\n" for day in days]
    (tmp_path / "log.csv").write_text("Charger,Start,End,Energy (kWh)\n" + "".join(rows))
    run("fit --sessions log.csv --timezone Europe/Berlin --sell-price 0.3 --charger-kw 6.6 -o site.json")
    printed = run("compare -s site.json --replay --sessions log.csv -p llf --json r.json").out
    row = json.loads((tmp_path / "r.json").read_text())["policies"]["llf"]
    assert (row["demand_met"], row["log_delivered"]) == pytest.approx((1, (13.2 + 6.6) / 53.2))
    assert all(text in printed for text in ("37.2%", "demand charges", "true departure", "backtest", "docs/site.md"))
