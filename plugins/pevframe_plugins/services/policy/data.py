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
_STRAYS = {
    "plugin": "names the plugin '{}', which has no resource or size in this study",
    "element": "names the element '{}', which its plugin lacks",
    "of": "counts '{}', which its element does not have",
}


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
    counted = {
        name: (_filtered if cap.terms is None else _listed)(case, declared, cap, f"caps.{name}")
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


def _listed(case: Case, declared: pd.DataFrame, cap: Cap, key: str) -> pd.DataFrame:
    """The elements of the cap's own table, each with its factor."""
    table = case.read_table(cap.terms, Term, f"{key}.terms")
    if not len(table):
        raise InputError(f"plugins.policy.{key}.terms has no row. List the elements to count.")
    wanted = table.frame.assign(row=range(len(table)), of=table.frame["of"].replace("", cap.of))
    table.refuse(wanted["of"] == "", None, "does not say what is counted. Give it or the cap `of`")
    keys = ["plugin", "element", "of"]
    # `size` also finds an element whose only sizing has another name, such as `energy_size`.
    sizes = declared[declared["kind"] == "size"].drop_duplicates(keys[:2], keep=False)
    known = pd.concat([declared, sizes.assign(of="size")]).drop_duplicates([*keys, "table"])
    found = wanted.merge(known, on=keys)
    if (is_stray := ~wanted["row"].isin(found["row"])).any():
        first = wanted[is_stray].iloc[0]
        for column in keys:  # the first of them that matches nothing
            if first[column] not in set(known[column]):
                hint = suggest(first[column], sorted(set(known[column]))).removesuffix(".")
                table.refuse(is_stray, None, f"{_STRAYS[column].format(first[column])}. {hint}")
            known = known[known[column] == first[column]]
    if not table.lists:
        return found
    is_listed = found["row"].isin(list(table.lists["factor"]))
    table.refuse(
        wanted["row"].isin(found["row"][is_listed & (found["kind"] == "size")]),
        None,
        "counts a size, which is one number for all steps. Give it one factor",
    )
    numbers = [str(row + 1) for row in wanted["row"]]
    by_step = case.read_varying(table, "factor", dim="row", labels=numbers).values.T
    factors = zip(found["row"], found["factor"], is_listed, strict=True)
    return found.assign(factor=[by_step[row] if many else one for row, one, many in factors])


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
