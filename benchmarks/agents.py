"""Remake the tables and the learning curve of docs/agents.md.

Agents are trained one at a time with the default settings, and kept in --runs, so a second call only scores them.
"""

import argparse
import json
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from baselines import TrainSettings, compare, load_agent, make_policy, train
from baselines.output.export import write_figure
from baselines.rl.learning.learner import ScenarioLearner
from baselines.training.scenario_course import validation_score
from ev_bandit_env import Scenario
from ev_bandit_env.support.files import write_text

REFERENCE = "whittle-lllp"
SCENARIOS = ("caiso-2016", "caiso-2024", "constant-cost", "jpl-2019")
PARTS = ("shared", "passing", "larger", "residual", "mlp", "random")
RESIDUAL_EPISODES = 400  # its lead is small, so it takes more episodes to measure


class Row(NamedTuple):
    policy: Any  # an agent, or a policy's name
    seconds: str = ""  # of CPU, for its training with evaluation included


def run_folder(runs: Path, scenario: Scenario, settings: TrainSettings) -> Path:
    return runs / f"{scenario.name}-{settings.projection}-{settings.net}-{settings.seed}-{settings.steps}"


def trained(scenario: Scenario, settings: TrainSettings, runs: Path) -> Row:
    """Train the agent, unless `runs` already holds it."""
    folder = run_folder(runs, scenario, settings)
    timing = folder / "seconds.json"
    if not timing.exists():
        resume = (folder / "checkpoint.npz").exists()
        started = time.process_time()
        train(scenario, settings, output=folder, resume=resume)
        write_text(timing, json.dumps(None if resume else time.process_time() - started))
    seconds = json.loads(timing.read_text())
    return Row(load_agent(folder), "resumed" if seconds is None else f"{seconds:.0f}")


def print_table(scenario: Scenario, rows: dict[str, Row], episodes: int = 100) -> None:
    """Each agent is scored under the projection that it was trained under."""
    rows = {**rows, REFERENCE: Row(REFERENCE), "congestion": Row("congestion")}
    policies = {label: row.policy for label, row in rows.items()}
    result = compare(scenario, policies, episodes, bounds=["congestion"])
    scores = result.table["discounted_return"]
    bound = result.bounds["congestion"]
    print(f"\n{scenario.name}, N = {scenario.n_chargers}, M = {scenario.max_active}, congestion bound {bound:.1f}\n")
    print("| policy | return | from Whittle + LLLP, paired | from congestion, paired | gap to the bound | CPU s |")
    print("| --- | --- | --- | --- | --- | --- |")
    for label, row in rows.items():
        cells = [f"{scores[label]:.1f} ± {result.table.loc[label, 'ci95']:.1f}"]
        for rival in (REFERENCE, "congestion"):
            ahead = result.difference(label, rival)
            cells.append(f"{ahead.mean:+.1f} ± {ahead.ci95:.1f} ({ahead.mean / abs(scores[rival]):+.2%})")
        gap = 1 - scores[label] / bound
        print(f"| {label} | {' | '.join(cells)} | {gap:.2%} | {row.seconds} |", flush=True)


def print_time_to_pass(scenario: Scenario, settings: TrainSettings) -> None:
    """Score a run after each update, off the clock, until its interval on the curve's days is above the reference's."""
    reference = validation_score(scenario, make_policy(REFERENCE, scenario))
    started = time.process_time()
    learner = ScenarioLearner(scenario, settings)

    def check(steps: int) -> None:
        nonlocal started
        paused = time.process_time()
        score = validation_score(scenario, learner.agent())
        if score.mean - score.ci95 > reference.mean + reference.ci95:
            print(f"seed {settings.seed} passes {REFERENCE} at {learner.steps:,} steps, {paused - started:.1f} CPU s")
            raise StopIteration
        started += time.process_time() - paused

    with suppress(StopIteration):
        while not learner.finished:
            learner.run_stage(check)
        print(f"seed {settings.seed} never passes {REFERENCE}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/agents"), help="folder for the trained agents")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to measure; by default all")
    parser.add_argument("--seeds", type=int, default=3, help="training seeds of the shared net on each scenario")
    parser.add_argument("--steps", type=int, default=TrainSettings().steps)
    parser.add_argument("--plot", type=Path, help="draw the learning curve of the shared net, seed 0, in this file")
    options = parser.parse_args()
    paper = Scenario.load("caiso-2016")
    settings = TrainSettings(steps=options.steps)
    runs = options.runs
    seeded = [replace(settings, seed=seed) for seed in range(options.seeds)]
    if "shared" in options.parts:
        for scenario in map(Scenario.load, SCENARIOS):
            print_table(scenario, {f"shared, seed {each.seed}": trained(scenario, each, runs) for each in seeded})
    if "passing" in options.parts:
        for each in seeded:
            print_time_to_pass(paper, each)
    if "larger" in options.parts:
        for size in (10, 50):
            print_table(paper.replace(n_chargers=size, max_active=size // 2), {"ppo": Row("ppo")})
    if "residual" in options.parts:
        rows = {f"residual, seed {each.seed}": trained(paper, replace(each, net="residual"), runs) for each in seeded}
        print_table(paper, rows, episodes=RESIDUAL_EPISODES)
    if "mlp" in options.parts:
        print_table(paper, {"mlp, seed 0": trained(paper, replace(settings, net="mlp"), runs)})
    if "random" in options.parts:
        agent = trained(paper, replace(settings, projection="random"), runs)
        print_table(paper, {"shared, seed 0, random projection": agent, "llf": Row("llf")})
    if options.plot:
        trained(paper, settings, runs)
        finished = train(output=run_folder(runs, paper, settings), resume=True)  # only reads the run
        write_figure(finished.plot(), options.plot)


if __name__ == "__main__":
    main()
