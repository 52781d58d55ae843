"""What the choice of a limit and that of a battery have in common."""

from abc import abstractmethod
from collections.abc import Mapping

import pandas as pd

from baselines.output.export import Exported
from baselines.site.accounting.reality import RealityCheck
from baselines.site.scores import PROJECTION, drawing_of
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.files import PathLike, check_writable, write_text
from ev_bandit_env.support.version import __version__


class Chosen(Exported):
    site: Site
    periods: Mapping[str, tuple[str, str]]
    curve: pd.DataFrame
    _reality: RealityCheck | None

    def money(self, amount: float) -> str:
        """A sum as text, in whole units and with the site's currency.

        Args:
            amount: In the site's currency.
        """
        return f"{amount:z,.0f} {self.site.currency or ''}".strip()

    @property
    def metered(self) -> pd.DataFrame | None:
        """As in a backtest of the whole span."""
        return None if self._reality is None else self._reality.months

    def report(self, path: PathLike | None = None) -> str:
        """One self-contained HTML page, as text.

        Args:
            path: A file to write it to as well.
        """
        if path is not None:
            check_writable(path)
        text = self._page()
        if path is not None:
            write_text(path, text)
        return text

    @abstractmethod
    def _page(self) -> str: ...

    def flat(self) -> pd.DataFrame:
        """`curve`, with columns that say what was run."""
        rows = self.curve.reset_index()
        dates = [self.periods[period] for period in rows["period"]]
        return rows.assign(
            site=self.site.name,
            knows=self.site.knows,
            sensing=self.site.sensing,
            start=[start for start, _ in dates],
            end=[end for _, end in dates],
            projection=PROJECTION,
            **drawing_of(self.site),
            digest=self.site.digest,
            version=__version__,
        )
