import pandas as pd
import pytest
import xarray as xr

from pevframe import InputError, Job, Results


@pytest.fixture(scope="module")
def case():
    time = {"start": "2026-01-13 00:00", "steps": 2}
    return Job({"time": time, "plugins": {"load": {"series": 0}}}).case


def test_a_history_is_read_whole_in_the_steps_that_it_fills(case):
    halves = pd.Series(
        [9, 1, 3, 5, 7, 9], pd.date_range("2020-05-01 00:30", periods=6, freq="30min")
    )
    history = case.read_history(halves, "past")
    assert list(history.index.hour) == [1, 2]
    assert list(history.iloc[:, 0]) == [2, 6]
    assert len(case.read_history(halves, "past", step_h=0.25)) == 12
    with pytest.raises(InputError, match="no whole step"):
        case.read_history(halves, "past", step_h=24)


def test_a_history_without_times_has_a_value_for_each_step(case):
    assert case.read_history({"a": [1, 2, 3], "b": 4}, "past").sum().to_dict() == {"a": 6, "b": 12}


def test_an_expected_table_weighs_scenarios_and_ignores_worst_cases(case):
    tables = {
        "a.x": xr.DataArray(1.0),
        "a.y": xr.DataArray(2.0),
        "costs.weight@worst": xr.DataArray(0.0),
        "a.x@worst": xr.DataArray(99.0),
        "costs.weight@later": xr.DataArray([0.25, 0.75], dims="scenario"),
        "a.x@later": xr.DataArray([4.0, 8.0], dims="scenario"),
    }
    results = Results("optimal", case.time, tables=tables)
    assert (results.expected("a.x"), results.expected("a.y")) == (7, 2)
