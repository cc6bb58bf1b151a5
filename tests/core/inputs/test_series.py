import io
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pevframe import InputError, read_series
from pevframe.axes.time import TimeOptions


def values(source, start="2026-01-13 16:00", steps=2, step="1h", zone="UTC", **keywords):
    time = TimeOptions(start=start, steps=steps, step=step, zone=zone).axis()
    return read_series(source, time, what="plugins.load.series", **keywords).iloc[:, 0].tolist()


def rows(*times, day="2026-01-13"):
    """A series whose values count its rows."""
    return "time,mw\n" + "".join(f"{day} {time},{n}\n" for n, time in enumerate(times, 1))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%d %H:%M:%S+00:00",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H.%M Uhr",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%a, %d %B %Y %H:%M GMT",
        "%b %d, %Y %I %p",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
        "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
    ],
)
def test_a_time_reads_the_same_however_it_is_spelled(saved, spelling):
    lines = [f'"{datetime(2026, 1, 13, hour).strftime(spelling)}",{hour}' for hour in range(11, 19)]
    assert values(saved("\n".join(["time,mw", *lines]))) == [16, 17]


@pytest.mark.parametrize(
    "text",
    [
        "Lastgang 2026\n\nDatum;Uhrzeit;Last\n13.01.2026;16:00;1,5\n\n13.01.2026;17:00;2\n;;\n",
        "mw,Timestamp\n1.5,2026-01-13 16:00\n2,2026-01-13 17:00\n",
        ",mw\n2026-01-13 17:00,2\n2026-01-13 16:00,1.5\n",
        "time,mw\n2026-01-13 17:00+01:00,1.5\n2026-01-13 12:00 EST,2\n",
        "time,mw\n2026-01-13 15:00,n/a\n2026-01-13 16:00,1.5\n2026-01-13 17:00,2\n",
    ],
)
def test_the_time_column_is_found_and_rows_may_come_in_any_order(saved, text):
    assert values(saved(text)) == [1.5, 2]


def test_finer_data_is_averaged_and_coarser_data_is_held(saved):
    assert values(saved(rows("16:00", "16:30", "17:00", "17:30"))) == [1.5, 3.5]
    assert values(saved(rows("16:00", "17:00")), steps=4, step="30min") == [1, 1, 2, 2]
    assert values(saved(rows("15:45", "16:45", "17:45"))) == [1.25, 2.25]


@settings(max_examples=25)
@given(st.sampled_from([5, 15, 45, 60, 180]), st.sampled_from([10, 30, 60, 90]), st.integers(0, 99))
def test_resampling_agrees_with_a_mean_over_minutes(row_min, step_min, seed):
    mw = np.random.default_rng(seed).random(360 // row_min)
    series = pd.Series(mw, pd.date_range("2026-01-13 16:00", periods=len(mw), freq=f"{row_min}min"))
    found = values(series, steps=360 // step_min, step=f"{step_min}min")
    assert found == pytest.approx(mw.repeat(row_min).reshape(-1, step_min).mean(axis=1))


def test_a_repeated_hour_is_settled_by_the_order_of_the_rows(saved):
    text = rows("01:00", "02:00", "02:00", "03:00", day="2026-10-25")
    assert values(saved(text), "2026-10-25 01:00", 4, zone="Europe/Berlin") == [1, 2, 3, 4]
    with pytest.raises(InputError, match=r"line 4.*repeats the time of line 3.*set `zone`"):
        values(saved(text), "2026-10-25 01:00", 3)


def test_a_repeated_hour_that_is_given_once_is_a_missing_row(saved):
    text = rows("01:00", "02:00", "03:00", day="2026-10-25")
    with pytest.raises(InputError, match=r"no row for 2026-10-25 02:00\+01:00"):
        values(saved(text), "2026-10-25 01:00", 4, zone="Europe/Berlin")


def test_a_skipped_hour_may_be_absent_or_empty_but_cannot_have_a_value(saved):
    spring = {"start": "2026-03-29 01:00", "zone": "Europe/Berlin"}
    assert values(saved(rows("01:00", "03:00", day="2026-03-29")), **spring) == [1, 2]
    text = rows("01:00", "02:00", "03:00", day="2026-03-29")
    assert values(saved(text.replace(",2\n", ",\n")), **spring) == [1, 3]
    assert values(saved(text, zone="UTC+01:00"), **spring) == [1, 2]
    with pytest.raises(InputError, match=r"line 3.*does not exist in Europe/Berlin"):
        values(saved(text), **spring)


def test_daily_and_monthly_rows_follow_the_local_calendar(saved):
    daily = saved("date,mw\n2026-10-25,1\n2026-10-26,2\n")
    assert values(daily, "2026-10-25", 26, zone="Europe/Berlin") == [1] * 25 + [2]
    monthly = saved("date,mw\n2026-02-01,1\n2026-03-01,2\n")
    assert values(monthly, "2026-02-01", 59, "1d") == [1] * 28 + [2] * 31


def test_a_date_that_reads_both_ways_needs_its_order(saved):
    text = rows("00:00", "01:00", day="01/02/2026")
    with pytest.raises(InputError, match="Set `date_order: dmy` or `date_order: mdy`"):
        values(saved(text), "2026-02-01")
    assert values(saved(text, date_order="dmy"), "2026-02-01") == [1, 2]
    assert values(saved(text, date_order="mdy"), "2026-01-02") == [1, 2]


def test_hold_bridges_any_gap_and_column_picks_one(saved):
    text = "time,a,b\n2026-01-01 00:00,1,5\n2026-01-13 17:00,2,6\n"
    assert values(saved(text, hold=True, column="B"), steps=3) == [5, 6, 6]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows("15:00", "16:00"), "no value for 2026-01-13 17:00. It covers"),
        (rows("17:00", "18:00"), "no value for 2026-01-13 16:00"),
        (rows("15:00", "16:00", "18:00"), "line 3: after this there is no row for .* 17:00"),
        (rows("16:00", "17:00").replace(",2\n", ",\n"), "line 3, column 'mw'.*gives no value"),
        (rows("16:00", "17:00").replace(",2\n", ",-2\n"), "must be at least 0"),
        (rows("16:00", "17:00").removeprefix("time,mw\n"), "has no header"),
        (rows("16:00", "25:00"), "is not a time of day"),
        (rows("16:00 CST", "17:00 CST"), "no single time zone"),
        (rows("16:00", day="2026-02-30"), "is not a real date"),
        ("time,mw\n13/01/2026 16:00,1\n01/13/2026 17:00,2\n", "in another order"),
        ("hour,mw\n1,5\n2,6\n", "is not a date and time"),
        ("time,mw,by\n2026-01-13 16:00,1,Al\n2026-01-13 17:00,1,7\n", r"set `ignore: \[by\]`"),
        ("time,a,a\n2026-01-13 16:00,1,2\n", "2 columns named 'a'"),
        ("time,mw\n", "has no rows"),
    ],
)
def test_a_doubtful_or_incomplete_series_is_refused_with_its_cause(saved, text, cause):
    with pytest.raises(InputError, match=rf"data\.csv.*{cause}"):
        values(saved(text), minimum=0)


def test_workbooks_parquet_and_data_in_memory_give_the_same_series(saved):
    times = pd.date_range("2026-01-13 16:00", periods=2, freq="h", name="time")
    frame, book = pd.DataFrame({"mw": [1.5, 2]}, times), io.BytesIO()
    frame.to_excel(book)
    in_tokyo = frame.tz_localize("Europe/Berlin").tz_convert("Asia/Tokyo")
    for source in (
        saved(book.getvalue(), "data.xlsx"),
        saved(in_tokyo.to_parquet(), "data.parquet"),
        *(frame, in_tokyo, frame["mw"], frame.reset_index(), frame["mw"].to_xarray()),
        *([1.5, 2], np.array([1.5, 2]), {"mw": [1.5, 2]}),
    ):
        assert values(source, zone="Europe/Berlin") == [1.5, 2]


def test_a_number_serves_every_step_and_a_list_must_fit():
    assert values(7) == [7, 7]
    with pytest.raises(InputError, match=r"plugins\.load\.series.*3 values and the study has 2"):
        values([1, 2, 3])
