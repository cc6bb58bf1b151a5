"""Hosting capacity on balanced feeders, against hand calculations and PYPOWER."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar

import pevframe
from feeder_reference import chain, newton_flow, published, study
from pevframe_plugins.networks.feeder import Feeder
from pevframe_plugins.networks.hosting.allocation import max_min_fair
from pevframe_plugins.networks.hosting.limits import StepLimits

FORK = {
    "kv": 10,
    "price": 50,
    "lines": pd.DataFrame(
        {"from_bus": ["0", "1", "1"], "to_bus": ["1", "2", "3"], "r_ohm": [1, 4, 2], "x_ohm": 2}
    ),
    "buses": pd.DataFrame({"name": ["2", "3"], "load_mw": [0.3, 0.5], "load_mvar": 0.1}),
}


def hosted(feeder, steps=1, plugins=None, **hosting):
    return pevframe.run(study({"feeder": feeder, "hosting": hosting} | (plugins or {}), steps))


def row(results, table):
    return results[f"hosting.{table}"].isel(time=0).to_series()


def just_below(found, true):
    return np.all((found <= true) & (found >= 0.99 * np.asarray(true)))


def test_a_resistive_line_takes_what_ohms_law_gives_less_the_schedule(tmp_path):
    # P = V (1 - V) / r, with r = 0.01: 4.75 MW at 0.95 p.u., and -5.25 MW at 1.05 p.u.
    feeder = chain([1.0], x=0.0, load_profile=[1.0, 2.0])
    results = hosted(feeder, steps=2, direction="both")
    assert just_below(results["hosting.alone"].values[:, 0], [3.75, 2.75])
    assert just_below(results["hosting.alone_generation"].values[:, 0], [6.25, 7.25])
    assert row(results, "alone_limit")["1"] == "lowest_voltage 1"
    assert row(results, "together_generation_limit")["1"] == "highest_voltage 1"
    assert just_below(results.metrics["hosting_together_mw"], 2.75)
    assert not results.warnings
    table = pd.read_csv(results.save(tmp_path / "out") / "tables" / "hosting.together.csv")
    assert list(table) == ["time", "1"]


def test_a_rating_counts_the_reactive_power_and_the_substation_gets_max_mw():
    feeder = chain([0.0], r=0.001, x=0.0)
    feeder["lines"]["rating_mva"] = 2.0
    results = hosted(feeder, buses=[0, 1], power_factor=0.8, max_mw=7)
    assert just_below(row(results, "alone"), [7, 1.6])
    assert just_below(row(results, "together"), [7, 1.6])
    assert list(row(results, "alone_limit")) == ["max_mw", "rating 0-1"]


def test_a_bus_with_no_limit_before_the_nose_stops_short_of_collapse():
    # The most that a resistance of 0.01 p.u. delivers is 1 / (4 r) = 25 MW.
    results = hosted(chain([1.0], x=0.0, v_min_pu=0.1))
    assert 23.5 < row(results, "alone")["1"] <= 24
    assert row(results, "alone_limit")["1"] == "voltage_collapse"


def test_each_bus_of_case33bw_is_safe_and_within_a_percent_in_few_points(data, monkeypatch):
    points, overshoot = [], StepLimits.overshoot
    monkeypatch.setattr(
        StepLimits, "overshoot", lambda *given: points.append(len(given[2])) or overshoot(*given)
    )
    feeder = published(data, "case33bw")
    alone = row(hosted(feeder, allocation="none"), "alone")
    assert len(alone) == 32 and sum(points) <= 4 * 32
    for bus, mw in alone.items():
        at, beyond = (newton_flow(feeder, {bus: -mw * more})[0].min() for more in (1, 1.01))
        assert at >= 0.9 > beyond


def test_the_fair_allocation_is_the_equal_share_at_which_pypower_reaches_the_limit():
    true = brentq(lambda mw: newton_flow(FORK, {"2": -mw, "3": -mw})[0].min() - 0.95, 0, 1)
    assert just_below(row(hosted(FORK), "together"), true)


@pytest.mark.slow
def test_the_greatest_total_is_that_of_a_search_over_one_bus():
    def total(second):
        def room(third):
            return newton_flow(FORK, {"2": -second, "3": -third})[0].min() - 0.95

        return second + brentq(room, 0, 3, xtol=1e-4)

    best = -minimize_scalar(lambda mw: -total(mw), bounds=(0.2, 0.4), options={"xatol": 0.002}).fun
    found = row(hosted(FORK, allocation="total"), "together")
    assert found.sum() == pytest.approx(best, rel=0.015)
    assert newton_flow(FORK, -found)[0].min() >= 0.95


def test_those_that_a_limit_does_not_touch_go_on_rising():
    use = np.array([[1.0, 1, 0, 0], [1, 1, 1, 1]])
    mw = max_min_fair(use, np.array([2.0, 10]), np.array([9, 9, 3, 9.0]))
    assert mw == pytest.approx([1, 1, 3, 5])


def test_every_vertex_of_an_envelope_is_safe_and_both_corners_are_tight():
    results = hosted(FORK, direction="both", buses="all")
    high, low = row(results, "together"), -row(results, "together_generation")
    for mask in product([True, False], repeat=3):
        assert newton_flow(FORK, -high.where(list(mask), low))[0].between(0.95, 1.05).all()
    assert newton_flow(FORK, -1.02 * high)[0].min() < 0.95
    assert newton_flow(FORK, -1.02 * low)[0].max() > 1.05


def test_a_limit_that_is_passed_already_gets_no_worse_and_spares_other_branches():
    lines = [{"from_bus": "0", "to_bus": bus, "r_ohm": 1, "x_ohm": 0} for bus in "ab"]
    buses = [{"name": "a", "load_mw": 9}, {"name": "b", "load_mw": 1}]  # 9 MW gives 0.9 p.u.
    feeder = {"kv": 10, "price": 50, "lines": lines, "buses": buses, "violation_price": 10}
    results = hosted(feeder)
    for table in ("alone", "together"):
        assert row(results, table)["a"] < 0.8998 * 0.1002 / 0.01 - 9
        assert just_below(row(results, table)["b"], 3.75)
    assert row(results, "passed").to_dict() == {"lowest_voltage a": pytest.approx(5, rel=0.03)}
    assert any("The worst is lowest_voltage a" in text for text in results.warnings)


def test_the_slopes_are_the_differences_of_the_ac_flow():
    lines = FORK["lines"].assign(rating_mva=3.0, tap=[0.98, 1.0, 1.01])
    feeder = FORK | {"lines": lines, "import_limit_mw": 5, "export_limit_mw": 5}
    feeder["buses"] = FORK["buses"].assign(shunt_mw=0.05, shunt_mvar=0.2)
    feeder["capacitors"] = [{"name": "bank", "bus": "2", "step_mvar": 0.1}]
    job = pevframe.Job(study({"feeder": feeder}))
    headroom = job.case.plugin("feeder").headroom(job.proceed(), 0)
    buses, mw, mvar = np.array([3, 0, 2]), np.array([-2.5, 1, 0.7]), np.array([0.3, 0, -0.1])
    by_mw, by_mvar = headroom.slopes(buses, mw, mvar, np.arange(len(headroom.limits)))
    nudge, still = 1e-4 * np.eye(3), np.zeros((3, 3))
    for found, (active, reactive) in ((by_mw, (nudge, still)), (by_mvar, (still, nudge))):
        up, down = (headroom.excess(buses, mw + s * active, mvar + s * reactive) for s in (1, -1))
        assert found == pytest.approx((up - down).T / 2e-4, abs=0.01)


@pytest.fixture(scope="module")
def solved():
    job = pevframe.Job(study({"feeder": FORK, "hosting": {"direction": "both"}}))
    return job, job.run()


@pytest.mark.parametrize(
    ("factors", "check"),
    [
        ({"alone": 1.02}, "alone_safe"),
        ({"alone_generation": 1.02}, "alone_safe"),
        ({"alone": 0.95}, "alone_tight"),
        ({"together": 1.03}, "together_safe"),
        ({"together_generation": 1.03}, "together_safe"),
        ({"together": 0.9, "together_generation": 0.9, "worst_point": 0.9}, "together_tight"),
        ({"worst_point": 1.1}, "worst_point"),
        ({"together": -1}, "bounds"),
    ],
)
def test_the_audit_fails_a_false_table(solved, factors, check):
    job, results = solved
    false = {f"hosting.{name}": results[f"hosting.{name}"] * x for name, x in factors.items()}
    results = replace(results, tables=results.tables | false)
    assert not job.audit(results)
    assert not results.audit["checks"][f"hosting.{check}"]["passed"]


def test_the_audit_does_not_take_a_limit_for_passed_on_trust(solved):
    job, results = solved
    claim = results["hosting.alone"][:, :1].rename(bus="limit") * 0 + 1.0
    claim = claim.assign_coords(limit=["lowest_voltage 2"])
    results = replace(results, tables=results.tables | {"hosting.passed": claim})
    job.audit(results)
    assert not results.audit["checks"]["hosting.passed"]["passed"]


@pytest.mark.slow
def test_windows_and_baselines_do_none_of_the_work_and_the_sample_is_noted(monkeypatch):
    steps, headroom = [], Feeder.headroom
    monkeypatch.setattr(Feeder, "headroom", lambda *given: steps.append(1) or headroom(*given))
    stay = {"arrival": "2026-01-13 00:00", "departure": "2026-01-13 01:00", "bus": "1"}
    plugins = {
        "rolling": {"window_h": 4, "look_ahead_h": 0},
        "fleet": {"sessions": [stay | {"id": "bus", "energy_kwh": 500, "max_kw": 500}]},
    }
    results = hosted(chain([1.0], x=0.0), 7, plugins, allocation="none")
    assert just_below(results["hosting.alone"].values[:, 0], [3.25, *[3.75] * 6])
    assert len(steps) == 7 and "hosting.together" not in results
    assert results.audit["checks"]["hosting.alone_safe"]["passed"]
    assert any("6 of 7 steps" in note for note in results.notes)


@pytest.mark.parametrize(
    ("hosting", "message"),
    [
        ({"buses": ["22"]}, "plugins.hosting.buses: the feeder has no bus '22'. Did you mean '2'"),
        ({"buses": ["system"]}, "plugins.hosting.buses: the feeder has no bus 'system'"),
        ({"buses": []}, "plugins.hosting.buses.*at least one"),
        ({"buses": [2, 2]}, "plugins.hosting.buses.*listed twice"),
        ({"power_factor": 0}, "plugins.hosting.power_factor.*at least 0.1"),
        ({"vehicles": True}, "plugins.hosting.vehicles needs the plugin 'fleet'"),
    ],
)
def test_bad_input_names_its_key(hosting, message):
    with pytest.raises(pevframe.InputError, match=message):
        hosted(FORK | {"price": None}, plugins={"market": {"prices": 50}}, **hosting)


@pytest.mark.slow
def test_buses_that_begin_at_a_neighbours_answer_get_their_own():
    # Along a chain without load, bus n is behind n * 0.0001 p.u., and takes 0.0475 / r.
    feeder = chain(np.zeros(520), r=0.01, x=0.0)
    results = hosted(feeder, buses="all", allocation="none", max_mw=1000)
    assert just_below(row(results, "alone"), 475 / np.arange(1, 521))
