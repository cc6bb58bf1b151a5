from functools import cache

import pytest

import pevframe

pytestmark = pytest.mark.slow


@cache
def run(variant=None):
    return pevframe.run("srr", variant=variant)


@pytest.mark.parametrize("variant", ["paper", "search", "largest-unit"])
def test_no_other_method_beats_cooptimize_or_its_bound(variant):
    ours, other = run(), run(variant)
    assert ours.status == "optimal"
    assert ours.bound <= other.objective
    assert ours.objective * (1 - 0.001) <= other.objective


def test_vehicles_stand_in_for_spinning_reserve():
    # Without them the paper's method covers a 400 MW unit, and 1% of the load.
    assert run("paper")["srr.requirement"].mean() < 400
    assert run("largest-unit")["srr.requirement"].mean() == pytest.approx(422.6, abs=0.5)


def test_the_showcase_is_congested_and_its_vehicles_serve_three_services():
    results = pevframe.run("energy-reserve-ramp", changes={"solver.gap": 0.01})
    prices = results["balance.price"]
    assert (prices.max("bus") - prices.min("bus")).max() > 5
    served = {
        table.attrs["product"]
        for table in results.tables.values()
        if table.attrs.get("provider") == "fleet" and table.sum() > 1
    }
    assert served >= {"srr_fast", "regulation_up", "fru"}
    titles = {figure["title"] for figure in results.figures}
    assert titles >= {"Congestion", "Nodal prices", "Reserve: fru", "Reserve: srr_fast"}
