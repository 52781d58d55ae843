import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import thorough
from sites_for_tests import MADE_UP

from baselines import TrainSettings, backtest, compare, load_agent, train
from baselines.cli import main
from baselines.site.agent.evolution import Evolution
from baselines.site.agent.settings import site_settings
from baselines.training import site_course
from ev_bandit_env import InputError, Site

pytestmark = pytest.mark.slow

DATES = {"start": "2025-03-10", "end": "2025-03-30"}
SETTINGS = {
    "shared": TrainSettings(steps=800_000, checkpoint_steps=400_000, learning_rate=0.03),
    "mlp": TrainSettings(net="mlp", steps=80_000, checkpoint_steps=40_000),
}


@pytest.fixture(scope="module", autouse=True)
def short_curve():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(site_course, "EPISODES", 2)
        patch.setattr(site_course, "BASELINES", ("llf",))
        yield


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folders = {net: tmp_path_factory.mktemp(net) for net in SETTINGS}
    return {net: (train("office", SETTINGS[net], **DATES, output=folder), folder) for net, folder in folders.items()}


def test_the_shared_net_learns_and_passes_llf(runs):
    run, folder = runs["shared"]
    first, *_, last = run.curve["profit"]
    assert run.baselines["llf"] < last < run.bound and last > first
    assert pd.read_csv(folder / "curve.csv")[["site", "net"]].iloc[0].tolist() == ["office", "shared"]
    assert "hindsight optimum" in repr(run) and (folder / "curve.png").exists()


@pytest.mark.parametrize("net", [thorough("shared"), "mlp"])
def test_a_broken_run_resumes_to_the_same_agent(net, runs, tmp_path, monkeypatch):
    def breaking(course, agent, score=site_course.SiteCourse.score):
        if getattr(agent, "steps", 0) >= SETTINGS[net].steps:
            raise KeyboardInterrupt
        return score(course, agent)

    with monkeypatch.context() as patch:
        patch.setattr(site_course.SiteCourse, "score", breaking)
        with pytest.raises(KeyboardInterrupt):
            train("office", SETTINGS[net], **DATES, output=tmp_path)
    with pytest.raises(InputError, match="another site"):
        train("campus", output=tmp_path, resume=True)
    train(output=tmp_path, resume=True)
    assert (tmp_path / "agent.npz").read_bytes() == (runs[net][1] / "agent.npz").read_bytes()


@pytest.mark.parametrize("net", SETTINGS)
def test_a_saved_agent_is_scored_by_backtest_and_compare_as_the_trained_one(net, runs):
    run, folder = runs[net]
    policies = {"trained": run.agent, "loaded": load_agent(folder)}
    recorded = backtest("office", policies, "2025-04-07", "2025-04-08", hindsight=False).table["profit"]
    generated = compare("office", policies, 2, bounds=["hindsight"], days=2, **DATES).table["profit"]
    assert recorded["trained"] == recorded["loaded"] != recorded["uncontrolled"]
    assert generated["trained"] == generated["loaded"]


def test_ppos_agent_holds_its_total_until_the_next_episode(runs):
    agent = load_agent(runs["mlp"][1])
    first, second = np.random.default_rng(0).uniform(-1, 1, (2, 36))
    held, _ = agent.predict(first)
    assert agent.predict(second)[0] == held != agent.predict(second, episode_start=[True])[0]
    with pytest.raises(InputError, match="as many demand charges"):
        backtest("workplace", {"mine": agent}, "2025-06-02", "2025-06-02")


@pytest.mark.thorough
def test_the_commands_run_the_agents_without_torch(runs):
    folders = [str(folder) for _, folder in runs.values()]
    arguments = ["backtest", "office", "--start", "2025-04-07", "--end", "2025-04-07", "-p", "llf", "--json", "-"]
    arguments += ["--agent", *folders]
    code = f"import sys; sys.modules['torch'] = None; from baselines.cli import main; main({arguments})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert list(json.loads(done.stdout)["policies"]) == ["llf", *folders, "uncontrolled", "hindsight"], done.stderr


def test_the_command_trains_and_a_backtest_of_the_days_that_it_played_draws_a_warning(tmp_path, capsys):
    for line in (
        f"train --site office --start 2025-03-24 --end 2025-03-31 --steps 1 -o {tmp_path}",
        f"backtest office --start 2025-03-31 --end 2025-03-31 -p llf --agent {tmp_path}",
        f"compare --site office --episodes 1 --days 1 --bounds hindsight -p llf --jobs 1 --agent {tmp_path}",
    ):
        with pytest.raises(SystemExit, match="0"):
            main(line.split())
    assert capsys.readouterr().err.count("trained on this log's sessions up to 2025-03-31") == 1


def test_an_agent_of_the_other_kind_is_refused(runs):
    with pytest.raises(InputError, match="agent for a site"):
        load_agent(runs["shared"][1], "caiso-2016")


def test_settings_that_were_left_out_take_the_sites_defaults_and_given_ones_stay():
    course = site_course.SiteCourse(Site.load("office"), "2025-03-10", "2025-03-10", days=1)
    assert TrainSettings().steps == 3_000_000
    assert course.learner(TrainSettings(seed=1)).settings.steps > 3_000_000
    assert course.learner(TrainSettings(steps=3_000_000)).settings.steps == 3_000_000


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"net": "residual"}, "for a scenario"),
        ({"gamma": 0.9}, "gamma is for a scenario"),
        ({"epochs": 3}, "epochs is for PPO"),
        ({"lanes": 96}, "multiple of 64"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        train("office", TrainSettings(**settings))


def test_ppos_agent_warns_under_a_limit_that_rescales_its_total(runs):
    site = Site.load("office").replace(circuits=[])
    with pytest.warns(UserWarning, match="is another here"):
        backtest(site, {"mine": runs["mlp"][0].agent}, "2025-04-07", "2025-04-07", hindsight=False)


def test_short_stages_still_play_every_kind_of_episode():
    class Counted:
        stake = 1.0
        plays = 0

        def draw_past(self, seed):
            pass

        def play(self, seed, vectors):
            self.plays += 1
            return vectors[0], 1

    populations = [Counted() for _ in range(3)]
    learner = Evolution(populations, None, site_settings(TrainSettings(steps=6 * 64, checkpoint_steps=64)))
    while not learner.finished:
        learner.run_stage()
    assert [population.plays for population in populations] == [2, 2, 2]


def test_the_warning_of_seen_days_goes_by_the_log_and_not_by_its_name(recwarn):
    office = Site.load("office")
    day = {"start": "2025-03-31", "end": "2025-03-31"}
    policies = {"mine": train(office, TrainSettings(steps=1), start="2025-03-24", end=day["end"]).agent}
    backtest(Site.load("garage").replace(name=office.name), policies, **day, hindsight=False)
    assert not any("flatters" in str(warning.message) for warning in recwarn)
    with pytest.warns(UserWarning, match="flatters"):
        backtest(office.replace(name="annex"), policies, **day, hindsight=False)


def test_a_run_resumes_from_another_folder(tmp_path, monkeypatch):
    shutil.copytree(MADE_UP.parent, tmp_path / "here")
    for folder, line in (
        ("here", "train --site site.toml --days 1 --steps 1 -o run"),
        ("", "train -o here/run --resume"),
    ):
        monkeypatch.chdir(tmp_path / folder)
        with pytest.raises(SystemExit, match="0"):
            main(line.split())
