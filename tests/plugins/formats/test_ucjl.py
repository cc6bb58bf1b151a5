"""What an instance means: small ones by hand, and real and random ones against a second model."""

import pytest

import pevframe
import ucjl_reference
from mutants import survivors
from pevframe import InfeasibleError, InputError, Job
from small_studies import column
from ucjl_comparison import agree, compare_random
from ucjl_instances import generator, instance, written

FIXTURES = [
    *("case14", "case14-fixed-status", "case14-flex", "case14-profiled", "case14-storage"),
    *("case14-sub-hourly", "ucjl-0.2", "ucjl-0.3"),
]
OFF = {"Initial status (h)": -5, "Initial power (MW)": 0}
DEAR = generator([0, 200], [0, 200 * 50])


@pytest.fixture
def solve(tmp_path):
    def solved(*instances, **plugins):
        study = written(tmp_path, *instances)
        study["plugins"] |= plugins
        return pevframe.run(study)

    return solved


def test_costs_penalties_and_ramps_are_for_a_step_and_not_for_an_hour(solve):
    slow = generator([10, 100], [300, 1200], {"Ramp up limit (MW)": 20})
    given = instance([30, 60], {"g": slow})
    given["Parameters"] = {"Time horizon (min)": 30, "Time step (min)": 15}
    results = solve(given)
    assert results.objective == pytest.approx(500 + 700 + 10 * 1000)
    assert results.time.hours == 0.25 and not results.warnings


def test_a_unit_whose_shutdown_limit_is_below_its_minimum_never_stops(solve):
    stuck = generator([20, 50], [2000, 5000], OFF | {"Shutdown limit (MW)": 15})
    results = solve(instance([100, 230, 100], {"stuck": stuck, "dear": DEAR}))
    assert column(results, "thermal.output", "stuck") == [0, 30, 20]
    assert not results.warnings


def test_a_unit_whose_startup_limit_is_below_its_minimum_never_starts(solve):
    cheap = generator([20, 50], [20, 50], {"Startup limit (MW)": 15})
    results = solve(instance([40, 5, 40], {"cheap": cheap, "dear": DEAR}))
    assert column(results, "thermal.output", "cheap") == [40, 0, 0]
    assert any("would raise the limit" in note for note in results.notes)


@pytest.mark.parametrize("rolling", [False, {"window_h": 1, "look_ahead_h": 1}])
def test_the_shutdown_limit_caps_output_and_not_reserve(solve, rolling):
    terms = {"Shutdown limit (MW)": 30, "Reserve eligibility": ["r"]}
    units = {"g": generator([20, 100], [20, 100], terms), "dear": DEAR}
    reserves = {"r": {"Type": "spinning", "Amount (MW)": [70, 0]}}
    results = solve(instance([50, 5], units, {"Reserves": reserves}), rolling=rolling)
    assert results.objective == pytest.approx(30 + 25 * 50)


def test_ramps_count_from_an_initial_power_outside_the_limits(solve):
    terms = {"Initial power (MW)": 5, "Ramp up limit (MW)": 25, "Startup costs ($)": [900]}
    results = solve(instance([90, 90], {"g": generator([20, 100], [20, 100], terms), "x": DEAR}))
    assert column(results, "thermal.output", "g") == [30, 55]


def test_a_fixed_status_does_not_cut_the_minimum_uptime_short(solve):
    terms = {"Minimum uptime (h)": 7, "Commitment status": [None, False]}
    with pytest.raises(InfeasibleError):
        solve(instance([50, 50], {"g": generator([20, 100], [20, 100], terms), "x": DEAR}))


def test_each_step_has_its_own_cost_curve(solve):
    unit = generator([10, [40, 20], [100, 60]], [[100, 150], [400, 350], [1600, 1950]])
    assert solve(instance([70, 50], {"g": unit})).objective == pytest.approx(1000 + 1550)


def test_before_version_0_3_a_unit_provides_reserve_unless_it_says_not(solve):
    cheap = generator([0, 100], [0, 1000])
    given = instance([90], {"cheap": cheap, "dear": DEAR | {"Provides spinning reserves?": False}})
    given |= {"Parameters": {"Time (h)": 1}, "Reserves": {"Spinning (MW)": 25}}
    assert solve(given).objective == pytest.approx(75 * 10 + 15 * 50)


def flexible(penalty):
    terms = {"Reserve eligibility": ["flex"], "Ramp down limit (MW)": 15, "Initial power (MW)": 80}
    units = {"g": generator([0, 100], [0, 1000], terms), "dear": DEAR}
    reserve = {"Type": "flexiramp", "Amount (MW)": 20, "Shortfall penalty ($/MW)": penalty}
    return instance([95, 95], units, {"Reserves": {"flex": reserve}})


def test_flexiramp_is_held_both_ways_into_each_next_step(solve):
    results = solve(flexible(60))
    assert column(results, "thermal.output", "g") == [80, 95]
    assert results["ucjl.flex_down.shortfall"].values == pytest.approx([5, 0])
    assert results["ucjl.flex_up.price"].values == pytest.approx([40, 0])


def test_a_resource_that_the_study_adds_serves_flexiramp(solve):
    battery = {"name": "b", "power_mw": 20, "energy_mwh": 80, "initial_mwh": 40}
    assert solve(flexible(-1), storage={"units": [battery]}).objective == pytest.approx(1900)


def test_flexiramp_is_refused_in_rolling_windows(solve):
    with pytest.raises(InputError, match="Switch `rolling` off"):
        solve(flexible(60), rolling={"window_h": 1, "look_ahead_h": 0})


def two_scenarios():
    peaker = generator([10, 60], [700, 1700], OFF | {"Startup costs ($)": [100]})
    units = {"base": generator([0, 100], [0, 1000]), "peaker": peaker}
    low, high = instance([60], units), instance([130], units)
    low["Parameters"] |= {"Scenario name": "low", "Scenario weight": 3}
    return low, high


def test_scenarios_share_the_commitment_and_have_their_own_dispatch_and_prices(solve):
    results = solve(*two_scenarios())
    assert results.objective == pytest.approx(100 + 0.75 * (500 + 700) + 0.25 * (1000 + 1100))
    assert results.frame("thermal.output").iloc[0].to_dict() == pytest.approx(
        {"low/base": 50, "low/peaker": 10, "s2/base": 100, "s2/peaker": 30}
    )
    assert results.frame("ucjl.price").iloc[0].to_dict() == pytest.approx({"low/b": 10, "s2/b": 20})
    assert not results.warnings


def test_a_resource_that_is_added_to_several_scenarios_is_warned_of(solve):
    results = solve(*two_scenarios(), market={"prices": 5, "bus": "low/b"})
    assert "market lie in one scenario's copy" in results.warnings[0]


def test_a_surplus_is_dumped_only_if_nothing_else_balances(solve):
    unit = generator([50, 100], [500, 1000])
    assert solve(instance([45], {"g": unit})).objective == pytest.approx(45 * 1000)
    results = solve(instance([45], {"g": unit | {"Must run?": True}}))
    assert results.objective == pytest.approx(500 + 5 * 1000)
    assert "5 MWh are dumped" in results.warnings[0]


@pytest.mark.slow
def test_varying_curves_hold_in_windows_and_in_the_scenarios_of_stochastic(solve):
    unit = generator([10, [40, 20], [100, 60]], [[100, 150], [400, 350], [1600, 1950]])
    given = instance([70, 50], {"g": unit})
    assert solve(given, rolling={"window_h": 1, "look_ahead_h": 0}).objective == pytest.approx(2550)
    uncertain = {"load": {"series": {"low": {"b": [30, 50]}, "high": {"b": [70, 60]}}}}
    results = solve(given, stochastic={"uncertain": uncertain})
    assert results.objective == pytest.approx((300 + 1550 + 1000 + 1950) / 2)


@pytest.mark.slow
def test_the_audit_sees_each_of_the_plugins_own_rules_go(tmp_path):
    late = {"Initial power (MW)": 70, "Shutdown limit (MW)": 60}
    units = {
        "curve": generator([0, [40, 20], 100], [0, [400, 350], 1950]),
        "late": generator([10, 60], [900, 2000], late),
        "part": generator([0, 50], [0, 4000], {"Provides spinning reserves?": [False, True]}),
    }
    barred = instance([95, 50], units, {"Reserves": {"Spinning (MW)": 70}})
    barred["Generators"]["late"]["Provides spinning reserves?"] = False
    barred["Parameters"]["Reserve shortfall penalty ($/MW)"] = 5
    caught = set()
    for scenarios in ([flexible(60)], two_scenarios(), [barred]):
        missed, seen = survivors(written(tmp_path, *scenarios), "ucjl")
        assert not missed
        caught |= seen
    rules = (
        "flex_up flex_up_room flex_down_rate shared_commitment above_kink no_stops no_reserve.r1"
    )
    assert {f"rule ucjl.{rule}" for rule in rules.split()} <= caught
    assert {"cost ucjl.fuel", "cost ucjl.ramp_shortfall"} <= caught


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in range(1, 20))]
)
def test_a_random_instance_agrees_with_the_second_model(seed, tmp_path):
    compare_random(seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", FIXTURES)
def test_a_sample_of_the_package_agrees_with_the_second_model_and_gives_no_warning(data, name):
    path = data / "ucjl" / "fixtures" / f"{name}.json.gz"
    results = pevframe.run(path, changes={"solver.gap": 0})
    assert agree(results, ucjl_reference.solve(ucjl_reference.read(path)))
    assert results.status == "optimal" and not results.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cost", "bound"),
    # The second model's, from benchmarks/ucjl.py.
    [
        ("or-lib/20_0_1_w", 2_940_610.33, 2_940_498.86),
        ("matpower/case118/2017-08-01", 7_064_553.71, 7_058_053.93),
        ("matpower/case300/2017-08-01", 28_136_887.37, 28_136_462.10),
    ],
)
def test_a_benchmark_agrees_with_the_second_model(data, name, cost, bound):
    results = pevframe.run(data / "ucjl" / f"{name}.json.gz", changes={"solver.gap": 0.005})
    assert results.status == "optimal" and agree(results, (cost, bound)) and not results.warnings


@pytest.mark.slow
def test_every_public_instance_loads_without_a_warning(data):
    paths = [path for path in (data / "ucjl").rglob("*.json.gz") if path.parent.name != "fixtures"]
    assert paths
    for path in paths:
        case = Job(path).case
        units = ucjl_reference.read(path)["Generators"]
        assert set(case.resources["thermal.output"].elements) == set(units) and not case.warnings
