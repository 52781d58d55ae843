"""The search for a limit, and the first screen of its result."""

import pytest
from sites_for_tests import MADE_UP, log_of, random_site, small_site

from baselines import backtest, choose_limit
from baselines.site.decision.summary import FirstScreen
from ev_bandit_env import Site
from ev_bandit_env.site.model import under_limit

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
LOG = log_of(*((24 * day + 8, 24 * day + 16, 26, bay) for day in range(9) for bay in "abcd"))


def yard(demand_price=20, **changes):
    """Uncontrolled it draws 40 kW, and 13 kW serves everyone."""
    return small_site(sessions=LOG, tariff={"energy": [{"price": 0.1}], "demand": [{"price": demand_price}]}, **changes)


def searched(site, policy="equal-share", **options):
    return choose_limit(site, None, [policy], hindsight=False, jobs=1, **options)


@pytest.mark.parametrize(("changes", "options"), [({}, {}), ({"sell_price": 0}, {}), ({}, {"meet": 1})])
def test_the_search_finds_the_least_limit_that_serves_everyone(changes, options):
    decision = searched(yard(**changes), **options)
    assert decision.limit_kw == 13 and decision.curve.index.unique("limit_kw").max() == 40


def test_it_chooses_as_trying_every_limit_would():
    site = Site.load(MADE_UP)
    decision = searched(site)
    tried = decision.curve.index.unique("limit_kw")
    every = choose_limit(site, range(10, int(tried.max())), ["equal-share"], hindsight=False, jobs=1)
    assert len(tried) < 16
    assert decision.table["choose_profit"].iloc[0] == pytest.approx(every.table["choose_profit"].iloc[0], rel=0.01)


def test_congestion_needs_few_runs():
    decision = searched(yard(knows="truth"), "congestion")
    assert len(decision.curve.loc["choose"].xs("congestion", level="policy")) <= 5
    assert 13 <= decision.limit_kw <= 18


def test_it_says_so_if_no_limit_pays():
    decision = searched(yard(demand_price=0))
    assert decision.headline.startswith("No limit pays") and decision.limit_kw <= 40


def test_the_first_screen_has_the_decision_three_figures_and_the_number_to_type():
    decision = searched(yard(volts=230, lines="L1 L2 L3", currency="EUR"))
    screen = FirstScreen(decision)
    assert decision.headline == "Limit the chargers to 13 kW, with an ordinary load manager."
    assert [figure.value for figure in screen.figures()] == ["162 EUR", "40 to 13 kW", "100.0%"]  # 27 kW, 9 days of 30
    assert screen.what_to_set()[0] == "Set your load manager to 13 kW, which is 19 A on each of three lines."
    page = decision.report()
    places = [page.index(text) for text in (decision.headline, "162 EUR", "What to set", "How far to trust", "<img")]
    assert places == sorted(places)


def test_a_copy_under_another_limit_is_the_site_that_replace_gives():
    site = random_site(0)
    assert site.digest != under_limit(site, 21.0).digest == site.replace(limit_kw=21).digest
    assert site.limit_kw == site.wiring.limit_kw[-1] == 30


def test_a_gap_is_no_share_of_an_optimum_that_loses_money():
    table = backtest(yard(demand_price=900, unmet_penalty=9), ["llf"]).table
    assert table.loc["hindsight", "profit"] < 0 and table["gap_share"].isna().all()
