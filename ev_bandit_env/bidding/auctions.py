"""What the bidding env needs of the envs underneath it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ev_bandit_env.support.arrays import Array

Bidder = Callable[[Array], Array]  # from observations [EV, feature] to actions [EV]


class Round(NamedTuple):
    """[lane]: what one slot brought the EV of each lane."""

    reward: Array
    plain_reward: Array  # without the potential
    price: Array  # that it paid, or would have
    terminated: Array
    truncated: Array
    last_observation: Array  # of its own EV, where that was truncated


class Auctions(Protocol):
    lanes: int
    features: int
    first_slots: int  # that each env underneath is stepped in a reset

    def reset(self, seed: int | None) -> None: ...

    def observe(self) -> Array:
        """float32 [lane, feature]. It is all zeros for a lane that has no EV. The first feature is never negative."""

    def step(self, actions: Array) -> Round:
        """`actions` are [lane]."""

    def policy(self, bidder: Bidder, scenario: Any) -> Any: ...
