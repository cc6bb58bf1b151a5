"""Robust sets and caps beside the other plugins, in one model."""

import pytest

from pevframe import Job

UNIT = {"bus": "a", "p_min_mw": 2, "mttf_h": 1000, "reserve_up_price": 1, "ramp_up_mw_per_h": 30}
SESSION = {"arrival": "2026-01-13 00:00", "departure": "2026-01-13 03:00", "bus": "end"}
PLUGINS = {
    "load": {"series": {"a": [20, 30, 25], "b": [20, 25, 20]}, "voll": 5000},
    "thermal": {
        "units": [
            UNIT | {"name": "cheap", "p_max_mw": 50, "cost_per_mwh": 20},
            UNIT | {"name": "dear", "p_max_mw": 50, "cost_per_mwh": 60, "bus": "b"},
        ]
    },
    "renewables": {"series": {"b": [5, 8, 3]}},
    "storage": {"units": [{"name": "s", "bus": "b", "power_mw": 2, "energy_mwh": 6}]},
    "market": {"prices": [30, 50, 40], "bus": "a", "buy_limit_mw": 5, "sell_limit_mw": 5},
    "grid": {
        "lines": [{"name": "ab", "from_bus": "a", "to_bus": "b", "x_pu": 0.1, "limit_mw": 15}]
    },
    "feeder": {
        "lines": [{"from_bus": "head", "to_bus": "end", "r_ohm": 6, "x_ohm": 3}],
        "buses": [{"name": "end", "load_mw": 0.4, "load_mvar": 0.1}],
        "kv": 10,
        "upstream_bus": "b",
    },
    "fleet": {
        "sessions": [SESSION | {"id": n, "energy_kwh": 100 * n, "max_kw": 200} for n in (1, 2, 3)],
        "charging": "immediate",
    },
    "srr": {"voll": 5000},
    "frp": {},
    "stochastic": {"uncertain": {"renewables": {"series": {"low": [2, 4, 1], "high": [8, 9, 6]}}}},
    "igdt": {"radius": 1, "sd": 5},
    "robust": {
        "sets": {
            "demand": {"input": "load", "deviation": 0.1, "budget": 1},
            "wind": {"input": "renewables", "deviation": 0.5},
        }
    },
    "chargeable_region": {"samples": 50},
    "robust_dg": {
        "technologies": {
            "pv": {"buses": ["end"], "unit_mw": 0.05, "max_mw": 0.5, "profile": [0, 0.5, 0.2]}
            | {"investment_per_mw": 100, "lifetime_years": 20}
        }
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("charging", ["immediate", "smart"])
def test_sets_and_caps_hold_beside_every_other_method(charging):
    study = {
        "format": 1,
        "time": {"start": "2026-01-13 00:00", "step": "1h", "steps": 3},
        "plugins": PLUGINS,
    }
    results = Job(study, changes={"plugins.fleet.charging": charging}).run()
    assert results.audit["passed"] and results.metrics["robust_proven"] == 1
    cap = results["chargeable_region.cap"].values
    assert (results["fleet.power"].values <= cap + 1e-4).all()
    assert cap[0] < 0.5, "the feeder cannot carry all three chargers"
