import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("stable_baselines3")

from cases import thorough

from baselines import compare, load_agent, make_policy, train
from baselines.cli import main
from baselines.rl import train_agent
from baselines.training.scenario_course import validation_score
from ev_bandit_env import InputError, Scenario, __version__

pytestmark = pytest.mark.slow

STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture(scope="module")
def finished(tiny, brief, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "new" / "run"
    return folder, train(tiny, brief, output=folder)


def interrupt_checkpoint(monkeypatch, number):
    """Press Ctrl-C partway through writing that checkpoint."""
    save = np.save
    update_counts = set()

    def counted(member, array, **options):
        if array.ndim == 0:  # Adam's count of updates, which differs in each checkpoint
            update_counts.add(float(array))
        if len(update_counts) == number:
            raise KeyboardInterrupt
        save(member, array, **options)

    monkeypatch.setattr(np, "save", counted)


def run_command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["train", *map(str, arguments)])
    return stop.value.code


def test_a_run_leaves_its_agent_and_curve(finished):
    folder, result = finished
    assert {path.name for path in folder.iterdir()} == {"agent.npz", "checkpoint.npz", "curve.csv", "curve.png"}
    assert result.curve["steps"].tolist() == [0, 256, 512, 768]
    pd.testing.assert_frame_equal(pd.read_csv(folder / "curve.csv").iloc[:, :4], result.curve)
    assert load_agent(folder).steps == load_agent(folder / "checkpoint.npz").steps == 768


def test_every_file_of_a_run_names_the_version_the_projection_and_the_task(tiny, brief, tmp_path):
    result = train(tiny, replace(brief, steps=1, projection="random"), output=tmp_path)
    for name in ("agent.npz", "checkpoint.npz"):
        header = json.loads(np.load(tmp_path / name)["agent.json"])
        assert (header["version"], header["settings"]["projection"]) == (__version__, "random")
        assert Scenario.from_dict(header["scenario"]) == tiny
    rows = pd.read_csv(tmp_path / "curve.csv")[["version", "projection", "scenario", "n_chargers", "scenario_sha256"]]
    assert rows.to_numpy().tolist() == [[__version__, "random", tiny.name, 3, tiny.digest]] * 2
    axes = result.plot().axes[0]
    assert tiny.name in axes.get_title()
    assert f"projection random, ev-bandit-env {__version__}" in [text.get_text() for text in axes.texts]


@pytest.mark.parametrize(("format_version", "by_command"), [(1, True), (1, False), (2, True)])
def test_a_stored_run_resumes_to_the_agent_that_its_own_release_reached(format_version, by_command, brief, tmp_path):
    """Each was trained with `brief` too, but in format 1 gamma, gae_lambda and entropy had other defaults."""
    stored = STORED / f"run-format-{format_version}"
    shutil.copy(stored / "checkpoint.npz", tmp_path)
    if by_command:
        assert run_command("-o", tmp_path, "--resume") == 0
    else:
        train(None, replace(brief, steps=512), output=tmp_path, resume=True)
    agent = load_agent(tmp_path)
    assert (agent.settings, agent.version) == (load_agent(stored).settings, __version__)
    reached = np.load(tmp_path / "agent.npz")
    expected = np.load(stored / "agent.npz")
    for name in set(expected) - {"agent.json"}:
        np.testing.assert_allclose(reached[name], expected[name], atol=1e-4)


def test_an_unfinished_run_points_to_its_checkpoint(finished, tmp_path):
    shutil.copy(finished[0] / "checkpoint.npz", tmp_path)
    for path in (tmp_path, tmp_path / "agent.npz"):
        with pytest.raises(InputError, match=r"not finished.*give .*checkpoint\.npz.*--resume"):
            load_agent(path)


def test_an_agent_that_its_run_has_overtaken_opens_with_a_warning(finished, tiny, brief, tmp_path):
    shutil.copy(finished[0] / "checkpoint.npz", tmp_path)
    train_agent(tiny, replace(brief, steps=256)).save(tmp_path / "agent.npz")
    with pytest.warns(UserWarning, match=r"after 256 steps.*on to 768.*checkpoint\.npz"):
        assert load_agent(tmp_path).steps == 256


def test_the_plot_shows_the_curve_the_baselines_and_the_bound(finished):
    _, result = finished
    curve, *levels = result.plot().axes[0].lines
    assert list(curve.get_ydata()) == result.curve["discounted_return"].tolist()
    assert [line.get_ydata()[0] for line in levels] == [*result.baselines.values(), result.bound]


def test_evaluating_and_checkpointing_do_not_change_the_agent(finished, tiny, brief, tmp_path):
    train_agent(tiny, brief).save(tmp_path / "plain.npz")
    assert (tmp_path / "plain.npz").read_bytes() == (finished[0] / "agent.npz").read_bytes()


def test_the_curves_short_episodes_agree_with_compare():
    lot = Scenario.load()
    short = validation_score(lot, make_policy("whittle", lot))
    full = compare(lot, ["whittle"], bounds=["congestion"]).table.loc["whittle"]
    assert abs(short.mean - full["discounted_return"]) < short.ci95 + full["ci95"] < 10


@pytest.mark.parametrize("net", ["shared", thorough("mlp"), thorough("residual")])
def test_ctrl_c_while_saving_keeps_the_last_checkpoint_and_resuming_gives_the_same_agent(
    net, tiny, brief, tmp_path, monkeypatch, capsys
):
    settings = replace(brief, net=net)
    folder = tmp_path / "run"
    tiny.save(tmp_path / "tiny.json")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in asdict(settings).items() if value is not None]
    with monkeypatch.context() as patch:
        interrupt_checkpoint(patch, 3)
        assert run_command("-s", tmp_path / "tiny.json", "-o", folder, *flags) == 130
    assert "--resume" in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["checkpoint.npz"]
    assert load_agent(folder / "checkpoint.npz").steps == 256

    assert run_command("-o", folder, "--resume") == 0
    assert "768 steps" in capsys.readouterr().out
    train_agent(tiny, settings).save(tmp_path / "unbroken.npz")
    assert (folder / "agent.npz").read_bytes() == (tmp_path / "unbroken.npz").read_bytes()
    assert pd.read_csv(folder / "curve.csv")["steps"].tolist() == [0, 256, 512, 768]


@pytest.mark.thorough
def test_a_finished_run_can_be_extended(finished, brief, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "run")
    longer = train(None, replace(brief, steps=1024), output=folder, resume=True)
    pd.testing.assert_frame_equal(longer.curve[:4], finished[1].curve)
    assert load_agent(folder).steps == 1024


def test_tensorboard_gets_the_curve_and_the_losses(tiny, brief, tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    curve = train(tiny, brief, output=tmp_path, tensorboard=True).curve
    log = events.EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    scores = [event.value for event in log.Scalars("eval/discounted_return")]
    assert scores == pytest.approx(curve["discounted_return"].tolist())
    assert [event.step for event in log.Scalars("train/value_loss")] == list(range(128, 769, 128))


def test_a_run_is_neither_overwritten_nor_resumed_as_another(finished, tiny, brief):
    folder = finished[0]
    with pytest.raises(InputError, match="already holds a run"):
        train(tiny, brief, output=folder)
    with pytest.raises(InputError, match="seed 0, not 1"):
        train(tiny, replace(brief, seed=1), output=folder, resume=True)
    with pytest.raises(InputError, match=r"entropy 0\.01, not 0\.0"):
        train(tiny, replace(brief, entropy=0), output=folder, resume=True)
    with pytest.raises(InputError, match="another scenario"):
        train(tiny.replace(max_active=2), brief, output=folder, resume=True)


def test_an_agent_alone_cannot_be_resumed(finished, tmp_path):
    shutil.copy(finished[0] / "agent.npz", tmp_path / "checkpoint.npz")
    with pytest.raises(InputError, match="not the state of its training"):
        train(output=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"steps": 5}}, "must be a TrainSettings"),
        ({"resume": True}, "needs the run's folder"),
        ({"tensorboard": True}, "needs the run's folder"),
        ({"output": "nowhere", "resume": True}, "nothing to resume"),
        ({"output": "agent.npz"}, "names a file"),
        ({"output": "taken/run"}, "Cannot make the folder"),
    ],
)
def test_bad_arguments_fail_before_training(options, message, tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match=message):
        train(tiny, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
