"""The settings of a training run."""

from dataclasses import dataclass

from ev_bandit_env.support.errors import InputError, finite_number, unknown, whole_number

NETS = ("shared", "mlp", "residual", "bids")
PROJECTIONS = ("llf", "random")
MAX_ROLLOUT = 2**22  # steps, over all lanes
ROLLOUT_UNIT = 32  # a derived rollout_slots is a multiple of this
DERIVED = ("rollout_slots", "learning_rate", "gamma", "gae_lambda", "entropy")

_FRACTIONS = ("learning_rate", "gamma", "gae_lambda", "entropy")  # each lies between 0 and 1
_POSITIVE = ("learning_rate", "gamma")
_WHOLE_RANGES = {
    "steps": (0, 10**12),
    "seed": (0, 2**64 - 1),
    "threads": (1, 1024),
    "width": (1, 1024),
    "lanes": (1, 2**16),
    "lanes_per_seed": (1, 2**16),
    "rollout_slots": (2, 2**16),
    "batch_size": (2, MAX_ROLLOUT),
    "epochs": (1, 1000),
    "checkpoint_steps": (1, 10**12),
}


class Usual(int):
    """A default that suits a scenario. On a site, a setting that was left at one takes the site's default instead."""


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """Everything that decides a training run, besides the scenario or the site. It is saved with the agent.

    A setting left at None is derived from the scenario when training starts, and `agent.settings` holds its value.
    A long stay, below, is the number of slots within which 95% of EVs leave.

    The defaults shown are a scenario's. On a site, "shared" is trained by evolution strategies and "mlp" by PPO, each
    with defaults of its own, which docs/site-agents.md lists. docs/bids.md lists those of "bids".

    Attributes:
        net: "shared", one net for all chargers, which runs on a lot of any size; "mlp", Stable-Baselines3's stock
            `MlpPolicy`; "residual", the shared net as a correction to the congestion index; or "bids", the stock net
            as one EV's bidder in a `BiddingVecEnv`.
        steps: The slots to train on, summed over all lanes and rounded up to whole rollouts. 0 gives the untrained net.
        seed: The seed of the first weights, the exploration and the training days. No two seeds share a day.
        projection: How the env cuts a request down to the M chargers that may be on: "llf" keeps the EVs with the least
            laxity, and "random" draws among them.
        threads: The threads that torch uses. These nets gain little from more, and another number may round
            differently.
        width: The units in each hidden layer.
        lanes: The parallel envs, each of which is one lot.
        lanes_per_seed: The lanes in a group that meets the same arrivals and prices. Each one's advantage is measured
            against its group's, which cancels the noise of the day's draws. It must divide `lanes`, and 1 turns
            grouping off.
        rollout_slots: The slots of each lane between updates (PPO's `n_steps`). By default 5 long stays, rounded up to
            a multiple of 32, and 256 at most.
        batch_size: The env steps in one gradient step. It must divide `lanes` x `rollout_slots`, or `lanes` x 32 if
            `rollout_slots` is left out.
        epochs: The passes over each rollout.
        learning_rate: Adam's step size at the start. It falls linearly to zero. By default 0.003, and 0.001 for the
            residual net.
        gamma: The discount per slot that PPO learns with. The scenario's is the default, and is used if it is lower.
        gae_lambda: The lambda of generalised advantage estimation. An advantage looks about 1 / (1 - lambda) slots
            ahead before it trusts the critic. By default that is 3 long stays.
        entropy: The weight of the bonus for exploring, at the start. It falls linearly to zero. By default 0.01. The
            residual net explores by a fixed amount, so this does nothing there.
        checkpoint_steps: The env steps between checkpoints. Each is a point of the learning curve, and starts new
            episodes.
    """

    net: str = "shared"
    steps: int = Usual(3_000_000)
    seed: int = 0
    projection: str = "llf"
    threads: int = 1
    width: int = Usual(64)
    lanes: int = Usual(256)
    lanes_per_seed: int = Usual(8)
    rollout_slots: int | None = None
    batch_size: int = Usual(1024)
    epochs: int = Usual(2)
    learning_rate: float | None = None
    gamma: float | None = None
    gae_lambda: float | None = None
    entropy: float | None = None
    checkpoint_steps: int = Usual(250_000)

    def __post_init__(self) -> None:
        _check_choice("net", self.net, NETS)
        _check_choice("training projection", self.projection, PROJECTIONS)
        for name, (lowest, highest) in _WHOLE_RANGES.items():
            if self._was_chosen(name):
                object.__setattr__(self, name, whole_number(name, getattr(self, name), lowest, highest))
        for name in _FRACTIONS:
            if self._is_given(name):
                object.__setattr__(self, name, _fraction(name, getattr(self, name)))
        self._check_rollout()

    def _was_chosen(self, name: str) -> bool:
        """Whether a setting was given, rather than left to a default that depends on the problem."""
        return self._is_given(name) and not isinstance(getattr(self, name), Usual)

    def _end_of_stage(self, steps_done: int) -> int:
        """The steps at which the next checkpoint falls."""
        return min(self.steps, (steps_done // self.checkpoint_steps + 1) * self.checkpoint_steps)

    def _is_given(self, name: str) -> bool:
        return name not in DERIVED or getattr(self, name) is not None

    def _check_rollout(self) -> None:
        if self.net == "bids" and not all(map(self._was_chosen, ("lanes", "lanes_per_seed", "batch_size"))):
            return  # they follow from the problem, and are checked when they are filled in
        rollout = self.lanes * (self.rollout_slots or ROLLOUT_UNIT)
        if self.lanes % self.lanes_per_seed:
            raise InputError(f"lanes ({self.lanes}) must be a multiple of lanes_per_seed ({self.lanes_per_seed}).")
        if rollout > MAX_ROLLOUT:
            raise InputError(f"lanes x rollout_slots is {rollout:,}, over the limit of {MAX_ROLLOUT:,}. Lower either.")
        if rollout % self.batch_size:
            slots = "rollout_slots" if self.rollout_slots else f"{ROLLOUT_UNIT}, unless rollout_slots is given"
            raise InputError(f"batch_size ({self.batch_size:,}) must divide {rollout:,}, which is lanes x {slots}.")


def _check_choice(what: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise unknown(what, value, choices)


def _fraction(name: str, value: object) -> float:
    number = finite_number(name, value, positive=name in _POSITIVE)
    if not 0 <= number <= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {number:g}.")
    return number
