"""The sections and keys of an instance, with the defaults of the format guide for 0.2 to 0.4."""

import math
import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from pevframe_plugins.formats.json_instance import JsonObject
from pevframe_plugins.formats.ucjl.values import (
    Amount,
    Amounts,
    Efficiencies,
    Flags,
    Limit,
    Limits,
    Number,
    Numbers,
    Shares,
    Statuses,
)

_NEWEST = (0, 4)
_MOST_STEPS = 1_000_000
_ANY_CASE = BeforeValidator(lambda kind: kind.lower() if isinstance(kind, str) else kind)


class Entry(JsonObject):
    """An object of the file. A key whose value is null counts as left out."""

    model_config = ConfigDict(validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: value for key, value in given.items() if value is not None}


class Horizon(Entry):
    """The parameters that must be known before any series can be read."""

    version: str | None = Field(None, alias="Version")
    horizon_h: Amount | None = Field(None, alias="Time horizon (h)")
    horizon_min: Amount | None = Field(None, alias="Time horizon (min)")
    old_horizon_h: Amount | None = Field(None, alias="Time (h)")
    step_min: Amount = Field(60.0, alias="Time step (min)")

    @field_validator("version", mode="before")
    @classmethod
    def _is_known(cls, version: Any) -> str | None:
        if version is None:
            return None
        if not (parts := re.match(r"v?(\d{1,4})\.(\d{1,4})", str(version))):
            raise ValueError('must be a version, such as "0.4"')
        if (int(parts[1]), int(parts[2])) > _NEWEST:
            raise ValueError(f"is {parts[0]}, and only versions up to 0.4 can be read")
        return str(version)

    @field_validator("step_min")
    @classmethod
    def _divides_an_hour(cls, minutes: float) -> float:
        if minutes < 1 or minutes % 1 or 60 % minutes:
            raise ValueError("must be a divisor of 60")
        return minutes

    @model_validator(mode="after")
    def _has_whole_steps(self) -> Self:
        if len(self._minutes) != 1:
            raise ValueError("needs one of 'Time horizon (h)' and 'Time horizon (min)'")
        if abs(self._minutes[0] / self.step_min - self.steps) > 1e-6 or not self.steps:
            raise ValueError("the time horizon must be a whole number of steps, and at least one")
        if self.steps > _MOST_STEPS:
            raise ValueError(f"the time horizon is above the limit of {_MOST_STEPS:,} steps")
        return self

    @property
    def _minutes(self) -> list[float]:
        given = (self.horizon_h, 60), (self.old_horizon_h, 60), (self.horizon_min, 1)
        return [length * factor for length, factor in given if length is not None]

    @property
    def steps(self) -> int:
        """The number of steps in the file."""
        return round(self._minutes[0] / self.step_min)


class Head(Entry):
    """The start of a file."""

    horizon: Horizon = Field(alias="Parameters")


class Parameters(Horizon):
    """All of the section Parameters."""

    balance_penalty: Amounts = Field(1000.0, alias="Power balance penalty ($/MW)")
    scenario_name: str = Field("", alias="Scenario name")
    scenario_weight: Amount = Field(1.0, gt=0, alias="Scenario weight")
    old_shortfall_penalty: Numbers = Field(-1.0, alias="Reserve shortfall penalty ($/MW)")


class Bus(Entry):
    """A bus, with its load."""

    load_mw: Numbers = Field(alias="Load (MW)")


class Thermal(Entry):
    """A generator that is committed. Its costs and ramps are for a step, and not for an hour."""

    kind: Annotated[Literal["thermal"], _ANY_CASE] = Field("thermal", alias="Type")
    bus: str = Field(alias="Bus")
    curve_mw: list[Amounts] = Field(min_length=1, alias="Production cost curve (MW)")
    curve_cost: list[Numbers] = Field(alias="Production cost curve ($)")
    startup_costs: list[Amount] = Field([0.0], alias="Startup costs ($)")
    startup_delays_h: list[Amount] = Field([1.0], alias="Startup delays (h)")
    min_up_h: Amount = Field(1.0, alias="Minimum uptime (h)")
    min_down_h: Amount = Field(1.0, alias="Minimum downtime (h)")
    ramp_up_mw: Limit = Field(math.inf, alias="Ramp up limit (MW)")
    ramp_down_mw: Limit = Field(math.inf, alias="Ramp down limit (MW)")
    startup_mw: Limit = Field(math.inf, alias="Startup limit (MW)")
    shutdown_mw: Limit = Field(math.inf, alias="Shutdown limit (MW)")
    initial_status_h: Number | None = Field(None, alias="Initial status (h)")
    initial_mw: Number | None = Field(None, alias="Initial power (MW)")
    must_run: Flags = Field(False, alias="Must run?")
    status: Statuses = Field(None, alias="Commitment status")
    reserves: list[str] = Field([], alias="Reserve eligibility")
    old_spinning: Flags = Field(True, alias="Provides spinning reserves?")
    old_non_spinning: Flags = Field(True, alias="Provides non-spinning reserves?")
    """No version has a requirement that this could serve."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self.curve_mw) != len(self.curve_cost):
            raise ValueError("the production cost curve needs one cost for each of its MW")
        if (np.diff(self.curve_mw, axis=0) < 0).any():
            raise ValueError("the MW of the production cost curve must not fall")
        if len(self.startup_costs) != len(self.startup_delays_h):
            raise ValueError("needs one of 'Startup costs ($)' for each of 'Startup delays (h)'")
        if sorted(set(self.startup_delays_h)) != self.startup_delays_h:
            raise ValueError("'Startup delays (h)' must rise")
        if sorted(self.startup_costs) != self.startup_costs:
            raise ValueError("'Startup costs ($)' must not fall")
        if (self.must_run & (self.status == 0)).any():
            raise ValueError("must run in a step in which its 'Commitment status' is false")
        if (self.initial_status_h is None) != (self.initial_mw is None):
            raise ValueError("needs both 'Initial status (h)' and 'Initial power (MW)'")
        if self.initial_status_h == 0:
            raise ValueError("'Initial status (h)' must be above 0 for on, or below 0 for off")
        if (self.initial_status_h or 0) < 0 and (self.initial_mw or 0) > 1e-3:
            raise ValueError("is off at first, so its 'Initial power (MW)' must be 0")
        return self


class Profiled(Entry):
    """A generator that only has limits and a cost."""

    kind: str = Field(alias="Type")
    bus: str = Field(alias="Bus")
    cost: Numbers = Field(alias="Cost ($/MW)")
    min_mw: Amounts = Field(0.0, alias="Minimum power (MW)")
    max_mw: Amounts = Field(alias="Maximum power (MW)")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _in_order(self.min_mw, self.max_mw, "power (MW)")
        return self


class Store(Entry):
    """A storage unit. Its costs and its loss are for a step."""

    bus: str = Field(alias="Bus")
    min_mwh: Amounts = Field(0.0, alias="Minimum level (MWh)")
    max_mwh: Amounts = Field(alias="Maximum level (MWh)")
    simultaneous: Flags = Field(True, alias="Allow simultaneous charging and discharging")
    charge_cost: Numbers = Field(alias="Charge cost ($/MW)")
    discharge_cost: Numbers = Field(alias="Discharge cost ($/MW)")
    charge_efficiency: Shares = Field(1.0, alias="Charge efficiency")
    discharge_efficiency: Efficiencies = Field(1.0, alias="Discharge efficiency")
    loss: Shares = Field(0.0, alias="Loss factor")
    min_charge_mw: Amounts = Field(0.0, alias="Minimum charge rate (MW)")
    max_charge_mw: Amounts = Field(alias="Maximum charge rate (MW)")
    min_discharge_mw: Amounts = Field(0.0, alias="Minimum discharge rate (MW)")
    max_discharge_mw: Amounts = Field(alias="Maximum discharge rate (MW)")
    initial_mwh: Amount = Field(0.0, alias="Initial level (MWh)")
    min_final_mwh: Amount = Field(0.0, alias="Last period minimum level (MWh)")
    max_final_mwh: Limit = Field(math.inf, alias="Last period maximum level (MWh)")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _in_order(self.min_mwh, self.max_mwh, "level (MWh)")
        if max(self.min_final_mwh, self.min_mwh[-1]) > min(self.max_final_mwh, self.max_mwh[-1]):
            raise ValueError("its minimum level in the last period is above its maximum there")
        return self


class SensitiveLoad(Entry):
    """A price-sensitive load."""

    bus: str = Field(alias="Bus")
    revenue: Numbers = Field(alias="Revenue ($/MW)")
    demand_mw: Amounts = Field(alias="Demand (MW)")


class Line(Entry):
    """A transmission line. Flows follow from the susceptances alone."""

    from_bus: str = Field(alias="Source bus")
    to_bus: str = Field(alias="Target bus")
    susceptance: Number = Field(alias="Susceptance (S)")
    reactance: Number | None = Field(None, alias="Reactance (ohms)")
    limit_mw: Limits = Field(math.inf, alias="Normal flow limit (MW)")
    emergency_mw: Limits = Field(math.inf, alias="Emergency flow limit (MW)")
    penalty: Amounts = Field(5000.0, alias="Flow limit penalty ($/MW)")


class Reserve(Entry):
    """A reserve product. It is firm where its penalty is negative."""

    kind: Annotated[Literal["spinning", "flexiramp"], _ANY_CASE] = Field(alias="Type")
    amount_mw: Amounts = Field(alias="Amount (MW)")
    penalty: Numbers = Field(-1.0, alias="Shortfall penalty ($/MW)")


class OldReserves(Entry):
    """The section Reserves before version 0.3: one product, which has no name."""

    spinning_mw: Amounts = Field(0.0, alias="Spinning (MW)")


class Contingency(Entry):
    """The elements that are lost together."""

    lines: list[str] = Field([], alias="Affected lines")
    generators: list[str] = Field([], alias="Affected generators")
    units: list[str] = Field([], alias="Affected units")
    """The package reads this key, and its guide names the one above."""


class Instance(Entry):
    """One file, less its generators and reserves, whose layouts depend on their content."""

    parameters: Parameters = Field(alias="Parameters")
    buses: dict[str, Bus] = Field(min_length=1, alias="Buses")
    generators: dict[str, dict[str, Any]] = Field({}, alias="Generators")
    stores: dict[str, Store] = Field({}, alias="Storage units")
    sensitive_loads: dict[str, SensitiveLoad] = Field({}, alias="Price-sensitive loads")
    lines: dict[str, Line] = Field({}, alias="Transmission lines")
    reserves: dict[str, Any] = Field({}, alias="Reserves")
    contingencies: dict[str, Contingency] = Field({}, alias="Contingencies")
    source: Any = Field(None, alias="SOURCE")
    licence: Any = Field(None, alias="LICENSE")


def _in_order(low: np.ndarray, high: np.ndarray, what: str) -> None:
    if (crossed := low > high).any():
        step = crossed.argmax() + 1
        raise ValueError(f"'Minimum {what}' is above 'Maximum {what}' in step {step}")
