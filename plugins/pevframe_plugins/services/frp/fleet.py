"""The Markov-chain fleet as a resource: one pooled battery at each node."""

import numpy as np
import xarray as xr

from pevframe import Case, Offer, Results, Stage
from pevframe_plugins.services.frp.capacity import capacities
from pevframe_plugins.services.frp.chain import Chain
from pevframe_plugins.services.frp.options import ChainFleet, Move, Node


class Fleet:
    """Its limits by (time, node). Its energy counts from where the chain alone would have it."""

    def __init__(self, case: Case, options: ChainFleet) -> None:
        self.options = options
        table = case.read_table(options.nodes, Node, "fleet.nodes")
        nodes = table.to_xarray("node")
        index, horizon = nodes.get_index("node"), case.horizon
        if options.limits is None:
            moves = options.moves
            chain = Chain(
                table, None if moves is None else case.read_table(moves, Move, "fleet.moves")
            )
            found = capacities(chain.follow(horizon, options.interval_h), options, horizon.hours)
            whole = xr.Dataset(
                {k: xr.DataArray(v, [horizon.index, index]) for k, v in found.items()}
            )
            needed = whole.parked.mean("time") * options.recharge * options.battery_kwh / 1000
            self.limits = whole.sel(time=case.time.index)
        else:
            given = {
                name: case.read_series(
                    source, f"fleet.limits.{name}", dim="node", labels=index, minimum=0
                )
                for name, source in options.limits
            }
            self.limits = xr.Dataset(given).assign(spare_mwh=np.inf, room_mwh=np.inf)
            needed = xr.DataArray(0.0, [index])
        # A rolling window must have done its part of the recharging.
        self.final_mwh = needed * ((case.time.end - horizon.start) / (horizon.end - horizon.start))
        self.initial_mwh = 0.0 if case.carried is None else case.carried
        offer = Offer("v2g", dict.fromkeys(options.offers, True), price=options.capacity_price)
        self.resource = case.add_resource("fleet_power", bus=nodes.bus, offers=[offer], rows=table)

    def operate(self, stage: Stage) -> None:
        """Discharging, charging and awards share the node's power and its energy."""
        options, limits, nodes = self.options, self.limits, self.resource.elements
        charge = stage.variable("fleet_charge", nodes, upper=limits.charge_mw, unit="MW")
        discharge = stage.variable("fleet_discharge", nodes, upper=limits.discharge_mw, unit="MW")
        # Some vehicles may charge while others discharge, but no vehicle does both.
        both = charge * limits.discharge_mw + discharge * limits.charge_mw
        stage.require("fleet_chargers", both <= limits.charge_mw * limits.discharge_mw)
        awards = stage.awards(self.resource)
        stage.require("fleet_up_room", discharge - charge + awards.up <= limits.capacity_mw)
        stage.require("fleet_down_room", charge - discharge + awards.down <= limits.charge_mw)

        gained = stage.variable("fleet_gained", nodes, lower=-np.inf, unit="MWh")
        flow = charge * options.efficiency - discharge / options.discharge_efficiency
        before = stage.previous(gained, self.initial_mwh)
        stage.require("fleet_energy", gained == before + flow * stage.hours)
        given = awards.up_mwh / options.discharge_efficiency
        stage.require("fleet_spare_energy", given - gained <= limits.spare_mwh)
        taken = awards.down_mwh * options.efficiency
        stage.require("fleet_battery_room", gained + taken <= limits.room_mwh)
        stage.require("fleet_recharge", gained.isel(time=-1) >= self.final_mwh)

        stage.inject(self.resource, discharge - charge)
        if options.degradation_cost:
            stage.cost("fleet_wear", discharge * (options.degradation_cost * stage.hours))

    def add_tables(self, results: Results) -> None:
        """Write the limits that the model kept to."""
        tables = {"capacity_mw": ("capacity", "MW"), "charge_mw": ("charge_limit", "MW")}
        if self.options.limits is None:
            tables |= {"parked": ("parked", "vehicles"), "spare_mwh": ("spare_energy", "MWh")}
        for source, (name, unit) in tables.items():
            values = self.limits[source].rename(None)
            results.tables[f"frp.fleet_{name}"] = values.assign_attrs(unit=unit)
