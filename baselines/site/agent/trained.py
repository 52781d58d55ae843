"""A site's trained agent of any kind: it acts, saves itself and loads, all without importing torch."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines.rl.archive import check_arrays
from baselines.rl.nets import bid_actions, mlp_logits, mlp_shapes
from baselines.rl.saved import Saveable, Saved, read_saved
from baselines.rl.settings import TrainSettings
from baselines.site.agent.policy import AgentMemory
from baselines.site.agent.weights import shapes_of
from ev_bandit_env.bidding.caps import usual_caps
from ev_bandit_env.bidding.site_view import FEATURES as BID_FEATURES
from ev_bandit_env.bidding.sites import SiteBidding
from ev_bandit_env.site.engine.compact import compact_size
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.estimates import as_sensed
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys, warn_caller, whole_number

BUNDLED_AGENT = Path(__file__).with_name("made-up-sites.npz")


class TrainedOn(NamedTuple):
    """The site and the dates of an agent's generated episodes."""

    name: str
    recipe: dict[str, Any]  # `Site.to_dict`, with its digest
    start: str
    end: str
    days: int | None  # of an episode, or None for weeks and months by turns
    log_end: str | None  # the last date of the log's own sessions that it played, if it played any
    charges: int  # demand charges, on which the compact observation's size depends
    most_kw: float | None = None  # what a total of 1 asked for
    log_days: list[int] | None = None  # `day_marks` of the log's own days that it played
    file: str | None = None  # the site file's whole path, for resuming from any folder


def day_marks(span: Span) -> list[int]:
    """A checksum of each day's arrivals and energies, by which the same days are known under any name."""
    log = span.site.sessions.iloc[span.rows]
    sessions = log["arrival"].dt.tz_convert("UTC").dt.strftime("%F %R ") + log["energy_kwh"].round(1).astype(str)
    return [zlib.crc32(" ".join(sorted(own)).encode()) for _, own in sessions.groupby(log["arrival"].dt.date)]


@dataclass(frozen=True, eq=False)
class SiteAgent(Saveable):
    """What `train` gives for a site.

    Attributes:
        trained_on: The site's `name`, and the `start`, `end` and `days` of the episodes that it was trained on.
        settings: Those of its training, with the derived ones filled in.
        steps: How many env steps it was trained for.
        version: The release that last trained it.
    """

    trained_on: TrainedOn = field(repr=False)
    settings: TrainSettings = field(repr=False)
    steps: int
    _weights: Mapping[str, Array] = field(repr=False)
    version: str = field(repr=False)

    @property
    def _problem(self) -> tuple[str, dict[str, Any]]:
        return "site", self.trained_on._asdict()

    def _warn_of(self, span: Span) -> None:
        """A backtest calls this with its days."""
        seen = self.trained_on
        if seen.log_days is None:  # an agent of format 3
            has_seen = span.site.name == seen.name and span.ends[0] <= (seen.log_end or "")
        else:
            has_seen = not set(seen.log_days).isdisjoint(day_marks(span))
        if span.site.generated is None and has_seen:
            warn_caller(
                f"The agent was trained on this log's sessions up to {seen.log_end}, so a backtest of those days "
                "flatters it. Train with an earlier end (--end) and backtest from the day after, or use compare."
            )


@dataclass(frozen=True, eq=False)
class SharedSiteAgent(SiteAgent):
    """The net that is shared over connectors, as a `KnowledgePolicy`. It runs at any site."""

    _episodes: list[AgentMemory] = field(default_factory=list, repr=False)  # the present one, if any

    def decide(self, knowledge: Knowledge) -> Array | Setpoints:
        """The kW of each connector, and under real sensing a cap. It starts afresh if the slots do not follow on.

        Args:
            knowledge: What is known at the slot's start.
        """
        if not any(episode.goes_on_with(knowledge) for episode in self._episodes):
            self._episodes[:] = [AgentMemory(knowledge.layout, self._weights)]
        memory = self._episodes[0]
        return memory.battery_rule.added_to(as_sensed(memory.decide, knowledge), knowledge)

    def reset(self) -> None:
        """Forget the episode so far."""
        self._episodes.clear()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_episodes": []}


@dataclass(frozen=True, eq=False)
class TotalSiteAgent(SiteAgent):
    """PPO's stock net, as an `ObservationPolicy` in the forms below. It knows only the site that it was trained on.

    It chooses a total at an episode's first observation, and holds it.
    """

    _held: list[Array] = field(default_factory=list, repr=False)  # this episode's action, if it has begun

    action_form = "total"
    observation_form = "compact"
    batched = True

    def _warn_of(self, span: Span) -> None:
        super()._warn_of(span)
        trained_kw = self.trained_on.most_kw
        if trained_kw not in (None, span.site.facility.most_kw):
            warn_caller(
                f"The agent's total is a share of the most that the site can pass. That was {trained_kw!s:.20} kW in "
                "training and is another here, so it may do badly. Train it under this limit, or use the shared net."
            )

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """Choose the EVs' total power.

        Args:
            observation: One compact observation, or a batch of them.
            state: Ignored. It is there to match Stable-Baselines3's `predict`.
            episode_start: For each observation, whether it begins an episode. Without it, call `reset` before each.
            deterministic: Ignored: the action is always the likeliest one.

        Returns:
            The action, or one for each observation of a batch, and None in place of a recurrent state.
        """
        size = compact_size(self.trained_on.charges)
        if isinstance(observation, Mapping) or np.shape(observation)[-1:] != (size,):
            raise InputError(
                f'This agent reads {size} numbers: observation_form="compact", at a site with as many demand charges '
                f"as {self.trained_on.name} has ({self.trained_on.charges}), and with no storage or carbon. The "
                "shared net runs at any site."
            )
        action = np.clip(mlp_logits(self._weights, np.asarray(observation, np.float32)), -1, 1)
        if self._held and self._held[0].shape == action.shape:
            begins = False if episode_start is None else np.reshape(episode_start, action.shape)
            action = np.where(begins, action, self._held[0])
        self._held[:] = [action]
        return action.copy(), None

    def reset(self) -> None:
        """Choose anew at the next observation."""
        self._held.clear()


@dataclass(frozen=True, eq=False)
class BiddingSiteAgent(SiteAgent):
    """PPO's stock net as every EV's bidder, under the default rule for caps. It is a `KnowledgePolicy` for any site."""

    @cached_property
    def _bidding(self) -> SiteBidding:
        return SiteBidding(partial(bid_actions, self._weights), usual_caps)

    def decide(self, knowledge: Knowledge) -> Array | Setpoints:
        """The kW of each connector, and under real sensing a cap.

        Args:
            knowledge: What is known at the slot's start.
        """
        return self._bidding.decide(knowledge)

    def decide_batch(self, knowledge: BatchKnowledge) -> Array | Setpoints:
        """The same as [lane, connector].

        Args:
            knowledge: A vector env's `batch_knowledge`.
        """
        return self._bidding.decide_batch(knowledge)

    def reset(self) -> None:
        """Forget the episode so far."""
        self._bidding.reset()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_bidding"}


_AGENTS = {"shared": SharedSiteAgent, "mlp": TotalSiteAgent, "bids": BiddingSiteAgent}


def site_agent(
    trained_on: TrainedOn, settings: TrainSettings, steps: int, weights: Mapping[str, Array], version: str
) -> SiteAgent:
    return _AGENTS[settings.net](trained_on, settings, steps, weights, version)


def site_agent_from(saved: Saved) -> SiteAgent:
    required = [name for name in TrainedOn._fields if name not in TrainedOn._field_defaults]
    check_keys("site", saved.problem, required, TrainedOn._field_defaults)
    trained_on = TrainedOn(**saved.problem)
    are_texts = all(
        isinstance(text, str)
        for text in (trained_on.name, trained_on.start, trained_on.end, trained_on.log_end or "", trained_on.file or "")
    )
    marks = trained_on.log_days or []
    has_marks = isinstance(marks, list) and all(isinstance(mark, int) for mark in marks)
    if not are_texts or not has_marks or not isinstance(trained_on.recipe, dict) or saved.settings.net not in _AGENTS:
        raise InputError("Its header does not describe an agent for a site. Give a file that `ev-bandit train` wrote.")
    width = saved.settings.width
    compact = compact_size(whole_number("charges", trained_on.charges, 0))
    inputs = BID_FEATURES if saved.settings.net == "bids" else compact
    check_arrays(saved.weights, shapes_of(width) if saved.settings.net == "shared" else mlp_shapes(inputs, width, 1))
    return site_agent(trained_on, saved.settings, saved.steps, saved.weights, saved.version)


@cache
def _bundled() -> Saved:
    return read_saved(BUNDLED_AGENT)


def bundled_agent() -> Any:
    """The policy `agent`."""
    return site_agent_from(_bundled())
