import doctest
import inspect
import re

import pytest
import surface

PUBLIC = surface.public_names()
MAIN_ENTRY_POINTS = [
    "ev_bandit_env.Scenario",
    "ev_bandit_env.Site",
    "ev_bandit_env.env.EVChargingEnv",
    "ev_bandit_env.site.env.EVChargingSiteEnv",
    "ev_bandit_env.data.fit_scenario",
    "ev_bandit_env.data.read_prices",
    "ev_bandit_env.data.read_sessions",
    "baselines.backtest",
    "baselines.benchmark",
    "baselines.choose_limit",
    "baselines.compare",
    "baselines.make_policy",
    "baselines.make_site_policy",
    "baselines.sweep",
    "baselines.train",
]


def callables(label, value):
    """A public function, or a public class with the public methods that we define on it."""
    if not callable(value) or (isinstance(value, type) and issubclass(value, Exception)):
        return {}
    members = surface.members(label, value) if isinstance(value, type) else {}
    methods = {name: getattr(value, name.rpartition(".")[2]) for name, parameters in members.items() if parameters}
    return {label: value, **methods}


def undescribed(function):
    text = inspect.getdoc(function) or ""
    if getattr(function, "_is_protocol", False):  # it has no constructor of its own
        return []
    names = [name for name in inspect.signature(function).parameters if name != "self" and not name.startswith("_")]
    return [name for name in names if not re.search(rf"\b{name}\b", text)]


def test_a_parameter_that_its_docstring_leaves_out_is_noticed():
    def charge(kw, hours):
        """Charge at kw."""

    assert undescribed(charge) == ["hours"]


@pytest.mark.parametrize("label", PUBLIC)
def test_each_public_parameter_is_described(label):
    missing = {name: undescribed(function) for name, function in callables(label, PUBLIC[label]).items()}
    assert {name: parameters for name, parameters in missing.items() if parameters} == {}


@pytest.mark.usefixtures("shared_cache")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("label", [label for label, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")])
def test_an_example_prints_what_it_says(label, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[label]), {}, label, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0


@pytest.mark.parametrize("label", MAIN_ENTRY_POINTS)
def test_a_main_entry_point_has_an_example(label):
    assert ">>>" in PUBLIC[label].__doc__
