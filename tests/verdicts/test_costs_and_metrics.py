"""Costs, bounds, metrics and the settlement all answer the same question."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import pevframe
from grid_reference import line
from pevframe import Job, Offer, Plugin, hook
from small_studies import solve, study, unit


def scenarios(plugin, **series):
    return {"uncertain": {plugin: {"series": series}}}


def test_cvar_at_weight_one_runs_the_other_scenarios_at_least_cost():
    units = [
        unit("a", 60, 30, cost_per_mw2h=0.1),
        unit("b", 100, 38, reserve_up_price=2, p_min_mw=10),
    ]
    stochastic = scenarios("load", a=[30, 86], b=[42, 50], c=[78, 49])
    results = solve(
        [55, 69], units, stochastic=stochastic | {"risk": {"weight": 1, "confidence": 0.7}}
    )
    assert results.objective == approx(4506.408, abs=1e-3)
    # Unit b stays on at its 10 MW, and unit a gives the other 32 and 40.
    least = 2 * 380 + 30 * 72 + 0.1 * (32**2 + 40**2)
    assert results["stochastic.cost"].sel(scenario="b") == approx(least, rel=1e-3)


def test_cvar_at_weight_one_sheds_and_pays_fees_only_where_it_must():
    market = {"prices": 20, "buy_fee": 5, "sell_fee": 3, "imbalance_price": 1, "buy_limit_mw": 60}
    stochastic = scenarios("load", low=[30], usual=[50], high=[70])
    given = study([50], market=market, stochastic=stochastic | {"risk": {"weight": 1}})
    results = pevframe.run(given, changes={"plugins.load.voll": 900})
    costs = results["stochastic.cost"].to_series().to_dict()
    assert costs == approx({"low": 30 * 25 + 20, "usual": 50 * 25, "high": 60 * 25 + 10 + 9000})
    assert results.metrics["load_shed_mwh"] == approx(10 / 3)


class Cap(Plugin):
    """4,500 t for the schedule."""

    name = "cap"
    requires = ("thermal",)

    @hook
    def close_ledgers(self, stage):
        if stage.is_schedule:
            stage.price("price", stage.require("cap", stage["thermal.emissions"].sum() <= 4500))


class Hydrogen(Plugin):
    """An electrolyser of 4 to 20 MW that owes 5,000 kg a day, with a tank."""

    name = "hydrogen"

    @hook
    def load_data(self, case):
        bus = xr.DataArray([""], [pd.Index(["plant"], name="electrolyser")])
        self.resource = case.add_resource("power", bus=bus, sign=-1, offers=[Offer()])

    @hook
    def add_decisions(self, stage):
        on = stage.variable("on", self.resource.elements, upper=1, integer=True)
        start = stage.variable("start", self.resource.elements)
        stage.require("start", start >= on - stage.previous(on, 0.0))
        stage.cost("startup", start * 50)

    @hook
    def add_operation(self, stage):
        plant, awards = self.resource.elements, stage.awards(self.resource)
        power, level = stage.variable("draw", plant), stage.variable("level", plant, upper=2000)
        delivery = stage.variable("delivery", plant, upper=300)
        stage.require("least", power - awards.up >= stage["on"] * 4)
        stage.require("most", power + awards.down <= stage["on"] * 20)
        stage.require("tank", level == stage.previous(level, 1000.0) + (power * 20 - delivery) * 2)
        stage.require("end", level.isel(time=-1) >= 1000)
        for day in (slice(0, 12), slice(12, 24)):
            stage.require("owed", delivery.isel(time=day).sum("time") * 2 >= 5000)
        stage.inject(self.resource, power)
        stage.cost("water", power * stage.hours)


def capped(**plugins):
    day = [100, 90, 95, 140, 170, 165, 160, 165, 190, 200, 160, 120]
    columns = ["name", "p_max_mw", "p_min_mw", "cost_per_mwh", "emissions_t_per_mwh"]
    columns += ["startup_cost", "no_load_cost_per_h", "reserve_up_price", "reserve_down_price"]
    rows = [
        ("coal", 120, 30, 25, 1.0, 500, 0, 2, 2),
        ("gas", 100, 15, 55, 0.4, 0, 100, 4, 4),
        ("peak", 60, 5, 90, 0.6, 0, 50, 5, 5),
    ]
    units = [dict(zip(columns, row, strict=True)) for row in rows]
    plugins |= {"cap": {}, "hydrogen": {}, "renewables": {"series": 40}}
    given = study(day * 2, units, step="2h", local=[Cap, Hydrogen], **plugins)
    return pevframe.run(given, changes={"plugins.load.voll": 5000, "solver.gap": 0.001})


def test_a_plugin_can_cap_emissions_and_gets_one_price_for_the_cap():
    # Gas in place of coal costs 30 more, and saves 0.6 t.
    results = capped()
    assert results.metrics["emissions_t"] == approx(4500)
    assert results["cap.price"].item() == approx(30 / 0.6)


@pytest.mark.slow
def test_a_cap_on_the_schedule_does_not_hide_what_the_scenarios_emit():
    results = capped(stochastic=scenarios("renewables", calm=15, windy=65))
    assert results["thermal.emissions"].sum() == approx(4500)
    assert results.metrics["emissions_t"] == approx(5072)


def test_emissions_are_in_every_stage_even_if_nothing_emits():
    robust = {"sets": {"load": {"input": "load", "deviation": 0.1}}}
    for rate in (0.0, 0.5):
        units = [unit("a", 100, 10, emissions_t_per_mwh=rate)]
        job = Job(study([50], units, stochastic=scenarios("load", only=[70]), robust=robust))
        solution, stages = job.solve(), [job.model.schedule, *job.model.stages.values()]
        assert len(stages) > 2
        for stage in stages:
            tonnes, mw = (solution.value(stage[f"thermal.{x}"]) for x in ("emissions", "output"))
            assert tonnes.item() == approx(rate * mw.item())


@pytest.mark.slow
def test_each_energy_metric_is_on_the_basis_of_its_cost():
    """Weighted steps, in windows that each keep other scenarios."""
    rng = np.random.default_rng(3)
    loads = {name: {"b": rng.uniform(10, 120, 4).tolist()} for name in "pqrst"}
    store = {"name": "s", "power_mw": 9, "energy_mwh": 9, "cost_per_mwh": 2, "bus": "b"}
    given = study(
        [60] * 4,
        [unit("coal", 50, 20, emissions_t_per_mwh=2, bus="a")],
        time={"weight": [1, 2, 3, 4]},
        grid={"lines": [line("a", "b", 40)], "overload_price": 7},
        market={"prices": 60, "buy_limit_mw": 15, "sell_limit_mw": 0, "bus": "b"},
        storage={"units": [store]},
        stochastic=scenarios("load", **loads) | {"keep": 2},
        rolling={"window_h": 2, "look_ahead_h": 0},
    )
    given["plugins"]["load"] = {"series": {"b": 60}, "voll": 500}
    results = pevframe.run(given)
    for metric, term, price in (
        ("emissions_t", "thermal.fuel", 10),
        ("load_shed_mwh", "load.shedding", 500),
        ("market_bought_mwh", "market.energy", 60),
        ("storage_discharged_mwh", "storage.wear", 2),
        ("line_overload_mwh", "grid.overload", 7),
    ):
        assert results.metrics[metric] * price == approx(results.costs[term]), metric
        assert results.costs[term] > 0
    assert results.metrics["expected_cost"] == approx(results.objective)
    assert any("kept different scenarios" in text for text in results.warnings)


def quadratic(size_mw, gap):
    """The exact optimum gives unit a three quarters of the load."""
    units = [unit("a", size_mw, 10, cost_per_mw2h=0.1), unit("b", size_mw, 10, cost_per_mw2h=0.3)]
    results = pevframe.run(study([133], units), changes={"solver.gap": gap})
    return results, 1330 + 0.1 * 99.75**2 + 0.3 * 33.25**2


@pytest.mark.parametrize(
    ("size_mw", "gap", "warns"), [(200, 0.002, False), (200, 0, True), (5000, 0.002, True)]
)
def test_the_bound_holds_for_exact_quadratic_costs_and_warns_beyond_the_gap(size_mw, gap, warns):
    results, exact = quadratic(size_mw, gap)
    assert results.bound <= exact < results.objective
    assert any("quadratic_tolerance" in text for text in results.warnings) == warns
    assert warns or results.gap <= gap


def settled(price, *, coal=None, local=(), **plugins):
    """Coal gives 80 MW at 20 for four hours."""
    units = [
        unit("coal", 100, 20, p_min_mw=10, bus="a", **coal or {}),
        unit("gas", 100, 45, bus="b"),
    ]
    grid = {"lines": [line("a", "b")], "default_bus": "b"}
    given = study([80] * 4, units, grid=grid, local=local, **plugins)
    job = Job(given)
    if price is not None:
        job.model.schedule.cost("extra", price(job.model.schedule))
    results = job.run()
    warnings = [text for text in results.warnings if "settlement" in text]
    return results["grid.settlement"].sel(party="thermal/coal").to_series(), warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("price", "coal"),
    [
        (lambda s: s["thermal.output"].sel(unit=["coal"]) * 10, {}),
        (lambda s: s["thermal.output"].sel(unit="coal") * 10, {}),
        (lambda s: s["thermal.output"].sum() * 10, {}),
        (lambda s: s["thermal.output"].sum() * 10, {"must_run": True}),
        (lambda s: s["thermal.output"].sum() * 10, {"count": 2, "ramp_up_mw_per_h": 50}),
    ],
)
def test_a_cost_added_from_python_is_settled_with_the_unit_whose_output_it_prices(price, coal):
    account, warnings = settled(price, coal=coal)
    assert list(account[["energy_revenue", "cost", "profit"]]) == approx([9600, 9600, 0])
    assert not warnings


def test_a_plugin_s_carbon_tax_is_settled_and_what_prices_no_element_is_warned_of():
    class Tax(Plugin):
        """5 for each tonne, and a fee."""

        name = "tax"

        @hook
        def close_ledgers(self, stage):
            stage.cost("carbon", stage["thermal.emissions"].sum("unit") * 5)
            stage.cost("fee", stage.variable("filing", lower=30))

    account, (warning,) = settled(None, coal={"emissions_t_per_mwh": 2}, local=[Tax], tax={})
    assert account["cost"] == approx(9600)
    assert "120 of the cost 'tax.fee'" in warning


def test_a_built_in_shortfall_is_nobody_s_cost_and_a_warm_start_is_the_unit_s():
    starts = [{"name": "coal", "off_h": h, "cost": cost} for h, cost in ((1, 50), (5, 400))]
    reserves = {"products": {"r": {"requirement_mw": 500, "shortfall_price": 1}}}
    given = study(
        [80, 0, 80],
        [unit("coal", 100, 20, p_min_mw=10, bus="a")],
        thermal={"startup_costs": starts},
        grid={"lines": [line("a", "b")], "default_bus": "a"},
        reserves=reserves,
    )
    results = pevframe.run(given)
    assert results["grid.settlement"].sel(party="thermal/coal", item="cost") == approx(3200 + 50)
    assert not any("settlement" in text for text in results.warnings)
