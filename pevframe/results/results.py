"""The answer to a study, as users and plugins see it."""

import os
from pathlib import Path

import pandas as pd

from pevframe.results.overview import as_text
from pevframe.results.page import render_fragment
from pevframe.results.record import ResultRecord
from pevframe.results.store import load, save
from pevframe.results.store.csv_tables import to_frame
from pevframe.results.technologies import by_technology, net_power
from pevframe.results.tidy import all_awards, all_prices


class Results(ResultRecord):
    """What a run found. A table is `plugin.table`, or `plugin.table@stage` in a later stage."""

    def frame(self, name: str) -> pd.DataFrame:
        """A table as in its CSV file: rows in local time, and one column for each element."""
        return to_frame(self[name], self.time.zone)

    def by_technology(self, name: str | None = None) -> pd.DataFrame:
        """A table of elements as in `frame`, summed by their technologies.

        Without a `name`, it is the net MW that the schedule has all resources inject. An element
        that names no technology counts under its plugin's name.
        """
        table = net_power(self) if name is None else by_technology(self, name)
        return to_frame(table, self.time.zone)

    def awards(self) -> pd.DataFrame:
        """Every reserve award, with a row for each step and element.

        The columns are `time` (local), `product`, `direction`, `provider`, `offer`, `element`
        and `mw`.
        """
        return all_awards(self)

    def prices(self) -> pd.DataFrame:
        """Every price of energy, of reserve and of a cap, with a row for each step and location.

        The columns are `time` (local, and empty for a price over the horizon), `product`,
        `location`, `stage` and `scenario` (empty for the schedule), `price`, `unit` and `table`.
        """
        return all_prices(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write summary.json, results.nc, report.html and tables/, whole or not at all.

        `folder` must be new, empty, or an earlier result with nothing added or edited.
        """
        save(self, folder)
        return Path(folder)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Results":
        """Read back what `save` wrote."""
        return load(cls, folder)

    def __str__(self) -> str:
        return as_text(self)

    def __repr__(self) -> str:
        return f"<Results {self.status}, objective {self.objective}, {len(self.tables)} tables>"

    def _repr_html_(self) -> str:
        return render_fragment("notebook.html", results=self)
