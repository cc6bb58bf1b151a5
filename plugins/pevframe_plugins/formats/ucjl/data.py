"""What an instance asks of its thermal units beyond the options of other plugins."""

from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True, eq=False)
class FlexRamp:
    """A reserve of the type flexiramp."""

    name: str
    amount_mw: xr.DataArray
    shortfall_price: xr.DataArray
    """For each MW and hour. The requirement is firm where it is negative."""
    units: xr.Dataset
    """Those that may provide it: `p_min_mw` and `p_max_mw` by step, and `ramp_up_mw`,
    `ramp_down_mw`, `startup_mw` and `shutdown_mw`, each at most the unit's capacity."""


@dataclass(frozen=True, eq=False)
class UnitRules:
    """Each array is along `unit`, and has only the units that its rule is about."""

    originals: xr.DataArray
    """For a unit of a later scenario, the name of the same unit in the first."""
    kinks: xr.Dataset
    """Of the cost curves that vary, by step and `kink`: `mw`, and `rise` of the cost of a MWh."""
    barred: dict[str, xr.DataArray]
    """By table of `thermal`, such as its stops, the steps in which it must be 0."""
    flex_ramps: list[FlexRamp]
