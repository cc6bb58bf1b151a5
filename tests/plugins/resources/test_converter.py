"""Converters, against hand calculations and a brute force."""

import numpy as np
import pytest
from pytest import approx

import pevframe
from mutants import survivors
from pevframe import InfeasibleError, InputError, Job
from pevframe.testing import ResourceSuite
from pevframe_plugins.resources.converter import Converter
from small_studies import column, study, unit

PUMP = {"name": "pump", "from_bus": "town", "to_bus": "heat", "max_mw": 10, "efficiency": 3}
POWER, BOILER = unit("power", 100, 60, bus="town"), unit("boiler", 100, 50, bus="heat")


def town(heat, converters, units=(POWER, BOILER), *, load=None, options=None, **more):
    """A study of one electric bus and a heat bus."""
    given = study(heat, list(units), grid={"buses": [{"name": "town"}]}, **more)
    given["plugins"]["load"] = {"series": {"heat": heat, "town": load or [0] * len(heat)}}
    given["plugins"]["converter"] = {"units": converters, "buses": ["heat"], **(options or {})}
    return given


def spinning(mw, **terms):
    return {"products": {"spin": {"requirement_mw": mw, "shortfall_price": 1000, **terms}}}


def test_a_heat_pump_runs_while_its_heat_is_cheaper_than_the_boilers():
    results = pevframe.run(town([24, 45, 24], [PUMP | {"efficiency": [3, 3, 1.1]}]))
    assert column(results, "converter.flow", "pump") == approx([8, 10, 0])
    assert column(results, "converter.other_power", "pump output") == approx([24, 30, 0])
    assert results.objective == approx(18 * 60 + (15 + 24) * 50)
    assert column(results, "balance.price", "heat") == approx([20, 50, 50])
    assert results.metrics["converted_mwh"] == approx(18)
    assert not results.warnings


def test_further_ports_feed_and_draw_and_emissions_follow_the_flow():
    chp = {"name": "chp", "to_bus": "town", "max_mw": 100, "efficiency": 0.4, "cost_per_mwh": 20}
    chp |= {"emissions_t_per_mwh": 0.2, "technology": "gas"}
    ports = [
        {"name": "steam", "converter": "chp", "bus": "heat", "efficiency": [0.5, 0.25]},
        {"name": "fans", "converter": "chp", "bus": "town", "efficiency": -0.1},
    ]
    results = pevframe.run(town([20, 20], [chp], load=[30, 30], options={"ports": ports}))
    assert column(results, "converter.flow", "chp") == approx([40, 80])
    assert results.objective == approx(120 * 20 + (60 - 120 * 0.3) * 60)
    assert results.metrics["converter_emissions_t"] == approx(24)


def test_reverse_flow_keeps_the_ratio_and_says_so():
    both_ways = PUMP | {"efficiency": 0.5, "min_mw": -6}
    results = pevframe.run(town([0], [both_ways], load=[10]))
    assert results.objective == approx(3 * 50 + 4 * 60)
    assert any("In reverse" in note for note in results.notes)


RAMPING = PUMP | {"ramp_up_mw_per_h": 2, "ramp_down_mw_per_h": 3, "initial_mw": 1}


@pytest.mark.slow
def test_ramps_hold_from_the_initial_flow_and_across_rolling_windows():
    given = town([30, 30, 30, 3], [RAMPING])
    assert column(pevframe.run(given), "converter.flow", "pump") == approx([3, 5, 4, 1])
    given["plugins"]["rolling"] = {"window_h": 1, "look_ahead_h": 3}
    assert column(pevframe.run(given), "converter.flow", "pump") == approx([3, 5, 4, 1])


@pytest.mark.slow
def test_a_converter_is_built_while_it_saves_more_than_it_costs():
    # A MW saves 3 * 50 - 60 = 90 in each hour in which it runs, and costs 100 for the two.
    sizing = [{"name": "pump", "annual_cost": 100 * 8760 / 2}]
    results = pevframe.run(town([12, 30], [PUMP | {"max_mw": 1}], options={"sizing": sizing}))
    assert results["converter.size"].item() == approx(4)
    assert results.objective == approx(400 + 8 * 60 + 18 * 50)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_curves_of_any_shape_give_the_optimum_of_a_search_over_the_flow(seed):
    rng, mw = np.random.default_rng(seed), np.array([0.0, 3, 6, 10])
    ratio, cost = rng.uniform(0.8, 3, 4), rng.uniform(0, 150, 4)
    heat = rng.uniform(2, 25, 3).tolist()
    options = {
        "efficiency_curves": {"name": ["pump"] * 4, "mw": list(mw), "efficiency": list(ratio)},
        "cost_curves": {"name": ["pump"] * 4, "mw": list(mw), "cost_per_h": list(cost)},
    }
    flows = np.linspace(0, 10, 1_000_001)
    fed, paid = np.interp(flows, mw, mw * ratio), np.interp(flows, mw, cost) + flows * 60
    best = sum((paid + (need - fed) * 50)[fed <= need].min() for need in heat)
    assert pevframe.run(town(heat, [PUMP], options=options)).objective == approx(best, rel=1e-4)


@pytest.mark.slow
def test_a_heat_pump_serves_reserve_as_far_as_the_heat_bus_can_make_up_for_a_call():
    units = [POWER | {"offers_reserve": False}, BOILER | {"p_max_mw": 12}]
    results = pevframe.run(town([24], [PUMP], units, reserves=spinning(20)))
    assert column(results, "converter.reserve.spin", "pump") == approx([4])
    assert column(results, "thermal.reserve.spin", "boiler") == approx([0])
    assert column(results, "thermal.reserve.spin_backing_up", "boiler") == approx([12])
    assert results.objective == approx(8 * 60 + 16 * 1000)


@pytest.mark.slow
def test_at_a_buffered_bus_a_call_needs_no_backing():
    units, options = [POWER | {"offers_reserve": False}], {"buffered": ["heat"]}
    results = pevframe.run(town([24], [PUMP], units, options=options, reserves=spinning(20)))
    assert column(results, "converter.reserve.spin", "pump") == approx([8])


@pytest.mark.slow
def test_a_chp_plant_serves_reserve_in_electric_mw_if_the_boiler_can_give_way():
    chp = {"name": "chp", "to_bus": "town", "max_mw": 100, "efficiency": 0.4, "cost_per_mwh": 90}
    options = {"ports": [{"name": "steam", "converter": "chp", "bus": "heat", "efficiency": 0.5}]}
    units = [POWER | {"offers_reserve": False}, BOILER]
    results = pevframe.run(town([20], [chp], units, options=options, reserves=spinning(30)))
    assert column(results, "converter.reserve.spin", "chp") == approx([20 / 0.5 * 0.4])


@pytest.mark.slow
def test_a_converter_between_electric_buses_serves_no_reserve_and_warns():
    given = town([24], [PUMP], options={"buses": []}, reserves=spinning(5))
    given["plugins"]["grid"]["buses"].append({"name": "heat"})
    results = pevframe.run(given)
    assert "converter.reserve.spin" not in results
    assert any("'pump'" in text and "converter.buses" in text for text in results.warnings)


@pytest.mark.slow
def test_in_a_scenario_a_call_moves_the_other_port_too():
    units = [POWER | {"offers_reserve": False}, BOILER]
    series = {"more": {"town": [15], "heat": [24]}}
    more = {"reserves": spinning(0), "stochastic": {"uncertain": {"load": {"series": series}}}}
    results = pevframe.run(town([24], [PUMP], units, load=[10], **more))
    assert results.objective == approx(18 * 60 + 5 * 3 * 50)


@pytest.mark.slow
def test_the_pump_and_the_boiler_both_follow_a_worst_case_of_heat():
    sets = {"cold": {"input": "load", "deviation": {"up": 0.5}}}
    given = town([24], [PUMP], [POWER, BOILER | {"p_max_mw": 6}], robust={"sets": sets})
    assert pevframe.run(given).objective == approx(8 * 60)
    given["plugins"]["thermal"]["units"][1]["p_max_mw"] = 5
    with pytest.raises(InfeasibleError):
        pevframe.run(given)


@pytest.mark.slow
def test_the_audit_notices_the_loss_of_any_rule():
    sizing = [{"name": "pump", "annual_cost": 30 * 8760, "max_size": 40}]
    pump = RAMPING | {"cost_per_mwh": 2, "min_mw": [0, 0, 0, 0, 0, 1], "ramp_up_mw_per_h": 4}
    units = [POWER | {"offers_reserve": False}, BOILER | {"p_max_mw": 65}]
    reserves = spinning(20, response_h=1.5, shortfall_price=20)
    given = town(
        [30, 60, 60, 60, 3, 6], [pump], units, options={"sizing": sizing}, reserves=reserves
    )
    missed, caught = survivors(given, "converter")
    rules = {f"rule converter.{name}" for name in ("ramp_up", "ramp_down", "spin_is_electric")}
    assert not missed and rules | {"cost converter.energy"} <= caught


def test_a_scenario_with_a_higher_limit_than_the_schedule_warns():
    uncertain = {"converter.max_mw": {"series": {"more": {"pump": [14]}}}}
    (warning,) = pevframe.run(town([24], [PUMP], stochastic={"uncertain": uncertain})).warnings
    assert "up to 4 MW above the schedule's" in warning


def points(name, *flows):
    return [{"name": name, "mw": mw, "efficiency": 2} for mw in flows]


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ({"to_bus": "haet"}, {}, "to_bus.*no bus of the network"),
        ({"to_bus": "", "from_bus": ""}, {}, "connected to nothing"),
        ({"min_mw": 11}, {}, "max_mw.*below min_mw"),
        ({"min_mw": [0, 11]}, {}, "'pump' at .*01:00.* is below min_mw"),
        ({}, {"buffered": ["gas"]}, "'gas' is not among `buses`"),
        ({}, {"ports": [{"name": "p", "converter": "x", "bus": "heat"}]}, "not among `units`"),
        ({}, {"ports": [{"name": "p", "converter": "pump", "bus": "x"}]}, "'p' is at bus 'x'"),
        ({}, {"ports": [{"name": "pump", "converter": "pump", "bus": "heat"}]}, "Choose another"),
        ({}, {"efficiency_curves": points("pump", 0, 9)}, "short of max_mw"),
        ({}, {"efficiency_curves": points("pump", 1, 10)}, "short of min_mw"),
        ({}, {"efficiency_curves": points("pump", 0, 0, 10)}, "twice"),
        ({}, {"efficiency_curves": points("x", 0, 10)}, "is not a converter"),
        ({}, {"efficiency_curves": points("pump", 0, 10), "sizing": [{"name": "pump"}]}, "grow"),
    ],
)
def test_bad_input_is_refused(row, options, message):
    with pytest.raises(InputError, match=message):
        _ = Job(town([1, 1], [PUMP | row], options=options)).case


def test_without_a_network_a_converter_with_two_buses_is_refused():
    given = town([1], [PUMP])
    del given["plugins"]["grid"]
    with pytest.raises(InputError, match=r"no network.*grid: \{buses: \[\{name: town\}\]\}"):
        pevframe.run(given)


def test_heat_that_cannot_be_met_names_the_bus():
    with pytest.raises(InfeasibleError, match="heat"):
        pevframe.run(town([31], [PUMP], [POWER]))


@pytest.mark.slow
class TestConverter(ResourceSuite):
    plugin = Converter

    def plugins(self, time):
        sells = {"name": "electrolyser", "from_bus": "town", "cost_per_mwh": -50, "min_mw": 1}
        burns = {"name": "engine", "to_bus": "town", "efficiency": 0.4, "cost_per_mwh": 24}
        ramps = {"ramp_up_mw_per_h": 20, "ramp_down_mw_per_h": 20}
        return {"converter": {"units": [sells | {"max_mw": 10}, burns | ramps | {"max_mw": 20}]}}
