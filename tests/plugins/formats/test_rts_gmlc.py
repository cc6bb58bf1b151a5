"""RTS-GMLC, against its own files and against pglib-uc's instances, which were made from it."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pevframe
from pevframe import InputError, Job


def study(folder, **time):
    time = {"start": "2020-01-27 00:00", "days": 1} | time
    return {"format": 1, "time": time, "plugins": {"rts_gmlc": {"folder": folder}}}


@pytest.fixture(scope="module")
def job(data):
    return Job(study(data / "rts-gmlc"))


@pytest.fixture(scope="module")
def pglib(data):
    return json.loads(next((data / "pglib-uc").rglob("2020-01-27.json")).read_text())


def test_cost_curves_and_start_up_costs_are_those_of_pglib_uc(job, pglib):
    options = job.setup.options["thermal"]
    assert set(options.units["name"]) == set(pglib["thermal_generators"])
    for name, theirs in pglib["thermal_generators"].items():
        curve = options.cost_curves.query("name == @name")
        points = pd.DataFrame(theirs["piecewise_production"])
        ours = np.interp(points["mw"], curve["mw"], curve["cost_per_h"])
        # The library gives the nuclear unit an incremental heat rate, where the source has 0.
        assert ours == approx(points["cost"], rel=0.011 if "NUCLEAR" in name else 2e-4)
        starts = options.startup_costs.query("name == @name")["cost"]
        assert starts.max() == approx(theirs["startup"][-1]["cost"], abs=0.01)
        if "NUCLEAR" not in name:
            assert list(starts) == approx([each["cost"] for each in theirs["startup"]], abs=0.01)


def test_load_and_renewables_are_those_of_pglib_uc(job, pglib):
    assert job.case.demand().values == approx(pglib["demand"][:24], abs=0.02)
    available = job.case.inputs["renewables.available_mw"]
    for name, theirs in pglib["renewable_generators"].items():
        if "CSP" not in name:
            assert available.sel(plant=name).values == approx(theirs["power_output_maximum"][:24])


def test_an_areas_load_is_shared_among_its_buses(job):
    demand = job.case.inputs["load.demand_mw"]
    share = demand.sel(load="101") / job.case.demand(job.case.zones["1"])
    assert share.values == approx(108 / 2850)


def test_products_come_from_both_shapes_of_table(job, data):
    products = job.setup.options["reserves"].products
    minutes = {
        name: (each.direction, round(60 * each.response_h)) for name, each in products.items()
    }
    assert minutes == {
        "spin_up": ("up", 10),
        "flex_up": ("up", 20),
        "flex_down": ("down", 20),
        "reg_up": ("up", 5),
        "reg_down": ("down", 5),
    }
    assert list(products["flex_up"].requirement_mw[:3]) == [73, 60, 74]
    assert products["spin_up"].zones["1"].requirement_mw.iloc[0] == 29.551
    eligible = products["reg_up"].elements
    assert "101_CT_1" in eligible["thermal"]
    assert "121_NUCLEAR_1" not in eligible["thermal"]
    assert eligible["storage"] == []


@pytest.mark.slow
def test_any_dates_and_steps_are_read_in_the_zones_standard_time(data):
    path = data / "rts-gmlc/RTS_Data/timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv"
    day = pd.read_csv(path).query("Month == 7 and Day == 6")[["1", "2", "3"]].sum(axis=1)
    time = {"start": "2020-07-06 01:00", "step": "2h", "zone": "America/Denver"}
    demand = Job(study(data / "rts-gmlc/RTS_Data/SourceData", **time)).case.demand()
    assert demand.values == approx(day.to_numpy().reshape(12, 2).mean(axis=1))


def test_dates_outside_the_data_are_refused(data):
    with pytest.raises(InputError, match="covers 2020-01-01 to 2020-12-31"):
        Job(study(data / "rts-gmlc", start="2020-12-31 12:00"))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("SourceData/gen.csv", "101_CT_2,101", "101_CT_2,999", "gen.csv, line 3.*not in bus.csv"),
        ("SourceData/timeseries_pointers.csv", "_wind.csv", "_w.csv", "pointers.*does not exist"),
        ("timeseries_data_files/CSP/DAY_AHEAD_Natural_Inflow.csv", "1,1,2,0", "1,1,2,", "line 3"),
    ],
)
@pytest.mark.slow
def test_a_damaged_copy_is_refused_with_file_and_line(data, tmp_path, file, old, new, message):
    unused = shutil.ignore_patterns("REAL_TIME*", "origin")
    copy = shutil.copytree(
        data / "rts-gmlc/RTS_Data", tmp_path / "c", ignore=unused, copy_function=shutil.copyfile
    )
    (copy / file).write_text((copy / file).read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        Job(study(copy))


@pytest.mark.slow
def test_the_folder_runs_as_it_is_and_meets_every_requirement(data):
    results = pevframe.run(data / "rts-gmlc", changes={"time.steps": 4, "solver.gap": 0.01})
    assert results.audit["passed"]
    assert results["grid.flow"].sizes == {"time": 4, "line": 120}
    assert list(results["reserves.flex_up.requirement"].values) == [73, 60, 74, 79]


@pytest.mark.slow
def test_maintenance_a_gas_price_a_cap_and_a_sized_battery_join_the_data(data, tmp_path):
    (tmp_path / "outages.csv").write_text("date,121_NUCLEAR_1\n2020-07-06,400\n2020-07-07,0\n")
    (tmp_path / "gas.csv").write_text("date,NG\n2020-07-06,3.2\n2020-07-07,5.6\n")
    given = study(data / "rts-gmlc", start="2020-07-06 00:00", days=2, step="12h")
    given["plugins"] |= {
        "thermal": {"available_mw": tmp_path / "outages.csv", "fuel_prices": tmp_path / "gas.csv"},
        "storage": {"sizing": [{"name": "313_STORAGE_1", "annual_cost": 1, "max_size": 80}]},
        "policy": {"caps": {"co2": {"of": "emissions", "max": 85_000}}},
    }
    results = pevframe.run(given | {"solver": {"gap": 0.01}})
    assert results.audit["passed"]
    nuclear = results.by_technology("thermal.output")["Nuclear"]
    assert list(nuclear > 390) == [True, True, False, False]
    assert results.metrics["emissions_t"] == approx(85_000)
    assert results["storage.size"].item() == approx(80)
