"""Who is paid what."""

import numpy as np
import pytest
from pytest import approx

import pevframe
from grid_reference import failed_checks, random_network, triangle, unit, with_plugins

PAYMENTS = ["energy_revenue", "reserve_revenue", "make_whole"]


def with_fixed_cost():
    units = [unit("cheap", 1, 10), unit("dear", 2, 30, no_load_cost_per_h=100, p_min_mw=10)]
    return with_plugins(triangle(time={"steps": 2, "weight": [1, 3]}), thermal={"units": units})


def test_load_pays_the_units_and_the_rent_and_a_unit_is_made_whole():
    statement = pevframe.run(with_fixed_cost())["grid.settlement"].to_pandas() / 4
    assert statement["energy_revenue"].to_dict() == approx(
        {"load/3": -7500, "thermal/cheap": 900, "thermal/dear": 1800}
        | {"congestion rent": 4800, "uplift": 0}
    )
    dear = statement.loc["thermal/dear", ["cost", "make_whole", "profit"]]
    assert list(dear) == approx([1900, 100, 0])
    assert statement.loc["uplift", "make_whole"] == approx(-100)


def test_a_better_product_earns_the_price_of_each_requirement_that_it_meets():
    units = [unit("cheap", 1, 10, reserve_up_price=3), unit("dear", 2, 30, reserve_up_price=2)]
    products = {
        "fast": {"requirement_mw": 10, "elements": {"thermal": ["cheap"]}},
        "slow": {"requirement_mw": 25, "also_counts": ["fast"]},
    }
    given = with_plugins(triangle(), thermal={"units": units}, reserves={"products": products})
    paid = pevframe.run(given)["grid.settlement"].sel(item="reserve_revenue").to_series()
    assert list(paid[["thermal/cheap", "thermal/dear", "uplift"]]) == approx([30, 30, -60])


@pytest.mark.slow
def test_reserve_that_only_a_scenario_needs_earns_nothing_and_a_note_says_so():
    # At 120 MW the cheap unit gives 20 more, which it must hold at 3 for each MW.
    units = [unit("cheap", 1, 10, reserve_up_price=3, reserve_down_price=20)]
    loads = {"usual": {"3": [100]}, "high": {"3": [120]}}
    plain = with_plugins(triangle(100), thermal={"units": units})
    given = with_plugins(plain, stochastic={"uncertain": {"load": {"series": loads}}})
    results = pevframe.run(given)
    paid = results["grid.settlement"].sel(party="thermal/cheap").to_series()
    assert list(paid[["cost", "reserve_revenue"]]) == approx([1000 + 20 * 3, 0])
    assert any("no revenue" in note for note in results.notes)
    assert not any("no revenue" in note for note in pevframe.run(plain).notes)


@pytest.mark.parametrize("seed", range(2))
def test_payments_balance_and_costs_add_up_with_shifters_shunts_and_links(seed):
    given = with_plugins(random_network(seed), reserves={"products": {"r": {"requirement_mw": 40}}})
    link = {"name": "dc", "from_bus": 0, "to_bus": 3, "max_mw": 9, "loss_share": 0.03}
    given["plugins"]["grid"] |= {
        "buses": [{"name": bus, "shunt_mw": bus / 2} for bus in range(7)],
        "links": [link | {"loss_mw": 1, "cost_per_mwh": 0.5}],
        "deliverability": "nodal",
    }
    results = pevframe.run(given)
    statement = results["grid.settlement"].to_pandas()
    assert list(statement[PAYMENTS].sum()) == approx([0, 0, 0], abs=1e-4)
    assert statement["cost"].sum() == approx(results.objective)
    # With no fixed costs, marginal prices leave no unit at a loss.
    assert results.metrics["make_whole_payments"] == approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("item", "checks"),
    [
        (0, {"grid.energy_revenue", "grid.settlement_balance", "grid.statement"}),
        (1, {"grid.settlement_balance", "grid.statement"}),
        (3, {"grid.make_whole", "grid.settlement_balance"}),
    ],
)
def test_the_audit_catches_a_wrong_payment(item, checks):
    assert checks <= failed_checks(with_fixed_cost(), "grid.settlement", np.eye(5)[item])


def test_without_prices_there_is_no_settlement():
    assert "grid.settlement" not in pevframe.run(triangle() | {"solver": {"prices": False}})
