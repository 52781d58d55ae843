"""The backtests behind one site's result, in stages: a later one may depend on what an earlier one gave."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.site.backtesting import checked_entries, span_notes
from baselines.site.decision.candidates import CHOOSE, CONFIRM, checked_limits, split_periods, usual_limits
from baselines.site.decision.choice import ORDINARY, Aim, best_by_policy
from baselines.site.decision.outcome import Decision
from baselines.site.decision.runs import BacktestRun
from baselines.site.registry import HINDSIGHT, UNCONTROLLED, reference_specs
from baselines.site.scores import Scores, hindsight_warnings, slack_notes
from baselines.workers.runs import Runner
from ev_bandit_env.site.facility import KNOWS
from ev_bandit_env.site.model import Site, as_known_before
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError, finite_number, warn_caller

# What congestion is told that a kWh is worth, in turn, until it serves the share that is asked for. They multiply the
# site's own worth, or a kWh's usual cost if that is more.
WORTH_FACTORS = (3, 10, 30, 100)
LEAST_PROGRESS = 0.1  # of the shortfall. If a higher worth gains less, it is the limit that holds the energy back.

Stages = Generator[list[BacktestRun], None, Any]  # yields the runs that it needs next, and returns its result


class Study:
    """One backtest of one site. Bad input is refused here, before any work."""

    def __init__(self, span: Span, policies: dict[str, PolicySpec], hindsight: bool, runner: Runner) -> None:
        checked_entries(span, hindsight)
        self._span = span
        self._policies = policies
        self._references = reference_specs(hindsight)
        self._runner = runner
        self._notes = span_notes(span)
        self._warned: dict[str, None] = {}

    def stages(self) -> Stages:
        runs = self._backtest(self._span.site, self._span.ends)
        yield list(runs.values())
        return self._scores(runs)

    def _backtest(self, site: Site, dates: tuple[str, str]) -> dict[str, BacktestRun]:
        return {label: BacktestRun(spec, site, dates) for label, spec in (self._policies | self._references).items()}

    def _scores(self, runs: dict[str, BacktestRun]) -> Scores:
        """Of runs that share a site and dates. Their warnings are passed on, each once."""
        accounts = {label: run.accounts(self._runner) for label, run in runs.items()}
        from_workers = [
            f"{label}: {text}" for label, run in runs.items() for text in run.told(self._runner, "warnings")
        ]
        any_run = next(iter(runs.values()))
        for message in [*from_workers, *hindsight_warnings(accounts, any_run.site)]:
            if message not in self._warned:
                self._warned[message] = None
                warn_caller(message)
        notes = [note for run in runs.values() for note in run.told(self._runner, "notes")]
        return Scores(any_run.site, *any_run.dates, (*self._notes, *notes, *slack_notes(accounts)), accounts)


class LimitStudy(Study):
    """A backtest for each period and limit, and then the chosen limit under each kind of knowledge."""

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
        sites = {CHOOSE: as_known_before(span.site, periods[CONFIRM][0]), CONFIRM: span.site}
        self._limits = usual_limits(Span(sites[CHOOSE], *periods[CHOOSE])) if limits is None else checked_limits(limits)
        self._backtests = {
            (period, limit): self._backtest(sites[period].replace(limit_kw=limit), dates)
            for period, dates in periods.items()
            for limit in self._limits
        }
        self._congestion = [label for label, spec in policies.items() if spec.name == "congestion"]

    def stages(self) -> Stages:
        ordinary = {
            place: {ORDINARY: replace(runs[UNCONTROLLED], policy=PolicySpec(ORDINARY, ORDINARY))}
            for place, runs in self._backtests.items()
        }
        yield _runs_of(self._backtests) + _runs_of(ordinary)
        deliverable = {period: self._deliverable(period) for period in self._periods}
        aim = Aim.of(self._span.site, self._meet, deliverable[CHOOSE])
        yield from self._make_congestion_serve(aim)

        curve = self._curve(self._backtests)
        chosen = best_by_policy(curve, aim).iloc[0]
        chosen_runs = self._backtests[CONFIRM, chosen["limit_kw"]]
        by_knows = self._runs_by_knows(chosen_runs[next(iter(self._congestion), chosen.name)])
        whole = {label: replace(chosen_runs[label], dates=self._span.ends) for label in (chosen.name, UNCONTROLLED)}
        whole[chosen.name] = replace(whole[chosen.name], keeps_schedule=True)
        yield [*by_knows.values(), *whole.values()]  # of equal runs, the last is done
        tables = {knows: self._scores({run.policy.label: run}).table for knows, run in by_knows.items()}
        return Decision(
            site=self._span.site,
            periods=self._periods,
            meet=self._meet,
            curve=curve,
            by_knows=pd.concat(tables, names=["knows"]),
            notes=(*self._notes, *self._hindsight_notes(), *self._warned),
            _policies=self._policies,
            _aim=aim,
            _ordinary=self._curve(ordinary),
            _worth=chosen_runs[chosen.name].worth,
            _deliverable=deliverable,
            _whole=self._scores(whole).table,
            _schedule=whole[chosen.name].schedule(self._runner),
        )

    def _deliverable(self, period: str) -> float:
        """Uncontrolled charging delivers all that can be, unless a built-in limit makes EVs compete."""
        run = self._backtests[period, self._limits[0]][UNCONTROLLED]
        if not any(circuit.built_in for circuit in run.site.facility.hardware.circuits):
            return self._met(run)
        span = Span(run.site, *run.dates)
        return 1 - span.undeliverable_kwh / span.stays.kwh.sum()

    def _met(self, run: BacktestRun) -> float:
        accounts = run.accounts(self._runner)
        return min(accounts["delivered_kwh"].sum() / accounts["wanted_kwh"].sum(), 1.0)

    def _make_congestion_serve(self, aim: Aim) -> Stages:
        """At each limit, raise what it takes a kWh to be worth until it meets the aim on the earlier days."""
        places = [(limit, label) for limit in self._limits for label in self._congestion]
        base_worth = max(self._span.site.worth, self._span.site.facility.usual_cost)
        for factor in WORTH_FACTORS:
            so_far = {(limit, label): self._backtests[CHOOSE, limit][label] for limit, label in places}
            short = {place: run for place, run in so_far.items() if not aim.is_met_by(self._met(run))}
            keener = {place: replace(run, worth=factor * base_worth) for place, run in short.items()}
            yield list(keener.values())
            places = []
            for (limit, label), run in keener.items():
                met_before = self._met(short[limit, label])
                if self._met(run) - met_before > LEAST_PROGRESS * ((aim.share or 0) - met_before):
                    places.append((limit, label))
                    for period in self._periods:
                        runs = self._backtests[period, limit]
                        runs[label] = replace(runs[label], worth=run.worth)
        yield _runs_of(self._backtests)

    def _runs_by_knows(self, run: BacktestRun) -> dict[str, BacktestRun]:
        """They use `congestion` if it ran, since it makes most of what it knows, and otherwise the best policy."""
        kinds = [knows for knows in KNOWS if knows != "stated" or run.site.has_statements]
        return {knows: replace(run, site=run.site.replace(knows=knows), dates=self._span.ends) for knows in kinds}

    def _curve(self, backtests: dict[Any, dict[str, BacktestRun]]) -> pd.DataFrame:
        tables = {place: self._scores(runs).table for place, runs in backtests.items()}
        return pd.concat(tables, names=["period", "limit_kw"])

    def _hindsight_notes(self) -> tuple[str, ...]:
        """That of the backtest whose hindsight schedule falls furthest short of its bound."""
        if HINDSIGHT not in self._references:
            return ()
        every = [runs[HINDSIGHT].accounts(self._runner) for runs in self._backtests.values()]
        return slack_notes({HINDSIGHT: max(every, key=lambda accounts: accounts["slack"].sum())})


def _runs_of(backtests: dict[Any, dict[str, BacktestRun]]) -> list[BacktestRun]:
    return [run for runs in backtests.values() for run in runs.values()]


def complete(studies: list[Study | InputError], runner: Runner) -> list[Any]:
    """Each study's result, or its error. All the studies' first runs go side by side, then their next, and so on."""
    results: list[Any] = list(studies)
    going = {place: study.stages() for place, study in enumerate(studies) if isinstance(study, Study)}
    while going:
        runs: list[BacktestRun] = []
        for place, stages in list(going.items()):
            try:
                runs += next(stages)
            except (StopIteration, InputError) as end:
                results[place] = end.value if isinstance(end, StopIteration) else end
                del going[place]
        if runs:
            runner.complete(runs)
    return results
