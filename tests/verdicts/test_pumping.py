"""A pumped plant cannot waste what it pumps, however well that would pay."""

import pytest
from pytest import approx

import pevframe
from small_studies import solve, study, unit

PLANT = {"name": "ps", "p_max_mw": 10, "pump_mw": 40, "pump_efficiency": 0.75}
PLANT |= {"storage_mwh": 7.5, "initial_mwh": 0}


def trade(prices, plant, **plugins):
    return solve([0] * len(prices), market={"prices": prices}, hydro={"plants": [plant]}, **plugins)


def test_a_closed_plant_pumps_only_what_it_has_room_for():
    results = trade([-100, 0, 200 / 3], PLANT)
    assert results.objective == approx(-1000 - 500)
    assert results.metrics["hydro_spilled_mwh"] == 0


def test_a_closed_plant_cannot_spill_between_two_hours_of_pumping():
    assert trade([-100, -100, -100], PLANT | {"p_max_mw": 0}).objective == approx(-1000)


def test_a_plant_with_inflow_spills_it_only_while_it_does_not_pump():
    # The hour's inflow of 3 MWh leaves room for 4.5, which takes 6 MWh to pump.
    assert trade([-100], PLANT | {"inflow_mw": 3}).objective == approx(-600)
    assert trade([-100], PLANT | {"inflow_mw": 30}).metrics["hydro_spilled_mwh"] >= 22.5


def test_a_minimum_release_may_be_spilled_while_pumping():
    assert trade([-100], PLANT | {"min_release_mw": 3}).objective == approx(-1400)


def test_one_unit_of_a_cluster_cannot_generate_what_another_pumps():
    assert trade([-100], PLANT | {"count": 2}).objective == approx(-2000)


def test_a_scenario_cannot_pump_in_order_to_spill():
    stochastic = {"uncertain": {"market": {"series": {"glut": -100, "calm": -20}}}}
    assert trade([-50], PLANT, stochastic=stochastic).objective == approx(-10 * 60)


def test_a_scenario_may_idle_the_pump_to_spill_a_flood():
    stochastic = {"uncertain": {"hydro": {"series": {"dry": 0, "flood": 30}}}}
    assert trade([-100], PLANT, stochastic=stochastic).objective == approx(-1000 / 2)


@pytest.mark.slow
def test_a_worst_case_cannot_pump_in_order_to_spill():
    # When the load falls to 35 MW, the plant must take 15 MW of the 50, and has room for 10.
    def falling_by(share):
        robust = {"sets": {"load": {"input": "load", "deviation": share}}}
        units = [unit("base", 70, 10, p_min_mw=50, must_run=True)]
        return study([50], units, hydro={"plants": [PLANT]}, robust=robust)

    assert pevframe.run(falling_by(0.2)).objective == approx(500)
    with pytest.raises(pevframe.InfeasibleError):
        pevframe.run(falling_by(0.3))


def test_downward_reserve_from_a_pump_needs_room_for_its_water():
    # 7.5 MWh of room take 5 MW for two hours.
    sale = {"lower": {"price": 9, "direction": "down", "duration_h": 2}}
    results = solve([0], market={"prices": 50, "reserve": sale}, hydro={"plants": [PLANT]})
    assert results.objective == approx(-5 * 9)


def test_stores_and_plants_declare_the_most_that_they_can_supply():
    storage = {"units": [{"name": "s", "power_mw": 3, "charge_mw": 9, "energy_mwh": 5}]}
    given = study([0], hydro={"plants": [PLANT | {"count": 2}]}, storage=storage)
    resources = pevframe.Job(given).case.resources
    assert [resources[f"{name}.power"].supply_mw.item() for name in ("hydro", "storage")] == [20, 3]
