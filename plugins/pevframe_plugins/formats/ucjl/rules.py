"""The rules of an instance that no other plugin has.

u, v, w   a thermal unit's status, start and stop
p         its output
"""

import math

import xarray as xr

from pevframe import Expression, Stage
from pevframe_plugins.formats.ucjl.data import FlexRamp


def share_commitment(stage: Stage, originals: xr.DataArray) -> None:
    """A unit has one status in all scenarios (textbook non-anticipativity): u[s, t] = u[1, t]."""
    if originals.size:
        on, copies = stage["thermal.on"], originals.get_index("unit")
        first = on.sel(unit=list(originals.values)).assign_coords(unit=copies)
        stage.require("shared_commitment", on.sel(unit=copies) == first)


def bar_steps(stage: Stage, barred: dict[str, xr.DataArray]) -> None:
    """No stop or award falls in a step that bars it: w[t] = 0, and so on (our own rule)."""
    for table, steps in barred.items():
        if f"thermal.{table}" in stage:  # a product has no table if no unit has room for it
            stage.require(f"no_{table}", _of(stage, table, steps) <= 0, steps)


def charge_steeper_segments(stage: Stage, kinks: xr.Dataset) -> None:
    """The cost of a convex curve that varies, beyond the line through its first segment (textbook).

    x[k, t] >= p[t] - mw[k, t] u[t],    x >= 0,    cost = sum over k of rise[k, t] x[k, t]
    """
    if (is_kink := kinks.rise > 0).any():
        axes = kinks.get_index("unit"), kinks.get_index("kink")
        above = stage.variable("above_kink", *axes, where=is_kink)
        on, output = _of(stage, "on", kinks), _of(stage, "output", kinks)
        stage.require("above_kink", above >= output - on * kinks.mw, is_kink)
        stage.cost("fuel", (above * kinks.rise).sum("kink") * stage.hours)


def require_flex_ramp(stage: Stage, ramp: FlexRamp) -> None:
    """The units can move by the amount, either way, from each step to the next.

        sum of up[t] + other resources' awards + shortfall[t] >= amount[t]     and likewise down
        up[t]   <= RU (u[t+1] - v[t+1]) + SU v[t+1]
        up[t]   <= Pmax[t+1] u[t+1] - (Pmax[t+1] - SD)+ w[t+2] - p[t] + Pmax[t] w[t+1]
        down[t] <= RD (u[t+1] - v[t+1]) + Pmax[t] w[t+1]
        down[t] <= p[t] - Pmin[t+1] u[t+1]

    For whole u these are the upper limits of Wang and Hobbs (2016, eq. 17-29), by the numbers
    that the source of UnitCommitment.jl quotes. So a unit that starts gives up to SU upward and
    -Pmin downward, and one that stops gives 0 and p. The last step has no requirement.
    """
    units, name = ramp.units, ramp.name
    has_next = ramp.amount_mw.shift(time=-1).notnull()
    moves = {"up": stage.expression(0.0), "down": stage.expression(0.0)}
    if units.sizes["unit"]:
        on, starts, stops = (
            stage.following(_of(stage, x, units)) for x in ("on", "starts", "stops")
        )
        output, coming = _of(stage, "output", units), units.shift(time=-1, fill_value=0.0)
        stopping = stops * units.p_max_mw
        winding_down = stage.following(stops) * (coming.p_max_mw - units.shutdown_mw).clip(min=0)
        limits = {
            "up": {
                "rate": (on - starts) * units.ramp_up_mw + starts * units.startup_mw,
                "room": on * coming.p_max_mw - winding_down - output + stopping,
            },
            "down": {
                "rate": (on - starts) * units.ramp_down_mw + stopping,
                "room": output - on * coming.p_min_mw,
            },
        }
        for way, own in limits.items():
            index = units.get_index("unit")
            move = stage.variable(f"{name}_{way}.units", index, lower=-math.inf, where=has_next)
            for kind, limit in own.items():
                stage.require(f"{name}_{way}_{kind}", move <= limit, has_next)
            moves[way] = move.sum("unit")
    for way, move in moves.items():
        product, price = f"{name}_{way}", ramp.shortfall_price
        shortfall = stage.variable(f"{product}.shortfall", where=has_next & (price >= 0), unit="MW")
        stage.cost("ramp_shortfall", shortfall * (price * stage.hours))
        covered = move + stage.provided(product) + shortfall
        rows = stage.require(product, covered >= ramp.amount_mw, has_next, keep_empty=True)
        stage.price(f"{product}.price", rows)


def _of(stage: Stage, table: str, like: xr.DataArray | xr.Dataset) -> Expression:
    """A table of `thermal`, for the units of `like`."""
    return stage[f"thermal.{table}"].sel(unit=like.get_index("unit"))
