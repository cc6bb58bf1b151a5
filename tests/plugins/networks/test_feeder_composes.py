"""The feeder under a grid, under one bus, in scenarios, in worst cases and in windows."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pevframe
from feeder_reference import chain, newton_flow, study
from pevframe import InputError

UNITS = [
    {"name": "cheap", "bus": "a", "p_max_mw": 10, "cost_per_mwh": 10},
    {"name": "dear", "bus": "b", "p_max_mw": 10, "cost_per_mwh": 40},
]
GRID = {"lines": [{"name": "ab", "from_bus": "a", "to_bus": "b", "x_pu": 0.1, "limit_mw": 0.6}]}


def test_a_feeder_that_hangs_from_a_grid_draws_its_load_and_losses_there():
    feeder = chain([0.5, 0.5], upstream_bus="b", prefix="f")
    results = pevframe.run(study({"feeder": feeder, "grid": GRID, "thermal": {"units": UNITS}}))
    losses = newton_flow(feeder)[1]
    assert float(results["grid.flow"].sum()) == pytest.approx(0.6)
    assert results.objective == pytest.approx(0.6 * 10 + (0.4 + losses) * 40)
    assert float(results["balance.price"].sel(bus="f0").sum()) == pytest.approx(40)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"upstream_bus": "c"}, "grid has no bus 'c'"), ({"price": None}, "Set upstream_bus")],
)
def test_under_a_grid_the_feeder_must_name_its_bus(options, message):
    with pytest.raises(InputError, match=message):
        pevframe.run(study({"feeder": chain([0.5]) | options, "grid": GRID}))


def test_without_a_network_the_rest_of_the_study_is_one_bus_above_the_substation():
    feeder = chain([0.5, 0.5], price=None, import_limit_mw=0.7)
    units = [UNITS[0] | {"bus": ""}, UNITS[1] | {"bus": "2"}]
    plugins = {"feeder": feeder, "thermal": {"units": units}, "load": {"series": 5}}
    output = pevframe.run(study(plugins))["thermal.output"].isel(time=0).to_series()
    assert output["cheap"] == pytest.approx(5.7, abs=1e-3)
    losses = newton_flow(feeder, {"2": output["dear"]})[1]
    assert output["dear"] == pytest.approx(0.3 + losses, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("hangs", [False, True])
def test_each_scenario_has_its_own_losses_and_its_own_ac_audit(hangs):
    feeder = chain([0.5, 0.5], price=None if hangs else 10)
    sizes = {"low": 0.2, "high": 1.2}
    series = {name: {"1": size, "2": size} for name, size in sizes.items()}
    plugins = {
        "feeder": feeder,
        "stochastic": {"uncertain": {"feeder.load_mw": {"series": series}}},
    }
    if hangs:
        plugins["thermal"] = {"units": [UNITS[0] | {"bus": ""}]}
    results = pevframe.run(study(plugins))
    flows = [newton_flow(feeder, scale=size / 0.5) for size in sizes.values()]
    expected = np.mean(
        [2 * size + flow[1] for size, flow in zip(sizes.values(), flows, strict=True)]
    )
    assert results.objective == pytest.approx(10 * expected, rel=1e-5)
    assert results.metrics["feeder_later_lowest_voltage_pu"] == pytest.approx(flows[1][0].min())


@pytest.mark.slow
def test_a_scenario_is_tightened_by_its_own_ac_flow():
    feeder = chain([0.0], r=3, x=4, capacitors=[{"name": "c", "bus": "1", "step_mvar": 1.0}])
    uncertain = {"load": {"series": {"low": {"1": 1.5}, "high": {"1": 4.0}}}}
    load = {"series": {"1": 2.0}, "voll": 5000}
    results = pevframe.run(
        study({"feeder": feeder, "load": load, "stochastic": {"uncertain": uncertain}})
    )
    assert results.metrics["feeder_later_lowest_voltage_pu"] == pytest.approx(0.95, abs=5e-4)


def test_a_worst_case_holds_under_ac_although_its_model_has_no_losses():
    # Without losses 1.219 MW would keep 0.95 p.u.
    feeder = chain([0.0, 1.0], r=2, x=4)
    sets = {"load": {"input": "feeder.load_mw", "deviation": 0.5}}
    load = {"series": {"2": 0.0}}
    unit = {"name": "g", "bus": "2", "p_max_mw": 1, "cost_per_mwh": 90, "offers_reserve": False}
    plugins = {
        "feeder": feeder,
        "load": load,
        "thermal": {"units": [unit]},
        "robust": {"sets": sets},
    }
    results = pevframe.run(study(plugins))
    needed = brentq(lambda p: newton_flow(feeder, {"2": p}, scale=1.5)[0]["2"] - 0.95, 0, 1)
    assert needed > 1.5 - 1.219 + 0.03
    assert float(results["thermal.output"].sum()) == pytest.approx(needed, abs=0.006)
    assert results.metrics["robust_proven"] == 1


@pytest.mark.slow
def test_smart_charging_waits_for_the_voltage_and_windows_change_nothing():
    feeder = chain([1.0], r=4, load_profile=[1, 0.2, 1, 0.2], price=[10, 50, 10, 50])
    stays = [
        {"id": hour, "arrival": f"2026-01-13 0{hour}:00", "departure": f"2026-01-13 0{hour + 2}:00"}
        | {"energy_kwh": 600, "max_kw": 600, "bus": "1"}
        for hour in (0, 2)
    ]
    whole = study({"feeder": feeder, "fleet": {"sessions": stays}}, steps=4)
    results = pevframe.run(whole)
    room = brentq(lambda p: newton_flow(feeder, {"1": -p})[0]["1"] - 0.95, 0, 1)
    power = results["fleet.power"].values.ravel()
    np.testing.assert_allclose(power, [room, 0.6 - room] * 2, atol=0.005)
    rolled = pevframe.run(whole, changes={"plugins.rolling": {"window_h": 2, "look_ahead_h": 2}})
    assert rolled.objective == pytest.approx(results.objective, rel=2e-3)
    assert rolled.metrics["feeder_lowest_voltage_pu"] == pytest.approx(0.95, abs=2e-4)


def test_the_report_draws_every_line_and_bus(tmp_path):
    results = pevframe.run(study({"feeder": chain([0.5, 0.5])}), out=tmp_path / "out")
    (figure,) = [each for each in results.figures if each["title"] == "Feeder voltages"]
    assert figure["data"][0]["x"] == [0, 1, None, 1, 2, None]
    colours = figure["data"][-1]["marker"]["color"]
    np.testing.assert_allclose(colours, newton_flow(chain([0.5, 0.5]))[0], atol=1e-6)
