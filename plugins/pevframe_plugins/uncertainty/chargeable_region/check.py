"""Recomputes the queue, the caps and the compensation from the samples."""

from typing import Any

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.uncertainty.chargeable_region.demand import UNCONTROLLED, Demand
from pevframe_plugins.uncertainty.chargeable_region.model import TIE_BREAK
from pevframe_plugins.uncertainty.chargeable_region.options import RegionOptions


def check_region(audit: Audit, demand: Demand, options: RegionOptions, queue: Any) -> None:
    """The caps in every stage, and the queue behind them in the schedule."""
    cap, room = audit["cap"], audit["room"]
    uncontrolled = _by_node(demand, audit.input(UNCONTROLLED))
    steered = _by_node(demand, audit[demand.fleet.name]) - uncontrolled
    audit.at_most("cap", steered, cap)
    if not audit.is_schedule:
        return
    audit.equal("cap", steered + room, cap)
    audit.at_most("cap", steered + uncontrolled, cap, tolerance=1e-4 + demand.accuracy_mw)
    audit.at_most("cap_with_reserve", _by_node(demand, audit.awards(demand.fleet).down), room)
    delayed = audit["delayed"]
    waiting = delayed.roll(time=1) if demand.wraps else delayed.shift(time=1).fillna(queue)
    samples = demand.samples.values
    wanted = samples + (waiting / audit.hours).transpose("time", "node").values
    over = np.maximum(wanted - room.transpose("time", "node").values, 0.0).mean(axis=0)
    tolerance = 2 * demand.accuracy_mw
    audit.equal("delay", delayed / audit.hours, demand.mean.copy(data=over), tolerance)
    served = demand.mean + (waiting - delayed) / audit.hours
    audit.equal("queue", uncontrolled, served)
    audit.equal("queue", audit["served"], served)
    audit.equal("set", audit["robust.charging.upper"], room)
    if demand.has_budget:
        usual = np.quantile(samples.sum(axis=2), options.confidence, axis=0)
        budget = waiting.sum("node") / audit.hours + usual
        audit.equal("set", audit["robust.charging.total_max"], budget)
    price = options.compensation * audit.hours
    audit.cost("compensation", delayed * price)
    unused = xr.where(audit["held_back"] > 0.5, cap, audit["ceiling"] - cap)
    audit.cost("tie_break", unused * price * TIE_BREAK)


def _by_node(demand: Demand, by_site: xr.DataArray) -> xr.DataArray:
    values = by_site.sel({demand.fleet.dim: demand.fleet.elements}).transpose("time", ...).values
    return demand.mean.copy(data=values @ (demand.node.values[:, None] == demand.nodes.to_numpy()))
