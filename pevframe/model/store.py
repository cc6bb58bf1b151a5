"""The rules that every store of energy shares: its balance, and the reserve that it can hold.

They are the textbook ones. In the equations, e[t] is the level at the end of step t, p is the
injection in MW, h is the step's length, and eta_c and eta_d are the two efficiencies.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pevframe.axes.time import TimeAxis
from pevframe.case import Resource
from pevframe.case.reserve import DIRECTIONS
from pevframe.model.expression import Expression
from pevframe.model.model import Stage
from pevframe.model.program import Rows


@dataclass(frozen=True, eq=False)
class EnergyStore:
    """A resource whose power fills and drains a level, such as a battery, a tank or a reservoir.

    `operate` writes all of its rules. A store that differs calls the parts that fit it, each of
    which takes its own names for the constraints. Limits may differ by element and by step,
    and may be expressions, such as those of `Stage.scaled`.
    """

    resource: Resource
    """The resource whose elements are the stores."""
    _: KW_ONLY
    min_level: Any = 0.0
    """The least that it holds."""
    max_level: Any = math.inf
    """The most that it holds."""
    charge_mw: Any = math.inf
    """The most that it draws."""
    discharge_mw: Any = math.inf
    """The most that it feeds."""
    charge_efficiency: Any = 1.0
    """What the level gains for each MWh drawn."""
    discharge_efficiency: Any = 1.0
    """The MWh fed for each unit that the level loses."""
    kept: Any = 1.0
    """The share of the level that is left after one step of standing idle."""
    initial: Any = 0.0
    """The level before the study's first step, or "cyclic" for that after its last."""
    carried: Any = None
    """What `carry_state` gave in the rolling window before. It replaces `initial`."""
    table: str = "energy"
    """The name of the level's variable and result table."""

    @property
    def start(self) -> Any:
        """The level before the first step of this model."""
        return self.initial if self.carried is None else self.carried

    def recovering(
        self,
        time: TimeAxis,
        *,
        inflow_mw: Any = 0.0,
        spill_mw: Any = 0.0,
        limits_at_start: tuple[Any, Any] | None = None,
    ) -> "EnergyStore":
        """The same, for stores that may start outside their limits, and then return at full power.

        Until such a store is back, its limit is the level that it has reached (our own rule):

            min_level[t] = kept * min_level[t-1] + (inflow + eta_c * charge_mw) * h
            max_level[t] = kept * max_level[t-1] + (inflow - spill - discharge_mw / eta_d) * h

        On the way it never falls below 0, nor rises above its start. `spill_mw` is the most that
        it can spill. `limits_at_start` are the least and the most level before the first step, if
        not the first step's own. All must be data, and a start of NaN is within the limits.
        """
        if isinstance(self.start, str):
            return self
        start = xr.DataArray(self.start)
        least, most = limits_at_start or (
            xr.DataArray(limit).isel(time=0, drop=True, missing_dims="ignore")
            for limit in (self.min_level, self.max_level)
        )
        is_below, is_above, store = start < least, start > most, self
        if is_below.any():
            charge_mw = xr.where(self.charge_efficiency > 0, self.charge_mw, 0.0)
            rate = inflow_mw + charge_mw * self.charge_efficiency
            rising = _path_up_to(self.min_level, start.where(is_below), self.kept, rate, time)
            floor = np.fmin(np.maximum(rising, np.minimum(start, 0.0)), self.min_level)
            store = replace(store, min_level=floor)
        if is_above.any():
            rate = self.discharge_mw / self.discharge_efficiency + spill_mw - inflow_mw
            falling = -_path_up_to(-self.max_level, -start.where(is_above), self.kept, rate, time)
            store = replace(store, max_level=np.fmax(np.minimum(falling, start), self.max_level))
        return store

    def operate(self, stage: Stage, inflow_mw: Any = 0.0) -> Expression:
        """Add the tables `charge` and `discharge`, write every rule, inject, and return the level.

        `inflow_mw` reaches the store from elsewhere than the grid, and is negative for a demand.
        """
        elements = self.resource.elements
        charge = stage.variable("charge", elements, upper=self.charge_mw, unit="MW")
        discharge = stage.variable("discharge", elements, upper=self.discharge_mw, unit="MW")
        before, level = self.balance(stage, self.net_mw(charge, discharge) + inflow_mw)
        injection = discharge - charge
        self.hold_power(stage, injection)
        self.hold_energy(stage, before, ("up_energy_at_start", "down_energy_at_start"))
        self.hold_energy(stage, level)
        self.hold_long_calls(stage, injection, level)
        stage.inject(self.resource, injection * self.resource.sign)
        return level

    def net_mw(self, charge: Any, discharge: Any) -> Any:
        """The rate at which the level rises: eta_c * charge - discharge / eta_d."""
        return charge * self.charge_efficiency - discharge / self.discharge_efficiency

    def balance(
        self, stage: Stage, rate: Any, name: str = "energy_balance", **variable: Any
    ) -> tuple[Expression, Expression]:
        """Add the level, which rises at `rate`. Returns it at the start and the end of each step.

            e[t] = kept * e[t-1] + rate[t] * h,    min_level <= e[t] <= max_level

        `variable` overrides the arguments of `Stage.variable`, such as the level's `unit`.
        """
        variable = {"lower": self.min_level, "upper": self.max_level, "unit": "MWh"} | variable
        level = stage.variable(self.table, self.resource.elements, **variable)
        before = stage.previous(level, self.start)
        stage.require(name, level == before * self.kept + rate * stage.hours)
        return before, level

    def hold_power(
        self, stage: Stage, injection: Any, names: tuple[str, str] = ("up_room", "down_room")
    ) -> None:
        """A call of the awards keeps the power in range.

            p + up <= discharge_mw,    p - down >= -charge_mw

        Here and below, a pair of names is for the rule upward and the rule downward.
        """
        awards = stage.awards(self.resource)
        stage.require(names[0], self._power_fits("up", injection, awards.up))
        stage.require(names[1], self._power_fits("down", injection, awards.down))

    def hold_energy(
        self,
        stage: Stage,
        level: Any,
        names: tuple[str | None, str | None] = ("up_energy_at_end", "down_energy_at_end"),
        *,
        always: bool = False,
    ) -> list[Rows]:
        """`level` can sustain each award for its product's duration. None skips a direction.

            e - up_mwh / eta_d >= min_level,    e + down_mwh * eta_c <= max_level

        Without awards these only repeat the level's bounds, and are left out unless `always`.
        """
        awards = stage.awards(self.resource)
        called = zip(DIRECTIONS, names, (awards.up_mwh, awards.down_mwh), strict=True)
        return [
            stage.require(name, self._energy_fits(way, level, mwh))
            for way, name, mwh in called
            if name and (always or not mwh.is_constant)
        ]

    def hold_long_calls(
        self,
        stage: Stage,
        injection: Any,
        level: Any,
        power_names: tuple[str, str] = ("long_call_up", "long_call_down"),
        energy_names: tuple[str, str] = ("long_call_up_energy", "long_call_down_energy"),
    ) -> None:
        """A call that outlasts its step fits beside the schedule of each later step too.

        The rules are those of `hold_power` and `hold_energy`, for what `Stage.calls` still asks.
        """
        for way, power, energy in zip(DIRECTIONS, power_names, energy_names, strict=True):
            for mw, mwh in stage.calls(self.resource, way)[1:]:
                stage.require(power, self._power_fits(way, injection, mw))
                stage.require(energy, self._energy_fits(way, level, mwh))

    def carry_state(self, results: Any, step: int) -> Any:
        """The level at the start of `step` in a window's `Results`, for the hook of this name."""
        levels = results[f"{self.resource.plugin}.{self.table}"]
        return levels.isel(time=step - 1, drop=True) if step else self.start

    def _power_fits(self, direction: str, injection: Any, mw: Any) -> Any:
        if direction == "up":
            return injection + mw <= self.discharge_mw
        return mw - injection <= self.charge_mw

    def _energy_fits(self, direction: str, level: Any, mwh: Any) -> Any:
        if direction == "up":
            return level - mwh / self.discharge_efficiency >= self.min_level
        return level + mwh * self.charge_efficiency <= self.max_level


def _path_up_to(limit: Any, start: Any, kept: Any, rate: Any, time: TimeAxis) -> xr.DataArray:
    """The level after each step of rising at `rate`, and NaN once it has reached `limit`."""
    grid, *arrays = xr.broadcast(time.weight, *map(xr.DataArray, (limit, start, kept, rate)))
    limit, start, kept, rate = (each.transpose(*grid.dims).values for each in arrays)
    path, level = np.full(grid.shape, np.nan), start[0]
    for step in range(len(path)):  # each level follows from the one before
        level = level * kept[step] + rate[step] * time.hours
        path[step] = level = np.where(level < limit[step], level, np.nan)
        if np.isnan(level).all():
            break
    return xr.DataArray(path, grid.coords, grid.dims)
