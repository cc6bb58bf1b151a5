"""Zones in headers, ends of intervals, numbered hours, spellings and swapped dates."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pevframe import InputError, Job, Row, Study, read_cells, read_series, read_table
from pevframe.axes.time import TimeOptions
from pevframe.inputs import reading
from pevframe.inputs.swapped_dates import shows_swap, unswapped

SPELLINGS = [  # of 16:30 UTC
    "Tue Jan 13 2026 17:30:00 GMT+0100 (Central European Standard Time)",
    "Tue, 13 Jan 2026 16:30:00 GMT",
    "1/13/2026, 4:30:00 PM",
    "2026-01-13T17:30:00+01:00[Europe/Berlin]",
    "2026-01-13 17:30:00.0000000 +01:00",
    "2026-01-13 17:30:00+01",
    "2026-01-13 17:30:00 Europe/Berlin",
    "2026-01-13 17:30:00 +0100 CET",
    "2026-01-13 16:30:00 UTC",
    "2026-01-13-16.30.00.000000",
    "13-JAN-26 04.30.00.000000 PM",
    "Jan 13 2026  4:30:00:000PM",
    "13JAN2026:16:30:00",
    "TIMESTAMP '2026-01-13 16:30:00'",
    "Tue Jan 13 16:30:00 2026",
    "Tue Jan 13 11:30:00 EST 2026",
    "Tuesday, January 13, 2026 4:30 PM",
    "16:30 13/01/2026",
    "2026-01-13 16:30-16:45",
    "2026-01-13 - 16:30",
    "Jan 13, 2026 @ 16:30:00.000",
    "Dienstag, 13. Januar 2026 16:30",
    "13.01.2026 kl. 16.30",
    "46035.6875",
    "1768321800",
    "1768321800000",
]
CHANGES = [
    ("Europe/Berlin", "2026-03-29"),
    ("Europe/Berlin", "2026-10-25"),
    ("America/Chicago", "2026-03-08"),
    ("America/Chicago", "2026-11-01"),
    ("Australia/Sydney", "2026-04-05"),
    ("Australia/Sydney", "2026-10-04"),
]


class Visit(Row):
    arrival: datetime
    departure: datetime


def values(source, start, zone="UTC", **span):
    time = TimeOptions(start=start, zone=zone, **(span or {"steps": 1})).axis()
    return read_series(source, time, what="x").iloc[:, 0].tolist()


def day_of_hours(header, day="2026-07-13"):
    return "\n".join([f"{header},mw", *(f"{day} {hour}:00,{hour}" for hour in range(24))])


@pytest.mark.parametrize("text", SPELLINGS)
def test_a_program_s_spelling_is_read_in_a_file_and_as_a_study_s_start(text):
    assert read_cells({"time": [text]}).times("time")[0] == pd.Timestamp("2026-01-13 16:30")
    study = Study({"time": {"start": text, "steps": 1}, "plugins": {"load": {"series": 0}}})
    assert study.setup().time.start == pd.Timestamp("2026-01-13 16:30")


def test_a_study_s_start_that_reads_both_ways_is_refused():
    study = Study({"time": {"start": "01/02/2026", "steps": 1}, "plugins": {"load": {"series": 0}}})
    with pytest.raises(InputError, match="start '01/02/2026' could be 01 February 2026 or 02 Jan"):
        study.setup()


@pytest.mark.parametrize(
    ("header", "hour"),
    [
        ("time", 14),
        ("Est. time", 14),
        ("Datetime (Local)", 14),
        ("HourUTC", 12),
        ("utc_timestamp", 12),
        ("INTERVALSTARTTIME_GMT", 12),
        ("Date (GMT+1)", 13),
        ("Time UTC-05:00", 7),
        ("Zeit (MEZ/MESZ)", 14),
        ("time (EET/EEST)", 15),
        ("Time [America/Chicago]", 7),
        ("datetime_beginning_ept", 8),
        ("Time (PT)", 5),
        ("Time (Etc/GMT+5)", 7),
        ("Time (London)", 13),
        ("Time London", 13),
        ("time_europe_london", 13),
        ("Time (GMT Standard Time)", 13),
        ("Time (W. Europe Standard Time)", 14),
        ("Time (U.T.C.)", 12),
        ("Datum (Uhrzeit)", 14),
        ("Greenwich Mean Time", 12),
        ("Time (standard time)", 13),
        ("# time in UTC, local_time in Asia/Tokyo\ntime", 12),
        ("Time (EDT)", 8),
        ("All times are in UTC\ntime", 12),
        ("Download time 2026-08-01 09:00 UTC\ntime", 14),
    ],
)
def test_a_header_that_names_a_zone_sets_it(saved, header, hour):
    with reading() as record:
        assert values(saved(day_of_hours(header)), "2026-07-13 14:00", "Europe/Berlin") == [hour]
    assert not record.warnings


def test_a_header_s_clock_that_is_not_known_is_a_warning(saved):
    with reading() as record:
        values(saved(day_of_hours("Time (Irish time)")), "2026-07-13 14:00", "Europe/Berlin")
    assert "'Irish time' is no time zone that is known" in record.warnings[0]


def test_a_mark_of_summer_time_is_refused_on_a_clock_that_has_none(saved):
    with pytest.raises(InputError, match="names no single time zone"):
        values(saved("time,mw\n2026-07-13 14:00 DST,1"), "2026-07-13 14:00")


def test_an_offset_that_has_lost_its_sign_is_refused(saved):
    with pytest.raises(InputError, match="is headed utc_5, which names several time zones"):
        values(saved(day_of_hours("time_utc_5")), "2026-07-13 14:00")


@pytest.mark.parametrize("text", ["13.01.26 - 14.01.26", "2026-01-13 - 2026-01-13 01:00"])
def test_a_range_that_starts_with_a_date_alone_starts_at_midnight(text):
    assert read_cells({"time": [text]}).times("time")[0] == pd.Timestamp("2026-01-13")


def test_full_times_come_before_the_trading_day_beside_them(saved):
    text = "Date,Start,mw\n2026-01-14,2026-01-13 23:00,1\n2026-01-14,2026-01-14 00:00,2"
    assert values(saved(text), "2026-01-13 23:00", steps=2) == [1, 2]


def test_the_hour_that_comes_twice_may_be_lettered(saved):
    down = "".join(f"\n25.10.2026 {x}:00,{n}" for n, x in enumerate(["01", "2A", "2B", "03"]))
    assert values(saved("time,mw" + down), "2026-10-25 01:00", "Europe/Berlin", steps=4) == [
        0,
        1,
        2,
        3,
    ]
    header = ",".join(f"Hour {x}" for x in [1, 2, "3A", "3B", *range(4, 25)])
    rest = ",".join(map(str, range(4, 25)))
    across = saved(f"Day,{header}\n24.10.2026,1,2,3,,{rest}\n25.10.2026,1,2,3,30,{rest}")
    hours = [*range(1, 25), 1, 2, 3, 30, *range(4, 25)]
    assert values(across, "2026-10-24", "Europe/Berlin", days=2) == hours


def test_one_column_of_zones_serves_both_ends_of_a_session(saved):
    text = "arrival,departure,energy_kwh,Timezone\n2026-01-13 01:00,2026-01-13 02:00,5,Asia/Tokyo"
    plugins = {"market": {"prices": [10, 20, 30]}, "fleet": {"sessions": saved(text), "max_kw": 9}}
    job = Job({"time": {"start": "2026-01-12 15:00", "steps": 3}, "plugins": plugins})
    assert job.run().objective == pytest.approx(0.005 * 20)


@pytest.mark.parametrize(("word", "hour"), [("CET", 14), ("EST", 7)])
def test_a_winter_abbreviation_over_summer_times_is_a_warning(saved, word, hour):
    with reading() as record:
        assert values(saved(day_of_hours(f"Time ({word})")), "2026-07-13 12:00") == [hour]
    assert "would be an hour off" in record.warnings[0]


@pytest.mark.parametrize(("hours", "noon"), [(range(24), 13), ([0, 1, *range(3, 24)], 14)])
def test_a_change_of_the_clocks_tells_what_cet_means(saved, hours, noon):
    text = "\n".join(["Time (CET),mw", *(f"2026-03-29 {hour}:00,{hour}" for hour in hours)])
    with reading() as record:
        assert values(saved(text), "2026-03-29 12:00") == [noon]
    assert not record.warnings


def test_an_abbreviation_of_several_zones_is_read_only_in_one_of_them(saved):
    source = saved(day_of_hours("Time (IST)"))
    assert values(source, "2026-07-13 12:00", "Asia/Kolkata") == [12]
    with pytest.raises(InputError, match="IST, which names several time zones"):
        values(source, "2026-07-13 12:00")


def test_a_stated_zone_overrules_the_header_with_a_warning(saved):
    with reading() as record:
        assert values(saved(day_of_hours("HourUTC"), zone="UTC+01:00"), "2026-07-13 12:00") == [13]
    assert "Remove `zone`" in record.warnings[0]


def test_a_table_s_header_may_name_its_zone(saved):
    text = "Arrival (UTC),Departure\n2026-07-13 12:00,2026-07-13 12:00"
    table = read_table(saved(text), Visit, zone="Europe/Berlin")
    assert list(table.frame.iloc[0]) == [pd.Timestamp("2026-07-13 12:00")] * 2


@pytest.mark.parametrize(
    ("header", "options", "hour"),
    [
        ("Interval Ending", {}, 13),
        ("period_end", {}, 13),
        ("period_end", {"time_marks": "start"}, 12),
        ("time", {"time_marks": "end"}, 13),
    ],
)
def test_a_time_may_mark_its_interval_s_end(saved, header, options, hour):
    assert values(saved(day_of_hours(header), **options), "2026-07-13 12:00") == [hour]


def test_a_day_that_runs_to_24_00_has_ends(saved):
    text = "\n".join(["date,time,mw", *(f"2026-07-13,{h}:00,{h}" for h in range(1, 25))])
    assert values(saved(text), "2026-07-13", days=1) == list(range(1, 25))


@pytest.mark.parametrize("written", ["%H:00", "%H:59:59"])
def test_ends_show_in_a_day_that_closes_with_its_own_midnight_or_a_second_before(saved, written):
    step = 1 if written == "%H:00" else 0
    clocks = [f"{datetime(2026, 1, 1, (hour + step) % 24):{written}}" for hour in range(24)]
    rows = [
        f"2026-07-{day},{at},{24 * n + h}"
        for n, day in enumerate((13, 14))
        for h, at in enumerate(clocks)
    ]
    assert values(saved("\n".join(["date,time,mw", *rows])), "2026-07-13", days=2) == list(
        range(48)
    )


@pytest.mark.parametrize("second", [lambda hour: hour + 1, lambda hour: 0])
def test_a_hyphen_after_the_hour_is_no_offset(saved, second):
    rows = [f"2026-07-13 {hour:02}-{second(hour):02},{hour}" for hour in range(5)]
    assert values(saved("\n".join(["time,mw", *rows])), "2026-07-13 02:00", steps=2) == [2, 3]


def ways_to_write(zone, day, minutes):
    """For each way of giving a time: its headers, and its cells for each interval of three days."""
    first = pd.Timestamp(day) - pd.Timedelta(days=1)
    ends = (each.tz_localize(zone) for each in (first, first + pd.Timedelta(days=3)))
    starts = pd.date_range(*ends, freq=f"{minutes}min", inclusive="left")
    length = pd.Timedelta(minutes=minutes)
    wall, date = starts.tz_localize(None), starts.strftime("%Y-%m-%d")
    passed = (starts - starts.normalize()) // length
    quarter, flag = wall.minute // minutes + 1, np.where(wall.duplicated(), "Y", "N")
    ways = {
        "Interval End": [(starts + length).strftime("%F %R")],
        "Period Ending": [(wall + length).strftime("%F %R")],
        "Date,Period": [date, passed + 1],
        "Date,Hours": [date, wall.strftime("%R-") + (wall + length).strftime("%R")],
        "Date,HE,Interval": [date, wall.hour + 1, quarter],
        "Date,Hour,Interval": [date, passed * minutes // 60 + 1, quarter],
        "Date,Hour,Minute": [date, wall.hour, wall.minute],
        "Date,Hour Ending,Interval,Repeated Hour Flag": [date, wall.hour + 1, quarter, flag],
        "Year,Month,Day,Hour Beginning,Interval": [
            wall.year,
            wall.month,
            wall.day,
            wall.hour,
            quarter,
        ],
        "Time,Time Zone": [wall.strftime("%F %R"), starts.strftime("%Z")],
    }
    return first, ways


@pytest.mark.slow
@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_every_way_to_give_a_time_reads_row_for_row_when_the_clocks_change(saved, zone, day):
    first, ways = ways_to_write(zone, day, 15)
    for header, columns in ways.items():
        rows = [
            ",".join(map(str, [*cells, n])) for n, cells in enumerate(zip(*columns, strict=True))
        ]
        for order in (1, -1):
            source = saved("\n".join([f"{header},mw", *rows[::order]]))
            found = values(source, first, zone, days=3, step="15min")
            assert found == list(range(len(rows))), (header, order)


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2026-03-08", range(1, 24)),
        ("2026-03-08", [1, 2, *range(4, 25)]),
        ("2026-03-08", [1, *range(3, 25)]),
        ("2026-11-01", range(1, 26)),
        ("2026-11-01", [1, 2, "02X", *range(3, 25)]),
        ("2026-11-01", [1, 2, 25, *range(3, 25)]),
    ],
)
def test_hours_ending_are_read_in_each_publisher_s_numbering(saved, day, hours):
    text = "\n".join(["Date,HE,mw", *(f"{day},{hour},{n}" for n, hour in enumerate(hours))])
    assert values(saved(text), day, "America/New_York", days=1) == list(range(len(hours)))


@pytest.mark.parametrize(
    ("header", "day", "numbers", "cause"),
    [
        ("HE", "2026-03-08", range(1, 25), "'24' is not one of that day's periods.*set `zone`"),
        ("HE", "2026-11-01", range(1, 25), r"no row for 2026-11-01 01:00-05:00"),
        ("HE", "2026-01-13", range(24), "is no hour ending"),
        ("Hour", "2026-01-13", range(1, 5), "could end or begin at 01:00"),
        ("Period", "2026-01-13", range(1, 9), "`resolution: 15min`"),
        ("Nr", "2026-01-13", range(1, 25), "If 'Nr' numbers the day's hours"),
    ],
)
def test_numbers_that_do_not_fit_the_day_are_refused(saved, header, day, numbers, cause):
    text = "\n".join([f"Date,{header},mw", *(f"{day},{n},5" for n in numbers)])
    with pytest.raises(InputError, match=cause):
        values(saved(text, column="mw"), day, "America/New_York", days=1)


@pytest.mark.parametrize("text", ["Date,HE,mw\n46035,1,5", "Date,Time,mw\n46035,00:00,5"])
def test_a_spreadsheet_s_count_of_days_is_joined_with_its_hour(saved, text):
    assert values(saved(text), "2026-01-13") == [5]


def test_hours_may_run_across_but_plain_numbers_may_be_buses(saved):
    row = ",".join(map(str, range(24)))
    across = f"Date,{','.join(f'HE{n}' for n in range(1, 25))}\n2026-01-13,{row}"
    assert values(saved(across), "2026-01-13", days=1) == list(range(24))
    time = TimeOptions(start="2026-01-13", steps=1).axis()
    assert read_series(saved(across.replace("HE", "")), time, what="x").shape == (1, 24)


def swapped(days):
    return [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in days]


@settings(max_examples=40)
@given(st.integers(0, 700), st.integers(35, 120), st.sampled_from([1, -1]), st.integers(0, 99))
def test_a_swap_is_found_and_undone_in_rows_that_are_in_order(start, span, order, seed):
    offsets = np.sort(np.append(np.arange(span), np.random.default_rng(seed).integers(0, span, 50)))
    days = (pd.Timestamp("2024-01-01") + pd.to_timedelta(start + offsets, "D"))[::order]
    written = pd.DatetimeIndex(swapped(days)).to_numpy()
    assert not shows_swap(days.to_numpy())
    assert shows_swap(written)
    assert (unswapped(written) == days.to_numpy()).all()


@pytest.mark.parametrize("count", [30, 3000])
def test_rows_in_no_order_or_by_station_or_by_month_show_no_swap(count):
    for seed in range(10):
        offsets = np.random.default_rng(seed).integers(0, 365, (3, count // 3))
        for each in (offsets, np.sort(offsets, axis=1)):
            assert not shows_swap(np.datetime64("2025-01-01") + each.ravel())
    assert not shows_swap(np.tile(pd.date_range("2025-01-01", periods=12, freq="MS"), 3))


def test_a_series_with_swapped_dates_is_refused_though_it_covers_every_day(saved):
    days = pd.date_range("2025-01-01", "2025-12-31")
    text = "\n".join(["date,mw", *(f"{day:%F},{n}" for n, day in enumerate(swapped(days)))])
    with pytest.raises(InputError, match=r"line 3.*day and month swapped.*02 January 2025"):
        values(saved(text), "2025-02-01")
    assert values(saved(text, swapped_dates="mend"), "2025-02-01") == [31]
    assert values(saved(text, swapped_dates="keep"), "2025-02-01") == [1]


def fleet(saved, arrival, bad_rows):
    rows = [f"{at},2026-03-29 09:00,5" for at in (arrival, "2026-03-29 08:00", "2026-03-29 07:00")]
    sessions = saved("\n".join(["arrival,departure,energy_kwh", *rows]))
    plugins = {"market": {"prices": 1}, "fleet": {"sessions": sessions, "max_kw": 9}}
    plugins["fleet"]["bad_rows"] = bad_rows
    time = {"start": "2026-03-29", "days": 1, "zone": "Europe/Berlin"}
    return Job({"time": time, "plugins": plugins}).case


@pytest.mark.parametrize(
    "arrival",
    ["2026-02-30 08:00", "31/04/2026 08:00", "2026-03-29 25:00", "0001-01-01 00:00", "unknown"],
)
def test_an_impossible_time_is_a_bad_row(saved, arrival):
    with pytest.raises(InputError, match=rf"line 2, column 'arrival': '{arrival}' is not.*drop"):
        fleet(saved, arrival, "refuse")
    assert "dropped 1 with an impossible date or time" in fleet(saved, arrival, "drop").notes[0]


def test_dropping_a_time_that_the_clocks_skip_warns_of_the_zone(saved):
    assert "set `zone`" in fleet(saved, "2026-03-29 02:30", "drop").warnings[0]
