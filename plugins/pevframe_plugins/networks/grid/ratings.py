"""The limits on the lines' flows, as the model and its result tables use them.

    side * f <= F        F = rating * size / nominal size

A line's rating and its angle limits both bound its flow, so a line of a given size has one F for
each side: the lesser. A sized line's rating grows with its size and its angle limits do not, so it
has an F for each.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from pevframe import Results
from pevframe_plugins.networks.grid.data import GridData

SIDES = {1: "forward", -1: "reverse"}
_NO_RATING_MW = 1e-6


@dataclass(frozen=True, eq=False)
class FlowLimit:
    """One F of every line."""

    side: int
    """1 if it limits the forward flow, and -1 if the reverse one."""
    kind: Literal["normal", "emergency", "angle"]
    """`angle` is the angle limit of the sized lines. That of the others is part of `normal`."""
    mw: xr.DataArray
    """F at the nominal size, by line or by time and line."""

    @property
    def grows(self) -> bool:
        """Whether a sized line's F is in proportion to its size."""
        return self.kind != "angle"


class Ratings:
    """Every limit on a flow."""

    def __init__(self, data: GridData) -> None:
        self._data, self._is_sized = data, data.sizing.is_sized
        self.normal: list[FlowLimit] = []
        """The limits of the intact network, which also hold with reserve deployed."""
        self.emergency = [FlowLimit(side, "emergency", data.emergency_mw) for side in SIDES]
        """The limits after an outage."""
        by_angle = _angle_limits(data)
        for side, mw in by_angle.items():
            lesser = np.minimum(data.limit_mw, mw.where(~self._is_sized, np.inf))
            self.normal.append(FlowLimit(side, "normal", lesser))
            if np.isfinite(apart := mw.where(self._is_sized, np.inf)).any():
                self.normal.append(FlowLimit(side, "angle", apart))
        rating = data.sizing.largest(data.limit_mw)
        forward, reverse = (np.minimum(rating, by_angle[side]) for side in SIDES)
        crossed = data.lines["row"][_peak(forward < -reverse)]
        problem = "has no flow that keeps both limit_mw and its angle limits. Widen one"
        data.line_table.refuse(np.isin(np.arange(len(data.line_table)), crossed), None, problem)
        self.largest_mw = _peak(np.maximum(forward, reverse))
        """The most that each line can carry within its limits, in any step and at any size."""
        self.is_limited = _peak(np.isfinite(forward) | np.isfinite(reverse) | self._is_sized)
        """Whether each line has any limit."""

    def source(self, limit: FlowLimit, steps: np.ndarray, lines: np.ndarray) -> list[np.ndarray]:
        """The option behind a limit, and the limit at the largest size, as (step, line).

        `steps` and `lines` are positions. Where nothing varies, one step stands for all.
        """
        data = self._data

        def at(values: xr.DataArray) -> np.ndarray:
            if "time" not in values.dims:
                return values.values[None, lines]
            return values.transpose("time", "line").values[np.ix_(steps, lines)]

        def key(column: str) -> np.ndarray:
            """The series option where it has replaced the table's value, and else the column."""
            keys = np.array([f"lines.{column}", column], dtype=object)
            is_replaced = (mw != at(data.by_line(column))) & (column in data.series_options)
            return keys[is_replaced.astype(int)]

        mw = at(limit.mw)
        if limit.kind == "emergency":
            option = key("emergency_mw")
        else:
            is_max = limit.side * at(data.by_line("mw_per_rad")) > 0
            option = np.where(is_max, "lines.max", "lines.min").astype(object)
            option += "_angle_deg, as a flow,"
        if limit.grows:
            option = np.where(mw == at(data.limit_mw), key("limit_mw"), option)
            option[:, self._is_sized.values[lines]] = "sizing.max_size, as a rating,"
            mw = at(data.sizing.largest(limit.mw))
        return list(np.broadcast_arrays(option, mw))

    def as_built(self, results: Results, mw: xr.DataArray) -> xr.DataArray:
        """A rating at the sizes that the study has chosen."""
        sizing = self._data.sizing
        if not self._is_sized.any():
            return mw
        scale = (results[sizing.name].reindex_like(sizing.nominal) / sizing.nominal).fillna(1.0)
        return mw * scale.where(np.isfinite(mw), 1.0)

    def excess(self, results: Results, flow: xr.DataArray) -> xr.DataArray:
        """The MW by which each flow is beyond its normal limits; negative within them."""
        most = xr.full_like(flow, -np.inf)
        for limit in self.normal:
            mw = self.as_built(results, limit.mw) if limit.grows else limit.mw
            most = np.maximum(most, limit.side * flow - mw)
        return most

    def loading(self, results: Results, flow: xr.DataArray, rating: xr.DataArray) -> xr.DataArray:
        """Each flow as a share of its rating. It is 0 where the rating is 0 or infinite."""
        mw = self.as_built(results, rating)
        return abs(flow) / mw.where(mw > _NO_RATING_MW, np.inf)


def _angle_limits(data: GridData) -> dict[int, xr.DataArray]:
    """By side, the F at which a line reaches an angle limit: b (angle - shift)."""
    lines = data.lines
    with np.errstate(all="ignore"):
        at_min, at_max = (
            (lines["mw_per_rad"] * np.radians(lines[angle] - lines["shift_deg"])).to_numpy()
            for angle in ("min_angle_deg", "max_angle_deg")
        )
    sides = {1: np.maximum(at_min, at_max), -1: -np.minimum(at_min, at_max)}
    # A line without a reactance has no angles.
    return {side: data.sizing.nominal.copy(data=np.fmin(mw, np.inf)) for side, mw in sides.items()}


def _peak(values: xr.DataArray) -> np.ndarray:
    """Each line's largest value."""
    return (values.max("time") if "time" in values.dims else values).values
