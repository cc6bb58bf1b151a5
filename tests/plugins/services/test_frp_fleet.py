import numpy as np
import pytest

import pevframe
from outage_reference import solved

HOME = {
    "name": "home",
    "park": 0.3,
    "leave_part": 0.1,
    "leave_full": 0.1,
    "fill": 0.1,
    "drain": 0.1,
}
"""In its steady state a quarter travel, a half are part-charged, and a quarter are full."""


def study(nodes=(HOME,), load=(50,), step="5min", **fleet):
    units = [
        {"name": "cheap", "p_max_mw": 100, "cost_per_mwh": 10},
        {"name": "dear", "p_max_mw": 100, "cost_per_mwh": 40},
    ]
    return {
        "time": {"start": "2026-01-13", "step": step, "steps": len(load)},
        "plugins": {
            "load": {"series": list(load)},
            "thermal": {"units": units},
            "frp": {"fleet": {"nodes": list(nodes), "vehicles": 1000} | fleet},
        },
    }


def limits(plan):
    return pevframe.Job(plan).case.plugin("frp").fleet.limits


def test_without_initial_shares_the_chain_is_in_its_steady_state():
    assert limits(study(load=[50] * 3)).parked.values.ravel() == pytest.approx([750] * 3)


def test_a_vehicle_passes_through_a_zones_roads_before_it_parks_there():
    nodes = [
        {"name": "a", "zone": "A", "leave_full": 1, "initial_full": 1},
        {"name": "b", "zone": "B", "park": 0.5},
    ]
    moves = [{"from_zone": "A", "to_zone": "B", "chance": 1}]
    parked = limits(study(nodes, [50] * 5, moves=moves)).parked
    assert parked.values.T.tolist() == [[1000, 0, 0, 0, 0], [0, 0, 0, 500, 750]]


def test_the_chain_keeps_its_pace_at_any_step_length():
    node = [HOME | {"initial_part": 1}]
    fine = limits(study(node, [50] * 7)).parked.values.ravel()
    assert fine[:3] == pytest.approx([1000, 900, 840])
    assert limits(study(node, [50] * 3, "15min")).parked.values.ravel() == pytest.approx(fine[::3])
    assert limits(study(node, [50] * 2, "1min")).parked.values.ravel() == pytest.approx([1000, 980])


@pytest.mark.parametrize(("vehicles", "confidence"), [(200, 0.9), (1000, 0.99), (400_000, 0.95)])
def test_capacity_is_reached_with_the_confidence_in_a_monte_carlo(vehicles, confidence):
    found = limits(study(vehicles=vehicles, confidence=confidence, min_soc=0.1, travel_kwh=2))
    rng, draws = np.random.default_rng(1), 200_000
    parked = vehicles - rng.poisson(vehicles / 4, draws)
    part = rng.binomial(parked, 2 / 3)
    stored_kwh = 75 * (parked - part + rng.normal(0.6 * part, 0.15 * np.sqrt(part)))
    spare_kwh = stored_kwh - 0.75 * vehicles * (7.5 + 2)
    reached = [
        spare_kwh >= 1000 * found.spare_mwh.item(),
        75 * parked - stored_kwh >= 1000 * found.room_mwh.item(),
    ]
    assert np.mean(reached, axis=1) == pytest.approx([confidence] * 2, abs=0.003)
    plugged = round(found.capacity_mw.item() * 1000 / 10)
    assert np.mean(parked >= plugged) + 0.003 >= confidence >= np.mean(parked > plugged) - 0.003


def test_over_a_long_step_energy_limits_the_power_before_the_chargers_do():
    full = [{"name": "depot", "initial_full": 1}]
    found = limits(study(full, step="12h", discharge_efficiency=0.9))
    assert found.capacity_mw.item() == pytest.approx(0.9 * 0.8 * 75 / 12)
    assert found.charge_mw.item() == 0


def test_the_fleet_shifts_energy_with_its_losses_and_ends_recharged():
    depot = [{"name": "depot", "initial_part": 1}]
    plan = study(depot, [120, 50], "1h", efficiency=0.9, discharge_efficiency=0.8, recharge=0.04)
    # Charging 10 MW stores 9 MWh. The batteries keep 3, and the other 6 give 4.8 at the grid.
    assert solved(plan)["frp.fleet_power"].values.ravel() == pytest.approx([4.8, -10])


@pytest.mark.slow
def test_rolling_windows_carry_the_fleets_energy():
    plan = study([{"name": "depot", "initial_part": 1}], [50, 120, 50, 120], "1h", recharge=0.04)
    whole = solved(plan).objective
    plan["plugins"]["rolling"] = {"window_h": 1, "look_ahead_h": 3}
    assert pevframe.run(plan).objective == pytest.approx(whole)


def test_a_scenario_deploys_the_fleet_within_its_awards():
    plan = study([{"name": "depot", "initial_part": 1}], [100, 50], "1h")
    scenarios = {"calm": [100, 50], "high": [108, 50]}
    plan["plugins"]["stochastic"] = {"uncertain": {"load": {"series": scenarios}}}
    assert solved(plan).objective == pytest.approx(10 * (150 + 8 / 2))


@pytest.mark.parametrize(
    ("nodes", "moves", "words"),
    [
        ([HOME | {"fill": 0.95}], None, r"(?s)leave_part.*more than 1"),
        ([HOME | {"initial_part": 0.7, "initial_full": 0.7}], None, "add up to 1.4"),
        ([HOME, HOME | {"name": "work", "park": 0.8}], None, r"(?s)park.*more than 1"),
        ([HOME | {"zone": "A"}], [{"from_zone": "A", "to_zone": "Z", "chance": 0.1}], "is no zone"),
        ([], None, "0 nodes"),
    ],
)
def test_a_chain_without_meaning_is_refused(nodes, moves, words):
    with pytest.raises(pevframe.InputError, match=words):
        limits(study(nodes, moves=moves))
