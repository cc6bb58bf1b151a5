"""The audit of the water. `plants` is as given, with the figures of one unit."""

import numpy as np
import xarray as xr

from pevframe import Audit, Awards, Resource
from pevframe_plugins.resources.hydro.data import greatest, in_step, varies


def check_water(
    audit: Audit, plants: xr.Dataset, whole: xr.Dataset, forecast: xr.DataArray, resource: Resource
) -> None:
    """The balance from step to step, the reservoir's limits, and the water behind the reserve.

    `whole` is `plants` for all steps of the study, and `forecast` is the inflow to one unit.
    """
    audit.equal("inflow", audit.case.inputs["hydro.inflow_mw"], forecast * plants.number)
    water = _WaterAudit(audit, plants, whole, resource)
    water.check_balance()
    water.check_limits()
    water.check_long_calls()
    if not audit.is_worst_case:
        water.check_targets()
    if water.pumps.any():
        water.check_pumps()


class _WaterAudit:
    """One stage's water, in totals over each row's units."""

    def __init__(
        self, audit: Audit, plants: xr.Dataset, whole: xr.Dataset, resource: Resource
    ) -> None:
        self.audit, self.plants, self.whole, self.resource = audit, plants, whole, resource
        self.awards, self.level = audit.awards(resource), audit["level"]
        self.pumps, self.stores = greatest(whole.pump_mw) > 0, greatest(whole.storage_mwh) > 0
        self.is_fed = plants["hydro"].isin(plants.downstream.values)
        self.least_mw = plants.min_release_mw * plants.number
        self.released = audit["generation"] + audit["spilled"]
        self.arriving = self._arriving()
        carried = audit.case.carried  # the levels from the window before
        start = carried["level_mwh"] if carried else plants.initial_mwh * plants.number
        self.start = start.fillna(_level_before_the_schedule(audit, plants))
        self.first = carried["first_mwh"] if carried else self.start
        self.before = _earlier(self.level, self.start)
        self.usable_at_end, self.usable = self._margins("min_mwh", 1)
        self.room_at_end, self.room = self._margins("storage_mwh", -1)

    def check_balance(self) -> None:
        """No water appears or vanishes, in a plant or on its way to the next."""
        audit, lifted = self.audit, self.audit["pumping"] * self.plants.pump_efficiency
        entered = audit.input("inflow_mw") + lifted
        if self.is_fed.any():
            from_upstream = self.arriving - self._below(lifted)
            audit.equal("from_upstream", audit["from_upstream"], from_upstream)
            entered = entered + from_upstream
        gain = (entered - self.released) * audit.hours
        audit.equal("water_balance", self.level - self.before, gain, 1e-3)
        audit.at_least("spillage", audit["spilled"], 0.0)
        audit.at_least("min_release", self.released, self.least_mw)

    def check_limits(self) -> None:
        """The level is in range, and sustains a call upward."""
        audit, awards, spilled = self.audit, self.awards, self.audit["spilled"]
        audit.at_least("reservoir", np.minimum(self.usable, self.room), 0.0)
        if self.is_fed.any() and not audit.is_worst_case:
            least = np.minimum(self.before, self.plants.min_mwh * self.plants.number)
            audit.at_least("reservoir", self.level, least.where(self.is_fed, -np.inf))
        audit.at_most("water_for_reserve", awards.up, spilled.where(~self.stores, np.inf))
        audit.at_most("water_for_reserve", _call_beyond(audit, awards, "up", spilled), self.usable)

    def check_targets(self) -> None:
        """The levels that are fixed, and that for the end of the study."""
        audit, plants = self.audit, self.plants
        fixed = plants.level_mwh * plants.number
        if fixed.notnull().any():
            audit.equal("fixed_level", self.level, fixed.fillna(self.level))
        if audit.time.end == audit.case.horizon.end:  # the study sets none for an earlier window
            restored = np.minimum(self.first, in_step(plants.storage_mwh, -1) * plants.number)
            restored = restored.where(in_step(fixed, -1).isnull() | plants.initial_mwh.isnull(), 0)
            final = (plants.final_mwh * plants.number).fillna(restored)
            audit.at_least("final_level", in_step(self.level, -1), final)

    def check_pumps(self) -> None:
        """No pumped water is wasted, and a call downward has its room, and its water below."""
        audit, plants, least = self.audit, self.plants, self.least_mw
        drawn, spilled, inflow = audit["pumping"], audit["spilled"], audit.input("inflow_mw")
        audit.at_most("pumping_to_spill", np.minimum(drawn, spilled - least), 0.0)
        most = inflow + least + self.arriving
        most = most.where(self.is_fed | audit.is_worst_case, np.maximum(inflow, least))
        audit.at_most("pumping_to_spill", spilled.where(self.pumps, 0.0), most)
        lowered = audit["generation"] - audit["on"] * plants.p_min_mw
        pumped = _call_beyond(audit, self.awards, "down", lowered)
        audit.at_most("room_for_reserve", pumped * plants.pump_efficiency, self.room)
        if self.is_fed.any():
            taken = self._below(self.awards.down_mwh.where(self.pumps, 0.0))
            audit.at_most("water_below", taken, self.usable)

    def check_long_calls(self) -> None:
        """Where a limit changes over the study, a call fits in every step for which it lasts."""
        audit, plants, whole = self.audit, self.plants, self.whole
        if "time" not in whole.dims:
            return
        on, pumping, power = audit["on"], audit["pumps_on"], audit["power"]
        changes = varies(whole.p_max_mw) | varies(whole.min_mwh)
        up_mw = on * plants.p_max_mw - pumping * plants.pump_min_mw - power
        for mw, mwh in audit.calls(self.resource, "up")[1:]:
            audit.at_most("long_call", mw, up_mw.where(changes, np.inf))
            audit.at_most("long_call", mwh, self.usable_at_end.where(changes & self.stores, np.inf))
        changes = varies(whole.p_min_mw) | varies(whole.pump_mw) | varies(whole.storage_mwh)
        down_mw = power - on * plants.p_min_mw + pumping * plants.pump_mw
        for mw, mwh in audit.calls(self.resource, "down")[1:]:
            audit.at_most("long_call", mw, down_mw.where(changes, np.inf))
            room = self.room_at_end.where(changes & self.pumps, np.inf)
            audit.at_most("long_call", mwh * plants.pump_efficiency, room)

    def _margins(self, column: str, sign: int) -> tuple[xr.DataArray, xr.DataArray]:
        """How far the level is inside a limit at each step's end, and at the worse of its ends."""
        audit, plants, whole = self.audit, self.plants, self.whole[column] * self.plants.number
        steps_done = (audit.time.start - audit.case.horizon.start) // audit.time.step
        follows_on = plants.initial_mwh.isnull() | (steps_done > 0)
        at_start = in_step(whole, steps_done - 1).where(follows_on, in_step(whole, 0))
        limit = xr.zeros_like(self.level) + plants[column] * plants.number
        margin_at_start = sign * (self.start - at_start)
        if (is_outside := margin_at_start < 0).any():
            path = self.start + (self._fastest_return(sign) * audit.hours).cumsum("time")
            still = is_outside & (sign * (path - limit) < 0).cumprod("time").astype(bool)
            limit = limit.where(~still, path.clip(min=0))
        at_end = sign * (self.level - limit)
        return at_end, np.minimum(at_end, _earlier(at_end, margin_at_start.clip(min=0)))

    def _fastest_return(self, sign: int) -> xr.DataArray:
        """The MW by which a level must move while it is below its floor, or above its ceiling."""
        audit, plants = self.audit, self.plants
        if sign < 0:
            turbined = xr.zeros_like(self.level) + plants.p_max_mw * plants.number
            return -turbined.where(self.pumps, np.inf)
        spare = audit.input("inflow_mw") - self.least_mw
        if audit.is_worst_case:
            spare = (audit.case.inputs["hydro.inflow_mw"] - self.least_mw).clip(max=0)
        pumped = plants.pump_mw * plants.pump_efficiency * plants.number
        return spare.where(~self.is_fed | (spare > 0), 0.0) + pumped * (plants.downstream == "")

    def _arriving(self) -> xr.DataArray:
        """What has arrived by any time is what had been released `delay_h` before it."""
        audit, plants, released = self.audit, self.plants, self.released
        arrived = np.zeros(released.shape)
        if not self.is_fed.any():
            return released.copy(data=arrived)
        initial = (plants.initial_release_mw * plants.number).values
        earlier = audit.case.carried["released_mw"] if audit.case.carried else initial[None]
        flows = np.vstack([earlier, released.values])
        edges = np.arange(-len(earlier), len(released) + 1.0)
        totals = np.vstack([np.zeros(len(initial)), flows.cumsum(axis=0)])
        delays = np.minimum(plants.delay_h.values / audit.hours, len(audit.case.horizon))
        for plant in np.flatnonzero(plants.downstream != ""):
            sent = edges[len(earlier) :] - delays[plant]
            before_records = np.minimum(sent - edges[0], 0.0) * initial[plant]
            arrived[:, plant] = np.diff(np.interp(sent, edges, totals[:, plant]) + before_records)
        return self._below(released.copy(data=arrived))

    def _below(self, amount: xr.DataArray) -> xr.DataArray:
        """Each plant's amount, as the plant below it counts that water."""
        names, total = self.plants.get_index("hydro"), np.zeros(amount.shape)
        passed = (amount * self.plants.downstream_ratio).values
        for plant, below in enumerate(self.plants.downstream.values):
            if below:
                total[:, names.get_loc(below)] += passed[:, plant]
        return amount.copy(data=total)


def _earlier(table: xr.DataArray, first: xr.DataArray) -> xr.DataArray:
    return table.copy(data=np.vstack([first.values, table.values[:-1]]))


def _call_beyond(audit: Audit, awards: Awards, direction: str, free: xr.DataArray) -> xr.DataArray:
    """The MWh beyond `free` MW that it takes to call all awards of one direction at once."""
    products = (audit.case.products[name] for name in awards.by_product)
    products = (each for each in products if each.direction == direction)
    taken, rate, elapsed_h = xr.zeros_like(free), getattr(awards, direction), 0.0
    for product in sorted(products, key=lambda each: each.duration_h):
        taken = taken + np.maximum(rate - free, 0) * (product.duration_h - elapsed_h)
        rate, elapsed_h = rate - awards.by_product[product.name], product.duration_h
    return taken


def _level_before_the_schedule(audit: Audit, plants: xr.Dataset) -> xr.DataArray:
    """A free level at the start follows from the flows of the schedule's first step."""
    tables = audit.results
    entered = (
        audit.case.inputs["hydro.inflow_mw"] + tables["hydro.pumping"] * plants.pump_efficiency
    )
    if "hydro.from_upstream" in tables:
        entered = entered + tables["hydro.from_upstream"]
    gain = (entered - tables["hydro.generation"] - tables["hydro.spilled"]) * audit.hours
    return in_step(tables["hydro.level"] - gain, 0)
