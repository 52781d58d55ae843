"""`ev-bandit compare --site`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from baselines.cli.flags.file_flags import FileFlags, flag_of

if TYPE_CHECKING:
    from ev_bandit_env import Site


@dataclass
class SiteFlags:
    site: Annotated[
        str | None,
        Option(help="Compare on generated weeks of a site: its file, or workplace, office, garage, campus or depot."),
    ] = None
    knows: Annotated[str | None, Option(help="With --site, what policies know: truth, stated or nothing.")] = None
    sensing: Annotated[str | None, Option(help="With --site, what they can measure: ideal or real.")] = None
    limit_kw: Annotated[float | None, Option(help="With --site, the grid limit in place of its own.")] = None
    days: Annotated[int | None, Option(help="With --site, the days in an episode; by default 7.")] = None
    growth: Annotated[float | None, Option(help="With --site, how many times as many drivers come.")] = None
    jobs: Annotated[int | None, Option(help="With --site, processes; by default one for each core.")] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="With --site, run on this Dask scheduler instead.")
    ] = None

    def refuse_without_site(self) -> None:
        from ev_bandit_env.support.errors import InputError

        for name, value in asdict(self).items():
            if value is not None:
                raise InputError(f"{flag_of(name)} is for a site. Name one with --site.")

    def load(self, files: FileFlags, scenario_flags: dict[str, Any]) -> "Site":
        """`scenario_flags` are the values of those that a site does not take, by name."""
        from ev_bandit_env.site.model import load_site_with
        from ev_bandit_env.support.errors import InputError

        misplaced = [name for name, value in scenario_flags.items() if value is not None and value is not False]
        misplaced += [name for name in vars(files) if files.is_given(name) and name not in ("start", "end")]
        if misplaced:
            raise InputError(
                f"{flag_of(misplaced[0])} is for a scenario, and does not go with --site. A site's own file names its "
                "records, and `ev-bandit backtest` runs on them."
            )
        return load_site_with(str(self.site), knows=self.knows, sensing=self.sensing, limit_kw=self.limit_kw)

    def options(self, files: FileFlags) -> dict[str, Any]:
        """As arguments of `compare`."""
        own = {name: getattr(self, name) for name in ("days", "growth", "jobs", "scheduler")}
        return {"start": files.start, "end": files.end, **own}
