"""The backtests behind a choice of limit."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.site.accounting.accounts import with_capacity_cost
from baselines.site.decision.candidates import CHOOSE, CONFIRM, PERIODS, checked_limits, possible_limits, split_periods
from baselines.site.decision.choice import ORDINARY, Aim, best_row
from baselines.site.decision.outcome import Decision
from baselines.site.decision.runs import BacktestRun
from baselines.site.decision.search import limits_near, next_limits, spread_limits
from baselines.site.decision.study import Stages, Study
from baselines.site.registry import HINDSIGHT, UNCONTROLLED
from baselines.site.scores import slack_notes
from baselines.workers.runs import Runner
from ev_bandit_env.site.facility import KNOWS
from ev_bandit_env.site.model import Site, as_known_before, under_limit
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError, finite_number

# What congestion is told that a kWh is worth, in turn, until it serves the share that is asked for. They multiply the
# site's own worth, or a kWh's usual cost if that is more.
WORTH_FACTORS = (3, 10, 30, 100)
LEAST_PROGRESS = 0.1  # of the shortfall. If a higher worth gains less, it is the limit that holds the energy back.


_ORDINARY = ""  # the label of an ordinary load manager's trials, whether or not it is among the policies


class _Trial(NamedTuple):
    label: str
    limit: float


class LimitStudy(Study):
    """Backtests by period, limit and policy, and then the chosen limit under each kind of knowledge."""

    def __init__(
        self,
        span: Span,
        policies: dict[str, PolicySpec],
        hindsight: bool,
        runner: Runner,
        limits: Any,
        meet: float | None,
        confirm_from: Any,
    ) -> None:
        super().__init__(span, policies, hindsight, runner)
        if not policies:
            raise InputError('Give at least one policy to choose from, such as ["llf"].')
        if meet is not None and not 0 < finite_number("meet", meet) <= 1:
            raise InputError(f"meet (--meet) is a share above 0 and at most 1, such as 0.98, not {meet:g}.")
        self._meet = meet
        self._periods = periods = split_periods(span, confirm_from)
        self._unlimited = {CHOOSE: as_known_before(span.site, periods[CONFIRM][0]), CONFIRM: span.site}
        self._given = None if limits is None else checked_limits(limits)
        self._possible = self._given or possible_limits(Span(self._unlimited[CHOOSE], *periods[CHOOSE]))
        self._congestion = [label for label, spec in policies.items() if spec.name == "congestion"]
        self._sites: dict[tuple[str, float], Site] = {}  # by period and limit
        self._tried: dict[_Trial, BacktestRun] = {}  # on the earlier days

    def stages(self) -> Stages:
        baseline = {
            period: self._run(period, self._possible[-1], PolicySpec(UNCONTROLLED, UNCONTROLLED)) for period in PERIODS
        }
        first = self._given or spread_limits(self._possible)
        yield [*baseline.values(), *self._begin({_Trial(_ORDINARY, limit) for limit in first})]
        deliverable = {period: self._deliverable(run) for period, run in baseline.items()}
        aim = Aim.of(self._span.site, self._meet, deliverable[CHOOSE])
        if self._given:
            yield from self._try({_Trial(label, limit) for label in self._policies for limit in self._given}, aim)
        else:
            yield from self._search(aim)

        trials = [trial for trial in self._tried if trial.label != _ORDINARY]
        rows = pd.concat(self._rows(label) for label in self._policies)
        chosen = best_row(rows.reset_index(drop=True), aim)
        chosen_run = self._tried[_Trial(chosen["policy"], chosen["limit_kw"])]
        backtests = self._backtests(trials, baseline, hindsight_at=self._hindsight_limits(chosen))
        ordinary = self._backtests([trial for trial in self._tried if trial.label == _ORDINARY], {}, hindsight_at=[])
        later = self._run(CONFIRM, chosen["limit_kw"], chosen_run.policy, chosen_run.worth)
        by_knows = self._runs_by_knows(later)
        whole = {run.policy.label: replace(run, dates=self._span.ends) for run in (later, baseline[CONFIRM])}
        whole[chosen["policy"]] = replace(whole[chosen["policy"]], keeps_schedule=True)
        # The long ones go first, so that the cores finish together. Of equal runs, the last is done.
        yield [*by_knows.values(), *whole.values(), *sorted(_runs_of(backtests), key=_is_quick), *_runs_of(ordinary)]
        tables = {knows: self._scores({run.policy.label: run}).table for knows, run in by_knows.items()}
        return Decision(
            site=self._span.site,
            periods=self._periods,
            meet=self._meet,
            curve=self._curve(backtests),
            by_knows=pd.concat(tables, names=["knows"]),
            notes=(*self._notes, *self._hindsight_notes(backtests), *self._warned),
            _policies=self._policies,
            _aim=aim,
            _ordinary=self._curve(ordinary),
            _worth=chosen_run.worth,
            _deliverable=deliverable,
            _whole=self._scores(whole).table,
            _schedule=whole[chosen["policy"]].schedule(self._runner),
            _reality=self._reality,
            _was_searched=self._given is None,
            _warnings=(*self._span.site._warned, *self._span.report().warnings, *self._warned),
        )

    def _run(self, period: str, limit: float, policy: PolicySpec, worth: float | None = None) -> BacktestRun:
        if (period, limit) not in self._sites:
            self._sites[period, limit] = under_limit(self._unlimited[period], limit)
        return BacktestRun(policy, self._sites[period, limit], self._periods[period], worth)

    def _begin(self, trials: set[_Trial]) -> list[BacktestRun]:
        specs = self._policies | {_ORDINARY: PolicySpec(ORDINARY, ORDINARY)}
        new = {
            trial: self._run(CHOOSE, trial.limit, specs[trial.label]) for trial in sorted(trials - self._tried.keys())
        }
        self._tried |= new
        return sorted(new.values(), key=_is_quick)

    def _try(self, trials: set[_Trial], aim: Aim) -> Stages:
        """On the earlier days. Congestion is told that a kWh is worth more, until it meets the aim or stops gaining."""
        yield self._begin(trials)
        base_worth = max(self._span.site.worth, self._span.site.facility.usual_cost)
        rising = sorted(trial for trial in trials if trial.label in self._congestion)
        for factor in WORTH_FACTORS:
            short = [trial for trial in rising if not aim.is_met_by(self._met(self._tried[trial]))]
            keener = {trial: replace(self._tried[trial], worth=factor * base_worth) for trial in short}
            yield list(keener.values())
            rising = []
            for trial, run in keener.items():
                met_before = self._met(self._tried[trial])
                if self._met(run) - met_before > LEAST_PROGRESS * ((aim.share or 0) - met_before):
                    rising.append(trial)
                    self._tried[trial] = run

    def _search(self, aim: Aim) -> Stages:
        """An ordinary load manager is quick, and shows where the other policies should look."""

        def next_trials(label: str) -> set[_Trial]:
            limits = next_limits(self._possible, self._rows(label), aim, is_thorough=label == _ORDINARY)
            return {_Trial(label, limit) for limit in limits}

        while trials := next_trials(_ORDINARY):
            yield from self._try(trials, aim)
        ordinary = self._rows(_ORDINARY)
        trials = set()
        for label, spec in self._policies.items():
            limits = limits_near(self._possible, best_row(ordinary, aim)["limit_kw"], label in self._congestion)
            trials |= {_Trial(label, limit) for limit in (ordinary["limit_kw"] if spec.name == ORDINARY else limits)}
        while trials:
            yield from self._try(trials, aim)
            trials = set().union(*map(next_trials, self._policies))

    def _rows(self, label: str) -> pd.DataFrame:
        """A policy's figures on the earlier days, by rising limit."""
        rows = []
        for limit in sorted(limit for own, limit in self._tried if own == label):
            run = self._tried[_Trial(label, limit)]
            months = run.accounts(self._runner)
            if run.site.capacity_price:
                months = with_capacity_cost(months, Span(run.site, *run.dates), keeps_limit=True)
            figures = {
                "profit": months["profit"].sum(),
                "demand_met": self._met(run),
                "peak_kw": months["peak_kw"].max(),
            }
            rows.append({"policy": run.policy.label, "limit_kw": limit, **figures})
        return pd.DataFrame(rows)

    def _hindsight_limits(self, chosen: pd.Series) -> list[float]:
        return (self._given or [chosen["limit_kw"]]) if HINDSIGHT in self._references else []

    def _backtests(
        self, trials: list[_Trial], baseline: dict[str, BacktestRun], hindsight_at: list[float]
    ) -> dict[tuple[str, float], dict[str, BacktestRun]]:
        """These trials in both periods, by period, limit and label. Uncontrolled charging is one run at any limit."""
        found: dict[tuple[str, float], dict[str, BacktestRun]] = {}
        for period, limit in product(PERIODS, sorted({trial.limit for trial in trials})):
            earlier = [
                self._tried[_Trial(label, limit)] for label in (*self._policies, _ORDINARY) if (label, limit) in trials
            ]
            runs = {run.policy.label: self._run(period, limit, run.policy, run.worth) for run in earlier}
            if baseline:
                runs[UNCONTROLLED] = baseline[period]
            if limit in hindsight_at:
                runs[HINDSIGHT] = self._run(period, limit, self._references[HINDSIGHT])
            found[period, limit] = runs
        return found

    def _deliverable(self, run: BacktestRun) -> float:
        """Uncontrolled charging delivers all that can be, unless a built-in limit makes EVs compete."""
        if not any(circuit.built_in for circuit in run.site.facility.hardware.circuits):
            return self._met(run)
        span = Span(run.site, *run.dates)
        return 1 - span.undeliverable_kwh / span.stays.kwh.sum()

    def _met(self, run: BacktestRun) -> float:
        accounts = run.accounts(self._runner)
        return min(accounts["delivered_kwh"].sum() / accounts["wanted_kwh"].sum(), 1.0)

    def _runs_by_knows(self, run: BacktestRun) -> dict[str, BacktestRun]:
        """At the chosen `run`'s limit. They use `congestion` if it ran, since it makes most of what it knows."""
        if self._congestion:
            label = self._congestion[0]
            earlier = self._tried.get(_Trial(label, run.site.limit_kw or 0))
            run = replace(run, policy=self._policies[label], worth=earlier.worth if earlier else None)
        kinds = [knows for knows in KNOWS if knows != "stated" or run.site.has_statements]
        return {knows: replace(run, site=run.site.replace(knows=knows), dates=self._span.ends) for knows in kinds}

    def _curve(self, backtests: dict[Any, dict[str, BacktestRun]]) -> pd.DataFrame:
        tables = {place: self._scores(runs).table for place, runs in backtests.items()}
        return pd.concat(tables, names=["period", "limit_kw"])

    def _hindsight_notes(self, backtests: dict[Any, dict[str, BacktestRun]]) -> tuple[str, ...]:
        """That of the backtest whose hindsight schedule falls furthest short of its bound."""
        if HINDSIGHT not in self._references:
            return ()
        every = [runs[HINDSIGHT].accounts(self._runner) for runs in backtests.values() if HINDSIGHT in runs]
        return slack_notes({HINDSIGHT: max(every, key=lambda accounts: accounts["slack"].sum())})


def _is_quick(run: BacktestRun) -> bool:
    return run.policy.name in (ORDINARY, "edf", "llf", UNCONTROLLED)


def _runs_of(backtests: dict[Any, dict[str, BacktestRun]]) -> list[BacktestRun]:
    return [run for runs in backtests.values() for run in runs.values()]
