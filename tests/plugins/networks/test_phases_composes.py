"""The three-phase feeder with other plugins, tried in the OpenDSS engine, and its audit."""

from itertools import product

import numpy as np
import pytest

import pevframe
from circuit_reference import MASTERS, RURAL, STREET, Reference, draws_under, study, written
from pevframe import AuditError, Job
from pevframe_plugins.networks.feeder.unbalanced import connections, limits, power_flow

pytestmark = pytest.mark.usefixtures("circuits_read_here")

HOUSES = ["h1", "h2", "h3"]
RATED_AMPS = 5000 / 4.16 / 3**0.5
LIMITS = {"v_min_pu": 0.94, "v_max_pu": 1.045}


@pytest.fixture
def street(tmp_path):
    return written(tmp_path, STREET)


def stays(kwh, kw=40, hours=1, buses=HOUSES):
    times = {"arrival": "2026-01-13 00:00", "departure": f"2026-01-13 {hours:02}:00"}
    return [{"id": bus, "bus": bus, "energy_kwh": kwh, "max_kw": kw} | times for bus in buses]


def breach(voltages, lowest=0.94, highest=1.045):
    return max(lowest - voltages.min(), voltages.max() - highest)


@pytest.mark.slow
def test_firm_caps_hold_at_every_corner_and_the_worst_is_not_all_at_once(street):
    fleet = {"sessions": stays(30), "charging": "immediate"}
    region = {"samples": 20, "confidence": 1}
    results = pevframe.run(
        study(street, feeder=LIMITS, fleet=fleet, robust={}, chargeable_region=region)
    )
    caps = results["chargeable_region.cap"][0].to_series() * 1000
    reference = Reference(street).add_chargers(HOUSES)
    by_corner = {
        on: breach(reference.charge(caps * list(on)).voltages()) for on in product((0, 1), repeat=3)
    }
    assert abs(max(by_corner.values())) < 2e-4 and by_corner[1, 1, 1] < -0.01
    assert (results.metrics["robust_proven"], results.metrics["robust_searched"]) == (0, 1)
    assert any("On three phases that is no proof" in each for each in results.warnings)


@pytest.mark.slow
def test_a_robust_schedule_holds_for_any_load_on_the_other_phases(street):
    sets = {"sets": {"load": {"input": "feeder.load_mw", "deviation": 0.8}}, "redispatch": False}
    fleet = {"sessions": stays(12, hours=2)[:1]}
    feeder = LIMITS | {"price": [10, 90]}
    results = pevframe.run(study(street, 2, feeder=feeder, fleet=fleet, robust=sets))
    reference = Reference(street).add_chargers(HOUSES)
    extra = np.array(list(product((-0.8, 0.8), repeat=3))) * [2, 1, 3]
    extra[:, 0] += results["fleet.power"][0].item() * 1000
    worst = max(
        breach(reference.charge(dict(zip(HOUSES, x, strict=True))).voltages()) for x in extra
    )
    assert abs(worst) < 2e-4


@pytest.mark.slow
def test_planned_pv_is_safe_at_any_output_and_one_more_unit_is_not(street):
    pv = {"buses": ["h1", "c.2"], "unit_mw": 0.001, "max_mw": 0.02, "profile": 0.5}
    pv |= {"investment_per_mw": 1000, "lifetime_years": 20}
    plan = {"technologies": {"pv": pv}}
    results = pevframe.run(study(street, feeder=LIMITS, robust={}, robust_dg=plan))
    sizes = results["robust_dg.size"].to_series()[["pv at h1", "pv at c.2"]].to_numpy() * 1000
    generators = [
        f"new generator.{x} bus1={x} phases=1 kv=0.231 kw=0 pf=1" for x in ("h1.1", "c.2")
    ]
    reference = Reference(street, *generators)

    def worst(sizes):
        edits = ("edit generator.h1.1 kw={}", "edit generator.c.2 kw={}")
        corners = (map(str.format, edits, sizes * on) for on in product((0, 1), repeat=2))
        return max(breach(reference.run(*each).voltages()) for each in corners)

    assert worst(sizes) < 2e-4 < min(worst(sizes + more) for more in np.eye(2))


def test_scenarios_each_have_their_own_flow(street):
    uncertain = {"load": {"series": {"low": [0.001], "high": [0.006]}}}
    load = {"series": 0.003, "shares": {"h2": 1}}
    results = pevframe.run(study(street, load=load, stochastic={"uncertain": uncertain}))
    (table,) = (results[name] for name in results if name.startswith("feeder.phase_voltage@"))
    reference = Reference(street).add_chargers(["h2"])
    for scenario, kw in (("low", 1), ("high", 6)):
        expected = reference.charge({"h2": kw}).voltages()["h2.2"]
        assert table.sel(scenario=scenario, node="h2.2").item() == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_it_hangs_from_a_grid_under_a_prefix_and_runs_in_windows(tmp_path):
    master = written(tmp_path, RURAL + "New Generator.g bus1=far kv=12.47 kw=200 pf=1")
    feeder = {"upstream_bus": "mid", "prefix": "f_", "load_profile": [0.5, 1], "price": None}
    plugins = {
        "grid": {"lines": [{"from_bus": "plant", "to_bus": "mid", "x_pu": 0.1}]},
        "thermal": {"units": [{"name": "u", "bus": "plant", "p_max_mw": 9, "cost_per_mwh": 30}]},
        "rolling": {"window_h": 1, "look_ahead_h": 0},
    }
    results, reference = pevframe.run(study(master, 2, feeder=feeder, **plugins)), Reference(master)
    lowest = reference.voltages().min()
    assert results["thermal.output"][1].item() == pytest.approx(reference.import_mw, abs=1e-3)
    assert results.metrics["feeder_lowest_voltage_pu"] == pytest.approx(lowest, abs=1e-5)


def scaled(owner, name, change):
    original = getattr(owner, name)
    return owner, name, lambda *arguments, **keywords: change(original(*arguments, **keywords))


def on_the_next_phase(ports):
    return ports.assign(node=ports["node"].where(ports["share"] < 0.5, 7))


SLIPS = {
    "feeder.ac_lowest_voltage": scaled(limits.Limits, "excess", lambda excess: excess - 0.001),
    "feeder.ac_tables": scaled(connections.Connections, "ports", on_the_next_phase),
    "feeder.true_losses": scaled(power_flow.PowerFlow, "import_mw", lambda mw: mw * 0.9),
}


@pytest.mark.slow
@pytest.mark.parametrize("check", SLIPS)
def test_the_engine_catches_a_slip_in_the_model(street, monkeypatch, check):
    monkeypatch.setattr(*SLIPS[check])
    feeder = {"v_min_pu": 0.94, "v_max_pu": 1.1, "price": [10, 90]}
    with pytest.raises(AuditError, match=check):
        pevframe.run(study(street, 2, feeder=feeder, fleet={"sessions": stays(14, hours=2)[:1]}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "change", "check"),
    [
        ("taps", lambda taps: taps - 3, "controls"),
        ("taps", lambda taps: taps + 0.3, "taps"),
        ("violation", lambda percent: percent / 2, "violation"),
        ("phase_loading", lambda share: share / 2, "ac_loading"),
        ("ac_losses", lambda mw: mw * 1.03, "ac_losses"),
    ],
)
def test_the_audit_catches_a_wrong_table(tmp_path, table, change, check):
    job = Job(study(written(tmp_path, RURAL), feeder={"v_min_pu": 0.99, "violation_price": 1}))
    results = job.proceed()
    assert results.audit["passed"]
    results.tables[f"feeder.{table}"] = change(results[f"feeder.{table}"])
    assert not job.audit(results) and not results.audit["checks"][f"feeder.{check}"]["passed"]


def breaches_under_caps(master, feeder, fleet, shares=(1.0, 1.1)):
    """At 1,000 points under the caps and under a tenth more: of a voltage, and of `reg1a`."""
    region = {"samples": 20, "confidence": 1}
    fleet = fleet | {"charging": "immediate"}
    whole = study(master, 1, 1e-3, feeder, fleet=fleet, robust={}, chargeable_region=region)
    results = Job(whole).proceed()
    caps = results["chargeable_region.cap"][0].to_series() * 1000
    reference = Reference(master, f"set loadmult={feeder['load_profile']}").add_chargers(caps.index)
    phases, limits = reference.phases(caps.index), (feeder["v_min_pu"], feeder["v_max_pu"])

    def at(kw):
        voltage = breach(
            reference.charge(dict(zip(caps.index, kw, strict=True))).voltages(), *limits
        )
        has_regulator = reference.dss.RegControls.Count() > 0
        return voltage, has_regulator and reference.amps("transformer.reg1a") / RATED_AMPS - 1

    draws = draws_under(caps.to_numpy(), phases, 1000, np.random.default_rng(0))
    return results, *(np.max([at(kw * share) for kw in draws], axis=0) for share in shares)


@pytest.mark.slow
def test_the_lv_feeders_firm_caps_are_safe_and_a_tenth_more_is_not(data):
    feeder = {"v_min_pu": 0.94, "v_max_pu": 1.1, "load_profile": 1}
    houses = Job(study(data / MASTERS["european-lv"])).case.customers.index
    fleet = {"sessions": stays(7, kw=7, buses=houses)}
    _, at_caps, above = breaches_under_caps(data / MASTERS["european-lv"], feeder, fleet)
    assert len(houses) == 55 and at_caps[0] < 2e-4 and above[0] > 0.002


@pytest.mark.slow
@pytest.mark.parametrize("rating_scale", [1, 3])
def test_ieee_123s_firm_caps_are_safe_and_tight_to_a_tenth_or_one_tap(data, rating_scale):
    feeder = {"v_min_pu": 0.95, "v_max_pu": 1.08, "load_profile": 0.8, "rating_scale": rating_scale}
    fleet = {"sessions": stays(1500, kw=1500, buses=["6", "30", "50", "66", "85", "96", "114"])}
    results, at_caps, above = breaches_under_caps(data / MASTERS["ieee123"], feeder, fleet)
    assert at_caps[0] < 2e-4
    if rating_scale == 1:
        assert at_caps[1] < 2e-4 and above[1] > 0.002
    else:  # only the voltage binds
        assert at_caps[0] > -0.00625
        assert any("one tap more room" in each for each in results.warnings)
