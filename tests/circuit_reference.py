"""Small synthetic OpenDSS circuits, and the engine running a script itself as the reference."""

from pathlib import Path

import numpy as np
import opendssdirect
import pandas as pd

MASTERS = {
    "ieee13": "opendss/13Bus/IEEE13Nodeckt.dss",
    "ieee34": "opendss/34Bus/ieee34Mod1.dss",
    "ieee123": "ieee123/opendss/123Bus/IEEE123Master.dss",
    "ieee8500": "opendss/8500-Node/Master.dss",
    "european-lv": "opendss/LVTestCase/Master.dss",
    "ckt5": "opendss/ckt5/Master_ckt5.dss",
}

STREET = """New Circuit.street basekv=11 pu=1.02 bus1=grid mvasc3=100 mvasc1=80
New Transformer.t buses=[grid a] conns=[delta wye] kvs=[11 0.4] kvas=[250 250] xhl=4 %loadloss=1
New Linecode.cable nphases=3 r1=0.45 x1=0.08 r0=1.6 x0=0.1 c1=0 c0=0 units=km normamps=200
New Line.ab a b linecode=cable length=0.2
New Line.bc b c linecode=cable length=0.2
New Line.h1 c.1 h1.1 phases=1 r1=0.02 x1=0.002 r0=0.02 x0=0.002 c1=0 c0=0
New Line.h2 c.2 h2.2 phases=1 r1=0.02 x1=0.002 r0=0.02 x0=0.002 c1=0 c0=0
New Line.h3 b.3 h3.3 phases=1 r1=0.02 x1=0.002 r0=0.02 x0=0.002 c1=0 c0=0
New Load.h1 bus1=h1.1 phases=1 kv=0.231 kw=2 pf=0.95 vminpu=0.7 vmaxpu=1.3
New Load.h2 bus1=h2.2 phases=1 kv=0.231 kw=1 pf=0.95 vminpu=0.7 vmaxpu=1.3
New Load.h3 bus1=h3.3 phases=1 kv=0.231 kw=3 pf=0.95 vminpu=0.7 vmaxpu=1.3
Set voltagebases=[11 0.4]
"""
"""Three single-phase houses on a cable whose neutral shifts under load."""

RURAL = """New Circuit.rural basekv=12.47 pu=1 bus1=grid mvasc3=300 mvasc1=250
New Linecode.wire nphases=3 r1=0.3 x1=0.4 r0=0.6 x0=1.3 c1=10 c0=5 units=km
New Line.a grid mid linecode=wire length=5
New Transformer.reg phases=3 buses=[mid reg] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60 ctprim=200 r=2 x=3
New Line.b reg far linecode=wire length=6
New Load.town bus1=mid kv=12.47 kw=1200 kvar=400 model=5
New Load.farm bus1=far.1 phases=1 kv=7.2 kw=300 kvar=100 model=2
New Load.mill bus1=far conn=delta kv=12.47 kw=900 kvar=400
Set voltagebases=[12.47]
"""
"""A regulator with line-drop compensation, and loads of three kinds."""


def written(folder, text):
    (master := folder / "master.dss").write_text(text + "\nCalcvoltagebases\n")
    return master


def study(master, steps=1, gap=1e-4, feeder=(), **plugins):
    return {
        "time": {"start": "2026-01-13 00:00", "steps": steps},
        "plugins": {
            "opendss": {"file": master},
            "feeder": {"price": 50, **dict(feeder)},
            **plugins,
        },
        "solver": {"gap": gap},
    }


class Reference:
    """The engine, which runs the script as OpenDSS would."""

    def __init__(self, master, *commands):
        self.dss = opendssdirect.dss.NewContext()
        self.dss.Basic.AllowChangeDir(False)
        self.run(f'redirect "{Path(master)}"', *commands)
        self.run("set tolerance=1e-8 maxiterations=200 maxcontroliter=200")

    def run(self, *commands):
        for command in commands:
            self.dss.Text.Command(command)
        return self

    def add_chargers(self, buses):
        """One of constant power beside each load at these buses, and connected like it."""
        loads, self._chargers, self._phase = self.dss.Loads, {bus: [] for bus in buses}, {}
        for name in loads.AllNames():
            loads.Name(name)
            (at,) = self.dss.CktElement.BusNames()
            if (bus := at.partition(".")[0].lower()) in self._chargers:
                self._chargers[bus].append((f"ev_{name}", loads.kW()))
                self._phase[bus] = f"{at}.1".split(".")[1]
                how = f"phases={loads.Phases()} conn={'delta' if loads.IsDelta() else 'wye'}"
                fixed = "kw=0 kvar=0 status=fixed vminpu=0.5 vmaxpu=1.5"
                self.run(f"new load.ev_{name} bus1={at} {how} kv={loads.kV()} {fixed}")
        return self

    def phases(self, buses):
        """The first of each charger."""
        return [self._phase[bus] for bus in buses]

    def charge(self, kw_by_bus):
        for bus, kw in kw_by_bus.items():
            for name, size in self._chargers[bus]:
                self.dss.Loads.Name(name)
                self.dss.Loads.kW(kw * size / sum(each for _, each in self._chargers[bus]))
                self.dss.Loads.kvar(0)
        return self

    def voltages(self):
        """Solves. In p.u. by node."""
        self.dss.Solution.SolveSnap()
        assert self.dss.Solution.Converged()
        return pd.Series(self.dss.Circuit.AllBusMagPu(), self.dss.Circuit.AllNodeNames())

    @property
    def losses_mw(self):
        return self.dss.Circuit.Losses()[0] / 1e6

    @property
    def import_mw(self):
        return -self.dss.Circuit.TotalPower()[0] / 1000

    def amps(self, element):
        """The greatest current at the first terminal."""
        self.dss.Circuit.SetActiveElement(element)
        return max(self.dss.CktElement.CurrentsMagAng()[: 2 * self.dss.CktElement.NumPhases() : 2])


def voltage_error(results, reference, step=0):
    ours = results["feeder.phase_voltage"][step].to_series()
    return float((ours - reference.voltages()[ours.index]).abs().max(skipna=False))


def bisect(is_safe, high):
    low = 0.0
    for _ in range(20):
        low, high = (
            ((low + high) / 2, high) if is_safe((low + high) / 2) else (low, (low + high) / 2)
        )
    return low


def draws_under(caps, phases, count, rng):
    """Shares of the caps: every mix of whole phases, then random corners and inner points."""
    mixes = [[phase in str(on) for phase in phases] for on in (0, 1, 2, 3, 12, 13, 23, 123)]
    rest = rng.random((count - len(mixes), len(caps)))
    rest[::3] = rest[::3] < rng.random((len(rest[::3]), 1))
    rest[1::3] = (rest[1::3] < 0.9) * np.array(mixes)[rng.integers(1, 8, len(rest[1::3]))]
    return np.vstack([mixes, rest]) * caps
