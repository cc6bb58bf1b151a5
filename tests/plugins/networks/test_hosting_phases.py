"""Hosting capacity on three phases, against the OpenDSS engine driven by the test itself."""

from itertools import product

import numpy as np
import pytest

import pevframe
from feeder_reference import study

dss = pytest.importorskip("dss")

HOUSES = {"a": 1, "b": 2, "c": 3, "d": 1}
SCRIPT = """\
New Circuit.street bus1=kiosk basekv=0.4 pu={pu} MVAsc3=1e4 MVAsc1=1e4
New Line.main bus1=kiosk bus2=pole r1=0.05 x1=0.02 r0=0.3 x0=0.1 c1=0 c0=0 length=1 normamps={amps}
""" + "".join(
    f"New Line.{name} phases=1 bus1=pole.{phase} bus2={name}.{phase} rmatrix=[0.02] xmatrix=[0] "
    f"cmatrix=[0] length=1\n"
    f"New Load.{name} phases=1 bus1={name}.{phase} kv=0.23 kw={{kw}} pf=1 vminpu=0.5 vmaxpu=1.5\n"
    for name, phase in HOUSES.items()
)
BASES = "Set VoltageBases=[0.4]\nCalcVoltageBases\n"


def run(folder, script, steps=1, **plugins):
    (folder / "street.dss").write_text(script + BASES)
    plugins["opendss"] = {"file": folder / "street.dss"}
    plugins["feeder"] = {"price": 50, "v_min_pu": 0.95, "v_max_pu": 1.05}
    return pevframe.run(study(plugins, steps, gap=1e-3))


def beyond_limits(script, mw):
    """In p.u., with `mw` more at the houses."""
    engine = dss.DSS.NewContext()
    more = "".join(
        f"Edit Load.{name} kw={1 + 1000 * x}\n" for name, x in zip(HOUSES, mw, strict=True)
    )
    engine.Text.Commands(f"{script}{BASES}{more}Set Tolerance=1e-9 MaxIterations=100\nSolve")
    return abs(np.asarray(engine.ActiveCircuit.AllBusVmagPu)[3:] - 1).max() - 0.05


@pytest.mark.slow
@pytest.mark.parametrize("allocation", ["fair", "total"])
def test_the_allocation_holds_at_every_vertex_though_the_worst_is_no_corner(tmp_path, allocation):
    script = SCRIPT.format(pu=1.04, amps=1000, kw=1)
    results = run(tmp_path, script, hosting={"buses": list(HOUSES), "allocation": allocation})
    alone, together = (results[f"hosting.{name}"].values[0] for name in ("alone", "together"))
    for mw in np.diag(alone):
        assert beyond_limits(script, mw) <= 1e-5 < beyond_limits(script, 1.02 * mw)
    vertices = together * np.array(list(product([0, 1], repeat=len(HOUSES))))
    assert max(beyond_limits(script, mw) for mw in vertices) <= 1e-5
    assert max(beyond_limits(script, 1.03 * mw) for mw in vertices) > 0
    if allocation == "fair":  # load on one phase raises another's voltage, which all at once hides
        assert beyond_limits(script, 1.5 * together) < 0


@pytest.mark.slow
def test_vehicles_on_one_phase_fit_within_its_current(tmp_path):
    # 60 A deliver 60 * (235.6 - 60 * 0.133) = 13.7 kW at the pole, of which the houses take 0.2.
    # So 3 vehicles can take 4 kW on arrival, and 6 can take 2 kW for two hours.
    travel = {"arrival": 0, "departure": 2, "log_miles": 15}
    fleet = {"travel": {key: {"mean": mean, "sd": 0} for key, mean in travel.items()}}
    fleet |= {
        "battery_kwh": 4,
        "max_kw": 4,
        "bus": "pole.1",
        "vehicles": 3,
        "charging": "immediate",
    }
    hosting = {"buses": ["pole.2"], "vehicles": True}
    script = SCRIPT.format(pu=1.02, amps=60, kw=0.1)
    results = run(tmp_path, script, 2, fleet=fleet, hosting=hosting)
    assert results["hosting.vehicles"].values.tolist() == [[3, 4], [6, 7]]
    assert all("line.main" in text for text in results["hosting.vehicles_limit"].values)
    assert list(results["hosting.alone"].bus) == ["pole.2"]


@pytest.mark.slow
def test_with_regulators_the_audit_passes_the_tables_and_fails_inflated_ones(data):
    circuit = {"file": data / "opendss" / "13Bus" / "IEEE13Nodeckt.dss"}
    plugins = {"opendss": circuit, "feeder": {"price": 1, "load_scale": 0.5}}
    job = pevframe.Job(study(plugins | {"hosting": {"buses": ["675", "671.1"]}}))
    results = job.run()
    assert not any("Hosting" in text for text in results.warnings)
    results.tables["hosting.alone"] = results["hosting.alone"] * 1.5  # beyond what the band hides
    assert not job.audit(results)
    assert not results.audit["checks"]["hosting.alone_safe"]["passed"]
