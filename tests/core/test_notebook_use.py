import pandas as pd
import pytest

import pevframe
from small_studies import column, study, unit

UNITS = [unit("coal", 100, 20), unit("gas", 100, 45)]
HOURS = pd.date_range("2026-01-13 00:00", periods=2, freq="h", tz="UTC")


def test_an_index_gives_the_time_axis_across_a_clock_change():
    index = pd.date_range("2026-03-29 01:00", periods=4, freq="30min", tz="Europe/Oslo")
    time = pevframe.Job(study([1] * 4, UNITS) | {"time": index}).time
    assert (list(time.local), time.zone) == (list(index), "Europe/Oslo")


@pytest.mark.parametrize("days", [["2026-01-01"], ["2026-01-01", "2026-01-02", "2026-01-04"]])
def test_an_index_without_one_step_length_is_refused(days):
    with pytest.raises(pevframe.InputError, match="evenly spaced"):
        pevframe.Job(study([1], UNITS) | {"time": pd.DatetimeIndex(days)})


def test_pandas_data_in_a_constraint_is_matched_by_label():
    job = pevframe.Job(study([90, 90], UNITS))
    limits = pd.DataFrame({"gas": [99, 99], "coal": [70, 50]}, HOURS[::-1].tz_convert("Asia/Tokyo"))
    output = job.model.schedule["thermal.output"]
    job.model.schedule.require("limits", output <= limits.rename_axis(columns="unit"))
    assert column(job.run(), "thermal.output", "coal") == pytest.approx([50, 70])


@pytest.mark.parametrize(("index", "said"), [(HOURS.tz_localize(None), "zone"), (None, "no name")])
def test_pandas_data_that_could_be_misread_is_refused(index, said):
    schedule = pevframe.Job(study([90, 90], UNITS)).model.schedule
    assert "thermal.output" in list(schedule)
    with pytest.raises(TypeError, match=said):
        schedule["thermal.output"] * pd.Series([1, 2], index)


@pytest.mark.parametrize("rolling", [False, {"window_h": 1}])
def test_a_note_says_when_a_driver_passed_over_the_model_that_was_handed_out(rolling):
    job = pevframe.Job(study([90, 90], UNITS, rolling=rolling))
    schedule = job.model.schedule
    schedule.require("cap", schedule["thermal.output"] <= 60)
    assert any("job.model" in note for note in job.run().notes) == bool(rolling)
