"""OpenDSS circuits as balanced feeders, checked by hand and against OpenDSS's own solution."""

import numpy as np
import opendssdirect
import pandas as pd
import pytest

import pevframe
from pevframe import InputError, Job
from pevframe_plugins.formats.opendss import description, process, script

HEAD = """Clear
New Circuit.test basekv=10 bus1=s pu=1.02 r1=0 x1=1e-5 r0=0 x0=1e-5
New Linecode.c nphases=3 r1=0.2 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0 units=km
New Line.a s m linecode=c length=2000 units=m
New Load.l bus1=m kv=10 kw=600 kvar=200
"""
REGULATOR = "New Transformer.t buses=[m r] kvs=[10 10]\nNew RegControl.r transformer=t winding=2"
READ_IN_SUBPROCESS = process.read_in_subprocess


@pytest.fixture(autouse=True)
def here(monkeypatch):
    """Most tests save the start of another process."""
    monkeypatch.setattr(process, "read_in_subprocess", description.describe)


@pytest.fixture
def apart(here, monkeypatch):
    monkeypatch.setattr(process, "read_in_subprocess", READ_IN_SUBPROCESS)


def balanced(master):
    firm = {"phases": 1, "violation_price": None}
    return {"plugins": {"opendss": {"file": master}, "feeder": firm}}


def read(tmp_path, text):
    (tmp_path / "master.dss").write_text(text)
    setup = Job(balanced(tmp_path / "master.dss")).setup
    feeder = setup.options["feeder"]
    lines, buses = pd.DataFrame(feeder.lines), pd.DataFrame(feeder.buses)
    notes = " ".join([*setup.notes, *feeder.circuit.equivalent["notes"]])
    return lines.set_index("to_bus"), buses.set_index("name"), feeder, notes


def opendss_solution(master, *commands):
    """Each three-phase bus's mean voltage, and the MW lost, with loads at constant power."""
    engine = opendssdirect.dss.NewContext()
    fixed = ["batchedit load..* model=1 vminpu=0.7 vmaxpu=1.3", "set controlmode=off"]
    for command in (f'redirect "{master}"', *commands, *fixed, "set tolerance=1e-9", "solve"):
        engine.Text.Command(command)
    voltages = {}
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        if len(sizes := engine.Bus.puVmagAngle()[::2]) == 3:
            voltages[bus] = np.mean(sizes)
    return pd.Series(voltages), engine.Circuit.Losses()[0] / 1e6


def test_a_three_phase_line_has_its_positive_sequence_impedance(tmp_path):
    lines, buses, feeder, _ = read(tmp_path, HEAD)
    assert lines.loc["m", ["r_ohm", "x_ohm"]].tolist() == pytest.approx([0.4, 0.8])
    assert pd.isna(lines.loc["m", "rating_mva"])
    assert buses.loc["m", ["kv", "load_mw", "load_mvar"]].tolist() == [10, 0.6, 0.2]
    assert (feeder.substation, feeder.substation_pu) == ("s", 1.02)


def test_one_and_two_phases_carry_their_load_on_fewer_conductors(tmp_path):
    more = """New Line.one phases=1 bus1=m.2 bus2=one.2 rmatrix=[0.5] xmatrix=[1]
~ cmatrix=[0] normamps=100
New Line.two phases=2 bus1=m.1.3 bus2=two.1.3 rmatrix=[0.5|0.2 0.5] xmatrix=[1|0.4 1]
~ cmatrix=[0|0 0]
"""
    lines, *_ = read(tmp_path, HEAD + more)
    assert lines.loc["one", ["r_ohm", "x_ohm"]].tolist() == pytest.approx([1.5, 3])
    assert lines.loc["one", "rating_mva"] == pytest.approx(0.1 * 10 / 3**0.5)
    assert lines.loc["two", ["r_ohm", "x_ohm"]].tolist() == pytest.approx([0.6, 1.2])


@pytest.mark.slow
@pytest.mark.usefixtures("apart")
def test_a_balanced_circuit_gives_the_solution_of_opendss_itself(tmp_path):
    more = """New Wiredata.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft
New Linegeometry.g nconds=3 nphases=3 cond=1 wire=w x=0 h=10 units=m
~ cond=2 wire=w x=1 h=10 units=m cond=3 wire=w x=0.5 h=10.866 units=m
New Line.geo bus1=m bus2=g geometry=g length=1 units=km
New Line.cable bus1=g bus2=c r1=0.3 x1=0.1 r0=0.3 x0=0.1 c1=3000 c0=3000 length=1
New Transformer.t buses=[lv c] kvs=[0.4 10.5] kvas=[800 800] xhl=4 %rs=[0.5 0.5] taps=[1.025 1]
New Load.lv bus1=lv kv=0.4 kw=300 pf=0.9
New Capacitor.cap bus1=g kvar=300 kv=11
New Reactor.series bus1=m bus2=r r=0.1 x=2
New Load.r bus1=r kv=10 kva=500 pf=0.8
Set loadmult=0.9 voltagebases=[10 0.4]
Calcv
"""
    (master := tmp_path / "master.dss").write_text(HEAD + more)
    results = pevframe.run(balanced(master))
    voltages, losses = opendss_solution(master)
    assert (results["feeder.ac_voltage"][0].to_series() - voltages).abs().max(skipna=False) < 1e-5
    assert results.metrics["feeder_ac_losses_mwh"] == pytest.approx(losses, rel=1e-3)
    assert list(results.provenance["inputs"]) == [str(master)]


@pytest.mark.parametrize("name", ["IEEE123Master.dss", "IEEE123Switches.dss"])
def test_ieee_123_is_near_the_mean_of_its_phases_and_says_what_is_left_out(data, name):
    master = data / "ieee123" / "opendss" / "123Bus" / name
    job = Job(balanced(master))
    results = job.proceed()
    voltages, losses = opendss_solution(master)
    assert (results["feeder.ac_voltage"][0].to_series() - voltages).abs().max() < 0.001
    assert results.metrics["feeder_ac_losses_mwh"] == pytest.approx(losses, rel=0.06)
    assert float(results["feeder.load"].sum()) == pytest.approx(3.49)
    (note,) = job.setup.options["feeder"].circuit.equivalent["notes"]
    assert "balanced equivalent" in note
    assert "7 of class regcontrol" in note


def test_the_bundled_tables_are_the_published_feeder(data):
    master = data / "ieee123" / "opendss" / "123Bus" / "IEEE123Master.dss"
    voltages, _ = opendss_solution(master, "batchedit capacitor..* enabled=no")
    changes = {f"plugins.{name}": False for name in ("fleet", "robust", "robust_dg")}
    peak = {"load_profile": 1, "load_scale": 1, "reactive_support": None, "v_min_pu": 0.9}
    changes |= {f"plugins.feeder.{key}": value for key, value in peak.items()} | {"time.steps": 1}
    ours = Job("robust-dg", changes=changes).proceed()["feeder.ac_voltage"][0].to_series()
    differences = (ours - voltages).dropna()
    assert len(differences) > 60
    assert differences.abs().max() < 0.001


def test_abbreviations_comments_variables_and_edits_are_read_as_opendss_reads_them(tmp_path):
    more = """/* New Load.gone bus1=m kw=1
*/
var @size=50
NEW object=LOAD.k, B=M kV=(20 2 /)  // kw=7
~kW=@size kvar = 5 ! kw=8
New Load.twin like=k bus1=m daily=default numcust=3
Load.twin.kw=70
New Load.off bus1=m kw=9 daily=nowhere
Disable Load.off
BatchEdit Load.^l kw=100
"""
    _, buses, _, notes = read(tmp_path, HEAD + more)
    assert buses.loc["m", "load_mw"] == pytest.approx(0.1 + 0.05 + 0.07)
    assert buses["customers"].to_dict() == {"s": 0, "m": 5}
    assert "shapes" in notes


def test_redirects_ignore_case_and_backslashes_and_coordinates_reach_the_map(tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "More.DSS").write_text("Redirect last.dss")
    (tmp_path / "Parts" / "last.dss").write_text("New Load.k bus1=m kw=50")
    (tmp_path / "xy.csv").write_text("bus,x,y\nS, 1, 2\nM, 3, 4\n")
    _, buses, *_ = read(tmp_path, HEAD + "Redirect parts\\more.dss\nBuscoords XY.csv")
    assert buses.loc["m", ["load_mw", "x", "y"]].tolist() == pytest.approx([0.65, 3, 4])


def test_controlled_capacitors_are_switched_and_service_loads_move_to_the_primary(tmp_path):
    more = """New Capacitor.c bus1=m kvar=300 kv=10
New CapControl.cc element=line.a capacitor=c type=voltage
New Transformer.t phases=1 windings=3 buses=[m.1 x.1.0 x.0.2] kvs=[5.77 0.12 0.12] kvas=[25 25 25]
New Line.drop phases=2 bus1=x.1.2 bus2=house.1.2
New Load.house phases=2 bus1=house.1.2 kv=0.208 kw=10 kvar=0
New PVSystem.roof phases=1 bus1=house.1.2 kv=0.24 pmpp=5
"""
    _, buses, feeder, notes = read(tmp_path, HEAD + more)
    assert buses["load_mw"].to_dict() == pytest.approx({"s": 0, "m": 0.61})
    assert feeder.capacitors == [{"name": "c", "bus": "m", "step_mvar": 0.3, "steps": 1}]
    assert "2 buses behind single-phase service transformers" in notes
    assert "1 of class pvsystem" in notes


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("New Monitor.m element=line.a", None),
        ("New Load.k phases=1 bus1=m.1 kv=5.77 kw=200", "master.dss is unbalanced"),
        ("New PVSystem.roof bus1=m pmpp=5", "master.dss: 1 of class pvsystem"),
        ("New Vsource.other bus1=m basekv=10", "master.dss: 1 of class vsource"),
        (REGULATOR, "regulator controls of master.dss (1) do not act"),
        ("Load.l.daily=default", "load shapes of master.dss are not read"),
    ],
)
def test_what_is_left_out_is_a_warning_if_it_moves_voltages(tmp_path, more, words):
    _, _, feeder, _ = read(tmp_path, HEAD + more)
    warnings = feeder.circuit.equivalent["warnings"]
    assert [words in each for each in warnings] == [True] * bool(words)


def test_the_imbalance_is_the_one_that_opendss_measures(tmp_path):
    more = "New Load.k phases=1 bus1=m.1 kv=5.77 kw=900\nSet voltagebases=[10]\nCalcv\nSolve"
    _, _, feeder, _ = read(tmp_path, HEAD + more)
    engine = opendssdirect.dss.NewContext()
    engine.Text.Commands(HEAD + more)
    phases = np.array(engine.Circuit.AllBusMagPu()[3:])
    (warning,) = feeder.circuit.equivalent["warnings"]
    assert f"bus 'm' is {abs(phases - phases.mean()).max():.4f} p.u. from the mean" in warning
    assert f"lowest phase voltage is {phases.min():.4f} p.u., at 'm'" in warning


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("New AutoTrans.t buses=[m n] kvs=[10 5]", "autotrans.t is an autotransformer"),
        ("New Line.b m n\nNew Line.c n s", "line.b closes a loop"),
        ("New Transformer.t windings=3 buses=[m p q]", "transformer.t links 3 buses"),
        ("New Capacitor.c bus1=m bus2=n kvar=9000", "capacitor.c is in series"),
    ],
)
def test_a_circuit_without_an_equivalent_is_read_and_says_why(tmp_path, more, words):
    (master := tmp_path / "master.dss").write_text(HEAD + more)
    feeder = Job(master).setup.options["feeder"]
    assert list(feeder.circuit.equivalent) == ["error"]
    assert words in feeder.circuit.equivalent["error"]
    assert (feeder.lines, feeder.substation, feeder.substation_pu) == (None, "s", 1.02)


@pytest.mark.slow
@pytest.mark.usefixtures("apart")
def test_a_script_runs_nothing_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    more = f"""DOScmd touch {tmp_path}/ran
Set editor=touch datapath={tmp_path}/made recorder=yes log=yes demandinterval=true
New Loadshape.s npts=2 mult=[1 2] action=dblsave
New Generator.g bus1=m kw=1 model=6 usermodel={tmp_path}/library.so debugtrace=yes
New Monitor.m element=line.a action=save
Solve
Show voltages
Export currents {tmp_path}/currents.csv
Save circuit dir={tmp_path}/saved
Dump
"""
    *_, notes = read(tmp_path, HEAD + more)
    assert [each.name for each in tmp_path.iterdir()] == ["master.dss"]
    assert "not run: doscmd, dump, export, save, show, solve." in notes


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("New Linecode.f rmatrix=(file=numbers.txt)", "line 6: 'file=numbers.txt' is more than"),
        ("var @a=(file=x)\nNew Linecode.f rmatrix=@a", "line 7: 'file=x' is more than"),
        ("New Line.b m n phases=1000000", "line 6: phases must be a whole number from 1 to 32"),
        ("New Line.b m n colour=red", "line 6: a line has no property 'colour'"),
        ("New Line.b m n linecode=none_such", "line 6: OpenDSS refuses this.*none_such"),
        ("New Line.b m n length=long", "line 6: OpenDSS refuses this"),
        ("New Lyne.b m n", "line 6: 'Lyne.b' names no class"),
        ("Frobnicate", "line 6: 'Frobnicate' is not an OpenDSS command"),
        ("Redirect missing.dss", "line 6: there is no 'missing.dss'"),
        ("Redirect master.dss", "redirects to itself"),
        ("Reduce", "line 6: 'reduce' changes the circuit"),
        ("BatchEdit Load.(a+)+b kw=1", "line 6"),
        ("New UPFC.u", "line 6: a upfc has no model"),
        ("New Load.far bus1=island kw=1", "load.far is at the bus 'island', which is cut off"),
        ("Open Line.a 2", "no closed line or transformer leaves the bus 's'"),
        ("New SwtControl.w switchedobj=line.a state=open", "no closed line"),
        ("Buscoords xy.csv", "xy.csv, line 1: give a bus, its x and its y"),
        ("Edit Line.nope length=1", "line 6: there is no line 'nope' yet"),
        ("New Capacitor.c bus1=m kv=0", "'c' needs a kV above 0"),
        ("Clear", "has no 'New Circuit'"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, more, message):
    (master := tmp_path / "master.dss").write_text(HEAD + more)
    (tmp_path / "xy.csv").write_text("s;1,5;2")
    with pytest.raises(InputError, match=message) as caught:
        _ = Job(balanced(master)).case
    assert "failed in" not in str(caught.value)


def test_redirects_that_multiply_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(script, "MAX_FILES", 50)
    for level in range(10):
        (tmp_path / f"{level}.dss").write_text(f"Redirect {level + 1}.dss\n" * 10)
    (tmp_path / "10.dss").write_text("")
    with pytest.raises(InputError, match="limit of 50 files"):
        Job(tmp_path / "0.dss")


@pytest.mark.slow
@pytest.mark.usefixtures("apart")
def test_a_script_that_crashes_the_engine_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"master.dss.*: the OpenDSS engine failed"):
        read(tmp_path, HEAD + "New Linespacing.s nconds=3\nNew Line.b m n spacing=s")
