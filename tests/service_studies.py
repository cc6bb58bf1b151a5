"""Small studies of the lot, of frp's fleet, and of vehicles that come from an outside plugin."""

import pandas as pd
import pytest
import xarray as xr

from outage_reference import solved
from pevframe import InfeasibleError, Offer, Options, Plugin, hook
from small_studies import unit

START = pd.Timestamp("2026-01-13 00:00")
FAILING = unit("a", 100, 10, mttf_h=1000)
TOWN = {
    "name": "town",
    "park": 0.3,
    "leave_part": 0.1,
    "leave_full": 0.1,
    "fill": 0.1,
    "drain": 0.1,
}
"""In its steady state a quarter travel, a half are part-charged, and a quarter are full."""
NO_ERRORS = {"demand": 0, "charging_secondary": 0, "charging_tertiary": 0}


def only_warning(plan):
    (warning,) = solved(plan).warnings
    return warning


def first_line(plan):
    with pytest.raises(InfeasibleError) as error:
        solved(plan)
    return str(error.value).splitlines()[0].removeprefix("The study is infeasible. ")


def stay(arrival_h, departure_h, energy_kwh, max_kw, battery_kwh=60, arrival_kwh=10):
    """A thousand like vehicles, so that each one's kW are the lot's MW."""
    times = {"arrival": arrival_h, "departure": departure_h}
    return {name: START + pd.Timedelta(hours=h) for name, h in times.items()} | {
        "energy_kwh": energy_kwh,
        "max_kw": max_kw,
        "battery_kwh": battery_kwh,
        "arrival_kwh": arrival_kwh,
        "count": 1000,
    }


def trading(prices, reserve=None, **plugins):
    return {
        "time": {"start": START, "step": "1h", "steps": len(prices)},
        "plugins": {"market": {"prices": prices, "reserve": reserve or {}}, **plugins},
        "solver": {"gap": 0},
    }


def lot(prices, stays, reserve=None, fleet=(), options=(), **plugins):
    fleet = {"sessions": stays, "charging": "v2g", **dict(fleet)}
    return trading(prices, reserve, fleet=fleet, parking_lot=dict(options), **plugins)


def sale(direction, duration_h, *prices):
    return {
        f"{direction}ward": {
            "price": list(prices),
            "direction": direction,
            "duration_h": duration_h,
        }
    }


class VansOptions(Options):
    counts_parked: bool = True
    with_battery: bool = False
    commits: bool = False


class Vans(Plugin):
    """1,000 parked vans that draw 10 MW, and can pause 4 MW or feed 6 MW.

    It comes last in the order of hooks, and declares its resources as late as `prepare`.
    """

    name = "zz_vans"
    options: VansOptions

    @hook
    def prepare(self, case):
        bus = xr.DataArray([""], [pd.Index(["depot"], dtype=object, name="depot")])
        everywhere = xr.DataArray(1.0, [case.time.index, bus.get_index("depot")])
        case.add_input("there", everywhere * 1000)
        case.add_input("draw_mw", everywhere * 10)
        self.vans = case.add_resource(
            "power",
            bus=bus,
            sign=-1,
            offers=[Offer("pause", limit_mw=4), Offer("feed", limit_mw=6, discharges=True)],
            forecast="draw_mw",
            kind="vehicles",
            parked="there" if self.options.counts_parked else None,
        )
        self.others = []
        if self.options.with_battery:
            offers = [Offer("cells", limit_mw=3)]
            self.others.append(case.add_resource("battery", bus=bus, offers=offers))
        if self.options.commits:
            size = xr.ones_like(bus, float)
            self.others.append(
                case.add_resource("diesel", bus=bus, capacity_mw=size, mttf_h=size * 99)
            )

    @hook
    def add_operation(self, stage):
        for each in (self.vans, *self.others):
            stage.awards(each)
            stage.inject(each, stage.input("draw_mw") if each is self.vans else 0.0)

    @hook
    def check(self, audit):
        audit.equal("power", audit["power"], audit.input("draw_mw"))
