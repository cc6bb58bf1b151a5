"""The feeder's tables as the study gives them, read and validated."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from pevframe import Case, InputError, Row, Table, suggest
from pevframe_plugins.networks.feeder.options import (
    Capacitor,
    FeederBus,
    FeederLine,
    FeederOptions,
    ReactiveSupport,
)

MAX_LINES = 100_000


@dataclass(frozen=True, eq=False)
class FeederTables:
    """All that the model and the audit share. Bus names are without the prefix."""

    options: FeederOptions
    lines: pd.DataFrame
    """Those in service, each with a name."""
    origin: str
    """Where the lines come from, for messages."""
    buses: pd.DataFrame
    """A row for each bus that is listed or ends a line, by name. Empty cells have the defaults."""
    substation: str
    capacitors: pd.DataFrame
    support: pd.DataFrame


def read_tables(case: Case, options: FeederOptions) -> FeederTables:
    """Read the four tables, and refuse what does not fit together."""
    table = case.read_table(options.lines, FeederLine, "lines")
    lines = _lines_in_service(table)
    factor = upgrade_factors(options, lines["name"])
    lines = lines.assign(
        r_ohm=lines["r_ohm"] / factor,
        x_ohm=lines["x_ohm"] / factor,
        rating_mva=lines["rating_mva"] * factor * options.rating_scale,
    )
    listed = _read_optional(case, options, "buses", FeederBus)
    ends = pd.concat([table.frame["from_bus"], table.frame["to_bus"]])
    root = _substation(options, lines, table.origin)
    listed.refuse(
        ~listed.frame["name"].isin(ends), "name", "is cut off: no line ends there. Add a line"
    )
    # The far end of an open switch is no bus of the feeder, unless the user lists it.
    names = list(dict.fromkeys([root, *listed.frame["name"], *lines["from_bus"], *lines["to_bus"]]))
    buses = _buses(listed, names, options)
    capacitors, support = read_reactive_sources(case, options, names)
    return FeederTables(options, lines, table.origin, buses, root, capacitors, support)


def read_reactive_sources(
    case: Case, options: FeederOptions, names: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The switched capacitors and the continuous sources, which must be at buses of these names."""
    capacitors = _read_optional(case, options, "capacitors", Capacitor)
    support = _read_optional(case, options, "reactive_support", ReactiveSupport)
    for each in (capacitors, support):
        each.refuse(~each.frame["bus"].isin(names), "bus", "is not a bus of the feeder. Correct it")
    sources = support.frame.fillna({"min_mvar": -support.frame["max_mvar"]})
    is_crossed = sources["min_mvar"] > sources["max_mvar"]
    support.refuse(is_crossed, "max_mvar", "is below min_mvar. Raise it")
    return capacitors.frame, sources


def upgrade_factors(options: FeederOptions, names: Iterable[str]) -> np.ndarray:
    """What `upgraded` gives each of these lines, or else 1."""
    names = list(names)
    for name in sorted(options.upgraded.keys() - set(names)):
        raise InputError(
            f"plugins.feeder.upgraded: the feeder has no line '{name}'. {suggest(name, names)}"
        )
    return np.array([options.upgraded.get(name, 1.0) for name in names])


def _read_optional(case: Case, options: FeederOptions, key: str, row: type[Row]) -> Table:
    source = getattr(options, key)
    return case.read_table([] if source is None else source, row, key)


def _lines_in_service(table: Table) -> pd.DataFrame:
    lines = table.frame.copy()
    if not 0 < lines["in_service"].sum() <= MAX_LINES:
        raise InputError(
            f"{table.origin} has {lines['in_service'].sum():,} lines in service. "
            f"A feeder has from 1 to {MAX_LINES:,}."
        )
    table.refuse(lines["from_bus"] == lines["to_bus"], "to_bus", "is also its from_bus. Change one")
    named = lines["name"] != ""
    table.refuse(lines["name"].duplicated() & named, "name", "is taken. Make it unique")
    lines["name"] = lines["name"].where(named, lines["from_bus"] + "-" + lines["to_bus"])
    live = lines["in_service"]
    # Parallel lines share a default name too, but are refused later, as a loop.
    twins = lines[["from_bus", "to_bus"]].where(live).duplicated()
    clash = lines["name"].where(live).duplicated() & live & ~twins
    table.refuse(clash, "to_bus", "gives this line the default name of another. Name it")
    return lines[live]


def _substation(options: FeederOptions, lines: pd.DataFrame, origin: str) -> str:
    starts, ends = set(lines["from_bus"]), set(lines["to_bus"])
    if options.substation is None:
        sources = sorted(starts - ends)
        if len(sources) > 1:
            raise InputError(
                f"{origin}: no line leads to the buses {', '.join(map(repr, sources[:10]))}. Only "
                "one can be the substation: name it in plugins.feeder.substation, and link any "
                "that is cut off."
            )
        return str(sources[0] if sources else lines["from_bus"].iloc[0])  # none: there is a loop
    if options.substation not in starts | ends:
        near = get_close_matches(options.substation, starts | ends, n=1, cutoff=0.5)
        raise InputError(
            f"plugins.feeder.substation: no line in service of {origin} ends at "
            f"'{options.substation}'. " + (f"Did you mean '{near[0]}'?" if near else "Name a bus.")
        )
    return options.substation


def _buses(table: Table, names: list[str], options: FeederOptions) -> pd.DataFrame:
    defaults = {name: field.default for name, field in FeederBus.model_fields.items()}
    buses = table.frame.set_index("name").reindex(names).astype(float)
    buses = buses.fillna({name: defaults[name] for name in buses if defaults[name] is not None})
    if options.kv is not None:
        buses["kv"] = buses["kv"].fillna(options.kv)
    if buses["kv"].isna().any():
        raise InputError(
            f"plugins.feeder: bus '{buses['kv'].isna().idxmax()}' has no nominal voltage. Set "
            "plugins.feeder.kv, or give the buses a column 'kv'."
        )
    return buses
