"""The backtests behind one site's result, in stages: a later one may depend on what an earlier one gave."""

from collections.abc import Generator
from typing import Any

from baselines.calling.specs import PolicySpec
from baselines.site.accounting.accounts import with_capacity_cost
from baselines.site.backtesting import checked_entries, reality_check, span_notes
from baselines.site.decision.runs import BacktestRun
from baselines.site.registry import UNCONTROLLED, reference_specs
from baselines.site.scores import Scores, hindsight_warnings, slack_notes
from baselines.workers.runs import Runner
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError, warn_caller

Stages = Generator[list[BacktestRun], None, Any]  # yields the runs that it needs next, and returns its result


class Study:
    """One backtest of one site. Bad input is refused here, before any work."""

    def __init__(self, span: Span, policies: dict[str, PolicySpec], hindsight: bool, runner: Runner) -> None:
        entries = checked_entries(span, hindsight)
        self._span = span
        self._policies = policies
        self._references = reference_specs(hindsight)
        self._runner = runner
        self._notes = span_notes(span)
        self._reality = reality_check(span, entries)
        self._notes += () if self._reality is None else (self._reality.verdict,)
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
        notes = [*self._notes, *notes, *slack_notes(accounts)]
        if any_run.site.capacity_price:
            span = Span(any_run.site, *any_run.dates)
            accounts = {label: with_capacity_cost(own, span, label != UNCONTROLLED) for label, own in accounts.items()}
        return Scores(any_run.site, *any_run.dates, tuple(notes), accounts, self._reality)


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
