"""Which units generate or pump, and the power and water of one stage."""

import xarray as xr

from pevframe import Awards, Expression, Resource, Stage


def commit(stage: Stage, plants: xr.Dataset) -> None:
    """A unit generates, pumps or rests. One with no minimum, fixed cost or pump always may run."""
    index, number = plants.get_index("hydro"), plants.number
    on = stage.variable("on", index, upper=number, integer=True, where=plants.committed)
    on = stage.table("on", on + number.where(~plants.committed, 0), unit="units")
    pumps = plants.pump_mw > 0
    pumping = stage.variable(
        "pumps_on", index, upper=number, integer=True, where=pumps, unit="units"
    )
    stage.require("one_mode", on + pumping <= number, pumps)
    if plants.no_load_cost_per_h.any():
        stage.cost("no_load", (on + pumping) * (plants.no_load_cost_per_h * stage.hours))
    lower, upper = (plants.start_mwh.fillna(plants[side]) for side in ("min_mwh", "storage_mwh"))
    stage.variable("start", index, lower=lower, upper=upper, where=plants.stores, time=False)


def operate(stage: Stage, plants: xr.Dataset, resource: Resource) -> None:
    """Generation, pumping and spillage, with the reserve that they leave room for."""
    index, number, awards = resource.elements, plants.number, stage.awards(resource)
    output = stage.variable("generation", index, upper=plants.p_max_mw * number, unit="MW")
    drawn = stage.variable(
        "pumping", index, upper=plants.pump_mw * number, where=plants.pump_mw > 0, unit="MW"
    )
    spilled = stage.variable("spilled", index, unit="MW")
    _limit_power(stage, plants, output, drawn, awards)
    levels = _balance_water(stage, plants, output + spilled, drawn)
    _hold_water(stage, plants, levels, spilled, awards)
    stage.inject(resource, output - drawn)
    if plants.cost_per_mwh.any():
        stage.cost("energy", output * (plants.cost_per_mwh * stage.hours))
    if plants.spillage_cost.any():
        stage.cost("spillage", spilled * (plants.spillage_cost * stage.hours))


def _limit_power(
    stage: Stage, plants: xr.Dataset, output: Expression, drawn: Expression, awards: Awards
) -> None:
    """Reserve moves turbines and pumps within their ranges, and starts or stops none."""
    on, pumping, pumps = stage["on"], stage["pumps_on"], plants.pump_mw > 0
    rooms = {
        "turbine_max": on * plants.p_max_mw - output,
        "turbine_min": output - on * plants.p_min_mw,
        "pump_max": pumping * plants.pump_mw - drawn,
        "pump_min": drawn - pumping * plants.pump_min_mw,
    }
    for name, room in rooms.items():
        stage.require(name, room >= 0, pumps if name.startswith("pump") else plants.committed)
    if not awards.up.is_constant:
        stage.require("up_room", awards.up <= rooms["turbine_max"] + rooms["pump_min"])
    if not awards.down.is_constant:
        stage.require("down_room", awards.down <= rooms["turbine_min"] + rooms["pump_max"])


def _balance_water(
    stage: Stage, plants: xr.Dataset, released: Expression, drawn: Expression
) -> tuple[Expression, Expression]:
    """Returns the level at the start and at the end of each step."""
    index, stores = plants.get_index("hydro"), plants.stores
    level = stage.variable(
        "level", index, lower=plants.min_mwh, upper=plants.storage_mwh, where=stores, unit="MWh"
    )
    before = stage.previous(level, initial=stage["start"])
    gain = drawn * plants.pump_efficiency - released + stage.input("inflow_mw")
    stage.require("water_balance", level == before + gain * stage.hours)
    stage.require("min_release", released >= plants.min_release_mw, plants.min_release_mw > 0)
    if not stage.is_worst_case:
        last = level.isel(time=-1)
        stage.require("final_level", last >= plants.end_mwh, stores & plants.end_mwh.notnull())
        stage.require("cyclic", last >= stage["start"], stores & plants.end_mwh.isnull())
    return before, level


def _hold_water(
    stage: Stage,
    plants: xr.Dataset,
    levels: tuple[Expression, Expression],
    spilled: Expression,
    awards: Awards,
) -> None:
    """A call upward first takes what is being spilled, and then draws on the reservoir.

    The reservoir is lowest when one of the products ends. A call downward can always spill.
    """
    if awards.up.is_constant:
        return
    stage.require("up_from_spillage", awards.up <= spilled, ~plants.stores)
    products = (stage.case.products[name] for name in awards.by_product)
    lasting = {each.name: each.duration_h for each in products if each.direction == "up"}
    for until in sorted(set(lasting.values()) - {0}):
        called = sum(awards.by_product[name] * min(h, until) for name, h in lasting.items())
        for end, level in zip(("start", "end"), levels, strict=True):
            left = level + spilled * until - called
            stage.require(f"water_for_{until:g}_h_at_{end}", left >= plants.min_mwh, plants.stores)
