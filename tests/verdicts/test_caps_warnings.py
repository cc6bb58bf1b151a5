"""The feeder, the caps and the plan warn where their answer is to another question."""

import pandas as pd
import pytest
import xarray as xr

import pevframe
from feeder_reference import chain, study
from pevframe import Plugin, hook
from region_reference import small_study
from vertex_reference import PLANT, STAY, dispatch_study

GAS = {"technologies": {"gas": PLANT | {"buses": ["1"], "cost_per_mwh": 150}}, "samples": 10}
DEPOT = STAY | {"id": "depot", "bus": "1", "energy_kwh": 500, "max_kw": 500}
LOAD = {"sets": {"load": {"input": "feeder.load_mw", "deviation": 0.5}}}


def caps(import_limit_mw, steps=1):
    return study(
        {
            "feeder": chain([1], r=0.01, import_limit_mw=import_limit_mw),
            "fleet": {"sessions": [DEPOT], "charging": "immediate"},
            "robust": {},
            "chargeable_region": {"samples": 3},
        },
        steps,
    )


def plan(options, **plugins):
    return study({"feeder": chain([1]), "robust_dg": GAS | options, **plugins})


def hung(**supply):
    feeder = chain([2], r=2, price=None, v_min_pu=0.9)
    return study({"feeder": feeder, "robust": LOAD, **supply})


def cheap_unit(v_max_pu):
    unit = {"name": "far", "bus": "1", "p_max_mw": 4, "cost_per_mwh": 10}
    return study({"feeder": chain([1], x=3, v_max_pu=v_max_pu), "thermal": {"units": [unit]}})


SMART = {"sessions": [DEPOT], "charging": "smart"}
UNIT = {"name": "u", "p_max_mw": 9, "cost_per_mwh": 10}
PRICES = {"sets": {"price": {"input": "feeder.price", "deviation": 0.5}}}
PAIRS = {
    "margins that keep the feeder's AC power flow": (
        dispatch_study(5, room=1e-2)[0],  # its worst cases share margins that differ
        cheap_unit(1.02),
    ),
    "MWh of charging still wait": (caps(1.3), caps(2)),
    "too few vehicles are plugged in": (caps(1.3, steps=2), caps(2, steps=2)),
    "It ignores load_growth": (plan({"load_growth": [1, 1.2]}), plan({})),
    "ev_growth and price_response do not apply": (
        plan({"ev_growth": [1, 2]}, fleet=SMART, robust={}),
        plan({}, fleet=SMART, robust={}),
    ),
    "For the risk of prices": (
        study({"feeder": chain([1]), "robust": PRICES}),
        study({"feeder": chain([1]), "robust": LOAD}),
    ),
    "is not shown to cover it": (hung(thermal={"units": [UNIT]}), hung(market={"prices": 10})),
}


@pytest.mark.parametrize("words", PAIRS)
@pytest.mark.slow
def test_a_warning_appears_only_where_it_matters(words):
    matters, harmless = (pevframe.run(each).warnings for each in PAIRS[words])
    assert any(words in each for each in matters)
    assert not harmless


@pytest.mark.slow
def test_budgeted_caps_that_rest_on_another_dispatch_say_so():
    given = small_study(8)
    assert not any("another schedule" in each for each in pevframe.run(given).warnings)
    unit = UNIT | {"bus": "3", "offers_reserve": False}
    given["plugins"]["thermal"] = {"units": [unit | {"cost_per_mwh": 20}]}
    assert any("another schedule" in each for each in pevframe.run(given).warnings)


class Vans(Plugin):
    """Vehicles of another package, which draw 0.4 MW at bus 1."""

    name = "vans"

    @hook
    def prepare(self, case):
        bus = xr.DataArray(["1"], [pd.Index(["depot"], dtype=object, name="depot")])
        case.add_input("draw_mw", xr.DataArray(0.4, [case.time.index, bus.get_index("depot")]))
        self.vans = case.add_resource(
            "power", bus=bus, sign=-1, tie="free", forecast="draw_mw", kind="vehicles"
        )

    @hook
    def add_operation(self, stage):
        stage.inject(self.vans, stage.input("draw_mw"))

    @hook
    def check(self, audit):
        audit.equal("power", audit["power"], audit.input("draw_mw"))


@pytest.mark.slow
def test_another_plugins_vehicles_grow_as_vehicles_and_not_as_load():
    given = plan({"ev_growth": [1, 2], "load_growth": [1, 1.1]}, robust={}, vans={})
    given["plugins"]["feeder"] = chain([1], r=0.01, import_limit_mw=1.51)
    results = pevframe.run(given | {"local_plugins": [Vans]})
    # 1.1 + 2 x 0.4 - 1.51 = 0.39 MW, in units of 0.05.
    assert results.metrics["dg_gas_mw"] == pytest.approx(0.4)
