"""Training envs that count their steps against one budget."""

from dataclasses import replace
from typing import Any

import gymnasium

from baselines.suite.tasks import Task
from ev_bandit_env.env import EVChargingEnv
from ev_bandit_env.site.env import EVChargingSiteEnv
from ev_bandit_env.site.vector import EVChargingSiteVectorEnv
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.vector import EVChargingVectorEnv

_LANES_APART = 2**24  # between the seeds of two envs


class Budget:
    """Makes a task's training envs for one seed."""

    def __init__(self, task: Task, seed: int, steps: int) -> None:
        self._task, self._next_seed, self.steps = task, (seed + 1) << 40, steps
        self.spent, self.is_open = 0, True

    def make_env(self, **options: Any) -> gymnasium.Env:
        """`options` may be `action_form`, and others that leave the task as it is."""
        return self._counted(gymnasium.make(self._spec(), **self._options(options)))

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv:
        """The native vector env. Each lane's step counts."""
        return self._counted(gymnasium.make_vec(self._spec(), num_envs, **self._options(options)))

    def _spec(self) -> Any:
        single, vector = (f"{__name__}:{kind.__name__}" for kind in _COUNTED[self._task.kind])
        return replace(gymnasium.spec(self._task.env_id), entry_point=single, vector_entry_point=vector)

    def _options(self, options: dict[str, Any]) -> dict[str, Any]:
        return {**options, **self._task.training_options}

    def _counted(self, env: Any) -> Any:
        env.unwrapped.budget = self
        env.reset(seed=self._next_seed)
        env.action_space.seed(self._next_seed)
        self._next_seed += _LANES_APART
        return env

    def spend(self, steps: int) -> None:
        self.check_open()
        self.spent += steps
        if self.spent > self.steps:
            raise InputError(
                f"Training has passed the budget of {self.steps:,} env steps. Stop earlier, or use "
                f"rollouts that divide it."
            )

    def check_open(self) -> None:
        if not self.is_open:
            raise InputError(
                "A trained policy uses its training env, but is tested in other envs. Decide from the observation, or "
                "on a site from the argument of decide(knowledge)."
            )


class _Counted:
    budget: Budget

    def step(self, action: Any) -> Any:
        self.budget.spend(getattr(self, "num_envs", 1))
        return self._env_class.step(action)

    @property
    def _env_class(self) -> Any:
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


_COUNTED = {"scenarios": (_Lot, _Lots), "sites": (_Site, _Sites)}
