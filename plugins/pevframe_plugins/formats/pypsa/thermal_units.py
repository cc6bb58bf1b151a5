"""Generators, and the commitment of links and processes, as units of `thermal`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pevframe_plugins.formats.pypsa.components import listed
from pevframe_plugins.formats.pypsa.dispatch import Dispatch
from pevframe_plugins.formats.pypsa.draft import Draft, Varying

_STAYS_ON_MW = 1e-9
"""`thermal` turns a unit off where nothing is available, and PyPSA lets it idle."""
_BIG_M = 10
"""PyPSA holds a committable unit without a greatest size to this many times the peak load."""
_NO_LIMIT = 1000
"""A size of this many times the peak load, as that of load shedding, stands for no limit."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Where some components go. Each field is indexed by them."""

    bus: "pd.Series[str]"
    sign: "pd.Series[float]"
    """The MW injected for each unit of the component's flow."""
    emissions: pd.DataFrame | None = None
    """Tonnes for each unit of flow and hour, by step."""


def fuel_names(carriers: "pd.Series[str]") -> "pd.Series[str]":
    """The fuel of a generator that has a piecewise efficiency is its carrier."""
    return carriers.replace("", "primary energy")


def add_steady_units(draft: Draft, flows: Dispatch, place: Placement) -> None:
    """Components that are always on."""
    names, sign, hours = place.bus.index, place.sign, draft.time.hours
    labels = draft.claim("thermal", flows.components.kind, names)
    ends = flows.low[names] * sign, flows.high[names] * sign
    up, down = flows.ramp_up[names] * abs(sign) / hours, flows.ramp_down[names] * abs(sign) / hours
    rises = np.broadcast_to(sign > 0, up.shape)
    initial = flows.initial[names] * sign
    high = np.maximum(*ends)
    high = high.mask((high == 0) & (high.max() > 0), _STAYS_ON_MW)
    columns = _columns(flows, place, np.minimum(*ends), high) | {
        "must_run": True,
        "ramp_up_mw_per_h": Varying(up.where(rises, down)),
        "ramp_down_mw_per_h": Varying(down.where(rises, up)),
        "initial_mw": initial,
        # A unit that is always on needs an initial status only to go with its initial output.
        "initial_status_h": pd.Series(hours, names).where(initial.notna()),
    }
    draft.add("thermal", "units", labels, columns)
    flows.capacity.add_sizing(draft, "thermal.size", labels, _size_scale(flows, columns))
    _finish(draft, flows, labels, sign)


def add_committed_units(draft: Draft, flows: Dispatch, place: Placement, peak_mw: float) -> None:
    """Components that are on or off. Their signs are positive."""
    is_modular = flows.capacity.module[place.bus.index].notna()
    for add, which in ((_add_single_units, ~is_modular), (_add_clusters, is_modular)):
        if which.any():
            part = Placement(place.bus[which], place.sign[which], place.emissions)
            add(draft, flows, part, peak_mw)


def _add_single_units(draft: Draft, flows: Dispatch, place: Placement, peak_mw: float) -> None:
    names, sign, capacity = place.bus.index, place.sign, flows.capacity
    labels = draft.claim("thermal", flows.components.kind, names)
    low, high = flows.low[names] * sign, (flows.high[names] * sign).clip(lower=_STAYS_ON_MW)
    columns = _columns(flows, place, low, high) | _commitment(draft, flows, names)
    columns |= _ramps(draft, flows, labels, sign, columns)
    columns["fixed_costs_scale"] = False
    draft.add("thermal", "units", labels, columns)
    most = _greatest_size(draft, flows, names, peak_mw)
    capacity.add_sizing(draft, "thermal.size", labels, _size_scale(flows, columns), max_size=most)
    draft.assumed_max_size += list(labels[capacity.is_open[names]])
    _finish(draft, flows, labels, sign)


def _columns(
    flows: Dispatch, place: Placement, low: pd.DataFrame, high: pd.DataFrame
) -> dict[str, Any]:
    """The columns of any unit. `low` and `high` are its limits in MW."""
    components, names, sign = flows.components, place.bus.index, place.sign
    fixed = names[~flows.capacity.is_sized[names]]
    quadratic = components.value("marginal_cost_quadratic", fixed).reindex(names, fill_value=0.0)
    capacity = np.fmax(np.maximum(high.max(), low.max()), flows.capacity.stated(sign)[names])
    columns = {
        "bus": place.bus,
        "technology": components.value("carrier"),
        "p_max_mw": Varying(high, capacity, "available_mw"),
        "p_min_mw": Varying(low, low.min()),
        "cost_per_mwh": Varying(flows.cost[names] / sign),
        "cost_per_mw2h": quadratic / sign**2,
    }
    if place.emissions is not None:
        columns["emissions_t_per_mwh"] = Varying(place.emissions[names] / sign)
    if flows.fuel_curves:
        columns["fuel"] = fuel_names(columns["technology"]).where(flows.burns_by_curve, "")
    return columns


def _size_scale(flows: Dispatch, columns: dict[str, Any]) -> "pd.Series[float]":
    """A unit's size is its `p_max_mw`, which a sign or a p_max_pu above 1 sets apart from p_nom."""
    return columns["p_max_mw"].nominal / flows.capacity.nominal


def _greatest_size(
    draft: Draft, flows: Dispatch, names: pd.Index, peak_mw: float
) -> "pd.Series[float]":
    """Commitment needs a greatest size. Sizes that only stand for "no limit" are no guide to it."""
    capacity = flows.capacity
    sizes = pd.concat([capacity.existing, capacity.most, pd.Series([peak_mw])])
    largest = _BIG_M * sizes[sizes < (_NO_LIMIT * peak_mw or np.inf)].max() or 1e6
    is_open = capacity.is_open[names]
    if is_open.any():
        draft.notes.append(
            f"Commitment needs a p_nom_max, so {largest:,.6g} is taken for "
            f"{listed(flows.components.kind, names[is_open])}. The run warns if a size reaches it."
        )
    return capacity.most[names].mask(is_open, capacity.least[names].clip(lower=largest))


def _commitment(draft: Draft, flows: Dispatch, names: pd.Index) -> dict[str, Any]:
    """PyPSA does not weight the cost of a start or a stop, and counts durations in snapshots."""
    components, hours, weight = flows.components, draft.time.hours, draft.time.weight.values
    up, down = (components.value(f"{way}_time_before", names) for way in ("up", "down"))
    min_up, min_down = (components.value(f"min_{way}_time", names) for way in ("up", "down"))
    status = (-down).where(down > 0, up.where(up > 0, -min_down - 1))
    is_held = np.arange(len(weight))[:, None] < (min_up - status).where(status > 0, 0).to_numpy()
    is_out = flows.low[names] > flows.high[names]
    what = "a min_up_time that runs from before the start into an outage, which PyPSA cannot solve,"
    components.leave_out((is_out & is_held).any(), what)
    return {
        "no_load_cost_per_h": Varying(components.series("stand_by_cost", names)),
        "startup_cost": Varying(components.series("start_up_cost", names).div(weight, axis=0)),
        "shutdown_cost": Varying(components.series("shut_down_cost", names).div(weight, axis=0)),
        "min_up_h": min_up * hours,
        "min_down_h": min_down * hours,
        "initial_status_h": status * hours,
    }


def _ramps(
    draft: Draft,
    flows: Dispatch,
    labels: "pd.Series[str]",
    sign: "pd.Series[float]",
    columns: dict[str, Any],
) -> dict[str, Any]:
    """The ramp limits that `thermal` can take. Where PyPSA asks more, its own rule is added."""
    components, names, hours = flows.components, labels.index, draft.time.hours
    low, capacity = columns["p_min_mw"].values, columns["p_max_mw"].nominal
    up, down = flows.ramp_up[names] * sign, flows.ramp_down[names] * sign
    startup, shutdown = flows.startup[names] * sign, flows.shutdown[names] * sign
    was_on = columns["initial_status_h"] > 0
    initial = (flows.initial[names] * sign).where(was_on)
    is_extendable = flows.capacity.is_extendable[names]
    is_sized = flows.capacity.is_sized[names]
    # `thermal` would refuse such an initial output, or ignore it if the first step is out of reach.
    is_within = initial.between(low.max(), columns["p_max_mw"].values.iloc[0])
    odd_start = initial.notna() & (is_sized | ~is_within)
    stuck = [limit < low.max() for limit in (startup, shutdown)]
    # A limit at a switch holds only in the steps that have a ramp limit.
    partial = [np.isinf(limit).any() & np.isfinite(limit).any() for limit in (up, down)]
    has_floor = ((startup - up).max() > low.min()) | ((shutdown - down).max() > low.min())
    beyond = odd_start | stuck[0] | stuck[1] | partial[0] | partial[1]
    # PyPSA writes other rules for an extendable unit, which have no floor.
    components.leave_out(beyond & is_extendable, "p_init, or the limit of a start or a stop,")
    own = labels[(beyond | has_floor) & ~is_extendable]
    rows = {
        "startup_mw": startup.replace(np.inf, 0.0),
        "shutdown_mw": shutdown.replace(np.inf, 0.0),
        "was_on": was_on,
        "initial_mw": initial.where(was_on, 0.0),
    }
    draft.add("pypsa", "ramped_units", own, rows)
    draft.add_series("pypsa", "ramp_up_mw", up[own.index], own)
    draft.add_series("pypsa", "ramp_down_mw", down[own.index], own)
    if len(floored := own.index[has_floor[own.index]]):
        draft.notes.append(
            f"As in PyPSA, {listed(components.kind, floored)} must give at least "
            "ramp_limit_start_up less ramp_limit_up before a stop, and ramp_limit_shut_down less "
            "ramp_limit_down after a start."
        )
    return {
        "ramp_up_mw_per_h": Varying(up / hours),
        "ramp_down_mw_per_h": Varying(down / hours),
        "startup_mw": startup.mask(stuck[0] | partial[0], capacity),
        "shutdown_mw": shutdown.mask(stuck[1] | partial[1], capacity),
        "initial_mw": initial.mask(odd_start),
    }


def _add_clusters(draft: Draft, flows: Dispatch, place: Placement, peak_mw: float) -> None:
    """A modular component is a cluster of modules, of which PyPSA has at most one on at first.

    Where that matters, this module gets a row of its own.
    """
    components, capacity, names = flows.components, flows.capacity, place.bus.index
    module, is_sized = capacity.module[names], capacity.is_sized[names]
    low, high = (
        components.series(f"p_{end}_pu", names) * module * place.sign for end in ("min", "max")
    )
    columns = _columns(flows, place, low, high.clip(lower=_STAYS_ON_MW))
    each_mw = np.maximum(np.maximum(high.max(), low.max()), module * place.sign)
    columns["p_max_mw"] = Varying(columns["p_max_mw"].values, each_mw, "available_mw")
    columns |= _commitment(draft, flows, names) | {"fuel": "", "fixed_costs_scale": False}
    columns["startup_mw"] = each_mw  # so that `thermal` commits even modules that idle for free
    most = _greatest_size(draft, flows, names, peak_mw).where(is_sized, capacity.nominal[names])
    count = np.floor(most / module + 1e-6).astype(int)
    was_on = columns["initial_status_h"] > 0
    has_curve = flows.has_cost_curve[names] | components.has_curve("efficiency")[names]
    for which, what in (
        (flows.is_ramped[names], "the ramp limits"),
        (has_curve | flows.is_quadratic[names], "PyPSA's form of the piecewise or quadratic terms"),
        (flows.set_points[names].notna().any(), "p_set"),
        ((columns["min_down_h"] > 0) & (count > 1), "PyPSA's one min_down_time for all modules"),
    ):
        components.leave_out(which, f"with modules, {what}")
    pays = (columns["startup_cost"].values + columns["shutdown_cost"].values).max() > 0
    has_minimum_time = (columns["min_up_h"] > 0) | (columns["min_down_h"] > 0)
    is_split = was_on & (count > 1) & (pays | has_minimum_time | is_sized)
    rested_h = -columns["min_down_h"] - draft.time.hours
    # A capital cost that is a curve is one of the whole size, which two rows would not have.
    starts_off = is_split & is_sized & components.has_curve("capital_cost")[names]
    components.leave_out(starts_off, "with modules, the status at the start")
    columns["initial_status_h"] = columns["initial_status_h"].mask(starts_off, rested_h)
    is_split &= ~starts_off
    labels, scale = draft.claim("thermal", components.kind, names), each_mw / module
    least = capacity.least[names].clip(lower=module * was_on)  # what is on must be built
    draft.add("thermal", "units", labels, columns | {"count": count.mask(is_split, 1)})
    first = {
        "min_size": least.mask(is_split, module),
        "max_size": (count * module).mask(is_split, module),
    }
    capacity.add_sizing(draft, "thermal.size", labels, scale, **first)
    draft.locate(components.kind, "thermal", labels, place.sign)
    split = names[is_split]
    rest = draft.claim("thermal", components.kind, [f"{name} further modules" for name in split])
    rest = rest.set_axis(split)
    rested = {"count": count - 1, "initial_status_h": rested_h}
    draft.add("thermal", "units", rest, columns | rested)
    others = {"min_size": least - module, "max_size": (count - 1) * module}
    capacity.add_sizing(draft, "thermal.size", rest, scale, existing_size=0.0 * module, **others)
    draft.locate(components.kind, "thermal", rest, place.sign)
    draft.assumed_max_size += list(rest.reindex(names).fillna(labels)[capacity.is_open[names]])


def _finish(
    draft: Draft, flows: Dispatch, labels: "pd.Series[str]", sign: "pd.Series[float]"
) -> None:
    """Add the units' set points and curves, and record where they are."""
    names, kind = labels.index, flows.components.kind
    draft.add_set_points("thermal.output", labels, flows.set_points[names] * sign)
    draft.locate(kind, "thermal", labels, sign)
    efficiencies = flows.fuel_curves
    for name in names[names.isin([*flows.cost_curves, *efficiencies])]:
        curves = {"cost_per_h": flows.cost_curves.get(name)}
        if name in efficiencies:
            x, efficiency = efficiencies[name]
            curves["fuel_per_h"] = x, np.divide(x, efficiency, np.zeros_like(x), where=x != 0)
        given = {column: each for column, each in curves.items() if each is not None}
        flow = np.unique(np.concatenate([x for x, _ in given.values()]))
        points = {"name": labels[name], "mw": flow * sign[name], "cost_per_h": 0.0}
        points |= {column: np.interp(flow, *each) for column, each in given.items()}
        draft.add_rows("thermal", "cost_curves", pd.DataFrame(points))
