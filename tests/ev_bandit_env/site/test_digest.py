import pytest
from sites_for_tests import MADE_UP, MADE_UP_LINES, random_site

from ev_bandit_env import Site

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")


@pytest.mark.parametrize(
    ("source", "digest"),
    [
        ("workplace", "4946b2aa6884f9f7d189e7a44cdba96d342b66ab59b3792c58fce278aa6a28bb"),
        ("office", "1305dbe280f23a9cb0784e42016dab8df86385eb405374cfe477351dc87a69d1"),
        (MADE_UP, "e910913cda354b4c4bf719d07a3206dc4c0575212dbfcbe4e8a54b496dadbcaa"),
    ],
)
def test_a_site_keeps_the_digest_that_release_0_2_gave_it(source, digest):
    assert Site.load(source).digest == digest


def test_later_keys_at_their_defaults_change_no_digest():
    site = random_site(0)
    circuits = [{**circuit, "built_in": False} for circuit in site.circuits]
    same = site.replace(
        from_log=False, step_kw=0, pauses=True, kinds=[{"chargers": "fast", "kw": 22}], circuits=circuits
    )
    assert same.digest == site.digest


def test_each_later_key_changes_the_digest():
    site = Site.load(MADE_UP_LINES)
    changes = [
        {},
        {"from_log": False},
        {"from_log": False, "mix": [{"share": 1, "max_kw": 7}]},
        {"from_log": False, "mix": [{"share": 1, "max_kw": 7, "phases": 2}]},
        {"taper_from": 0.8, "battery_kwh": 100},
        {"taper_from": 0.7, "battery_kwh": 100},
        {"step_kw": 0},
        {"pauses": False},
        {"volts": 220},
        {"lines": "L1 L3 L2"},
        {"limit_amps": 99},
        {"circuits": [{**circuit, "built_in": True} for circuit in site.circuits]},
    ]
    assert len({site.replace(**change).digest for change in changes}) == len(changes)
