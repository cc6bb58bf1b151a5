"""A unit that a file names is converted, or refused."""

import math
from datetime import datetime

import pytest
from pydantic import Field
from pytest import approx

import pevframe
from pevframe import InputError, Job, Row, read_series, read_table
from pevframe.axes.time import TimeOptions
from pevframe.inputs import reading

TIME = {"start": "2026-01-13", "steps": 1}
STAY = "2026-01-13 00:00,2026-01-13 01:00"


class Van(Row):
    name: str
    energy_kwh: float = 0.0
    max_kw: float = 0.0
    distance_km: float = 0.0
    cost_per_mwh: float = 0.0
    stay_h: float = 0.0
    ramp_mw_per_h: float = 0.0
    efficiency: float = Field(1.0, le=1)
    arrival: datetime | None = None


def series(header, *values, minutes=60):
    rows = (
        f"2026-01-13 {n * minutes // 60}:{n * minutes % 60:02},{x}" for n, x in enumerate(values)
    )
    return "\n".join([f"time,{header}", *rows])


def first(source, unit):
    return read_series(source, TimeOptions(**TIME).axis(), what="x", unit=unit).iloc[0].to_dict()


def case(**plugins):
    return Job({"time": TIME, "plugins": {"market": {"prices": 10}, **plugins}}).case


@pytest.mark.parametrize(
    ("header", "unit", "value"),
    [
        ("Load (kW)", "MW", 0.002),
        ("load_kw", "MW", 0.002),
        ("LoadKW", "MW", 0.002),
        ("load_k_w", "MW", 0.002),
        ("Power [W]", "MW", 2e-6),
        ("Leistung in Watt", "MW", 2e-6),
        ("Import/Export kW", "MW", 0.002),
        ("Demand (GW)", "MW", 2000),
        ("Load [kWh/h]", "MW", 0.002),
        ("Tarif 1 (kWh)", "MW", 0.002),
        ("PV_5kW", "MW", 2),
        ("Kr.sand", "MW", 2),
        ("Price (EUR/kWh)", "per MWh", 2000),
        ("Preis in ct/kWh", "per MWh", 20),
        ("price_eur_per_kwh", "per MWh", 2000),
        ("rate_c_kwh", "per MWh", 20),
        ("Price (GBp/kWh)", "per MWh", 20),
        ("Price (GBP/kWh)", "per MWh", 2000),
        ("pris (öre/kWh inkl. moms)", "per MWh", 20),
        ("cena zł/kWh", "per MWh", 2000),
        ("price_kwh", "per MWh", 2000),
        ("price_mwh", "per MWh", 2),
        ("Price per kWh (pence)", "per MWh", 20),
        ("Price (k€/MWh)", "per MWh", 2000),
        ("Prix (c€ HT/kWh)", "per MWh", 20),
        ("Preis (ct netto pro kWh)", "per MWh", 20),
        ("Price (p inc VAT per kWh)", "per MWh", 20),
        ("PriceEURkWh", "per MWh", 2000),
        ("priceperkwh", "per MWh", 2000),
        ("Rate ($/kW-hr)", "per MWh", 2000),
        ("CT price per MWh", "per MWh", 2),
        ("LOADKW", "MW", 0.002),
        ("PKW", "MW", 2),
        ("BMW", "MW", 2),
        ("Load (kilo-watts)", "MW", 0.002),
        ("KWH/hh (per half hour)", "MW", 0.002),
        ("Wirkleistung / kW", "MW", 0.002),
        ("実績(万kW)", "MW", 20),
        ("Capacity ($/MW-day)", "per MW", 2 / 24),
        ("NO1 Price (EUR)", "per MWh", 2),
        ("FCR (EUR/kW/h)", "per MW", 2000),
        ("Wind (km/h)", "m/s", 2 / 3.6),
        ("Availability (%)", "share", 0.02),
        ("Shape (kW)", "share", 2),
    ],
)
def test_a_series_is_converted_from_the_unit_in_its_header(saved, header, unit, value):
    with reading() as record:
        assert list(first(saved(series(header, 2)), unit).values()) == approx([value])
    assert (bool(record.notes) or value == 2) and not record.warnings


@pytest.mark.parametrize(
    "text",
    [
        "time,north\n,kW\n2026-01-13 00:00,2000",
        "time,north\nUTC,[kW]\n2026-01-13 00:00,2000",
        "time,north (kW)\n,-\n2026-01-13 00:00,2000",
        "time,north,unit\n2026-01-13 00:00,2000,kW",
        "Demand in kW\ntime,north\n2026-01-13 00:00,2000",
        "Plant of 500 kW\ntime,north\n2026-01-13 00:00,2",
        "time,north (kW)\n2026-01-13 00:00,2000",
        "time,north,Eenheid\n2026-01-13 00:00,2000,kW",
        "time,variable,north\n2026-01-13 00:00,load_kw,2000",
        "Unit:,kW\ntime,north\n2026-01-13 00:00,2000",
        "Contract capacity (kW),500\ntime,north\n2026-01-13 00:00,2",
        '{"unit": "kW", "data": [{"time": "2026-01-13", "north": 2000}]}',
    ],
)
def test_a_unit_may_stand_in_a_row_a_column_or_the_title(saved, text):
    assert first(saved(text), "MW") == {"north": 2}


@pytest.mark.parametrize("gap", ["n/a", "N/A", "#N/A", "n.a.", "k.A."])
def test_a_first_row_without_a_value_is_not_one_of_units(saved, gap):
    vans = read_table(saved(f"name,max_kw\nold,{gap}\nnew,11"), Van).frame
    assert vans[["name", "max_kw"]].values.tolist() == [["old", 0], ["new", 11]]


def test_a_row_of_units_that_has_an_unknown_one_is_a_warning(saved):
    with reading() as record:
        first(saved("time,a,b\n,kW,hp\n2026-01-13 00:00,1,1"), "MW")
    assert "'b (hp)' has no unit that is known" in record.warnings[0]


@pytest.mark.parametrize(
    ("header", "unit", "warning"),
    [
        ("price_cents", "per MWh", "read in per MWh, without its 'cents'"),
        ("SpotPriceOre", "per MWh", "without its 'ore'"),
        ("Cents paid per kWh", "per MWh", "read in per kWh, without its 'cents'"),
        ("Ár (fillér/kWh)", "per MWh", "without its 'fillér'"),
        ("Price (0.01 EUR/kWh)", "per MWh", "without its '0.01'"),
        ("Load (thousand kW)", "MW", "read in kW, without its 'thousand'"),
        ("Load (x1000 MW)", "MW", "without its 'x1000'"),
        ("Load (10^3 MW)", "MW", "without its '10^3'"),
        ("ppkwh", "per MWh", "has no unit that is known"),
        ("Electricity [J](Hourly)", "MW", "has no unit that is known"),
    ],
)
def test_what_may_change_a_unit_s_size_and_is_not_read_is_a_warning(saved, header, unit, warning):
    with reading() as record:
        first(saved(series(header, 2)), unit)
    assert warning in record.warnings[0]
    with reading() as record:
        first(saved(series(header, 2), unit=unit), unit)
    assert not record.warnings


def test_a_price_in_pence_must_say_for_how_much_energy(saved):
    with pytest.raises(InputError, match=r"for how much energy.*`unit: pence/kWh`") as raised:
        first(saved(series("Price (pence)", 2)), "per MWh")
    mended = saved(series("Price (pence)", 2), **raised.value.remedy)
    assert first(mended, "per MWh") == {"Price": 20}


@pytest.mark.parametrize("word", ["Std", "Day", "MI"])
def test_a_tariff_s_or_a_zone_s_name_is_not_taken_for_a_unit(saved, word):
    assert first(saved(f"time,kind,north\n2026-01-13 00:00,{word},2"), "MW") == {"north": 2}


def test_a_first_row_of_words_and_dates_is_not_taken_for_units(saved):
    rows = [f"{name},Tue Jan 13 2026 17:30:00 GMT+0100" for name in "ab"]
    assert len(read_table(saved("\n".join(["name,arrival", *rows])), Van)) == 2


def test_energy_for_each_row_becomes_its_mean_power(saved):
    assert first(saved(series("kWh", 1, 2, 3, 4, minutes=15)), "MW") == {"kWh": approx(0.01)}


def test_a_meter_s_rising_readings_get_a_warning(saved):
    with reading() as record:
        first(saved(series("Meter (kWh)", *range(1000, 1010))), "MW")
    assert "only ever rise" in record.warnings[0]


@pytest.mark.parametrize("header", ["Zone W", "KW Nord", "GW Bridge", "PV 10 kW", "PV_5_kWp"])
def test_letters_that_may_be_a_name_are_not_converted_and_get_a_warning(saved, header):
    with reading() as record:
        assert first(saved(series(header, 2)), "MW") == {header: 2}
    assert "may be part of its name" in record.warnings[0]


def test_a_plant_s_own_name_raises_no_doubt(saved):
    found = case(renewables={"plants": [{"name": "Park W"}], "series": saved(series("Park W", 2))})
    assert found.inputs["renewables.available_mw"].item() == 2 and not found.warnings


def test_each_spread_column_has_its_own_unit(saved):
    text = "time,zone,value,unit\n2026-01-13,a,2000,kW\n2026-01-13,b,3,MW"
    assert first(saved(text, spread="zone"), "MW") == {"a": 2, "b": 3}


def test_a_share_under_a_percent_sign_is_not_divided_again(saved):
    with reading() as record:
        assert read_table(saved("name,Efficiency (%)\na,0.95"), Van).frame["efficiency"][0] == 0.95
    assert "no value is above 1" in record.warnings[0]


def test_w_beside_another_point_of_the_compass_is_west(saved):
    assert first(saved(series("PV (W),PV (E)", "1,2")), "MW") == {"PV (W)": 1, "PV (E)": 2}


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Load (MW)", "per MWh"),
        ("Price (EUR/MWh)", "MW"),
        ("Wind (m/s)", "MW"),
        ("Q (kVAr)", "MW"),
        ("Price (EUR/100kWh)", "per MWh"),
    ],
)
def test_a_unit_of_another_kind_is_refused_until_the_study_overrules_it(saved, header, unit):
    with pytest.raises(InputError, match=r"data\.csv, column .* its unit is .* set `unit: "):
        first(saved(series(header, 2)), unit)
    assert first(saved(series(header, 2), unit=unit), unit) == {header: 2}


@pytest.mark.parametrize(
    ("header", "cell", "column", "value"),
    [
        ("Energy (Wh)", 7400, "energy_kwh", 7.4),
        ("energy_mwh", 0.02, "energy_kwh", 20),
        ("Max [W]", 7400, "max_kw", 7.4),
        ("Distance (miles)", 10, "distance_km", 16.09344),
        ("cost (p/kWh)", 5, "cost_per_mwh", 50),
        ("Stay (min)", 90, "stay_h", 1.5),
        ("stay_h", "26:30:00", "stay_h", 26.5),
        ("ramp_kw_per_min", 500, "ramp_mw_per_h", 30),
        ("Efficiency (%)", 90, "efficiency", 0.9),
    ],
)
def test_a_table_s_column_is_found_and_converted_in_another_unit(
    saved, header, cell, column, value
):
    assert read_table(saved(f"name,{header}\na,{cell}"), Van).frame[column][0] == approx(value)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Menge", {"unit": {"energy_kwh": "Wh"}}),
        ("Menge", {"unit": {"Menge": "Wh"}}),
        ("Menge", {"scale": {"Menge": 0.001}}),
        ("Menge (Wh)", {}),
        ("Menge (Wh)", {"scale": {"energy_kwh": 0.001}}),
        ("Menge (MWh)", {"unit": {"energy_kwh": "Wh"}}),
    ],
)
def test_a_stated_unit_or_scale_converts_once(saved, header, options):
    source = saved(f"name,{header}\na,2000", columns={"energy_kwh": header}, **options)
    assert read_table(source, Van).frame["energy_kwh"][0] == 2


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (
            "name,P (kW)\na,1",
            {"columns": {"energy_kwh": "P (kW)"}},
            "is power, and .* takes energy",
        ),
        ("name,Energy (kW)\na,1", {}, r"which is power \(kW\). Did you mean 'energy_kwh'"),
        ("name,energy_kwh\n,Wh\na,1", {}, "says kWh, and the row under it says Wh"),
        ("name,energy_wh,energy_mwh\na,1,1", {}, "has both"),
        ("name,energy_kwh\na,1", {"unit": {"energie": "Wh"}}, "`unit` names the column 'energie'"),
        ("name,energy_kwh\na,1", {"unit": "Wh"}, "name the column"),
        ("name,energy_kwh\na,1", {"unit": {"energy_kwh": "furlongs"}}, "is not a unit"),
    ],
)
def test_a_table_s_unit_that_is_wrong_or_in_doubt_is_refused(saved, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(text, **options), Van)


@pytest.mark.parametrize(("scale", "mw", "warns"), [(1.5, 3, 0), (0.001, 2, 0), (0.05, 0.1, 1)])
def test_a_study_that_converts_by_its_own_scale_is_not_converted_twice(saved, scale, mw, warns):
    found = case(load={"series": saved(series("load_kw", 2000)), "scale": scale})
    assert found.inputs["load.demand_mw"].item() == approx(mw)
    assert len(found.warnings) == warns


@pytest.mark.parametrize("bad_rows", ["refuse", "clip", "drop"])
@pytest.mark.parametrize(
    ("cells", "unit"), [("9000,11", "energy_kwh: Wh"), ("9,0.011", "max_kw: MW")]
)
def test_sessions_that_are_a_thousand_times_off_are_told_the_unit(saved, bad_rows, cells, unit):
    sessions = saved(f"arrival,departure,energy_kwh,max_kw\n{STAY},{cells}")
    with pytest.raises(InputError, match=rf"line 2.*`unit: {{{unit}}}`") as raised:
        case(fleet={"sessions": sessions, "bad_rows": bad_rows})
    assert "clip" not in str(raised.value)


@pytest.mark.parametrize(
    ("plugin", "key", "text", "likelier"),
    [
        ("fleet", "sessions", f"arrival,departure,energy_kwh,max_kw\n{STAY},9000,11000", "Wh"),
        ("thermal", "units", "name,p_max_mw,cost_per_mwh\na,300000,30", "kW"),
        ("market", "prices", series("price", 0.25), "per kWh"),
    ],
)
def test_implausible_values_get_a_warning_with_the_likelier_unit(
    saved, plugin, key, text, likelier
):
    assert f"suggests {likelier}." in case(**{plugin: {key: saved(text)}}).warnings[0]


def test_a_stated_unit_settles_an_implausible_price(saved):
    assert not case(market={"prices": saved(series("price", 0.25), unit="EUR/MWh")}).warnings


def test_every_plugin_s_series_is_converted_and_matched_by_name(saved):
    def file(name, header, value):
        return saved(series(header, value), f"{name}.csv")

    found = case(
        market={"prices": 10, "bus": "a", "buy_limit_mw": file("limit", "kW", 5000)},
        grid={"lines": [{"from_bus": "a", "to_bus": "b", "x_pu": 0.1}]},
        load={"series": file("load", "a (MW),b_kw", "1,2000")},
        renewables={"plants": [{"name": "pv", "bus": "a"}], "series": file("pv", "PV [W]", 3e6)},
        hydro={
            "plants": [{"name": name, "p_max_mw": 9, "bus": "a"} for name in ("dam", "weir")],
            "inflow": file("inflow", "weir (kW)", 4000),
        },
    )
    inputs = [
        found.inputs[x] for x in ("load.demand_mw", "renewables.available_mw", "hydro.inflow_mw")
    ]
    assert [each.values.ravel().tolist() for each in inputs] == [[1, 2], [3], [0, 4]]
    assert list(found.resources["load.power"].bus.values) == ["a", "b"]
    assert found.plugin("market").terms.buy_limit.item() == 5


def test_scenarios_are_read_in_the_unit_of_their_input(saved):
    table = saved("scenario,time,value (ct/kWh)\nlow,2026-01-13,1\nhigh,2026-01-13,5\n")
    plugins = {"market": {"prices": 20}, "load": {"series": 1}}
    plugins["stochastic"] = {"uncertain": {"market": {"table": table}}}
    assert pevframe.run({"time": TIME, "plugins": plugins}).objective == approx(30)


def test_inf_is_no_limit_wherever_that_is_the_default(saved):
    units = (
        "name,bus,p_max_mw,cost_per_mwh,ramp_up_mw_per_h,reserve_rate_mw_per_h\ng,a,50,5,Inf,inf"
    )
    lines = "from_bus,to_bus,x_pu,limit_mw,emergency_mw\n" + "a,b,0.1,6,inf\n" * 2
    plugins = {
        "thermal": {"units": saved(units, "units.csv")},
        "grid": {"lines": saved(lines, "lines.csv"), "outages": True},
        "renewables": {
            "plants": [{"name": "pv", "bus": "b", "capacity_mw": math.inf}],
            "series": 1,
        },
        "market": {"prices": 99, "bus": "b", "sell_limit_mw": 0}
        | {"buy_limit_mw": saved(series("limit", "inf"))},
        "load": {"series": {"b": 15}},
        "reserves": {"products": {"spinning": {"requirement_mw": 3, "response_h": 0.1}}},
    }
    assert pevframe.run({"time": TIME, "plugins": plugins}).objective == approx(12 * 5 + 2 * 99)
