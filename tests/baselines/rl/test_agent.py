import io
import json
import subprocess
import sys
import zipfile
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")


from baselines import TrainSettings, compare, load_agent, make_policy
from baselines.rl import BUNDLED_AGENT, bundled_agent_fits, train_agent
from ev_bandit_env import InputError, Scenario

HERE = Path(__file__).parent
OLD_AGENT = HERE / "format-1-shared.npz"
CAISO = Scenario.load("caiso-2016")


@pytest.mark.parametrize("net", ["shared", "mlp"])
def test_format_1_agents_still_decide_as_they_did(net):
    recorded = json.loads((HERE / "format-1-decisions.json").read_text())
    agent = load_agent(HERE / f"format-1-{net}.npz")
    assert agent.predict(recorded["observations"])[0].tolist() == recorded[net]


def test_a_format_1_agent_keeps_its_release_when_saved_again(tmp_path):
    load_agent(OLD_AGENT).save(tmp_path / "again.npz")
    assert load_agent(tmp_path / "again.npz").version == "0.1.0"


@pytest.mark.thorough
@pytest.mark.parametrize("net", ["shared", "mlp", "residual"])
def test_an_agent_survives_saving(net, tiny, brief, observations, tmp_path):
    agent = train_agent(tiny, replace(brief, net=net, seed=4))
    seen = observations(tiny)
    agent.save(tmp_path / "agent")
    loaded = load_agent(tmp_path / "agent")
    assert (loaded.scenario, loaded.settings, loaded.steps) == (tiny, agent.settings, 768)
    np.testing.assert_array_equal(loaded.predict(seen)[0], agent.predict(seen)[0])
    np.testing.assert_array_equal(loaded.predict(seen[5])[0], agent.predict(seen)[0][5])


@pytest.mark.parametrize("size", [2, 10, 100])
@pytest.mark.parametrize("trained", [True, False])
def test_renumbering_the_chargers_renumbers_the_decision(size, trained, observations):
    """The untrained net's logits crowd around zero, where any rounding would show."""
    lot = CAISO.replace(n_chargers=size, max_active=size // 2)
    agent = make_policy("ppo", lot) if trained else train_agent(lot, TrainSettings(steps=0, seed=1))
    seen = observations(lot)
    order = np.random.default_rng(size).permutation(size)[::-1]
    shuffled = seen[:, [*order, *(order + size), *range(2 * size, 2 * size + 5)]]
    action = agent.predict(seen)[0]
    assert 0 < action.mean() < 1
    np.testing.assert_array_equal(agent.predict(shuffled)[0], action[:, order])


@pytest.mark.thorough
@pytest.mark.usefixtures("shared_cache")
@pytest.mark.parametrize(("size", "factor"), [(10, 1.12), (50, 1), (100, 1)])
def test_the_bundled_agent_beats_whittle_lllp(size, factor):
    lot = CAISO.replace(n_chargers=size, max_active=size // 2, discount=0.99)  # for episodes a tenth as long
    with pytest.warns(UserWarning, match="discount"):
        table = compare(lot, ["ppo", "whittle-lllp"], episodes=30, bounds=["congestion"]).table
    assert table.loc["ppo", "discounted_return"] > factor * table.loc["whittle-lllp", "discounted_return"]


def test_the_bundled_agent_is_small_and_made_with_the_documented_settings():
    agent = load_agent(BUNDLED_AGENT)
    assert BUNDLED_AGENT.stat().st_size < 200_000
    assert agent.settings == TrainSettings(rollout_slots=32, learning_rate=0.003, gamma=0.99, gae_lambda=0.8, entropy=0)
    assert agent.steps >= agent.settings.steps


def test_the_bundled_agent_fits_its_own_problem_at_any_size():
    assert bundled_agent_fits(CAISO) and bundled_agent_fits(CAISO.replace(n_chargers=50, max_active=25, name="big"))
    others = [CAISO.replace(max_active=3), CAISO.replace(penalty=1), CAISO.replace(mean_cost=0.5)]
    assert not any(map(bundled_agent_fits, [*others, Scenario.load("caiso-2024"), Scenario.load("constant-cost")]))


def test_a_scenario_it_was_not_trained_for_warns_and_one_it_cannot_read_is_refused(observations):
    with pytest.warns(UserWarning, match="differs in prices"):
        agent = make_policy("ppo", "caiso-2024")
    assert agent.predict(observations("caiso-2024"))[0].any()
    with pytest.raises(InputError, match=r"does not fit.*periods: 24, not 1.*ev-bandit train"):
        make_policy("ppo", "constant-cost")


def test_the_mlp_is_tied_to_its_number_of_chargers(tiny):
    with pytest.raises(InputError, match="mlp net cannot vary: 3, not 6"):
        load_agent(HERE / "format-1-mlp.npz", tiny.replace(n_chargers=6, max_active=2))


@pytest.mark.thorough
def test_using_an_agent_does_not_import_torch():
    code = (
        "import sys, gymnasium, baselines; agent = baselines.make_policy('ppo', 'caiso-2016');"
        "agent.predict(gymnasium.make('EVCharging-v0').reset(seed=0)[0]); print('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def npy(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


def altered(folder, members):
    """The fixture with some members replaced, or left out where None is given."""
    with zipfile.ZipFile(OLD_AGENT) as source, zipfile.ZipFile(folder / "altered.npz", "w") as target:
        for name, content in ({name: source.read(name) for name in source.namelist()} | members).items():
            if content is not None:
                target.writestr(name, content)
    return folder / "altered.npz"


def header(**changes):
    return json.dumps(json.loads(np.load(OLD_AGENT)["agent.json"]) | changes)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"agent.json": None}, "holds no agent.json"),
        ({"agent.json": "{"}, "damaged"),
        ({"agent.json": "[]"}, "not a valid agent"),
        ({"agent.json": header(format=5)}, "Upgrade"),
        ({"agent.json": header(format=2)}, "lacks.*version"),
        ({"agent.json": header(format=2, version=2)}, "version must be text"),
        ({"agent.json": header(settings={"net": "shared"})}, "settings lacks"),
        ({"agent.json": header(settings=asdict(TrainSettings()))}, "not null"),
        ({"agent.json": header(scenario=None)}, "not a valid scenario"),
        ({"agent.json": header(steps="many")}, "steps must be"),
        ({"ev0_bias.npy": None}, "'ev0_bias' is missing"),
        ({"ev0_bias.npy": npy(np.zeros(3, np.float32))}, "does not match"),
        ({"ev0_bias.npy": npy(np.full(16, np.nan, np.float32))}, "not finite"),
        ({"ev0_bias.npy": npy(np.zeros(16, np.float32))[:-9]}, "damaged"),
        ({"policy.pth": ""}, "Stable-Baselines3 model"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_file_is_named_with_its_fault(members, message, tmp_path):
    with pytest.raises(InputError, match=f"altered.npz.*{message}"):
        load_agent(altered(tmp_path, members))


def test_a_cut_or_missing_file_is_refused(tmp_path):
    content = OLD_AGENT.read_bytes()
    for length in (0, 100, len(content) - 1):
        (tmp_path / "cut.npz").write_bytes(content[:length])
        with pytest.raises(InputError, match="damaged"):
            load_agent(tmp_path / "cut.npz")
    with pytest.raises(InputError, match="no such file"):
        load_agent(tmp_path)


def test_a_flipped_bit_in_the_weights_is_noticed(tmp_path):
    content = bytearray(OLD_AGENT.read_bytes())
    content[content.index(np.load(OLD_AGENT)["lot1_weight"].tobytes()) + 40] ^= 1
    (tmp_path / "flipped.npz").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_agent(tmp_path / "flipped.npz")


def test_pickled_code_is_not_run(tmp_path):
    class Tripwire:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with pytest.raises(InputError, match="damaged"):
        load_agent(altered(tmp_path, {"ev0_bias.npy": npy(np.array([Tripwire()]))}))
    assert not (tmp_path / "ran").exists()
