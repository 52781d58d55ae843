"""The public surface as plain data. At a release, `python tests/surface.py > tests/stored/surface-X.Y.json` pins it."""

import dataclasses
import importlib
import inspect
import json

import gymnasium
import typer

import baselines
from baselines.cli import app
from baselines.rl import BUNDLED_AGENT

FRONTS = {
    "ev_bandit_env.env": ["EVChargingEnv"],
    "ev_bandit_env.vector": ["EVChargingVectorEnv"],
    "ev_bandit_env.site.env": ["EVChargingSiteEnv"],
    "ev_bandit_env.site.vector": ["EVChargingSiteVectorEnv"],
    "ev_bandit_env.multiagent": ["parallel_env"],
    "ev_bandit_env.scenario": ["Scenario"],
    "baselines": [*baselines.__all__, "EVChargingVecEnv", "EVChargingSiteVecEnv", "BiddingVecEnv"],
}


INTERNAL = {"ev_bandit_env.Site.facility", "ev_bandit_env.Site.records"}  # for the package's own modules


def parameters(function):
    """[name, kind, default]; a default that is no plain value is only marked as being there."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "optional"

    return [[p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()]


def members(label, kind):
    """What a class of ours defines itself, with the parameters of its methods."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("ev_bandit_env", "baselines"))]
    names = {name for base in ours for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    found = {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}
    return {
        f"{label}.{name}": parameters(value) if inspect.isroutine(value) and callable(value) else []
        for name, value in found.items()
        if f"{label}.{name}" not in INTERNAL
    }


def returned_objects():
    """Objects that users hold, though their classes have no public name."""
    from ev_bandit_env import Scenario, data

    scenario = Scenario.build(n_chargers=2, max_active=1, max_lead_time=2, max_demand=2, discount=0.5)
    yield "compare()", type(baselines.compare(scenario, ["llf"], 2, bounds=["lp"]))
    yield "sweep()", type(baselines.sweep(scenario, ["llf"], episodes=2, jobs=1))
    yield "make_policy()", type(baselines.make_policy("llf", scenario))
    yield "scenario.site", type(Scenario.load("jpl-2019").site)
    yield "scenario.prices", type(scenario.prices)
    yield "scenario.arrivals[0]", type(scenario.arrivals[0])
    yield "load_agent()", type(baselines.load_agent(BUNDLED_AGENT))
    yield "train()", inspect.get_annotations(baselines.train)["return"]
    for function in (data.fit_scenario, baselines.information_bound):
        yield f"{function.__name__}()", inspect.get_annotations(function, eval_str=True)["return"]
    for function in (baselines.backtest, baselines.choose_limit, baselines.choose_battery, baselines.benchmark):
        yield f"{function.__name__}()", inspect.get_annotations(function, eval_str=True)["return"]


def site_objects():
    """What a site's env hands to a user's policy."""
    env = gymnasium.make("ev_bandit_env:EVChargingSite-v0", site="office")
    env.reset(seed=0)
    now = env.unwrapped.knowledge
    yield "make_site_policy()", baselines.make_site_policy("llf", env)
    yield "knowledge", now
    yield "knowledge.ahead()", now.ahead(1)
    yield "knowledge.past()", now.past(1)
    yield "knowledge.past_sessions()", now.past_sessions(1)
    yield "knowledge.layout", now.layout
    yield "knowledge.layout.wiring", now.layout.wiring


def public_names():
    found = {}
    for module in dict.fromkeys(["ev_bandit_env", "ev_bandit_env.data", *FRONTS]):
        loaded = importlib.import_module(module)
        found |= {f"{module}.{name}": getattr(loaded, name) for name in FRONTS.get(module) or loaded.__all__}
    return found


def names():
    found = {}
    for label, value in public_names().items():
        is_class = isinstance(value, type)
        found[label] = [] if not callable(value) or (is_class and issubclass(value, Exception)) else parameters(value)
        found |= members(label, value) if is_class else {}
    for label, kind in returned_objects():
        found |= members(label, kind)
    for label, held in site_objects():
        found |= members(label, type(held))
        found |= {f"{label}.{name}": [] for name in getattr(held, "__dict__", {}) if not name.startswith("_")}
    return found


def flags():
    """Each spelling of each command's flags, and whether it is required, takes no value, and may be repeated."""
    return {
        f"{name} {flag}": [option.required, bool(getattr(option, "is_flag", False)), option.multiple]
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags()}
    lines = {
        key: ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) for key, part in parts.items()
    }
    print("{" + ",\n".join(f'"{key}": {{\n{text}\n}}' for key, text in lines.items()) + "}")
