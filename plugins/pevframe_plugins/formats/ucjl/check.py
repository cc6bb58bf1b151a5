"""The audit of the rules that `ucjl` writes itself, from the tables of `thermal`."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.formats.ucjl.data import FlexRamp, UnitRules


def check_rules(audit: Audit, rules: UnitRules) -> None:
    """The cost of varying curves in any stage, and the other rules in the schedule."""
    if (kinks := rules.kinks).rise.any():
        above_mw = (_of(audit, "output", kinks) - kinks.mw).clip(min=0)
        audit.cost("fuel", (above_mw * kinks.rise).sum("kink") * audit.hours)
    if not audit.is_schedule:
        return
    if rules.originals.size:
        first = audit["thermal.on"].sel(unit=rules.originals.values).values
        audit.equal("shared_commitment", _of(audit, "on", rules.originals), first)
    for table, steps in rules.barred.items():
        if f"thermal.{table}" in audit:
            audit.at_most(f"no_{table}", _of(audit, table, steps).where(steps, 0.0), 0.0)
    for ramp in rules.flex_ramps:
        _check_flex_ramp(audit, ramp)


def _check_flex_ramp(audit: Audit, ramp: FlexRamp) -> None:
    price, has_next = ramp.shortfall_price, ramp.amount_mw["time"] < audit.time.index[-1]
    reach_mw = _reach_mw(audit, ramp.units) if ramp.units.sizes["unit"] else (0.0, 0.0)
    for way, mw in zip(("up", "down"), reach_mw, strict=True):
        product = f"{ramp.name}_{way}"
        shortfall = audit[f"{product}.shortfall"]
        audit.at_least(product, shortfall, 0.0)
        audit.at_most(product, shortfall, xr.where(price < 0, 0.0, np.inf))
        covered = audit.provided(product) + shortfall + mw
        audit.at_least(product, covered, ramp.amount_mw.where(has_next, -np.inf), 1e-3)
        audit.cost("ramp_shortfall", shortfall * price * audit.hours)


def _reach_mw(audit: Audit, units: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """How far above and below each step's total output that of the next step could lie."""
    output, is_on = _of(audit, "output", units), _of(audit, "on", units) > 0.5
    on_next, on_after = (is_on.shift(time=-lead, fill_value=True) for lead in (1, 2))
    low, high = (units[limit].shift(time=-1, fill_value=0.0) for limit in ("p_min_mw", "p_max_mw"))
    high = np.minimum(high, xr.where(is_on, output + units.ramp_up_mw, units.startup_mw))
    high = xr.where(on_after, high, np.minimum(high, units.shutdown_mw))
    low = xr.where(is_on, np.maximum(low, output - units.ramp_down_mw), low)
    up, down = (high - output).where(on_next, 0.0), output - low.where(on_next, 0.0)
    return up.sum("unit"), down.sum("unit")


def _of(audit: Audit, table: str, like: xr.DataArray | xr.Dataset) -> xr.DataArray:
    return audit[f"thermal.{table}"].sel(unit=like.get_index("unit"))
