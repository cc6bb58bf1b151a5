"""The feeder's power flow, limits and tightening, against hand calculations and PYPOWER."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq, minimize_scalar

import pevframe
from feeder_reference import chain, newton_flow, published, study
from pevframe import InfeasibleError, Job


def solved(plugins, **more):
    job = Job(study(plugins, **more))
    results = job.proceed()
    assert results.audit["passed"], results.audit
    return results


def first(results, table):
    return results[table].isel(time=0).to_series()


@pytest.mark.parametrize(
    ("name", "kw", "lowest"), [("case33bw", 202.7, 0.9131), ("case69", 225.0, 0.9092)]
)
def test_the_ac_flow_and_the_model_agree_with_pypower_on_published_feeders(data, name, kw, lowest):
    feeder = published(data, name)
    results = solved({"feeder": feeder})
    voltage, losses = newton_flow(feeder)
    for table in ("feeder.ac_voltage", "feeder.voltage"):
        assert (first(results, table) - voltage).abs().max() < 1e-7
    assert results.metrics["feeder_ac_losses_mwh"] == pytest.approx(losses, abs=1e-7)
    assert results.metrics["feeder_losses_mwh"] * 1000 == pytest.approx(kw, abs=0.05)
    assert results.metrics["feeder_lowest_voltage_pu"] == pytest.approx(lowest, abs=1e-4)
    assert results.objective == pytest.approx(50 * (feeder["buses"].load_mw.sum() + losses))


def random_feeder(rng, size=9):
    """Lines that point either way, with taps, and buses with shunts and generation."""
    ends = [(str(rng.integers(bus)), str(bus))[:: rng.choice([1, -1])] for bus in range(1, size)]
    lines = pd.DataFrame(ends, columns=["from_bus", "to_bus"])
    lines[["r_ohm", "x_ohm"]] = rng.uniform(0.1, 1.5, (size - 1, 2))
    lines["tap"] = rng.choice([1, 1, 0.98, 1.03], size - 1)
    buses = pd.DataFrame(
        rng.uniform([-0.2, -0.1, 0, 0], [0.5, 0.2, 0.02, 0.1], (size, 4)),
        columns=["load_mw", "load_mvar", "shunt_mw", "shunt_mvar"],
    ).assign(name=[str(bus) for bus in range(size)])
    limits = {"v_min_pu": 0.8, "v_max_pu": 1.2, "substation_pu": 1.02}
    return {"kv": 10, "lines": lines, "buses": buses, "substation": "0", "price": 50} | limits


@pytest.mark.parametrize("seed", range(3))
def test_taps_shunts_and_reversed_lines_agree_with_pypower(seed):
    feeder = random_feeder(np.random.default_rng(seed))
    results = solved({"feeder": feeder})
    voltage, losses = newton_flow(feeder)
    for table in ("feeder.ac_voltage", "feeder.voltage"):
        assert (first(results, table) - voltage).abs().max() < 1e-6
    assert results.metrics["feeder_losses_mwh"] == pytest.approx(losses, abs=1e-6)


def test_the_order_of_rows_changes_nothing():
    feeder = random_feeder(np.random.default_rng(7))
    feeder["reactive_support"] = [{"name": n, "bus": n, "max_mvar": 0.3} for n in "35"]
    turned = feeder | {key: feeder[key][::-1] for key in ("lines", "buses", "reactive_support")}
    one, other = solved({"feeder": feeder}), solved({"feeder": turned})
    xr.testing.assert_identical(one["feeder.flow"], other["feeder.flow"])


def test_a_point_at_which_the_voltage_collapses_is_not_a_number():
    # With x = 0 a line delivers at most V^2 / 4r, which is 25 MW here.
    feeder = Job(study({"feeder": chain([0.1], x=0)})).case.plugin("feeder")
    mw = xr.DataArray([[-21.0], [-26.0]], {"bus": ["1"]}, ("point", "bus"))
    voltage = feeder.ac_flow(mw, 0 * mw).voltage_pu.sel(bus="1").values
    assert voltage[0] == pytest.approx(0.7)
    assert np.isnan(voltage[1])


def test_load_is_shed_until_the_true_voltage_is_at_its_limit():
    feeder = chain([0.0, 0.0], r=2, x=3, power_factors={"load": 0.8})
    results = solved({"feeder": feeder, "load": {"series": {"2": 3.0}, "voll": 5000}})
    most = brentq(lambda p: newton_flow(feeder, {"2": -p}, {"2": -0.75 * p})[0]["2"] - 0.95, 0, 1)
    assert float(results["load.power"].sum()) == pytest.approx(most, rel=0.005)


def test_the_model_tightens_when_ac_breaks_a_limit_and_solves_again():
    # The model takes the capacitor at 1 p.u., and at 0.95 p.u. it gives a tenth less.
    bank = {"name": "c", "bus": "1", "step_mvar": 1.0}
    feeder = chain([0.0], r=3, x=4, capacitors=[bank])
    job = Job(study({"feeder": feeder, "load": {"series": {"1": 4.0}, "voll": 5000}}))
    results = job.proceed()
    served = float(results["load.power"].sum())
    assert newton_flow(feeder, {"1": -served}, shunt_mvar={"1": 1.0})[0]["1"] == pytest.approx(
        0.95, abs=5e-4
    )
    assert first(results, "feeder.voltage")["1"] > 0.953
    assert results.metrics["feeder_voltage_error_pu"] > 0.003
    assert results.refine["rounds"] > 1
    assert "margins" in results.refine["bound_holds_for"]
    assert results.audit["passed"]


def test_invented_losses_cannot_hide_an_over_voltage():
    # Without losses v = 1 + 2 r P, so 1.05 p.u. would allow only 1.025 MW.
    feeder, wind = chain([0.0], r=5, x=5), {"series": {"1": 3.0}, "spillage_cost": 1000}
    results = solved({"feeder": feeder, "renewables": wind})
    output = float(results["renewables.output"].sum())
    assert newton_flow(feeder, {"1": output})[0]["1"] == pytest.approx(1.05, abs=2e-4)
    assert output > 1.07


def test_a_negative_price_buys_no_invented_losses():
    feeder = chain([0.5, 0.5], price=[-100, 50])
    results = solved({"feeder": feeder, "renewables": {"series": {"2": 2.0}}}, steps=2)
    np.testing.assert_allclose(results["renewables.output"].values.ravel(), [0, 2], atol=1e-6)
    assert float(results["feeder.losses"][0]) == pytest.approx(newton_flow(feeder)[1], rel=0.1)


def test_power_that_cannot_be_exported_is_spilled_and_not_burnt_in_the_lines():
    feeder = chain([0.5, 0.0], export_limit_mw=0.2)
    wind = {"series": {"2": 2.0}, "spillage_cost": 100}
    output = float(solved({"feeder": feeder, "renewables": wind})["renewables.output"].sum())
    assert output - 0.5 - newton_flow(feeder, {"2": output})[1] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize(("factor", "angle"), [(1.0, 0.0), (0.8, math.acos(0.8))])
def test_a_line_carries_up_to_its_rating_within_the_polygons_two_percent(factor, angle):
    feeder = chain([0.0], power_factors={"load": factor})
    feeder["lines"]["rating_mva"] = 1.0
    results = solved({"feeder": feeder, "load": {"series": {"1": 2.0}, "voll": 5000}})
    assert 0.98 <= results.metrics["feeder_highest_loading"] <= 1.0002
    assert float(results["load.power"].sum()) == pytest.approx(math.cos(angle), rel=0.04)


def test_a_rating_holds_at_the_far_end_when_power_flows_back():
    feeder = chain([0.0], r=3)
    feeder["lines"]["rating_mva"] = 1.0
    wind = {"series": {"1": 2.0}, "spillage_cost": 1000}
    output = solved({"feeder": feeder, "renewables": wind})["renewables.output"]
    assert 0.99 < float(output.sum()) <= 1.0 + 1e-6


def test_capacitor_steps_are_those_with_the_least_true_losses():
    bank = {"name": "c", "bus": "2", "step_mvar": 0.2, "steps": 5}
    feeder = chain([0.6, 0.6], tan=0.7, capacitors=[bank], load_profile=[0.45, 1.0])
    chosen = solved({"feeder": feeder}, steps=2)["feeder.capacitor_steps"].values.ravel()
    for scale, steps in zip((0.45, 1.0), chosen, strict=True):
        losses = [newton_flow(feeder, shunt_mvar={"2": 0.2 * n}, scale=scale)[1] for n in range(6)]
        assert steps == np.argmin(losses)


def test_reactive_support_comes_closer_to_the_least_true_losses_with_more_pieces():
    source = {"name": "s", "bus": "2", "max_mvar": 1.5}
    feeder = chain([0.6, 0.6], tan=0.7, reactive_support=[source])
    least = minimize_scalar(lambda q: newton_flow(feeder, mvar={"2": q})[1], (0, 1), tol=1e-3).fun
    for pieces, excess in ((10, 0.05), (60, 0.005)):
        metrics = solved({"feeder": feeder | {"loss_segments": pieces}}).metrics
        assert least <= metrics["feeder_ac_losses_mwh"] * (1 + 1e-6) < least * (1 + excess)
        assert metrics["feeder_loss_error_mw"] < 0.1 * least


def test_prices_rise_along_the_feeder_by_the_marginal_losses():
    feeder = chain([0.5, 0.5])
    prices = first(solved({"feeder": feeder}), "balance.price")
    marginal = (newton_flow(feeder, {"2": -0.001})[1] - newton_flow(feeder)[1]) / 0.001
    assert prices["0"] == pytest.approx(50)
    assert prices["2"] - 50 == pytest.approx(50 * marginal, rel=0.05)


def test_costs_follow_the_steps_length_and_weight():
    feeder = chain([1.0], loss_price=100)
    results = solved({"feeder": feeder}, steps=2, step="15min", weight=365)
    losses = newton_flow(feeder)[1]
    assert results.costs["feeder.energy"] == pytest.approx(50 * (1 + losses) * 0.5 * 365)
    assert results.costs["feeder.losses"] == pytest.approx(100 * losses * 0.5 * 365)


def test_a_profile_with_a_column_for_each_bus_is_matched_by_name():
    feeder = chain([1.0, 0.5], load_profile={"2": [1, 0], "1": [0.1, 0.2]}, prefix="f")
    load = solved({"feeder": feeder}, steps=2)["feeder.load"]
    assert load.sel(bus=["f1", "f2"]).values.tolist() == [[0.1, 0.5], [0.2, 0.0]]


def test_a_load_that_no_voltage_allows_is_infeasible_and_the_bus_is_named():
    with pytest.raises(InfeasibleError, match=r"(?s)voltage.*bus '?2"):
        pevframe.run(study({"feeder": chain([0.0, 3.0])}))
