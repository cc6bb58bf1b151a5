import pytest

from pevframe import InfeasibleError, InputError, Job
from small_studies import column, failed_checks, setting, solve, study, unit

CHEAP = unit("cheap", 100, 10, bus="north")
DEAR = unit("dear", 100, 30, bus="south", ramp_up_mw_per_h=60)


def reserves(**products):
    return {"products": products}


def test_reserve_is_priced_at_the_profit_that_it_gives_up():
    results = solve(
        [120], [CHEAP, DEAR], reserves=reserves(r={"requirement_mw": 25, "response_h": 0.25})
    )
    assert column(results, "thermal.reserve.r", "dear") == [15]
    assert column(results, "thermal.output", "cheap") == [90]
    assert results["reserves.r.price"].item() == pytest.approx(20)


def test_no_megawatt_is_sold_twice():
    need = {"requirement_mw": 45}
    with pytest.raises(InfeasibleError, match="reserves"):
        solve([120], [CHEAP, DEAR], reserves=reserves(a=need, b=need))


def test_products_share_a_units_rate():
    fast = {"requirement_mw": 10, "response_h": 1 / 6}
    slow = {"requirement_mw": 25, "response_h": 0.5}
    results = solve([120], [CHEAP, DEAR], reserves=reserves(fast=fast, slow=slow))
    assert column(results, "thermal.output", "cheap") == [95]  # dear reaches 30 MW in half an hour


def test_a_better_product_counts_where_it_is_listed():
    products = reserves(a={"requirement_mw": 45}, b={"requirement_mw": 70, "also_counts": ["a"]})
    assert solve([120], [CHEAP, DEAR], reserves=products).objective == pytest.approx(1600)


def test_a_shortfall_is_paid_for_and_sets_the_price():
    product = {"share_of_load": 0.75, "shortfall_price": 500}
    results = solve([120], [CHEAP, DEAR], reserves=reserves(r=product), step="30min")
    assert results.costs["reserves.shortfall"] == pytest.approx(10 * 500 / 2)
    assert results["reserves.r.price"].item() == pytest.approx(500)


def test_downward_reserve_needs_output_above_the_minimum():
    product = {"direction": "down", "requirement_mw": 30, "elements": {"thermal": ["dear"]}}
    results = solve([90], [CHEAP, DEAR | {"p_min_mw": 10}], reserves=reserves(r=product))
    assert column(results, "thermal.output", "dear") == [40]


def test_a_zone_is_served_from_inside():
    product = {"zones": {"n": {"requirement_mw": 30, "buses": ["north"]}}}
    results = solve([120], [CHEAP, DEAR], reserves=reserves(r=product))
    assert column(results, "thermal.output", "cheap") == [70]


@pytest.mark.parametrize("count", [1, 2])
def test_the_largest_unit_counts_only_while_it_is_on(count):
    big = unit("big", 200, 1, p_min_mw=50, count=count, offers_reserve=False)
    small = [unit(name, 60, 20) for name in "abcd"]
    results = solve([30, 150], [big, *small], reserves=reserves(r={"largest_unit": 1}))
    assert results["reserves.r.requirement"].values.tolist() == [60, 200]


def test_a_unit_is_paid_its_capacity_price():
    units = [CHEAP | {"reserve_up_price": 3}, DEAR | {"reserve_up_price": 7}]
    results = solve([50], units, reserves=reserves(r={"requirement_mw": 60}), step="2h")
    assert results.costs["thermal.reserve_capacity"] == pytest.approx(2 * (50 * 3 + 10 * 7))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"zones": {"west": {}}}, "no zone 'west'"),
        ({"providers": ["termal"]}, "thermal"),
        ({"elements": {"thermal": ["nobody"]}}, "nobody"),
        ({"also_counts": ["other"]}, "other"),
    ],
)
def test_a_product_that_names_what_is_not_there_is_refused(fault, words):
    with pytest.raises(InputError, match=words):
        solve([50], [CHEAP], reserves=reserves(r=fault))


@pytest.mark.parametrize(
    ("check", "table", "position", "value"),
    [
        ("reserves.r", "thermal.reserve.r", (0, 0), 9),
        ("thermal.reserve_awards", "thermal.reserve.r", (0, 1), 16),
        ("costs.reserves.shortfall", "reserves.r.shortfall", 0, 1),
    ],
)
def test_each_check_sees_a_corrupted_result(check, table, position, value):
    product = {"requirement_mw": 25, "response_h": 0.25, "shortfall_price": 99}
    job = Job(study([120], [CHEAP, DEAR], reserves=reserves(r=product)))
    assert check in failed_checks(job, job.run(), setting(table, position, value))
