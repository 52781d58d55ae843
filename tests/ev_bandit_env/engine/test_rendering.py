import gymnasium as gym
import imageio.v3 as imageio
import numpy as np
import pytest

from ev_bandit_env import Scenario

SCENARIO = Scenario.build(n_chargers=3, max_active=1, cost=0.25, arrival_probability=0, name="$x^$\x1b[2J")


def frame(mode, action):
    env = gym.make("EVCharging-v0", scenario=SCENARIO, render_mode=mode)
    env.reset(options={"state": {"lead_time": [6, 3, 0], "demand": [3, 4, 0]}})
    env.step(action)
    return env.render()


def test_text_shows_demand_against_time_left():
    assert frame("ansi", [1, 0, 0]).splitlines() == [
        r"$x^$\x1b[2J  period 0  cost 0.25  on 1 of at most 1",
        "   0 ON  T=5   B=2   ##...",
        "   1 off T=2   B=4   ##!!",
        "   2 off empty",
    ]


def test_the_image_shows_which_chargers_are_on():
    on, off = (frame("rgb_array", action) for action in ([1, 0, 0], [0, 0, 0]))
    assert (on.shape, on.dtype) == ((400, 720, 3), np.uint8)
    green = [(image == (0, 158, 115)).all(axis=2).sum() for image in (on, off)]
    assert green[0] > green[1] + 1000


@pytest.mark.thorough
def test_record_video_writes_a_frame_for_each_state(tmp_path):
    env = gym.make("EVCharging-v0", render_mode="rgb_array", max_episode_steps=3)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "video")) as recorder:
        recorder.reset(seed=0)
        for _ in range(3):
            recorder.step(np.ones(10))
    (video,) = (tmp_path / "video").glob("*.mp4")
    assert imageio.imread(video, plugin="FFMPEG").shape == (4, 400, 720, 3)
