"""The study that an import writes, and where each of PyPSA's components has gone in it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pevframe import TimeAxis
from pevframe_plugins.formats.pypsa.components import varies

_ALL = "value"
"""A series whose one column has this name serves all elements, so no element may have it."""


@dataclass(frozen=True, eq=False)
class Varying:
    """A column that may change over time, as (step, component)."""

    values: pd.DataFrame
    nominal: Any = None
    """What stands in the table, where that is not NaN. By default it is the greatest value."""
    option: str = ""
    """The series option, if it is not named like the column."""


class Draft:
    """The options of the plugins, as tables and series that grow."""

    def __init__(self, time: TimeAxis, buses: pd.Index) -> None:
        self.time = time
        self.notes: list[str] = []
        self.own_buses: list[str] = []
        """The buses that the import has added, between the two halves of a component."""
        self.burners: list[str] = []
        """The generators whose primary energy is their unit's fuel."""
        self.assumed_max_size: list[str] = []
        """The thermal units that have a greatest size only because commitment needs one."""
        self.outputs: dict[str, list[pd.DataFrame]] = defaultdict(list)
        """By kind, and indexed by component: the `plugin` and `element` that stand for it, and
        the `scale` of their MW to its own unit."""
        self.sizes: dict[str, list[pd.DataFrame]] = defaultdict(list)
        """The same for the sizes that are decided, with the `table` that has them."""
        self._tables: dict[tuple[str, str], list[pd.DataFrame]] = defaultdict(list)
        self._series: dict[tuple[str, str], list[pd.DataFrame]] = defaultdict(list)
        self._taken: dict[str, set[str]] = defaultdict(lambda: {_ALL}, bus=set(buses))

    def claim(self, group: str, kind: str, names: Iterable[str]) -> "pd.Series[str]":
        """Names that are unique in `group`. One that is taken is told apart by its kind."""
        labels = {}
        for name in names:
            label = name
            while label in self._taken[group]:
                label = f"{kind} {label}"
            self._taken[group].add(label)
            labels[name] = label
        return pd.Series(labels, dtype=object)

    def add(
        self, plugin: str, option: str, labels: "pd.Series[str]", columns: Mapping[str, Any]
    ) -> None:
        """Add a row for each component in the index of `labels`, and the series of what varies."""
        if labels.empty:
            return
        names, table = labels.index, pd.DataFrame({"name": labels})
        for column, given in columns.items():
            if not isinstance(given, Varying):
                table[column] = given[names] if isinstance(given, pd.Series) else given
                continue
            values = given.values[names]
            table[column] = pd.Series(given.nominal, names, dtype=float).fillna(values.max())
            differs = varies(values) | (values.notna() & (values != table[column])).any()
            self.add_series(plugin, given.option or column, values.loc[:, differs], labels)
        self.add_rows(plugin, option, table)

    def add_rows(self, plugin: str, option: str, rows: pd.DataFrame) -> None:
        """Add rows as they are."""
        if len(rows):
            self._tables[plugin, option].append(rows)

    def add_series(
        self, plugin: str, option: str, values: pd.DataFrame, labels: "pd.Series[str]"
    ) -> None:
        """Add columns to a series, under their components' `labels`."""
        if values.shape[1]:
            self._series[plugin, option].append(
                values.set_axis(list(labels[values.columns]), axis=1)
            )

    def add_set_points(self, table: str, labels: "pd.Series[str]", values: pd.DataFrame) -> None:
        """Prescribe the elements' values in a result table, wherever `values` is not NaN."""
        values = values.loc[:, values.notna().any()]
        first = sum(map(len, self._tables.get(("pypsa", "set_points"), [])))
        keys = pd.Series([f"set{first + n}" for n in range(values.shape[1])], values.columns)
        self.add("pypsa", "set_points", keys, {"table": table, "element": labels})
        self.add_series("pypsa", "set_values", values.fillna(0.0), keys)
        self.add_series("pypsa", "set_steps", values.notna().astype(float), keys)

    def add_own_buses(self, kind: str, names: pd.Index) -> "pd.Series[str]":
        """A new bus for each component."""
        buses = self.claim("bus", kind, [f"{name} flow" for name in names]).set_axis(names)
        self.own_buses += list(buses)
        return buses

    def locate(self, kind: str, plugin: str, labels: "pd.Series[str]", scale: Any) -> None:
        """Record which elements give the components' power, for the global constraints."""
        columns = {"plugin": plugin, "element": labels, "scale": scale}
        self.outputs[kind].append(pd.DataFrame(columns, labels.index))

    def plugins(self) -> dict[str, dict[str, Any]]:
        """All that was added, as the `plugins` of a study."""
        plugins: dict[str, dict[str, Any]] = defaultdict(dict)
        for (plugin, option), tables in self._tables.items():
            plugins[plugin][option] = pd.concat(tables, ignore_index=True)
        for (plugin, option), series in self._series.items():
            plugins[plugin][option] = pd.concat(series, axis=1)
        if self.assumed_max_size:
            plugins["pypsa"]["assumed_max_size"] = self.assumed_max_size
        return dict(plugins)
