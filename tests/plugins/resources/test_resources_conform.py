"""Every built-in resource passes the suite that outside plugins run."""

import numpy as np
import pytest

from pevframe.testing import ResourceSuite
from pevframe_plugins.resources.fleet import Fleet
from pevframe_plugins.resources.hydro import Hydro
from pevframe_plugins.resources.load import Load
from pevframe_plugins.resources.market import Market
from pevframe_plugins.resources.parking_lot import ParkingLot
from pevframe_plugins.resources.renewables import Renewables
from pevframe_plugins.resources.storage import Storage
from pevframe_plugins.resources.thermal import Thermal
from small_studies import unit


def by_quarter_day(time, *values):
    return np.array(values)[time.index.hour // 6].tolist()


def cars(charging, arrival_kwh=20, **more):
    stays = [("early", "00:00", "08:00"), ("day", "06:00", "18:00"), ("late", "16:00", "22:00")]
    car = {
        "energy_kwh": 12,
        "max_kw": 7,
        "battery_kwh": 50,
        "arrival_kwh": arrival_kwh,
        "count": 500,
    }
    sessions = [
        {"id": name, "arrival": f"2026-01-13 {start}", "departure": f"2026-01-13 {end}", **car}
        for name, start, end in stays
    ]
    return {"sessions": sessions, "charging": charging, "efficiency": 0.9, **more}


class TestLoad(ResourceSuite):
    plugin = Load

    def plugins(self, time):
        return {"load": {"series": by_quarter_day(time, 40, 70, 60, 90), "voll": 100}}


@pytest.mark.slow
class TestThermal(ResourceSuite):
    plugin = Thermal

    def plugins(self, time):
        slow = {"ramp_up_mw_per_h": 80, "ramp_down_mw_per_h": 80, "initial_status_h": 5}
        cycling = {"p_min_mw": 10, "startup_cost": 200, "min_up_h": 4, "initial_status_h": -8}
        units = [unit("coal", 100, 22, p_min_mw=30, **slow), unit("gas", 40, 60, **cycling)]
        return {"thermal": {"units": units}}


@pytest.mark.slow
class TestRenewables(ResourceSuite):
    plugin = Renewables

    def plugins(self, time):
        series = {"wind": by_quarter_day(time, 30, 10, 0, 45)}
        plants = [{"name": "wind", "cost_per_mwh": 20}]
        return {"renewables": {"series": series, "plants": plants, "reserve": True}}


@pytest.mark.slow
class TestStorage(ResourceSuite):
    plugin = Storage

    def plugins(self, time):
        store = {"power_mw": 2, "energy_mwh": 6, "charge_efficiency": 0.9, "cost_per_mwh": 3}
        units = [{"name": "cyclic", **store}, {"name": "half", "initial_mwh": 3, **store}]
        return {"storage": {"units": units}}


@pytest.mark.slow
class TestHydro(ResourceSuite):
    plugin = Hydro

    def plugins(self, time):
        dam = {"storage_mwh": 300, "initial_mwh": 60, "inflow_mw": 20}
        pump = {"storage_mwh": 120, "initial_mwh": 40, "pump_mw": 30, "pump_efficiency": 0.75}
        plants = [{"name": "dam", "p_max_mw": 60, **dam}, {"name": "lake", "p_max_mw": 30, **pump}]
        return {"hydro": {"plants": plants}}


@pytest.mark.slow
class TestMarket(ResourceSuite):
    plugin = Market

    def plugins(self, time):
        limits = {"buy_limit_mw": 20, "sell_limit_mw": 10, "buy_fee": 2}
        return {"market": {"prices": by_quarter_day(time, 40, 70, 60, 90), **limits}}


@pytest.mark.slow
class TestImmediateFleet(ResourceSuite):
    plugin = Fleet

    def plugins(self, time):
        return {"fleet": cars("immediate")}


@pytest.mark.slow
class TestSmartFleet(ResourceSuite):
    plugin = Fleet

    def plugins(self, time):
        return {"fleet": cars("smart", arrival_kwh=38, reserve=True)}  # they leave full


@pytest.mark.slow
def test_a_call_down_may_charge_a_vehicle_beyond_what_any_schedule_gives_it():
    """The fleet counts the room in a battery, while a schedule gives exactly the energy asked.

    So the suite, which follows a call by a schedule, finds only the upward awards deliverable.
    """

    class WithRoom(TestSmartFleet):
        def plugins(self, time):
            return {"fleet": cars("smart", reserve=True)}

    with pytest.raises(AssertionError, match="MW down at"):
        WithRoom().test_reserve()


@pytest.mark.slow
class TestV2gFleet(ResourceSuite):
    plugin = Fleet

    def plugins(self, time):
        return {"fleet": cars("v2g", reserve=True, min_soc=0.2, degradation_cost=10)}


@pytest.mark.slow
class TestParkingLot(ResourceSuite):
    plugin = ParkingLot

    def plugins(self, time):
        return {"fleet": cars("v2g", min_soc=0.2), "parking_lot": {"energy": {"price": 5}}}
