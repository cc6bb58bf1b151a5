"""Publishers' exports, as small copies with synthetic values. Expected values are read off them."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import pevframe
from pevframe import InputError, Job, Study, TimeAxis, read_series
from pevframe.cli.remedies import try_remedies
from pevframe_plugins.resources.fleet.data.records import read_records

HERE = Path(__file__).parent
HUB, CITY = {"Settlement Point Name": "HB_HOUSTON"}, {"Name": "N.Y.C."}
NEW_YORK, ALBERTA = {"zone": "America/New_York"}, {"zone": "America/Edmonton", "date_order": "mdy"}


def hours(name, start, steps, unit, options):
    time = TimeAxis(pd.Timestamp(start), pd.Timedelta(hours=1), steps)
    source = {"file": HERE / "exports" / f"{name}.csv", **options}
    return read_series(source, time, what="x", unit=unit, one_column=True).iloc[:, 0].tolist()


@pytest.mark.parametrize(
    ("name", "options", "utc", "prices"),
    [
        ("aemo_30min", {}, "2018-01-09 14:00", [15, 35]),
        ("agile_spring", {}, "2023-03-26 00:00", [150, 350]),
        ("caiso_15min", {}, "2024-01-10 08:00", [25, 65]),
        ("caiso_autumn", {}, "2025-11-02 08:00", [20, 30]),
        ("ember_countries", {"where": {"Country": "finland"}}, "2024-01-10 00:00", [110]),
        ("energinet_15min", {}, "2025-09-30 22:00", [25, 65]),
        ("energinet_15min", {"column": "DayAheadPriceDKK"}, "2025-09-30 22:00", [187.5]),
        ("energinet_autumn", {"where": {"PriceArea": "DK1"}}, "2023-10-29 00:00", [30, 40]),
        ("entsoe_autumn", {}, "2025-10-26 00:00", [35, 75]),
        ("entsoe_sequences", {}, "2025-01-09 23:00", [25]),
        ("entsoe_sequences", {"where": {"Sequence": "*2"}}, "2025-01-09 23:00", [125]),
        ("ercot_autumn", {"where": HUB}, "2024-11-03 06:00", [65, 105]),
        ("ercot_spring", {"where": HUB}, "2024-03-10 07:00", [65, 105]),
        (
            "ercot_day_ahead_autumn",
            {"where": {"SettlementPoint": "HB_HOUSTON"}},
            "2024-11-03 06:00",
            [20, 30],
        ),
        ("nordpool_autumn", {"column": "SYS"}, "2018-10-28 00:00", [30, 40]),
        ("nordpool_spring", {"column": "SYS"}, "2018-03-25 00:00", [20, 30]),
        ("nordpool_portal_autumn", {}, "2024-10-27 00:00", [30, 40]),
        ("nyiso_autumn", {"where": CITY}, "2025-11-02 05:00", [20, 30]),
        ("nyiso_5min_autumn", {}, "2025-11-02 04:00", [65, 185, 305]),
        ("nyiso_report_autumn", {}, "2025-11-02 05:00", [20, 30]),
        # 10 all hour, but for 234 s at 110 and 60 s at 70.
        ("nyiso_report_5min", {}, "2022-07-01 14:00", [10 + (100 * 234 + 60 * 60) / 3600]),
        ("octopus_api", {}, "2024-07-10 00:00", [315]),
        ("octopus_api_two_rates", {}, "2024-07-10 03:00", [90, 150, *[210] * 18]),
    ],
)
def test_a_built_in_layout_gives_its_prices_in_a_study_on_utc(name, options, utc, prices):
    assert hours(name, utc, len(prices), "per MWh", options) == approx(prices)


@pytest.mark.parametrize(
    ("name", "options", "utc", "prices"),
    [
        ("aeso_autumn", ALBERTA | {"column": "Price"}, "2024-11-03 07:00", [20, 30]),
        ("aeso_spring", ALBERTA | {"column": "Price"}, "2024-03-10 07:00", [10, 20, 30]),
        ("elering", {}, "2024-07-10 00:00", [10.5, 20.5]),
        ("netztransparenz_autumn", {}, "2024-10-26 23:00", [15, 25, 35, 45]),
        ("energy_charts", {}, "2025-06-30 00:00", [30]),
        (
            "energy_stats_uk",
            {"header": ["time", "clock", "code", "region", "price"], "unit": "p/kWh"},
            "2021-08-10 00:00",
            [150],
        ),
        (
            "isone_autumn",
            NEW_YORK | {"footer": 1, "date_order": "mdy", "column": "Locational Marginal Price"},
            "2024-11-03 05:00",
            [20, 30],
        ),
        ("isone_spring", NEW_YORK | {"column": "DA_LMP"}, "2025-03-09 05:00", [10, 20, 30]),
        (
            "jepx",
            {"columns": {"interval": "時刻コード"}, "resolution": "30min", "zone": "Asia/Tokyo"}
            | {"column": "システムプライス"},
            "2023-03-31 16:00",
            [35_000],
        ),
        (
            "miso",
            {"date_order": "mdy", "where": {"Node": "ILLINOIS.HUB", "Value": "LMP"}},
            "2024-07-10 07:00",
            [30],
        ),
        (
            "nz_emi",
            {"where": {"PointOfConnection": "ABY0111"}, "resolution": "30min"}
            | {"zone": "Pacific/Auckland"},
            "2024-01-09 12:00",
            [35],
        ),
        (
            "omie_marginal",
            {"header": ["year", "month", "day", "hour", "PT", "ES"], "column": "ES", "footer": 1}
            | {"zone": "Europe/Madrid"},
            "2024-01-10 01:00",
            [30],
        ),
        (
            "omie_report_autumn",
            {"where": {"": "*español*"}, "zone": "Europe/Madrid"},
            "2022-10-30 00:00",
            [30, 40],
        ),
        (
            "spp",
            {"where": {"Pnode": "SPPNORTH_H"}, "column": "LMP", "date_order": "mdy"},
            "2026-10-01 07:00",
            [30],
        ),
    ],
)
def test_the_general_options_read_other_markets(name, options, utc, prices):
    assert hours(name, utc, len(prices), "per MWh", options) == approx(prices)


@pytest.mark.parametrize(
    ("name", "options", "utc", "mw"),
    [
        ("aemo_30min", {}, "2018-01-09 14:00", [1500]),
        ("caiso_demand", {}, "2024-07-10 07:00", [10, 20]),
        (
            "ercot_load_autumn",
            {"column": "ERCOT", "zone": "America/Chicago", "date_order": "mdy"},
            "2024-11-03 05:00",
            [10, 20, 30, 40],
        ),
        ("fingrid_meter", {}, "2024-07-09 21:00", [0.0015, 0.0025]),
        ("london_meter", {}, "2012-10-12 00:00", [0.003]),
        ("renewables_ninja", {}, "2019-07-10 10:00", [0.01, 0.02]),
        ("nyiso_load_autumn", {"where": CITY}, "2025-11-02 05:00", [20, 30]),
        ("octopus_meter", {}, "2025-10-08 23:00", [0.003]),
        ("green_button", {"column": "USAGE"}, "2024-01-10 00:00", [0.01]),
        (
            "esb_meter",
            {"column": "Read Value", "where": {"Read Type": "*Import*"}, "date_order": "dmy"},
            "2024-01-10 00:00",
            [0.0015, 0.0035],
        ),
    ],
)
def test_demand_and_meter_exports_give_mw(name, options, utc, mw):
    assert hours(name, utc, len(mw), "MW", options) == approx(mw)


def test_nord_pool_s_web_page_that_is_called_a_workbook_loads(saved):
    rows = [["Elspot Prices in øre/kWh"], ["", "Hours", "SYS", "Oslo"]]
    rows += [["13-06-2019", f"0{h}&nbsp;-&nbsp;0{h + 1}", "5,50", f"{h + 1},25"] for h in range(2)]
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    source = saved(f"<html><body><table>{body}</table></body></html>", "e.xls", column="Oslo")
    time = TimeAxis(pd.Timestamp("2019-06-12 22:00"), pd.Timedelta(hours=1), 2)
    assert list(read_series(source, time, what="x", unit="per MWh")["Oslo"]) == [12.5, 22.5]


def session(name, zone, row, **options):
    """A row's arrival and departure in UTC and its kWh, with whatever `check` would suggest."""
    source = {"file": str(HERE / "exports" / f"sessions_{name}.csv"), **options}
    fleet = {"sessions": source, "max_kw": 50, "bad_rows": "drop", "fold": "day"}
    time = {"start": "2026-01-13", "steps": 1, "zone": zone}
    study = Study({"time": time, "plugins": {"market": {"prices": 1}, "fleet": fleet}})
    try:
        Job(study).case  # noqa: B018
    except InputError as error:
        study = study.changed(try_remedies(study, error).sources)
    job = Job(study)
    found = read_records(job.setup.options["fleet"], job.case, "sessions")[1].loc[row - 1]
    return f"{found.arrival:%F %R}", f"{found.departure:%F %R}", found.energy_kwh


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "zone", "row", "expected"),
    [
        ("evcc_german", "Europe/Berlin", 2, ("2026-05-13 16:00", "2026-05-14 05:00", 10.125)),
        ("keba_p30", "Europe/Berlin", 3, ("2026-02-03 17:00", "2026-02-03 21:00", 10)),
        ("palo_alto_chargepoint", "UTC", 3, ("2019-11-03 08:30", "2019-11-03 09:15", 4)),
        ("palo_alto_chargepoint", "UTC", 4, ("2017-04-20 22:00", "2017-04-21 02:00", 10)),
        ("paris_belib", "UTC", 1, ("2017-04-13 22:30", "2017-04-14 04:30", 10)),
        ("powerflex_santa_barbara", "UTC", 3, ("2026-03-08 06:00", "2026-03-08 14:00", 20)),
        ("sap_labs_france", "UTC", 3, ("2018-06-27 06:00", "2018-06-27 15:00", 20)),
        ("town_of_cary", "UTC", 4, ("2022-01-10 13:00", "2022-01-11 19:00", 60)),
        ("uk_dft_fasts", "Europe/London", 3, ("2017-10-28 23:30", "2017-10-29 02:30", 5)),
    ],
)
def test_a_charging_export_loads_with_the_lines_that_check_suggests(name, zone, row, expected):
    assert session(name, zone, row) == expected


def test_dates_are_not_read_without_the_times_of_day_beside_them():
    own = {"columns": {"energy_kwh": "PowerConsumption"}, "unit": {"energy_kwh": "Wh"}}
    found = session("ail_lugano", "Europe/Zurich", 1, **own)
    assert found == ("2017-01-03 21:00", "2017-01-04 01:00", 10)


@pytest.mark.parametrize(
    ("name", "changes", "cost"),
    [
        ("aemo-interval-ending", {}, 20),
        ("aemo-interval-ending", {"market.prices.zone": "Australia/Brisbane"}, 20),
        ("aemo-interval-ending", {"market.prices.zone": "UTC+10:05"}, 20),
        ("bad-date-not-droppable", {}, 0.5),
        ("dundee-unnamed-column", {}, 0.5),
        ("ember-plain", {}, 10),
        ("entsoe-two-sequences", {}, 25),
        ("ercot-hour-and-interval", {"market.prices.where": HUB}, 25),
        ("nordpool-date-and-hours", {}, 60),
        ("nyiso-row-per-zone", {"market.prices.where": {"Name": "CAPITL"}}, 30),
        ("price-per-kwh", {}, 150),
        ("semi-rapid-is-22kw", {}, 22 * 0.01 + 18 * 0.1),
        (
            "swapped-iso-dates",
            {"fleet.sessions": {"file": "sessions.csv", "swapped_dates": "mend"}},
            1.5,
        ),
        ("utc-header-read-as-local", {}, 30),
        ("wh-and-w-columns", {}, 1),
    ],
)
def test_a_study_on_an_export_costs_what_a_hand_calculation_gives(name, changes, cost):
    changes = {f"plugins.{key}": value for key, value in changes.items()}
    assert pevframe.run(Study.load(HERE / "studies" / name, changes=changes)).objective == approx(
        cost
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("matpower-rounded-curve/c.m", (3208.986 + 3241.4) / 2),
        ("matpower-rounded-curve/inf.m", 3980),
        ("opendss-nul-byte/nul.dss", 0.1),
    ],
)
def test_a_rounded_curve_an_endless_limit_and_a_zero_byte_are_read(name, cost):
    assert pevframe.run(HERE / "studies" / name).objective == approx(cost, abs=1e-3)


def test_a_curve_that_is_concave_by_more_than_its_rounding_is_followed(saved):
    text = (HERE / "studies/matpower-rounded-curve/c.m").read_text().replace("3219.79", "3219.99")
    halfway = (3219.99067 + 3230.59533) / 2
    assert pevframe.run(saved(text, "c.m")["file"]).objective == approx(halfway, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ercot-hour-and-interval", "'Settlement Point Name' tells .* HB_HOUSTON, HB_WEST"),
        (
            "nyiso-row-per-zone",
            "line 3 has the time of line 2. The column 'Name' .* CAPITL, CENTRL",
        ),
    ],
)
def test_no_zone_is_chosen_for_the_user(name, message):
    with pytest.raises(InputError, match=message):
        pevframe.run(HERE / "studies" / name)


def test_a_swap_that_is_not_mended_is_a_warning():
    first, _ = Job(HERE / "studies/swapped-iso-dates").case.warnings
    assert "line 4" in first and "11 December 2018" in first and "12 November 2018" in first


def test_a_study_s_own_layout_comes_first_and_serves_tables_too(saved):
    prices = saved("SETTLEMENTDATE,RRP\n2026-01-13 00:00,7\n2026-01-13 01:00,9\n", "p.csv")
    sessions = saved("In,Out,Menge\n2026-01-13 00:00,2026-01-13 01:00,5000\n", "s.csv")
    names = {"arrival": "In", "departure": "Out", "energy_kwh": "Men*"}
    study = Study(
        {
            "time": {"start": "2026-01-13", "steps": 2},
            "layouts": {
                "ours": {"recognised_by": ["RRP"], "scale": 10},
                "box": {"recognised_by": ["Menge"], "columns": names, "unit": {"Menge": "Wh"}},
            },
            "plugins": {"market": {"prices": prices}, "fleet": {"sessions": sessions, "max_kw": 9}},
        }
    )
    assert pevframe.run(study).objective == approx(0.005 * 70)
    doubled = Job(study).substudy({"layouts.ours.scale": 20})
    assert doubled.run().objective == approx(0.005 * 140)
