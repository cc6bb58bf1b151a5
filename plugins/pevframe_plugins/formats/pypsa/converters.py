"""PyPSA's links and processes, and generators that no other plugin can take, as converters."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pevframe_plugins.formats.pypsa.components import Components, Curves, varies
from pevframe_plugins.formats.pypsa.dispatch import Dispatch
from pevframe_plugins.formats.pypsa.draft import Draft, Varying
from pevframe_plugins.formats.pypsa.thermal_units import Placement, add_committed_units


@dataclass(frozen=True, eq=False)
class Port:
    """One port of some components. Its bus is empty for those that lack it."""

    name: str
    bus: "pd.Series[str]"
    efficiency: pd.DataFrame
    curves: Curves


def port_attributes(components: Components) -> dict[str, str]:
    """For each port's number, the attribute that has its efficiency. A link's port 0 has none."""
    found = (re.fullmatch(r"bus(\d+)", column) for column in components.static)
    numbers = sorted((each[1] for each in found if each), key=int)
    if components.kind == "Process":
        return {number: f"rate{number}" for number in numbers}
    return {n: "efficiency" + ("" if n == "1" else n) for n in numbers if n != "0"}


def add_links(draft: Draft, flows: Dispatch, carriers: "pd.Series[str]", peak_mw: float) -> None:
    """A link that only carries power stays with `grid`. Any other is a converter."""
    components, names = flows.components, flows.components.names
    ports = []
    if components.kind == "Link":
        ports.append(Port("bus0", components.value("bus0"), flows.in_every_step(-1.0), {}))
    for number, attribute in port_attributes(components).items():
        bus, curves = components.value(f"bus{number}").fillna(""), flows.curves[attribute]
        ports.append(Port(f"bus{number}", bus, components.series(attribute), curves))
        suffix = attribute.removeprefix("efficiency").removeprefix("rate")
        components.ignore(names, f"cyclic_delay{suffix}")
        components.ignore(names[bus == ""], f"delay{suffix}")
    is_hvdc = _is_hvdc(flows, ports, carriers) & (components.kind == "Link")
    _add_hvdc(draft, flows, ports, names[is_hvdc])
    add_converters(draft, flows, ports, names[~is_hvdc & ~flows.commits])
    add_committed_converters(draft, flows, ports, names[flows.commits], peak_mw)


def _is_hvdc(flows: Dispatch, ports: list[Port], carriers: "pd.Series[str]") -> "pd.Series[bool]":
    """A link of `grid` has two buses, a steady loss and a steady cost, which count both ways."""
    start, end, *more = ports
    efficiency, cost = end.efficiency.max(), flows.cost.max()
    is_plain = ~(flows.commits | flows.is_ramped | flows.has_cost_curve | varies(flows.cost))
    is_plain &= ~(varies(end.efficiency) | end.bus.index.isin(list(end.curves)))
    is_plain &= (start.bus != end.bus) & (start.bus != "") & (end.bus != "")
    for port in more:
        is_plain &= port.bus == ""
    is_plain &= efficiency.between(0, 1, "right") & (cost >= 0)
    is_plain &= (flows.low.min() >= 0) | ((efficiency == 1) & (cost == 0))
    is_plain &= np.isfinite(flows.low.min()) & np.isfinite(flows.high.max())
    is_steady = ~(flows.capacity.is_extendable | flows.has_varying_limits)
    return is_plain & (is_steady | (start.bus.map(carriers) == end.bus.map(carriers)))


def _add_hvdc(draft: Draft, flows: Dispatch, ports: list[Port], names: pd.Index) -> None:
    labels = draft.claim("link", "Link", names)
    columns = {
        "from_bus": ports[0].bus,
        "to_bus": ports[1].bus,
        "technology": flows.components.value("carrier"),
        "max_mw": Varying(flows.high, flows.capacity.stated(), "link_max_mw"),
        "min_mw": Varying(flows.low, flows.low.min(), "link_min_mw"),
        "loss_share": 1 - ports[1].efficiency.max(),
        "cost_per_mwh": flows.cost.max(),
    }
    draft.add("grid", "links", labels, columns)
    flows.capacity.add_sizing(draft, "grid.link_size", labels)
    draft.add_set_points("grid.link_flow", labels, flows.set_points[names])


def add_converters(
    draft: Draft,
    flows: Dispatch,
    ports: list[Port],
    names: pd.Index,
    emissions: "pd.Series[float] | float" = 0.0,
) -> "pd.Series[str]":
    """Add components that are always on, and return their labels. A converter's flow is PyPSA's."""
    labels, hours = draft.claim("converter", flows.components.kind, names), draft.time.hours
    columns = {
        "max_mw": Varying(flows.high, flows.capacity.stated()),
        "min_mw": Varying(flows.low, flows.low.min()),
        "cost_per_mwh": Varying(flows.cost),
        "ramp_up_mw_per_h": Varying(flows.ramp_up / hours),
        "ramp_down_mw_per_h": Varying(flows.ramp_down / hours),
        "initial_mw": flows.initial,
        "emissions_t_per_mwh": emissions,
    }
    _add_with_ports(draft, flows, ports, labels, columns)
    flows.capacity.add_sizing(draft, "converter.size", labels)
    draft.add_set_points("converter.flow", labels, flows.set_points[names])
    for name in names[flows.has_cost_curve[names]]:
        mw, cost = flows.cost_curves[name]
        points = {"name": labels[name], "mw": mw, "cost_per_h": cost}
        draft.add_rows("converter", "cost_curves", pd.DataFrame(points))
    return labels


def add_committed_converters(
    draft: Draft,
    flows: Dispatch,
    ports: list[Port],
    names: pd.Index,
    peak_mw: float,
    emissions: pd.DataFrame | None = None,
) -> None:
    """A thermal unit at a bus of its own has the flow, and a converter takes it to the ports."""
    if names.empty:
        return
    kind = flows.components.kind
    bus = draft.add_own_buses(kind, names)
    add_committed_units(draft, flows, Placement(bus, pd.Series(1.0, names), emissions), peak_mw)
    source = Port(
        "flow", bus.reindex(flows.low.columns, fill_value=""), flows.in_every_step(-1.0), {}
    )
    columns = {"max_mw": flows.high.max().mask(flows.capacity.is_sized, np.inf)}
    _add_with_ports(draft, flows, [source, *ports], draft.claim("converter", kind, names), columns)


def _add_with_ports(
    draft: Draft,
    flows: Dispatch,
    ports: list[Port],
    labels: "pd.Series[str]",
    columns: dict[str, Any],
) -> None:
    """The first port is the `from_bus` where it draws just the flow. The second is the `to_bus`."""
    names, (first, second, *more) = labels.index, ports
    draws_flow = (first.efficiency == -1).all() & ~first.bus.index.isin(list(first.curves))
    ends = {
        "from_bus": first.bus.where(draws_flow, ""),
        "to_bus": second.bus,
        "efficiency": Varying(second.efficiency),
        "technology": flows.components.value("carrier"),
    }
    draft.add("converter", "units", labels, ends | columns)
    _add_curves(draft, second, labels[second.bus[names] != ""])
    for port in (first, *more):
        owners = names[((port.bus != "") & ~(draws_flow & (port is first)))[names]]
        wanted = [f"{labels[name]} {port.name}" for name in owners]
        called = draft.claim("converter", "Port", wanted).set_axis(owners)
        efficiency = Varying(port.efficiency, option="port_efficiency")
        row = {"converter": labels, "bus": port.bus, "efficiency": efficiency}
        draft.add("converter", "ports", called, row)
        _add_curves(draft, port, called)


def _add_curves(draft: Draft, port: Port, labels: "pd.Series[str]") -> None:
    for name in labels.index.intersection(list(port.curves)):
        mw, efficiency = port.curves[name]
        points = {"name": labels[name], "mw": mw, "efficiency": efficiency}
        draft.add_rows("converter", "efficiency_curves", pd.DataFrame(points))
