"""Remake the tables and the learning curve of docs/agents.md.

Agents are trained one at a time with the default settings, and kept in --runs, so a second call only scores them.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines import TrainSettings, compare, load_agent, train
from baselines.output.export import write_figure
from baselines.policies.base import Policy
from baselines.rl import train_agent
from baselines.rl.settings import NETS
from ev_bandit_env import Scenario, State
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.files import write_text

REFERENCE = "whittle-lllp"
BASELINES = {name: name for name in ("llf", REFERENCE, "congestion")}
SIDE_CASES = (("caiso-2016", "random"), ("caiso-2024", "llf"), ("constant-cost", "llf"), ("jpl-2019", "llf"))


class RuleOfThumb(Policy):
    """Ask whenever charging pays or the EV has no slack, and let the projection choose. It learns nothing."""

    def _decide(self, state: State, surprise: Array) -> Array:
        pays = self.scenario.cost[state.period, state.price_state][:, None] < 1
        return (pays | (state.lead_time <= state.demand)).astype("int8")


def run_folder(runs: Path, scenario: Scenario, settings: TrainSettings) -> Path:
    return runs / f"{scenario.name}-{settings.projection}-{settings.net}-{settings.seed}-{settings.steps}"


def trained(scenario: Scenario, settings: TrainSettings, runs: Path) -> tuple[Any, str]:
    """The agent, and the CPU and wall seconds of its run, evaluation included."""
    folder = run_folder(runs, scenario, settings)
    timing = folder / "seconds.json"
    if not timing.exists():
        resume, cpu, wall = (folder / "checkpoint.npz").exists(), time.process_time(), time.perf_counter()
        train(scenario, settings, output=folder, resume=resume, progress=True)
        write_text(timing, json.dumps(None if resume else [time.process_time() - cpu, time.perf_counter() - wall]))
    seconds = json.loads(timing.read_text())
    return load_agent(folder), "resumed" if seconds is None else "{:.0f} / {:.0f}".format(*seconds)


def print_table(scenario: Scenario, policies: dict[str, Any], seconds: dict[str, str], projection: str = "llf") -> None:
    result = compare(scenario, {**policies, **BASELINES}, bounds=["congestion"], projection=projection)
    reference = result.table.loc[REFERENCE, "discounted_return"]
    print(f"\n{scenario.name}, N = {scenario.n_chargers}, M = {scenario.max_active}, projection {projection}", end=", ")
    print(f"congestion bound {result.bounds['congestion']:.1f}\n")
    print("| policy | discounted return | over Whittle + LLLP | less congestion | CPU / wall s |")
    print("| --- | --- | --- | --- | --- |")
    for name, row in result.table.iterrows():
        score, behind = row["discounted_return"], result.difference(name, "congestion")
        cells = [f"{score:.1f} ± {row['ci95']:.1f}", f"{(score - reference) / abs(reference):+.1%}"]
        cells += [f"{behind.mean:+.1f} ± {behind.ci95:.1f}", seconds.get(name, "")]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def report_training(scenario: Scenario, settings: TrainSettings, seeds: int, runs: Path) -> None:
    policies: dict[str, Any] = {}
    seconds = {}
    for net in NETS:
        policies[f"{net}, untrained"] = train_agent(scenario, replace(settings, net=net, steps=0))
        for seed in range(seeds):
            label = f"{net}, seed {seed}"
            policies[label], seconds[label] = trained(scenario, replace(settings, net=net, seed=seed), runs)
    print_table(scenario, {**policies, "rule of thumb": RuleOfThumb(scenario)}, seconds, settings.projection)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/agents"), help="folder for the trained agents")
    parser.add_argument("--seeds", type=int, default=5, help="training seeds on caiso-2016")
    parser.add_argument("--side-seeds", type=int, default=1, help="training seeds for each of the other tables")
    parser.add_argument("--steps", type=int, default=TrainSettings().steps)
    parser.add_argument("--plot", type=Path, help="draw the learning curve of the shared net, seed 0, in this file")
    options = parser.parse_args()
    scenario, settings = Scenario.load("caiso-2016"), TrainSettings(steps=options.steps)
    report_training(scenario, settings, options.seeds, options.runs)
    if options.plot:
        folder = run_folder(options.runs, scenario, settings)
        write_figure(train(output=folder, resume=True).plot(), options.plot)
    for size in (50, 100):
        larger = scenario.replace(n_chargers=size, max_active=size // 2)
        print_table(larger, {"ppo": "ppo", "rule of thumb": RuleOfThumb(larger)}, {})
    for name, projection in SIDE_CASES:
        report_training(Scenario.load(name), replace(settings, projection=projection), options.side_seeds, options.runs)


if __name__ == "__main__":
    main()
