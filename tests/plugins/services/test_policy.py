"""Caps and floors over the horizon, and their prices."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy.optimize import linprog

import pevframe
from grid_reference import line
from mutants import survivors
from pevframe import InfeasibleError, InputError, Plugin, hook
from small_studies import adding, column, failed_checks, study, unit

ROOT = Path(__file__).parents[3]
UNITS = [
    unit("coal", 200, 10, emissions_t_per_mwh=1.0, technology="coal", bus="a"),
    unit("gas", 200, 30, emissions_t_per_mwh=0.5, technology="gas", bus="b"),
]
"""Each tonne that is saved by burning gas in place of coal costs 40."""
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_mwh": 0, "final_mwh": 0}
FULL = {"power_mw": 100, "energy_mwh": 100, "initial_mwh": 100}


def capped(load, units=UNITS, *, cap, **more):
    return study(load, units, policy={"caps": {"c": cap}}, **more)


def co2(most, **more):
    return {"of": "emissions", "max": most} | more


def figures(results):
    return results.objective, results.metrics["policy_c_use"], results.metrics["policy_c_price"]


def scenarios(**loads):
    return {"uncertain": {"load": {"series": loads}}}


def test_a_cap_counts_each_step_by_its_length_and_weight_and_has_the_price_of_abatement():
    # 100 MW for 0.5 h, 2 + 6 times, is 400 MWh.
    results = pevframe.run(capped([100, 100], cap=co2(300), step="30min", time={"weight": [2, 6]}))
    assert figures(results) == approx((4000 + 100 * 40, 300, 40))
    assert results["balance.price"].values == approx(10 + 40)
    assert {"Caps", "Cap: c"} <= {each["title"] for each in results.figures}


def test_a_floor_has_a_negative_price_and_a_slack_cap_has_none():
    caps = {"c": {"of": "energy", "technologies": ["gas"], "min": 50}, "loose": co2(1000, min=1)}
    results = pevframe.run(study([100, 100], UNITS, policy={"caps": caps}))
    assert figures(results) == approx((2000 + 50 * 20, 50, -20))
    assert results["policy.price"].sel(cap="loose") == 0


@pytest.mark.parametrize("place", [{"zone": "north"}, {"buses": ["a"]}])
@pytest.mark.slow
def test_a_zones_energy_is_its_net_export(place):
    buses = [{"name": "a", "zone": "north"}, {"name": "b", "zone": "south"}]
    given = capped([0], cap={"of": "energy", "max": 20} | place)
    given["plugins"] |= {
        "grid": {"buses": buses, "lines": [line("a", "b")]},
        "load": {"series": {"a": 30, "b": 70}},
    }
    assert column(pevframe.run(given), "thermal.output", "coal") == approx([50])


def test_terms_have_their_own_quantities_and_factors_that_may_vary():
    # Coal counts 2 and then 1 for each MWh, less 0.5 of its tonnes: 1.5 and 0.5 in all.
    terms = [
        {"plugin": "thermal", "element": "coal", "factor": [2, 1]},
        {"plugin": "thermal", "element": "coal", "of": "emissions", "factor": -0.5},
    ]
    results = pevframe.run(capped([100, 100], cap={"of": "energy", "terms": terms, "max": 80}))
    assert column(results, "thermal.output", "coal") == approx([20, 100])


@pytest.mark.parametrize("windows", [False, {"window_h": 1, "look_ahead_h": 0}])
@pytest.mark.slow
def test_a_cap_on_sizes_has_the_price_of_one_more_mw_over_the_horizon(windows):
    links = [{"name": "dc", "from_bus": "a", "to_bus": "b", "max_mw": 1}]
    grid = {"links": links, "link_sizing": [{"name": "dc", "annual_cost": 8760 * 5}]}
    given = capped([0, 0], cap={"of": "size", "max": 60}, grid=grid, rolling=windows)
    given["plugins"]["load"] = {"series": {"b": 100}}
    assert figures(pevframe.run(given))[1:] == approx((60, 2 * (20 - 5)))


@pytest.mark.parametrize(
    "cap",
    [
        {"of": "drawdown", "max": 30},
        {"of": "size", "technologies": ["battery"], "max": 30},
        {"of": "energy_size", "buses": ["b"], "max": 30},
    ],
)
@pytest.mark.slow
def test_a_stores_drawdown_and_each_of_its_sizes_can_be_capped(cap):
    store = {"name": "s", "technology": "battery", "bus": "b", "power_mw": 1, "energy_mwh": 1}
    sizes = [{"name": "s", "annual_cost": 8760}]
    storage = {"units": [store | LOSSLESS], "sizing": sizes, "energy_sizing": sizes}
    if cap["of"] == "drawdown":
        storage = {"units": [store | LOSSLESS | FULL]}
    results = pevframe.run(capped([100, 260], cap=cap, storage=storage))
    assert column(results, "thermal.output", "gas") == approx([0, 30])


class Well(Plugin):
    """A resource that `policy` has never heard of, with a quantity of its own."""

    name = "well"

    @hook
    def load_data(self, case):
        bus = xr.DataArray([""], [pd.Index(["w"], name="well")])
        self.resource = case.add_resource("power", bus=bus, quantities={"water": "drawn"})

    @hook
    def add_operation(self, stage):
        power = stage.variable("output", self.resource.elements)
        stage.inject(self.resource, power)
        stage.table("drawn", power * 4 * stage.hours, unit="m3")


def test_any_plugins_declared_quantity_can_be_capped():
    given = capped([100], cap={"of": "water", "max": 120}, local=[Well], well={})
    assert figures(pevframe.run(given)) == approx((700, 120, 10 / 4))


@pytest.mark.parametrize(("price", "excess"), [(25, 20), (60, 0)])
@pytest.mark.slow
def test_a_cap_is_exceeded_if_that_is_cheaper_than_abatement(price, excess):
    results = pevframe.run(capped([100], cap=co2(80, excess_price=price)))
    assert figures(results) == approx((1000 + 20 * min(price, 40), 80 + excess, min(price, 40)))
    assert results.metrics["policy_c_excess"] == approx(excess)


@pytest.mark.parametrize(
    ("cap", "expected"),
    [
        (co2(90), (1000 + 30 * 40 / 2, 85, 40 / 2)),
        (co2(90, excess_price=25), (1000 + 30 * 25 / 2, 100, 25 / 2)),
    ],
)
@pytest.mark.slow
def test_a_cap_holds_in_each_scenario_and_its_price_is_the_expected_saving(cap, expected):
    given = capped([100], cap=cap, stochastic=scenarios(low=[80], high=[120]))
    assert figures(pevframe.run(given)) == approx(expected)


@pytest.mark.parametrize(
    ("more", "held"), [({}, 40), ({"in_worst_cases": False}, 0), ({"excess_price": 99}, 0)]
)
@pytest.mark.slow
def test_a_firm_cap_holds_in_the_worst_case(more, held):
    # At 120 MW, 100 t need 40 MW of gas, which is held as reserve at 1.
    units = [UNITS[0], UNITS[1] | {"reserve_up_price": 1}]
    sets = {"load": {"input": "load.demand_mw", "deviation": {"up": 0.2}}}
    given = capped([100], units, cap=co2(100, **more), robust={"sets": sets})
    assert pevframe.run(given).objective == approx(1000 + held)


def rolled(load, cap, look_ahead_h=0, **more):
    rolling = {"window_h": 1, "look_ahead_h": look_ahead_h}
    return pevframe.run(capped(load, cap=cap, rolling=rolling, **more))


@pytest.mark.slow
def test_a_window_gets_its_share_of_what_is_left_and_the_run_says_what_that_may_cost():
    # The shares are 180 / 3, 140 / 2 and 70. One solve would leave none of the cap unused.
    results = rolled([40, 100, 50], co2(180))
    assert column(results, "policy.amount", "c") == approx([40, 70, 50])
    assert column(results, "policy.price_by_window", "c") == approx([0, 40, 0])
    assert figures(results) == approx((1900 + 30 * 40, 160, 40 / 3))
    assert any("'c' was shared" in each and "0 to 40" in each for each in results.warnings)


@pytest.mark.slow
def test_windows_that_value_the_budget_alike_cost_what_one_solve_does_and_do_not_warn():
    results = rolled([100] * 3, co2(240))
    assert results.objective == approx(3000 + 60 * 40)
    assert not results.warnings


@pytest.mark.slow
def test_what_a_window_plans_for_its_look_ahead_is_not_spent():
    assert rolled([40, 100, 100], co2(210), look_ahead_h=1).objective == approx(2400 + 30 * 40)


@pytest.mark.parametrize("more", [{}, {"stochastic": scenarios(sure=[100, 40, 100])}])
@pytest.mark.slow
def test_rolling_windows_pay_once_for_the_excess_over_the_whole_cap(more):
    results = rolled([100, 40, 100], co2(200, excess_price=25), **more)
    assert results.objective == approx(2400 + 40 * 25)


def test_a_window_that_cannot_keep_to_its_share_says_so():
    with pytest.raises(InfeasibleError, match=r"c.max, as this window's share .* 40 t.*by 10 t"):
        rolled([100, 10], co2(80))


@pytest.mark.slow
def test_scenarios_carry_their_own_expected_use_through_the_windows():
    # The first window's scenarios use 20 and 60 t. The second's then have 120 - 40 t each.
    results = rolled([10, 10], co2(120), stochastic=scenarios(low=[20, 100], high=[60, 100]))
    assert figures(results)[:2] == approx((1400 + 20 * 40, 120))


def test_an_infeasible_cap_is_named():
    with pytest.raises(InfeasibleError, match=r"policy.caps.c.max is 30 t .*missed by 20 t"):
        pevframe.run(capped([100], cap=co2(30)))


def term(**changes):
    return {"max": 1, "terms": [{"plugin": "thermal", "element": "gas", "of": "energy"} | changes]}


@pytest.mark.parametrize(
    ("cap", "words"),
    [
        ({"of": "emission", "max": 1}, "c.of: .*Did you mean 'emissions'"),
        ({"of": "size", "max": 1}, "c.of: no element of the study has 'size'"),
        (co2(1, technologies=["gas", "cole"]), "c.technologies: .*Did you mean 'coal'"),
        (co2(1, technologies=["gas"], buses=["a"]), "passes the filters.*'coal', 'gas'"),
        (co2(1, zone="north"), "no zone 'north'"),
        (co2(1, buses=["z"]), "no bus 'z'"),
        (co2(None), "give a max"),
        (co2(1, min=2), "min is above max"),
        (co2(float("nan")), "c.max"),
        ({"of": "energy", "max": 1}, "whose energy"),
        (co2(1, terms=[]), "has no row"),
        (term(plugin="termal"), "row 1.*Did you mean 'thermal'"),
        (term(element="gass"), "row 1.*Did you mean 'gas'"),
        (term(of="size"), "row 1.*counts 'size', which its element does not have"),
        (term(of="energy", factor="much"), "row 1.*factor"),
        (term(of=""), "what is counted"),
        (term(factor=[1, 2, 3]), "factor"),
    ],
)
def test_bad_caps_are_refused(cap, words):
    with pytest.raises(InputError, match=words):
        pevframe.run(capped([100, 100], cap=cap))


def test_the_audit_counts_again():
    job = pevframe.Job(capped([100], cap=co2(80)))
    failed = failed_checks(job, job.run(), adding("thermal.emissions", 1.0))
    assert {"policy.max", "policy.use", "policy.amount"} <= failed


@pytest.mark.slow
def test_the_audit_notices_the_loss_of_each_rule():
    floor = {"of": "energy", "technologies": ["gas"], "min": 90, "excess_price": 5}
    missed, caught = survivors(
        study([100], UNITS, policy={"caps": {"c": co2(80), "f": floor}}), "policy"
    )
    assert not missed and {"rule policy.max", "rule policy.min", "cost policy.excess"} <= caught


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_random_caps_have_the_cost_and_prices_of_a_dense_lp(seed):
    rng = np.random.default_rng(seed)
    cost, load, weight = rng.uniform(10, 60, 6), rng.uniform(100, 200, 3), rng.uniform(1, 5, 3)
    factors = rng.uniform(-1, 1, (3, 3, 6))
    rows = (factors * weight[:, None] * 2).reshape(3, -1)
    limits, sides = rows @ np.repeat(load / 6, 6), np.array([1, -1, 1])
    balance = np.kron(np.eye(3), np.ones(6))
    signed = rows * sides[:, None], limits * sides
    best = linprog(np.kron(weight * 2, cost), *signed, balance, load, (0, 60))
    caps = {
        f"cap {k}": {
            "of": "energy",
            "max" if sides[k] > 0 else "min": limits[k],
            "terms": [
                {"plugin": "thermal", "element": f"G{g}", "factor": factors[k, :, g].tolist()}
                for g in range(6)
            ],
        }
        for k in range(3)
    }
    units = [unit(f"G{g}", 60, cost[g]) for g in range(6)]
    time = {"weight": weight.tolist()}
    results = pevframe.run(study(load, units, step="2h", time=time, policy={"caps": caps}))
    assert results.objective == approx(best.fun)
    assert results["policy.price"].values == approx(-best.ineqlin.marginals * sides, abs=1e-6)


def test_the_manual_quotes_this_plugin_as_it_is():
    folder = ROOT / "plugins/pevframe_plugins/services/policy"
    source = "".join(each.read_text(encoding="utf-8") for each in folder.glob("*.py"))
    page = (ROOT / "docs/writing-a-plugin.md").read_text(encoding="utf-8")
    quoted = re.findall(r"^```py\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)
    assert quoted
    for excerpt in (part for each in quoted for part in each.split("\n\n")):
        assert " ".join(excerpt.split()) in " ".join(source.split())
