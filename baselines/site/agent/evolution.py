"""Evolution strategies (Salimans et al., 2017): the gradient is estimated from the profits of noisy copies.

Noise in the weights holds for a whole episode, so exploring does not set a peak by one high draw, as noise in the
actions would. All copies meet the same sessions, and come in pairs with opposite noise, which cancels the luck.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from baselines.rl.archive import check_arrays
from baselines.rl.saved import TRAINING_PREFIX
from baselines.rl.seeds import drawn_seed, training_seed
from baselines.rl.settings import TrainSettings
from baselines.site.agent.population import Population
from baselines.site.agent.records import LANES
from baselines.site.agent.trained import SiteAgent, TrainedOn, site_agent
from baselines.site.agent.weights import as_named, as_vector, first_weights
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.version import __version__

# These were chosen on the suite's validation weeks, with training seeds from 100 up.
NOISE = 0.04  # in each weight: more explores further, but measures the gradient of a blurred profit
MOMENTUM = 0.9  # Adam's two rates of forgetting
VARIANCE_MEMORY = 0.99
WEIGHT_DECAY = 0.01
EPISODES_A_PAST = 20  # at each site
_PAIRS = LANES // 2
_TINY = 1e-12


class Evolution:
    """One training run, on one site or by turns on several. A stage is the training between two checkpoints.

    A stage depends only on the state that it starts from, so a resumed run ends exactly where an unbroken one does.
    """

    def __init__(self, populations: Sequence[Population], trained_on: TrainedOn, settings: TrainSettings) -> None:
        self.settings = settings
        self.steps = 0
        self.statistics: dict[str, float] = {}
        self._populations = populations
        self._trained_on = trained_on
        self._version = __version__
        weights = as_vector(first_weights(settings.width, np.random.default_rng(settings.seed)))
        self._state = {
            "weights": weights,
            "mean_gradient": np.zeros_like(weights),
            "mean_square": np.zeros_like(weights),
            "updates": np.zeros((), np.float32),
        }

    @property
    def finished(self) -> bool:
        return self.steps >= self.settings.steps

    def run_stage(self, advance: Callable[[int], None] = lambda steps: None) -> None:
        """Train up to the next checkpoint. `advance` is told of the steps of each update."""
        settings = self.settings
        random = np.random.default_rng(training_seed(settings, self.steps))
        end = settings._end_of_stage(self.steps)
        self._version = __version__
        episodes_an_update = settings.lanes // LANES
        played_before = int(self._state["updates"]) * episodes_an_update
        played = 0
        while self.steps < end:
            steps_before = self.steps
            gradient = np.zeros(len(self._state["weights"]))
            for _ in range(episodes_an_update):
                population = self._populations[(played_before + played) % len(self._populations)]
                turn = played // len(self._populations)
                if turn % EPISODES_A_PAST == 0:
                    population.draw_past(drawn_seed(random))
                gradient += self._gradient(population, random)
                played += 1
            self._climb(gradient, share_left=1 - steps_before / settings.steps)
            advance(self.steps - steps_before)

    def _gradient(self, population: Population, random: np.random.Generator) -> Array:
        """From one episode, in units that are alike at any site."""
        weights = self._state["weights"]
        noise = random.standard_normal((len(weights), _PAIRS), np.float32)
        profits, slots = population.play(drawn_seed(random), weights[:, None] + NOISE * np.hstack([noise, -noise]))
        self.steps += slots * LANES
        self.statistics = {"train/profit": float(profits.mean()), "train/profit_spread": float(profits.std())}
        return (noise * (profits[:_PAIRS] - profits[_PAIRS:])).sum(axis=1) / population.stake

    def _climb(self, gradient: Array, share_left: float) -> None:
        """Adam, on a gradient of unit size, so that no one week throws it far. Its rate falls linearly to zero."""
        state = self._state
        gradient = gradient / (np.sqrt(np.mean(gradient**2)) + _TINY)
        state["updates"] += 1
        state["mean_gradient"] += (1 - MOMENTUM) * (gradient - state["mean_gradient"])
        state["mean_square"] += (1 - VARIANCE_MEMORY) * (gradient**2 - state["mean_square"])
        updates = float(state["updates"])
        direction = state["mean_gradient"] / (1 - MOMENTUM**updates)
        size = np.sqrt(state["mean_square"] / (1 - VARIANCE_MEMORY**updates)) + _TINY
        rate = (self.settings.learning_rate or 0) * share_left
        state["weights"] += rate * (direction / size - WEIGHT_DECAY * state["weights"])

    def agent(self) -> SiteAgent:
        weights = as_named(self._state["weights"], self.settings.width)
        return site_agent(self._trained_on, self.settings, self.steps, weights, self._version)

    def snapshot(self) -> dict[str, Array]:
        """A copy of all that `restore` needs besides the agent."""
        return {TRAINING_PREFIX + name: values.copy() for name, values in self._state.items()}

    def restore(self, agent: SiteAgent, snapshot: Mapping[str, Array]) -> None:
        check_arrays(snapshot, {name: values.shape for name, values in self.snapshot().items()})
        self._state = {name: snapshot[TRAINING_PREFIX + name].copy() for name in self._state}
        self.steps = agent.steps
        self._version = agent.version
