"""A name, module:Name, a class, a function or an object means the same to every command."""

import functools
import importlib
import sys

import gymnasium as gym
import numpy as np
import pytest
from cases import thorough
from sites_for_tests import small_site

from baselines import (
    KnowledgePolicy,
    ObservationPolicy,
    backtest,
    benchmark,
    choose_limit,
    compare,
    make_policy,
    plot_schedule,
)
from baselines.calling.specs import PREDICT, Resolver
from ev_bandit_env import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")

MODULE = """
import numpy as np


class AskForAll:
    def __init__(self, env):
        self.env = env
        self.shape = env.action_space.shape

    def predict(self, observation):
        return np.ones(observation.shape[:-1] + self.shape), None


def ask_for_all(env):
    return AskForAll(env)


class NoArgument: ...


def nothing(env): ...
"""
LOT = Scenario.build(discount=0.8)
SITE = small_site((8, 12, 30, "a"), (9, 12, 30, "b"), (32, 36, 30, "a"), limit_kw=8)


@pytest.fixture
def my_rules(tmp_path, monkeypatch):
    """The user's module, in the working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_rules.py").write_text(MODULE)
    (tmp_path / "my_needs.py").write_text("import not_installed_anywhere\n")
    without_working_folder = [path for path in sys.path if path]
    monkeypatch.setattr(sys, "path", without_working_folder)
    yield
    sys.modules.pop("my_rules", None)


def by_compare(policy):
    return compare(LOT, {"mine": policy}, 2, bounds=["lp"]).returns["mine"].tolist()


def by_plot_schedule(policy):
    return plot_schedule(LOT, {"mine": policy}).axes[1].get_title(loc="left")


def by_backtest(policy):
    return backtest(SITE, {"mine": policy}, hindsight=False).table.loc["mine", "profit"]


def by_choose_limit(policy):
    decision = choose_limit(SITE, [4, 8], {"mine": policy}, hindsight=False, jobs=1)
    return decision.curve["profit"].tolist()


def by_benchmark_on_a_scenario(policy):
    return benchmark({"mine": policy}, ["constant-cost"], jobs=1).runs["return"].tolist()


def by_benchmark_on_a_site(policy):
    return benchmark({"mine": policy}, ["office-truth"], jobs=1).runs["return"].tolist()


# Each command, and an env with the spaces of its problem
COMMANDS = {
    by_compare: lambda: gym.make("EVCharging-v0", scenario=LOT),
    by_plot_schedule: lambda: gym.make("EVCharging-v0", scenario=LOT),
    by_backtest: lambda: gym.make("EVChargingSite-v0", site=SITE, days=1),
    by_choose_limit: lambda: gym.make("EVChargingSite-v0", site=SITE, days=1),
    by_benchmark_on_a_scenario: lambda: gym.make("EVCharging-v0", scenario="constant-cost"),
    by_benchmark_on_a_site: lambda: gym.make("EVChargingSite-v0", site="office"),
}
COMMAND_CASES = [thorough(command) if command not in (by_compare, by_backtest) else command for command in COMMANDS]


@pytest.mark.parametrize("command", COMMAND_CASES)
def test_each_form_of_one_policy_gives_the_same_result(my_rules, command):
    expected = command("my_rules:AskForAll")
    module = importlib.import_module("my_rules")
    assert command(module.AskForAll) == expected
    assert command(module.ask_for_all) == expected
    assert command(module.AskForAll(COMMANDS[command]())) == expected


def test_a_name_gives_what_its_policy_does():
    assert by_compare("edf") == by_compare(make_policy("edf", LOT))
    assert by_plot_schedule("edf") == by_plot_schedule(make_policy("edf", LOT))


@pytest.mark.parametrize("command", COMMAND_CASES)
def test_each_command_refuses_the_same_mistakes(my_rules, command):
    class NoArgument: ...

    mistakes = [
        ("lff", "Did you mean 'llf'"),
        ("my_rules:NoArgument", r"called as NoArgument\(env\)"),
        (NoArgument, r"called as NoArgument\(env\)"),
        (object(), r"'mine' needs a method .*predict\(observation\)"),
        (lambda env: None, r"method .*predict"),
    ]
    for policy, message in mistakes:
        with pytest.raises(InputError, match=message):
            command(policy)


def built(given, env=None):
    resolver = Resolver(names=(), methods=(PREDICT,))
    return resolver.build(resolver.resolve({"mine": given})["mine"], env)


@pytest.mark.parametrize("name", ["my_rules:AskForAll", "./my_rules.py:AskForAll"])
def test_a_policy_is_imported_from_the_working_folder_and_given_the_env(my_rules, name):
    env = gym.make("CartPole-v1")
    assert built(name, env).env is env


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("my_rule:AskForAll", "no module 'my_rule' in the working folder"),
        ("my_rules:Nothing", "Did you mean 'nothing'"),
        ("my_rules:", "not of the form module:Name"),
        ("my_rules:NoArgument", r"called as NoArgument\(env\)"),
        ("my_rules:nothing", "has no method predict"),
        ("my_needs:Mine", "needs the module 'not_installed_anywhere'"),
    ],
)
def test_a_policy_that_cannot_be_imported_is_explained(my_rules, name, message):
    with pytest.raises(InputError, match=message):
        built(name)


class Idle:
    def __init__(self, env, chargers):
        self.chargers = chargers

    def predict(self, observation):
        return np.zeros(self.chargers)


def test_a_factory_may_be_partial_or_decorated_and_a_function_with_predict_is_a_policy():
    @functools.wraps(Idle)
    def decorated(env):
        return Idle(env, 10)

    def with_predict(observation):
        return np.zeros(10)

    with_predict.predict = with_predict
    expected = by_compare(Idle(None, 10))
    assert by_compare(functools.partial(Idle, chargers=10)) == expected
    assert by_compare(decorated) == expected
    assert by_compare(with_predict) == expected


def test_a_factory_that_gives_a_class_for_an_instance_is_refused():
    with pytest.raises(InputError, match="has no method predict"):
        built(lambda env: Idle)


def test_a_factory_cannot_read_the_state_of_an_env_that_is_not_scored():
    class Peeking:
        def __init__(self, env):
            self.env = env.unwrapped

        def predict(self, observation):
            return self.env.state.demand > 0

    with pytest.raises(InputError, match="scored in other envs"):
        by_compare(Peeking)


def test_any_object_with_the_method_fits_its_protocol():
    class InKw:
        def decide(self, now): ...

    assert isinstance(make_policy("llf", LOT), ObservationPolicy)
    assert isinstance(InKw(), KnowledgePolicy)
    assert not isinstance(InKw(), ObservationPolicy)
