"""Upgrades against batteries, generators and caps, and with other drivers, and on three phases.

In `lossless`, a line of 1 MVA feeds the bus `end`. Its twin costs 10 an hour, and a MWh 50.
"""

import pytest

import circuit_reference as circuits
import pevframe
from pevframe import Job
from reinforcement_studies import battery, built, lossless, totals, upgrade

pytestmark = pytest.mark.slow

TWIN = [upgrade("twin", "a", 2, cost_per_h=10)]
GROWTH = {"sets": {"load": {"input": "feeder.load_mw", "deviation": 0.1}}}


def near(value):
    """The line's reactance takes a little of its rating."""
    return pytest.approx(value, rel=1e-3, abs=1e-6)


def vehicles(charging, arrival="01:00"):
    """0.5 MWh at up to 0.5 MW, due by 02:00."""
    stay = {"id": "car", "arrival": f"2026-01-13 {arrival}", "departure": "2026-01-13 02:00"}
    sessions = [stay | {"energy_kwh": 10, "max_kw": 10, "count": 50}]
    return {"charging": charging, "bus": "end", "sessions": sessions}


def test_an_upgrade_takes_the_place_of_a_battery_that_costs_more():
    results = Job(lossless([0.4, 1.4], TWIN, storage=battery(30))).proceed()
    assert (built(results), results["storage.size"].item()) == (["twin"], near(0))
    assert totals(results) == {"twin": near(90 + 20), "no upgrade": near(90 + 0.4 * 2 * 30)}


def test_a_generator_and_a_battery_share_a_worst_case_in_place_of_an_upgrade():
    """It needs 0.54 MW. The gas unit's 0.25 cost 2.5, and 1.1 for the 0.11 MWh of the forecast."""
    gas = {"buses": ["end"], "unit_mw": 0.25, "max_mw": 0.25, "cost_per_mwh": 60}
    gas |= {"investment_per_mw": 5 * 8760, "lifetime_years": 1}
    others = {"robust": GROWTH, "robust_dg": {"technologies": {"gas": gas}, "interest_rate": 0}}
    results = pevframe.run(lossless([0.4, 1.4], TWIN, storage=battery(10), **others))
    assert built(results) == [] and results.metrics["robust_proven"] == 1
    assert (results["robust_dg.size"].item(), results["storage.size"].item()) == near((0.25, 0.29))
    assert results.objective == near(90 + 2.5 + 1.1 + 0.29 * 20)


@pytest.mark.parametrize(
    ("others", "cap_mw", "cost"),
    [({}, 0.1, 90 + 0.4 * 60), ({"storage": battery(10)}, 0.5, 90 + 0.4 * 3 * 10)],
)
def test_a_cap_takes_the_place_of_an_upgrade_and_a_battery_raises_it(others, cap_mw, cost):
    region = {"samples": 20, "compensation": 60}
    others = others | {"fleet": vehicles("immediate"), "robust": {}, "chargeable_region": region}
    results = Job(lossless([0.2, 0.9, 0.2], TWIN, **others)).proceed()
    assert totals(results) == {"twin": near(90 + 30), "no upgrade": near(cost)}
    assert (built(results), results["chargeable_region.cap"].values[1, 0]) == ([], near(cap_mw))


def test_the_fleets_baseline_has_the_chosen_upgrade():
    """Charging on arrival pays 80 in place of 50, and only the upgraded line can carry it."""
    given = lossless([1.2, 1.2], TWIN, feeder={"price": [80, 50]}, fleet=vehicles("smart", "00:00"))
    metrics = pevframe.run(given).metrics
    assert (metrics["fleet_saving"], metrics["fleet_saving_is_estimate"]) == (near(15), 0)


def test_a_plan_is_judged_on_all_rolling_windows():
    given = lossless([0.4, 1.4], TWIN, rolling={"window_h": 1, "look_ahead_h": 0})
    results = pevframe.run(given)
    assert (built(results), results.objective, results.bound) == (["twin"], near(110), None)
    assert results.metrics["rolling_windows"] == 2 and not results.warnings
    assert pevframe.run(given, build_only=True).status == "built"


def test_hosting_is_that_of_the_upgraded_feeder():
    results = pevframe.run(lossless([1.4], TWIN, hosting={}))
    assert results["hosting.alone"].item() == pytest.approx(2 - 1.4, rel=0.01)


def test_a_transformer_is_upgraded_for_its_most_loaded_phase(tmp_path):
    """One phase draws 9.5 kVA and may carry 5.5. The sum, 19 kVA, would fit the smaller upgrade."""
    script = circuits.STREET.replace("kvas=[250 250]", "kvas=[15 15]")
    candidates = [upgrade(f"x{each}", "transformer.t", each, each / 100) for each in (1.5, 3)]
    given = circuits.study(circuits.written(tmp_path, script), feeder={"load_scale": 3})
    results = pevframe.run(given, changes={"plugins.reinforcement.candidates": candidates})
    assert built(results) == ["x3"] and results.status == "optimal"
    larger = circuits.written(tmp_path, script.replace("kvas=[15 15]", "kvas=[45 45]"))
    engine = circuits.Reference(larger, "set loadmult=3")
    assert circuits.voltage_error(results, engine) < 1e-4
    assert results.objective == near(50 * engine.import_mw + 0.03)
    (drawn,) = (each for each in results.figures if each["title"] == "Upgrades on the feeder")
    assert drawn["data"][-1]["text"] == ["a: 3 times, by x3"]
