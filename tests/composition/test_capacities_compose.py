"""Units that are derated, trip or are sized, beside the plugins that read their capacity."""

import numpy as np
import pandas as pd
import pytest

import pevframe
from small_studies import solve, study, unit

AN_HOUR = 8760
_NO_ERRORS = {"demand": 0, "wind_secondary": 0, "wind_tertiary": 0}
LARGEST_UNIT = {
    "reserves.n1.requirement": {"reserves": {"products": {"n1": {"largest_unit": 1}}}},
    "srr.requirement": {"srr": {"voll": 1000, "method": "largest_unit"}},
    "ev_reserve.secondary_up.requirement": {
        "ev_reserve": {"primary_mw": 0, "deviations": _NO_ERRORS}
    },
}
"""For each service's table of its requirement, options under which that is the largest unit."""
each_service = pytest.mark.parametrize(("table", "service"), LARGEST_UNIT.items(), ids=LARGEST_UNIT)
SMALL = unit("small", 20, 50, count=30, mttf_h=1e9, must_run=True)


@each_service
def test_the_largest_unit_is_that_of_each_step(table, service):
    units, derated = [unit("big", 100, 10, mttf_h=1e9), SMALL], {"big": [100, 40, 0]}
    results = solve([90] * 3, units, thermal={"available_mw": derated}, **service)
    assert results[table].values.tolist() == pytest.approx([100, 40, 20])


@pytest.mark.slow
@each_service
@pytest.mark.parametrize(("price", "size"), [(1, 90), (45, 20)])
def test_a_sized_unit_pays_for_the_reserve_that_its_size_calls_for(table, service, price, size):
    # A MW of it costs 2 and saves 40. Above 20 MW it also needs a MW of the others' reserve.
    units = [unit("new", 1, 10, mttf_h=1e9, p_min_mw=0.1, offers_reserve=False)]
    units.append(SMALL | {"reserve_up_price": price})
    sizing = [{"name": "new", "annual_cost": 2 * AN_HOUR, "max_size": 200}]
    results = solve([90], units, thermal={"sizing": sizing}, **service)
    assert results["thermal.size"].item() == pytest.approx(size)
    assert results[table].item() == pytest.approx(size)


@each_service
@pytest.mark.parametrize(("hourly", "size", "largest"), [(2, 90, 30), (60, 0, 20)])
@pytest.mark.slow
def test_a_cluster_that_is_built_in_whole_units_counts_with_one(
    table, service, hourly, size, largest
):
    units = [unit("new", 30, 10, mttf_h=1e9, p_min_mw=1, count=5), SMALL]
    sizing = [{"name": "new", "annual_cost": hourly * AN_HOUR}]
    results = solve([90], units, thermal={"sizing": sizing}, **service)
    assert results["thermal.size"].item() == pytest.approx(size)
    assert results[table].item() == pytest.approx(largest)


@pytest.mark.slow
def test_heat_demand_and_a_boiler_set_no_requirement_for_electric_reserve():
    units = [SMALL | {"bus": "town"}, unit("boiler", 500, 30, bus="heat", mttf_h=100)]
    pump = {"name": "pump", "from_bus": "town", "to_bus": "heat", "max_mw": 1, "efficiency": 3}
    given = study([0, 0], units, grid={"buses": [{"name": "town"}]}, frp={"response_h": 1})
    given["plugins"] |= {
        "load": {"series": {"town": [10, 14], "heat": [100, 300]}},
        "converter": {"units": [pump], "buses": ["heat"]},
        "reserves": {"products": {"r": {"largest_unit": 1, "share_of_load": 0.5}}},
        "srr": {"voll": 1000, "method": "largest_unit", "load_following": 0.5},
        "ev_reserve": {"primary_mw": 0, "deviations": _NO_ERRORS | {"demand": 0.5 / 3}},
    }
    results = pevframe.run(given)
    for name in ("reserves.r", "srr", "ev_reserve.secondary_up"):
        assert results[f"{name}.requirement"].values == pytest.approx([20 + 5, 20 + 7])
    assert results["frp.fru.requirement"].values == pytest.approx([4, 0])


@pytest.mark.slow
def test_risk_sizes_a_unit_as_a_scan_of_studies_with_given_sizes_does():
    others, srr = [unit(x, 40, 30, mttf_h=500) for x in "ab"], {"voll": 3000}
    new = {"name": "new", "cost_per_mwh": 20, "mttf_h": 100}
    sizing = [{"name": "new", "annual_cost": 3 * AN_HOUR, "max_size": 80, "module_size": 10}]
    sized = solve([70], [new | {"p_max_mw": 1}, *others], thermal={"sizing": sizing}, srr=srr)
    costs = [
        solve([70], [new | {"p_max_mw": mw}, *others], srr=srr).objective + 3 * mw
        for mw in range(10, 90, 10)
    ]
    assert sized.objective == pytest.approx(min(costs), rel=1e-6)
    assert sized["thermal.size"].item() == 10 + 10 * np.argmin(costs)


def test_a_search_step_by_step_refuses_sizes():
    given = study([9], [unit("a", 10, 1)], thermal={"sizing": [{"name": "a"}]})
    given["plugins"]["srr"] = {"voll": 1000, "method": "search"}
    with pytest.raises(pevframe.InputError, match="Use 'cooptimize' or 'largest_unit'"):
        pevframe.run(given)


def test_a_sized_unit_is_built_to_stand_in_for_any_one_trip():
    # Without `a`, 50 MW of `b` are left for the load of 90.
    units = [unit("a", 70, 10), unit("b", 50, 20), unit("new", 1, 99)]
    sizing = [{"name": "new", "annual_cost": AN_HOUR, "max_size": 500}]
    sets = {"trips": {"input": "thermal.available_mw", "deviation": {"down": 1}, "budget": 1}}
    results = solve([90], units, thermal={"sizing": sizing}, robust={"sets": sets})
    assert results["thermal.size"].item() == pytest.approx(40)
    assert results.objective == pytest.approx(70 * 10 + 20 * 20 + 40)
    assert results.metrics["robust_proven"] == 1


def test_a_listed_trip_is_met_by_the_reserve_of_a_unit_that_is_kept_on():
    units = [
        unit("base", 100, 10, p_min_mw=30),
        unit("peak", 100, 30, p_min_mw=20, reserve_up_price=2),
    ]
    series = {"usual": {"base": 100}, "trip": {"base": [100, 0]}}
    options = {"uncertain": {"thermal.available_mw": {"series": series}}}
    options["probabilities"] = {"usual": 0.95, "trip": 0.05}
    results = solve([80, 90], units, stochastic=options)
    assert results["thermal.on"].sel(unit="peak").values.tolist() == [0, 1]
    assert results["thermal.output@scenarios"].sel(scenario="trip").values[1].tolist() == [0, 90]
    # `peak` may be scheduled at all that `base` leaves, since `base` takes it back for nothing.
    assert results.objective == pytest.approx(800 + 0.95 * 1300 + 0.05 * 2700 + 2 * 30)


def test_sampled_availability_stays_between_zero_and_the_capacity():
    errors = pd.Series([-500.0, 500.0], pd.date_range("2025-01-01", periods=2, freq="h", tz="UTC"))
    uncertain = {"thermal.available_mw": {"errors": errors, "elements": ["a"]}}
    units = [unit("a", 70, 10), unit("b", 99, 20)]
    results = solve([50, 50], units, stochastic={"uncertain": uncertain, "scenarios": 1})
    assert results["thermal.available_mw@scenarios"].sel(unit="a").values.tolist() == [[0, 70]]
