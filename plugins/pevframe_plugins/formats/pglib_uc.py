"""Unit-commitment instances in the JSON layout of the pglib-uc library."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from pevframe import FilePath, InputError, Options, Plugin, TimeAxis, hook
from pevframe_plugins.formats.json_instance import (
    START,
    JsonObject,
    listed,
    read_json,
    steps_to_read,
    top_level_keys,
    validated,
)

__all__ = ["PglibUc"]


class _Startup(JsonObject):
    lag: float
    cost: float


class _CostPoint(JsonObject):
    mw: float
    cost: float


class _Thermal(JsonObject):
    must_run: bool
    power_output_minimum: float
    power_output_maximum: float
    ramp_up_limit: float
    ramp_down_limit: float
    ramp_startup_limit: float
    ramp_shutdown_limit: float
    time_up_minimum: float
    time_down_minimum: float
    power_output_t0: float
    unit_on_t0: bool
    time_up_t0: float
    time_down_t0: float
    startup: list[_Startup]
    piecewise_production: Annotated[list[_CostPoint], Field(min_length=1)]


class _Renewable(JsonObject):
    power_output_minimum: list[float]
    power_output_maximum: list[float]


class _Instance(JsonObject):
    time_periods: Annotated[int, Field(ge=1)]
    demand: list[float]
    reserves: list[float]
    thermal_generators: Annotated[dict[str, _Thermal], Field(min_length=1)]
    renewable_generators: dict[str, _Renewable] = Field(default_factory=dict)


class PglibUcOptions(Options):
    """A pglib-uc instance."""

    file: FilePath
    """The instance's JSON file, which may be gzipped."""


class PglibUc(Plugin):
    """Reads a pglib-uc instance into `thermal`, `renewables`, `load` and `reserves`."""

    name = "pglib_uc"
    options: PglibUcOptions

    @classmethod
    def recognise(cls, path: Path) -> dict[str, Any] | None:
        return {"file": path} if top_level_keys(path, ["thermal_generators"]) else None

    @hook
    def read_format(self, time: TimeAxis | None) -> dict[str, Any]:
        path = self.options.file
        instance = _parse(path)
        steps = steps_to_read(path, instance.time_periods, 60, time)
        plugins: dict[str, Any] = {
            "load": {"series": instance.demand[:steps]},
            "thermal": _thermal(instance.thermal_generators),
        }
        if any(instance.reserves):
            spinning = {"requirement_mw": instance.reserves[:steps], "within_ramp": True}
            plugins["reserves"] = {"products": {"spinning": spinning}}
        if plants := instance.renewable_generators:
            plugins["renewables"] = {
                "series": {name: p.power_output_maximum[:steps] for name, p in plants.items()},
                "minimum": {name: p.power_output_minimum[:steps] for name, p in plants.items()},
            }
        notes = [] if time else [f"A pglib-uc file has no dates, so its hours start at {START}."]
        own_time = {"start": START, "step": "1h", "steps": steps}
        warnings = []
        if unread := _unread_keys(instance):
            warnings.append(
                f"{path.name}: these keys are no part of pglib-uc's model, and are left out: "
                f"{listed(unread)}. Give the study what they stand for, or remove them."
            )
        return {"time": own_time, "plugins": plugins, "notes": notes, "warnings": warnings}


def _unread_keys(instance: _Instance) -> list[str]:
    """Unknown keys that hold data. One that is empty, or holds text, is taken for a label."""
    parts = instance, *instance.thermal_generators.values(), *instance.renewable_generators.values()
    extras = (item for part in parts for item in (part.model_extra or {}).items())
    return sorted({key for key, value in extras if value and not isinstance(value, str)})


def _parse(path: Path) -> _Instance:
    content, rest = read_json(path)
    if rest:
        raise InputError(f"{path}: more text follows the instance's last brace. Remove it.")
    instance = validated(_Instance, content, path, "Compare the file with an instance of pglib-uc.")
    series = {"demand": instance.demand, "reserves": instance.reserves}
    for name, plant in instance.renewable_generators.items():
        for key in _Renewable.model_fields:
            series[f"renewable_generators.{name}.{key}"] = getattr(plant, key)
    for key, values in series.items():
        if len(values) != instance.time_periods:
            raise InputError(
                f"{path}, key {key}: there are {len(values)} values, and time_periods is "
                f"{instance.time_periods}. Give one value for each period."
            )
    return instance


def _thermal(units: dict[str, _Thermal]) -> dict[str, pd.DataFrame]:
    points = [(n, p.mw, p.cost) for n, unit in units.items() for p in unit.piecewise_production]
    starts = [(n, start.lag, start.cost) for n, unit in units.items() for start in unit.startup]
    return {
        "units": pd.DataFrame([_row(name, unit) for name, unit in units.items()]),
        "cost_curves": pd.DataFrame(points, columns=["name", "mw", "cost_per_h"]),
        "startup_costs": pd.DataFrame(starts, columns=["name", "off_h", "cost"]),
    }


def _row(name: str, unit: _Thermal) -> dict[str, Any]:
    low = unit.power_output_minimum
    # A state that has lasted no time at all still needs its sign.
    status_h = max(unit.time_up_t0 if unit.unit_on_t0 else unit.time_down_t0, 1e-9)
    return {
        "name": name,
        "p_min_mw": low,
        "p_max_mw": unit.power_output_maximum,
        "cost_per_mwh": 0.0,
        "min_up_h": unit.time_up_minimum,
        "min_down_h": unit.time_down_minimum,
        "ramp_up_mw_per_h": unit.ramp_up_limit,
        "ramp_down_mw_per_h": unit.ramp_down_limit,
        # The library's ramp limits hold in the hours of a start and a stop too.
        "startup_mw": min(unit.ramp_startup_limit, low + unit.ramp_up_limit),
        "shutdown_mw": min(unit.ramp_shutdown_limit, low + unit.ramp_down_limit),
        "must_run": unit.must_run,
        "initial_status_h": status_h if unit.unit_on_t0 else -status_h,
        "initial_mw": unit.power_output_t0 if unit.unit_on_t0 else 0.0,
    }
