"""A batch of lots: the checked way into the kernel. Both envs, training and evaluation go through it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ev_bandit_env.engine import dynamics
from ev_bandit_env.engine.actions import checked_action, copy_if_usual
from ev_bandit_env.engine.layout import MONEY_ROWS, Outputs, new_batch, new_model
from ev_bandit_env.engine.replays import ReplayLike, ReplayStart, checked_replay, replay_arrays, start_slots
from ev_bandit_env.engine.sampling import draw_starts, seed_key
from ev_bandit_env.engine.state import State, checked_fields
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array, frozen, owned
from ev_bandit_env.support.compiling.kernels import bound
from ev_bandit_env.support.errors import InputError, check_keys, unknown, whole_number
from ev_bandit_env.support.threads import run_together, usable_cores

PROJECTIONS = ("llf", "random", "raise")
MAX_BATCH_CHARGERS = 50_000_000
MAX_LANES = 1_000_000
CHARGERS_PER_THREAD = 40_000  # with less work than this, handing it to a thread costs more than it saves
MAX_THREADS = 1024
# Many episodes are run in batches of at most these sizes. A larger batch has less overhead, and takes more memory.
_CHARGERS_PER_BATCH = 2**18
_LANES_PER_BATCH = 2048
_EPISODE_STRIDE = np.uint64(0xD1342543DE82EF95)  # from one episode's key to the next; it is odd, so no key comes twice
_REMADE = ("_own_report", "_step", "_reset", "_report")  # these point into one copy's arrays, so they are not pickled


class Lots:
    """`lanes` independent lots of one scenario. `batch` holds the live arrays: copy whatever must outlast a step."""

    def __init__(
        self,
        scenario: Scenario,
        lanes: int,
        projection: str = "llf",
        replay: ReplayLike | None = None,
        threads: int | None = 1,
        replay_start: ReplayStart = 0,
    ) -> None:
        if projection not in PROJECTIONS:
            raise unknown("projection", projection, PROJECTIONS)
        self.lanes = whole_number("The number of lanes", lanes, 1, MAX_LANES)
        if self.lanes * scenario.n_chargers > MAX_BATCH_CHARGERS:
            raise InputError(
                f"{lanes:,} lanes of {scenario.n_chargers:,} chargers exceed the limit of {MAX_BATCH_CHARGERS:,} "
                "chargers in a batch. Use fewer lanes."
            )
        self.scenario = scenario
        self.projection = projection
        self.replay = checked_replay(replay, scenario)
        self._model = new_model(scenario, projection)
        self._recorded = replay_arrays(scenario, self.replay)
        self._starts = start_slots(replay_start, self.replay)
        self.batch = new_batch(self.lanes, scenario.n_chargers)
        self._next_keys = np.zeros(self.lanes, np.uint64)
        self._spans = _spans(self.lanes, scenario.n_chargers, threads)

    @classmethod
    def started(cls, scenario: Scenario, seeds: Sequence[int], **arguments: Any) -> "Lots":
        """A lane for each seed, at the start of its first episode."""
        lots = cls(scenario, len(seeds), **arguments)
        lots.seed(seeds)
        lots.reset()
        return lots

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _REMADE}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    @property
    def state(self) -> State:
        """A copy of every lane's state."""
        return State(*(field.astype(np.int64) for field in self.batch.state))

    def seed(self, seeds: Sequence[int], lanes: Array | slice = slice(None)) -> None:
        """Episode e after this depends on the lane's seed and on e, and on nothing else."""
        self._next_keys[lanes] = [seed_key(whole_number("seed", seed, 0)) for seed in seeds]

    def reset(
        self, mask: Array | None = None, options: Mapping[str, Any] | None = None, out: Outputs | None = None
    ) -> None:
        """Start a new episode in the lanes where `mask` is true, or in all. `options` are those of the env's reset."""
        fields, starts = self._checked_options(options)
        batch = self.batch
        lanes = np.arange(self.lanes) if mask is None else np.flatnonzero(mask)
        batch.key[lanes] = self._next_keys[lanes]
        batch.slot[lanes] = starts[0] if len(starts) == 1 else draw_starts(starts, batch.key[lanes])
        self._next_keys[lanes] += _EPISODE_STRIDE
        self._reset(lanes)
        if fields:
            for name, values in fields.items():
                getattr(batch.state, name)[lanes] = values[lanes]
            batch.cost[lanes] = self.scenario.cost[batch.state.period[lanes], batch.state.price_state[lanes]]
        self._report(out or self._own_report)

    def _checked_options(self, options: Mapping[str, Any] | None) -> tuple[dict[str, Array], Array]:
        """The fields of the state that `options` sets, and the slots at which an episode may start."""
        fields: dict[str, Array] = {}
        starts = self._starts
        if options is None:
            return fields, starts
        check_keys("reset option", options, [], ["state", "start"])
        if self.replay is None:
            if "start" in options:
                raise InputError('The option "start" is for replays. Set a period with {"state": {"period": ...}}.')
            if "state" in options:
                fields = checked_fields(options["state"], self.scenario, self.lanes)
        else:
            if "state" in options:
                raise InputError('A replay sets its own state. Choose its first slot with options={"start": slot}.')
            if "start" in options:
                starts = np.array([whole_number("start", options["start"], 0, len(self.replay) - 1)])
        return fields, starts

    def step(self, action: Any, out: Outputs | None = None) -> None:
        """Advance every lane by one slot, given requests as [lane, charger]."""
        if self.projection != "raise" and copy_if_usual(action, self.batch.active):
            self._run(out or self._own_report)
        else:
            self.advance(checked_action(action, self.batch.active.shape), out)

    def advance(self, request: Array, out: Outputs | None = None) -> None:
        """`step`, for requests that `checked_action` or `to_requests` has returned."""
        if self.projection == "raise":
            self._refuse_overload(request)
        self.batch.active[...] = request
        self._run(out or self._own_report)

    def _run(self, out: Outputs) -> None:
        if len(self._spans) == 1:
            self._step(out, 0, self.lanes)
        else:
            run_together([partial(self._step, out, *span) for span in self._spans])

    def new_report(self) -> Outputs:
        """Arrays for `reset` or `step` to fill in place of `batch.observation`, which saves copying results."""
        observation = np.empty(self.batch.observation.shape, np.float32)
        money = np.empty((MONEY_ROWS, self.lanes))
        unmet = np.empty(self.lanes, np.int64)
        return Outputs(observation, money, unmet)

    def single_stepper(self) -> Callable[[Array], tuple[float, float, int]]:
        """`dynamics.step_single` for these lots, which must be one lane. Give it only int8 arrays of one dimension."""
        any_action = frozen(np.zeros(4, np.int8))[::2]  # code for a strided, read-only array takes every other too
        return self._bound(dynamics.step_single, any_action)

    @cached_property
    def _own_report(self) -> Outputs:
        return Outputs(self.batch.observation, money=np.empty((MONEY_ROWS, 0)), unmet=np.empty(0, np.int64))

    @cached_property
    def _step(self) -> Callable[[Outputs, int, int], None]:
        return self._bound(dynamics.step, self._own_report, 0, 0)

    @cached_property
    def _reset(self) -> Callable[[Array], None]:
        return self._bound(dynamics.reset, np.arange(1))

    @cached_property
    def _report(self) -> Callable[[Outputs], None]:
        return self._bound(dynamics.report, self._own_report)

    def _bound(self, kernel: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
        """A kernel on these lots, for further arguments of exactly the types of `examples`."""
        return bound(kernel, self._model, self._recorded, self.batch, later=examples)

    def _refuse_overload(self, request: Array) -> None:
        asked = request & (self.batch.state.demand > 0)
        load = int(asked.sum(axis=1).max())
        if load > self.scenario.max_active:
            raise InputError(
                f"The action switches on {load} chargers, but max_active is {self.scenario.max_active}. "
                'Ask for fewer, or let the env choose with projection="llf".'
            )

    def action_masks(self) -> Array:
        """bool [lane, 2N]: (may be off, may be on) for each charger in turn."""
        masks = np.ones((self.lanes, 2 * self.scenario.n_chargers), bool)
        masks[:, 1::2] = (self.batch.state.demand > 0) & (self.scenario.max_active > 0)
        return masks


def batches(scenario: Scenario, seeds: range) -> list[range]:
    """Split many episodes into batches of modest size."""
    lanes = int(np.clip(_CHARGERS_PER_BATCH // scenario.n_chargers, 1, _LANES_PER_BATCH))
    return [seeds[first : first + lanes] for first in range(0, len(seeds), lanes)]


def _spans(lanes: int, n_chargers: int, threads: int | None) -> list[tuple[int, int]]:
    """The lanes that each thread takes."""
    if threads is None:
        worthwhile = lanes * n_chargers // CHARGERS_PER_THREAD
        threads = max(1, min(usable_cores(), worthwhile))
    parts = min(lanes, whole_number("threads", threads, 1, MAX_THREADS))
    edges = [lanes * part // parts for part in range(parts + 1)]
    return list(pairwise(edges))
