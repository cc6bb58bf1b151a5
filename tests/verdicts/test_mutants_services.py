"""The audit of each service fails when its model is broken."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from mutants import survivors
from outage_reference import Backup, vehicles
from pevframe import Case, Job, Resource
from pevframe.model.reserve import ReserveLedger
from pevframe_plugins.resources.fleet import Slots
from pevframe_plugins.resources.parking_lot import visits
from pevframe_plugins.services.ev_reserve import plugin as ev_reserve
from pevframe_plugins.services.ev_reserve import requirements as ev_requirements
from pevframe_plugins.services.frp import capacity, chain, requirement
from pevframe_plugins.services.frp import plugin as frp
from pevframe_plugins.services.reserves import plugin as reserves
from pevframe_plugins.services.srr import outages
from pevframe_plugins.uncertainty.igdt import ellipsoid
from pevframe_plugins.uncertainty.igdt import plugin as igdt
from service_studies import START, Vans, lot, sale, stay, trading
from small_studies import study, unit

UNITS = [
    unit("cheap", 100, 10, mttf_h=20, reserve_up_price=1, reserve_down_price=1),
    unit("dear", 120, 40, mttf_h=30, reserve_up_price=2, reserve_down_price=2, count=2)
    | {"no_load_cost_per_h": 50},
]
TOWN = {"name": "n", "park": 0.3, "leave_part": 0.1, "leave_full": 0.2, "fill": 0.1}
TOWN |= {"initial_part": 0.6}
PAST = pd.date_range(end=START, periods=24 * 6, freq="h", inclusive="left")
HOMES = {"name": "h", "count": 1000, "max_kw": 5, "loss_kw_per_c": 0.3, "mass_kwh_per_c": 3}
BOTH_WAYS = sale("up", 2, 90, 0, 0, 0) | sale("down", 2, 0, 0, 90, 0)

STUDIES = {
    "reserves": study(
        [90],
        UNITS,
        reserves={
            "products": {
                "firm": {"share_of_load": 0.1, "largest_unit": 0.5, "duration_h": 1},
                "priced": {"requirement_mw": 9, "shortfall_price": 0.5},
            }
        },
    ),
    "srr": study(
        [90],
        UNITS,
        local=[Backup],
        backup={"tiers": vehicles(5, 10, 0.1)},
        srr={"voll": 7500, "load_following": 0.1, "method": "largest_unit"}
        | {"vehicles": {"availability": 0.5}, "search": {"lower_mw": 0, "upper_mw": 0}},
    ),
    "ev_reserve": study(
        [70],
        UNITS,
        local=[Vans],
        zz_vans={"with_battery": True},
        ev_reserve={"primary_mw": 5, "shortfall_price": 1.5, "vehicle_role": False}
        | {"fast_charging": {"vehicles": 2000}},
    ),
    "frp": study(
        [60, 90],
        UNITS,
        frp={"errors": [-9, -3, 2, 8, 12], "confidence": 0.8, "response_h": 1}
        | {"demand_curve": [{"mw": 2, "price": 0.5}]},
    ),
    "frp's fleet": trading(
        [10, 90, 40, 5],
        BOTH_WAYS,
        frp={
            "fleet": {"nodes": [TOWN], "vehicles": 1000, "battery_kwh": 20, "recharge": 0.05}
            | {"efficiency": 0.9, "degradation_cost": 1}
        },
    ),
    "parking_lot": lot(
        [10, 90, 40, 5],
        [stay(0, 4, 4, 22, 40, 20), stay(0, 3.5, 2, 3, 12, 2)],
        BOTH_WAYS,
        {"site_limit_kw": 12_000, "efficiency": 0.9, "min_soc": 0.1},
        {"energy": {"price": 3}, "contract_share": 0.5},
    ),
    "igdt": trading(
        [0, 0, 0],
        load={"series": [1, 3, 2]},
        zz_vans={},
        igdt={"radius": 1, "history_days": 5, "contract_price": 50},
    )
    | {"local_plugins": [Vans]},
    "heatpump": trading(
        [10, 90, 40, 5], BOTH_WAYS, heatpump={"buildings": [HOMES], "outdoor_c": 1}
    ),
}
STUDIES["igdt"]["plugins"]["market"]["prices"] = pd.Series(
    np.random.default_rng(0).normal(40, 8, len(PAST)) + PAST.day * 3, PAST
)

BINDING = {
    "reserves": "firm firm.any_unit_on firm.largest_unit priced shortfall",
    "srr": "largest_unit spinning_reserve units_on shortfall",
    "ev_reserve": "primary_up primary_down secondary_up secondary_down tertiary_up shortfall "
    "no_vehicle_role",
    "frp": "fru frd fru.missing shortfall",
    "frp's fleet": "fleet_energy fleet_recharge fleet_spare_energy fleet_wear fleet_long_call_up "
    "fleet_long_call_down fleet_long_call_room",
    "parking_lot": "charge_limit discharge_limit contract energy site_limit up_reserve_energy",
    "igdt": "contract risk spread spread_turn trade",
    "heatpump": "heat_balance final_warmth up_heat_at_start up_heat_at_end down_heat_at_start",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_no_dropped_rule_or_halved_cost_passes_the_audit(name):
    survived, caught = survivors(STUDIES[name], name.removesuffix("'s fleet"))
    assert not survived
    assert set(BINDING[name].split()) <= {each.partition(".")[2] for each in caught}


def returning(change):
    """Breaks a function by changing what it returns."""
    return lambda right: lambda *given, **named: change(right(*given, **named))


def setting(name, change):
    """Breaks a method by changing an attribute that it has set."""

    def break_it(right):
        def broken(self, *given):
            right(self, *given)
            setattr(self, name, change(getattr(self, name)))

        return broken

    return break_it


def with_options(**changes):
    """Breaks a function whose second argument is a model of options."""
    return lambda right: (
        lambda a, options, *rest: right(a, options.model_copy(update=changes), *rest)
    )


HALF = returning(lambda value: value / 2)
BRIEF = returning(lambda product: replace(product, duration_h=0.0, response_h=9.0))
FIRST_STEP_ONLY = returning(lambda calls: calls[:1])
LOTS = {
    "short stays": lot(
        [10, 90], [stay(0.75, 2, 12, 22)], fleet={"site_limit_kw": 20_000, "charging": "smart"}
    ),
    "a call to make up": lot([0, 0], [stay(0, 2, 4, 10)], sale("up", 1, 100, 0)),
    "a call that fills": lot([0, -9, 0], [stay(0, 3, 8, 99, 20)], sale("down", 2, 100, 0, 0)),
    "a call past leaving": lot([0, 0, 0], [stay(0, 2, 0, 10)], sale("down", 3, 100, 0, 0)),
    "a call that feeds": lot(
        [0, 90, 0, 0],
        [stay(0, 4, 0, 22, 60, 50)],
        sale("up", 2, 100, 0, 0, 0),
        {"site_limit_kw": 1e4},
    ),
}
# The study, what is broken and how, and the check that must fail.
MUTANTS = [
    ("reserves", reserves._Requirement, "fixed_mw", HALF, "reserves.firm"),
    ("reserves", reserves, "_units", returning(lambda _: []), "reserves.firm"),
    ("reserves", reserves, "Product", BRIEF, "reserves.terms"),
    ("srr", Case, "demand", HALF, "srr.largest_unit"),
    ("srr", outages, "Product", BRIEF, "srr.terms"),
    ("srr", outages, "_service", returning(lambda _: ""), "srr.eens"),
    (
        "srr",
        outages.OutageModel,
        "_find_failing",
        setting("rate_per_h", lambda x: x / 2),
        "srr.eens",
    ),
    ("srr", Resource, "scaled", HALF, "srr.largest_unit"),
    ("srr", outages.OutageModel, "_find_tiers", setting("delay_h", lambda x: x * 0), "srr.eens"),
    (
        "srr",
        outages.OutageModel,
        "_find_tiers",
        setting("price", lambda x: x / 2),
        "costs.srr.fast_reserve",
    ),
    ("ev_reserve", ev_reserve, "add_largest_unit", HALF, "ev_reserve.secondary_up"),
    (
        "ev_reserve",
        ev_reserve,
        "read_forecasts",
        with_options(vehicle_role=True),
        "ev_reserve.requirements",
    ),
    ("ev_reserve", ev_requirements, "_fast_charging_mw", HALF, "ev_reserve.fast_charging"),
    ("ev_reserve", ev_reserve, "vehicles_of", returning(lambda _: []), "ev_reserve.providers"),
    ("ev_reserve", ev_reserve, "Product", BRIEF, "ev_reserve.terms"),
    ("frp", requirement.Requirements, "_change", HALF, "frp.fru"),
    ("frp", requirement, "_quantile", HALF, "frp.frd"),
    ("frp", frp, "Product", BRIEF, "frp.terms"),
    (
        "frp's fleet",
        chain.Chain,
        "__init__",
        setting("matrix", lambda x: x @ x),
        "frp.fleet_parked",
    ),
    (
        "frp's fleet",
        capacity,
        "_at_confidence",
        with_options(confidence=0.5),
        "frp.fleet_confidence",
    ),
    ("frp's fleet", poisson, "ppf", HALF, "frp.fleet_confidence"),
    ("frp's fleet", capacity, "_quantile", returning(lambda x: x * 1.03), "frp.fleet_confidence"),
    ("frp's fleet", ReserveLedger, "calls", FIRST_STEP_ONLY, "frp.fleet_up_room"),
    ("short stays", Slots, "within_limit", returning(lambda x: x * 4), "parking_lot.site_limit"),
    (
        "short stays",
        visits,
        "_on_horizon",
        returning(lambda x: x.changed(energy_kwh=9.0)),
        "parking_lot.energy",
    ),
    (
        "a call to make up",
        visits.Visits,
        "__init__",
        setting("recoverable", lambda x: x * 0),
        "parking_lot.levels",
    ),
    (
        "a call that fills",
        visits.Visits,
        "_room_gone",
        returning(lambda x: x + 9 * np.arange(4)[:, None]),
        "parking_lot.levels",
    ),
    ("a call past leaving", ReserveLedger, "calls", FIRST_STEP_ONLY, "parking_lot.chargers"),
    ("a call that feeds", ReserveLedger, "calls", FIRST_STEP_ONLY, "parking_lot.site_limit"),
    ("igdt", ellipsoid, "_best_shrinkage", returning(lambda _: 1.0), "costs.igdt.risk"),
    (
        "igdt",
        ellipsoid.Ellipsoid,
        "of_days",
        lambda right: lambda days, share: right(days / 2, share),
        "costs.igdt.risk",
    ),
    ("igdt", igdt, "_customers", returning(lambda found: found * 2), "costs.igdt.contract"),
]


@pytest.mark.parametrize(
    ("name", "owner", "helper", "break_it", "check"),
    MUTANTS,
    ids=[f"{name}: {helper}" for name, _, helper, _, _ in MUTANTS],
)
@pytest.mark.slow
def test_a_broken_helper_fails_the_audit(name, owner, helper, break_it, check, monkeypatch):
    monkeypatch.setattr(owner, helper, break_it(getattr(owner, helper)))
    checks = Job((STUDIES | LOTS)[name]).proceed().audit["checks"]
    assert not checks[check]["passed"]


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES | LOTS)
def test_the_same_studies_pass_unbroken(name):
    assert Job((STUDIES | LOTS)[name]).proceed().audit["passed"]
