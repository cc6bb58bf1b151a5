"""Bids, surplus, and penalties that vary."""

import pytest

import pevframe
from mutants import survivors
from pevframe import InfeasibleError, InputError
from small_studies import column, study, unit

GAS = [unit("gas", 100, 30)]
BIDS = [{"name": "smelter", "demand_mw": [40, 40, 10], "price_per_mwh": [50, 20, 90]}]


def with_load(series, units=GAS, *, plugins=None, step="1h", **options):
    given = study(series, units, step=step, **(plugins or {}))
    given["plugins"]["load"] |= options
    return given


def test_a_bid_is_served_as_far_as_it_pays_and_then_sets_the_price():
    results = pevframe.run(with_load([80, 50, 50], bids=BIDS, step="30min"))
    assert column(results, "load.bids", "smelter") == [20, 0, 10]
    assert results["balance.price"].values.ravel() == pytest.approx([50, 30, 30])
    assert results.costs["load.bids"] == pytest.approx(-(20 * 50 + 10 * 90) / 2)
    assert results.metrics["bids_served_mwh"] == pytest.approx(15)


def test_a_series_option_replaces_a_bids_column():
    results = pevframe.run(with_load([80, 50, 50], bids=BIDS, bid_price_per_mwh={"smelter": 31}))
    assert column(results, "load.bids", "smelter") == [20, 40, 10]


def test_the_load_of_least_value_is_shed_first_in_each_step():
    given = with_load([0, 0], voll={"north": [100, 900], "south": 500})
    given["plugins"]["load"]["series"] = {"south": 60, "north": 70}
    results = pevframe.run(given)
    assert results.costs["load.shedding"] == pytest.approx(30 * 100 + 30 * 500)


def test_a_surplus_is_dumped_only_at_a_price():
    units = [unit("coal", 100, 10, p_min_mw=60, must_run=True)]
    with pytest.raises(InfeasibleError):
        pevframe.run(with_load([45, 70], units))
    results = pevframe.run(with_load([45, 70], units, surplus_price=[200, 5]))
    assert results.objective == pytest.approx(130 * 10 + 15 * 200)
    assert results.metrics["load_surplus_mwh"] == pytest.approx(15)
    assert results["balance.price"].values.ravel() == pytest.approx([-200, 10])


def test_a_scenario_serves_the_bids_anew():
    scenarios = {"uncertain": {"load": {"series": {"low": [50], "high": [100]}}}}
    bids = [{"name": "smelter", "demand_mw": 40, "price_per_mwh": 50}]
    results = pevframe.run(with_load([80], bids=bids, plugins={"stochastic": scenarios}))
    assert results.objective == pytest.approx((90 * 30 - 40 * 50 + 100 * 30) / 2)


def test_a_worst_case_serves_the_bids_that_the_schedule_has_sold():
    robust = {"sets": {"load": {"input": "load", "deviation": 0.25}}}
    bids = [{"name": "smelter", "demand_mw": 40, "price_per_mwh": 50}]
    results = pevframe.run(with_load([60], bids=bids, plugins={"robust": robust}))
    assert column(results, "load.bids", "smelter") == pytest.approx([100 - 75])


def test_rolling_windows_take_their_own_steps_of_each_price():
    rolling = {"rolling": {"window_h": 1, "look_ahead_h": 0}}
    given = with_load([80, 110, 50], bids=BIDS, voll=[1e3, 400, 1e3], plugins=rolling)
    assert pevframe.run(given).objective == pytest.approx(260 * 30 + 10 * 400 - 1000 - 900)


def test_a_requirement_is_firm_where_its_shortfall_price_is_negative():
    units = [*GAS, unit("peaker", 50, 80, no_load_cost_per_h=500)]
    product = {"requirement_mw": 30, "shortfall_price": [2, -1, 7]}
    given = study([80, 80, 80], units, reserves={"products": {"r": product}})
    assert pevframe.run(given).objective == pytest.approx(240 * 30 + 10 * 2 + 500 + 10 * 7)


@pytest.mark.slow
def test_the_audit_sees_each_rule_and_cost_go():
    units = [unit("coal", 100, 30, p_min_mw=60, must_run=True)]
    given = with_load([120, 15, 50], units, bids=BIDS, voll=[99, 98, 97], surplus_price=200)
    missed, caught = survivors(given, "load")
    assert not missed
    assert {"upper load.bids", "lower load.bids", "cost load.bids", "cost load.surplus"} <= caught


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"voll": -1}, "voll.*at least 0"),
        ({"surplus_price": [5, -1]}, "surplus_price.*at least 0"),
        ({"bid_demand_mw": 5}, "bid_demand_mw: there are no `bids`"),
        ({"bids": [BIDS[0] | {"demand_mw": [5, -1], "price_per_mwh": 1}]}, "demand_mw.*at least 0"),
    ],
)
def test_a_bad_price_or_bid_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        pevframe.run(with_load([50, 50], **options))
