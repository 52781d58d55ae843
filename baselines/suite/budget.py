"""Training envs that count their steps against one budget."""

from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium

from baselines.suite.tasks import Task
from ev_bandit_env.env import EVChargingEnv
from ev_bandit_env.site.env import EVChargingSiteEnv
from ev_bandit_env.site.vector import EVChargingSiteVectorEnv
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.vector import EVChargingVectorEnv

# Seeds are spaced out, so that no two lanes share their episodes.
_SEEDS_A_RUN = 2**40  # between the first envs of two training seeds
_SEEDS_AN_ENV = 2**24  # between two envs of one training seed, each of whose lanes takes one


class Budget:
    """Makes a task's training envs for one seed.

    Attributes:
        steps: How many env steps training may take, over all envs and lanes.
        spent: How many it has taken.
        is_open: Whether training is still going on. After that the envs refuse to be stepped or read.
    """

    def __init__(self, task: Task, seed: int, steps: int) -> None:
        self.steps = steps
        self.spent = 0
        self.is_open = True
        self._task = task
        self._next_seed = (seed + 1) * _SEEDS_A_RUN

    def make_env(self, **options: Any) -> gymnasium.Env:
        """`options` may be `action_form`, and others that leave the task as it is."""
        env = gymnasium.make(self._spec(), **(options | self._task.training_options))
        return self._seeded_and_counted(env)

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv:
        """The native vector env. Each lane's step counts."""
        envs = gymnasium.make_vec(self._spec(), num_envs, **(options | self._task.training_options))
        return self._seeded_and_counted(envs)

    def _spec(self) -> Any:
        """The env's registered spec, with our counting classes in place of its own."""
        classes = _COUNTED[self._task.kind]
        return replace(
            gymnasium.spec(self._task.env_id),
            entry_point=f"{__name__}:{classes.single.__name__}",
            vector_entry_point=f"{__name__}:{classes.vector.__name__}",
        )

    def _seeded_and_counted(self, env: Any) -> Any:
        env.unwrapped.budget = self
        env.reset(seed=self._next_seed)
        env.action_space.seed(self._next_seed)
        self._next_seed += _SEEDS_AN_ENV
        return env

    def spend(self, steps: int) -> None:
        self.check_open()
        self.spent += steps
        if self.spent > self.steps:
            raise InputError(
                f"Training has passed the budget of {self.steps:,} env steps. Stop earlier, or use rollouts that "
                "divide it."
            )

    def check_open(self) -> None:
        if not self.is_open:
            raise InputError(
                "A trained policy uses its training env, but is tested in other envs. Decide from the observation, or "
                "on a site from the argument of decide(knowledge)."
            )


class _Counted:
    """Mixed into an env's class. A wrapper would not do, since `env.unwrapped` gets past it."""

    budget: Budget

    def step(self, action: Any) -> Any:
        self.budget.spend(getattr(self, "num_envs", 1))
        return self._env_class.step(action)

    @property
    def _env_class(self) -> Any:
        """`super()`, which a type checker cannot follow in a mixin."""
        return super()

    @property
    def state(self) -> Any:
        self.budget.check_open()
        return self._env_class.state

    @property
    def knowledge(self) -> Any:
        self.budget.check_open()
        return self._env_class.knowledge


class _Lot(_Counted, EVChargingEnv):
    pass


class _Lots(_Counted, EVChargingVectorEnv):
    pass


class _Site(_Counted, EVChargingSiteEnv):
    pass


class _Sites(_Counted, EVChargingSiteVectorEnv):
    pass


class _EnvClasses(NamedTuple):
    single: type
    vector: type


_COUNTED = {"scenarios": _EnvClasses(_Lot, _Lots), "sites": _EnvClasses(_Site, _Sites)}
