"""The balanced feeder's soft limits, against hand calculations and PYPOWER."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq

import pevframe
from feeder_reference import chain, newton_flow, study
from mutants import survivors
from pevframe import InfeasibleError, Job, Report
from pevframe_plugins.networks.feeder.violations import add_violation_figures, add_violations

PASSES = "The feeder passes its limits"


def voltage(feeder, **more):
    return newton_flow(feeder, **more)[0]


def passing(results):
    return [each for each in results.warnings if PASSES in each]


def rated(feeder, mva):
    feeder["lines"]["rating_mva"] = mva
    return feeder


def with_unit(feeder, cost):
    unit = {"name": "far", "bus": "1", "p_max_mw": 4, "cost_per_mwh": cost}
    return study({"feeder": feeder, "thermal": {"units": [unit]}})


def test_a_low_voltage_is_paid_by_the_hour_and_shown_with_its_bus_and_time():
    feeder = chain([2.0, 1.0], r=3, load_profile=[0.2, 1], violation_price=10)
    results = pevframe.run(study({"feeder": feeder}, steps=2, step="2h"))
    short = 0.95 - voltage(feeder)[["1", "2"]]
    table = results["feeder.voltage_violation"].sel(bus=["1", "2"]).values
    np.testing.assert_allclose(table, [[0, 0], -short], atol=1e-7)
    # Each of two buses may be priced 0.0002 p.u. off, which is 0.4 over two hours.
    assert results.costs["feeder.violations"] == pytest.approx(1000 * short.sum() * 2, abs=0.8)
    assert results.metrics["feeder_violation_hours"] == 2
    assert results.metrics["feeder_worst_voltage_violation_pu"] == pytest.approx(short["2"])
    (warning,) = passing(results)
    assert "2 buses are below the lower voltage limit, in 1 of 2 steps" in warning
    assert f"bus '2' has {0.95 - short['2']:.4f} p.u. against 0.95 at 2026-01-13 02:00" in warning


def test_a_high_voltage_and_a_reverse_overload_are_paid_as_ac_has_them():
    feeder = rated(chain([-3.0], r=4, x=4, violation_price=1), 2)
    results = pevframe.run(study({"feeder": feeder}))
    over = voltage(feeder)["1"] - 1.05
    assert results["feeder.voltage_violation"].sel(bus="1").item() == pytest.approx(over)
    assert results["feeder.overload"].item() == pytest.approx(3 / 2 - 1)
    assert results.costs["feeder.violations"] == pytest.approx(100 * (over + 0.5), abs=0.04)
    assert "line '0-1' carries 150.0% of its rating" in passing(results)[0]


@pytest.mark.parametrize(("price", "relieves"), [(5, False), (50, True)])
def test_a_dear_unit_runs_only_if_the_violation_costs_more(price, relieves):
    # A MW of the unit costs 50 more than the import, and lifts the voltage by about 3.3%.
    feeder = chain([2.5], r=3, violation_price=price)
    results = pevframe.run(with_unit(feeder, 100))
    needed = brentq(lambda p: voltage(feeder, mw={"1": p})["1"] - 0.95, 0, 2)
    assert results["thermal.output"].item() == pytest.approx(needed * relieves, abs=0.007)
    assert bool(passing(results)) != relieves


def test_an_import_limit_stays_firm():
    with pytest.raises(InfeasibleError, match="import_limit_mw is 1 MW"):
        pevframe.run(study({"feeder": chain([2.0], import_limit_mw=1, violation_price=1)}))


def test_a_firm_limits_message_gives_the_voltage_the_load_and_the_way_out():
    feeder = chain([3.0], r=3)
    with pytest.raises(InfeasibleError) as caught:
        pevframe.run(study({"feeder": feeder}))
    lead = str(caught.value).splitlines()[0]
    reached = float(lead.partition("the voltage reaches ")[2].split()[0])
    assert reached == pytest.approx(voltage(feeder)["1"], abs=5e-4)
    assert "own load is 3 MW" in lead and lead.endswith("set plugins.feeder.violation_price.")


@pytest.mark.slow
def test_a_voltage_that_collapses_is_infeasible_at_any_price():
    # With x = 0 the line delivers at most V^2 / 4r, which is 5 MW.
    with pytest.raises(InfeasibleError, match="collapses"):
        pevframe.run(study({"feeder": chain([5.5], r=5, x=0, violation_price=1)}))


@pytest.mark.slow
def test_a_worst_case_keeps_its_limits_and_says_so():
    sets = {"load": {"input": "feeder.load_mw", "deviation": 0.5}}
    plugins = {"feeder": chain([1.5], r=3, violation_price=1), "robust": {"sets": sets}}
    with pytest.raises(InfeasibleError, match="In a worst case limits are firm"):
        pevframe.run(study(plugins))


@pytest.mark.slow
def test_each_scenario_pays_for_its_own_violation():
    feeder, series = chain([1.0], r=3, violation_price=10), {"low": {"1": 1}, "high": {"1": 3}}
    stochastic = {"uncertain": {"feeder.load_mw": {"series": series}}}
    results = pevframe.run(study({"feeder": feeder, "stochastic": stochastic}))
    short = 0.95 - voltage(feeder, scale=3)["1"]
    assert results.costs["feeder.violations"] == pytest.approx(1000 * short / 2, abs=0.1)
    (warning,) = passing(results)
    assert "in scenario high" in warning and results.metrics["feeder_violation_hours"] == 0


@pytest.mark.slow
def test_rolling_windows_give_one_warning_for_the_whole_horizon():
    feeder = chain([3.0], r=3, load_profile=[0.8, 0.1, 1, 0.1], violation_price=10)
    rolling = {"window_h": 1, "look_ahead_h": 1}
    results = pevframe.run(study({"feeder": feeder, "rolling": rolling}, steps=4))
    (warning,) = passing(results)
    assert [each for each in results.notes if PASSES in each] == [warning]
    assert warning.startswith(PASSES) and "in 2 of 4 steps" in warning and "02:00" in warning


@pytest.mark.slow
def test_no_dropped_rule_or_halved_price_passes_the_audit():
    feeder = rated(chain([2.5], r=3, violation_price=5), 2)
    survived, caught = survivors(study({"feeder": feeder}), "feeder")
    assert not {each for each in survived if "priced" in each or "violations" in each}
    assert {"cost feeder.violations", "lower feeder.priced_overvoltage"} <= caught


def test_the_figures_stay_small_for_thousands_of_nodes():
    job = Job(study({"feeder": chain([0.1])}, steps=24))
    results, nodes = job.proceed(), pd.Index([f"n{x}.1" for x in range(8500)], name="node")
    pu = np.random.default_rng(0).uniform(0.9, 1.1, (24, 8500))
    add_violations(results, xr.DataArray(pu, [results.time.index, nodes]), 0.95, 1.05, None)
    add_violation_figures(report := Report(results))
    assert len(report.figures) == 2 and len(json.dumps(report.figures)) < 15_000
    assert "nodes are above the upper voltage limit, in 24 of 24 steps" in passing(results)[0]
