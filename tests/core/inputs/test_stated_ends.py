"""Rows that give both ends of their interval last for just that long."""

import numpy as np
import pandas as pd
import pytest

from pevframe import InputError, TimeAxis, read_series

HOUR = pd.Timedelta(hours=1)


def read(saved, rows, steps, header="From,To,MW"):
    time = TimeAxis(pd.Timestamp("2026-01-13"), HOUR, steps)
    text = "\n".join([header, *(f"2026-01-13 {a},2026-01-13 {b},{x}" for a, b, x in rows)])
    return read_series(saved(text), time, what="x", unit="MW").iloc[:, 0].tolist()


@pytest.mark.parametrize("ends", [("02:00", "03:00", "06:00"), ("01:59", "02:59:59", "05:59")])
def test_rows_of_different_lengths_each_hold_until_their_end(saved, ends):
    rows = zip(("00:00", "02:00", "03:00"), ends, (4, 5, 9), strict=True)
    assert read(saved, rows, 6, "From,To,MWh") == [2, 2, 5, 3, 3, 3]


def test_rows_that_miss_one_another_by_seconds_meet(saved):
    rows = [("00:00:00", "00:59:57", 1), ("01:00:00", "03:00:02", 2), ("03:00:00", "04:00:00", 3)]
    assert read(saved, rows, 4) == [1, 2, 2, 3]


def test_the_time_between_one_row_s_end_and_the_next_has_no_value(saved):
    with pytest.raises(InputError, match="line 2: after this there is no row for 2026-01-13 00:30"):
        read(saved, [("00:00", "00:30", 1), ("01:00", "01:30", 2)], 1)


def test_the_last_row_does_not_outlast_its_end(saved):
    with pytest.raises(InputError, match="has no value for 2026-01-13 08:00"):
        read(saved, [("00:00", "07:00", 1), ("07:00", "08:00", 2)], 9)


def test_the_end_of_something_longer_than_a_row_is_not_the_row_s(saved):
    rows = [(f"0{hour}:00", "23:00", hour) for hour in range(3)]
    with pytest.raises(InputError, match="has no value for 2026-01-13 03:00"):
        read(saved, rows, 4, "From,Contract end,MW")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("start", ["2026-03-28 18:00", "2026-10-24 18:00"])
def test_random_intervals_on_the_local_clock_cover_a_change_of_the_clocks(saved, start, seed):
    lengths = np.random.default_rng(seed).integers(1, 4, 12)
    edges = pd.DatetimeIndex(pd.Timestamp(start) + np.append(0, lengths.cumsum()) * HOUR)
    local = edges.tz_localize("UTC").tz_convert("Europe/Berlin").strftime("%F %R")
    # One clock time in the hour that comes twice, with no row beside it there, could be either.
    passes = {"repeated_hour": "first" if pd.Timestamp("2026-10-25") in edges else "second"}
    text = "From,To,MW\n" + "".join(f"{local[n]},{local[n + 1]},{n}\n" for n in range(12))
    time = TimeAxis(edges[0], HOUR, int(lengths.sum()), "Europe/Berlin")
    found = read_series(saved(text, **passes), time, what="x")["MW"]
    assert found.tolist() == np.repeat(np.arange(12), lengths).tolist()
