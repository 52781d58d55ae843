"""`compare` scores the user's own policy, as a Gymnasium loop would, or says why it cannot."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, TimeLimit, TransformObservation

from baselines import Wrapped, compare, make_policy
from ev_bandit_env import InputError, Scenario, decode_observation

LOT = Scenario.load().replace(n_chargers=4, max_active=2, discount=0.8)
SLOTS = 42  # 0.8^42 <= 1e-4
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


def by_loop(act, wrap=lambda env: env, lot=LOT, slots=SLOTS, episodes=3, **options):
    """The mean discounted return of `act(observation, step)`, in the rewards of the env beneath the wrappers."""
    rewards = []
    for seed in range(episodes):
        inner = gym.make("EVCharging-v0", slots, scenario=lot, **options)
        env = wrap(gym.wrappers.TransformReward(inner, lambda r: rewards.append(r) or r))
        step = 0
        ended = False
        observation = env.reset(seed=seed)[0]
        while not ended:
            observation, _, _, ended, _ = env.step(act(observation, step))
            step = step + 1
    return (np.reshape(rewards, (episodes, -1)) @ lot.discount ** np.arange(slots)).mean()


def scored(policy, lot=LOT, episodes=3, **options):
    return compare(lot, {"mine": policy}, episodes, bounds=["lp"], **options).table.loc["mine", "plain_return"]


class Urgent:
    """Written for one observation. On a batch it runs, and mixes the lanes up."""

    def __init__(self, scenario):
        self.scenario = scenario
        self.observation_space = "as a model has"

    def predict(self, observation):
        state = decode_observation(self.scenario, observation)
        laxity = state.lead_time - state.demand
        wants = state.demand > 0
        return wants & (laxity <= laxity[wants].min()) if wants.any() else wants


def test_a_policy_that_mixes_up_a_batch_is_found_out_after_an_empty_night():
    lot = Scenario.build(cost=[0.5] * 96, arrival_probability=[0] * 30 + [0.3] * 40 + [0] * 26, discount=0.9)
    with pytest.warns(UserWarning, match="one at a time"):
        score = scored(Urgent(lot), lot, 30)
    assert score == pytest.approx(by_loop(lambda seen, _: Urgent(lot).predict(seen), lot=lot, slots=88, episodes=30))


@pytest.mark.thorough
def test_a_policy_that_proves_to_take_batches_gets_them():
    calls = []

    class Cheap:
        def predict(self, observation):
            calls.append(1)
            return (observation[..., :4] > 0) & (observation[..., 8:9] < 0.1)

    score = scored(Cheap(), episodes=300)
    assert len(calls) < 50 * SLOTS
    assert score == pytest.approx(by_loop(lambda seen, _: Cheap().predict(seen), episodes=300))


class Clock:
    slot = -1

    def predict(self, observation):
        self.slot += 1
        return np.full(4, self.slot % 4 < 2)


class ClockWithReset(Clock):
    def reset(self):
        self.slot = -1


class ClockWithStart(Clock):
    def predict(self, observation, episode_start):
        self.slot = -1 if episode_start[0] else self.slot
        return super().predict(observation)


@pytest.mark.parametrize("kind", [ClockWithReset, ClockWithStart])
def test_memory_may_be_kept_on_the_policy(kind):
    assert scored(kind()) == pytest.approx(by_loop(lambda _, step: np.full(4, step % 4 < 2)))


def test_memory_that_outlasts_an_episode_draws_a_warning():
    with pytest.warns(UserWarning, match="carries memory from one episode"):
        scored(Clock())


def test_foresight_draws_a_warning():
    lot = LOT.replace(max_active=4, discount=0.95)
    envs = gym.make_vec("EVCharging-v0", 200, scenario=lot, max_episode_steps=-1)
    costs = []
    envs.reset(seed=0)
    for _ in range(180 + 12):
        costs.append(lot.cost[envs.unwrapped.state.period, envs.unwrapped.state.price_state])
        envs.step(np.zeros((200, 4), np.int8))
    costs = np.array(costs).T
    ahead = np.arange(12)

    class Seer:
        batched = True

        def predict(self, observation, state=None):
            slot = state or 0
            seen = decode_observation(lot, observation)
            margin = ((1 - costs[:, slot : slot + 12]) * lot.discount**ahead)[:, None]
            left = seen.demand - ((margin > margin[..., :1]) & (ahead < seen.lead_time[..., None])).sum(-1)
            return (left > 0) & (margin[..., 0] + np.diff(lot.penalty, prepend=0)[left.clip(0)] > 0), slot + 1

    with pytest.warns(UserWarning, match="two estimates of the return of 'seer' disagree"):
        result = compare(lot, {"seer": Seer(), "whittle": "whittle"}, 200, bounds=["lp"])
    assert len(result.to_dict()["notes"]) == 1


class ByDemand:
    action_form = "priority"

    def predict(self, observation):
        return observation[..., 4:8] - 0.2


def test_priorities_are_served_as_the_env_serves_them():
    expected = by_loop(lambda seen, _: ByDemand().predict(seen), action_form="priority")
    assert scored(ByDemand()) == pytest.approx(expected)


class Repeat(gym.Wrapper):
    def step(self, action):
        for _ in range(1 + int(action[0])):
            if (result := self.env.step(action))[3]:
                break
        return result


@pytest.mark.parametrize("batched", [False, True])
def test_a_policy_is_scored_through_its_wrappers(batched):
    class Falling:
        def predict(self, frames):
            return frames[..., 0, 4:8] >= frames[..., 1, 4:8] + frames[..., 1, 8:9] - 0.1

    def wrap(env):
        return gym.wrappers.ClipReward(FrameStackObservation(Repeat(env), 2), 0, 0.1)

    policy = Falling()
    policy.batched = batched
    assert scored(Wrapped(policy, wrap)) == pytest.approx(by_loop(lambda seen, _: policy.predict(seen), wrap))


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda env: TimeLimit(env, 5), "ended or restarted"),
        (lambda env: gym.make("EVCharging-v0"), "that it is given"),
    ],
)
def test_wrappers_that_spoil_the_episodes_are_refused(wrap, message):
    with pytest.raises(InputError, match=message):
        scored(Wrapped(make_policy("llf", LOT), wrap))


@pytest.fixture(scope="module")
def sb3():
    return pytest.importorskip("stable_baselines3")


def trained(sb3, env):
    return sb3.PPO("MlpPolicy", env, n_steps=64, batch_size=64, n_epochs=1, seed=0).learn(64)


def greedy(model, change=lambda seen: seen):
    return lambda seen, _: model.predict(change(seen), deterministic=True)[0]


@pytest.mark.thorough
@pytest.mark.parametrize("form", ["binary", "discrete", "priority"])
def test_a_model_is_scored_in_its_own_action_form_and_projection(sb3, form):
    options = {"action_form": form, "projection": "random"}
    model = trained(sb3, gym.make("EVCharging-v0", scenario=LOT, **options))
    assert scored(model) == pytest.approx(by_loop(greedy(model), **options))
    assert scored(model, projection="llf") == pytest.approx(by_loop(greedy(model), action_form=form))


def test_a_model_gets_its_vector_wrappers_and_is_refused_once_it_has_lost_them(sb3, tmp_path):
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    from baselines import EVChargingVecEnv

    normal = VecNormalize(EVChargingVecEnv(2, LOT))
    frames = []
    model = trained(sb3, normal)
    assert scored(model) == pytest.approx(by_loop(greedy(model, normal.normalize_obs)))
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        scored(sb3.PPO.load(tmp_path / "model"))
    assert scored(sb3.PPO.load(tmp_path / "model", env=normal)) == scored(model)
    stacked = trained(sb3, VecFrameStack(normal, 2))

    def act(seen, step):
        frames[:] = [frames[1] if step else 0 * seen, normal.normalize_obs(seen)]
        return stacked.predict(np.concatenate(frames), deterministic=True)[0]

    assert scored(stacked) == pytest.approx(by_loop(act))


def test_a_model_gets_copies_of_its_gymnasium_wrappers(sb3):
    normal = NormalizeObservation(gym.make("EVCharging-v0", scenario=LOT))
    model = trained(sb3, FrameStackObservation(normal, 2))
    score = scored(model)
    normal.update_running_mean = False

    def wrap(env):
        return FrameStackObservation(TransformObservation(env, normal.observation, normal.observation_space), 2)

    assert score == pytest.approx(by_loop(greedy(model), wrap))


def test_a_wrapper_that_would_go_on_reading_the_training_env_is_refused(sb3):
    env = gym.make("EVCharging-v0", scenario=LOT)
    model = trained(sb3, TransformObservation(env, lambda seen: seen * (env.unwrapped.state.period > 5), None))
    with pytest.raises(InputError, match="Wrapped"):
        scored(model)


def test_recurrent_masked_and_off_policy_models_are_scored(sb3):
    contrib = pytest.importorskip("sb3_contrib")
    brief = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}
    memory = {}

    def made(form):
        return gym.make("EVCharging-v0", scenario=LOT, action_form=form)

    def remembering(seen, step):
        action, memory["state"] = recurrent.predict(seen, memory["state"] if step else None, deterministic=True)
        return action

    def masking(seen, _):
        masks = np.column_stack([np.ones(4, bool), seen[4:8] > 0]).ravel()
        return masked.predict(seen, action_masks=masks, deterministic=True)[0]

    recurrent = contrib.RecurrentPPO("MlpLstmPolicy", made("discrete"), **brief).learn(16)
    masked = contrib.MaskablePPO("MlpPolicy", made("binary"), **brief).learn(16)
    sac = sb3.SAC("MlpPolicy", made("priority"), buffer_size=99, seed=0).learn(16)
    for model, act, form in ((recurrent, remembering, "discrete"), (masked, masking, "binary")):
        assert scored(model) == pytest.approx(by_loop(act, action_form=form))
    assert scored(sac) == pytest.approx(by_loop(greedy(sac), action_form="priority"))
