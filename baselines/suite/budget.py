"""A task's training envs. They count their steps in the run's ledger, and so do all copies of them."""

import os
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.rl.extra import require_extra
from baselines.suite.ledger import Ledger
from baselines.suite.suites import suite_named
from baselines.suite.tasks import RESERVED_SEEDS, Task
from ev_bandit_env.env import EVChargingEnv
from ev_bandit_env.site.env import EVChargingSiteEnv
from ev_bandit_env.site.vector import EVChargingSiteVectorEnv
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.vector import EVChargingVectorEnv


@dataclass(frozen=True)
class TrainingEnvs:
    """Its methods are what a factory is offered. They pickle, so another process can call them."""

    suite: str
    task_name: str
    ledger: str  # its folder

    def make_env(self, **options: Any) -> gymnasium.Env:
        """`options` may be `action_form`, and others that leave the task as it is."""
        return self._seeded(gymnasium.make(self._spec(), **self._arguments(options)))

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv:
        """By default the native vector env. Each lane's step counts."""
        return self._seeded(gymnasium.make_vec(self._spec(), num_envs, **self._arguments(options)))

    def make_vec_env(self, num_envs: int, **options: Any) -> Any:
        """The same as a Stable-Baselines3 `VecEnv`."""
        require_extra()
        from baselines.rl.learning.site_vec_env import EVChargingSiteVecEnv
        from baselines.rl.learning.vec_env import EVChargingVecEnv

        kind = EVChargingSiteVecEnv if self._task.kind == "sites" else EVChargingVecEnv
        lanes = self.make_vec(num_envs, autoreset_mode=AutoresetMode.DISABLED, **options)
        return kind._around(lanes, options | self._task.training_options)

    @property
    def _task(self) -> Task:
        return suite_named(self.suite).tasks[self.task_name]

    def _arguments(self, options: dict[str, Any]) -> dict[str, Any]:
        fixed = self._task.fixed_options
        for name, value in options.items():
            if name in fixed and value is not None and not _is_same(value, fixed[name]):
                raise InputError(
                    f"{name}={value!r:.40} would make the training env another task than {self.task_name}. Leave it "
                    "out. A learner that needs other envs makes its own, in the open track of ev-bandit-2."
                )
        return options | self._task.training_options | {"ledger": self.ledger}

    def _spec(self) -> Any:
        """The env's registered spec, with our counting classes in place of its own."""
        classes = _COUNTED[self._task.kind]
        return replace(
            gymnasium.spec(self._task.env_id),
            entry_point=f"{__name__}:{classes.single.__name__}",
            vector_entry_point=f"{__name__}:{classes.vector.__name__}",
        )

    def _seeded(self, env: Any) -> Any:
        seed = Ledger.at(self.ledger).next_seed()
        env.reset(seed=seed)
        env.action_space.seed(seed)
        return env


def _is_same(given: Any, own: Any) -> bool:
    return given is own or (isinstance(given, str | int | float) and given == own)


class _Counted:
    """Mixed into an env's class. A wrapper would not do, since `env.unwrapped` gets past it."""

    action_space: Any

    def __init__(self, *arguments: Any, ledger: str, **options: Any) -> None:
        self._ledger = ledger
        self._process = os.getpid()
        self._env_class.__init__(*arguments, **options)

    @property
    def _env_class(self) -> Any:
        """`super()`, which a type checker cannot follow in a mixin."""
        return super()

    def __setstate__(self, state: dict[str, Any]) -> None:
        getattr(self._env_class, "__setstate__", vars(self).update)(state)
        if Ledger.at(self._ledger).is_open:
            self._reseed()

    def _reseed(self) -> None:
        """A copy finishes the episode that it is in, and then goes on with episodes of its own."""
        seed = Ledger.at(self._ledger).next_seed()
        self.np_random = np.random.default_rng(seed)
        self.action_space.seed(seed)
        self._process = os.getpid()

    def _lane_seeds(self, *arguments: Any) -> dict[int, int]:
        if self._process != os.getpid():  # it was forked, which copies it without a word
            self._reseed()
        seeds = self._env_class._lane_seeds(*arguments)
        if any(seed in RESERVED_SEEDS for seed in seeds.values()):
            raise InputError("That seed is one of the suite's test or validation episodes. Train on other seeds.")
        return seeds

    def step(self, action: Any) -> Any:
        Ledger.at(self._ledger).spend(getattr(self, "num_envs", 1))
        return self._env_class.step(action)

    @property
    def state(self) -> Any:
        Ledger.at(self._ledger).check_open()
        return self._env_class.state

    @property
    def knowledge(self) -> Any:
        ledger = Ledger.at(self._ledger)
        if ledger.under_test is not None:
            return ledger.under_test.knowledge
        ledger.check_open()
        return self._env_class.knowledge

    @property
    def batch_knowledge(self) -> Any:
        Ledger.at(self._ledger).check_open()
        return self._env_class.batch_knowledge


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
