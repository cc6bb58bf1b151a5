import pytest

import pevframe
from pevframe import InfeasibleError, InputError, Job
from small_studies import column, failed_checks, setting, solve, study, unit

GAS = [unit("gas", 100, 30)]


def test_load_is_firm_unless_it_has_a_value():
    with pytest.raises(InfeasibleError):
        solve([130], GAS)
    results = pevframe.run(study([130], GAS, step="30min"), changes={"plugins.load.voll": 900})
    assert results.metrics["load_shed_mwh"] == pytest.approx(15)
    assert results.objective == pytest.approx(50 * 30 + 15 * 900)
    assert results["balance.price"].item() == pytest.approx(900)


def test_an_empty_cell_in_a_series_is_refused_with_its_time_and_column(tmp_path):
    file = tmp_path / "load.csv"
    file.write_text("time,north,south\n2026-01-13 00:00,5,6\n2026-01-13 01:00,5,\n")
    with pytest.raises(InputError, match="south") as refusal:
        pevframe.run(study([0, 0], GAS), changes={"plugins.load.series": str(file)})
    assert "01:00" in str(refusal.value) and "load.csv" in str(refusal.value)


@pytest.mark.parametrize(("day", "steps"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_a_day_on_which_the_clocks_change_has_its_true_length(day, steps):
    time = {"start": f"{day} 00:00", "step": "1h", "days": 1, "zone": "Europe/Berlin"}
    results = pevframe.run(study([], GAS) | {"time": time}, changes={"plugins.load.series": 10})
    hours = results.frame("thermal.output").index.hour.tolist()
    assert results.objective == pytest.approx(steps * 300)
    assert (hours[0], hours[-1], hours.count(2)) == (0, 23, steps - 23)


def test_tables_that_list_names_in_another_order_are_matched_by_name():
    plants = [{"name": "sun", "cost_per_mwh": 50}, {"name": "wind"}]
    renewables = {"series": {"wind": [10], "sun": [20]}, "plants": plants}
    results = solve([40], GAS, renewables=renewables)
    assert results.frame("renewables.output").iloc[0].to_dict() == {"sun": 0, "wind": 10}


def test_spillage_is_paid_for_and_sets_a_negative_price():
    results = solve([10, 50], GAS, renewables={"series": {"wind": [30, 30]}, "spillage_cost": 4})
    assert results.costs["renewables.spillage"] == pytest.approx(80)
    assert results["balance.price"].values.ravel() == pytest.approx([-4, 30])


def test_a_plant_gives_its_minimum_even_when_it_is_dear():
    plants = [{"name": "hydro", "cost_per_mwh": 99}]
    renewables = {"series": {"hydro": [30]}, "minimum": {"hydro": [12]}, "plants": plants}
    assert column(solve([40], GAS, renewables=renewables), "renewables.output", "hydro") == [12]


def test_curtailed_output_serves_as_reserve_when_offered():
    reserves = {"products": {"r": {"requirement_mw": 8}}}
    units = [unit("gas", 100, 30, offers_reserve=False)]
    renewables = {"series": {"wind": [30]}, "reserve": True}
    results = solve([40], units, renewables=renewables, reserves=reserves)
    assert column(results, "renewables.output", "wind") == [22]
    assert results["reserves.r.price"].item() == pytest.approx(30)


@pytest.mark.parametrize(
    ("check", "table", "value"),
    [
        ("load.served", "load.power", 39),
        ("load.shedding", "load.shed", -1),
        ("costs.load.shedding", "load.shed", 1),
        ("renewables.available", "renewables.output", 61),
        ("renewables.minimum", "renewables.output", 4),
        ("renewables.spilled", "renewables.spilled", 0),
        ("costs.renewables.spillage", "renewables.output", 41),
    ],
)
def test_each_check_sees_a_corrupted_result(check, table, value):
    renewables = {"series": {"wind": [60]}, "minimum": {"wind": [5]}, "spillage_cost": 2}
    job = Job(study([40], renewables=renewables), changes={"plugins.load.voll": 100})
    assert check in failed_checks(job, job.run(), setting(table, (0, 0), value))


def test_a_number_in_quotes_is_a_number_where_a_series_may_stand():
    given = study([5], [unit("a", 3, 1)])
    given["plugins"]["load"]["voll"] = "1e2"
    assert pevframe.run(given).objective == pytest.approx(3 + 2 * 100)
