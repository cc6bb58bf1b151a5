"""Finds the elements that each cap counts, from what resources and sizings have declared."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, Resource, Sizing, suggest
from pevframe_plugins.services.policy.options import Cap, Term

_UNITS = {"emissions": "t", "drawdown": "MWh"}
_COLUMNS = ["plugin", "element", "of", "technology", "bus", "table", "dim", "kind", "sign", "unit"]
_STRAYS = (
    "names the plugin '{}', which has no resource or size in this study",
    "names the element '{}', which its plugin lacks",
    "counts '{}', which its element does not have",
)

_Places = dict[tuple[str, str, str], list[int]]
"""By plugin, element and `of`, the rows among what is declared."""


@dataclass(frozen=True, eq=False)
class Terms:
    """What all caps count of one result table. The arrays are along `term`."""

    table: str
    kind: str
    """`power` in MW, an `amount` for each step, or a `size`."""
    sign: int
    """-1 for a power that is consumption."""
    elements: dict[str, xr.DataArray]
    """Each term's element, as an argument of `sel`."""
    cap: xr.DataArray
    factor: xr.DataArray
    """It has `time` too, if any factor varies."""


def read_caps(case: Case, caps: Mapping[str, Cap]) -> tuple[xr.Dataset, list[Terms]]:
    """The limits along `cap`, infinite where they are not given, and the terms that they count."""
    declared = pd.concat([pd.DataFrame(columns=_COLUMNS), *_declared(case)], ignore_index=True)
    places = _places(declared)
    counted = {
        name: _filtered(case, declared, cap, f"caps.{name}")
        if cap.terms is None
        else _listed(case, declared, places, cap, f"caps.{name}.terms")
        for name, cap in caps.items()
    }
    columns = {
        "max": [np.inf if cap.max is None else cap.max for cap in caps.values()],
        "min": [-np.inf if cap.min is None else cap.min for cap in caps.values()],
        "excess_price": [cap.excess_price or np.inf for cap in caps.values()],
        "in_worst_cases": [cap.in_worst_cases for cap in caps.values()],
        "unit": [_unit(rows) for rows in counted.values()],
        "accumulates": [(rows["kind"] != "size").any() for rows in counted.values()],
    }
    index = pd.Index(list(caps), dtype=object, name="cap")
    limits = xr.Dataset({name: ("cap", each) for name, each in columns.items()}, {"cap": index})
    every = pd.concat([rows.assign(cap=name) for name, rows in counted.items()])
    return limits, [_terms(case, rows) for _, rows in every.groupby(["table", "kind"])]


def _declared(case: Case) -> Iterator[pd.DataFrame]:
    """A row for each thing that can be counted of each element."""

    def rows(each: Resource | Sizing, of: str, *how: object) -> pd.DataFrame:
        assert each.technology is not None
        values = each.plugin, each.bus[each.dim].values, of, each.technology.values, each.bus.values
        return pd.DataFrame(dict(zip(_COLUMNS, (*values, *how), strict=True)))

    for resource in case.resources.values():
        yield rows(resource, "energy", resource.name, resource.dim, "power", resource.sign, "MWh")
        for of, table in resource.quantities.items():
            yield rows(resource, of, table, resource.dim, "amount", 1, _UNITS.get(of, ""))
    for sizing in case.sizings.values():
        of = sizing.name.partition(".")[2]
        every = rows(sizing, of, sizing.name, sizing.dim, "size", 1, sizing.unit)
        yield every[sizing.is_sized.values]


def _filtered(case: Case, declared: pd.DataFrame, cap: Cap, key: str) -> pd.DataFrame:
    """The elements that have what the cap limits, and pass its filters."""
    is_counted = declared["of"] == cap.of
    if cap.of == "size":
        is_counted = (declared["kind"] == "size") & (declared["unit"] == "MW")
    if not is_counted.any():
        raise InputError(
            f"plugins.policy.{key}.of: no element of the study has '{cap.of}'. "
            f"{suggest(cap.of, sorted(set(declared['of']) - {cap.of}))}"
        )
    candidates = rows = declared[is_counted]
    if cap.technologies is not None:
        known = sorted(set(declared["technology"]))
        if strays := [each for each in cap.technologies if each not in known]:
            raise InputError(
                f"plugins.policy.{key}.technologies: no element is of the technology "
                f"'{strays[0]}'. {suggest(strays[0], known)}"
            )
        rows = rows[rows["technology"].isin(cap.technologies)]
    if cap.zone is not None or cap.buses is not None:
        rows = rows[rows["bus"].isin(case.zone_buses(cap.zone or "", cap.buses, key))]
    if rows.empty:
        raise InputError(
            f"plugins.policy.{key}: no element that has '{cap.of}' passes the filters. Those "
            f"that have it are of the technologies {_some(candidates['technology'])}, and at the "
            f"buses {_some(candidates['bus'])}. Widen the filters."
        )
    return rows.drop_duplicates(["table", "element"]).assign(factor=1.0)


def _places(declared: pd.DataFrame) -> _Places:
    """`size` also finds an element whose sizing has another name, such as `link_size`."""
    places: _Places = {}
    rows = declared.drop_duplicates(["table", "element", "of"])
    for row in rows.itertuples():
        places.setdefault((row.plugin, row.element, row.of), []).append(row.Index)
    for row in rows[rows["kind"] == "size"].itertuples():
        places.setdefault((row.plugin, row.element, "size"), [row.Index])
    return places


def _listed(
    case: Case, declared: pd.DataFrame, places: _Places, cap: Cap, key: str
) -> pd.DataFrame:
    """The elements of the cap's own table, each with its factor."""
    table = case.read_table(cap.terms, Term, key)
    if not len(table):
        raise InputError(f"plugins.policy.{key} has no row. List the elements to count.")
    factors, lists = list(table.frame["factor"]), table.lists.get("factor", {})
    if lists:
        numbers = [str(row + 1) for row in range(len(table))]
        by_step = case.read_varying(table, "factor", dim="row", labels=numbers).values.T
        factors = [by_step[row] if row in lists else each for row, each in enumerate(factors)]
    found = []
    for row, term in enumerate(table.frame.itertuples()):
        wanted = term.plugin, term.element, term.of or cap.of
        problem = "" if wanted in places else _what_is_missing(wanted, places)
        if not problem and row in lists and declared["kind"][places[wanted][0]] == "size":
            problem = "counts a size, which is one number for all steps. Give it one factor"
        if problem:
            table.refuse(np.arange(len(table)) == row, None, problem)
        found += [(place, factors[row]) for place in places[wanted]]
    return declared.loc[[place for place, _ in found]].assign(factor=[each for _, each in found])


def _what_is_missing(wanted: tuple[str, str, str], places: _Places) -> str:
    """Of a term's plugin, element and `of`, the first that matches nothing."""
    if not wanted[2]:
        return "does not say what is counted. Give it an `of`, or give the cap one"
    for at, name in enumerate(wanted):
        if name not in (known := {each[at] for each in places if each[:at] == wanted[:at]}):
            break
    return f"{_STRAYS[at].format(name)}. {suggest(name, sorted(known))}".removesuffix(".")


def _terms(case: Case, rows: pd.DataFrame) -> Terms:
    first, term = rows.iloc[0], pd.RangeIndex(len(rows), name="term")
    element, cap = (
        xr.DataArray(rows[each].to_numpy(object), [term]) for each in ("element", "cap")
    )
    factors = np.stack(np.broadcast_arrays(*rows["factor"]), axis=-1).astype(float)
    factor = xr.DataArray(factors, [case.time.index, term][-factors.ndim :])
    return Terms(first["table"], first["kind"], first["sign"], {first["dim"]: element}, cap, factor)


def _unit(rows: pd.DataFrame) -> str:
    """The unit of a total. Factors other than 1 and -1 give it one that only the user knows."""
    is_plain = all(np.all(np.abs(each) == 1) for each in rows["factor"])
    return str(rows["unit"].iloc[0]) if is_plain and rows["unit"].nunique() == 1 else ""


def _some(names: pd.Series) -> str:
    listed = [f"'{each}'" for each in sorted(set(names))]
    return ", ".join(listed[:10]) + (", ..." if len(listed) > 10 else "")
