import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import linprog

import pevframe
from pevframe import InfeasibleError, InputError, Job, Plugin, hook
from small_studies import adding, failed_checks

LOSSY = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}
BOTH_WAYS = {"products": {"raise": {}, "lower": {"direction": "down"}}}


def study(prices, *, time=None, plugins=None, **store):
    unit = {"name": "b", "power_mw": 10, "energy_mwh": 10, **store}
    return {
        "format": 1,
        "time": {"start": "2026-01-13", "steps": len(prices), **(time or {})},
        "plugins": {"market": {"prices": prices}, "storage": {"units": [unit]}, **(plugins or {})},
        "solver": {"gap": 0},
    }


def column(results, name):
    return results[f"storage.{name}"].squeeze("store").values


def selling(prices, **sale):
    return {"market": {"prices": prices, "buy_fee": 999, "reserve": {"r": {"price": 1, **sale}}}}


class Later(Plugin):
    """Adds a stage in which the load is higher by the MW given: a worst case, or one scenario."""

    name = "later"

    @hook
    def add_stages(self, model):
        extra, worst = self.options
        demand = model.case.inputs["load.demand_mw"] + xr.DataArray(extra, dims="time")
        weights = None if worst else xr.DataArray([1.0], [pd.Index(["s"], name="scenario")])
        model.add_stage("later", {"load.demand_mw": demand}, weights=weights)


def alone_with(extra, *, worst, **store):
    """The store must meet a deviation of the load by itself."""
    market = {"prices": 1, "firm": True, "buy_limit_mw": 0, "sell_limit_mw": 0}
    plugins = {"market": market, "load": {"series": 0}, "reserves": BOTH_WAYS}
    job = Job(study([0] * len(extra), plugins=plugins, **store))
    return job.substudy(plugins=[Later((extra, worst))])


def test_losses_and_wear_come_off_the_spread():
    results = pevframe.run(study([10, 100], initial_mwh=0, cost_per_mwh=5, **LOSSY))
    assert column(results, "power") == pytest.approx([-10, 4])
    assert results.costs == pytest.approx({"market.energy": 100 - 400, "storage.wear": 20})
    assert results.size["integers"] == 0


def test_a_cyclic_store_chooses_its_starting_level():
    results = pevframe.run(study([100, 10]))
    assert column(results, "energy") == pytest.approx([0, 10])
    assert results.objective == pytest.approx(-900)


@pytest.mark.parametrize(("final", "cost"), [({}, -4 * 90), ({"final_mwh": 0}, -400)])
def test_a_store_ends_with_its_initial_level_unless_told(final, cost):
    assert pevframe.run(study([100, 10], initial_mwh=4, **final)).objective == pytest.approx(cost)


def test_a_full_lossy_store_does_not_burn_energy_at_a_negative_price():
    results = pevframe.run(study([-50], initial_mwh=10, **LOSSY))
    assert column(results, "power") == pytest.approx([0])
    assert results.objective == pytest.approx(0)


def test_a_weighted_day_multiplies_costs_and_still_moves_one_hour_a_step():
    results = pevframe.run(study([10, 30], time={"weight": 365}, power_mw=2, initial_mwh=0))
    assert column(results, "energy") == pytest.approx([2, 0])
    assert results.objective == pytest.approx(-365 * 40)


def test_standing_loss_is_by_the_hour_at_any_step_length():
    store = {"power_mw": 0, "initial_mwh": 10, "final_mwh": 0, "loss_per_h": 0.19}
    results = pevframe.run(study([0, 0], time={"step": "30min"}, **store))
    assert column(results, "energy") == pytest.approx([9, 8.1])


@pytest.mark.parametrize("seed", range(4))
def test_the_cost_is_that_of_a_brute_force_over_charging_and_discharging(seed):
    rng = np.random.default_rng(seed)
    prices, into, out_of = rng.uniform(-80, 40, 5), *rng.uniform(0.6, 0.95, 2)
    best = np.inf
    for charges in map(np.array, itertools.product([True, False], repeat=5)):
        level = np.tril(np.ones((5, 5))) * np.where(charges, into, -1 / out_of)
        limits = np.r_[np.full(5, 10 - 6), np.full(4, 6), 0]
        cost = np.where(charges, prices, -prices)
        best = min(best, linprog(cost, np.r_[level, -level], limits, bounds=(0, 7)).fun)
    efficiencies = {"charge_efficiency": into, "discharge_efficiency": out_of}
    results = pevframe.run(study(list(prices), power_mw=7, initial_mwh=6, **efficiencies))
    assert results.objective == pytest.approx(best)


@pytest.mark.parametrize(("direction", "award"), [("up", (6 - 1) * 0.5 / 2), ("down", 4 / 0.8 / 2)])
def test_an_award_has_the_energy_to_last_for_its_products_duration(direction, award):
    plugins = selling([0], direction=direction, duration_h=2)
    results = pevframe.run(study([0], plugins=plugins, initial_mwh=6, min_mwh=1, **LOSSY))
    assert column(results, "reserve.r") == pytest.approx([award])


def test_energy_bought_during_a_step_does_not_back_reserve_at_its_start():
    plugins = selling([0], duration_h=1)
    plugins["market"]["buy_fee"] = 0
    results = pevframe.run(study([0], plugins=plugins, initial_mwh=3))
    assert column(results, "reserve.r") == pytest.approx([3])


def test_two_products_do_not_share_the_same_energy():
    sales = {"a": {"price": 1, "duration_h": 1, "limit_mw": 2}, "b": {"price": 1, "duration_h": 4}}
    plugins = {"market": {"prices": 0, "reserve": sales}}
    results = pevframe.run(study([0], plugins=plugins, initial_mwh=10))
    assert [*column(results, "reserve.a"), *column(results, "reserve.b")] == pytest.approx([2, 2])


def test_a_charging_store_offers_its_charging_and_its_discharging():
    plugins = {"market": {"prices": 0, "reserve": {"r": {"price": 1}}}}
    results = pevframe.run(study([0], plugins=plugins, initial_mwh=0, charge_mw=3))
    assert column(results, "reserve.r") == pytest.approx([13])


def test_a_scenario_moves_the_level_and_must_restore_it():
    results = alone_with([1, -2.5], worst=False, initial_mwh=5, **LOSSY).run()
    assert column(results, "energy@later").ravel() == pytest.approx([3, 5])
    with pytest.raises(InfeasibleError):
        alone_with([1, -2], worst=False, initial_mwh=5, **LOSSY).run()


def test_a_worst_case_is_met_only_while_the_energy_lasts():
    results = alone_with([1, 1.5], worst=True, initial_mwh=5, **LOSSY).run()
    assert column(results, "power@later") == pytest.approx([1, 1.5])
    with pytest.raises(InfeasibleError):
        alone_with([1, 1.6], worst=True, initial_mwh=5, **LOSSY).run()


@pytest.mark.parametrize("worst", [True, False])
def test_a_full_store_cannot_burn_a_later_stages_surplus(worst):
    with pytest.raises(InfeasibleError):
        alone_with([-1], worst=worst, initial_mwh=10, **LOSSY).run()


def roll(job, length, kept):
    levels, carried = [], None
    for start in range(0, len(job.time), kept):
        window = job.substudy(time=job.time.window(start, start + length), carried=carried)
        results = window.run()
        levels += list(results["storage.energy"].values[:kept, 0])
        carried = window.carry_state(results, kept)
    return levels


def test_a_cyclic_store_returns_to_the_first_windows_start():
    assert roll(Job(study([50, 10, 60, 20])), 2, 1) == pytest.approx([0, 10, 0, 10])


def test_windows_keep_a_distant_final_level_within_reach():
    job = Job(study([1, 1, 1, 1], power_mw=3, initial_mwh=0, final_mwh=10))
    assert roll(job, 1, 1) == pytest.approx([1, 4, 7, 10])


@pytest.mark.parametrize(
    ("store", "message"),
    [
        ({"energy_mwh": -1}, r"\(b\).*energy_mwh"),
        ({"final_mwh": 11}, "final_mwh.*above energy_mwh"),
        ({"initial_mwh": -1}, "initial_mwh.*below 0"),
        ({"charge_efficiency": 90}, "charge_efficiency.*at most 1"),
    ],
)
def test_an_impossible_store_is_refused_by_name(store, message):
    with pytest.raises(InputError, match=message):
        pevframe.run(study([1], **store))


@pytest.fixture(scope="module")
def solved():
    units = {"name": ["a", "c"], "power_mw": 4, "energy_mwh": 10, "initial_mwh": [5, None]}
    market = {"prices": [10, 90], "reserve": {"r": {"price": 1, "duration_h": 1}}}
    job = Job(
        study([0, 0], plugins={"market": market, "storage": {"units": units | {"cost_per_mwh": 1}}})
    )
    return job, job.run()


@pytest.mark.parametrize(
    ("table", "change", "check"),
    [
        ("power", [0, 9], "storage.discharging"),
        ("power", [-9, 0], "storage.charging"),
        ("energy", [0, -0.5], "storage.energy_balance"),
        ("reserve.r", [0, 9], "storage.least_energy"),
        ("energy", [9, 0], "storage.most_energy"),
        ("energy", [0, -0.5], "storage.final_level"),
        ("energy", [0, 0.5], "storage.cyclic"),
        ("power", [0, -1], "costs.storage.wear"),
    ],
)
def test_the_audit_sees_a_corrupted_result(solved, table, change, check):
    corrupt = adding(f"storage.{table}", xr.DataArray(change, dims="time"))
    assert check in failed_checks(*solved, corrupt)
