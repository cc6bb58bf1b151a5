import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pevframe import InputError, Job
from pevframe_plugins.uncertainty.stochastic import reduction, wind
from pevframe_plugins.uncertainty.stochastic.options import Turbine
from pevframe_plugins.uncertainty.stochastic.risk import cvar
from pevframe_plugins.uncertainty.stochastic.scenarios import for_test

WIND, LOAD = "renewables.available_mw", "load.demand_mw"


def job(uncertain, time=(), **options):
    plants = [{"name": "north", "capacity_mw": 100}, {"name": "south", "capacity_mw": 200}]
    plugins = {
        "load": {"series": {"town": 50}},
        "renewables": {"series": {"north": 30, "south": 80}, "plants": plants},
        "stochastic": {"uncertain": uncertain, **options},
    }
    return Job({"time": {"start": "2026-01-13 00:00", "steps": 2} | dict(time), "plugins": plugins})


def scenarios(*arguments, **options):
    return job(*arguments, **options).case.plugin("stochastic").scenarios


def from_text(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "wind.csv").write_bytes(text.encode(encoding))
    return scenarios({"renewables": {"table": path}}, **options)


TABLE = """scenario,time,probability,south
calm,2026-01-13 00:00,0.25,1.5
calm,2026-01-13 01:00,,2
gale,2026-01-13 00:00,0.75,3
gale,2026-01-13 01:00,0.75,4
"""
HEAD, *ROWS = TABLE.splitlines()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace(",", ";").replace(".", ",").replace("2026-01-13", "13.01.2026"), "cp1252"),
        ("Wind scenarios\n\n" + "\n\n".join([HEAD.upper(), *ROWS]), "utf-8-sig"),
        ("\n".join([HEAD, *ROWS[::-1]]), "utf-8"),
        (re.sub(r",time|,2026[^,]*", "", TABLE), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    read = from_text(tmp_path, text, encoding)
    assert read.weights.to_series().to_dict() == {"calm": 0.25, "gale": 0.75}
    assert read.inputs[WIND].sel(plant="south").values.tolist() == [[1.5, 2], [3, 4]]
    assert (read.inputs[WIND].sel(plant="north") == 30).all()


def test_the_order_of_a_scenarios_rows_settles_a_repeated_hour(tmp_path):
    hours = ["01:00", "02:00", "02:00", "03:00"]
    rows = [f"{s},2026-10-25 {hour},{at}" for s in "ab" for at, hour in enumerate(hours)]
    time = {"start": "2026-10-25 01:00", "zone": "Europe/Berlin", "steps": 4}
    read = from_text(tmp_path, "\n".join(["scenario,time,north", *rows]), time=time)
    assert read.inputs[WIND].sel(plant="north").values.tolist() == [[0, 1, 2, 3]] * 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",,2", ",,", "line 3, column 'south': the empty cell needs a finite number"),
        (",,2", ",,-2", "line 3, column 'south': '-2' is out of range"),
        (",,2", ",,201", "at most its capacity of 200"),
        (",,2", ",0.3,2", "line 3, column 'probability': '0.3' differs"),
        ("0.25", "0", "must be a finite number above 0"),
        ("0.25", "", "needs the probability"),
        ("south", "sooth", "'sooth' is no element of renewables.available_mw.*south"),
        ("scenario", "case", "has no column `scenario`"),
        ("calm,2026-01-13 01", ",2026-01-13 01", "line 3, column 'scenario'"),
        ("calm,2026-01-13 01", "calm,2026-01-13 00", "line 3.*comes twice"),
        (ROWS[1], "", "scenario 'calm' has no value for 2026-01-13 01:00"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"wind\.csv.*{message}"):
        from_text(tmp_path, TABLE.replace(old, new))


LISTED, ARIMA = {"series": {"a": 1, "b": 2}}, {"wind": {"ar": [0.8], "sd": 1}}


@pytest.mark.parametrize(
    ("uncertain", "options", "message"),
    [
        ({"wind": ARIMA}, {}, "there is no input 'wind'.*renewables.available_mw"),
        ({"load": ARIMA}, {}, "'town' has no capacity"),
        ({"load": {"draw": True}}, {}, "can draw its data afresh"),
        ({"load": LISTED | ARIMA}, {}, "give one of"),
        ({"load": LISTED, LOAD: LISTED}, {}, "another source varies"),
        ({"load": LISTED}, {"scenarios": 5}, "lists 2"),
        ({"load": LISTED}, {"probabilities": {"a": 1}}, "Scenario 'b' is in only one of"),
        ({"load": LISTED}, {"out_of_sample": True}, "no fresh ones can be drawn"),
        ({"load": LISTED}, {"balancing": {"providers": ["coal"]}}, "none of these is a resource"),
        ({"load": {"errors": [1.0]}}, {}, "no stretch of 2 h"),
        ({"renewables": ARIMA}, {"scenarios": 2000}, "Reduce them with `keep`"),
        ({"renewables": ARIMA}, {"scenarios": 10**9}, "5000|5,000"),
        ({"renewables": ARIMA}, {"probabilities": {"s1": 1}}, "equally likely"),
        ({"renewables": {"wind": {"ar": [1.2], "sd": 1}}}, {}, "grows without limit"),
        ({"renewables": {"wind": {"history": [5, 6, 7]}}}, {}, "at least 40 steps"),
    ],
)
def test_settings_without_a_meaning_are_refused(uncertain, options, message):
    with pytest.raises(InputError, match=message):
        scenarios(uncertain, **options)


def test_the_power_curve_has_the_published_constants():
    # Giorsetto and Utsurogi (1983), for speeds of 4, 15 and 25 m/s.
    low, rated, speed = 4.0, 15.0, 11.0
    cube, square = ((low + rated) / (2 * rated)) ** 3, (low - rated) ** 2
    a = (low * (low + rated) - 4 * low * rated * cube) / square
    b = (4 * (low + rated) * cube - (3 * low + rated)) / square
    c = (2 - 4 * cube) / square
    shares = wind.power_share(np.array([-1, 3.9, speed, 15, 24.9, 25]), Turbine())
    assert shares == pytest.approx([0, 0, a + b * speed + c * speed**2, 1, 1, 0])


def test_wind_without_noise_is_the_forecast():
    drawn = scenarios({"renewables": {"wind": {"sd": 0}}}).inputs[WIND]
    assert np.allclose(drawn, [30, 80], atol=1e-3)


def speeds_drawn(model, time=(), count=1000):
    source = {"wind": {"speed": 10, **model}}
    power = scenarios({"renewables": source}, time, scenarios=count).inputs[WIND].values
    return wind.speed_for(power / [100, 200], Turbine())


def test_given_speeds_have_the_variance_and_the_correlations_of_their_model():
    speeds = speeds_drawn({"ar": [0.8], "sd": 0.6, "lead_h": 48, "correlation": 0.5})
    assert speeds[:, 0].std(axis=0) == pytest.approx([0.6 / np.sqrt(1 - 0.8**2)] * 2, rel=0.07)
    assert np.corrcoef(speeds[:, :, 0].T)[0, 1] == pytest.approx(0.8, abs=0.04)
    assert np.corrcoef(speeds[:, 0].T)[0, 1] == pytest.approx(0.5, abs=0.07)


def test_a_differenced_model_spreads_with_the_root_of_the_lead_time():
    speeds = speeds_drawn({"differences": 1, "ma": [0.5], "sd": 0.3}, {"steps": 5})
    expected = 0.3 * np.sqrt(1 + 1.5**2 * np.arange(5))
    assert speeds[..., 0].std(axis=0) == pytest.approx(expected, rel=0.07)


def test_the_model_keeps_its_own_step_whatever_the_studys():
    def power(step, steps):
        return scenarios({"renewables": ARIMA}, {"step": step, "steps": steps}).inputs[WIND].values

    hourly = power("1h", 2)
    assert np.allclose(power("30min", 4), hourly.repeat(2, axis=1))
    assert np.allclose(power("2h", 1)[:, 0], hourly.mean(axis=1))


def test_a_fit_recovers_the_model_that_made_the_history():
    shocks = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 1500)
    values = 9 + lfilter([0.5], [1, -0.7], shocks, axis=0)
    times = pd.date_range("2020-03-01", periods=len(values), freq="h")
    history = pd.DataFrame(values, times, ["north", "south"])
    speeds = speeds_drawn({"history": history, "ar_order": 1})
    assert speeds[:, 0].std(axis=0) == pytest.approx([0.5, 0.5], rel=0.1)
    assert np.corrcoef(speeds[:, 0].T)[0, 1] == pytest.approx(0.6, abs=0.08)
    assert np.polyfit(*speeds[:, :, 0].T, 1)[0] == pytest.approx(0.7, abs=0.1)


def test_errors_come_in_stretches_that_start_at_the_studys_time_of_day():
    times = pd.date_range("2025-06-01 05:00", periods=3 * 48, freq="30min")
    errors = pd.Series(times.day + times.hour / 100, times)
    sources = {"load": {"errors": errors}, "renewables": {"errors": errors.to_frame("south")}}
    drawn = scenarios(sources, scenarios=50).inputs
    added = drawn[LOAD].values[..., 0] - 50
    assert np.unique(added.round(6), axis=0).tolist() == [[2, 2.01], [3, 3.01], [4, 4.01]]
    assert np.allclose(drawn[WIND].sel(plant="south") - 80, added)
    assert (drawn[WIND].sel(plant="north") == 30).all()


def test_relative_errors_keep_between_zero_and_the_capacity():
    drawn = scenarios({"renewables": {"errors": [2.0, -1.5], "relative": True}}).inputs[WIND]
    assert drawn.values[0].tolist() == [[90, 200], [0, 0]]


def test_real_forecast_errors_are_resampled_as_whole_days(data):
    folder = data / "rts-gmlc/RTS_Data/timeseries_data_files/WIND"
    ahead = pd.read_csv(folder / "DAY_AHEAD_wind.csv")["309_WIND_1"].to_numpy()
    real = pd.read_csv(folder / "REAL_TIME_wind.csv")["309_WIND_1"].to_numpy()
    errors = (real - ahead.repeat(12)) / 10
    history = pd.Series(errors, pd.date_range("2020-01-01", periods=len(real), freq="5min"))
    drawn = scenarios({"load": {"errors": history}}, {"steps": 24}).inputs[LOAD].values[..., 0]
    days = errors.reshape(366, 24, 12).mean(axis=2)
    assert np.abs(drawn[:, None] - 50 - days).max(axis=2).min(axis=1).max() < 1e-9


def test_the_seed_alone_sets_the_scenarios_and_the_test_draws_others():
    own = job({"renewables": ARIMA}, out_of_sample={"scenarios": 10}).case
    first = own.plugin("stochastic").scenarios.inputs[WIND]
    beside = scenarios({"load": {"errors": [1, 2]}, "renewables": ARIMA})
    assert beside.inputs[WIND].equals(first)
    assert not np.isin(scenarios({"renewables": ARIMA}, seed=1).inputs[WIND], first).any()
    assert not np.isin(for_test(own, own.plugin("stochastic").options).inputs[WIND], first).any()


def test_reduction_keeps_the_middle_of_each_cluster_with_its_probability():
    levels = {"a": 10, "b": 11, "c": 12, "d": 13, "e": 14, "x": 90, "y": 90}
    weights = dict.fromkeys(levels, 1) | {"c": 4}
    kept = scenarios({"load": {"series": levels}}, keep=2, probabilities=weights).weights
    assert kept.to_series().to_dict() == pytest.approx({"c": 0.8, "x": 0.2})


@pytest.mark.parametrize("seed", range(5))
def test_reduction_matches_forward_selection_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(30, 4)), rng.dirichlet(np.ones(30))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    kept = []
    for _ in range(6):
        kept.append(min(range(30), key=lambda at: weights @ distance[:, [*kept, at]].min(axis=1)))
    chosen, shares = reduction.select(points, weights, 6)
    assert list(chosen) == sorted(kept)
    assert shares.sum() == pytest.approx(1)


def test_identical_scenarios_reduce_to_one():
    assert scenarios({"load": {"series": dict.fromkeys("abc", 5)}}, keep=2).weights.item() == 1


@pytest.mark.parametrize(("seed", "confidence"), list(itertools.product(range(3), [0, 0.5, 0.99])))
def test_cvar_is_the_least_value_of_its_defining_formula(seed, confidence):
    rng = np.random.default_rng(seed)
    costs, weights = rng.normal(size=8), rng.dirichlet(np.ones(8))
    least = min(at + weights @ np.maximum(costs - at, 0) / (1 - confidence) for at in costs)
    assert cvar(costs, weights, confidence) == pytest.approx(least)


@pytest.mark.parametrize("steps", [30, 2000])
@pytest.mark.parametrize(
    ("ar", "ma", "differences", "lags"),
    [([0.8, -0.1], [0.3], 0, [1, -0.8, 0.1]), ([], [0.2, 0.1], 1, [1, -1]), ([], [], 0, [1])],
)
def test_wind_noise_is_the_arima_filter_of_its_shocks(ar, ma, differences, lags, steps):
    shocks = np.random.default_rng(0).standard_normal((3, steps))
    noise = wind.Arima(np.array(ar), np.array(ma), 0.5).filtered(shocks, differences)
    assert noise == pytest.approx(lfilter([1, *ma], lags, 0.5 * shocks))
