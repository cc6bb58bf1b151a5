"""The fleet's uncontrolled charging demand at each node, as samples (Zhao, eq. 2.2 and 2.3)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, Resource
from pevframe_plugins.uncertainty.chargeable_region.options import RegionOptions

UNCONTROLLED = "fleet.uncontrolled_mw"
_MOST_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class Demand:
    """What the vehicles that nobody steers would draw without caps."""

    samples: xr.DataArray
    """MW by sample, time and node."""
    fleet: Resource
    node: xr.DataArray
    """The node of each of the fleet's sites."""
    share: xr.DataArray
    """Each site's part of its node's demand, by time."""
    ceiling: xr.DataArray
    """By node, the most that its chargers take. No cap is higher."""
    has_budget: bool
    wraps: bool
    """Whether the last step's queue joins the first step."""

    @property
    def nodes(self) -> pd.Index:
        """The buses that have chargers."""
        return self.samples.get_index("node")

    @cached_property
    def mean(self) -> xr.DataArray:
        """The expected MW by time and node."""
        return self.samples.mean("sample", skipna=False)

    @cached_property
    def accuracy_mw(self) -> float:
        """How closely the model follows the expected excess over a cap."""
        return max(5e-4 * float(self.mean.values.max(initial=0.0)), 1e-6)

    def quantile(self, level: float, *, total: bool = False) -> xr.DataArray:
        """A quantile of each node's demand, or of their sum."""
        samples = self.samples.sum("node", skipna=False) if total else self.samples
        return (
            samples[0]
            .drop_vars("sample", errors="ignore")
            .copy(data=np.quantile(samples.values, level, axis=0))
        )

    def excess(self, level: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """The expected MW above a level, and the probability of any, which is minus its slope."""
        above = self.samples.values - level.transpose("time", "node").values
        amount, chance = above.clip(min=0).mean(axis=0), (above > 0).mean(axis=0)
        return self.mean.copy(data=amount), self.mean.copy(data=chance)

    def by_site(self, by_node: Any) -> Any:
        """An expression by node, shared out among the fleet's sites."""
        return by_node.sel(node=self.node) * self.share


def sample_demand(case: Case, options: RegionOptions, rng: np.random.Generator) -> Demand:
    """Draw the samples, once the fleet's sites are at their buses."""
    fleet = case.plugin("fleet")
    node = case.balanced_at(fleet.resource)
    values = options.samples * len(case.time) * len(node)
    if values > _MOST_VALUES:
        raise InputError(
            f"plugins.chargeable_region.samples: {options.samples:,} samples of {len(case.time):,} "
            f"steps at {len(node):,} sites are more than {_MOST_VALUES:,} values. Take at most "
            f"{_MOST_VALUES // (values // options.samples):,} samples, or a shorter horizon."
        )
    nodes = pd.Index(case.buses[case.buses.isin(node.values)], name="node")
    member = xr.DataArray(
        node.values[:, None] == nodes.to_numpy(), [fleet.resource.elements, nodes]
    )
    by_site = fleet.sample(options.samples, rng).transpose("sample", "time", ...)
    coords = {"time": case.time.index, "node": nodes}
    samples = xr.DataArray(by_site.values @ member.values, coords, ["sample", *coords])
    weight = by_site.mean("sample", skipna=False) + 1e-9
    connected = fleet.connected_mw.dot(member * 1.0).max("time")
    steered = any(each.charging != "immediate" for each in fleet.options.by_name.values())
    end = case.time.end.tz_localize("UTC").tz_convert(case.time.zone)
    whole = len(case.time) == len(case.horizon) and not case.uses("rolling")
    return Demand(
        samples=samples,
        fleet=fleet.resource,
        node=node,
        share=weight / weight.dot(member * 1.0).sel(node=node).drop_vars("node"),
        ceiling=np.maximum(connected, samples.max(["sample", "time"], skipna=False)),
        has_budget=options.confidence < 1 and not steered,
        wraps=whole and case.time.local[0].time() == end.time(),
    )
