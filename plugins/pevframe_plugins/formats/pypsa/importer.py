"""A PyPSA network as the settings of a study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pevframe import InputError, TimeAxis
from pevframe_plugins.formats.pypsa.branches import add_branches
from pevframe_plugins.formats.pypsa.capacity import NOMINAL, Capacity
from pevframe_plugins.formats.pypsa.caps import Caps
from pevframe_plugins.formats.pypsa.components import Components, listed
from pevframe_plugins.formats.pypsa.converters import add_links, port_attributes
from pevframe_plugins.formats.pypsa.dispatch import Dispatch
from pevframe_plugins.formats.pypsa.draft import Draft
from pevframe_plugins.formats.pypsa.generators import add_generators
from pevframe_plugins.formats.pypsa.network import later_version, open_network, time_axis
from pevframe_plugins.formats.pypsa.stores import Stores

_READ = (*NOMINAL, "Bus", "Carrier", "Load", "GlobalConstraint", "ShuntImpedance")
_HARMLESS = ("LineType", "TransformerType", "SubNetwork", "Shape")
_ELECTRIC = ("", "ac", "dc", "electricity", "electric", "elec", "power", "low voltage")
"""The carriers of the buses at which reserve counts."""
_QUADRATIC_TOLERANCE = 5e-5
"""PyPSA solves quadratic costs exactly, so the straight pieces are shorter than by default."""


def import_network(path: Path, own_time: TimeAxis | None, *, resize: bool) -> dict[str, Any]:
    """What `read_format` returns. `own_time` is the study's, if it has one."""
    network = open_network(path)
    time, notes = time_axis(network, path)
    present = [each.name for each in network.components.values()]
    kinds = {kind: Components(network, kind, time.index) for kind in _READ if kind in present}
    _refuse_unknown_buses(kinds, path)
    _refuse_endless_impedances(kinds, path)
    keeps_optimised = not resize and _is_solved(network, kinds)
    capacities = {
        kind: Capacity(kinds[kind], keeps_optimised=keeps_optimised)
        for kind in NOMINAL
        if kind in kinds
    }
    draft = Draft(time, kinds["Bus"].names)
    plugins = _translate(draft, network.snapshot_weightings, kinds, capacities)
    left_out = [text for each in kinds.values() for text in each.left_out()]
    left_out += [
        listed(each.name, each.static.index)
        for each in network.components.values()
        if each.name not in (*_READ, *_HARMLESS) and len(each.static)
    ]
    warnings = [
        f"Left out of {path.name}: {each}. The answer may differ from PyPSA's." for each in left_out
    ]
    warnings += [
        f"{path.name} is solved, but the optimised size of "
        f"{listed(kind, each.is_stale.index[each.is_stale])} is outside its limits, as if added or "
        "changed since. It is kept all the same. To size afresh, set plugins.pypsa.resize to true."
        for kind, each in capacities.items()
        if each.is_stale.any()
    ]
    warnings += filter(None, [later_version(path)])
    if own_time is not None:
        warnings += _fit_to_time(plugins, time, own_time, path)
    notes += draft.notes + _notes_on_capital(capacities, path, keeps_optimised=keeps_optimised)
    if custom := [
        f"{kind}.{name}" for kind, each in kinds.items() for name in each.custom_columns()
    ]:
        notes.append(
            f"{path.name} has attributes that are not PyPSA's own, and that its optimisation does "
            f"not use either: {', '.join(custom)}."
        )
    return {"time": time.to_dict(), "plugins": plugins, "notes": notes, "warnings": warnings}


def _translate(
    draft: Draft,
    weightings: pd.DataFrame,
    kinds: Mapping[str, Components],
    capacities: Mapping[str, Capacity],
) -> dict[str, dict[str, Any]]:
    """The `plugins` of the study."""
    buses, loads = kinds["Bus"], kinds["Load"]
    carriers, demand = buses.value("carrier"), loads.series("p_set")
    peak_mw = float(demand.sum(axis=1).abs().max())

    # A generator's efficiency counts only where primary energy is limited.
    burns = (kinds["GlobalConstraint"].static["type"] == "primary_energy").any()
    generators = Dispatch(kinds["Generator"], capacities["Generator"], ["efficiency"] * int(burns))
    if not burns:
        kinds["Generator"].ignore(kinds["Generator"].names, "efficiency")
    add_generators(draft, generators, kinds["Carrier"].value("co2_emissions"), peak_mw)
    for kind in ("Link", "Process"):
        if kind in kinds and len(kinds[kind].names):
            curved = list(port_attributes(kinds[kind]).values())
            add_links(draft, Dispatch(kinds[kind], capacities[kind], curved), carriers, peak_mw)
    labels = _labels(kinds["Line"], kinds["Transformer"])
    base_mva = add_branches(draft, carriers, [(kinds[k], capacities[k], labels[k]) for k in labels])
    labels, hours = _labels(kinds["StorageUnit"], kinds["Store"]), weightings["stores"].to_numpy()
    for kind, add in (("StorageUnit", Stores.add_storage_units), ("Store", Stores.add_stores)):
        if len(labels[kind]):
            add(Stores(draft, kinds[kind], capacities[kind], labels[kind], hours))
    zones = buses.value("country").astype(object).fillna("")
    draft.add("grid", "buses", buses.names.to_series(), {"zone": zones})

    plugins = draft.plugins()
    plugins["grid"]["base_mva"] = base_mva
    if len(loads.names):
        drawn = (demand * -loads.value("sign")).T.groupby(loads.value("bus").to_numpy())
        plugins["load"] = {"series": drawn.sum(skipna=False).T}
    if "thermal" in plugins and plugins["thermal"]["units"]["cost_per_mw2h"].any():
        plugins["thermal"]["quadratic_tolerance"] = _QUADRATIC_TOLERANCE
    loads.ignore(loads.names, "carrier")
    if caps := Caps(draft, kinds, weightings["generators"].to_numpy()).all():
        plugins["policy"] = {"caps": caps}
    others = carriers.index[~carriers.str.casefold().isin(_ELECTRIC)]
    _keep_reserve_electric(plugins, [*others, *draft.own_buses])
    return plugins


def _fit_to_time(
    plugins: dict[str, dict[str, Any]], time: TimeAxis, own: TimeAxis, path: Path
) -> list[str]:
    """Put the caps' factors on the study's `own` steps, and warn of what holds only for `time`."""
    caps, warnings = plugins.get("policy", {}).get("caps", {}), []
    snapshots = time.index.get_indexer(own.index, method="ffill")
    for term in (term for cap in caps.values() for term in cap["terms"]):
        if isinstance(term["factor"], list):
            term["factor"] = [term["factor"][at] for at in snapshots]
    if caps and not (own.index.equals(time.index) and np.allclose(own.weight, time.weight)):
        warnings.append(
            f"The study has other steps or weights than {path.name}, and the network's limits "
            f"over all snapshots are kept in full: {listed('cap', pd.Index(list(caps)))}. Scale "
            "them in plugins.policy.caps."
        )
    has_own_rules = plugins.get("pypsa", {}).keys() - {"assumed_max_size"}
    if own.step != time.step and (has_own_rules or "level_mwh" in plugins.get("storage", {})):
        warnings.append(
            f"The study's step is not that of {path.name}, so its set points and the ramps of its "
            "committable units may not hold as in PyPSA. Resample the network in PyPSA."
        )
    return warnings


def _keep_reserve_electric(plugins: dict[str, dict[str, Any]], other_buses: list[str]) -> None:
    """If the study adds a reserve product, nothing at a heat or gas bus is to serve it."""
    if "converter" in plugins:
        plugins["converter"]["buses"] = other_buses
        return
    for units in (plugins[name]["units"] for name in ("thermal", "storage") if name in plugins):
        if (elsewhere := units["bus"].isin(other_buses)).any():
            units.loc[elsewhere, "offers_reserve"] = False


def _labels(*kinds: Components) -> dict[str, "pd.Series[str]"]:
    """The names of two kinds that share a table. One that both use is told apart by its kind."""
    shared = kinds[0].names.intersection(kinds[1].names)
    names = {each.kind: each.names.to_series() for each in kinds}
    return {
        kind: own.mask(own.isin(shared), f"{kind} " + own.astype(str))
        for kind, own in names.items()
    }


def _refuse_unknown_buses(kinds: Mapping[str, Components], path: Path) -> None:
    for each in (kinds[kind] for kind in (*NOMINAL, "Load") if kind in kinds):
        for column, buses in each.static.filter(regex=r"^bus\d*$").fillna("").items():
            is_optional = each.kind in ("Link", "Process") and column != "bus0"
            unknown = ~buses.isin(kinds["Bus"].names) & ~((buses == "") & is_optional)
            if unknown.any():
                raise InputError(
                    f"{path}: the {column} of {listed(each.kind, each.names[unknown])} is no bus "
                    f"of the network ('{buses[unknown].iloc[0]}'). Correct it in PyPSA."
                )


def _refuse_endless_impedances(kinds: Mapping[str, Components], path: Path) -> None:
    for kind, attribute in (("Line", "num_parallel"), ("Transformer", "s_nom")):
        if (is_endless := np.isinf(kinds[kind].static["x_pu_eff"].astype(float))).any():
            raise InputError(
                f"{path}: the reactance of {listed(kind, kinds[kind].names[is_endless])} is "
                f"infinite, as where its {attribute} is 0. Give it one, or make it inactive."
            )


def _is_solved(network: Any, kinds: Mapping[str, Components]) -> bool:
    """A folder of CSV files may have the optimised sizes without the objective."""
    sizes = (kinds[kind].static[f"{NOMINAL[kind]}_opt"] for kind in NOMINAL if kind in kinds)
    return bool(network.is_solved) or any((each > 0).any() for each in sizes)


def _notes_on_capital(
    capacities: Mapping[str, Capacity], path: Path, *, keeps_optimised: bool
) -> list[str]:
    """What the objective leaves out, as PyPSA's does."""

    def capital(which: str) -> float:
        amounts = (each.cost * getattr(each, which) for each in capacities.values())
        return float(sum(each[np.isfinite(each)].sum() for each in amounts))

    extendable = sum(int(each.is_extendable.sum()) for each in capacities.values())
    if keeps_optimised and extendable:
        return [
            f"{path.name} is solved, so its {extendable:,} extendable components keep their "
            "optimised sizes, and the cost is that of operation alone. The capital cost of all "
            f"components is {capital('nominal'):,.2f}. To size them afresh, set "
            "plugins.pypsa.resize to true."
        ]
    if not (existing := capital("existing")):
        return []
    constant = sum((each.cost * each.existing)[each.is_sized].sum() for each in capacities.values())
    return [
        f"Like PyPSA's objective, the cost leaves out the capital cost of what exists already: "
        f"{existing:,.2f}, of which {constant:,.2f} is for extendable components "
        "(`objective_constant`)."
    ]
