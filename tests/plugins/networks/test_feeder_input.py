"""Bad input is refused by name, and a corrupted result fails its audit."""

import pandas as pd
import pytest

from feeder_reference import chain, study
from pevframe import InputError, Job
from small_studies import adding, failed_checks


def lines(*ends, **columns):
    frame = pd.DataFrame([list(each) for each in ends], columns=["from_bus", "to_bus"])
    return frame.assign(**{"r_ohm": 1.0, "x_ohm": 1.0} | columns)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lines": lines("01", "12", "23", "31", "34")}, r"'1-2', '2-3', '3-1' form a loop"),
        ({"lines": lines("01", "12", "12")}, r"'1-2', '1-2' form a loop"),
        ({"lines": lines("01", "12", "20")}, r"form a loop"),
        ({"lines": lines("01", "12", "34"), "substation": "0"}, r"to the buses '3', '4'"),
        ({"lines": lines("01", "12", "34")}, r"no line leads to the buses '0', '3'"),
        ({"lines": lines("01", "12", in_service=[True, False])}, r"to the bus '2'"),
        ({"lines": lines("01")}, r"'2'.* is cut off"),
        ({"lines": lines("01", "12", "22")}, r"is also its from_bus"),
        ({"lines": lines("01", "12", name="a")}, r"is taken"),
        ({"lines": lines("01", "12", r_ohm=-1.0)}, r"r_ohm.*at least 0"),
        ({"lines": lines("01", "12", in_service=False)}, r"0 lines in service"),
        ({"substation": "9"}, r"substation: no line .* '9'"),
        ({"kv": None}, r"bus '0' has no nominal voltage"),
        ({"v_min_pu": 1.1}, r"at bus '1' v_min_pu \(1.1\) is above"),
        (
            {"capacitors": [{"name": "c", "bus": "7", "step_mvar": 1}]},
            r"is not a bus of the feeder",
        ),
        ({"reactive_support": [{"name": "s", "bus": "1", "max_mvar": -1}]}, r"is below min_mvar"),
        ({"power_factors": {"flet": 0.9}}, r"'flet' is not another plugin"),
        ({"power_factors": {"load": 0}}, r"at least 0.1"),
        ({"price": None}, r"nothing supplies the feeder"),
        ({"upstream_bus": "1"}, r"both have a bus '1'"),
        ({"loss_segments": 10**6}, r"loss_segments"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        _ = Job(study({"feeder": chain([0.1, 0.1]) | options})).case


def test_an_open_tie_is_no_loop_and_its_dead_end_is_no_bus():
    ties = lines("01", "12", "20", "29", in_service=[True, True, False, False])
    case = Job(study({"feeder": chain([0.1, 0.1], lines=ties)})).case
    assert list(case.buses) == ["0", "1", "2"]


def test_a_very_deep_feeder_needs_no_recursion():
    assert len(Job(study({"feeder": chain([0.0] * 5000)})).case.buses) == 5001


@pytest.fixture(scope="module")
def answer():
    feeder = chain(
        [0.5, 0.5],
        tan=0.5,
        capacitors=[{"name": "c", "bus": "2", "step_mvar": 0.1, "steps": 2}],
        reactive_support=[{"name": "s", "bus": "1", "max_mvar": 0.1}],
        import_limit_mw=2,
        loss_price=10,
    )
    feeder["lines"]["rating_mva"] = 2.0
    job = Job(study({"feeder": feeder}))
    return job, job.proceed()


@pytest.mark.parametrize(
    ("table", "change", "checks"),
    [
        ("load", 0.1, ["feeder.load", "feeder.injection"]),
        ("load", 2.0, ["feeder.ac_lowest_voltage", "feeder.ac_rating", "feeder.ac_import"]),
        ("load", -3.0, ["feeder.ac_highest_voltage"]),
        ("import", 0.1, ["balance.power", "costs.feeder.energy"]),
        ("flow", 0.1, ["balance.power", "feeder.voltage_drop"]),
        ("reactive_flow", 0.1, ["feeder.reactive_balance"]),
        ("voltage_squared", 0.01, ["feeder.voltage_drop"]),
        ("support", 0.5, ["feeder.support"]),
        ("capacitor_steps", -0.5, ["feeder.capacitor_steps"]),
        ("capacitor_steps", 3, ["feeder.capacitor_steps"]),
        ("losses", 0.1, ["feeder.losses", "feeder.no_invented_losses", "costs.feeder.losses"]),
    ],
)
def test_a_corrupted_table_fails_its_checks(answer, table, change, checks):
    assert set(checks) <= failed_checks(*answer, adding(f"feeder.{table}", change))


def test_a_fleet_is_spread_by_customers_of_whom_a_loaded_bus_has_one_unless_told():
    feeder = chain([0.1, 0.1, 0])
    feeder["buses"]["customers"] = [3, None, None]
    fleet = {"vehicles": 8, "spread_by_customers": True}
    plugin = Job(study({"feeder": feeder, "fleet": fleet}, steps=24)).case.plugin("fleet")
    stays = plugin.sessions
    sites = pd.Series(stays.site).groupby(stays.id).first()
    assert sorted(plugin.resource.bus.values[sites]) == ["1"] * 6 + ["2"] * 2
