"""The Markov-chain fleet as a resource: one pooled battery at each node."""

import numpy as np
import xarray as xr

from pevframe import Case, Expression, InputError, Offer, Results, Stage
from pevframe_plugins.services.frp.capacity import capacities
from pevframe_plugins.services.frp.chain import Chain
from pevframe_plugins.services.frp.data import FleetData


class Fleet:
    """Its limits by (time, node). Its energy counts from where the chain alone would have it."""

    def __init__(self, case: Case, data: FleetData) -> None:
        self.options = options = data.options
        nodes = data.nodes.to_xarray("node")
        index, horizon = nodes.get_index("node"), case.horizon
        if data.limits is None:
            chain = Chain(data.nodes, data.moves)
            found = capacities(chain.follow(horizon, options.interval_h), options, horizon.hours)
            whole = xr.Dataset(
                {k: xr.DataArray(v, [horizon.index, index]) for k, v in found.items()}
            )
            needed = whole.parked.mean("time") * options.recharge * options.battery_kwh / 1000
            self.limits = whole.sel(time=case.time.index)
            case.add_input("fleet_parked", self.limits.parked.assign_attrs(unit="vehicles"))
        else:
            self.limits = data.limits.assign(spare_mwh=np.inf, room_mwh=np.inf)
            needed = xr.DataArray(0.0, [index])
        # A rolling window must have done its part of the recharging.
        self.final_mwh = needed * ((case.time.end - horizon.start) / (horizon.end - horizon.start))
        self.initial_mwh = 0.0 if case.carried is None else case.carried
        ways = dict.fromkeys(options.offers, True)
        self.resource = case.add_resource(
            "fleet_power",
            bus=nodes.bus,
            offers=[Offer("v2g", ways, price=options.capacity_price, discharges=True)],
            rows=data.nodes,
            kind="vehicles",
            parked="fleet_parked" if data.limits is None else None,
        )

    def operate(self, stage: Stage) -> None:
        """Discharging, charging and awards share the node's power and its energy."""
        options, limits, nodes = self.options, self.limits, self.resource.elements
        if (
            self.resource.parked
            and stage.input("fleet_parked") is not stage.case.inputs[self.resource.parked]
        ):
            raise InputError(
                "The input frp.fleet_parked only reports what the chain gives, and cannot be "
                "varied. Its uncertainty is in plugins.frp.fleet.confidence."
            )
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
        rows = stage.require("fleet_recharge", gained.isel(time=-1) >= self.final_mwh)
        if options.recharge:
            option = f"fleet.recharge ({options.recharge:g} of capacity)"
            stage.cite(rows, option, self.final_mwh, "MWh")
        self._sustain_calls(stage, discharge - charge, gained)

        stage.inject(self.resource, discharge - charge)
        if options.degradation_cost:
            stage.cost("fleet_wear", discharge * (options.degradation_cost * stage.hours))

    def _sustain_calls(self, stage: Stage, power: Expression, gained: Expression) -> None:
        """A call that outlasts its step fits the power and the energy of the later steps too."""
        options, limits = self.options, self.limits
        for mw, mwh in stage.calls(self.resource, "up")[1:]:
            stage.require("fleet_long_call_up", power + mw <= limits.capacity_mw)
            given = mwh / options.discharge_efficiency
            stage.require("fleet_long_call_spare_energy", given - gained <= limits.spare_mwh)
        for mw, mwh in stage.calls(self.resource, "down")[1:]:
            stage.require("fleet_long_call_down", mw - power <= limits.charge_mw)
            taken = mwh * options.efficiency
            stage.require("fleet_long_call_room", gained + taken <= limits.room_mwh)

    def add_tables(self, results: Results) -> None:
        """Write the limits that the model kept to."""
        tables = {"capacity_mw": ("capacity", "MW"), "charge_mw": ("charge_limit", "MW")}
        if self.options.limits is None:
            tables |= {"parked": ("parked", "vehicles"), "spare_mwh": ("spare_energy", "MWh")}
            tables["room_mwh"] = "room", "MWh"
        for source, (name, unit) in tables.items():
            values = self.limits[source].rename(None)
            results.tables[f"frp.fleet_{name}"] = values.assign_attrs(unit=unit)
