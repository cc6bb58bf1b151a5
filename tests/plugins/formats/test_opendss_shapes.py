"""Devices under their shapes, checked by hand and against OpenDSS's own simulation over time."""

import hashlib

import numpy as np
import opendssdirect
import pandas as pd
import pytest

import pevframe
from pevframe import InputError, Job, TimeAxis
from pevframe_plugins.formats.opendss import description, process

HEAD = """Clear
New Circuit.test basekv=10 bus1=s r1=0 x1=1e-3 r0=0 x0=1e-3
New Line.a s m r1=0.001 x1=0.001 r0=0.001 x0=0.001
"""
LOAD = "\nNew Load.l bus1=m kv=10 kw=100 pf=0.8"
SUN = """New Loadshape.sun npts=12 interval=2 mult=[0 0 0.15 0.25 0.6 1.1 1 0.7 0.15 0.05 0 0]
New Tshape.heat npts=4 interval=6 temp=[10 40 120 20]
New XYcurve.pt npts=3 xarray=[0 25 75] yarray=[1.2 1 0.8]
New XYcurve.eff npts=4 xarray=[0.1 0.2 0.4 1] yarray=[0.86 0.9 0.93 0.97]
"""
SWING = """New Loadshape.swing npts=8 interval=1 mult=[0.5 0.4 0 -1 -0.3 0 0.2 -0.2]
New XYcurve.eff npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]
New Storage.b bus1=m kv=10 kwrated=100 kva=110 kwhrated=900 %stored=50 """


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "read_in_subprocess", description.describe)

    def circuit_of(more):
        (tmp_path / "master.dss").write_text(HEAD + more)
        return Job(tmp_path / "master.dss").setup.options["feeder"].circuit

    return circuit_of


def axis(steps, step="1h", start="2026-01-01", zone="UTC"):
    return TimeAxis(pd.Timestamp(start), pd.Timedelta(step), steps, zone)


def kw(circuit, time):
    return circuit.shaped_kva(time, time)[:, 0].real


def simulated(commands, names, mode, steps, step="1h"):
    """What each device draws at the end of each step, by OpenDSS itself."""
    engine, rows = opendssdirect.dss.NewContext(), []
    for command in (*commands, "set tolerance=1e-9"):
        engine.Text.Command(command)
    if mode != "snapshot":
        engine.Text.Command(f"set mode={mode} stepsize={step} number=1")
    for _ in range(steps):
        engine.Solution.Solve()
        rows.append([])
        for name in names:
            engine.Circuit.SetActiveElement(name)
            rows[-1].append(np.array(engine.CktElement.Powers()).view(complex).sum())
    return np.array(rows)


LOADS = """New Loadshape.a npts=3 interval=2 mult=[0.5 1 0.2] qmult=[0.1 0.3 0.9]
New Loadshape.kw npts=4 mult=[10 40 30 20] useactual=yes
New Loadshape.kva like=kw qmult=[5 6 0 8]
New Loadshape.unit like=kva action=normalize
New Load.plain bus1=m kv=10 kw=100 pf=0.8 daily=a numcust=4
New Load.twin like=plain bus1=m
New Load.fixed bus1=m kv=10 kw=100 status=fixed daily=a
New Load.exempt bus1=m kv=10 kw=100 status=exempt daily=a
New Load.actual bus1=m kv=10 kw=100 pf=-0.9 daily=kw
New Load.unity bus1=m kv=10 kw=100 kvar=30 daily=kw
New Load.both bus1=m kv=10 pf=0.9 daily=kva
New Load.unit bus1=m kv=10 kw=50 daily=unit
New Load.motor bus1=m kv=10 kw=100 kvar=30 model=6 daily=a
New Load.default bus1=m kv=10 kw=100 daily=default
New Load.flat bus1=m kv=10 kw=100
New Generator.g bus1=m kv=10 kw=80 pf=0.9 daily=a
New Generator.actual bus1=m kv=10 kw=80 daily=kva
New Generator.fixed bus1=m kv=10 kw=80 kvar=-10 status=fixed daily=a
Set loadmult=0.9 genmult=0.5"""
DEVICES = {
    "daily loads": (LOADS, "daily"),
    "yearly loads": (LOADS.replace("daily", "yearly"), "yearly"),
    "duty loads": (LOADS.replace("daily", "duty"), "duty"),
    "pv": (
        SUN
        + """New PVSystem.a bus1=m kv=10 pmpp=500 kva=450 irradiance=0.9 pf=0.9 daily=sun
~ tdaily=heat p-tcurve=pt effcurve=eff %cutin=20 %cutout=10
New PVSystem.b bus1=m kv=10 pmpp=100 kva=100 kvar=-40 %pmpp=95 wattpriority=yes daily=sun
New PVSystem.c like=b bus1=m kvar=30 varfollowinverter=yes temperature=60 p-tcurve=pt
New PVSystem.d phases=1 bus1=m.2 kv=5.77 pmpp=5 kva=6 irradiance=0.8""",
        "daily",
    ),
    "storage": (SWING + "dispmode=follow daily=swing pf=0.95 effcurve=eff", "daily"),
    "idle storage": (SWING + "%idlingkw=2 daily=swing", "daily"),
}


@pytest.mark.parametrize(("more", "mode"), DEVICES.values(), ids=DEVICES)
def test_devices_draw_what_they_do_in_opendss(read, more, mode):
    circuit, script = read(more), (HEAD + more).split("\n")
    nominal = (circuit.devices["kw"] + 1j * circuit.devices["kvar"]).to_numpy()
    (snapshot,) = simulated(script, circuit.devices.index, "snapshot", 1)
    if "follow daily" not in more:
        assert nominal == pytest.approx(snapshot, abs=0.01)
    # OpenDSS takes the nearest point, so the two agree where every shape's interval ends.
    fine = circuit.shaped_kva(axis(48), axis(48))
    expected = simulated(script, circuit.devices.index, mode, 48)
    at = slice(5, None, 6) if "tdaily" in more else slice(1, None, 2)
    assert fine[at] == pytest.approx(expected[at], abs=0.02)
    coarse = circuit.shaped_kva(axis(16, "3h"), axis(16, "3h"))
    assert coarse == pytest.approx(fine.reshape(16, 3, -1).mean(axis=1))
    assert circuit.shaped_kva(axis(48).window(17, 30), axis(48)) == pytest.approx(fine[17:30])


@pytest.mark.parametrize("points", ["points=[0 0.8, 1 1]", "csvfile=curve.csv", "like=other"])
def test_a_curve_is_read_from_pairs_or_a_file(read, tmp_path, points):
    (tmp_path / "curve.csv").write_text("0, 0.8\n1, 1\n")
    circuit = read(f"""New XYcurve.other xarray=[0 1] yarray=[0.8 1]\nNew XYcurve.eff {points}
New PVSystem.p bus1=m kv=10 pmpp=100 kva=100 irradiance=0.5 effcurve=eff""")
    assert kw(circuit, axis(1)) == pytest.approx([-45])


def test_an_inverter_stays_on_until_it_cuts_out(read):
    more = """New Loadshape.sun npts=6 mult=[0 0.15 0.25 0.15 0.05 0.15]
New PVSystem.p bus1=m kv=10 pmpp=100 kva=100 %cutin=20 %cutout=10 daily=sun"""
    circuit = read(more)
    expected = simulated((HEAD + more).split("\n"), ["pvsystem.p"], "daily", 6)[:, 0].real
    assert expected == pytest.approx([0, 0, -25, -15, 0, 0], abs=0.01)
    assert kw(circuit, axis(6)) == pytest.approx(expected, abs=0.01)
    assert kw(circuit, axis(1, start="2026-01-01 03:00")) == pytest.approx([-15])


@pytest.mark.parametrize(
    "more",
    [
        "state=discharging %discharge=60 kwhrated=200 %stored=80",
        "state=charging %charge=70 kwhrated=200 %stored=30 effcurve=eff",
    ],
)
def test_storage_stops_when_it_is_empty_or_full(read, more):
    circuit = read(SWING + more)
    by_minute = simulated((HEAD + SWING + more).split("\n"), ["storage.b"], "daily", 240, "1m")
    hourly = by_minute.real.reshape(4, 60).mean(axis=1)
    assert kw(circuit, axis(4)) == pytest.approx(hourly, abs=70 / 60)
    assert kw(circuit, axis(4))[-1] == pytest.approx(hourly[-1], abs=0.01)
    assert "plugin 'storage'" in circuit.remarks(axis(4), True, True)[0][0]


@pytest.mark.parametrize(
    ("shape", "time", "expected"),
    [
        ("mult=[1 2 3 4] minterval=30", axis(3, "45min"), [400 / 3, 800 / 3, 300]),
        ("mult=[1 2 9] npts=2 interval=(1 2 /)", axis(2, "15min", "2026-03-02 00:15"), [100, 200]),
        ("npts=3 hour=[0 2 4] mult=[0 1 0]", axis(5), [25, 75, 75, 25, 25]),
        ("npts=3 hour=[0 1 4] mult=[1 2 3] interpolation=edge", axis(2, "2h"), [150, 200]),
        ("mult=[1 2] sinterval=900 pbase=4 action=normalize", axis(1), [37.5]),
        # When the clocks go back, the hour from 02:00 comes twice, and so does its value.
        ("mult=[1 2 3 4]", axis(2, "2h", "2026-10-24 23:00", "Europe/Berlin"), [250, 350]),
    ],
)
def test_a_step_has_the_mean_of_a_daily_shape_on_the_local_clock(read, shape, time, expected):
    assert kw(read(f"New Loadshape.s {shape}{LOAD} daily=s"), time) == pytest.approx(expected)


def test_a_yearly_shape_comes_first_repeats_and_starts_again_with_the_year(read):
    circuit = read(f"New Loadshape.s interval=24 mult=[1 2 3]{LOAD} yearly=s daily=default")
    # 30 December is day 364, and midnight in New York is 05:00 UTC.
    time = axis(4, "24h", "2026-12-30 05:00", "America/New_York")
    assert kw(circuit, time) == pytest.approx([100, 200, 100, 200])


@pytest.mark.parametrize(
    ("shape", "content"),
    [
        ("mult=(file=Data\\S.TXT)", b"0.5\r\n 1.0 \r\n\r\n"),
        ("pmult=[file='data/s.txt', col=2, header=yes]", b"hour,factor\n1, 0.5\n2,1\n"),
        ("npts=2 csvfile=data/s.txt", b"0.5\n1\nthe end\n"),
        ("pqcsvfile=data/s.txt", b"0.5,0.1\n1,0.2\n"),
        ("interval=0 interpolation=edge csvfile=data/s.txt", b"0,0.5\n1,1\n2,1\n"),
        ("sngfile=data/s.txt", np.array([0.5, 1], "<f4").tobytes()),
        ("mult=(dblfile=data/s.txt)", np.array([0.5, 1], "<f8").tobytes()),
    ],
)
def test_shapes_are_read_from_files(read, tmp_path, shape, content):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "s.txt").write_bytes(content)
    circuit = read(f"New Loadshape.s {shape}{LOAD} daily=s")
    assert kw(circuit, axis(2)) == pytest.approx([50, 100])
    assert "s.txt" not in " ".join(circuit.commands).lower()


@pytest.mark.parametrize(
    ("shape", "content", "message"),
    [
        ("mult=(file=s.txt)", "1\nn/a\n", r"s.txt, line 2: 'n/a' is not a number"),
        ("mult=(file=s.txt)", "factor\n1\n", r"s.txt, line 1: .*header=yes"),
        ("mult=(file=s.txt)", "1\n\n2\n", r"s.txt, line 2 has no number in column 1"),
        ("mult=(file=s.txt)", "0,5\n0,7\n", r"s.txt, line 1: the comma in '0,5'"),
        ("mult=(file=s.txt col=2)", "1,5,1\n2,,1\n", r"s.txt, line 2: '' is not a number"),
        ("mult=(file=s.txt col=2)", "1,900\n2,1,200\n", "line 2 has 3 cells, and line 1 has 2"),
        ("mult=(file=s.txt col=2)", "1;0.5\n", "line 1 has no number in column 2.*semicolons"),
        ("mult=(file=gone.txt)", "", "master.dss, line 4: there is no 'gone.txt'"),
        ("sngfile=s.txt", "1\n2", "s.txt is not a sngfile"),
        ("npts=3 mult=[1 2]", "", "line 4: npts is 3, and 2 values follow"),
        ("mult=[1 2] qmult=[1]", "", "line 4: loadshape.s has 2 values, and 1 in `qmult`"),
        ("hour=[2 1] mult=[1 2]", "", "line 4: the hours of loadshape.s must rise"),
        ("npts=2", "", "line 4: loadshape.s has no values"),
        ("like=other", "", "line 4: there is no loadshape.other yet"),
    ],
)
def test_a_faulty_shape_is_refused_by_file_and_line(read, tmp_path, shape, content, message):
    (tmp_path / "s.txt").write_text(content)
    with pytest.raises(InputError, match=message):
        read(f"New Loadshape.s {shape}{LOAD} daily=s")


def test_only_a_shape_that_is_followed_must_be_there(read):
    assert kw(read(f"New Loadshape.s mult=(file=gone.txt){LOAD}"), axis(1)) == [100]
    with pytest.raises(InputError, match=r"line 5: load.l follows loadshape.s, which the script"):
        read(f"{LOAD} daily=s")


def test_a_peak_that_a_step_hides_is_a_warning(read):
    circuit = read(f"New Loadshape.s minterval=30 mult=[1 1 0.5 2.5]{LOAD} daily=s")
    (warning,) = circuit.remarks(axis(2), True, True)[1]
    assert "250.0 kW within the step from 2026-01-01 01:00, whose mean is 150.0 kW" in warning
    assert circuit.remarks(axis(4, "30min"), True, True) == ([], [])
    assert circuit.remarks(axis(2), False, True)[1] == []


@pytest.mark.slow
def test_the_results_record_the_hash_of_each_shape_s_file(tmp_path):
    files = {"p.txt": b"1\n2\n", "q.sng": np.array([1, 2], "<f4").tobytes()}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    shape = "New Loadshape.s mult=(file=p.txt) qmult=(sngfile=q.sng)"
    (tmp_path / "master.dss").write_text(f"{HEAD}{shape}{LOAD} daily=s")
    inputs = pevframe.run(tmp_path / "master.dss").provenance["inputs"]
    for name, content in files.items():
        assert inputs[str(tmp_path / name)] == hashlib.sha256(content).hexdigest()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step"), [("LVTestCase/Master.dss", "1m"), ("ckt5/Master_ckt5.dss", "1h")]
)
def test_a_standard_circuit_s_loads_follow_opendss_s_year(data, monkeypatch, name, step):
    monkeypatch.chdir(data)  # the engine changes the folder, and this changes it back
    master = data / "opendss" / name
    circuit = Job(master).setup.options["feeder"].circuit
    script = [f'redirect "{master}"', "batchedit load..* model=1 vminpu=0.5 vmaxpu=1.5"]
    expected = simulated(script, circuit.devices.index, "yearly", 30, step)
    time = axis(30, step.replace("m", "min"))
    assert circuit.shaped_kva(time, time) == pytest.approx(expected, abs=1e-4)
