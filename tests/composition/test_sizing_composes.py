"""Sizes beside reserve, scenarios, worst cases and the methods that solve a study again."""

import math

import numpy as np
import pytest

import pevframe
from mutants import survivors
from outside_battery import Battery
from outside_tidal import Tidal
from pevframe.testing import ResourceSuite
from small_studies import study, unit
from vertex_reference import SizingStudy, sized_wind_study

AN_HOUR = 8760
"""The annual cost that is 1 for each MW and hour."""
GAS = unit("gas", 100, 10)


def tidal(series, hourly, turbine=None, **size):
    """A turbine of 1 MW at its nominal size, which costs `hourly` for each MW."""
    sizing = [{"name": "t", "annual_cost": hourly * AN_HOUR, **size}]
    return {"turbines": [{"name": "t", **(turbine or {})}], "series": series, "sizing": sizing}


def with_tidal(load, options, units=(GAS,), **plugins):
    return study(load, list(units), local=[Tidal], tidal=options, **plugins)


def outside_plants(series, sizing):
    turbines = [{"name": name, "capacity_mw": 2} for name in series]
    return {"tidal": {"turbines": turbines, "series": series, "sizing": sizing}}


def outside_store(sizing):
    return {"battery": {"power_mw": 3, "energy_mwh": 6, "sizing": sizing}}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in range(1, 3))]
)
def test_sizes_that_are_proven_safe_cost_what_an_lp_over_every_vertex_does(seed):
    reference = SizingStudy(seed)
    given = reference.study(outside_plants, outside_store) | {"local_plugins": [Tidal, Battery]}
    results = pevframe.run(given)
    assert results.objective == pytest.approx(reference.least_cost(), rel=1e-6)
    assert results.metrics["robust_proven"] == 1 and not results.warnings


def renewables(series, sizing):
    plants = [{"name": name, "capacity_mw": 2} for name in series]
    return {"renewables": {"plants": plants, "series": series, "sizing": sizing}}


def storage(sizing):
    units = [{"name": "pack", "power_mw": 3, "energy_mwh": 6, "initial_mwh": 0}]
    return {"storage": {"units": units, "sizing": sizing}}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5, 7))
def test_so_do_those_of_the_built_in_plants_and_stores(seed):
    reference = SizingStudy(seed)
    results = pevframe.run(reference.study(renewables, storage))
    assert results.objective == pytest.approx(reference.least_cost(), rel=1e-6)
    assert results.metrics["robust_proven"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_sized_wind_on_a_feeder_is_safe_at_every_vertex_under_ac_power_flow(seed):
    given, worst = sized_wind_study(seed, room=0.002)
    results = pevframe.run(given)
    assert results.metrics["robust_proven"] == 1 and results["renewables.size"].any()
    assert worst(results) < 1e-3


def test_a_modular_size_is_safe_at_the_worst_tide():
    # Gas gives 4 of the 10 MW, and a MW of turbine at least 0.4: 15 MW, or two modules of 8.
    sets = {"tide": {"input": "tidal", "deviation": 0.5}}
    options = tidal(0.8, 20, module_size=8)
    results = pevframe.run(with_tidal([10], options, [unit("gas", 4, 10)], robust={"sets": sets}))
    assert results["tidal.size"].item() == 16 and results.metrics["robust_proven"] == 1


def test_a_limit_on_the_total_of_sized_plants_is_refused():
    given = SizingStudy(0).study(outside_plants, outside_store)
    weather = {"input": "tidal", "deviation": 0.5, "total": 0.1}
    given["plugins"]["robust"]["sets"]["weather"] = weather
    with pytest.raises(pevframe.InputError, match=r"weather\.total: .* Use `budget`"):
        pevframe.run(given | {"local_plugins": [Tidal, Battery]})


@pytest.mark.slow
def test_one_size_serves_all_scenarios_and_is_kept_out_of_sample():
    # A MW costs 3. Up to 10 MW it saves (10 + 2) / 2, and from there only 2 / 2.
    def listed(**series):
        return {"uncertain": {"tidal": {"series": series}}}

    options = listed(neap=[0.2], spring=[1.0])
    options |= {"value": True, "out_of_sample": listed(slack=[0.5])}
    plugins = {"market": {"prices": 10, "sell_limit_mw": 0}, "tidal": tidal(0.6, 3)}
    results = pevframe.run(study([10], local=[Tidal], stochastic=options, **plugins))
    assert results["tidal.size"].item() == pytest.approx(10)
    assert results.objective == pytest.approx(30 + 80 / 2)
    assert results.metrics["out_of_sample_cost"] == pytest.approx(30 + 50)
    # Knowing the tide, one builds nothing or 10 MW. For its mean of 0.6, one builds 10 / 0.6.
    assert results.metrics["perfect_information_cost"] == pytest.approx((100 + 30) / 2)
    assert results.metrics["expected_value_plan_cost"] == pytest.approx(50 + (100 - 100 / 3) / 2)


@pytest.mark.slow
def test_the_rate_of_an_offer_grows_with_the_size():
    # A MW of turbine moves 0.25 MW in the half hour, so 5 MW of reserve take 20 MW.
    product = {"requirement_mw": 5, "response_h": 0.5, "providers": ["tidal"]}
    options = tidal(1.0, 20, {"rate_mw_per_h": 0.5})
    given = with_tidal([1], options, reserves={"products": {"spinning": product}})
    assert pevframe.run(given)["tidal.size"].item() == pytest.approx(20)
    missed, caught = survivors(given, "tidal")
    assert not missed and "rule tidal.reserve_up_rate_at_size" in caught


@pytest.mark.parametrize(("price", "size"), [(1, 10), (8, 4)])
def test_ramping_is_bought_for_the_net_load_of_the_size_that_is_built(price, size):
    # The load falls by 4 and the tide by S. A MW costs 2 x 2 and saves 10, less the ramp above 4.
    gas = unit("gas", 100, 10, reserve_up_price=price)
    frp = {"response_h": 1, "providers": ["thermal"]}
    results = pevframe.run(with_tidal([14, 10], tidal([1, 0], 2, max_size=10), [gas], frp=frp))
    assert results["tidal.size"].item() == pytest.approx(size)
    assert results["frp.fru.requirement"].values == pytest.approx([size - 4, 0], abs=1e-6)
    assert results.objective == pytest.approx(4 * size + 10 * (24 - size) + price * (size - 4))


def test_ramping_that_could_go_either_way_needs_a_greatest_size():
    with pytest.raises(pevframe.InputError, match=r"tidal\.sizing.*max_size.*'frp'"):
        pevframe.run(with_tidal([14, 10], tidal([1, 0], 2), frp={"response_h": 1}))


def test_forecast_errors_are_covered_at_the_size_that_a_scan_finds_cheapest():
    deviations = {"demand": 0.02, "wind_secondary": 0.1, "wind_tertiary": 0.0}
    options = {"primary_mw": 0, "largest_unit_mw": 0, "deviations": deviations}
    gas = unit("gas", 200, 10, reserve_up_price=20)
    options["tertiary"] = {"providers": ["thermal"]}
    turbine = tidal(1.0, 4, {"rate_mw_per_h": 0})
    results = pevframe.run(with_tidal([100], turbine, [gas], ev_reserve=options))
    size = np.linspace(0, 60, 60_001)
    error = np.hypot(3 * 0.02 * 100, 3.5 * 0.1 * size)
    cost = 4 * size + 10 * (100 - size) + 20 * (error + 6)
    assert results.objective == pytest.approx(cost.min(), abs=1e-3)
    assert results["tidal.size"].item() == pytest.approx(size[cost.argmin()], abs=0.2)


def test_net_load_warns_that_it_knows_only_the_nominal_size():
    case = pevframe.Job(with_tidal([10], tidal(0.6, 3))).case
    assert case.net_load().item() == pytest.approx(9.4)
    assert "tidal.output at its nominal size, up to 0.6 MW" in case.warnings[0]


@pytest.mark.slow
def test_uncontrolled_vehicles_count_on_what_can_be_built_and_the_run_says_so():
    stay = {"id": 1, "arrival": "2026-01-13 00:00", "departure": "2026-01-13 02:00"}
    fleet = {"sessions": [stay | {"energy_kwh": 3000, "max_kw": 3000}], "efficiency": 1}
    plugins = {
        "market": {"prices": 10, "buy_limit_mw": 2, "sell_limit_mw": 0},
        "tidal": tidal(0.5, 50, max_size=9),
    }
    plugins["fleet"] = fleet | {"charging": "immediate"}
    results = pevframe.run(study([0, 0], local=[Tidal], **plugins))
    assert results["tidal.size"].item() == pytest.approx(2)
    assert any("up to 1 MW more than the connection" in each for each in results.warnings)
    # Smart charging fits behind the connection, and so spares the 2 MW at 50 for two hours.
    results = pevframe.run(
        study([0, 0], local=[Tidal], **plugins | {"fleet": fleet | {"charging": "smart"}})
    )
    assert results.metrics["fleet_saving"] == pytest.approx(200 + 10 * 2 - 10 * 3)


class SizedTidal(ResourceSuite):
    plugin, ignores = Tidal, ()

    def plugins(self, time):
        tide = [abs(math.sin(each // 2)) for each in time.index.hour]
        return {"tidal": tidal(tide, 20, max_size=5) | {"ignores": self.ignores}}


@pytest.mark.slow
class TestSizedTidal(SizedTidal):
    pass


@pytest.mark.slow
class TestSizedBattery(ResourceSuite):
    plugin = Battery

    def plugins(self, time):
        sizing = [{"name": "pack", "annual_cost": AN_HOUR, "max_size": 5, "module_size": 2}]
        return {"battery": {"power_mw": 1, "energy_mwh": 4, "sizing": sizing}}


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("model", "No rule depends on tidal.size"),
        ("check", "passes although tidal.size is 0"),
        ("worst_case", "a product of two variables"),
    ],
)
def test_the_conformance_suite_finds_a_size_that_is_ignored(fault, said):
    suite = SizedTidal()
    suite.ignores = [fault]
    with pytest.raises((AssertionError, pevframe.PevframeError), match=said):
        suite.test_sizing()
