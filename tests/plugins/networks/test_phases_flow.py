"""The three-phase power flow, against the OpenDSS engine running the same script."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pevframe
from circuit_reference import MASTERS, RURAL, STREET, Reference, study, voltage_error, written
from pevframe import Job

pytestmark = pytest.mark.usefixtures("circuits_read_here")

HEAD = """New Circuit.c basekv=12.47 bus1=s mvasc3=200 mvasc1=150
New Linecode.w nphases=3 rmatrix=[.35|.16 .34|.16 .15 .34] xmatrix=[1|.5 1.05|.42 .38 1.03] units=km
New Line.a s m linecode=w length=2
New Load.base bus1=m.1 phases=1 kv=7.2 kw=500 kvar=200
Set voltagebases=[12.47 4.16 0.48 0.208]
"""
TRANSFORMER = "New Transformer.t buses=[m x] kvs=[12.47 0.48] kvas=[900 900] xhl=5 "
PARTS = {
    "two-phase lateral": """New Line.b m.3.1 n.3.1 phases=2 rmatrix=[1.3|.2 1.3]
        ~ xmatrix=[1.4|.5 1.3]
        New Load.l bus1=n.3.1 phases=1 conn=delta kv=12.47 kw=400""",
    "delta-wye": TRANSFORMER + "conns=[delta wye]\nNew Load.l bus1=x.2 phases=1 kv=0.277 kw=200",
    "delta-delta": TRANSFORMER
    + "conns=[delta delta]\nNew Load.l bus1=x.1.2 phases=1 conn=delta kv=0.48 kw=200",
    "service transformer": """New Transformer.t phases=1 windings=3 buses=[m.2 x.1.0 x.0.2]
        ~ kvs=[7.2 .12 .12] kvas=[25 25 25] %imag=.5 %noloadloss=.2 xhl=2 xht=2 xlt=1.4
        New Load.l bus1=x.1 phases=1 kv=.12 kw=9
        New Load.k bus1=x.1.2 phases=1 kv=.24 kw=8""",
    "three windings": """New Transformer.t windings=3 buses=[m x y] kvs=[12.47 4.16 .48]
        New Load.l bus1=x kv=4.16 kw=300
        New Load.k bus1=y kv=.48 kw=200""",
    "mesh": "New Line.b m n linecode=w\nNew Line.c s n linecode=w\nNew Load.l bus1=n kw=2000",
    "capacitor": "New Capacitor.c bus1=m kv=12.47 kvar=900 conn=delta",
    "capacitor switched off": """New Capacitor.c bus1=m kv=12.47 kvar=1200
        New CapControl.c capacitor=c element=line.a type=kvar on=600 off=-300""",
    "capacitor switched on": """New Capacitor.c bus1=m kv=12.47 kvar=600 states=[0]
        New CapControl.c capacitor=c element=line.a terminal=2 type=voltage on=119 off=126""",
    "generator": "New Generator.g bus1=m.2 phases=1 kv=7.2 kw=400 kvar=-100",
}


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS)
def test_each_kind_of_element_gives_the_engines_solution(tmp_path, part):
    master = written(tmp_path, HEAD + PARTS[part])
    results, reference = Job(master).proceed(), Reference(master)
    assert results.audit["passed"]
    assert voltage_error(results, reference) < 1e-5
    assert results.metrics["feeder_ac_losses_mwh"] == pytest.approx(reference.losses_mw, rel=1e-3)
    assert float(results["feeder.import"].sum()) == pytest.approx(reference.import_mw, abs=1e-4)


def test_each_load_model_follows_the_voltage_in_and_beyond_its_range(tmp_path):
    # Their nominal voltages put the loads above their range, in it, below it, and far below.
    loads = [
        f"New Load.l{model}_{at} bus1=m.{1 + model % 3} phases=1 kv={kv} kw={20 + 9 * at} kvar=30 "
        f"model={model} cvrwatts=0.7 cvrvars=2.5 zipv=[.3 .2 .5 .6 .1 .3 0.3]"
        for model in range(1, 9)
        for at, kv in enumerate((6.2, 6.9, 8.5, 16))
    ]
    master = written(tmp_path, HEAD + "\n".join(loads))
    results, reference = Job(master).proceed(), Reference(master)
    assert voltage_error(results, reference) < 1e-5
    assert float(results["feeder.import"].sum()) == pytest.approx(reference.import_mw, abs=1e-4)


def test_a_neutral_that_is_not_grounded_is_the_reference_of_its_phases(tmp_path):
    more = """New Transformer.t buses=[m x.1.2.3.0] conns=[delta wye] kvs=[12.47 .48] kvas=[900 900]
    New Line.four x.1.2.3.0 y.1.2.3.4 phases=4 rmatrix=[.05|0 .05|0 0 .05|0 0 0 .05]
    ~ xmatrix=[.01|0 .01|0 0 .01|0 0 0 .01] cmatrix=[0|0 0|0 0 0|0 0 0 0]
    New Load.l bus1=y.1.4 phases=1 kv=.277 kw=30 vminpu=0.7"""
    master = written(tmp_path, HEAD + more)
    ours, reference = pevframe.run(master)["feeder.phase_voltage"][0], Reference(master)
    reference.voltages()
    reference.dss.Circuit.SetActiveBus("y")
    volts = np.asarray(reference.dss.Bus.PuVoltage()).view(complex)
    assert ours.sel(node=["y.1", "y.2", "y.3"]).values == pytest.approx(
        abs(volts[:3] - volts[3]), abs=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.2, 1.0, 2.0])
def test_a_regulator_takes_the_engines_tap(tmp_path, scale):
    master = written(tmp_path, RURAL)
    results = pevframe.run(study(master, feeder={"load_scale": scale, "v_min_pu": 0.8}))
    reference = Reference(master, f"set loadmult={scale}")
    assert voltage_error(results, reference) < 1e-5
    reference.dss.RegControls.First()
    assert results["feeder.taps"].item() == reference.dss.RegControls.TapNumber() != 0


def test_the_regulator_that_made_a_feeder_infeasible_now_acts(data):
    master = data.parent / "faults" / "feeders" / "opendss-regulator" / "reg.dss"
    results = pevframe.run(master)
    assert voltage_error(results, Reference(master)) < 1e-5
    assert results.metrics["feeder_lowest_voltage_pu"] > 0.9
    assert not results["feeder.voltage_violation"].any()


@pytest.mark.parametrize(
    "name", [n if n == "ieee13" else pytest.param(n, marks=pytest.mark.slow) for n in MASTERS]
)
def test_the_standard_circuits_run_from_their_master_files(data, name):
    results, reference = pevframe.run(data / MASTERS[name]), Reference(data / MASTERS[name])
    assert voltage_error(results, reference) < 0.002
    assert results.metrics["feeder_losses_mwh"] == pytest.approx(reference.losses_mw, rel=0.02)
    assert results.metrics["feeder_lowest_voltage_pu"] == results["feeder.voltage"].min()


@pytest.mark.parametrize("circuit", [STREET, RURAL])
def test_the_slopes_are_those_of_finite_differences(tmp_path, circuit):
    job = Job(study(written(tmp_path, circuit), feeder={"import_limit_mw": 9}))
    headroom = job.case.plugin("feeder").headroom(job.proceed(), 0)
    buses, rng = np.arange(len(job.case.buses)), np.random.default_rng(0)
    size = 0.005 if circuit is STREET else 0.1
    power, step = size * rng.random((2, len(buses))), size / 10 * rng.normal(size=(2, len(buses)))
    slopes = headroom.slopes(buses, *power, np.arange(len(headroom.limits)))
    ends = np.stack([power + step, power - step], axis=1)
    change = np.subtract(*headroom.excess(buses, *ends)) / 2
    assert slopes[0] @ step[0] + slopes[1] @ step[1] == pytest.approx(change, rel=0.02, abs=0.02)


def test_an_upgrade_is_a_larger_transformer_or_a_shorter_line(tmp_path):
    master = written(tmp_path, STREET)
    upgraded = {"transformer.t": 1.6, "line.ab": 2}
    before, after = (pevframe.run(study(master, feeder={"upgraded": x})) for x in ({}, upgraded))
    reference = Reference(master, "transformer.t.kvas=[400 400]", "line.ab.length=0.1")
    assert voltage_error(after, reference) < 1e-6 < voltage_error(before, reference)
    loading = after["feeder.ac_loading"].sel(line="line.ab").item()
    assert loading == pytest.approx(reference.amps("line.ab") / 400, rel=1e-4)


def test_ac_flow_takes_net_injections_at_any_number_of_points(tmp_path):
    master = written(tmp_path, STREET)
    feeder = Job(study(master)).case.plugin("feeder")
    indexes = [pd.RangeIndex(2, name="point"), pd.Index(["h1"], name="bus")]
    mw = xr.DataArray([[-0.005], [-0.01]], indexes)
    ac = feeder.ac_flow(mw, 0 * mw)
    reference = Reference(master, "set loadmult=0").add_chargers(["h1"]).charge({"h1": 10})
    assert ac.voltage_pu.sel(bus="h1")[1] == pytest.approx(reference.voltages()["h1.1"], abs=1e-5)
    assert ac.flow_mw.sel(line="transformer.t")[1] == pytest.approx(reference.import_mw, abs=1e-6)
