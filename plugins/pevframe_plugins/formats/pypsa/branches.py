"""PyPSA's lines and transformers, as the lines of `grid`."""

import math

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from pevframe_plugins.formats.pypsa.capacity import Capacity
from pevframe_plugins.formats.pypsa.components import Components
from pevframe_plugins.formats.pypsa.draft import Draft, Varying

_BASE_MVA = 100.0
_LEAST_PU = 2e-9
"""`grid` takes no reactance much below this."""


def add_branches(
    draft: Draft,
    carriers: "pd.Series[str]",
    kinds: list[tuple[Components, Capacity, "pd.Series[str]"]],
) -> float:
    """Add the branches under their labels, and return the base of their reactances in MVA.

    PyPSA's effective impedances are per unit on 1 MVA, and include the tap. A branch without one
    is a tie. A tiny reactance in its place would leave the model too ill-conditioned to solve, so
    it gets a usual one. On a loop a second line in series, with the opposite reactance, cancels
    that. Where ties alone form a loop its flow is free, and the tie that closes it is a link.
    """
    is_ac = _in_ac_network(carriers, [each for each, _, _ in kinds])
    impedances = [
        each.static["x_pu_eff"].where(
            each.static["bus0"].map(is_ac).astype(bool), each.static["r_pu_eff"]
        )
        for each, _, _ in kinds
    ]
    sizes = pd.concat(impedances).abs()
    least, usual = sizes[sizes > 0].agg(["min", "median"]).fillna(1.0)
    base_mva = max(_BASE_MVA, 10.0 ** math.ceil(math.log10(_LEAST_PU / least)))
    tied = DisjointSet(carriers.index)
    all_ends = pd.concat({each.kind: each.static[["bus0", "bus1"]] for each, _, _ in kinds})
    for (branches, capacity, labels), impedance in zip(kinds, impedances, strict=True):
        start, end = branches.value("bus0"), branches.value("bus1")
        closes_loop = pd.Series(False, branches.names)
        for name in branches.names[impedance == 0]:
            closes_loop[name] = not tied.merge(start[name], end[name])
        limit = capacity.times(branches.series("s_max_pu"))
        ends = {"from_bus": start, "to_bus": end, "technology": branches.value("carrier")}
        widest = _widest_angle(branches, impedance)
        ties = branches.names[(impedance == 0) & ~closes_loop] if sizes.any() else labels.index[:0]
        looped = ties[[_is_on_loop(all_ends, (branches.kind, name)) for name in ties]]
        middle = draft.add_own_buses(branches.kind, looped)
        halves = draft.claim(
            "line", branches.kind, [f"{labels[name]} cancelled" for name in looped]
        )
        cancelling = {"from_bus": middle, "to_bus": end, "x_pu": -usual * base_mva}
        draft.add("grid", "buses", middle, {"zone": ""})
        draft.add("grid", "lines", halves.set_axis(looped), ends | cancelling)
        columns = {
            "to_bus": middle.reindex(branches.names).fillna(end),
            "x_pu": impedance.where(impedance != 0, usual) * base_mva,
            # `grid` doubts a rating of 0 in its table, so that goes into the series.
            "limit_mw": Varying(limit, capacity.stated().fillna(limit.max()).replace(0, np.inf)),
            "shift_deg": branches.value("phase_shift").fillna(0.0),
            "min_angle_deg": -widest,
            "max_angle_deg": widest,
        }
        draft.add("grid", "lines", labels[~closes_loop], ends | columns)
        capacity.add_sizing(draft, "grid.size", labels[~closes_loop])
        links = draft.claim("link", branches.kind, branches.names[closes_loop])
        columns = {
            "max_mw": Varying(limit, capacity.stated(), "link_max_mw"),
            "min_mw": Varying(-limit, -limit.max(), "link_min_mw"),
        }
        draft.add("grid", "links", links, ends | columns)
        capacity.add_sizing(draft, "grid.link_size", links)
    return base_mva


def _is_on_loop(ends: pd.DataFrame, branch: tuple[str, str]) -> bool:
    """Whether the other branches join this one's buses."""
    joined = DisjointSet(ends.to_numpy().ravel())
    for start, end in ends.drop(branch).to_numpy():
        joined.merge(start, end)
    return bool(joined.connected(*ends.loc[branch]))


def _in_ac_network(carriers: "pd.Series[str]", kinds: list[Components]) -> "pd.Series[bool]":
    """By bus, whether reactances set the flows. PyPSA asks the first bus of a sub-network."""
    joined = DisjointSet(carriers.index)
    for each in kinds:
        for start, end in zip(each.static["bus0"], each.static["bus1"], strict=True):
            joined.merge(start, end)
    return carriers.groupby([joined[bus] for bus in carriers.index]).transform("first") == "AC"


def _widest_angle(branches: Components, impedance: "pd.Series[float]") -> "pd.Series[float]":
    """PyPSA limits the flow times the reactance, in transformers and in lines of carrier AC."""
    widest = branches.value("v_ang_max") * (impedance / branches.static["x_pu_eff"]).abs()
    if branches.kind == "Line":
        widest = widest.where(branches.value("carrier") == "AC")
    return widest.where(impedance != 0).fillna(np.inf)
