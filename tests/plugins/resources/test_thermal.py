import math

import numpy as np
import pytest

import pevframe
from commitment_reference import least_cost, random_system
from pevframe import InfeasibleError, InputError, Job
from small_studies import column, failed_checks, setting, solve, study, unit

PEAKER = unit("peaker", 500, 100)


def test_a_unit_that_was_off_starts_within_its_startup_limit():
    cheap = unit("cheap", 100, 10, startup_mw=30, initial_status_h=-5)
    assert column(solve([80, 80], [cheap, PEAKER]), "thermal.output", "cheap") == [30, 80]


def test_minimum_up_time_is_in_hours_whatever_the_step():
    dear = unit("dear", 50, 50, p_min_mw=10, min_up_h=1, initial_status_h=-9)
    results = solve([120, 50, 50, 50, 50, 50], [unit("base", 100, 10), dear], step="15min")
    assert column(results, "thermal.on", "dear") == [1, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(("first", "last"), [(60, 40), (40, 60)])
def test_a_run_of_one_step_is_capped_by_the_lower_of_its_two_limits(first, last):
    brief = unit("brief", 100, 10, p_min_mw=5, startup_mw=first, shutdown_mw=last)
    assert column(solve([0, 90, 0], [brief, PEAKER]), "thermal.output", "brief") == [0, 40, 0]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"p_max_mw": -5}, "p_max_mw"),
        ({"p_min_mw": 200}, "above p_max_mw"),
        ({"p_min_mw": -1}, "must_run"),
        ({"p_min_mw": 20, "startup_mw": 10}, "never start"),
        ({"initial_status_h": 0}, "neither on"),
        ({"initial_status_h": -2, "initial_mw": 5}, "the unit is off"),
        ({"initial_status_h": 2, "initial_mw": 500}, "outside"),
        ({"initial_status_h": -1, "min_down_h": 3, "must_run": True}, "min_down_h"),
        ({"activation_up_price": 1, "activation_down_price": 2}, "both ways"),
    ],
)
def test_a_unit_that_makes_no_sense_is_refused_by_name(fault, words):
    with pytest.raises(InputError, match=words) as refusal:
        solve([10], [PEAKER, unit("odd one", 100, 10) | fault])
    assert "odd one" in str(refusal.value)


def test_a_cost_curve_must_cover_the_range():
    curve = [{"name": "a", "mw": mw, "cost_per_h": cost} for mw, cost in [(0, 0), (50, 900)]]
    with pytest.raises(InputError, match="Add a point"):
        solve([10], [unit("a", 100, 0)], thermal={"cost_curves": curve})


def test_a_committed_unit_sets_the_price():
    results = solve([50], [unit("a", 100, 20, p_min_mw=10, startup_cost=99, no_load_cost_per_h=7)])
    assert results.size["integers"] == 1
    assert results["balance.price"].item() == pytest.approx(20)


def test_units_that_need_no_commitment_get_no_integers():
    plain = unit("plain", 100, 10, ramp_up_mw_per_h=20, initial_mw=10)
    forced = unit("forced", 50, 200, p_min_mw=5, must_run=True)
    results = solve([60, 60], [plain, forced, PEAKER])
    assert results.size["integers"] == 0
    assert column(results, "thermal.output", "plain") == [30, 50]
    assert column(results, "thermal.output", "forced") == [5, 5]


def test_a_weighted_day_multiplies_costs_and_not_prices():
    units = [unit("a", 100, 20, p_min_mw=1, startup_cost=30, initial_status_h=-1)]
    results = solve([50, 10], units, time={"weight": 365})
    assert results.objective == pytest.approx(365 * (60 * 20 + 30))
    assert results["balance.price"].values.ravel() == pytest.approx([20, 20])


def test_a_quadratic_cost_is_within_its_tolerance_and_the_error_is_reported():
    units = [unit("a", 200, 10, cost_per_mw2h=0.1), unit("b", 200, 10, cost_per_mw2h=0.3)]
    results = solve([133], units)
    exact = 1330 + 0.1 * 99.75**2 + 0.3 * 33.25**2  # equal marginal costs: a gives three quarters
    assert exact <= results.objective <= exact * 1.001
    a, b = results["thermal.output"].values[0]
    true_cost = 1330 + 0.1 * a**2 + 0.3 * b**2
    assert results.metrics["quadratic_cost_error"] == pytest.approx(results.objective - true_cost)


def test_a_carbon_price_changes_the_merit_order():
    coal = unit("coal", 100, 10, emissions_t_per_mwh=1.0)
    gas = unit("gas", 100, 30, emissions_t_per_mwh=0.4, emissions_t_per_h=2)
    results = solve([120], [coal, gas], thermal={"carbon_price": 50}, step="30min")
    assert results.metrics["emissions_t"] == pytest.approx((20 + 40 + 2) / 2)
    assert results.costs["thermal.carbon"] == pytest.approx(31 * 50)


@pytest.mark.parametrize(("response_h", "online_only", "starts"), [
    (0.5, False, 0), (0.1, False, 1), (0.5, True, 1)
])  # fmt: skip
def test_quick_start_reserve_needs_a_product_that_can_wait_for_it(response_h, online_only, starts):
    turbine = unit("gt", 50, 90, p_min_mw=5, quick_start_mw=40, quick_start_h=0.25)
    product = {"requirement_mw": 30, "response_h": response_h, "online_only": online_only}
    results = solve([100], [unit("a", 100, 10), turbine], reserves={"products": {"r": product}})
    assert column(results, "thermal.on", "gt") == [starts]


def _random_study(seed, count=2, steps=4):
    load, tables = random_system(np.random.default_rng(seed), count, steps)
    product = {"requirement_mw": 8, "within_ramp": True, "shortfall_price": 60}
    whole = study(load, reserves={"products": {"spin": product}})
    whole["plugins"]["thermal"] = tables
    whole["plugins"]["load"]["voll"] = 200
    return whole, load, tables


SLOW_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 12)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(4), *SLOW_SEEDS])
def test_random_commitment_agrees_with_a_brute_force(seed):
    whole, load, tables = _random_study(seed, *((2, 5) if seed % 2 else (3, 3)))
    expected = least_cost(load, tables, reserve=8, voll=200, shortfall_price=60)
    if math.isinf(expected):
        with pytest.raises(InfeasibleError):
            pevframe.run(whole)
    else:
        assert pevframe.run(whole).objective == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_plugins_and_rows_changes_no_objective(seed):
    whole, _, tables = _random_study(seed, count=4, steps=6)
    expected, rng = pevframe.run(whole).objective, np.random.default_rng(seed)
    for rows in tables.values():
        rng.shuffle(rows)
    whole["plugins"] = dict(reversed(whole["plugins"].items()))
    assert pevframe.run(whole).objective == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_cluster_costs_what_its_units_cost_one_by_one(seed):
    rng = np.random.default_rng(seed)
    like = unit("ccgt", 50, 20, p_min_mw=20, no_load_cost_per_h=150, startup_cost=300)
    like |= {"min_up_h": 3, "min_down_h": 2, "initial_status_h": [-1, 2][seed % 2]}
    like |= {"cost_per_mw2h": 0.05}
    load = [70, *rng.uniform(10, 160, 7)]
    reserves = {"products": {"spin": {"requirement_mw": 15}}}
    cluster = solve(load, [like | {"count": 3}, PEAKER], reserves=reserves)
    singles = solve(load, [*(like | {"name": n} for n in "abc"), PEAKER], reserves=reserves)
    assert cluster.objective == pytest.approx(singles.objective, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_carried_state_continues_a_schedule_at_its_own_cost(seed):
    whole, _, _ = _random_study(seed, count=3, steps=7)
    job = Job(whole)
    results = job.run()
    for step in (1, 4):
        carried = job.carry_state(results, step)
        rest = job.substudy(time=job.time.window(step, 7), carried=carried).proceed()
        assert rest.objective == pytest.approx(float(results["costs.by_step"][step:].sum()))


@pytest.fixture(scope="module")
def audited():
    limits = {"ramp_up_mw_per_h": 30, "ramp_down_mw_per_h": 30, "startup_mw": 40, "shutdown_mw": 50}
    times = {"min_up_h": 3, "min_down_h": 2, "initial_status_h": -4}
    costs = {"startup_cost": 9, "shutdown_cost": 3, "no_load_cost_per_h": 5, "emissions_t_per_h": 1}
    slow = unit("slow", 100, 10, p_min_mw=20, quick_start_mw=10, **limits, **times, **costs)
    products = {"r": {"requirement_mw": 1, "online_only": False}}
    thermal = {"carbon_price": 1}
    load = [40, 70, 80, 50, 0, 0]
    job = Job(study(load, [slow, PEAKER], thermal=thermal, reserves={"products": products}))
    return job, job.run()


@pytest.mark.parametrize(
    ("check", "table", "position", "value"),
    [
        ("thermal.whole_units", "on", (1, 0), 0.5),
        ("thermal.must_run", "on", (1, 1), 0),
        ("thermal.starts_and_stops", "starts", (0, 0), 0),
        ("thermal.min_up", "on", (2, 0), 0),
        ("thermal.min_down", "on", (5, 0), 1),
        ("thermal.minimum", "output", (0, 0), 19),
        ("thermal.capacity", "output", (2, 0), 101),
        ("thermal.startup_limit", "output", (0, 0), 41),
        ("thermal.shutdown_limit", "output", (3, 0), 51),
        ("thermal.ramp_up", "output", (1, 0), 71),
        ("thermal.ramp_down", "output", (3, 0), 49),
        ("thermal.quick_start", "quick_start.r", (4, 0), 5),
        ("costs.thermal.fuel", "output", (1, 0), 69),
        ("costs.thermal.no_load", "on", (4, 0), 1),
        ("costs.thermal.startup", "starts", (5, 0), 1),
        ("costs.thermal.shutdown", "stops", (4, 0), 0),
        ("costs.thermal.carbon", "on", (4, 0), 1),
        ("balance.power", "output", (1, 1), 1),
    ],
)
def test_each_check_sees_a_corrupted_result(audited, check, table, position, value):
    assert check in failed_checks(*audited, setting(f"thermal.{table}", position, value))
