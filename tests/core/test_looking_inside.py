"""Tidy awards and prices, the list of a model's parts, and the names in its export."""

import re

import highspy
import numpy as np
import pandas as pd
import pytest

import pevframe
from small_studies import solve, study, unit

UNITS = [unit("coal", 100, 20, reserve_up_price=1), unit("gas", 100, 45, reserve_up_price=3)]
RESERVES = {"products": {"spin": {"requirement_mw": 30}}}


@pytest.mark.parametrize("rolling", [False, {"window_h": 1}])
def test_awards_and_prices_are_tidy_also_once_loaded(tmp_path, rolling):
    time = {"zone": "Asia/Tokyo"}
    results = solve([50, 120], UNITS, reserves=RESERVES, rolling=rolling, time=time)
    loaded = pevframe.Results.load(results.save(tmp_path))
    awards, prices = loaded.awards(), loaded.prices()
    pd.testing.assert_frame_equal(awards, results.awards())
    pd.testing.assert_frame_equal(prices, results.prices())
    held = awards[awards["mw"] > 0].merge(prices, on=["time", "product"])
    assert held[["provider", "offer", "element", "mw", "price"]].values.tolist() == [
        ["thermal", "reserve", "coal", 30, 1],
        ["thermal", "reserve", "gas", 30, 3],
    ]
    assert held["time"].dt.hour.tolist() == [0, 1]
    assert prices.loc[prices["product"] == "energy", "price"].tolist() == [20, 45]


def test_a_cap_has_a_price_without_a_time_and_no_reserve_gives_no_rows():
    job = pevframe.Job(study([90, 90], UNITS))
    schedule = job.model.schedule
    coal = schedule["thermal.output"].sel(unit="coal")
    schedule.price("quota.price", schedule.require("quota", coal.sum("time") <= 100))
    results = job.run()
    quota = results.prices().set_index("product").loc["quota"]
    assert quota["price"] == 45 - 20 and pd.isna(quota["time"])
    assert results.awards().empty and "mw" in results.awards()


@pytest.mark.parametrize("rolling", [False, {"window_h": 2}])
@pytest.mark.slow
def test_the_price_of_a_policys_cap_is_listed_once(rolling):
    units = [unit("coal", 100, 20, emissions_t_per_mwh=1), unit("gas", 100, 45)]
    caps = {"caps": {"co2": {"of": "emissions", "max": 100}}}
    prices = solve([90, 90], units, policy=caps, rolling=rolling).prices()
    assert prices.loc[prices["location"] == "co2", "price"].tolist() == [45 - 20]


def cap_coal(stage):
    """Coal keeps to its permit.

    p[t] <= 60
    """
    stage.require("permit", stage["thermal.output"].sel(unit="coal") <= 60)


def test_the_listing_has_every_row_and_column_with_its_meaning():
    job = pevframe.Job(study([50, 120, 70], UNITS, reserves=RESERVES))
    schedule = job.model.schedule
    cap_coal(schedule)
    schedule.variable("switch", upper=1, integer=True, unit="on")
    job.model.linopy.add_constraints(schedule["user.switch"] >= 0.5, name="direct")
    listing, size = job.model.describe(), job.model.matrix().size
    totals = listing.groupby("kind")[["size", "nonzeros"]].sum()
    assert totals.values.tolist() == [[size[x], size["nonzeros"]] for x in ("rows", "columns")]
    parts = listing.set_index("name")
    permit = parts.loc["user.permit", ["size", "dims", "meaning", "details"]]
    assert permit.tolist() == [3, "time", "Coal keeps to its permit.", "p[t] <= 60"]
    assert parts.loc["user.permit", "source"].endswith(".cap_coal")
    assert parts.loc["user.switch", ["integers", "unit"]].tolist() == [3, "on"]
    assert "inject" in parts.loc["balance.power", "meaning"]
    assert parts.loc["direct", "size"] == 3


def read_back(job, path):
    job.export(path)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_exported_names_keep_element_and_time_across_a_repeated_hour(tmp_path, suffix):
    time = {"start": "2026-10-25 01:00", "zone": "Europe/Oslo"}
    job = pevframe.Job(study([50, 120, 70], UNITS, time=time))
    highs = read_back(job, tmp_path / f"model{suffix}")
    lp = highs.getLp()
    values = dict(zip(lp.col_names_, highs.getSolution().col_value, strict=True))
    assert values["thermal.above_minimum(gas,20261025T0200p0200)"] == 20
    assert values["thermal.above_minimum(coal,20261025T0200p0100)"] == 70
    assert "balance.power(system,20261025T0100)" in lp.row_names_


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.slow
def test_any_names_export_as_distinct_valid_ones_with_the_same_optimum(tmp_path, suffix):
    rng = np.random.default_rng(3)
    names = ["a b", "a-b", "a_b", "a_b~2", "Süd", "Sud", "東京", "x" * 300, "x" * 301, "e1", "1"]
    names += [f"n{''.join(rng.choice(list(':+-<=[]*^(,/ '), 4))}{at % 2}" for at in range(12)]
    costs = rng.permutation(len(names)) + 1.0
    units = [unit(name, 10, cost, startup_cost=1) for name, cost in zip(names, costs, strict=True)]
    job = pevframe.Job(study([45, 45], [each | {"initial_status_h": -1} for each in units]))
    for name in ("inflow", "nan", "e1", "free", "2 st", "2-st"):
        job.model.linopy.add_variables(lower=1, upper=2, name=name)
        job.model.linopy.add_constraints(job.model.linopy.variables[name] <= 1.5, name=name)
    highs = read_back(job, tmp_path / f"model{suffix}")
    assert highs.getObjectiveValue() == pytest.approx(2 * (10 * (1 + 2 + 3 + 4) + 5 * 5) + 5)
    lp, size = highs.getLp(), job.model.matrix().size
    assert (len(set(lp.row_names_)), len(set(lp.col_names_))) == (size["rows"], size["columns"])
    assert all(re.fullmatch(r"[A-Za-z_][\w.(),~]{0,254}", x, re.ASCII) for x in lp.col_names_)
    assert all("." in name or name.startswith("_") for name in [*lp.row_names_, *lp.col_names_])
