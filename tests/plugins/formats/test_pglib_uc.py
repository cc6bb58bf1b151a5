import json

import pytest

import pevframe
from pevframe import InputError, Job

# Egret 0.6.2, tight model, HiGHS: the LP relaxation, the best cost and the bound.
EGRET = {
    "2020-01-27": (1_226_645, 1_232_904, 1_228_200),
    "2020-04-03": (2_035_937, 2_042_936, 2_040_199),
    "2020-07-06": (3_722_397, 3_732_298, 3_728_520),
}


def instance():
    generator = {
        "must_run": 0,
        "power_output_minimum": 10,
        "power_output_maximum": 100,
        "ramp_up_limit": 30,
        "ramp_down_limit": 90,
        "ramp_startup_limit": 100,
        "ramp_shutdown_limit": 100,
        "time_up_minimum": 1,
        "time_down_minimum": 1,
        "power_output_t0": 0,
        "unit_on_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": 2,
        "startup": [{"lag": 1, "cost": 50}, {"lag": 3, "cost": 400}],
        "piecewise_production": [{"mw": 10, "cost": 200}, {"mw": 100, "cost": 1100}],
    }
    wind = {"power_output_minimum": [0, 0], "power_output_maximum": [15, 0]}
    return {
        "time_periods": 2,
        "demand": [50, 60],
        "reserves": [5, 5],
        "thermal_generators": {"g": generator},
        "renewable_generators": {"w": wind},
    }


def written(folder, content):
    path = folder / "x.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def test_a_small_instance_costs_what_the_librarys_model_gives_by_hand(tmp_path):
    results = pevframe.run(written(tmp_path, instance()))
    assert results.objective == pytest.approx(50 + (200 + 250) + (200 + 500))


def test_the_ramp_limit_holds_in_the_hour_of_a_start_with_its_reserve(tmp_path):
    with pytest.raises(pevframe.InfeasibleError):
        pevframe.run(written(tmp_path, instance() | {"reserves": [6, 5]}))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (instance() | {"demand": [50]}, "key demand: there are 1 values"),
        (instance() | {"reserves": [1, None]}, "key reserves.1"),
        (instance() | {"thermal_generators": {"g": {}}}, "thermal_generators.g.must_run"),
        (json.dumps(instance())[:-30], "line 1"),
        ('{"thermal_generators": ' + "[" * 100_000, "x.json"),
    ],
    ids=["short", "null", "missing", "cut", "nested"],
)
def test_a_damaged_instance_is_refused_with_its_key(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        pevframe.run(written(tmp_path, content))


@pytest.mark.slow
@pytest.mark.parametrize("day", EGRET)
def test_an_rts_gmlc_day_agrees_with_egret(data, day):
    relaxation, best, bound = EGRET[day]
    job = Job(data / "pglib-uc" / "rts_gmlc" / f"{day}.json", changes={"solver.gap": 0.01})
    assert job.solve(relaxed=True).objective >= relaxation * (1 - 0.0005)
    results = job.run()
    assert results.status == "optimal" and results.gap <= 0.01 and results.audit["passed"]
    assert results.objective >= bound and results.bound <= best
