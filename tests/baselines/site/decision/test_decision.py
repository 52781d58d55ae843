import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import pandas as pd
import pytest
from sites_for_tests import MADE_UP, log_of, small_site

from baselines import backtest, backtest_sites, choose_limit
from baselines.site.decision.runs import BacktestRun
from ev_bandit_env import InputError, Site

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]
DAYS = ("2025-03-29", "2025-04-02")
TARIFF = {"energy": [{"price": 0.1}], "demand": [{"price": 40}]}


def steady(july_kwh=32, **changes):
    """An EV a day through June and July, there for 8 hours. 4 kW delivers 32 kWh."""
    rows = [(24 * day + 8, 24 * day + 16, 32 if day < 30 else july_kwh, "a") for day in range(61)]
    return small_site(sessions=log_of(*rows, day="2025-06-01"), tariff=TARIFF, knows="truth", **changes)


@pytest.mark.thorough
def test_the_most_profitable_limit_is_chosen_on_june_and_confirmed_on_july():
    decision = choose_limit(steady(july_kwh=48), [2, 4, 6, 8], ["llf"], jobs=1)
    assert decision.periods == {"choose": ("2025-06-01", "2025-06-30"), "confirm": ("2025-07-01", "2025-07-31")}
    assert (decision.policy, decision.limit_kw) == ("llf", 4)
    june = 30 * 32 * 0.4 - 4 * 40
    july = 31 * (32 * 0.4 - 16 * 0.5) - 4 * 40
    assert decision.table.loc["llf", ["choose_profit", "confirm_profit"]].tolist() == pytest.approx([june, july])
    assert "llf at 6 kW would have earned 366 more" in decision.cautions[0]


@pytest.mark.parametrize(
    ("meet", "limits", "limit", "words"),
    [(0.75, [2, 3, 4], 3, "smallest limit.*short of the target"), (0.98, [2, 3], 3, "No limit tried delivers 98.0%")],
)
def test_a_target_takes_the_smallest_limit_that_meets_it_or_says_that_none_does(meet, limits, limit, words):
    decision = choose_limit(steady(july_kwh=48), limits, ["llf"], meet=meet, jobs=1)
    assert decision.limit_kw == limit and re.search(words, " ".join(decision.recommendation))


@pytest.fixture(scope="module")
def decided():
    return choose_limit(Site.load(MADE_UP).replace(knows="stated"), [35, 50], ["llf", "congestion"], *DAYS, jobs=1)


def test_each_figure_is_that_of_a_plain_backtest(decided):
    site = decided.site.replace(limit_kw=50)
    pd.testing.assert_frame_equal(
        decided.curve.loc["confirm"].loc[50], backtest(site, ["llf", "congestion"], *decided.periods["confirm"]).table
    )
    chosen = site.replace(limit_kw=decided.limit_kw)
    stated, nothing = (
        backtest(chosen.replace(knows=knows), ["congestion"], *DAYS, hindsight=False).table["profit"].iloc[0]
        for knows in ("stated", "nothing")
    )
    assert f"is worth {stated - nothing:,.0f} EUR" in decided.recommendation[2]
    assert json.loads(decided.to_json())["limit_kw"] == decided.limit_kw


@pytest.mark.thorough
def test_the_report_is_the_same_from_the_kept_schedule_as_from_a_new_backtest():
    decision = choose_limit(Site.load(MADE_UP), [35], ["congestion"], *DAYS, hindsight=False, jobs=1)
    kept = decision._backtest()
    anew = replace(decision, _schedule=None)._backtest()
    assert decision._schedule is not None
    assert kept.to_json() == anew.to_json()
    assert kept.schedule("congestion").equals(anew.schedule("congestion"))


@pytest.mark.thorough
def test_processes_and_a_cluster_give_identical_numbers(decided, monkeypatch):
    import distributed

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    arguments = decided.site, [35, 50], ["llf", "congestion"], *DAYS
    assert choose_limit(*arguments, jobs=2).to_json() == decided.to_json()
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        assert choose_limit(*arguments, scheduler=cluster.scheduler_address).to_json() == decided.to_json()


def test_a_store_resumes_and_serves_only_the_same_site(tmp_path, monkeypatch):
    def decide(site):
        made.clear()
        return choose_limit(site, [3, 4], ["llf"], store=tmp_path, jobs=1).to_json()

    made = []
    perform = BacktestRun.perform
    monkeypatch.setattr(BacktestRun, "perform", lambda run: made.append(run) or perform(run))
    first = decide(steady())
    count = len(made)
    lost, damaged, *_ = tmp_path.glob("backtest-*.json")
    lost.unlink()
    damaged.write_text('{"format": 1, "settings": {}, "row": {"month": 3}}')
    with pytest.warns(UserWarning, match="damaged"):
        assert (decide(steady()), len(made)) == (first, 2)
    assert decide(steady(july_kwh=33)) != first and len(made) == count


def test_one_bad_site_does_not_lose_the_others(tmp_path):
    class Picky:
        def decide(self, now):
            return now.layout.wiring.kw * (1 + (now.layout.sell_price > 1))

    missing, refused, fine = backtest_sites(
        [tmp_path / "no.toml", steady(sell_price=2), steady()], {"mine": Picky()}, jobs=1
    )
    assert isinstance(missing, InputError) and str(refused).startswith("mine: decide must")
    pd.testing.assert_frame_equal(fine.months, backtest(steady(), {"mine": Picky()}).months)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"meet": 98}, "such as 0.98"),
        ({"limits": []}, "from 1 to 200"),
        ({"limits": [-1]}, "at least 0"),
        ({"confirm_from": "2025-09"}, "leaves no day"),
        ({"policies": ["hindsight"]}, "at least one policy"),
    ],
)
def test_a_bad_choice_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        choose_limit(steady(), **options)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.addresses = []
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f" {data.strip()}"


def test_the_report_stands_alone_keeps_text_as_text_and_holds_no_driver(tmp_path):
    evil = "<script>alert(1)</script>$\\x{"
    log = steady(july_kwh=48).sessions.assign(charger=evil, user="driver-4711")
    site = steady().replace(sessions=log, name=evil, currency="<b>$")
    decision = choose_limit(site, [4, 6], {"<i>": "llf"}, jobs=1)
    html = decision.report(tmp_path / "report.html")
    page = Page(html)
    assert html == (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not page.tags & {"script", "b", "i", "iframe"} and evil in page.text and "4711" not in html
    assert len(page.addresses) == 6 and all(address.startswith("data:") for address in page.addresses)
    assert "url(" not in html and "@import" not in html
    assert all(sentence in page.text for sentence in decision.recommendation)
    text = " ".join(page.text.split())
    assert "2025-06 496 10 256 4 240 240" in text  # 96 for energy, and 40 for each kW
    assert "31 of 61 EVs leave with less" in text and "496 of 2,448 kWh" in text
