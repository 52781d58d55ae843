import numpy as np
import pytest
from sites_for_tests import VOLTAGES, amps_by_circuit_theory, log_of, series_of, small_site

from ev_bandit_env import InputError
from ev_bandit_env.data import DataWarning

ROWS = [(0, 5, 8, name) for name in ("a-1", "a-2", "b")]
ON_LINES = {"volts": 230, "lines": "L1 L2 L3"}


@pytest.mark.parametrize(
    "lines", ["L1 L2 L3", "L3 L1 L2", "L2", "L2 L3", "L1-L2", "L3-L2", "L3-L1", "L1-L2 L2-L3 L3-L1"]
)
def test_amps_are_those_of_circuit_theory(lines):
    wiring = small_site(*ROWS, volts=208, lines=lines).wiring
    own_voltage = np.array([VOLTAGES[line] for line in ("L1", "L2", "L3")])
    for phases in range(1, len(lines.split()) + 1):
        expected = amps_by_circuit_theory(lines, 208, phases, 1) / own_voltage
        assert wiring.amps_per_kw[0, phases] == pytest.approx(expected)


def test_for_each_key_the_last_match_counts():
    kinds = [{"chargers": ["a-*"], "kw": 22, "min_kw": 2}, {"chargers": "a-2", "min_kw": 4, "pauses": False}]
    wiring = small_site(*ROWS, min_kw=1, kw_by_name={"*": 11}, kinds=kinds).wiring
    assert wiring.kw.tolist() == [22, 22, 11]
    assert wiring.min_kw.tolist() == [2, 4, 1]
    assert wiring.offers["pauses"].tolist() == [True, False, True]


def test_a_power_between_two_steps_draws_a_warning():
    with pytest.warns(DataWarning, match="offers 9 kW at most, not 10"):
        small_site(*ROWS, min_kw=1, step_kw=2)


def test_an_estimated_power_allows_for_a_car_on_one_phase_and_is_a_whole_step():
    log = log_of((0, 2, 7, "a")).assign(phases=1)
    site = small_site(sessions=log, kw=None, from_log=True, min_kw=4.14, step_kw=0.69, **ON_LINES)
    assert site.wiring.kw.tolist() == pytest.approx([11.04])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limit_amps": 32, "lines": "L1"}, r"limit_amps of \[grid\] needs chargers.volts.*volts = 230"),
        ({"circuits": [{"limit_amps": 32, "chargers": "b"}], "volts": 230}, r"circuits\[0\] needs chargers.lines.*'b'"),
        ({"lines": "L1 L4"}, "chargers.lines names the unknown line 'L4'. Write"),
        ({"kinds": [{"chargers": "b", "lines": "A-B"}]}, r"chargers.kinds\[0\].lines names the unknown line"),
        ({"lines": "L1 L1"}, "names a line twice"),
        ({"lines": "L1 L2-L3"}, "mixes phases"),
        ({"lines": ["L1"]}, "chargers.lines must be text"),
        ({"volts": 0.23}, "chargers.volts is 0.23. Give the volts"),
        ({"step_kw": 16}, "chargers.step_kw is 16, but the charger 'a-1' gives at most 10 kW. Lower step_kw"),
        ({"pauses": "no"}, "chargers.pauses must be true or false"),
        ({"pauses": False}, "Set chargers.min_kw as well"),
        ({"kinds": [{"chargers": "c", "kw": 3}]}, r"'c' in chargers.kinds\[0\] matches no charger"),
        ({"kinds": [{"chargers": "b", "line": "L1"}]}, "Did you mean 'lines'"),
        ({"kinds": {"chargers": "b"}}, "chargers.kinds must be a list"),
        ({"circuits": [{"chargers": "b"}]}, "has no limit. Give it limit_kw, limit_amps or both"),
        ({"circuits": [{"chargers": "b", "limit_kw": 3, "built_in": 1}]}, "built_in of grid.circuits"),
        ({"limit_amps": -1}, "grid.limit_amps must be at least 0"),
        (
            {
                "limit_amps": 63,
                "kinds": [{"chargers": "b", "lines": "L1-L2"}],
                "solar": series_of([1] * 24),
                **ON_LINES,
            },
            "needs one voltage.*133 to 230 V",
        ),
    ],
)
def test_bad_hardware_gets_one_message_with_the_key_and_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        small_site(*ROWS, **changes)
