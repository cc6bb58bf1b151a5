"""One stage of the units, from the rules on their output to their tables and running costs."""

from typing import Any

import xarray as xr

from pevframe import Expression, Resource, Stage
from pevframe_plugins.resources.thermal import availability, dispatch, production
from pevframe_plugins.resources.thermal.commitment import Status
from pevframe_plugins.resources.thermal.curves import Curves
from pevframe_plugins.resources.thermal.members import Members
from pevframe_plugins.resources.thermal.units import EMISSIONS, fuel_price


class Operation:
    """The output of one stage.

    `plan` is what the units are told to give, for which the limits, ramps and awards hold. In a
    later stage that takes capacity away, they give less.
    """

    derating: availability.Derating | None = None

    def __init__(
        self, stage: Stage, units: xr.Dataset, members: Members, plan: dispatch.Dispatch
    ) -> None:
        self._stage, self._units, self._members, self._plan = stage, units, members, plan
        self._burning = plan  # the dispatch for which fuel is burnt
        self._runs: Any = True  # false where a unit has tripped

    def limit(self, *, has_series: bool) -> None:
        """The rules on output and reserve that do not depend on the stage's inputs."""
        stage, units, plan = self._stage, self._units, self._plan
        dispatch.limit_capacity(stage, units, plan)
        dispatch.limit_trajectories(stage, units, plan)
        dispatch.limit_down_reserve(stage, plan)
        dispatch.limit_ramps(stage, units, plan)
        if has_series:
            availability.limit_to_available(stage, units, plan)

    def inject(self, resource: Resource, *, has_series: bool) -> None:
        """Keep to the stage's own capacities and minimums, and enter the output."""
        stage, members, plan = self._stage, self._members, self._plan
        names = "available_mw", "p_min_mw"
        given = [stage.input(name) for name in names]
        is_varied = any(
            each is not stage.case.inputs[f"thermal.{name}"]
            for each, name in zip(given, names, strict=True)
        )
        lost = None
        if is_varied and not stage.is_schedule:
            lose = self._lose_in_worst_case if stage.is_worst_case else self._lose_in_scenarios
            lost = lose(*map(members.spread, given))
        if has_series or is_varied:
            minimum = members.spread(given[1])
            availability.keep_minimum(stage, self._units, plan, minimum, self._runs)
        if lost is None:
            stage.inject(resource, members.record(stage, "output", plan.output, "MW"))
            return
        output = members.record(stage, "output", plan.output - lost, "MW")
        by_row = stage.table("lost", members.record(stage, "lost", lost, "MW"), unit="MW")
        stage.inject(resource, output, free=-by_row)

    def _lose_in_worst_case(self, available: Any, minimum: Any) -> Expression | None:
        stage, plan = self._stage, self._plan
        scheduled = self._members.recorded(stage.model.schedule, "output")
        return availability.lose_in_worst_case(stage, self._units, plan, scheduled, available)

    def _lose_in_scenarios(
        self, available: xr.DataArray, minimum: xr.DataArray
    ) -> Expression | None:
        units, plan = self._units, self._plan
        availability.warn_of_wider_range(self._stage, units, available, minimum)
        trips = availability.tripped(units, available, minimum)
        is_derated = (available < units.available_mw) & ~trips & ~units.is_out
        lost = None
        if trips.any():
            self._runs, lost = ~trips, plan.output.where(trips)
            # Otherwise it could be told to go down, at no loss, only to earn the activation price.
            scheduled = self._members.recorded(self._stage.model.schedule, "output")
            is_priced = trips & units.activation_up_price.notnull()
            self._stage.require("tripped_as_scheduled", plan.output == scheduled, is_priced)
        if is_derated.any():
            self.derating = availability.Derating.add(
                self._stage, units, plan, available, is_derated
            )
            cut = self.derating.cut
            self._burning = plan._replace(
                above_minimum=plan.above_minimum - cut, output=plan.output - cut
            )
            lost = cut if lost is None else lost + cut
        return lost

    def account(self, curves: Curves, cost_scale: float, start_fuel: Expression | None) -> None:
        """The tables of fuel and emissions, and the running costs.

        `start_fuel` is what the members' starts burn, or None if no unit burns any fuel at all.
        """
        burns_fuel = start_fuel is not None
        stage, units, members, plan = self._stage, self._units, self._members, self._burning
        own_price, carbon_price = stage.input("cost_per_mwh"), stage.input("carbon_price")
        price = self._fuel_price(cost_scale) if burns_fuel else 0.0
        fuel = None
        if burns_fuel or not stage.is_worst_case:
            paid = 0.0
            if burns_fuel and not stage.is_worst_case:
                paid = price + carbon_price * units.fuel_emissions_t
            rates = production.on_curves(stage, units, plan, curves, paid)
        if burns_fuel:
            per_hour = plan.status.on * units.no_load_fuel_per_h + rates.fuel
            fuel = self._if_running(per_hour * stage.hours + start_fuel)
            stage.table("fuel_burnt", members.summed(fuel), unit="units of fuel")
        if emits := emit(units):
            tonnes = production.emissions_t(stage, units, plan.status, plan.output, fuel)
            stage.table("emissions", members.summed(self._if_running(tonnes)), unit="t")
        elif stage.is_schedule:  # later stages see the schedule's table if they have none
            stage.table("emissions", stage["on"] * 0.0, unit="t")
        if stage.is_worst_case:
            return
        cost = rates.cost
        # The curves have the table's cost_per_mwh.
        if (dearer := members.spread(own_price) * cost_scale - units.cost_per_mwh).any():
            cost += plan.output * dearer
        cost = self._if_running(cost) * stage.hours
        stage.cost("fuel", members.summed(cost if fuel is None else cost + fuel * price))
        if carbon_price.any() or stage.case.inputs["thermal.carbon_price"].any():
            stage.cost("carbon", stage["emissions"] * (carbon_price if emits else 0.0))

    def _fuel_price(self, cost_scale: float) -> Any:
        """By step and member. A worst case reads the input, and has no use for it."""
        if "thermal.fuel_prices" not in self._stage.case.inputs:
            return 0.0
        prices = self._stage.input("fuel_prices")
        return 0.0 if self._stage.is_worst_case else fuel_price(self._units, prices) * cost_scale

    def _if_running(self, amount: Expression) -> Expression:
        return amount if self._runs is True else amount.where(self._runs)


def plan_output(
    stage: Stage, units: xr.Dataset, members: Members, resource: Resource, sized: tuple[Status, Any]
) -> dispatch.Dispatch:
    """The variable p of a stage. `sized` has the status in nominal units, and the factor s."""
    status, scale = sized
    most = units.range_mw * (units.most_on - units.held_off).clip(min=0)
    upper = most * units.most_scale.where(most > 0, 0.0) if units.grows.any() else most
    above = stage.variable("above_minimum", units.get_index("unit"), upper=upper, where=most > 0)
    awards = members.awards(stage, resource, status.on)
    return dispatch.Dispatch(status, above, status.on * units.p_min_mw + above, awards, scale)


def emit(units: xr.Dataset) -> bool:
    """Whether any of the units emits."""
    return any(units[column].values.any() for column in (*EMISSIONS, "fuel_emissions_t"))
