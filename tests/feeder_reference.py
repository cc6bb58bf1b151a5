"""Small feeders, and PYPOWER's Newton-Raphson power flow as an independent reference."""

import re

import numpy as np
import pandas as pd
from pypower.api import ppoption, runpf


def study(plugins, steps=1, gap=1e-7, **time):
    time = {"start": "2026-01-13 00:00", "steps": steps} | time
    return {"time": time, "plugins": plugins, "solver": {"gap": gap}}


def chain(loads_mw, r=1.0, x=1.0, tan=0.0, **options):
    """Buses 0, 1, 2 ... in a row at 10 kV, where one ohm is 0.01 p.u. on 1 MVA."""
    names = [str(each) for each in range(len(loads_mw) + 1)]
    return {
        "kv": 10,
        "lines": pd.DataFrame(
            {"from_bus": names[:-1], "to_bus": names[1:], "r_ohm": r, "x_ohm": x}
        ),
        "buses": pd.DataFrame(
            {"name": names[1:], "load_mw": loads_mw, "load_mvar": np.multiply(loads_mw, tan)}
        ),
        "price": 50,
    } | options


def published(data, name):
    """case33bw or case69, whose matrices are in ohms and kW."""
    text = re.sub(r"%.*", "", (data / "matpower" / f"{name}.m").read_text())

    def matrix(key):
        rows = re.search(rf"mpc\.{key} = \[(.*?)\];", text, re.DOTALL)[1].split(";")
        return np.array([row.split() for row in rows if row.strip()], float)

    bus, branch = matrix("bus"), matrix("branch")
    names, starts, ends = (each.astype(int).astype(str) for each in (bus[:, 0], *branch.T[:2]))
    buses = {"name": names, "load_mw": bus[:, 2] / 1000, "load_mvar": bus[:, 3] / 1000}
    lines = {"from_bus": starts, "to_bus": ends, "r_ohm": branch[:, 2], "x_ohm": branch[:, 3]}
    return {
        "kv": 12.66,
        "buses": pd.DataFrame(buses),
        "lines": pd.DataFrame(lines | {"in_service": branch[:, 10] > 0}),
        "substation": "1",
        "v_min_pu": 0.9,
        "price": 50,
    }


def newton_flow(feeder, mw=None, mvar=None, shunt_mvar=None, scale=1.0):
    """Voltages by bus and the MW lost, with further injections by bus."""
    lines = pd.DataFrame(feeder["lines"])
    lines = lines[lines["in_service"]] if "in_service" in lines else lines
    names = pd.Index(pd.unique(pd.concat([lines["from_bus"], lines["to_bus"]])))
    table = pd.DataFrame(feeder["buses"]).set_index("name").reindex(names)

    def column(key, more=None):
        own = table[key].fillna(0.0) if key in table else pd.Series(0.0, names)
        return own, pd.Series(more, dtype=float).reindex(names, fill_value=0.0)

    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, feeder["kv"], 1, 2, 0], (len(names), 1)).astype(float)
    bus[:, 0] = np.arange(len(names))
    for at, key, injected in ((2, "load_mw", mw), (3, "load_mvar", mvar)):
        load, more = column(key, injected)
        bus[:, at] = load * scale - more
    bus[:, 4], bus[:, 5] = column("shunt_mw")[0], sum(column("shunt_mvar", shunt_mvar))
    root = names.get_loc(feeder.get("substation", "0"))
    bus[root, 1] = 3
    branch = np.zeros((len(lines), 13))
    branch[:, 0], branch[:, 1] = (names.get_indexer(lines[end]) for end in ("from_bus", "to_bus"))
    branch[:, 2:4] = np.maximum(lines[["r_ohm", "x_ohm"]], 1e-5) / feeder["kv"] ** 2
    branch[:, 8], branch[:, 10:] = lines.get("tap", 0.0), [1, -360, 360]
    gen = np.zeros((1, 21))
    gen[0, :9] = root, 0, 0, 99, -99, feeder.get("substation_pu", 1.0), 1, 1, 99
    case = {"version": "2", "baseMVA": 1.0, "bus": bus, "gen": gen, "branch": branch}
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-8))
    assert converged
    return pd.Series(solved["bus"][:, 7], names), solved["branch"][:, [13, 15]].sum()
