import pandas as pd
import pytest

from pevframe import InputError, TimeAxis, read_series


def half_hours(start, days, zone="Europe/London"):
    return TimeAxis.from_dict({"start": start, "step": "30min", "days": days, "zone": zone})


@pytest.mark.parametrize(("year", "days"), [(2023, 365), (2024, 366)])
def test_a_year_of_gb_demand_loads_row_for_row_across_both_clock_changes(data, year, days):
    path = data / "gb" / f"demanddata_{year}.csv"
    demand = read_series(path, half_hours(f"{year}-01-01", days), what="load")
    assert demand.to_dict("list") == {"ND": pd.read_csv(path)["ND"].tolist()}


def test_a_summer_day_s_first_period_is_the_evening_before_in_utc(data):
    path = data / "gb" / "demanddata_2023.csv"
    wind = {"file": str(path), "column": "EMBEDDED_WIND_GENERATION"}
    read = read_series(wind, half_hours("2023-06-30 23:00", 1, "UTC"), what="wind")
    rows = pd.read_csv(path).query("SETTLEMENT_DATE == '01-Jul-23'")
    assert read.iloc[:, 0].tolist() == rows["EMBEDDED_WIND_GENERATION"].tolist()


def day(tmp_path, date, periods):
    rows = (f"{date},{period},{period}" for period in periods)
    (path := tmp_path / "day.csv").write_text(
        "\n".join(["Settlement Date,Settlement Period,mw", *rows])
    )
    return read_series(path, half_hours(date, 1), what="load")["mw"].tolist()


@pytest.mark.parametrize(("date", "last"), [("2026-03-29", 46), ("2026-10-25", 50)])
def test_a_day_on_which_the_clocks_change_has_46_or_50_periods(tmp_path, date, last):
    assert day(tmp_path, date, range(last, 0, -1)) == list(range(1, last + 1))


@pytest.mark.parametrize("period", [0, 47, 1.5])
def test_a_period_that_the_day_lacks_is_refused_with_its_row(tmp_path, period):
    with pytest.raises(InputError, match=r"48.*Settlement Period.*not one of that day's periods"):
        day(tmp_path, "2026-03-29", [*range(1, 47), period])


def test_48_periods_do_not_cover_the_long_day(tmp_path):
    with pytest.raises(InputError, match="no value for 2026-10-25 23:00"):
        day(tmp_path, "2026-10-25", range(1, 49))
