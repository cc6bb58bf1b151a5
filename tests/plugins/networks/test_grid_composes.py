"""`grid` in later stages, in rolling windows, and above a feeder."""

import pytest
from pytest import approx

import pevframe
from grid_reference import first, triangle, unit, with_plugins


@pytest.mark.parametrize("lazy", [False, True])
def test_each_scenario_keeps_the_line_limits(lazy):
    # 60 MW is not congested, and costs 600. 180 MW holds the cheap unit to 60, and costs 4,200.
    loads = {"low": {"3": [60]}, "high": {"3": [180]}}
    given = with_plugins(
        triangle(100, lazy=lazy), stochastic={"uncertain": {"load": {"series": loads}}}
    )
    results = pevframe.run(given)
    assert results.objective == approx((600 + 4200) / 2)
    flow = results["grid.flow@scenarios"].sel(line="1-3").squeeze("time").to_series()
    assert flow.to_dict() == approx({"low": 40, "high": 80})


def test_a_worst_case_sees_limits_that_the_schedule_never_needed():
    # At 150 MW the dear unit must give 60, so it must hold that much.
    units = [unit("cheap", 1, 10), unit("dear", 2, 30, reserve_up_price=2)]
    given = with_plugins(
        triangle(100, lazy=True),
        thermal={"units": units},
        robust={"sets": {"load": {"input": "load.demand_mw", "deviation": {"up": 0.5}}}},
    )
    assert pevframe.run(given).objective == approx(1000 + 60 * 2)


def test_rolling_windows_settle_the_whole_horizon():
    given = triangle([150, 30, 150, 150], time={"steps": 4}, lazy=True)
    results = pevframe.run(with_plugins(given, rolling={"window_h": 2, "look_ahead_h": 1}))
    assert results.objective == approx(3 * 2700 + 300)
    assert results.metrics["congestion_rent"] == approx(3 * 4800)
    paid = results["grid.settlement"].sel(party="load/3", item="energy_revenue")
    assert paid == approx(-3 * 7500 - 300)


def test_a_feeders_load_and_reserve_enter_the_grid_at_its_bus():
    feeder = {
        "lines": [{"from_bus": "head", "to_bus": "tail", "r_ohm": 0, "x_ohm": 0.01}],
        "buses": [{"name": "head"}, {"name": "tail", "load_mw": 5}],
        "kv": 20,
        "upstream_bus": "3",
    }
    units = [unit("cheap", 1, 10), unit("local", "tail", 90, reserve_up_price=4)]
    given = with_plugins(
        triangle(100, deliverability="nodal"),
        thermal={"units": units},
        reserves={"products": {"spin": {"requirement_mw": 30}}},
        feeder=feeder,
    )
    results = pevframe.run(given)
    assert first(results, "grid.flow")["1-3"] == approx(70, abs=1e-3)
    assert first(results, "thermal.reserve.spin") == approx({"cheap": 15, "local": 15}, abs=1e-2)
    assert "other networks" in results["grid.settlement"]["party"]


@pytest.mark.parametrize(
    "uncertainty",
    [
        {"stochastic": {"uncertain": {"load": {"series": {"a": {"3": [90]}, "b": {"3": [170]}}}}}},
        {"robust": {"sets": {"load": {"input": "load.demand_mw", "deviation": 0.2}}}},
    ],
)
@pytest.mark.slow
def test_every_feature_at_once_costs_the_same_with_lazy_limits_as_with_all(uncertainty):
    everything = {
        "buses": [{"name": bus, "zone": zone} for bus, zone in zip("1234", "AABB", strict=True)],
        "links": [{"name": "dc", "from_bus": "4", "to_bus": "3", "max_mw": 9, "loss_share": 0.1}],
        "outages": True,
        "deliverability": "zonal",
        "overload_price": 200,
    }
    units = [unit("cheap", 1, 10), unit("dear", 2, 30), unit("overseas", 4, 5)]
    more = {"thermal": {"units": units}, "reserves": {"products": {"r": {"requirement_mw": 20}}}}
    lazy, whole = (
        pevframe.run(with_plugins(triangle(140, lazy=each, **everything), **more, **uncertainty))
        for each in (True, False)
    )
    assert lazy.objective == approx(whole.objective)
    # Without line 2-3, line 1-3 carries all that the link does not bring.
    assert first(lazy, "grid.overload")["1-3"] == approx(140 - 8.1 - 80)
