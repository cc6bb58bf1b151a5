"""Long tables, patterns, and columns that hold no values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pevframe import InputError, Job, read_cells, read_series
from pevframe.axes.time import TimeOptions
from pevframe.inputs import reading

LONG = """time,kind,zone,mw
2026-01-13 00:00,actual,007,1
2026-01-13 00:00,actual,West,2
2026-01-13 00:00,forecast,007,3
2026-01-13 00:00,forecast,West,4
2026-01-13 01:00,actual,West,6
2026-01-13 01:00,actual,007,5
"""
TARIFF = [30] * 7 + [80] * 16 + [30]


def read(source, start="2026-01-13", zone="UTC", one_column=False, **span):
    time = TimeOptions(start=start, zone=zone, **(span or {"steps": 2})).axis()
    return read_series(source, time, what="x", one_column=one_column).to_dict("list")


def test_rows_are_chosen_by_value_or_spread_into_columns(saved):
    assert read(saved(LONG, where={"Kind": "ACTUAL", "zone": 7})) == {"mw": [1, 5]}
    spread = saved(LONG, where={"kind": "actual"}, spread="zone")
    assert read(spread) == {"007": [1, 5], "West": [2, 6]}


def test_each_spread_column_tells_a_repeated_hour_by_its_own_rows(saved):
    rows = [f"2026-10-25 0{h}:00,{z},{n}" for n, h in enumerate([1, 2, 2, 3]) for z in "ab"]
    source = saved("\n".join(["time,zone,mw", *rows]), spread="zone")
    found = read(source, "2026-10-25 01:00", "Europe/Berlin", steps=4)
    assert found == {"a": [0, 1, 2, 3], "b": [0, 1, 2, 3]}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "line 3 has the time of line 2. The column 'kind' .* values actual, forecast"),
        ({"where": {"kind": "actual"}}, "'zone' .* `where: {zone: 007}` .* `spread: zone`"),
        ({"spread": "zone"}, "The column 'kind' tells"),
        ({"where": {"zone": "Wets"}}, "keeps no row.*Did you mean 'West'"),
        ({"where": {"node": "West"}}, "has no column 'node'"),
        (
            {"where": {"kind": "forecast"}, "spread": "zone", "resolution": "30min"},
            "no value of '007'",
        ),
    ],
)
def test_a_long_table_s_error_names_the_column_and_its_values(saved, options, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(LONG, **options))


@pytest.mark.parametrize(
    "text",
    [
        "00:00, 30\n07:00, 80\n23:00, 30",
        "time,price\n07:00,80\n23:00,30",
        "price;from;to\n80;7:00 AM;11:00 PM\n30;11:00 PM;7:00 AM",
        "hours,price,band\n00:00-06:59,30,night\n07:00-22:59,80,day\n23:00-23:59,30,night",
        "until,price\n07:00,30\n23:00,80\n24:00,30",
        "\n".join(["hour,price", *(f"{h},{x}" for h, x in enumerate(TARIFF))]),
        "\n".join(["hour,price", *(f"{h},{x}" for h, x in enumerate(TARIFF, 1))]),
    ],
)
def test_a_daily_pattern_repeats(saved, text):
    assert list(read(saved(text), zone="Asia/Tokyo", days=2).values()) == [TARIFF * 2]


def test_a_pattern_may_be_inline_or_a_day_with_dates(saved):
    assert read({"07:00": 80, "23:00": 30}, days=1) == {"value": TARIFF}
    dated = "\n".join(["time,price", *(f"2019-05-05 {h}:00,{x}" for h, x in enumerate(TARIFF))])
    assert read(saved(dated, repeat="day"), days=2) == {"price": TARIFF * 2}
    with pytest.raises(InputError, match="needs the rows of one whole week"):
        read(saved(dated, repeat="week"))


@pytest.mark.parametrize(
    "text",
    [
        "day,time,price\nMon-Fri,00:00,30\nMon-Fri,07:00,80\nMon-Fri,23:00,30\nweekend,00:00,10",
        "when,price\nweekdays 00:00,30\nweekdays 07:00,80\nweekdays 23:00,30\nSa+So 00:00,10",
        "time,weekday,weekend\n00:00,30,10\n07:00,80,10\n23:00,30,10",
    ],
)
def test_a_weekly_pattern_repeats(saved, text):
    friday = "2026-01-16"
    assert read(saved(text), friday, days=4).popitem()[1] == TARIFF + [10] * 48 + TARIFF


@settings(max_examples=25)
@given(
    st.dictionaries(st.integers(0, 95), st.integers(0, 99), min_size=1, max_size=6),
    st.sampled_from(["2026-03-28", "2026-10-24"]),
    st.sampled_from(["Europe/Berlin", "Europe/London", "Asia/Kolkata"]),
)
def test_a_pattern_follows_the_local_clock_across_its_changes(quarters, day, zone):
    pattern = {f"{q // 4:02}:{q % 4 * 15:02}": value for q, value in quarters.items()}
    local = TimeOptions(start=day, zone=zone, days=3, step="15min").axis().local
    since = [
        max((q for q in quarters if q <= now), default=max(quarters))
        for now in local.hour * 4 + local.minute // 15
    ]
    assert read(pattern, day, zone, days=3, step="15min")["value"] == [quarters[q] for q in since]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "hours,price\n07:00-12:00,80\n13:00-07:00,30",
            "ends at 12:00, and the next row starts at 13",
        ),
        ("time,price\n07:00,80\n08:00,70\n07:00,30", "repeats the time of line 2. Without dates"),
        ("day,time,price\nMon-Fri,00:00,30\nMon-Fri,07:00,80", "no row for Saturday"),
        ("time,price\n07:00,80\n31:00,30", "is not a time of day"),
    ],
)
def test_a_pattern_with_a_gap_or_a_doubt_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "Site,mw,Bis,Von\nA,1,13.1.26 1:00,13.1.26 0:00\nA,2,13.1.26 2:00,13.1.26 1:00",
        "time,mw,status\n2026-01-13 00:00,1,meter 2 replaced\n2026-01-13 01:00,2,",
        "time,mw,Remarks\n2026-01-13 00:00,1,7\n2026-01-13 01:00,2,checked",
        "time,mw,Notes\n2026-01-13 00:00,1,\n2026-01-13 01:00,2,",
        "time,mw,,\n2026-01-13 00:00,1,,checked\n2026-01-13 01:00,2,,",
        "index,time,hour,mw,Status\n0,2026-01-13 00:00,1,1,220\n1,2026-01-13 01:00,2,2,220",
        "meter_id,time,mw\n1001,2026-01-13 00:00,1\n1001,2026-01-13 01:00,2",
        "Zähler,time,mw\n1200012345678,2026-01-13 00:00,1\n1200012345678,2026-01-13 01:00,2",
        "Zähler;time;mw\n6,43E+17;2026-01-13 00:00;1\n6,43E+17;2026-01-13 01:00;2",
        '# {"a": "b", "c": "d"}\ntime,mw\n2026-01-13 00:00,1\n2026-01-13 01:00,2',
        ",time,mw\n0,2026-01-13 00:00,1\n1,2026-01-13 01:00,2",
        '{"results": [{"mw": 1, "at": "2026-01-13T00:00Z"}, {"mw": 2, "at": "2026-01-13T01:00Z"}]}',
        "time,mw\0\n2026-01-13 00:00,1\n2026-01-13 01:00,2",
    ],
)
def test_what_holds_no_values_does_not_stop_a_series(saved, text):
    with reading() as record:
        assert read(saved(text)) == {"mw": [1, 2]}
    assert not record.warnings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,a,b\n2026-01-13 00:00,1,5 MW\n2026-01-13 01:00,2,6 MW", "'5 MW' is not a number"),
        ("time,a,b\n2026-01-13 00:00,1,#REF!\n2026-01-13 01:00,2,#REF!", "is not a number"),
        ("time,a,\n2026-01-13 00:00,1,5\n2026-01-13 01:00,2,25", "the decimals of the cell before"),
        ("time,a\n2026-01-13 00:00,1\x005\n2026-01-13 01:00,2", "holds zero bytes"),
        ("time,a\n2026-01-13 00:00,1\n2026-01-13 01:00,2\0\0\0", "holds zero bytes"),
    ],
)
def test_values_are_not_mistaken_for_remarks(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(text))


def test_an_element_that_is_named_like_an_hour_is_kept(saved):
    text = "time,NI,HB\n2026-01-13 00:00,1,5\n2026-01-13 01:00,2,5"
    assert read(saved(text)) == {"NI": [1, 2], "HB": [5, 5]}


def test_a_column_of_totals_is_refused(saved):
    with pytest.raises(InputError, match="'Total' is the sum of the others"):
        read(saved("time,a,b,Total\n2026-01-13 00:00,1,2,3\n2026-01-13 01:00,2,2,4"))


def loads(saved, columns, **options):
    frame = pd.DataFrame({"time": pd.date_range("2026-01-13", periods=6, freq="h"), **columns})
    plugins = {"load": {"series": saved(frame.to_csv(index=False), **options)}}
    return Job({"time": {"start": "2026-01-13", "steps": 2}, "plugins": plugins}).case


RISING = np.arange(1, 7)


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"a": RISING, "b": 5, "odd": RISING + 5}, "'odd' is the sum of the others"),
        ({"a": RISING, "odd": 643007}, "'odd' holds one number far above all others"),
        ({"load_mw": RISING, "odd": 25}, "'load_mw' names its unit, and there is none for 'odd'"),
    ],
)
def test_a_column_that_seems_to_be_no_element_is_a_warning(saved, columns, warning):
    (found,) = loads(saved, columns).warnings
    assert warning in found
    assert not loads(saved, columns, ignore=["odd"]).warnings
    assert not loads(saved, columns, unit={"odd": "MW"}).warnings


@pytest.mark.parametrize(
    "columns",
    [
        {"a": RISING, "b": RISING, "half of all": 2 * RISING},
        {"a": RISING, "ID": 40},
        {"a": RISING, "b_id": RISING},
        {"a": 1, "b": 5000},
        {"site_id": 40},
    ],
)
def test_elements_that_only_resemble_such_a_column_are_kept_without_a_warning(saved, columns):
    case = loads(saved, columns)
    assert list(case.inputs["load.demand_mw"]["load"].values) == list(columns)
    assert not case.warnings


def test_a_comma_in_a_file_of_commas_is_guessed_to_part_thousands(saved):
    with pytest.raises(InputError, match="could be 2000 or have three decimals") as raised:
        read(saved('time,mw\n2026-01-13 00:00,"2,000"\n2026-01-13 01:00,"3,000"'))
    assert raised.value.remedy == {"decimal": "."}


def test_numbers_under_no_header_are_left_out_with_a_warning(saved):
    with reading() as record:
        assert read_cells(saved("name;mw;;\na;1;;5\n")).names == ["name", "mw"]
    assert "'5' is in column 4" in record.warnings[0]


def test_a_long_file_with_remarks_under_no_header_reads_as_a_short_one(saved):
    times = pd.date_range("2026-01-13", periods=6000, freq="h")
    text = "time,mw,\n" + "".join(f"{time},{n},fine\n" for n, time in enumerate(times))
    assert read(saved(text)) == {"mw": [0, 1]}
