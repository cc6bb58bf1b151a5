"""Which units generate or pump, and the power and water of one stage. The rules are textbook.

g is `generation`, q is `pumping` and s is `spilled`, in MW. n and m count the units that
generate (`on`) and that pump (`pumps_on`). eta is `pump_efficiency`, and h is the step's length.
"""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from pevframe import Awards, EnergyStore, Expression, Resource, Stage
from pevframe_plugins.resources.hydro import water
from pevframe_plugins.resources.hydro.cascade import Cascade
from pevframe_plugins.resources.hydro.reservoirs import limits_in


def commit(stage: Stage, plants: xr.Dataset) -> None:
    """Each unit generates, pumps or rests. A cluster's binary `pump_mode` sets one way for all.

        n + m <= count,    n <= (1 - pump_mode) * count,    m <= pump_mode * count

    A plant with no minimum, fixed cost or pump needs no integer: all of its units are on.
    """
    index, number = plants.get_index("hydro"), plants.number
    pumps, is_cluster = plants.pumps, number > 1
    # A cluster's units all work the same way, or some would burn what the others have pumped.
    # The search rounds the mode first, since it decides which of the two numbers may be above 0.
    pump_mode = stage.variable(
        "pump_mode", index, upper=1, integer=True, where=pumps & is_cluster, priority=2
    )
    on = stage.variable("on", index, upper=number, integer=True, where=plants.committed, priority=1)
    on = stage.table("on", on + number.where(~plants.committed, 0), unit="units")
    pumping = stage.variable(
        "pumps_on", index, upper=number, integer=True, where=pumps, unit="units", priority=1
    )
    stage.require("one_mode", on + pumping <= number, pumps & ~is_cluster)
    stage.require("generating_mode", on <= (1 - pump_mode) * number, pumps & is_cluster)
    stage.require("pumping_mode", pumping <= pump_mode * number, pumps & is_cluster)
    if plants.no_load_cost_per_h.any():
        stage.cost("no_load", (on + pumping) * (plants.no_load_cost_per_h * stage.hours))
    lower, upper = map(plants.start_mwh.fillna, (plants.min_before_mwh, plants.max_start_mwh))
    stage.variable("start", index, lower=lower, upper=upper, where=plants.stores, time=False)


def operate(stage: Stage, plants: xr.Dataset, cascade: Cascade, resource: Resource) -> None:
    """Generation, pumping and spillage, with the reserve that they leave room for."""
    index, number, awards = resource.elements, plants.number, stage.awards(resource)
    output = stage.variable("generation", index, upper=plants.p_max_mw * number, unit="MW")
    drawn = stage.variable(
        "pumping", index, upper=plants.pump_mw * number, where=plants.pumps, unit="MW"
    )
    spilled = stage.variable("spilled", index, unit="MW")
    _limit_power(stage, plants, output, drawn, awards)
    reservoir = limits_in(stage, plants, cascade, resource)
    released, lifted = output + spilled, drawn * plants.pump_efficiency
    gain = lifted - released + stage.input("inflow_mw")
    arriving = cascade.arriving(stage, released)
    if cascade.feeds.any():
        gain += stage.table("from_upstream", arriving - cascade.passed_down(lifted), unit="MW")
    ends = water.balance(stage, plants, reservoir, gain)
    if cascade.feeds.any():
        water.keep_what_has_arrived(stage, plants, cascade, ends)
    water.keep_targets(stage, plants, released, ends["end"].level)
    water.hold_water(stage, plants, ends, spilled, awards)
    if plants.pumps.any():
        _limit_spillage(stage, plants, cascade, drawn, spilled, arriving)
        water.hold_room(stage, plants, ends, output, awards)
        water.hold_water_below(stage, plants, cascade, ends, awards)
    if plants.changes_up.any() or plants.changes_down.any():
        _hold_long_calls(stage, plants, reservoir, output - drawn, ends["end"].level)
    stage.inject(resource, output - drawn)
    if plants.cost_per_mwh.any():
        stage.cost("energy", output * (plants.cost_per_mwh * stage.hours))
    if plants.spillage_cost.any():
        stage.cost("spillage", spilled * (plants.spillage_cost * stage.hours))


def _limit_power(
    stage: Stage, plants: xr.Dataset, output: Expression, drawn: Expression, awards: Awards
) -> None:
    """Reserve moves turbines and pumps within their ranges, and starts or stops none.

    n * p_min_mw <= g <= n * p_max_mw,    m * pump_min_mw <= q <= m * pump_mw
    up   <= (n * p_max_mw - g) + (q - m * pump_min_mw)
    down <= (g - n * p_min_mw) + (m * pump_mw - q)
    """
    on, pumping, pumps = stage["on"], stage["pumps_on"], plants.pumps
    rooms = {
        "turbine_max": on * plants.p_max_mw - output,
        "turbine_min": output - on * plants.p_min_mw,
        "pump_max": pumping * plants.pump_mw - drawn,
        "pump_min": drawn - pumping * plants.pump_min_mw,
    }
    for name, room in rooms.items():
        where = pumps if name.startswith("pump") else plants.committed
        stage.require(name, room >= 0, where, capacity=name == "turbine_max")
    if not awards.up.is_constant:
        up_room = rooms["turbine_max"] + rooms["pump_min"]
        stage.require("up_room", awards.up <= up_room, capacity=True)
    if not awards.down.is_constant:
        stage.require("down_room", awards.down <= rooms["turbine_min"] + rooms["pump_max"])
    if stage.is_schedule:
        for direction in ("up", "down"):
            _limit_rate(stage, plants, awards, direction)


def _limit_rate(stage: Stage, plants: xr.Dataset, awards: Awards, direction: str) -> None:
    """In a cluster, the awards due within T hours are at most (n + m) * rate * T."""
    rate = plants.reserve_rate_mw_per_h
    is_limited = np.isfinite(rate) & plants.committed & (plants.number > 1)
    if not is_limited.any():
        return
    products = (stage.case.products[name] for name in awards.by_product)
    response_h = {each.name: each.response_h for each in products if each.direction == direction}
    for due in sorted(set(response_h.values()) - {math.inf}):
        needed = sum(awards.by_product[name] for name, h in response_h.items() if h <= due)
        most = (stage["on"] + stage["pumps_on"]) * (rate.where(is_limited, 0.0) * due)
        stage.require(f"{direction}_rate", needed <= most, is_limited)


def _hold_long_calls(
    stage: Stage, plants: xr.Dataset, reservoir: EnergyStore, power: Expression, level: Expression
) -> None:
    """In a plant whose limits change over time, a call fits each later step for which it lasts."""
    on, pumping, up, down = stage["on"], stage["pumps_on"], plants.changes_up, plants.changes_down
    replace(
        reservoir,
        discharge_mw=(on * plants.p_max_mw - pumping * plants.pump_min_mw).where(up, np.inf),
        charge_mw=(pumping * plants.pump_mw - on * plants.p_min_mw).where(down, np.inf),
        min_level=reservoir.min_level.where(up & plants.stores, -np.inf),
        max_level=reservoir.max_level.where(down & plants.pumps, np.inf),
    ).hold_long_calls(stage, power, level)


def _limit_spillage(
    stage: Stage,
    plants: xr.Dataset,
    cascade: Cascade,
    drawn: Expression,
    spilled: Expression,
    arriving: Expression,
) -> None:
    """A plant with a pump wastes no pumped water, although at a negative price that would pay.

        s <= min_release_mw + (1 - lifting) * max(inflow - min_release_mw, 0)

    `lifting` is 1 in a step in which the plant pumps. The inflow of a worst case and the water
    `arriving` from upstream are variables, so the greater of two would not be linear. With those:

        s <= min_release_mw + inflow + arriving,    and s <= min_release_mw while lifting
    """
    pumps, number, least = plants.pumps, plants.number, plants.min_release_mw
    inflow = stage.input("inflow_mw")
    highest = inflow.span()[2] if isinstance(inflow, Expression) else inflow
    spare = highest.clip(min=0) if stage.is_worst_case else (inflow - least).clip(min=0)
    if (is_fed := pumps & cascade.is_fed).any():
        most_mw = highest.clip(min=0) + cascade.most_arriving(plants, highest, stage.hours)
        spare = most_mw.where(is_fed, spare)
    if (is_variable := is_fed | (pumps & stage.is_worst_case)).any():
        stage.require("spillage_from_inflow", spilled <= arriving + inflow + least, is_variable)
    # The schedule's mode says whether it pumps, except that a scenario may idle the pumps.
    may_idle = pumps & (spare > 0) & (stage.weights is not None)
    index = plants.get_index("hydro")
    lifting = stage.variable("lifting", index, upper=1, integer=True, where=may_idle)
    stage.require("lifting", drawn <= lifting * (plants.pump_mw * number), may_idle)
    lifting += (stage["pump_mode"] + stage["pumps_on"].where(number == 1)).where(~may_idle)
    stage.require("spillage_while_pumping", spilled <= (1 - lifting) * spare + least, pumps)
