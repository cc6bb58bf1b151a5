"""The balanced feeder uses the room that AC leaves at its limits, and stays safe."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import pevframe
from feeder_reference import chain, newton_flow, study
from pevframe import InfeasibleError, Job
from pevframe_plugins.networks.feeder.balanced.envelope import StepLimits
from pevframe_plugins.networks.feeder.balanced.inputs import declare_inputs
from pevframe_plugins.networks.feeder.data import read_tables
from vertex_reference import PLANT, STAY

TOLERANCE = 2e-4


def fork(r=4.0, **options):
    """A short head line to bus 1, and two equal laterals from there."""
    feeder = chain([0.0, 0.0, 0.0], r=[0.1, r, r], x=0.0, v_max_pu=1.2, **options)
    feeder["lines"]["from_bus"] = ["0", "1", "1"]
    return feeder


def test_a_reverse_flow_fills_the_rating_with_what_is_left_after_losses():
    feeder = chain([0.0, 0.0], r=[0.01, 4], x=0, v_max_pu=1.2)
    feeder["lines"]["rating_mva"] = [2, None]
    results = pevframe.run(study({"feeder": feeder, "renewables": {"series": {"2": 3.0}}}))
    output = results["renewables.output"].item()
    assert output - newton_flow(feeder, {"2": output})[1] == pytest.approx(2, abs=2e-3)


@pytest.mark.slow
def test_a_plan_is_built_until_ac_reaches_the_upper_voltage_limit_in_its_worst_case():
    feeder = chain([0.0], r=5, x=10)
    wind = PLANT | {"buses": ["1"], "profile": 0.9, "unit_mw": 0.01}
    plugins = {"feeder": feeder, "robust": {}, "robust_dg": {"technologies": {"wind": wind}}}
    results = pevframe.run(study(plugins, weight=8760))
    most = brentq(lambda p: newton_flow(feeder, {"1": p})[0]["1"] - 1.05, 0, 2)
    assert most > 1.025 + 0.1, "the voltage without losses would allow 1.025 MW"
    assert results.metrics["dg_wind_mw"] == pytest.approx(most - 0.005, abs=0.01)
    assert results.metrics["robust_proven"] == 1


def test_the_bound_between_two_states_holds_where_losses_are_least():
    """2 MW on either lateral lose twice what 1 MW on each does, which then exports most."""
    feeder = fork(export_limit_mw=1.86)
    case = Job(study({"feeder": feeder})).case
    tables = read_tables(case, case.plugin("feeder").options)
    data = declare_inputs(Job(study({"load": {"series": 0}})).case, tables)
    limits = StepLimits(data, xr.DataArray(0.0))

    def state(left, right):
        fork_v = 1 + 2 * 0.001 * 2
        flows, voltages = [-2, -left, -right], [fork_v, fork_v + 0.08 * left, fork_v + 0.08 * right]
        return np.array([*flows, 0, 0, 0, *voltages, -2])

    place = limits.places["lowest_import"].item()
    ends = np.array([state(2, 0), state(0, 2)])
    exported = 2 - newton_flow(feeder, {"2": 1, "3": 1})[1]
    assert max(limits.excess(each)[place] for each in ends) < 0
    assert limits.bound_between(ends)[place] >= (exported - 1.86) / (1.86 * TOLERANCE) > 1


@pytest.mark.slow
def test_a_schedule_is_safe_where_ac_is_worst_between_the_vertices_of_its_set():
    """Up to 2 MW of rooftop power, on either lateral, and a cheap unit share an export limit."""
    feeder = fork(export_limit_mw=2.5)
    feeder["buses"]["load_mw"] = [0, -1.6, -0.4]
    sets = {"pv": {"input": "feeder.load_mw", "deviation": 1.5, "total": {"down": 0.0}}}
    unit = {"name": "u", "bus": "1", "p_max_mw": 3, "cost_per_mwh": 1, "offers_reserve": False}
    plugins = {"feeder": feeder, "thermal": {"units": [unit]}, "robust": {"sets": sets}}
    results = pevframe.run(study(plugins))
    output = results["thermal.output"].item()
    even = newton_flow(feeder, {"1": output, "2": -0.6, "3": 0.6})[1]
    assert output + 2 - even == pytest.approx(2.5, abs=2.5 * TOLERANCE)
    assert results.metrics["robust_proven"] == 1


@pytest.mark.slow
def test_caps_that_cannot_be_safe_name_the_bus_hour_and_load_that_no_charging_mends():
    depot = STAY | {"id": "depot", "bus": "1", "energy_kwh": 50, "max_kw": 50}
    plugins = {
        "feeder": chain([1.0, 1.0], r=3, load_profile=[0.2, 1, 0.2]),
        "fleet": {"sessions": [depot], "charging": "immediate"},
        "robust": {},
        "chargeable_region": {"samples": 3},
    }
    with pytest.raises(InfeasibleError) as caught:
        pevframe.run(study(plugins, steps=3))
    lead = str(caught.value).splitlines()[0]
    assert "(bus 2 at 2026-01-13 01:00" in lead
    assert "own load is 2 MW, and the limit is missed even with no charging" in lead
