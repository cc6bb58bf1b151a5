import copy
import math

import pytest

import pevframe
from pevframe.testing import ResourceSuite
from pevframe_heatpump import HeatPump

# At 21 degrees indoors and 1 outdoors, each loses 6 kW, so that 1,000 pumps draw 2 MW of their 5.
HOMES = {"name": "homes", "count": 1000, "max_kw": 5, "loss_kw_per_c": 0.3, "mass_kwh_per_c": 12}


def study(prices, homes=None, **plugins):
    heatpump = {"buildings": [HOMES | (homes or {})], "outdoor_c": 1}
    return {
        "time": {"start": "2026-01-13 00:00", "step": "1h", "steps": len(prices)},
        "plugins": {"market": {"prices": prices}, "heatpump": heatpump, **plugins},
    }


class TestConformance(ResourceSuite):
    plugin = HeatPump

    def plugins(self, time):
        return {"heatpump": {"buildings": [HOMES], "outdoor_c": 1}}


def test_it_heats_ahead_of_a_dear_hour_and_coasts_through_it():
    results = pevframe.run(study([10, 100]))
    ahead = 1 + 20 * math.exp(0.3 / 12)  # cools to 21 in an hour
    assert results["heatpump.indoor"].values.ravel() == pytest.approx([ahead, 21])
    assert results["heatpump.power"].values[1] == pytest.approx(0)


@pytest.mark.parametrize(("duration_h", "mw"), [(1, 2), (8, 1)])
def test_upward_reserve_is_what_it_draws_or_what_the_band_sustains(duration_h, mw):
    # Two degrees are 24 kWh of heat, or 8 kWh of electricity, in each of 1,000 homes.
    product = {"requirement_mw": 9, "duration_h": duration_h, "shortfall_price": 20}
    results = pevframe.run(study([50], reserves={"products": {"spin": product}}))
    assert results["heatpump.reserve.spin"].item() == pytest.approx(mw)


def test_it_provides_ramp_in_both_directions():
    results = pevframe.run(study([50], frp={"uncertainty_mw": 9, "shortfall_price": 20}))
    assert results["heatpump.reserve.fru"].item() == pytest.approx(2)
    assert results["heatpump.reserve.frd"].item() == pytest.approx(3)


def test_it_follows_the_weather_of_each_scenario_within_paid_awards():
    weather = {"uncertain": {"heatpump": {"series": {"cold": [-9], "mild": [11]}}}}
    results = pevframe.run(study([50], {"reserve_price": 4}, stochastic=weather))
    power = results["heatpump.power@scenarios"].sel(scenario=["cold", "mild"])
    assert power.values.ravel() == pytest.approx([3, 1])
    assert results.objective == pytest.approx(50 * 2 + 4 * (3 - 1))


def test_it_withstands_the_coldest_weather_of_a_set():
    sets = {"weather": {"input": "heatpump", "lower": -9, "upper": 1}}
    results = pevframe.run(study([50], {"reserve_price": 4}, robust={"sets": sets}))
    assert results.objective == pytest.approx(50 * 2 + 4 * (3 - 2))


@pytest.mark.parametrize(
    ("table", "value", "check"),
    [
        ("power", -1, "up_room"),
        ("power", 6, "down_room"),
        ("power", 2.1, "heat_balance"),
        ("indoor", 20, "final_warmth"),
        ("indoor", 18, "too_cold"),
        ("indoor", 24, "too_warm"),
    ],
)
def test_each_check_fails_on_a_false_result(table, value, check):
    job = pevframe.Job(study([50]))
    results = copy.deepcopy(job.run())
    results[f"heatpump.{table}"].values[:] = value
    job.audit(results)
    assert not results.audit["checks"][f"heatpump.{check}"]["passed"]


@pytest.mark.parametrize(
    ("homes", "said"),
    [
        ({"initial_c": 30}, "initial_c.*not between"),
        ({"min_c": -5, "initial_c": 0, "max_c": 0}, "max_c.*cannot cool"),
    ],
)
def test_a_band_that_cannot_be_kept_is_refused(homes, said):
    with pytest.raises(pevframe.InputError, match=said):
        pevframe.run(study([50], homes))


@pytest.mark.parametrize(
    ("outdoor_c", "option", "limit_c"), [([-100], "initial_c", 21), ([-100, 1, 1, 1], "min_c", 20)]
)
def test_a_pump_that_is_too_small_is_told_by_how_many_degrees(outdoor_c, option, limit_c):
    reached = -50 + 71 * math.exp(-0.3 / 12)  # flat out, it would hold 50 degrees above outdoors
    said = rf"heatpump.buildings.{option} is {limit_c} °C .* missed by {limit_c - reached:.6g} °C"
    plan = study([50] * len(outdoor_c), {"min_c": 20 if option == "min_c" else 0})
    with pytest.raises(pevframe.InfeasibleError, match=said):
        pevframe.run(plan, changes={"plugins.heatpump.outdoor_c": outdoor_c})
