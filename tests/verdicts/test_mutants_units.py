"""The audits of the power system's plugins notice a fault in their models."""

from dataclasses import replace

import pytest

import pevframe
from grid_reference import line, triangle, with_plugins
from grid_reference import unit as unit_at
from mutants import survivors
from pevframe import AuditError, Awards
from pevframe_plugins.networks import grid
from pevframe_plugins.networks.grid import deployment
from pevframe_plugins.resources.hydro import reservoirs
from pevframe_plugins.resources.storage import plugin as storage
from pevframe_plugins.resources.thermal import curves, history
from pevframe_plugins.resources.thermal import plugin as thermal
from pevframe_plugins.resources.thermal.members import Members
from small_studies import study, unit

CHEAP = unit("cheap", 100, 10)
HELD_ON = study(
    [50] * 4, [CHEAP, unit("dear", 100, 50, p_min_mw=20, min_up_h=4, initial_status_h=1)]
)


def test_a_minimum_up_time_that_the_model_forgets_fails_the_audit(monkeypatch):
    assert pevframe.run(HELD_ON).objective == pytest.approx(4400)
    steps = history._steps
    monkeypatch.setattr(history, "_steps", lambda *arguments: steps(*arguments) * 0)
    with pytest.raises(AuditError, match=r"thermal\.min_up"):
        pevframe.run(HELD_ON)


def test_reserve_without_the_energy_behind_it_fails_the_audit(monkeypatch):
    given = study(
        [50, 50],
        [CHEAP | {"reserve_up_price": 9}],
        storage={"units": [{"name": "s", "power_mw": 30, "energy_mwh": 10}]},
        reserves={"products": {"sp": {"requirement_mw": 30, "duration_h": 4}}},
    )
    monkeypatch.setattr(Awards, "up_mwh", property(lambda awards: awards.up * 0.0))
    with pytest.raises(AuditError, match=r"storage\.least_energy"):
        pevframe.run(given)


def sold(prices, direction="up", **terms):
    """A market that also buys reserve."""
    return {"prices": prices, "reserve": {direction + "ward": {"direction": direction, **terms}}}


def both_ways(prices, price, **terms):
    up, down = (sold(prices, way, price=price, **terms) for way in ("up", "down"))
    return {"prices": prices, "reserve": up["reserve"] | down["reserve"]}


SLOW = unit("slow", 100, 10, p_min_mw=20, startup_mw=40, shutdown_mw=50, initial_status_h=-1)
SLOW |= {"ramp_up_mw_per_h": 30, "ramp_down_mw_per_h": 30, "min_up_h": 2, "min_down_h": 2}
SLOW |= {"startup_cost": 9, "shutdown_cost": 3, "no_load_cost_per_h": 5, "cost_per_mw2h": 0.01}
STARTS = [{"name": "slow", "off_h": h, "cost": cost} for h, cost in ((1, 10), (2, 30), (9, 99))]
COMMITMENT = study(
    [0] * 12,
    [SLOW | {"emissions_t_per_mwh": 1, "quick_start_mw": 10}],
    thermal={"carbon_price": 1, "startup_costs": STARTS, "quadratic_tolerance": 0.005},
    market={"prices": [0, 90, 90, 90, 5, 90, -900, 90, 90, -900, 300, -900]},
    reserves={
        "products": {"r": {"requirement_mw": 20, "online_only": False, "shortfall_price": 2}}
    },
)
TIMES = study(
    [0] * 6,
    [unit("u", 100, 10, p_min_mw=50, min_up_h=2, min_down_h=2, initial_status_h=-9)],
    market={"prices": [90, 0, -900, 90, 0, 90]},
)
CLUSTER = study(
    [60, 130, 70],
    [
        SLOW | {"count": 2, "initial_status_h": -9, "min_up_h": 0, "cost_per_mw2h": 0},
        unit("gas", 200, 90, reserve_up_price=9, reserve_down_price=9),
    ],
    reserves={"products": {"r": {"requirement_mw": 20, "response_h": 0.4}}},
    stochastic={"uncertain": {"load": {"series": {"a": [60, 150, 60], "b": [50, 110, 90]}}}},
)
STORE = {"name": "s", "power_mw": 6, "charge_mw": 5, "energy_mwh": 10, "min_mwh": 1}
STORE |= {"charge_efficiency": 0.8, "loss_per_h": 0.05, "cost_per_mwh": 1}
STORAGE = study(
    [0] * 5,
    storage={"units": [STORE, STORE | {"name": "t", "initial_mwh": 4, "final_mwh": 5}]},
    market=both_ways([-50, -50, -50, 90, 80], [0, 9, 0, 9, 0], duration_h=0.5),
)
PUMPED = {"name": "ps", "count": 2, "p_max_mw": 10, "p_min_mw": 4, "pump_mw": 10, "pump_min_mw": 6}
PUMPED |= {"pump_efficiency": 0.75, "storage_mwh": 9, "initial_mwh": 4, "inflow_mw": 2}
PUMPED |= {"min_release_mw": 1, "no_load_cost_per_h": 2, "cost_per_mwh": 1, "spillage_cost": 1}
HYDRO = study(
    [0] * 4,
    hydro={"plants": [PUMPED | {"reserve_rate_mw_per_h": 8}]},
    market=both_ways([-50, -60, 90, 20], 9, duration_h=1, response_h=0.5),
)
SALES = both_ways([-20, 90, 30], 4, limit_mw=3)
TRADE = study(
    [10, 10, 30],
    renewables={"series": [20, 30, 5], "minimum": 4, "spillage_cost": 2, "reserve": True},
    market=SALES | {"buy_limit_mw": 9, "sell_limit_mw": 8, "buy_fee": 2, "sell_fee": 1},
    stochastic={
        "uncertain": {"load": {"series": {"a": [14, 8, 40], "b": [8, 20, 10]}}},
        "risk": {"weight": 0.5, "confidence": 0.5},
    },
)
TRADE["plugins"]["load"]["voll"] = 200
TRADE["plugins"]["market"]["imbalance_price"] = 3
LINK = {"name": "dc", "from_bus": 1, "to_bus": 3, "max_mw": 9, "loss_share": 0.1, "cost_per_mwh": 1}
GRID = with_plugins(
    triangle([150, 60], time={"steps": 2}, links=[LINK], deliverability="nodal"),
    thermal={"units": [unit_at("cheap", 1, 10), unit_at("local", 3, 90, reserve_up_price=4)]},
    reserves={"products": {"spin": {"requirement_mw": 80}}},
)
SECURE = with_plugins(
    GRID, grid={"lines": [line(1, 2), line(2, 3, 70), line(1, 3)], "outages": True}
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "plugins", "expected"),
    [
        (
            COMMITMENT,
            ["thermal"],
            "fuel carbon startup capacity cost_curve ramp_up ramp_down quick_start warm_start",
        ),
        (TIMES, ["thermal"], "min_up min_down"),
        (CLUSTER, ["thermal"], "ramp_up shared_reserve unit_reserve_rate unit_within_up_awards"),
        (
            STORAGE,
            ["storage"],
            "wear energy_balance final_level only_charging up_room down_energy_at_end",
        ),
        (
            HYDRO,
            ["hydro"],
            "water_balance min_release final_level pumping_mode spillage_while_pumping",
        ),
        (
            TRADE,
            ["load", "renewables", "market", "stochastic"],
            "shedding spillage up_reserve fees imbalance room_for_up_reserve risk",
        ),
        (GRID, ["grid"], "links forward_limit_on_deployment"),
    ],
    ids=["commitment", "times", "cluster", "storage", "hydro", "trade", "grid"],
)
def test_no_dropped_rule_or_halved_cost_passes_the_audit(given, plugins, expected):
    survived, caught = survivors(given, *plugins)
    assert not survived
    assert set(expected.split()) <= {site.partition(".")[2] for site in caught}


def scaled(column, factor):
    return lambda data: data.assign({column: data[column] * factor})


def unlimited(data):
    return replace(data, limit_mw=data.limit_mw * 100)


@pytest.mark.parametrize(
    ("given", "owner", "helper", "spoil", "check"),
    [
        (COMMITMENT, thermal, "in_steps", scaled("ramp_up_mw", 2), "thermal.ramp_up"),
        (COMMITMENT, thermal, "in_steps", scaled("startup_range_mw", 2), "thermal.startup_limit"),
        (COMMITMENT, thermal, "read_units", scaled("cost_per_mwh", 0.5), "costs.thermal.fuel"),
        (
            COMMITMENT,
            thermal,
            "read_units",
            scaled("emissions_t_per_mwh", 0.5),
            "thermal.emissions",
        ),
        (COMMITMENT, curves, "_pieces", lambda pieces: pieces * 0 + 1, "costs.thermal.fuel"),
        (
            COMMITMENT,
            curves,
            "read_startup_costs",
            lambda costs: costs.assign(cost=0.0),
            "costs.thermal.startup",
        ),
        (
            COMMITMENT,
            history,
            "from_table",
            lambda past: replace(past, status_h=past.status_h * 99),
            "costs.thermal.startup",
        ),
        (CLUSTER, thermal, "read_units", scaled("reserve_up_price", 0.5), "thermal.offers"),
        (CLUSTER, Members, "summed", lambda total: total * 2, "thermal.cluster_sum"),
        (STORAGE, storage, "with_ends", scaled("kept", 1.02), "storage.energy_balance"),
        (STORAGE, storage, "with_ends", scaled("end_mwh", 0.5), "storage.final_level"),
        (HYDRO, reservoirs, "pooled", scaled("storage_mwh", 2), "hydro.reservoir"),
        (HYDRO, reservoirs, "with_ends", scaled("end_mwh", 0), "hydro.final_level"),
        (GRID, grid, "with_susceptance", unlimited, "grid.line_limit"),
        (GRID, deployment, "_products", lambda products: {}, "grid.deliverability"),
        (GRID, deployment, "_shares", lambda shares: shares[:, ::-1], "grid.deliverability"),
        (SECURE, grid.Grid, "_choose_outages", lambda outages: outages[:0], "grid.outage_limit"),
    ],
)
@pytest.mark.slow
def test_a_fault_in_what_the_model_derives_fails_the_audit(
    monkeypatch, given, owner, helper, spoil, check
):
    right = getattr(owner, helper)
    monkeypatch.setattr(owner, helper, lambda *given, **more: spoil(right(*given, **more)))
    with pytest.raises(AuditError, match=check):
        pevframe.run(given)
