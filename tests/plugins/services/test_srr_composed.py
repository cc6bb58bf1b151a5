import pytest

import pevframe
from outage_reference import solved, study

UNITS = [
    {"name": "a", "p_max_mw": 100, "cost_per_mwh": 10, "mttf_h": 1000, "bus": "west"},
    {"name": "b", "p_max_mw": 50, "cost_per_mwh": 90, "bus": "north"},
]
"""Only a can fail. At 80 MW, each MW that covers it saves 0.001 MWh."""


def beside(load=(80,), method="cooptimize", **plugins):
    plan = study(UNITS, list(load), method=method, search={"tolerance_mw": 40})
    plan["plugins"] |= plugins
    return plan


def test_a_megawatt_sold_to_another_product_covers_no_outage():
    other = {"requirement_mw": 15, "elements": {"thermal": ["b"]}}
    results = solved(beside(reserves={"products": {"regulation": other}}))
    assert results.metrics["eens_mwh"] == pytest.approx(0.001 * (80 - 35))


def test_storage_counts_for_what_it_can_sustain_through_the_outage():
    store = {"name": "s", "power_mw": 50, "energy_mwh": 12, "initial_mwh": 12}
    results = solved(beside(storage={"units": [store]}))
    assert results.metrics["eens_mwh"] == pytest.approx(0.001 * (80 - 50 - 12))
    assert results["srr.supplied"].sel(source="storage.reserve").item() == pytest.approx(0.012)


def test_reserve_with_a_capacity_price_is_bought_only_if_it_saves_more():
    tiers = {"fair": {"limit_mw": 5, "price": 7}, "dear": {"limit_mw": 5, "price": 8}}
    assert solved(beside(backup={"tiers": tiers}))["srr.fast"].values.tolist() == [[0, 5]]


def test_reserve_behind_a_full_line_does_not_count():
    lines = [
        {"from_bus": "west", "to_bus": "town", "x_pu": 0.1},
        {"from_bus": "north", "to_bus": "town", "x_pu": 0.1, "limit_mw": 20},
    ]
    grid = {"lines": lines, "default_bus": "town", "deliverability": "nodal"}
    assert solved(beside(grid=grid)).metrics["eens_mwh"] == pytest.approx(0.001 * (80 - 20))


def test_a_session_fleet_gives_only_what_each_vehicle_can_make_up():
    def car(name, leaves):
        stay = {"id": name, "arrival": "2026-01-13 00:00", "departure": f"2026-01-13 {leaves}"}
        return stay | {"energy_kwh": 4000, "max_kw": 4000, "v2g_kw": 9000, "battery_kwh": 40_000}

    # One leaves with no time to spare. The other can recharge 8 MWh: 4 paused, and 4 fed in.
    cars = [car("hurried", "01:00"), car("patient", "03:00")]
    fleet = {"sessions": cars, "charging": "immediate", "reserve": {"v2g": True}}
    results = solved(beside([72, 0, 0], fleet=fleet))
    assert results["srr.fast"].values[0] == pytest.approx([4, 4])
    assert results.metrics["eens_mwh"] == pytest.approx(0.001 * (80 - 50 - 8))


@pytest.mark.parametrize("method", ["cooptimize", "paper"])
def test_scenarios_leave_the_contingency_reserve_in_hand(method):
    uncertain = {"load": {"series": {"low": [70], "high": [110]}}}
    stochastic = {"uncertain": uncertain, "risk": {"weight": 0.5, "confidence": 0.5}}
    plan = beside(method=method, stochastic=stochastic)
    if method == "paper":
        plan["plugins"]["srr"]["search"] = {"lower_mw": 40, "upper_mw": 40}
    results = solved(plan)
    assert results["thermal.reserve.srr"].values[0] == pytest.approx([0, 40])
    assert results.metrics["eens_in_scenarios_mwh"] == pytest.approx(0.001 * (85 - 40))


def test_worst_cases_leave_the_contingency_reserve_in_hand():
    robust = {"sets": {"load": {"input": "load.demand_mw", "deviation": {"up": 0.375}}}}
    # At 110 MW, b must give 10.
    assert solved(beside(robust=robust))["thermal.reserve.srr"].values[0] == pytest.approx([0, 40])


@pytest.mark.parametrize("method", ["cooptimize", pytest.param("paper", marks=pytest.mark.slow)])
def test_rolling_windows_add_up_their_risk(method):
    results = pevframe.run(beside([80, 60], method, rolling={"window_h": 1, "look_ahead_h": 1}))
    assert results.metrics["eens_mwh"] == pytest.approx(0.001 * (30 + 10))
    assert results.objective == pytest.approx(1400 + 7500 * 0.04)
