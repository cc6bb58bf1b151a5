"""Wind, sun and other output that the weather sets, and that may be curtailed."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from pevframe import (
    Audit,
    Case,
    Expression,
    InputError,
    Offer,
    Options,
    Plugin,
    Report,
    Results,
    Row,
    SeriesSource,
    Stage,
    Table,
    TableSource,
    hook,
)
from pevframe_plugins.resources.renewables.check import check_plants

__all__ = ["Renewables"]

_MOST_PER_UNIT = 1.5
"""Sun on cold panels can pass their rating, but not by this much."""


class Plant(Row):
    """One renewable plant."""

    varying: ClassVar = {"cost_per_mwh": max}

    name: str
    """A unique name."""
    bus: str = ""
    """Its bus, if the study has a network."""
    technology: str = ""
    """The group in which results and policies count it."""
    column: str = ""
    """Its column in `series`, if that is not its name. Plants may share one."""
    scale: float = Field(1.0, ge=0)
    """A factor on that column: the installed MW, if the series is per unit."""
    capacity_mw: float | None = Field(None, ge=0, allow_inf_nan=True)
    """The most that it can ever give, in MW. Generated scenarios keep to it."""
    cost_per_mwh: float = 0.0
    """The cost of each MWh produced."""
    spillage_cost: float | None = None
    """The cost of each MWh curtailed, if it is not the plugin's."""
    curtailable: bool = True
    """If false, the plant gives all that is available."""


class RenewablesOptions(Options):
    """Renewable plants."""

    series: SeriesSource
    """Available power in MW. Without `plants`, each column is a plant at the bus of its name."""
    plants: TableSource | None = None
    """A table of plants."""
    minimum: SeriesSource | None = None
    """The least output in MW, with a column for each plant that has one."""
    cost_per_mwh: SeriesSource | None = None
    """The cost of each MWh produced, with a column for each plant whose own value it replaces."""
    sizing: TableSource | None = None
    """The plants whose MW the study decides. The nominal size is `capacity_mw`, or else `scale`."""
    scale: float = Field(1.0, ge=0)
    """A factor on every plant's size."""
    spillage_cost: float = 0.0
    """The cost of each MWh curtailed."""
    reserve: bool = False
    """Whether plants offer reserve: up from what is curtailed, and down from their output."""


class Renewables(Plugin):
    """Curtailable wind and solar plants, with a minimum output and a spillage cost."""

    name = "renewables"
    options: RenewablesOptions

    @hook
    def load_data(self, case: Case) -> None:
        options = self.options
        table, available = self._read_plants(case)
        self.plants = plants = table.to_xarray("plant")
        available = available * plants.scale * options.scale
        capacity = plants.capacity_mw.where(np.isfinite(plants.capacity_mw)) * options.scale
        too_much = (available > capacity + 1e-6).any("time").values
        is_far = (available.max("time") > 100 * capacity).values[too_much].any()
        advice = (
            "If the series is in kW, set `unit: kW` beside its `file`" if is_far else "Raise it"
        )
        table.refuse(too_much, "capacity_mw", f"is below what `series` makes available. {advice}")
        case.add_input("available_mw", available.assign_attrs(unit="MW"))
        cost = case.read_varying(table, "cost_per_mwh", dim="plant", series=options.cost_per_mwh)
        case.add_input("cost_per_mwh", cost.broadcast_like(available).assign_attrs(unit="per MWh"))
        self.sizing = case.add_sizing(
            "size",
            options.sizing,
            nominal=capacity.fillna(plants.scale * options.scale),
            bus=plants.bus,
            technology=plants.technology,
        )
        self._warn_of_nominal_size(case, available, capacity)
        self.minimum = self._read_minimum(case, available)
        self.spillage_cost = plants.spillage_cost.fillna(options.spillage_cost)
        offer = Offer(eligible=plants.curtailable, deployable=False)
        self.resource = case.add_resource(
            "output",
            bus=plants.bus,
            tie="free",
            offers=[offer] if options.reserve else [],
            forecast="available_mw",
            capacity_mw=capacity,
            rows=table if options.plants is not None else None,
            technology=plants.technology,
            sizing=self.sizing,
        )

    def _warn_of_nominal_size(
        self, case: Case, available: xr.DataArray, capacity: xr.DataArray
    ) -> None:
        """Without `capacity_mw` the series must be per unit, or each MW would yield too much."""
        if not len(self.sizing.rows):
            return
        per_mw = available.max("time") / self.sizing.nominal
        odd = self.sizing.is_sized & capacity.isnull() & (per_mw > _MOST_PER_UNIT)
        if odd.any():
            case.warn(
                f"plugins.renewables.sizing: each MW of plant '{odd.plant.values[odd.values][0]}' "
                f"yields up to {per_mw.values[odd.values][0]:.4g} MW. If its series is in MW, "
                "give the plant the capacity_mw for which that holds."
            )

    def _read_plants(self, case: Case) -> tuple[Table, xr.DataArray]:
        scale = self.options.scale
        read = partial(case.read_series, self.options.series, "series", dim="plant", unit="MW")
        if self.options.plants is None:
            available = read(minimum=0, scaled_by=scale)
            names = list(available["plant"].values)
            rows = {"name": names, "bus": ["" if name == "value" else name for name in names]}
            return case.read_table(rows, Plant, "series"), available
        table = case.read_table(self.options.plants, Plant, "plants")
        frame = table.frame
        columns = frame["column"].where(frame["column"] != "", frame["name"])
        available = read(labels=columns, minimum=0, scaled_by=frame["scale"] * scale)
        plants = pd.Index(frame["name"], dtype=object, name="plant")
        return table, available.assign_coords(plant=plants)

    def _read_minimum(self, case: Case, available: xr.DataArray) -> Any:
        if self.options.minimum is None:
            return xr.zeros_like(available)
        names = available.get_index("plant")
        scale = self.options.scale
        minimum = scale * case.read_series(
            self.options.minimum,
            "minimum",
            dim="plant",
            labels=names,
            minimum=0,
            unit="MW",
            default=0.0,
            scaled_by=scale,
        )
        above = (minimum > available + 1e-6).transpose("time", "plant").values
        if above.any():
            step, plant = np.argwhere(above)[0]
            raise InputError(
                f"plugins.renewables.minimum: at {case.time.label(case.time.index[step])} plant "
                f"'{names[plant]}' must give more than is available. Lower its minimum."
            )
        return minimum

    @hook
    def add_operation(self, stage: Stage) -> None:
        """Output = available - spilled, and reserve moves within that range (textbook).

            up <= spilled <= available - minimum - down

        `available` is an expression in a worst case. up and down are the awards. Both `available`
        and `minimum` grow with a sized plant.
        """
        available, curtailable = stage.input("available_mw"), self.plants.curtailable
        if isinstance(available, xr.DataArray):
            room = (available - self.minimum).clip(min=0).where(curtailable, 0.0)
            where = room > 0
        else:
            where = curtailable & self._stays_above_minimum(stage, available)
            room = (available - self.minimum).where(where)
        available, room = stage.scaled(self.sizing, available), stage.scaled(self.sizing, room)
        spilled = stage.variable(
            "spilled", self.resource.elements, upper=room, where=where, unit="MW"
        )
        output = available - spilled
        if self.options.reserve:
            # Where the schedule cannot spill its awards are 0, and no later stage need hold them.
            awards = stage.awards(self.resource)
            held = stage.is_schedule or stage.model.schedule["spilled"].has_terms
            stage.require("up_reserve", awards.up <= spilled, held)
            stage.require("down_reserve", awards.down <= room - spilled, held)
        stage.inject(self.resource, output)
        if not stage.is_worst_case:
            price = stage.input("cost_per_mwh")
            if price.any() or stage.case.inputs["renewables.cost_per_mwh"].any():
                stage.cost("energy", output * price * stage.hours)
        if self.spillage_cost.any():
            stage.cost("spillage", spilled * self.spillage_cost * stage.hours)

    def _stays_above_minimum(self, stage: Stage, available: Expression) -> xr.DataArray:
        """Where `available` cannot fall below the minimum. Only there may a plant spill.

        Elsewhere the room, max(available - minimum, 0), is not linear, and 0 is its safe limit.
        """
        stays = available.span()[0].clip(min=0) >= self.minimum - 1e-9
        if (self.plants.curtailable & ~stays).any():
            stage.model.restrict("no curtailment where a worst case can fall below the minimum")
        return stays

    @hook
    def add_results(self, results: Results) -> None:
        spilled = results.expected("renewables.spilled") * results.time.weight * results.time.hours
        results.metrics["curtailed_mwh"] = float(spilled.sum())

    @hook
    def check(self, audit: Audit) -> None:
        check_plants(audit, self.plants, self.sizing, self.minimum, self.options.spillage_cost)

    @hook
    def report(self, report: Report) -> None:
        parts = {"used": "renewables.output", "curtailed": "renewables.spilled"}
        data = {name: report.results.expected(table).sum("plant") for name, table in parts.items()}
        report.stack("Renewable output", data, unit="MW")
