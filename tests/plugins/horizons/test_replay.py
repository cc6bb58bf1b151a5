"""A replay: what each plan knows, when it is made again, and what it is compared with."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pevframe
from pevframe import AuditError, InfeasibleError, InputError, Job, Options, Plugin, hook
from small_studies import adding, failed_checks, unit

BATTERY = {"units": [{"name": "cell", "power_mw": 1, "energy_mwh": 12, "initial_mwh": 0}]}
"""In steps of 12 h, it fills or empties in one."""


class KilnOptions(Options):
    yields: pevframe.SeriesSource
    orders: list[float] | None = None


class Kiln(Plugin):
    """An outside plugin. It runs for one step at 1 MW in all, and earns its `yields` for that.

    `orders` are further earnings that it declares as no input, and expects to be 0.
    """

    name = "kiln"
    options: KilnOptions

    @hook(tryfirst=True)
    def load_data(self, case):
        case.add_input("yields", case.read_profile(self.options.yields, "yields"))
        self.orders = case.read_profile(self.options.orders or 0.0, "orders")
        if case.is_replay and case.is_window:
            for step in np.flatnonzero(self.orders[1:]) + 1:
                case.replan_at(step)
            self.orders[1:] = 0
        self.left = 1.0 if case.carried is None else case.carried
        bus = xr.DataArray([""], [pd.Index(["kiln"], dtype=object, name="kiln")])
        self.resource = case.add_resource("power", bus=bus, sign=-1)

    @hook
    def add_operation(self, stage):
        power = stage.variable("draw", self.resource.elements)
        stage.require("once", power.sum() <= self.left)
        stage.inject(self.resource, power)
        stage.cost("sales", -power * (stage.input("yields") + self.orders))

    @hook
    def check(self, audit):
        audit.at_most("once", audit["power"].sum(), self.left)
        audit.cost("sales", -audit["power"] * (audit.input("yields") + self.orders))

    @hook
    def carry_state(self, results, step):
        return self.left - float(results["kiln.power"][:step].sum())


def study(steps, *, step="12h", start="2026-01-13", zone="UTC", replay=True, **plugins):
    return {
        "time": {"start": start, "step": step, "steps": steps, "zone": zone},
        "local_plugins": [Kiln],
        "plugins": {"market": {"prices": 0}, "replay": replay, **plugins},
    }


def arbitrage(prices):
    """A battery that pays only at a spread above 5."""
    storage = {"units": [BATTERY["units"][0] | {"cost_per_mwh": 5}]}
    return study(len(prices), market={"prices": prices}, storage=storage)


def self_supply(load, **replay):
    """Energy can be bought at 10, 11, 12 and so on, and not sold."""
    market = {"prices": [10 + step for step in range(len(load))], "sell_limit_mw": 0}
    replay = {"inputs": {"market": "known"}, **replay}
    return study(len(load), load={"series": load}, market=market, storage=BATTERY, replay=replay)


def window(given, first, name="load.demand_mw"):
    """What a window from step `first` to the end expects of an input, and when it plans again."""
    job = Job(given)
    case = job.substudy(time=job.time.window(first, len(job.time)), carried={}).case
    return case.inputs[name].values.squeeze().tolist(), case.replan_step


def decisions(given, table, *, foresight=False):
    change = {"plugins.replay": False} if foresight else {"plugins.replay.compare": False}
    return pevframe.run(given, changes=change)[table].values.ravel().round(6).tolist()


def test_a_window_sees_its_first_step_and_expects_the_latest_day_again():
    given = study(8, load={"series": [1, 2, 3, 4, 3, 4, 7, 8]})
    assert window(given, 2) == ([3, 2, 3, 2, 3, 2], 1)
    assert window(given, 3) == ([4, 3, 4, 3, 4], 3)


def test_without_a_day_of_history_the_step_under_way_stands_for_the_rest():
    given = study(6, step="6h", load={"series": [1, 2, 3, 4, 5, 6]})
    assert window(given, 1) == ([2, 2, 2, 1, 2], 1)


def test_the_week_before_gives_way_to_the_day_before_until_there_is_one():
    load = {"series": list(range(10))}
    given = study(10, step="1d", load=load, replay={"method": "week_before"})
    assert window(given, 4)[0] == [4, 4, 4, 0, 1, 2]


def test_the_day_before_is_by_the_local_clock_when_it_changes():
    clock = pd.date_range("2026-03-28", periods=47, freq="h", tz="Europe/Berlin").hour.tolist()
    given = study(47, step="1h", start="2026-03-28", zone="Europe/Berlin", load={"series": clock})
    assert window(given, 23) == (clock[23:], 24)


def test_the_next_day_s_prices_are_known_from_13_local_time():
    prices = [10] * 24 + [50] * 24 + [90] * 24
    given = study(72, step="1h", zone="Asia/Tokyo", market={"prices": prices})
    assert window(given, 12, "market.price") == ([10] * 60, 1)
    assert window(given, 13, "market.price") == ([10] * 11 + [50] * 48, 24)
    given["plugins"]["replay"] = {"prices_published_h": None}
    assert window(given, 13, "market.price") == ([10] * 59, 11)


def test_a_given_forecast_serves_the_elements_that_it_names():
    replay = {"method": "known", "inputs": {"load": {"series": {"b": [0, 6, 9]}}}}
    given = study(3, load={"series": {"a": [1, 1, 1], "b": [5, 6, 7]}}, replay=replay)
    assert window(given, 0) == ([[1, 5], [1, 6], [1, 9]], 2)


def test_a_forecast_keeps_within_the_input_s_limits():
    pump = {"name": "pump", "from_bus": "town", "max_mw": [1, 3, 3], "min_mw": [0, 2, 0]}
    given = study(3, step="1h", converter={"units": [pump]})
    assert window(given, 0, "converter.max_mw")[0] == [1, 2, 1]


def test_load_that_nobody_expected_is_bought_when_it_comes_and_compared_with_foresight():
    results = pevframe.run(self_supply([0, 0, 1]))
    assert results.objective == pytest.approx(12 * 12)
    assert (results.status, results.bound, results.gap) == ("optimal", None, None)
    assert results["rolling.gap"]["window"].dt.day.values.tolist() == [13, 14]
    assert results.frame("replay.comparison").T.to_dict() == {
        "replay": pytest.approx({"cost": 144, "bill": 144, "peak_mw": 1, "unmet_mwh": 0}),
        "perfect_foresight": pytest.approx(
            {"cost": 120, "bill": 120, "peak_mw": 1, "unmet_mwh": 0}
        ),
    }
    assert results.metrics["replay_regret"] == pytest.approx(24)
    assert "The replay beside other strategies" in [each["title"] for each in results.figures]
    assert "by the day before: load.demand_mw. Taken as known: market.price" in results.notes[0]
    assert len(results.notes) == 2


@pytest.mark.slow
def test_later_load_changes_no_earlier_decision():
    calm, busy = self_supply([0, 0, 0]), self_supply([0, 0, 1])
    assert decisions(calm, "storage.power")[:2] == decisions(busy, "storage.power")[:2] == [0, 0]
    assert decisions(busy, "storage.power", foresight=True)[:2] == [-1, 0]


@pytest.mark.slow
def test_a_price_changes_decisions_only_from_its_publication():
    flat, spike = arbitrage([10, 11, 9, 8]), arbitrage([10, 11, 90, 8])
    assert decisions(flat, "storage.power") == [0, 0, 0, 0]
    assert decisions(spike, "storage.power") == [0, -1, 1, 0]
    assert decisions(spike, "storage.power", foresight=True) == [-1, 0, 1, 0]


@pytest.mark.parametrize(
    "later", [{"yields": [2, 1, 0, 9]}, {"yields": [2, 1, 0, 0], "orders": [0, 0, 0, 9]}]
)
def test_an_outside_plugin_takes_part_by_its_inputs_or_by_replan_at(later):
    replay = {"inputs": {"kiln": {"series": [2, 1, 0, 0]}}}
    plain, changed = (study(4, kiln=x, replay=replay) for x in ({"yields": [2, 1, 0, 0]}, later))
    assert decisions(plain, "kiln.power") == decisions(changed, "kiln.power") == [1, 0, 0, 0]
    assert decisions(changed, "kiln.power", foresight=True) == [0, 0, 0, 1]


def random_site(seed, steps=8):
    rng = np.random.default_rng(seed)
    load, sun, prices = (rng.uniform(0, most, steps).round(2).tolist() for most in (2, 1, 90))
    market = {"prices": prices, "sell_limit_mw": 0}
    plugins = {"load": {"series": load}, "renewables": {"series": sun}, "storage": BATTERY}
    return study(steps, step="6h", market=market, **plugins)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_another_future_leaves_the_past_as_it_was_and_no_replay_beats_foresight(seed):
    given, other = random_site(seed), random_site(seed + 10)["plugins"]
    results = pevframe.run(given)
    assert results.metrics["replay_regret"] >= -1e-6
    # Day 2's prices come out in step 2, so only the series that are observed can change later.
    for name in ("load", "renewables"):
        given["plugins"][name]["series"][5:] = other[name]["series"][5:]
    changed = pevframe.run(given)
    assert changed.objective != pytest.approx(results.objective)
    for table in ("storage.power", "market.position", "renewables.output"):
        xr.testing.assert_equal(changed[table][:5], results[table][:5])


@pytest.mark.slow
def test_with_everything_known_a_replay_is_rolling():
    given = random_site(0, steps=4)
    given["plugins"]["rolling"] = {"window_h": 12, "look_ahead_h": 6}
    rolled = pevframe.run(given, changes={"plugins.replay": False})
    known = pevframe.run(given, changes={"plugins.replay": {"method": "known", "compare": False}})
    xr.testing.assert_equal(known["storage.power"], rolled["storage.power"])
    assert known.metrics["rolling_windows"] == 2


def test_the_audit_fails_if_a_kept_step_was_planned_on_other_data():
    job = Job(study(2, load={"series": [1, 2]}, replay={"compare": False}))
    failed = failed_checks(job, job.run(), adding("replay.load.demand_mw", 0.1))
    assert failed == {"replay.came_true"}


def test_the_audit_fails_if_a_plan_is_followed_after_its_forecast_proved_wrong(monkeypatch):
    monkeypatch.setattr(pevframe.Case, "replan_at", lambda case, step: None)
    with pytest.raises(AuditError, match=r"replay\.came_true: off by 1 .*12:00"):
        pevframe.run(study(3, load={"series": [1, 2, 1]}))


def test_a_killed_replay_resumes(tmp_path):
    given = study(3, load={"series": [1, 2, 3]}, market={"prices": 1}, replay={"compare": False})

    def kill(progress):
        if progress.part == "window 3 at step 3 of 3":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pevframe.run(given, out=tmp_path / "out", progress=kill)
    results = pevframe.run(given, out=tmp_path / "out")
    assert results.objective == pytest.approx(6 * 12)
    assert "2 of the windows come from an earlier, unfinished run." in results.notes


@pytest.mark.slow
def test_a_surprise_that_cannot_be_met_is_named_with_the_remedy():
    given = self_supply([0, 0, 2])
    given["plugins"]["market"]["buy_limit_mw"] = 1
    with pytest.raises(InfeasibleError, match=r"(?s)Window 2 \(2026-01-14 00:00.*load\.voll"):
        pevframe.run(given)
    metrics = pevframe.run(given, changes={"plugins.load.voll": 100}).metrics
    assert metrics["replay_unmet_mwh"] == pytest.approx(12)
    assert metrics["replay_perfect_foresight_unmet_mwh"] == pytest.approx(0)


def test_outages_that_are_known_beforehand_are_warned_of_unless_the_study_says_so():
    thermal = {"units": [unit("gas", 2, -1)], "available_mw": {"gas": [2, 1]}}
    given = study(2, thermal=thermal, replay={"compare": False})
    assert "thermal.available_mw is known beforehand" in pevframe.run(given).warnings[0]
    given["plugins"]["replay"]["inputs"] = {"thermal.available_mw": "known"}
    assert not pevframe.run(given).warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plugins.replay.inputs.wind": "known"}, "no input 'wind'.*load.demand_mw"),
        ({"plugins.replay.inputs.load": "yesterday"}, "day_before"),
        ({"plugins.replay.inputs.load": {"method": "known", "series": 1}}, "Remove one"),
        ({"plugins.replay.inputs": {"load": "known", "load.demand_mw": "known"}}, "twice"),
        ({"plugins.rolling": False}, "'replay' plans in its windows"),
    ],
)
def test_settings_without_a_meaning_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        pevframe.run(study(2, load={"series": [1, 2]}), changes=changes)
