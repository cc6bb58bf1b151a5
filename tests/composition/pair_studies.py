"""A tiny synthetic study for every pair of built-in plugins, and what comes of running it."""

from itertools import combinations

import pevframe
from pevframe.plugin.registry import installed

SOLVES, REFUSED = "solves", "refused"
BASE = ("load", "thermal")
"""In every study, so that any plugin has something to supply and something to serve."""

TIME = {"start": "2026-01-13 00:00", "step": "1h", "steps": 2}
_STAY = {"arrival": "2026-01-13 00:00", "departure": "2026-01-13 02:00"}
_UNIT = {"p_min_mw": 0.1, "mttf_h": 1000, "reserve_up_price": 1, "reserve_down_price": 1}
_HOMES = {
    "charging": "immediate",
    "sessions": [_STAY | {"id": n, "energy_kwh": 4 * n, "max_kw": 10, "count": 10} for n in (1, 2)],
}
_DEPOT = {
    "charging": "v2g",
    "sessions": [
        _STAY | {"id": "van", "count": 10, "max_kw": 10}
        | {"energy_kwh": 5, "battery_kwh": 40, "arrival_kwh": 20}
    ],
}  # fmt: skip
_PUMP = {"name": "pump", "max_mw": 0.2}
_HEAT = {
    "buses": ["heat"],
    "units": [
        _PUMP | {"to_bus": "heat", "efficiency": 3},
        {"name": "radiator", "from_bus": "heat", "max_mw": 0.5, "cost_per_mwh": -30},
    ],
}
_CHEAP = {"plugin": "thermal", "element": "cheap"}

OPTIONS = {
    "load": {"series": [2, 3], "voll": 3000},
    "thermal": {
        "units": [
            _UNIT | {"name": "cheap", "p_max_mw": 3, "cost_per_mwh": 20},
            _UNIT | {"name": "dear", "p_max_mw": 3, "cost_per_mwh": 60, "startup_cost": 5},
        ]
    },
    "renewables": {"series": [0.6, 0.4]},
    "storage": {"units": [{"name": "cell", "power_mw": 0.3, "energy_mwh": 1}]},
    "hydro": {"plants": [{"name": "dam", "p_max_mw": 0.5, "storage_mwh": 2, "inflow_mw": 0.2}]},
    "converter": {"units": [_PUMP | {"from_bus": "city", "cost_per_mwh": -50}]},
    "market": {"prices": [15, 40], "buy_limit_mw": 0.5, "sell_limit_mw": 0.5},
    "tariff": {
        "energy_price_per_kwh": [0.018, 0.035],
        "demand_charges": {"peak": {"price_per_kw": 2}},
        "import_limit_kw": 400,
        "export_limit_kw": 400,
    },
    "fleet": {"fleets": {"homes": _HOMES, "depot": _DEPOT}, "reserve": True},
    "parking_lot": {"fleets": ["depot"], "reserve": {"up_price": 0.5, "down_price": 0.5}},
    "grid": {
        "lines": [{"from_bus": "north", "to_bus": "city", "x_pu": 0.1, "limit_mw": 2}],
        "default_bus": "city",
    },
    "feeder": {
        "kv": 10,
        "upstream_bus": "city",
        "lines": [{"from_bus": "head", "to_bus": "end", "r_ohm": 4, "x_ohm": 2}],
        "buses": [{"name": "end", "load_mw": 0.4, "load_mvar": 0.1}],
    },
    "hosting": {"direction": "both"},
    "reinforcement": {
        "candidates": [{"name": "twin", "lines": "head-end", "factor": 2, "annual_cost": 100}]
    },
    "reserves": {"products": {"spinning": {"requirement_mw": 0.4, "duration_h": 0.25}}},
    "srr": {"voll": 3000},
    "frp": {"uncertainty_mw": 0.2, "shortfall_price": 250},
    "ev_reserve": {"primary_mw": 0.1, "largest_unit_mw": 0.3},
    "policy": {"caps": {"cheap": {"of": "energy", "max": 3.5, "terms": [_CHEAP]}}},
    "stochastic": {},
    "robust": {},
    "chargeable_region": {"samples": 20},
    "robust_dg": {
        "technologies": {
            "pv": {"buses": ["end"], "unit_mw": 0.25, "max_mw": 2, "profile": [0.5, 0.3]}
            | {"investment_per_mw": 500_000, "lifetime_years": 20}
        },
        "samples": 20,
    },
    "igdt": {"radius": 1, "sd": 5},
    "rolling": {"window_h": 1, "look_ahead_h": 1},
    "replay": {"compare": False},
}

_UNCERTAIN = {
    "load": ("load.demand_mw", [1.8, 2.7], [2.2, 3.3]),
    "renewables": ("renewables.available_mw", [0.3, 0.2], [0.9, 0.6]),
    "hydro": ("hydro.inflow_mw", [0.15, 0.15], [0.25, 0.25]),
    "market": ("market.price", [10, 30], [20, 50]),
    "feeder": ("feeder.load_mw", {"end": [0.3, 0.3]}, {"end": [0.5, 0.5]}),
}
"""For each plugin that has one, an input with its low and its high scenario."""

MISFITS = {
    "`igdt` with a `target`, a `windfall` or a `backtest`, and `rolling`": (
        ("igdt", "rolling"),
        {"plugins.igdt": {"sd": 5, "target": -500}},
    ),
    "`igdt` with one of those, and `stochastic` with `value` or `out_of_sample`": (
        ("igdt", "stochastic"),
        {"plugins.igdt": {"sd": 5, "target": -500}, "plugins.stochastic.value": True},
    ),
    "`chargeable_region`, and a `parking_lot` that takes every fleet": (
        ("chargeable_region", "parking_lot"),
        {"plugins.parking_lot.fleets": ["homes", "depot"]},
    ),
}
"""Settings under which a pair has no meaning: the pair, and the changes to its study."""


def built_in():
    """The names of the plugins that come with pevframe, without the file formats."""
    points = (point for points in installed().values() for point in points)
    ours = (point for point in points if point.module.startswith("pevframe_plugins."))
    return {point.name for point in ours if ".formats." not in point.module}


def requirements(name):
    """The plugins without which `name` is refused."""
    return installed()[name][0].load().requires


def members(*names):
    """The plugins of the study for `names`: those, what they require, and the base."""
    found, waiting = set(), [*BASE, *names]
    while waiting:
        found.add(name := waiting.pop())
        waiting += requirements(name)
    return tuple(name for name in OPTIONS if name in found)


def pairs_by_study():
    """The pairs that each study stands for, by its plugins."""
    pairs = {}
    for pair in combinations(OPTIONS, 2):
        pairs.setdefault(members(*pair), []).append(pair)
    return pairs


def study(plugins):
    """The study of some plugins, arranged so that each meets the others."""
    options = {name: OPTIONS[name] for name in plugins}
    varied = {name: _UNCERTAIN[name] for name in plugins if name in _UNCERTAIN}
    changes = {}
    if "grid" in plugins:
        changes["plugins.thermal.units.0.bus"] = "north"
    if "feeder" in plugins and "fleet" in plugins:
        changes["plugins.fleet.bus"] = "end"
    if {"replay", "fleet"} <= set(plugins) and "parking_lot" not in plugins:
        changes["plugins.fleet.fleets.depot.unmet_price"] = 2000
    if "converter" in plugins and {"grid", "feeder"} & set(plugins):
        options["converter"] = _HEAT
        changes["plugins.converter.units.0.from_bus"] = "end" if "feeder" in plugins else "city"
    if "stochastic" in plugins:
        changes["plugins.stochastic.uncertain"] = {
            name: {"input": key, "series": {"low": low, "high": high}}
            for name, (key, low, high) in varied.items()
        }
    if "robust" in plugins:
        changes["plugins.robust.sets"] = {
            name: {"input": key, "deviation": 0.1} for name, (key, _, _) in varied.items()
        }
    return pevframe.Study.load({"time": TIME, "plugins": options}, changes=changes)


def outcome(plugins, changes=None):
    """`SOLVES` and the audited results, or `REFUSED` and the reason. Anything else raises."""
    solving = []
    try:
        results = pevframe.run(
            study(plugins),
            changes=changes,
            progress=lambda progress: solving.append(progress.phase != "read"),
        )
    except pevframe.PluginError:
        raise
    except pevframe.InputError as error:
        if any(solving):
            raise
        return REFUSED, str(error)
    return SOLVES, results
