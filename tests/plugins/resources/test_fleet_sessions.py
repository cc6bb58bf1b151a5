import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from fleet_studies import car, kw, solve, trading
from pevframe import InputError, Job, PluginError
from pevframe_plugins.resources.fleet import Sessions

DAY = [10] * 24


def loaded(study):
    case = Job(study).case
    return case.plugin("fleet").sessions, " ".join(case.notes)


def test_a_session_that_asks_too_much_is_named_with_its_shortfall():
    with pytest.raises(InputError, match=r"(?s)van.*shortfall of 6 kWh.*bad_rows: clip"):
        loaded(trading(DAY, [car(0, 2, 20, 7, id="van")]))


BAD = [
    car(0, 2, 20, 7, id="greedy"),
    car(0, 2, -3, 7, id="negative"),
    car(0, 2, 1, 7, id="open") | {"departure": None},
    car(0, 700, 1, 7, id="swapped"),
    car(0, 2, 5, 7, id="good"),
]


def test_bad_rows_are_all_counted_and_named():
    with pytest.raises(InputError) as error:
        loaded(trading(DAY, BAD))
    for text in ("1 with no end (open)", "negative energy (negative)", "(swapped)", "(greedy)"):
        assert text in str(error.value)


@pytest.mark.parametrize(("rule", "energy"), [("drop", 5), ("clip", 19)])
def test_bad_rows_are_dropped_or_clipped_on_request_and_reported(rule, energy):
    sessions, notes = loaded(trading(DAY, BAD, bad_rows=rule))
    assert sessions.energy_kwh.sum() == approx(energy)
    assert f"leaving out {25 - energy:.1f} kWh" in notes


def test_a_stay_across_an_end_keeps_its_share_and_the_rest_is_reported():
    results = solve(trading([1, 2], [car(-1, 3, 8, 7)]))
    assert kw(results) == approx([4, 0])
    assert "leaves out 4.0 kWh" in " ".join(results.notes)


@pytest.mark.parametrize("aggregation", ["vehicles", "profiles", "pooled"])
def test_a_wrapped_stay_goes_on_from_the_start(aggregation):
    study = trading([1, 0, 3, 2], [car(2, 5, 10, 7)], ends="wrap", aggregation=aggregation)
    assert kw(solve(study)) == approx([7, 0, 0, 3])


def test_sessions_that_all_miss_the_horizon_are_refused_with_their_dates():
    with pytest.raises(InputError, match="2026-01-15 to 2026-01-15"):
        loaded(trading(DAY, [car(50, 52, 1, 7)]))


def test_a_session_at_an_unknown_bus_is_refused_on_loading():
    grid = {"grid": {"lines": [{"name": "ab", "from_bus": "a", "to_bus": "b", "x_pu": 0.1}]}}
    sessions = [car(0, 2, 1, 7, id="here", bus="a"), car(0, 2, 1, 7, id="lost", bus="z")]
    study = trading(DAY, sessions, plugins=grid)
    study["plugins"]["market"]["bus"] = "a"
    with pytest.raises(InputError, match=r"lost.*'z'.*not a bus"):
        loaded(study)


def test_two_spellings_of_one_bus_are_refused():
    with pytest.raises(InputError, match="'north' looks like 'North'"):
        loaded(trading(DAY, [car(0, 2, 1, 7, bus=name) for name in ("North", "north")]))


def test_folding_averages_the_days_of_the_range_empty_ones_too():
    sessions = [car(8, 9, 6, 7), car(72 + 8, 72 + 9, 2, 7), car(24 * 9, 24 * 9 + 1, 5, 7)]
    fleet = {"fold": "day", "dates": {"last": "2026-01-16"}, "time": {"start": "2027-06-01"}}
    power = kw(solve(trading(DAY * 2, sessions, **fleet)))
    assert power[[8, 32]] == approx([2, 2])
    assert power.sum() == approx(4)


def test_a_folded_week_keeps_the_weekdays():
    # 13 January 2026 is a Tuesday, and 2 February a Monday.
    sessions = [car(8, 9, 6, 7), car(168 + 8, 168 + 9, 2, 7)]
    study = trading(DAY * 2, sessions, fold="week", time={"start": "2026-02-02"})
    assert np.flatnonzero(power := kw(solve(study))).tolist() == [32]
    assert power[32] == approx(4)


def test_a_typical_day_keeps_its_clock_times_when_the_clocks_change():
    time = {"start": "2026-03-29", "zone": "Europe/Berlin"}
    sessions, _ = loaded(trading([10] * 23, [car(8, 9, 6, 7)], fold="day", time=time))
    assert sessions.arrival_h == approx([7])


def test_resampling_draws_that_many_of_the_records():
    sessions, _ = loaded(trading(DAY, [car(8, 9, 6, 7), car(100, 103, 2, 7)], vehicles=400))
    assert len(sessions) == 400
    assert set(zip(sessions.arrival_h, sessions.energy_kwh, strict=True)) == {(8, 6), (4, 2)}
    assert (sessions.energy_kwh == 6).mean() == approx(0.5, abs=0.1)


def test_any_layout_loads_by_a_column_map(tmp_path):
    (tmp_path / "x.csv").write_text("Von;Bis;Menge\n13.01.2026 01:30;13.01.2026 03:00;2,5\n")
    columns = {"arrival": "Von", "departure": "Bis", "energy_kwh": "Menge"}
    source = {"file": str(tmp_path / "x.csv"), "columns": columns}
    with pytest.raises(InputError, match="max_kw: 7"):
        loaded(trading(DAY, source))
    sessions, _ = loaded(trading(DAY, source, max_kw=11))
    assert (sessions.arrival_h, sessions.stay_h, sessions.energy_kwh) == (1.5, 1.5, 2.5)


def exported(data, name):
    """Arrival, departure and kWh of a real export, read by pandas alone."""
    path = data / "ev-sessions" / name
    if name.endswith("json"):
        rows = pd.DataFrame(json.loads(path.read_text())["_items"])
        times = [pd.to_datetime(rows[k], utc=True) for k in ("connectionTime", "disconnectTime")]
        return *times, rows["kWhDelivered"]
    if name == "norway_residential.csv":
        rows = pd.read_csv(path, sep=";", decimal=",")
        keys = "Start_plugin", "End_plugout"
        return *(pd.to_datetime(rows[k], dayfirst=True, utc=True) for k in keys), rows["El_kWh"]
    rows = pd.read_csv(path)
    if name == "boulder.csv":
        times = [pd.to_datetime(rows[f"{k}_Date___Time"], utc=True) for k in ("Start", "End")]
        return *times, rows["Energy__kWh_"]
    texts = (rows[f"{k} Date"].str[:11] + rows[f"{k} Time"] for k in ("Start", "End"))
    return *(pd.to_datetime(text, utc=True) for text in texts), rows["Total kWh"]


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("acn_office001.json", "2019-09-10"),
        ("boulder.csv", "2018-06-12"),
        ("dundee.csv", "2018-02-26"),
        ("norway_residential.csv", "2019-11-12"),
    ],
)
def test_a_real_export_loads_as_it_is(data, name, day):
    arrival, departure, energy = exported(data, name)
    start, stay_h = pd.Timestamp(day, tz="UTC"), (departure - arrival) / pd.Timedelta(hours=1)
    today = arrival.dt.normalize() == start
    wanted = today & (energy >= 0) & (stay_h > 0) & (stay_h <= 336)
    fleet = {"max_kw": 50, "bad_rows": "clip", "dates": {"first": day, "last": day}}
    study = trading(DAY * 14, str(data / "ev-sessions" / name), time={"start": day}, **fleet)
    sessions, _ = loaded(study)
    assert len(sessions) == wanted.sum() > 0
    hours = (arrival[wanted] - start) / pd.Timedelta(hours=1)
    assert np.sort(sessions.arrival_h) == approx(np.sort(hours))
    assert sessions.stay_h.sum() == approx(stay_h[wanted].sum())
    assert sessions.energy_kwh.sum() == approx(energy[wanted].sum(), rel=0.02)


def test_dundees_swapped_dates_are_refused(data):
    study = trading(DAY, str(data / "ev-sessions/dundee.csv"), max_kw=50, fold="day")
    with pytest.raises(InputError, match=r"10 with no end.*a stay over 336 h"):
        loaded(study)


def test_commuters_follow_the_papers_distributions():
    sessions, _ = loaded(trading(DAY, vehicles=20_000, max_kw=1e5, battery_kwh=1e4))
    assert len(sessions) == 20_000
    assert stats.circmean(sessions.arrival_h, 24) == approx(17.47, abs=0.1)
    assert stats.circstd(sessions.departure_h % 24, 24) == approx(3.24, abs=0.1)
    log_miles = np.log(sessions.energy_kwh / 0.16 / 1.609344)
    assert (log_miles.mean(), log_miles.std()) == approx((2.98, 1.14), abs=0.03)


def test_the_seed_alone_decides_the_draw():
    first, again, other = (loaded(trading(DAY, vehicles=50, seed=n))[0] for n in (1, 1, 2))
    assert (first.arrival_h == again.arrival_h).all()
    assert (first.arrival_h != other.arrival_h).all()


def test_classes_and_buses_take_their_shares():
    classes = [{"share": 3, "battery_kwh": 30}, {"share": 1, "battery_kwh": 80, "max_kw": 11}]
    sessions, _ = loaded(trading(DAY, vehicles=200, classes=classes, bus={"a": 1, "b": 4}))
    assert ((sessions.battery_kwh == 80) & (sessions.max_kw == 11)).sum() == 50
    assert np.bincount(sessions.site).tolist() == [40, 160]


def test_a_lot_never_holds_more_cars_than_spaces():
    sessions, _ = loaded(trading(DAY, vehicles=500, travel={"model": "lot", "spaces": 100}))
    there = (sessions.arrival_h[:, None] >= sessions.arrival_h) & (
        sessions.arrival_h[:, None] < sessions.departure_h
    )
    assert there.sum(axis=1).max() == 100 < len(sessions)
    assert sessions.arrival_h.min() >= 5
    assert 0.3 * 40 <= sessions.arrival_kwh.min() <= sessions.arrival_kwh.max() <= 0.9 * 40


def test_a_surveyed_vehicle_charges_at_home_what_it_drove_since():
    trips = [
        {"vehicle": "a", "start": start, "end": end, "distance_km": km, "destination": place}
        for start, end, km, place in [
            ("07:30", "08:00", 20, "work"),
            ("17:00", "17:45", 30, "Home"),
            ("19:00", "20:00", 10, "home"),
        ]
    ]
    travel = {"model": "survey", "trips": trips}
    sessions, _ = loaded(trading(DAY, vehicles=1, travel=travel, max_kw=11, kwh_per_km=0.2))
    assert sessions.arrival_h == approx([17.75, 20])
    assert sessions.departure_h == approx([19, 31.5])
    assert sessions.energy_kwh == approx([10, 2])


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        ({}, "`sessions` .* or `vehicles`"),
        ({"vehicles": 10**9}, "vehicles"),
        ({"vehicles": 5_000_000, "time": {"step": "1d"}}, "`scale`"),
        ({"vehicles": 5, "min_soc": 0.9, "max_soc": 0.5}, "min_soc"),
        ({"vehicles": 5, "site_limit_kw": {"x": 1}}, "no vehicles at bus 'x'"),
    ],
)
def test_bad_settings_are_refused_by_name(fleet, message):
    with pytest.raises(InputError, match=message):
        loaded(trading(DAY, **fleet))


@pytest.mark.parametrize("aggregation", ["auto", "profiles", "pooled"])
def test_a_fleet_without_vehicles_takes_nothing(aggregation):
    assert solve(trading(DAY, vehicles=0, aggregation=aggregation)).objective == 0


@pytest.mark.parametrize(
    "fleet",
    [
        {"vehicles": 20, "classes": [{"max_kw": 4, "share": 0.3}, {"max_kw": 7, "share": 0.7}]},
        {"vehicles": 20, "travel": {"model": "lot", "spaces": 10}},
        {"sessions": [car(0, 5, 9, 3), car(2, 9, 4, 7), car(20, 23, 6, 3)]},
        {"sessions": [car(0, 5, 9, 3), car(2, 9, 4, 7), car(20, 23, 6, 3)], "vehicles": 9},
    ],
)
def test_samples_drawn_together_are_those_drawn_one_by_one(fleet):
    following = {"share": 0.4, "prices": list(range(24, 0, -1))}
    fleet = fleet | {"bus": ["a", "b"], "charging": "immediate", "price_following": following}
    plugin = Job(trading([1] * 24, fleets={"one": fleet, "two": fleet})).case.plugin("fleet")
    together, rng = plugin.sample(4, np.random.default_rng(0)), np.random.default_rng(0)
    alone = np.concatenate([plugin.sample(1, rng) for _ in range(4)])
    assert together.values == approx(alone)
    assert not np.allclose(alone[0], alone[1])


def built_by_hand():
    """From hour 0 to hour 4, a battery goes from 10 to 18 kWh."""
    values = [0, 1, 0, 0, 4, 8, 7, 7, 40, 10, 5, 1, 1, False]
    return Sessions(*(np.array([each]) for each in values))


def test_sessions_can_be_built_from_their_public_fields_alone():
    part = Sessions.join([built_by_hand(), built_by_hand()]).clipped(1, 3)
    assert part.arrival_kwh == approx([12, 12])
    assert part.energy_kwh == approx([4, 4])
    assert part.floor_kwh == approx([5, 5])


def test_a_stay_that_is_cut_at_a_known_level_spreads_what_it_still_needs():
    part = Sessions.join([built_by_hand(), built_by_hand()]).clipped(1, 3, np.array([15, np.nan]))
    assert part.arrival_kwh == approx([15, 12])
    assert part.energy_kwh == approx([2, 4])  # two thirds of 3 kWh, and of 6 kWh


def test_fleets_cannot_be_handed_over_once_their_resource_is_declared():
    case = Job(trading([1, 2], [car(0, 2, 4, 4)])).case
    with pytest.raises(PluginError, match="load_data"):
        case.plugin("fleet").hand_over(case)


@pytest.mark.parametrize(
    ("fleet", "kw", "warning"),
    [
        ({"max_kw": 22}, [22, 22, 22], "1 sessions charge at the fleet's `max_kw`"),
        ({"max_kw": 22, "kw_from_model": True}, [7, 22, 50], "assumed to charge at 50 kW"),
    ],
)
def test_a_chargers_name_does_not_overrule_the_fleets_power(fleet, kw, warning):
    stay = {"CP ID": 1, "Start Date": "2026-01-13 08:00", "End Date": "2026-01-13 09:00"}
    models = ("APT 7kW Dual Outlet", "APT Triple Rapid Charger", "Siemens Semi-Rapid")
    study = trading(DAY, [stay | {"Total kWh": 1, "Model": each} for each in models], **fleet)
    assert sorted(loaded(study)[0].max_kw) == kw
    assert warning in Job(study).case.warnings[0]


def test_dundees_swapped_dates_can_be_mended(data):
    file = {"file": str(data / "ev-sessions/dundee.csv"), "swapped_dates": "mend"}
    study = trading(DAY * 12, file, time={"start": "2018-02-22"}, max_kw=50, bad_rows="drop")
    sessions, notes = loaded(study)
    assert 8 * 24 < sessions.arrival_h.max() < 9 * 24  # the last day is 2 March
    assert "outside the horizon" not in str(notes) and "a stay over" not in str(notes)


def test_vehicles_that_are_drawn_from_records_cost_nothing_at_a_scale_of_zero():
    stay = {"id": "a", "arrival": "2026-01-13 01:00", "departure": "2026-01-13 05:00"}
    fleet = {"sessions": [stay | {"energy_kwh": 10, "max_kw": 10}], "vehicles": 3, "scale": 0}
    units = [{"name": "u", "p_max_mw": 9, "cost_per_mwh": 40}]
    plugins = {"fleet": fleet, "load": {"series": 1}, "thermal": {"units": units}}
    results = Job({"time": {"start": "2026-01-13 00:00", "days": 1}, "plugins": plugins}).run()
    assert results.objective == approx(24 * 40)
