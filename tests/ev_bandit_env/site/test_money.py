import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
LAST_TERM = "DEMAND_BILL, lambda line: 1.0),"
LEVY = 'MoneyTerm("levy", "levy", COST, IMPORTED_KWH, lambda line: 0.5 * (line.slots.minute < 60), is_notional=True),'
SCRIPT = f"""
import json, sys, types
from pathlib import Path
money = sys.modules["ev_bandit_env.site.money"] = types.ModuleType("ev_bandit_env.site.money")
exec(Path("ev_bandit_env/site/money.py").read_text().replace({LAST_TERM!r}, {LAST_TERM + LEVY!r}), vars(money))

from sites_for_tests import episode, small_site
from baselines import backtest
from baselines.cli.display.site_tables import show_scores
site = small_site((0, 2, 15, "a"))
_, _, rewards, infos = episode(site, lambda env: lambda: [1.0])
result = backtest(site, [])
show_scores(result, by_month=False)
table = result.table.assign(cash=money.cash_of(result.table))
print(json.dumps([rewards.sum(), infos["levy"].sum(), table[["profit", "levy", "cash"]].to_numpy().ravel().tolist()]))
"""


@pytest.mark.thorough
def test_one_more_entry_in_the_list_of_terms_reaches_the_reward_the_tables_and_hindsight():
    """A kWh earns 0.4, and the first hour has a levy of 0.5. Hindsight takes only the last 5 of the 15 kWh in it."""
    variables = {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *printed, last_line = done.stdout.splitlines()
    reward, levy, table = json.loads(last_line)
    assert (reward, levy) == pytest.approx((1, 5))
    assert table == pytest.approx([1, 5, 6, 3.5, 2.5, 6])
    assert any(line.startswith("policy") and " levy " in line for line in printed)
