"""Renewable plants whose size the study decides, and whose cost changes over time."""

from pytest import approx

from pevframe import Job
from small_studies import column, failed_checks, setting, solve, study, unit

GAS = [unit("gas", 100, 30)]
SIZED = [{"name": "wind", "annual_cost": 5 * 8760}]
WIND = {"series": {"wind": [0.8, 0.4]}, "sizing": SIZED}


def test_a_plant_grows_while_another_mw_saves_more_than_it_costs():
    # Each MW costs 10, and saves 12 in the calm hour until it covers that too.
    results = solve([20, 20], GAS, renewables=WIND)
    assert results["renewables.size"].item() == approx(50)
    assert column(results, "renewables.spilled", "wind") == approx([20, 0])


def test_a_series_in_mw_needs_its_capacity():
    plant = {"series": {"wind": [8, 4]}, "sizing": SIZED}
    assert "yields up to 8 MW" in Job(study([20, 20], GAS, renewables=plant)).case.warnings[0]
    rated = plant | {"plants": [{"name": "wind", "capacity_mw": 10}]}
    assert solve([20, 20], GAS, renewables=rated)["renewables.size"].item() == approx(50)


def test_the_minimum_grows_with_the_plant():
    results = solve([20, 20], GAS, renewables=WIND | {"minimum": {"wind": [0.5, 0]}})
    assert results["renewables.size"].item() == approx(40)


def test_a_plant_is_sized_for_its_worst_wind():
    robust = {"sets": {"calm": {"input": "renewables", "deviation": 0.5}}}
    assert solve([20, 20], renewables=WIND, robust=robust)["renewables.size"].item() == approx(100)


def test_a_plant_gives_way_in_the_steps_in_which_it_is_dear():
    wind = {"series": {"wind": 10}, "cost_per_mwh": {"wind": [5, 40]}}
    assert solve([10, 10], GAS, renewables=wind).objective == approx(50 + 300)


def test_a_scenario_pays_its_own_cost():
    stochastic = {"uncertain": {"renewables.cost_per_mwh": {"series": {"a": 0, "b": 8}}}}
    results = solve([10], renewables={"series": {"wind": 10}}, stochastic=stochastic)
    assert results.objective == approx(40)


def test_the_audit_holds_output_to_the_size():
    job = Job(study([20, 20], GAS, renewables=WIND))
    assert "renewables.available" in failed_checks(job, job.run(), setting("renewables.size", 0, 9))
