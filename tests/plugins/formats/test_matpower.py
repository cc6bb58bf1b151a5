"""MATPOWER's conventions, against PYPOWER and by hand."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf, runpf
from pytest import approx

import pevframe
from grid_reference import first, study
from pevframe import InputError
from pevframe_plugins.formats.matpower.case_file import CaseFile

BENCHMARK = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "pglib_opf.py"))
QUIET = ppoption(VERBOSE=0, OUT_ALL=0)

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0   0 0 0 1 1 0 20 1 1.1 0.9;
    2 1 100 0 0 0 1 1 0 10 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 99 -99 1 100 1 200 0;
    2 0 0 99 -99 1 100 1 200 0;
];
mpc.branch = [
    1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 2 10 0 0 0 0 0;
    2 0 0 2 30 0 0 0 0 0;
];
"""


@pytest.fixture
def case(tmp_path):
    def write(statements=""):
        (tmp_path / "small.m").write_text(f"{CASE}define_constants;\n{statements}\n")
        return tmp_path / "small.m"

    return write


def compare_with_pypower(path):
    given = BENCHMARK["for_pypower"](path)
    theirs, ours = rundcopf(given, QUIET), pevframe.run(path)
    assert theirs["success"]
    assert ours.objective == approx(theirs["f"], rel=1e-3 if given["gencost"][:, 4].any() else 1e-4)
    return ours, theirs


def test_costs_agree_with_pypower_on_a_network_with_taps_shunts_and_a_phase_shifter():
    compare_with_pypower(BENCHMARK["case_file"]("case300_ieee"))


@pytest.mark.slow
@pytest.mark.parametrize("name", BENCHMARK["CASES"])
def test_costs_agree_with_pypower_from_5_to_2869_buses(name):
    compare_with_pypower(BENCHMARK["case_file"](name))


def test_prices_and_flows_agree_with_pypower():
    ours, theirs = compare_with_pypower(BENCHMARK["case_file"]("case5_pjm"))
    assert ours["balance.price"].values[0] == approx(theirs["bus"][:, 13], abs=1e-4)
    assert ours["grid.flow"].values[0] == approx(theirs["branch"][:, 13], abs=1e-3)


def test_a_rating_of_0_is_no_limit(case):
    assert pevframe.run(case()).objective == approx(1000)
    assert pevframe.run(case("mpc.branch(1, RATE_A) = 60;")).objective == approx(600 + 1200)


def test_a_generator_with_status_0_is_left_out_with_its_cost_row(case):
    results = pevframe.run(case("mpc.gen(1, GEN_STATUS) = 0; mpc.gencost(1, 6) = 500;"))
    assert first(results, "thermal.output") == approx({"gen2": 100})
    assert results.objective == approx(3000)


def test_a_branch_with_status_0_is_left_out(case):
    assert pevframe.run(case("mpc.branch(1, BR_STATUS) = 0;")).objective == approx(3000)


def test_an_isolated_bus_is_left_out_with_all_that_it_holds(case):
    results = pevframe.run(case("mpc.bus(1, [BUS_TYPE PD]) = [NONE 70];"))
    assert first(results, "balance.price") == approx({"2": 30})


def test_a_tap_stays_on_the_from_side_even_if_that_bus_comes_last(case):
    reversed_transformer = "2 1 0.01 0.1 0 0 0 0 1.05 4 1 -360 360"
    path = case(f"mpc.branch = [mpc.branch; {reversed_transformer}];")
    reference = BENCHMARK["for_pypower"](path)
    row = np.array(reversed_transformer.split(), dtype=float)
    reference["branch"] = np.vstack([reference["branch"], row])
    expected = dict(zip(["1-2", "2-1"], rundcopf(reference, QUIET)["branch"][:, 13], strict=True))
    assert first(pevframe.run(path), "grid.flow") == approx(expected, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statements", "cost"),
    [
        ("mpc.gen(2, PMIN) = 20; mpc.gencost(2, 6) = 7;", 800 + 600 + 7),  # in service means on
        ("mpc.bus(2, GS) = 5;", 1050),
        ("mpc.bus(1, PD) = -30;", 700),
        ("mpc.gen(2, [PMIN PMAX]) = [-50 0];", 1500 - 1500),  # a load that is worth 30
        ("mpc.branch(1, [ANGMIN ANGMAX]) = 0;", 1000),
        ("mpc.branch(1, ANGMAX) = 0.05 * 180 / pi;", 500 + 1500),
        ("mpc.gencost(1, :) = [1 0 0 3 10 100 40 400 60 800];", 800 + 40 * 20),  # reaches on
        ("mpc.gencost(1, 4:8) = [4 1e-4 0 10 0];", 1100),
        ("mpc.gencost = [mpc.gencost; 2 * ones(2, 10)];", 1000),  # reactive costs
        (
            "mpc.branch(1, RATE_A) = 20; mpc.dcline = [1 2 1 0 0 0 0 1 1 0 50 0 0 0 0 1 0.02];",
            700 + (100 - 20 - 48) * 30,
        ),
    ],
)
def test_matpowers_conventions_hold(case, statements, cost):
    assert pevframe.run(case(statements)).objective == approx(cost)


def test_a_study_adds_a_profile_and_may_commit_units(case):
    path = case("mpc.gen(1, PMIN) = 50; mpc.gencost(1, SHUTDOWN) = 7;")
    given = study(2, matpower={"file": path, "commit": True}, load={"scale": [1, 0.2]})
    assert pevframe.run(given).objective == approx(1000 + 7 + 600)


def test_a_comment_in_any_code_page_is_passed_over(case):
    path = case()
    path.write_bytes("% Süd\n".encode() + "% Süd\n".encode("cp1252") + path.read_bytes())
    assert CaseFile(path).base_mva == 100


def test_a_generators_fuel_is_its_technology(case):
    results = pevframe.run(case("mpc.gen(1, GEN_STATUS) = 0; mpc.genfuel = {'coal'; 'ng'};"))
    assert results.by_technology("thermal.output").to_dict("list") == {"ng": [100]}
    notes = pevframe.Job(case("mpc.genfuel = {'coal'};")).case.notes
    assert any("the units get no technology" in each for each in notes)


def test_fields_that_are_not_used_are_named(case):
    notes = pevframe.run(case("mpc.reserves.req = 5; mpc.bus_name = {'a'; 'b'};")).notes
    assert "small.m: these fields are left out: reserves." in notes


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("mpc.baseMVA = 0;", "baseMVA"),
        ("mpc.gen(2, GEN_BUS) = 9;", "row 2 of mpc.gen: GEN_BUS is not in mpc.bus"),
        ("mpc.gen(2, PMIN) = 900;", "row 2 of mpc.gen: PMIN"),
        ("mpc.bus(2, BUS_I) = 1;", "row 2 of mpc.bus: BUS_I"),
        ("mpc.bus(2, PD) = NaN;", "row 2 of mpc.bus: PD"),
        ("mpc.branch(1, BR_X) = 0;", "row 1 of mpc.branch: BR_X"),
        ("mpc.branch = mpc.branch(:, 1:5);", "5 columns"),
        ("mpc.gencost(2, NCOST) = 9;", "row 2 of mpc.gencost: NCOST"),
        ("mpc.gencost(2, 1:4) = [1 0 0 3];", "row 2 of mpc.gencost: .*rising"),
        ("mpc.gencost = mpc.gencost(1, :);", "Give it 2 rows"),
    ],
)
def test_bad_data_is_refused_with_its_row(case, statements, message):
    with pytest.raises(InputError, match=message):
        pevframe.run(case(statements))


@pytest.mark.parametrize(
    ("name", "load_mw", "first_ohm"), [("case33bw", 3.715, 0.0922), ("case69", 3.8021, 0.0005)]
)
def test_units_are_converted_by_the_statements_at_the_end(data, name, load_mw, first_ohm):
    read = CaseFile(data / "matpower" / f"{name}.m")
    assert read.bus["PD"].sum() == approx(load_mw)
    assert read.branch["BR_R"].iloc[0] == approx(first_ohm / (12.66**2 / 10))


def test_arithmetic_inside_matrices_is_worked_out(data):
    read = CaseFile(data / "ieee123" / "balanced" / "case123.m")
    assert read.branch.set_index(["F_BUS", "T_BUS"])["BR_R"]["108", "115"] == 0.001010139 * 5
    assert read.gencost.shape == (86, 7)


def feeder_study(path):
    return study(
        matpower={"file": path, "network": "feeder"}, feeder={"v_min_pu": 0.8, "v_max_pu": 1.2}
    )


def test_case33bw_as_a_feeder_has_baran_and_wus_lowest_voltage(data):
    results = pevframe.run(feeder_study(data / "matpower" / "case33bw.m"))
    assert float(results["feeder.ac_voltage"].min()) == approx(0.9131, abs=1e-4)


def test_a_feeder_with_a_tap_charging_and_two_voltages_agrees_with_pypower(case):
    path = case()
    text = path.read_text().replace("0.01 0.1 0 0 0 0 0 0", "0.01 0.1 0.2 0 0 0 0.97 0")
    path.write_text(text.replace("2 0 0 99 -99 1 100 1", "2 0 0 99 -99 1 100 0"))
    expected = runpf(BENCHMARK["for_pypower"](path), QUIET)[0]["bus"][1, 7]
    assert first(pevframe.run(feeder_study(path)), "feeder.ac_voltage")["2"] == approx(expected)


def test_a_second_case_hangs_from_the_first_as_its_feeder(case, data):
    files = {"file": case(), "feeder_file": data / "matpower" / "case33bw.m"}
    results = pevframe.run(study(matpower=files, feeder={"upstream_bus": "2"}))
    # 3.715 MW of load and, by Baran and Wu, 0.203 MW of losses, which the model approximates.
    assert first(results, "grid.flow")["1-2"] == approx(100 + 3.715 + 0.203, abs=0.03)
    assert "feeder-18" in results["feeder.voltage"]["bus"]
