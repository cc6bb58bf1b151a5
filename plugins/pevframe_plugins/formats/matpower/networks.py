"""A case's buses and branches, as the options of `grid` or of `feeder`."""

from typing import Any

import numpy as np
import pandas as pd

from pevframe import InputError
from pevframe_plugins.formats.matpower.case_file import CaseFile
from pevframe_plugins.formats.matpower.generators import is_linear, polynomials

_REFERENCE = 3


def grid(case: CaseFile, prefix: str) -> dict[str, Any]:
    """The DC model: no resistance, no charging, and shunt conductance as a load."""
    bus, branch = case.bus, case.branch
    case.refuse("branch", branch["BR_X"] == 0, "BR_X is 0, and a DC power flow divides by it")
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    is_limited = (low != 0) | (high != 0)
    emergency = branch["RATE_C"].where(branch["RATE_C"] > 0, branch["RATE_B"])
    buses = {"name": prefix + bus["BUS_I"], "zone": bus["BUS_AREA"].map("{:g}".format)}
    lines = _ends(branch, prefix) | {
        "x_pu": branch["BR_X"],
        "limit_mw": _rating(branch["RATE_A"]),
        "emergency_mw": emergency.where(emergency > 0),
        "tap": branch["TAP"].replace(0, 1),
        "shift_deg": branch["SHIFT"],
        "min_angle_deg": low.where(is_limited & (low > -360)),
        "max_angle_deg": high.where(is_limited & (high < 360)),
    }
    options = {
        "base_mva": case.base_mva,
        "buses": pd.DataFrame(buses | {"shunt_mw": bus["GS"]}),
        "lines": pd.DataFrame(lines),
    }
    return options | ({"links": _links(case, prefix)} if len(case.dcline) else {})


def load(case: CaseFile, prefix: str) -> dict[str, Any]:
    """The options of `load`, which needs at least one bus."""
    loaded = case.bus[case.bus["PD"] != 0]
    loaded = case.bus.head(1) if loaded.empty else loaded
    return {"series": dict(zip(prefix + loaded["BUS_I"], loaded["PD"], strict=True))}


def _links(case: CaseFile, prefix: str) -> pd.DataFrame:
    dcline = case.dcline
    price = polynomials(case, "dclinecost", dcline.index)[1]
    is_income = (price < 0) | ((price > 0) & (dcline["PMIN"] < 0))
    other = is_income | ~is_linear(case, "dclinecost", dcline.index)
    case.refuse("dclinecost", other, "only a price for each MWh of a one-way line is read")
    links = _ends(dcline, prefix) | {
        "min_mw": dcline["PMIN"],
        "max_mw": dcline["PMAX"],
        "loss_mw": dcline["LOSS0"],
        "loss_share": dcline["LOSS1"],
        "cost_per_mwh": price,
    }
    return pd.DataFrame(links)


def substation(case: CaseFile) -> str:
    """The number of a feeder's one reference bus."""
    roots = case.bus["BUS_I"][case.bus["BUS_TYPE"] == _REFERENCE]
    if len(roots) != 1:
        raise InputError(
            f"{case.path}: mpc.bus has {len(roots)} buses of type 3. A feeder needs exactly one, "
            "which is its substation."
        )
    return str(roots.iloc[0])


def feeder(case: CaseFile, prefix: str) -> dict[str, Any]:
    """Impedances in ohms, with line charging moved to the buses. The slack unit sets the price."""
    bus, branch, root = case.bus.set_index("BUS_I"), case.branch, substation(case)
    case.refuse("bus", ~case.bus["BASE_KV"].between(0, 1e4), "BASE_KV is not from 0 to 10,000")
    kv = bus["BASE_KV"].replace(0, 1)
    ohms = kv[branch["T_BUS"]].to_numpy() ** 2 / case.base_mva
    tap = branch["TAP"].replace(0, 1)
    half = branch["BR_B"] * case.base_mva / 2
    at_ends = (half / tap**2).set_axis(branch["F_BUS"]), half.set_axis(branch["T_BUS"])
    charging = pd.concat(at_ends).groupby(level=0).sum().reindex(bus.index, fill_value=0)
    buses = {
        "name": bus.index.to_series(),
        "kv": kv,
        "load_mw": bus["PD"],
        "load_mvar": bus["QD"],
        "shunt_mw": bus["GS"],
        "shunt_mvar": bus["BS"] + charging,
        "v_min_pu": bus["VMIN"].where(bus["VMIN"] > 0),
        "v_max_pu": _rating(bus["VMAX"]),
    }
    lines = _ends(branch, "") | {
        "r_ohm": branch["BR_R"] * ohms,
        "x_ohm": branch["BR_X"] * ohms,
        "rating_mva": _rating(branch["RATE_A"]),
        "tap": tap,
    }
    slack = case.gen[case.gen["GEN_BUS"] == root].head(1)
    return {
        "buses": pd.DataFrame(buses).reset_index(drop=True),
        "lines": pd.DataFrame(lines),
        "substation": root,
        "substation_pu": float(slack["VG"].iloc[0] if len(slack) else bus.loc[root, "VM"]),
        "price": float(polynomials(case, "gencost", slack.index)[1].sum()),
        "prefix": prefix,
    }


def _ends(frame: pd.DataFrame, prefix: str) -> dict[str, Any]:
    """Parallel branches are numbered in the file's order: 1-2, 1-2#2."""
    start, end = prefix + frame["F_BUS"], prefix + frame["T_BUS"]
    name = start + "-" + end
    circuit = name.groupby(name).cumcount() + 1
    name = name.where(circuit == 1, name + "#" + circuit.astype(str))
    return {"name": name, "from_bus": start, "to_bus": end}


def _rating(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """0 means no limit, which is an empty cell here."""
    return values.where((values > 0) & np.isfinite(values))
