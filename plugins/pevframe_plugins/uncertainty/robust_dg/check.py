"""The plan's audit."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit, Resource
from pevframe_plugins.uncertainty.robust_dg.data import Profiles, sampled_days, set_name
from pevframe_plugins.uncertainty.robust_dg.options import RobustDgOptions, Technology

_HOURS_A_YEAR = 8760


def check_generation(
    audit: Audit, options: RobustDgOptions, profiles: Profiles, buses: pd.Index
) -> None:
    """One stage's rules and costs. `buses` are the feeder's."""
    resource = audit.case.resources["robust_dg.output"]
    for name, technology in options.technologies.items():
        sites = [f"{name} at {bus}" for bus in technology.buses]
        audit.equal("sites", resource.bus.sel(candidate=sites).values == technology.buses, True)
        own = _Sites(audit, options, technology, sites, profiles[name][1])
        if audit.is_schedule:
            own.check_plan()
            given = audit.case.inputs["robust_dg.availability"].sel(technology=name, drop=True)
            audit.equal("output", given, profiles[name][0])
        own.check_output(audit.input("availability").sel(technology=name, drop=True))
    if audit.stage in ("surplus", "deficit"):
        _check_growth(audit, options, buses)
    for each in audit.case.resources.values() if audit.stage == "deficit" else ():
        is_sampled = each.forecast and f"{each.forecast}.decided" not in audit
        if each.kind == "vehicles" and is_sampled and each.at(buses).any():
            _check_charging(audit, options, each, buses)


class _Sites:
    """The sites of one technology."""

    def __init__(
        self,
        audit: Audit,
        options: RobustDgOptions,
        technology: Technology,
        names: list[str],
        highest: xr.DataArray,
    ) -> None:
        self._audit, self._options, self._technology, self._names = (
            audit,
            options,
            technology,
            names,
        )
        self._size = self._table("size")
        self._highest = self._admitted = highest * self._size
        if options.curtailment_price is not None:
            self._admitted = self._table("boundary")

    def _table(self, name: str) -> xr.DataArray:
        return self._audit[name].sel(candidate=self._names)

    def check_plan(self) -> None:
        """Sizes, sites and the admissible boundary, and what they cost."""
        audit, options, technology = self._audit, self._options, self._technology
        units = self._table("units")
        audit.equal("whole_units", units, units.round().clip(min=0))
        audit.equal("size", self._size, units * technology.unit_mw)
        audit.at_most("size", self._size, technology.max_mw)
        if technology.max_sites is not None:
            audit.at_most("max_sites", (units > 0.5).sum(), technology.max_sites)
        rate, years = options.interest_rate, technology.lifetime_years
        present_value = (1 - (1 + rate) ** -years) / rate if rate else years
        hourly = self._size.sum() * technology.investment_per_mw / present_value / _HOURS_A_YEAR
        audit.cost("investment", hourly * xr.ones_like(audit.time.weight) * audit.hours)
        if options.curtailment_price is not None:
            above = self._highest - self._admitted
            audit.at_least("boundary", np.minimum(above, self._admitted), 0.0)
            audit.cost("curtailment", above * options.curtailment_price * audit.hours)
        if technology.profile is not None and audit.case.uses("robust"):
            audit.equal("set", self._table("robust.dg_output.lower"), 0.0)
            audit.equal("set", self._table("robust.dg_output.upper"), self._admitted)

    def check_output(self, availability: xr.DataArray) -> None:
        """One stage's output, and what it costs."""
        audit, options, output = self._audit, self._options, self._table("output")
        if self._technology.profile is None:
            least, most = 0 * self._size, self._size
        elif audit.is_worst_case:
            least = most = audit.input("extreme_output_mw").sel(candidate=self._names)
            audit.at_most("admissible", most, self._admitted)
            if "robust.dg_output" in audit:
                audit.equal("set", most, self._table("robust.dg_output"))
        else:
            least = most = self._size * availability
            if options.curtailment_price is not None:
                least, most = 0 * most, np.minimum(most, self._admitted)
        audit.at_least("output", output, least)
        audit.at_most("output", output, most)
        audit.cost("energy", output * self._technology.cost_per_mwh * audit.hours)
        if options.carbon_credit and self._technology.profile is not None:
            audit.cost("carbon_credit", -output * options.carbon_credit * audit.hours)


def _check_growth(audit: Audit, options: RobustDgOptions, buses: pd.Index) -> None:
    """The two corners have the ends of the growth, on all demand at the feeder's buses."""
    inputs, end = audit.case.inputs, int(audit.stage == "deficit")
    factor = options.load_growth[end]
    limit = f"robust.load_growth.{('lower', 'upper')[end]}"
    audit.equal("set", audit[limit] if limit in audit else xr.DataArray(1.0), factor)
    audit.equal("growth", audit.input("feeder.load_mvar"), inputs["feeder.load_mvar"] * factor)
    for each in audit.case.resources.values():
        if each.forecast and each.sign == -1 and each.kind == "" and factor != 1:
            grown = inputs[each.forecast] * xr.where(each.at(buses), factor, 1.0)
            audit.equal("growth", audit.input(each.forecast), grown)


def _check_charging(
    audit: Audit, options: RobustDgOptions, vehicles: Resource, buses: pd.Index
) -> None:
    """The set holds both quantiles of the sampled days, for each response and each growth."""
    here, name = vehicles.at(buses).values, f"robust.{set_name(vehicles)}"
    lower, upper, least, most = (
        audit[f"{name}.{limit}"].transpose("time", ...).values
        if f"{name}.{limit}" in audit
        else 0.0
        for limit in ("lower", "upper", "total_min", "total_max")
    )
    if f"{name}.upper" in audit:
        drawn = audit.input(str(vehicles.forecast)).transpose("time", ...).values[:, here]
        audit.equal("set", drawn.sum(axis=1), most if vehicles.sign == -1 else least)
    levels = [1 - options.confidence, options.confidence]
    for days in sampled_days(audit.case, options, vehicles):
        by_site = np.multiply.outer(options.ev_growth, np.quantile(days[..., here], levels, axis=0))
        audit.at_least("set", by_site, lower)
        audit.at_most("set", by_site, upper)
        total = np.quantile(days[..., here].sum(axis=2), levels, axis=0)
        # A total that the sites' own bounds cannot reach limits nothing.
        low, high = (np.sum(each, axis=-1) if np.ndim(each) else each for each in (lower, upper))
        total = np.clip(np.multiply.outer(options.ev_growth, total), low, high)
        audit.at_least("set", total, least)
        audit.at_most("set", total, most)
