"""PyPSA's generators, each in the plugin that can take all of it."""

import numpy as np
import pandas as pd

from pevframe_plugins.formats.pypsa.components import varies
from pevframe_plugins.formats.pypsa.converters import Port, add_committed_converters, add_converters
from pevframe_plugins.formats.pypsa.dispatch import Dispatch
from pevframe_plugins.formats.pypsa.draft import Draft, Varying
from pevframe_plugins.formats.pypsa.thermal_units import (
    Placement,
    add_committed_units,
    add_steady_units,
    fuel_names,
)

_UNLIMITED_MW = 1e9
"""`thermal` takes no unit of this size."""


def add_generators(draft: Draft, flows: Dispatch, co2: "pd.Series[float]", peak_mw: float) -> None:
    """One whose limits follow a series is a renewable plant, if it needs nothing more.

    Most others are thermal units. What is left, such as a sized one that consumes, is a converter
    with one port. `co2` has the tonnes in each MWh of a carrier's primary energy.
    """
    gen, capacity, names = flows.components, flows.capacity, flows.components.names
    sign, bus = gen.value("sign"), gen.value("bus")
    efficiency = gen.series("efficiency")
    content = gen.value("carrier").map(co2).fillna(0.0)
    emissions = (content / efficiency.where(efficiency != 0)).fillna(0.0)
    emissions = emissions * ~flows.burns_by_curve  # theirs come with their fuel

    is_bounded = (np.maximum(flows.high.max(), -flows.low.min()) * abs(sign)) < _UNLIMITED_MW
    produces = (sign > 0) & (flows.low.min() >= 0) & is_bounded
    follows_series = varies(gen.peek("p_min_pu")) | varies(gen.peek("p_max_pu"))
    needs_more = flows.is_ramped | flows.is_quadratic | flows.has_cost_curve | flows.burns_by_curve
    is_plant = produces & follows_series & ~needs_more & ~flows.commits
    can_idle = np.maximum(flows.high.min() * sign, flows.low.max() * sign) >= 0
    is_steady = is_bounded & can_idle & (sign != 0) & ~(capacity.is_sized | follows_series)
    starts_within = flows.initial.between(flows.low.max(), flows.high.iloc[0]) & ~capacity.is_sized
    is_unit = (produces | is_steady) & (flows.initial.isna() | starts_within)
    is_unit &= ~is_plant & ~flows.commits
    is_committed = flows.commits & (sign > 0)

    burns = flows.burns_by_curve & (is_unit | (flows.commits & capacity.module.isna()))
    draft.burners = list(names[burns])
    gen.leave_out(flows.burns_by_curve & ~burns, "the piecewise efficiency")
    fuels = pd.DataFrame({"name": fuel_names(gen.value("carrier")), "emissions_t": content})
    draft.add_rows("thermal", "fuels", fuels[burns].drop_duplicates("name").assign(price=0.0))
    _add_plants(draft, flows, bus[is_plant], sign[is_plant])
    if is_unit.any():
        add_steady_units(draft, flows, Placement(bus[is_unit], sign[is_unit], emissions))
    place = Placement(bus[is_committed], sign[is_committed], emissions)
    add_committed_units(draft, flows, place, peak_mw)
    per_flow = flows.in_every_step(sign)
    ports = [Port("input", pd.Series("", names), per_flow, {}), Port("bus", bus, per_flow, {})]
    consumers = names[flows.commits & ~is_committed]
    add_committed_converters(draft, flows, ports, consumers, peak_mw, emissions)
    is_other = ~(is_plant | is_unit | flows.commits)
    labels = add_converters(draft, flows, ports, names[is_other], emissions.mean())
    draft.locate("Generator", "converter", labels, sign)


def _add_plants(
    draft: Draft, flows: Dispatch, bus: "pd.Series[str]", sign: "pd.Series[float]"
) -> None:
    """A sized plant's series is for each MW, and its `scale` is its nominal size."""
    names, capacity = bus.index, flows.capacity
    labels = draft.claim("renewables", "Generator", names)
    scale = capacity.stated(sign)[names].fillna(1.0)
    columns = {
        "bus": bus,
        "technology": flows.components.value("carrier"),
        "scale": scale,
        "cost_per_mwh": Varying(flows.cost[names] / sign),
    }
    draft.add("renewables", "plants", labels, columns)
    draft.add_series("renewables", "series", flows.high[names] * sign / scale, labels)
    draft.add_series("renewables", "minimum", flows.low[names] * sign, labels)
    capacity.add_sizing(draft, "renewables.size", labels, sign)
    draft.add_set_points("renewables.output", labels, flows.set_points[names] * sign)
    draft.locate("Generator", "renewables", labels, sign)
