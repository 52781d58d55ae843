import copy
import dataclasses
import json
import pickle

import numpy as np
import pytest
from lots_for_tests import REFERENCE, random_scenario, reference

from ev_bandit_env import InputError, Scenario
from ev_bandit_env.support.files import replacing

BUNDLED = ["caiso-2016", "caiso-2024", "constant-cost", "jpl-2019"]


def edited(path, value):
    data = reference("tiny")[0].to_dict()
    *parents, last = path
    target = data
    for key in parents:
        target = target[key]
    target[last] = value
    return data


@pytest.mark.parametrize("source", [*BUNDLED, random_scenario(0, distributions=2)])
def test_a_saved_scenario_loads_equal(source, tmp_path):
    scenario = Scenario.load(source)
    scenario.save(tmp_path / "s.json")
    assert Scenario.load(tmp_path / "s.json") == scenario
    assert scenario.replace(discount=0.5) != scenario


def test_a_format_1_file_opens_whole():
    assert Scenario.load(REFERENCE / "small.json").to_dict() == json.loads((REFERENCE / "small.json").read_text())


def test_a_format_1_file_with_every_optional_key_opens_whole():
    path = REFERENCE.parent / "stored" / "scenario-format-1.json"
    assert Scenario.load(path).to_dict() == json.loads(path.read_text())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_may_start_with_a_byte_order_mark(encoding, tmp_path):
    (tmp_path / "s.json").write_text((REFERENCE / "tiny.json").read_text(), encoding=encoding)
    assert Scenario.load(tmp_path / "s.json") == reference("tiny")[0]


def test_whole_numbers_may_be_written_with_a_point():
    data = json.loads((REFERENCE / "tiny.json").read_text(), parse_int=float)
    assert Scenario.from_dict(data) == reference("tiny")[0]


@pytest.mark.parametrize("name", BUNDLED[:3])
def test_the_bundled_lots_are_the_papers(name):
    scenario = Scenario.load(name)
    paper = reference("constant-cost")[0]
    assert (scenario.n_chargers, scenario.max_active, scenario.discount) == (10, 5, 0.999)
    np.testing.assert_allclose(scenario.penalty, paper.penalty)
    np.testing.assert_allclose(scenario.arrivals[0].pmf, paper.arrivals[0].pmf)
    assert scenario.arrivals[0].probability.tolist() == [0.7]
    assert scenario.mean_cost == pytest.approx(0.5 if name == "constant-cost" else 0.8, abs=0.005)


@pytest.mark.parametrize("clone", [lambda s: s, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_scenario_cannot_be_changed(clone):
    scenario = clone(Scenario.build())
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.max_active = 1
    for array in (scenario.penalty, scenario.prices.cost, scenario.cost, scenario.arrivals[0].pmf):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_a_scenario_keeps_no_link_to_the_callers_array():
    penalty = np.arange(10.0)
    scenario = Scenario.build(penalty=penalty)
    penalty[1] = 7
    assert scenario.penalty[1] == 1


def test_plain_values_may_vary_by_period():
    scenario = Scenario.build(cost=[0.2, 0.6, 1.0], arrival_probability=[1, 0, 0.5], penalty=2, max_demand=2)
    assert scenario.cost.tolist() == [[0.2], [0.6], [1.0]]
    assert scenario.penalty.tolist() == [0, 2, 8]
    np.testing.assert_allclose(scenario.replace(mean_cost=0.3).cost, [[0.1], [0.3], [0.5]])


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["max_active"], 4, r"max_active \(4\) exceeds n_chargers \(3\)"),
        (["n_chargers"], 10**9, "from 1 to 1,000,000"),
        (["n_chargers"], 2.5, "whole number"),
        (["n_chargers"], True, "whole number"),
        (["discount"], 1, "strictly between"),
        (["discount"], "0.9", "finite number"),
        (["format"], 2, "Upgrade"),
        (["format"], None, '"format": 1'),
        (["max_activ"], 1, "Did you mean 'max_active'"),
        (["penalty"], [0, 1, 1.5, 3], "convex"),
        (["penalty"], [1, 2, 3, 4], "0 at B = 0"),
        (["penalty"], [0, 1], "one for each demand"),
        (["prices", "initial"], [0.5, 0.6], "sums to 1.1"),
        (["prices", "initial"], [1.5, -0.5], "negative"),
        (["prices", "initial"], [1], "has 2 states"),
        (["prices", "transition", 1, 0], [0.2, 0.2], r"transition\[1\]\[0\] sums to 0.4"),
        (["prices", "cost", 0, 0], float("nan"), "finite"),
        (["prices", "cost", 0], [1], "equal length"),
        (["prices", "cost", 0, 0], "x", "only numbers"),
        (["prices", "cots"], 1, "Did you mean 'cost'"),
        (["prices", "edges"], [[1, 2]], "edges"),
        (["arrivals", "probability"], [0.5] * 3, "periods"),
        (["arrivals", "probability"], [0.5, 1.2], "between 0 and 1"),
        (["arrivals", "pmf"], [[[0, 1], [0, 0]]], "T = 0"),
        (["arrivals"], [], "must be an object"),
        (["site"], {"timezone": "Mars/Base"}, "time zone"),
        (["site"], {"charger_kw": -1}, "above 0"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(path, value, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_dict(edited(path, value))


def test_a_scenario_too_large_to_tabulate_is_refused():
    with pytest.raises(InputError, match="over the limit"):
        Scenario.build(cost=[0.5] * 2000, max_lead_time=200, max_demand=200)


def test_unreadable_sources_are_named(tmp_path):
    (tmp_path / "cut.json").write_text('{"format": 1, ')
    sources = {"caiso2016": "Did you mean 'caiso-2016'", tmp_path / "no.json": "No such file", 3: "must be a Scenario"}
    for source, message in {**sources, tmp_path / "cut.json": "not valid JSON"}.items():
        with pytest.raises(InputError, match=message):
            Scenario.load(source)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "kept.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.txt", "old")]
