"""The audits of the feeder and of the robust plugins fail when their models are broken."""

from dataclasses import replace

import pytest

from feeder_reference import chain, study
from mutants import survivors
from pevframe import Job
from pevframe_plugins.networks.feeder import placement
from pevframe_plugins.networks.feeder.balanced import inputs, network
from pevframe_plugins.uncertainty import chargeable_region
from pevframe_plugins.uncertainty.robust import sets
from pevframe_plugins.uncertainty.robust_dg import plugin as robust_dg
from pevframe_plugins.uncertainty.robust_dg import sets as dg_sets
from vertex_reference import PLANT, STAY


def with_unit(cost, **options):
    """A unit at the far end, which the feeder's limits force on if dear and hold back if cheap."""
    unit = {"name": "far", "bus": "2", "p_max_mw": 5, "cost_per_mwh": cost}
    return study({"feeder": chain([1, 1], tan=0.3, **options), "thermal": {"units": [unit]}})


DEVICES = {
    "capacitors": [{"name": "c", "bus": "1", "step_mvar": 0.1, "steps": 2}],
    "reactive_support": [{"name": "s", "bus": "2", "max_mvar": 0.1}],
    "power_factors": {"thermal": 0.95},
}
RATED = with_unit(90, **DEVICES)
RATED["plugins"]["feeder"]["lines"]["rating_mva"] = [1.5, None]
SESSIONS = [STAY | {"id": f"{kw}", "bus": "2", "max_kw": kw, "energy_kwh": kw} for kw in (90, 400)]
FLEET = {"sessions": SESSIONS, "charging": "immediate"}
LOAD = {"input": "feeder.load_mw", "deviation": 0.3, "total": {"up": 0.2}, "daily": {"up": 0.25}}
TECHNOLOGIES = {
    "wind": PLANT | {"buses": ["1", "2"], "profile": 0.4, "max_sites": 1, "cost_per_mwh": 2},
    "gas": PLANT | {"buses": ["2"], "cost_per_mwh": 150},
}
PLAN = {"technologies": TECHNOLOGIES, "load_growth": [1, 1.3], "ev_growth": [1, 1.5], "samples": 20}
TIGHT = chain([0.5, 0.5], v_min_pu=0.975, v_max_pu=1.02)

STUDIES = {
    "feeder: low": with_unit(90, v_min_pu=0.98, loss_price=10, **DEVICES),
    "feeder: high": with_unit(10, v_max_pu=1.02, **DEVICES),
    "feeder: rated": RATED,
    "feeder: export": with_unit(10, export_limit_mw=0.5),
    "robust": with_unit(90, v_min_pu=0.98),
    "chargeable_region": study(
        {"feeder": TIGHT, "fleet": FLEET, "robust": {}, "chargeable_region": {"samples": 20}}
    ),
    "robust_dg": study({"feeder": TIGHT, "fleet": FLEET, "robust": {}, "robust_dg": PLAN}),
    "robust_dg: curtailed": study(
        {"feeder": TIGHT, "robust": {}}
        | {"robust_dg": {"technologies": TECHNOLOGIES, "curtailment_price": 1, "carbon_credit": 7}}
    ),
}
STUDIES["robust"]["plugins"]["robust"] = {"sets": {"load": LOAD}}

BINDING = {
    "feeder: low": "energy losses lowest_voltage reactive_power support",
    "feeder: export": "import active_losses current reactive_losses voltage_drop",
    "chargeable_region": "cap compensation delay queue",
    "robust_dg: curtailed": "available boundary_upper carbon_credit dispatch investment max_sites",
}
LOSS_MUTANTS = {"lower feeder.current_shift", "rule feeder.active_pieces"}
"""The correction against AC mends these: the losses end within its 10% of the true ones."""


@pytest.mark.slow
@pytest.mark.parametrize("name", BINDING)
def test_no_dropped_rule_or_halved_cost_passes_the_audit(name):
    survived, caught = survivors(STUDIES[name], name.partition(":")[0])
    assert survived <= LOSS_MUTANTS
    assert set(BINDING[name].split()) <= {each.partition(".")[2] for each in caught}


def scaling(field, factor):
    """Scales one field of a dataclass."""
    return lambda found: replace(found, **{field: getattr(found, field) * factor})


def scaling_column(table, column, factor):
    """Scales one column of a dataset in a dataclass."""

    def change(found):
        columns = getattr(found, table)
        return replace(found, **{table: columns.assign({column: columns[column] * factor})})

    return change


def scaling_sets(field, factor):
    return lambda found: {name: scaling(field, factor)(each) for name, each in found.items()}


NETWORK, DEMAND = (inputs, "build_network"), (chargeable_region, "demand_by_node")
SITES = robust_dg, "list_sites"
MUTANTS = [
    ("feeder: low", *NETWORK, scaling_column("lines", "r", 0.8), "feeder.ac_lowest_voltage"),
    ("feeder: low", *NETWORK, scaling_column("lines", "x", 0.5), "feeder.voltage_drop"),
    ("feeder: rated", *NETWORK, scaling_column("lines", "rating_mva", 1.1), "feeder.ac_rating"),
    (
        "feeder: high",
        *NETWORK,
        scaling_column("buses", "v_max_pu", 1.01),
        "feeder.ac_highest_voltage",
    ),
    ("feeder: low", *NETWORK, scaling_column("support", "max_mvar", 2), "feeder.support"),
    ("feeder: low", *NETWORK, scaling_column("capacitors", "steps", 2), "feeder.capacitor_steps"),
    (
        "feeder: low",
        network,
        "_with_limits",
        lambda buses: buses.assign(v_min_pu=0.9),
        "feeder.ac_lowest_voltage",
    ),
    ("feeder: low", placement.Placement, "mvar_per_mw", lambda x: x * 2, "feeder.injection"),
    ("robust", sets, "study_set", scaling("upper", 0.95), "robust.load"),
    ("robust", sets, "_around", lambda ends: (ends[0], ends[1] * 0.95), "robust.load"),
    ("chargeable_region", *DEMAND, scaling("samples", 0.9), "chargeable_region.queue"),
    ("chargeable_region", *DEMAND, scaling("ceiling", 2), "chargeable_region.ceiling"),
    ("robust_dg", *SITES, scaling("highest", 0.9), "robust_dg.set"),
    ("robust_dg", *SITES, scaling("max_sites", 2), "robust_dg.max_sites"),
    (
        "robust_dg",
        *SITES,
        scaling_column("columns", "lifetime_years", 2),
        "robust_dg.investment",
    ),
    ("robust_dg", dg_sets, "_widest", lambda ends: [ends[0], ends[1] * 0.9], "robust_dg.set"),
    ("robust_dg", dg_sets, "load_growth", scaling_sets("upper", 0.9), "robust_dg.set"),
    ("robust_dg", dg_sets, "load_growth", lambda _: {}, "robust_dg.growth"),
    ("robust_dg", dg_sets, "charging", lambda _: {}, "robust_dg.set"),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "owner", "helper", "change", "check"),
    MUTANTS,
    ids=[f"{helper}: {check}" for _, _, helper, _, check in MUTANTS],
)
def test_a_broken_helper_fails_the_audit(name, owner, helper, change, check, monkeypatch):
    right = getattr(owner, helper)
    monkeypatch.setattr(owner, helper, lambda *given: change(right(*given)))
    assert not Job(STUDIES[name]).proceed().audit["checks"][check]["passed"]


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(STUDIES.keys() - BINDING.keys()))
def test_the_other_studies_pass_unbroken(name):
    assert Job(STUDIES[name]).proceed().audit["passed"]
