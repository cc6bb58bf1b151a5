"""The driver and the join, on a small store of this file's own."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pevframe
from pevframe import AuditError, InfeasibleError, InputError, Job, Options, Plugin, hook


class TankOptions(Options):
    prices: pevframe.SeriesSource
    most_mw: float = 100.0
    forgetful: bool = False


class Tank(Plugin):
    """Buys energy at a price, and stores up to 10 MWh of it, from empty."""

    name = "tank"
    options: TankOptions
    built: list[weakref.ref] = []  # noqa: RUF012

    @hook
    def load_data(self, case):
        self.price = case.read_profile(self.options.prices, "prices")
        self.start = case.carried or 0.0
        bus = xr.DataArray([""], [pd.Index(["tank"], dtype=object, name="tank")])
        self.resource = case.add_resource("output", bus=bus, tie="free")

    @hook
    def add_operation(self, stage):
        self.built.append(weakref.ref(stage.model))
        tanks = self.resource.elements
        bought = stage.variable("bought", tanks, upper=self.options.most_mw, unit="MW")
        level = stage.variable("level", tanks, upper=10, unit="MWh")
        stage.inject(
            self.resource, bought - (level - stage.previous(level, self.start)) / stage.hours
        )
        stage.cost("energy", bought * self.price * stage.hours)

    @hook
    def add_results(self, results):
        results.metrics["bought_mwh"] = float(results["tank.bought"].sum()) * results.time.hours

    @hook
    def join_windows(self, results, windows):
        results.metrics["last_window_steps"] = len(windows[-1].time)

    @hook
    def check(self, audit):
        kept = ((audit["bought"] - audit["output"]) * audit.hours).cumsum("time")
        audit.equal("level", audit["level"], self.start + kept)
        audit.cost("energy", audit["bought"] * self.price * audit.hours)

    @hook
    def carry_state(self, results, step):
        return 0.0 if self.options.forgetful else float(results["tank.level"][step - 1, 0])


class TwoLoads(Plugin):
    """Load turns out as forecast, or with probability 1/4 twice as high."""

    name = "two_loads"

    @hook
    def add_stages(self, model):
        scenarios = [pd.Index(["plain", "high"], dtype=object, name="scenario")]
        demand = model.case.inputs["load.demand_mw"] * xr.DataArray([1.0, 2.0], scenarios)
        weights = xr.DataArray([0.75, 0.25], scenarios)
        model.add_stage("real", {"load.demand_mw": demand}, weights=weights)


def study(prices, load=10.0, *, window_h=2, look_ahead_h=0, step="1h", weight=1.0, **tank):
    return {
        "time": {"start": "2026-01-13", "step": step, "steps": len(prices), "weight": weight},
        "local_plugins": [Tank, TwoLoads],
        "plugins": {
            "load": {"series": load},
            "tank": {"prices": prices, **tank},
            "rolling": {"window_h": window_h, "look_ahead_h": look_ahead_h},
        },
    }


def test_without_look_ahead_a_window_does_not_prepare_for_the_next():
    assert pevframe.run(study([2, 1, 5, 5])).objective == pytest.approx(20 + 10 + 50 + 50)


def test_look_ahead_prepares_for_the_next_window_and_is_not_paid_twice():
    results = pevframe.run(study([2, 1, 5, 6], look_ahead_h=1))
    assert results.objective == pytest.approx(20 + 20 + 50)
    assert results["tank.level"].values.ravel() == pytest.approx([0, 10, 10, 0])
    assert results["balance.price"].sizes["time"] == 4


@settings(max_examples=4)
@given(
    prices=st.lists(st.integers(-5, 30), min_size=3, max_size=6),
    window_h=st.sampled_from([1, 1.5, 2]),
)
def test_looking_ahead_to_the_end_gives_the_cost_of_one_solve(prices, window_h):
    weight = [1.0 + each % 3 for each in range(len(prices))]
    whole = study(prices, 7.0, window_h=window_h, look_ahead_h=9, step="30min", weight=weight)
    single = pevframe.run(whole, changes={"plugins.rolling": False})
    assert pevframe.run(whole).objective == pytest.approx(single.objective, abs=1e-6)


def test_metrics_are_those_of_the_kept_steps():
    metrics = pevframe.run(study([1, 1, 1, 1, 1], look_ahead_h=2)).metrics
    assert metrics["bought_mwh"] == pytest.approx(50)
    assert (metrics["rolling_windows"], metrics["last_window_steps"]) == (3, 1)


def test_no_bound_is_claimed_for_the_whole_horizon():
    results = pevframe.run(study([2, 1, 5, 5]))
    assert (results.status, results.bound, results.gap) == ("optimal", None, None)
    assert results.metrics["rolling_worst_gap"] == pytest.approx(0)
    assert pevframe.run(study([2, 1, 5, 5], window_h=4)).bound == pytest.approx(90)


def test_the_joined_audit_catches_state_that_is_lost_at_a_seam():
    with pytest.raises(AuditError, match=r"tank\.level: off by 10 .*02:00"):
        pevframe.run(study([2, 1, 5, 6], look_ahead_h=1, forgetful=True))


def test_scenarios_are_paid_for_in_the_kept_steps_only():
    results = pevframe.run(study([4, 3, 2, 1], look_ahead_h=2), changes={"plugins.two_loads": {}})
    assert results.objective == pytest.approx(0.75 * 100 + 0.25 * 200)
    assert results["costs.total@real"].values == pytest.approx([100, 200])
    assert results["load.power@real"].sel(scenario="high").values.ravel() == pytest.approx([20] * 4)


def test_an_infeasible_window_is_named_with_the_remedy():
    short = study([1, 2, 3, 4], [5, 5, 15, 5], most_mw=10)
    short["plugins"]["tank"]["prices"] = [4, 3, 2, 1]
    with pytest.raises(InfeasibleError, match=r"(?s)Window 2 \(2026-01-13 02:00.*look_ahead_h"):
        pevframe.run(short)
    assert pevframe.run(short, changes={"plugins.rolling.look_ahead_h": 1}).status == "optimal"


def test_no_large_window_s_model_outlives_it(monkeypatch):
    monkeypatch.setattr("pevframe_plugins.horizons.rolling.plugin.COLLECT_AT_NONZEROS", 1)
    Tank.built.clear()
    alive = []

    def count(progress):
        alive.append(sum(each() is not None for each in Tank.built))

    gc.disable()
    try:
        pevframe.run(study([1] * 3, window_h=1), progress=count)
    finally:
        gc.enable()
    assert (len(Tank.built), max(alive)) == (3, 1)


def test_build_only_builds_the_first_window():
    results = pevframe.run(study([1] * 10, look_ahead_h=1), build_only=True)
    assert (results.status, results.size["columns"]) == ("built", 2 * 3)


def test_too_many_windows_are_refused():
    with pytest.raises(InputError, match="20,001 windows"):
        Job(study(np.ones(20_001).tolist(), window_h=1)).run()


def killed_in(window):
    def kill(progress):
        if progress.part.startswith(f"window {window} "):
            raise KeyboardInterrupt

    return kill


@pytest.fixture
def unfinished(tmp_path):
    """A run of three windows, killed in the third."""
    prices = tmp_path / "prices.csv"
    rows = (f"2026-01-13 0{hour}:00,{price}" for hour, price in enumerate([2, 1, 5, 1, 7, 6]))
    prices.write_text("\n".join(["time,price", *rows]))
    long = study([0] * 6, look_ahead_h=1)
    long["plugins"]["tank"]["prices"] = str(prices)
    with pytest.raises(KeyboardInterrupt):
        pevframe.run(long, out=tmp_path / "out", progress=killed_in(3))
    assert not (tmp_path / "out").exists()
    Tank.built.clear()
    return long


def test_a_killed_run_resumes_without_solving_finished_windows(unfinished, tmp_path):
    results = pevframe.run(unfinished, out=tmp_path / "out")
    assert len(Tank.built) == 1
    assert results.objective == pytest.approx(20 + 20 + 20 + 60)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["out", "prices.csv"]


def test_a_changed_input_file_is_not_resumed(unfinished, tmp_path):
    prices = tmp_path / "prices.csv"
    prices.write_text(prices.read_text().replace("00:00,2", "00:00,3"))
    assert pevframe.run(unfinished, out=tmp_path / "out").objective == pytest.approx(130)
    assert len(Tank.built) == 3


def test_a_damaged_checkpoint_is_solved_again(unfinished, tmp_path):
    next(tmp_path.glob(".out.resume/*window-2/results.nc")).write_bytes(b"cut short")
    assert pevframe.run(unfinished, out=tmp_path / "out").objective == pytest.approx(120)
    assert len(Tank.built) == 2
