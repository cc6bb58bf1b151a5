"""One stage's HVDC links, whose flows are decisions."""

import numpy as np
import xarray as xr

from pevframe import Expression, Stage
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.network import incidence

_COLUMNS = "max_mw", "min_mw"


def add_links(stage: Stage, data: GridData) -> None:
    """A link carries flow = forward - reverse, and its losses are drawn where the power arrives."""
    link, buses = data.by_link, data.buses.index
    loss, cost = link("loss_share"), link("cost_per_mwh")
    forward, reverse = (_add_one_way(stage, data, side) for side in (1, -1))
    _choose_direction(stage, data, forward, reverse)
    flow = stage.table("link_flow", forward - reverse, unit="MW")
    stage.outflow(flow.transform(incidence(data.links, len(buses)).T, "link", buses))
    stage.outflow((forward * loss + link("loss_mw")).sum_by(link("to_bus"), buses))
    stage.outflow((reverse * loss).sum_by(link("from_bus"), buses))
    if cost.any():
        stage.cost("links", (forward + reverse) * cost * stage.hours)


def refuse_unbounded_directions(data: GridData) -> None:
    """The binary of a lossy two-way link needs to know the most that the link can carry."""
    needs_binary = _is_two_way(data)
    needs_binary = needs_binary.any("time") if "time" in needs_binary.dims else needs_binary
    data.link_sizing.refuse(
        needs_binary & np.isinf(data.link_sizing.max_size),
        "name",
        "has losses and sends both ways, so it needs a max_size. Give it one",
    )


def _add_one_way(stage: Stage, data: GridData, side: int) -> Expression:
    """What the links send forward (`side` 1) or in reverse (-1).

        max(min_mw, 0) s <= forward <= max(max_mw, 0) s
        max(-max_mw, 0) s <= reverse <= max(-min_mw, 0) s

    s is a link's size over its nominal size. These are bounds where s is 1, and else rows.
    """
    high, low, sizing = data.link_max_mw, data.link_min_mw, data.link_sizing
    name, least, most = ("link_forward", low, high) if side > 0 else ("link_reverse", -high, -low)
    least, most, is_sized = least.clip(min=0), most.clip(min=0), sizing.is_sized
    lower, upper = least.where(~is_sized, 0.0), most.where(~is_sized | (most == 0), np.inf)
    sent = stage.variable(name, data.links.index, lower=lower, upper=upper)
    from_max = (low == -high) | (side > 0)  # min_mw's default
    keys = [f"link_{c}" if f"link_{c}" in data.series_options else f"links.{c}" for c in _COLUMNS]
    stage.cite(sent, xr.where(from_max, *keys), xr.where(from_max, high, low), "MW")
    if is_sized.any():
        stage.require(f"{name}_least", sent >= stage.scaled(sizing, least), is_sized & (least > 0))
        within = sent <= stage.scaled(sizing, most)
        rows = stage.require(f"{name}_most", within, is_sized & (most > 0))
        stage.cite(rows, "link_sizing.max_size, as a limit,", sizing.largest(most), "MW")
    return sent


def _choose_direction(
    stage: Stage, data: GridData, forward: Expression, reverse: Expression
) -> None:
    """A lossy link sends one way at a time (our own rule).

        forward <= max_mw u        reverse <= -min_mw (1 - u)

    Without the binary u it could send both ways at once, to burn a surplus. Other links need none.
    The limits are those at the largest size.
    """
    two_way, largest = _is_two_way(data), data.link_sizing.largest
    high, low = (largest(mw).where(two_way, 0.0) for mw in (data.link_max_mw, data.link_min_mw))
    is_forward = stage.variable(
        "link_direction", data.links.index, upper=1, integer=True, where=two_way
    )
    stage.require("link_direction", forward <= is_forward * high, two_way)
    stage.require("link_direction", reverse <= (is_forward - 1) * low, two_way)


def _is_two_way(data: GridData) -> xr.DataArray:
    return (data.by_link("loss_share") > 0) & (data.link_min_mw < 0) & (data.link_max_mw > 0)
