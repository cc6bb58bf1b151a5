"""Units whose size the study decides. The symbols are those of `dispatch`.

A row of one unit grows by the factor s, its size over `p_max_mw`. Every rule on power is linear in
u, v and w, so it holds for the grown unit with s u, s v and s w in their places. A cluster keeps
its units as they are, and the study decides how many are built. Both forms are textbook.
"""

from typing import Any

import numpy as np
import xarray as xr

from pevframe import Expression, Results, Sizing, Stage
from pevframe_plugins.resources.thermal.commitment import Status
from pevframe_plugins.resources.thermal.members import Members


def with_scales(rows: xr.Dataset, sizing: Sizing) -> xr.Dataset:
    """Add which rows grow and which are built in units, and the least and the greatest s."""
    is_sized = sizing.is_sized.values
    grows, nominal = is_sized & (rows.number.values == 1), rows.p_max_mw.values
    columns = {"grows": grows, "built_in_units": is_sized & ~grows}
    for name, size in (("least_scale", sizing.min_size), ("most_scale", sizing.max_size)):
        columns[name] = np.divide(size.values, nominal, out=np.ones(len(grows)), where=grows)
    return rows.assign({name: ("unit", values) for name, values in columns.items()})


def refuse_unsuited(rows: xr.Dataset, sizing: Sizing, has_falling_slope: np.ndarray) -> None:
    """Refuse the sizes that the rules here cannot model exactly."""
    switches = rows.committable & ~rows.must_run
    needs_most = rows.grows & (switches | (rows.cost_per_mw2h > 0) | has_falling_slope)
    sizing.refuse(
        needs_most & np.isinf(rows.most_scale),
        "name",
        "can stop, or has a quadratic or non-convex cost, and so needs a max_size. Give one",
    )
    sizing.refuse(
        rows.built_in_units & (rows.must_run | ~rows.committable),
        "name",
        "is a cluster that is always on. Give it a count of 1, and a module_size here",
    )
    sizing.refuse(
        rows.built_in_units & (sizing.min_size > rows.p_max_mw * rows.number * (1 + 1e-9)),
        "name",
        "has a min_size above all of its units together. Raise its count",
    )


class Sizes:
    """The factor s of each member, and the products of s with integers."""

    def __init__(self, sizing: Sizing, members: Members) -> None:
        self._sizing, self._members = sizing, members
        self._grows = members.units.grows
        self._any_grow = bool(self._grows.any())

    def scale(self, stage: Stage) -> Any:
        """s by member, or the number 1 if no unit grows."""
        if not self._any_grow:
            return 1.0
        by_row = stage.scaled(self._sizing, 1.0)
        return self._members.spread(by_row).where(self._grows, 1.0)

    def scale_in(self, results: Results) -> np.ndarray:
        """The s that was chosen for each member."""
        if not self._any_grow:
            return np.ones(self._grows.size)
        chosen = results[self._sizing.name].reindex_like(self._sizing.nominal)
        by_member = self._members.spread(chosen / self._sizing.nominal)
        return by_member.where(self._grows, 1.0).values

    def grown(self, stage: Stage, status: Status) -> Status:
        """s u, s v and s w. Call it once, for the schedule."""
        if not self._any_grow:
            return status
        units, scale = self._members.units, self.scale(stage)
        products = zip(("on", "starts", "stops"), status, strict=True)
        return Status(*(times_scale(stage, f"sized_{n}", units, x, scale) for n, x in products))

    def build_units(
        self, stage: Stage, rows: xr.Dataset, units: xr.Dataset, status: Status
    ) -> Expression | float:
        """A cluster runs only the n units that it has built. Returns those that it has not.

            size = n * p_max_mw,    n <= count,    u[t] + sum of w over the last DT steps <= n

        While the history holds all of its units off, none is on and none counts as unbuilt.
        """
        if not (in_units := rows.built_in_units).any():
            return 0.0
        index, summed = rows.get_index("unit"), self._members.summed
        built = stage.variable(
            "built", index, upper=rows.number, integer=True, time=False, where=in_units
        )
        stage.require("whole_units", built == stage.scaled(self._sizing, 1.0), in_units)
        held_off = summed(stage.expression(units.held_off))
        may_run = in_units & (held_off.span()[0] < rows.number)
        in_use = summed(status.on + stage.window_sum(status.stops, units.min_down_steps))
        stage.require("built_units", in_use + held_off <= built, may_run)
        return (rows.number - built).where(may_run)


def times_scale(
    stage: Stage, name: str, units: xr.Dataset, binary: Expression, scale: Any
) -> Expression:
    """x = s b for a b of 0 or 1, which is exact with these rows (McCormick 1976).

        least b <= x <= most b,    least (1 - b) <= s - x <= most (1 - b)

    Where b is a constant, or the unit does not grow, no row is needed.
    """
    if not units.grows.any():
        return binary
    lowest, _, highest = binary.span()
    is_decided = units.grows & (lowest < highest)
    least, most = units.least_scale, units.most_scale.where(is_decided, 0.0)
    (dim,) = units.grows.dims
    product = stage.variable(name, units.get_index(dim), where=is_decided)
    for part, share in ((product, binary), (scale - product, 1 - binary)):
        stage.require(name, part >= share * least, is_decided)
        stage.require(name, part <= share * most, is_decided)
    known = lowest.where(units.grows & ~is_decided, 0.0)
    return product + scale * known + binary.where(~units.grows)
