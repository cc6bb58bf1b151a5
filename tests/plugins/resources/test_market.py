import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pevframe
from pevframe import InfeasibleError, InputError, Job, Plugin, hook
from small_studies import adding, failed_checks

BATTERY = {"units": [{"name": "b", "power_mw": 4, "energy_mwh": 4, "initial_mwh": 2}]}


def study(market, *, time=None, **plugins):
    time = time or {"start": "2026-01-13", "steps": 2}
    return {"format": 1, "time": time, "plugins": {"market": market, **plugins}}


def prices(source, start, zone, **time):
    time = {"start": start, "zone": zone, **(time or {"days": 1})}
    return Job(study({"prices": source}, time=time)).case.inputs["market.price"].values


def position(results, stage=""):
    return results[f"market.position{stage}"].squeeze("market").values


class Later(Plugin):
    """Adds one later stage with the inputs given."""

    name = "later"

    @hook
    def add_stages(self, model):
        inputs, weights = self.options(model.case)
        model.add_stage("later", inputs, weights=weights)


def with_two_loads(market):
    def inputs(case):
        weights = xr.DataArray([0.5, 0.5], [pd.Index(["low", "high"], name="scenario")])
        return {"load.demand_mw": case.inputs["load.demand_mw"] + weights * [-2, 6]}, weights

    return Job(study(market, load={"series": 5})).substudy(plugins=[Later(inputs)])


def test_the_contracts_price_file_is_bought_at_without_limit(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("time,price\n2026-01-13 00:00,30\n2026-01-13 01:00,-10\n")
    results = pevframe.run(study({"prices": str(file)}, load={"series": [1000, 2]}))
    assert results.costs == {"market.energy": pytest.approx(29_980)}
    assert results["balance.price"].values.ravel() == pytest.approx([30, -10])


def test_costs_follow_the_steps_length_and_weight():
    time = {"start": "2026-01-13", "steps": 2, "step": "15min", "weight": 365}
    results = pevframe.run(study({"prices": [20, 40]}, time=time, load={"series": 4}))
    assert results.objective == pytest.approx(365 * 60)
    assert results.metrics["market_bought_mwh"] == pytest.approx(730)


def test_limits_cap_buying_and_selling():
    market = {"prices": [10, 50], "buy_limit_mw": 1.5, "sell_limit_mw": [9, 1]}
    assert position(pevframe.run(study(market, storage=BATTERY))) == pytest.approx([1, -1])
    with pytest.raises(InfeasibleError, match="market"):
        pevframe.run(study(market, load={"series": 2}))


@pytest.mark.parametrize(("fee", "cost"), [(15, -2 * (40 - 15 - 5)), (36, 0)])
def test_fees_stop_a_trade_that_does_not_cover_them(fee, cost):
    market = {"prices": [10, 50], "buy_fee": fee, "sell_fee": 5}
    assert pevframe.run(study(market, storage=BATTERY)).objective == pytest.approx(cost)


@pytest.mark.parametrize(
    ("sale", "limits", "sold"),
    [
        ({}, {}, 4),
        ({"duration_h": 2}, {}, 1),
        ({"limit_mw": 3}, {}, 3),
        ({}, {"sell_limit_mw": 0.5}, 0.5),
        ({"direction": "down"}, {"buy_limit_mw": 0.25}, 0.25),
    ],
)
def test_reserve_sold_fits_the_battery_the_market_and_the_connection(sale, limits, sold):
    market = {"prices": 30, "buy_fee": 99, "reserve": {"fcr": {"price": 7, **sale}}, **limits}
    results = pevframe.run(study(market, storage=BATTERY))
    assert results.costs["market.reserve"] == pytest.approx(-2 * 7 * sold)


def test_a_scenario_pays_the_price_and_the_imbalance_on_its_deviation():
    results = with_two_loads({"prices": [10, 20], "imbalance_price": 3}).run()
    assert position(results, "@later").ravel() == pytest.approx([4, 4, 8, 8])
    assert results.costs == pytest.approx({"market.energy": 6 * 30, "market.imbalance": 2 * 2 * 3})


def test_a_firm_position_cannot_follow_a_scenario():
    with pytest.raises(InfeasibleError):
        with_two_loads({"prices": 10, "firm": True}).run()


def test_a_scenarios_price_applies_to_the_whole_position():
    def inputs(case):
        weights = xr.DataArray([0.25, 0.75], [pd.Index(["a", "b"], name="scenario")])
        return {"market.price": case.inputs["market.price"] * weights * 4}, weights

    job = Job(study({"prices": 10, "firm": True}, load={"series": 5}))
    assert job.substudy(plugins=[Later(inputs)]).run().objective == pytest.approx(10 * 25)


def test_a_window_reads_its_own_prices():
    job = Job(study({"prices": [10, 20]}, load={"series": 1}))
    assert job.substudy(time=job.time.window(1, 2)).run().objective == pytest.approx(20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "change", "check"),
    [
        ("market.position", 9, "market.buy_limit"),
        ("market.position", -9, "market.sell_limit"),
        ("market.position", 0.1, "costs.market.energy"),
        ("market.position", 0.1, "costs.market.fees"),
        ("market.fcr.sold", 1, "market.reserve_sold"),
        ("storage.reserve.fcr", 1, "market.reserve_limit"),
        ("storage.reserve.fcr", -1, "costs.market.reserve"),
    ],
)
def test_the_audit_sees_a_corrupted_result(table, change, check):
    market = {"prices": [10, 50], "buy_limit_mw": 5, "sell_limit_mw": 5, "buy_fee": 1}
    job = Job(study(market | {"reserve": {"fcr": {"price": 1, "limit_mw": 1}}}, storage=BATTERY))
    assert check in failed_checks(job, job.run(), adding(table, change))


def test_the_audit_sees_an_unpaid_imbalance():
    job = with_two_loads({"prices": 10, "imbalance_price": 3})
    results = job.run()
    results.costs["market.imbalance"] = 0.0
    job.audit(results)
    assert not results.audit["checks"]["costs.market.imbalance"]["passed"]


@pytest.mark.parametrize(
    ("name", "zone", "start", "hours", "first", "mean"),
    [
        ("entsoe_de_lu_2019.csv", "Europe/Berlin", "2019-01-01", 8760, 28.32, 37.67),
        ("smard_2024.csv", "Europe/Berlin", "2024-01-01", 8784, 0.10, 78.51),
        ("pjm_rto_2025.csv", "America/New_York", "2025-01-01", 8737, 21.024537, 47.87),
    ],
)
def test_a_whole_export_loads_as_it_is_in_any_study_zone(
    data, name, zone, start, hours, first, mean
):
    file = str(data / "prices" / name)
    local = prices(file, start, zone, steps=hours)
    assert (local[0], local.mean()) == pytest.approx((first, mean), abs=0.005)
    in_utc = pd.Timestamp(start, tz=zone).tz_convert(None).isoformat()
    assert np.array_equal(prices(file, in_utc, "UTC", steps=hours), local)


@pytest.mark.parametrize(
    ("name", "zone", "day", "written", "hours", "separator", "column"),
    [
        ("entsoe_de_lu_2019.csv", "Europe/Berlin", "2019-03-31", "31.03.2019", 23, ",", (0, 1)),
        ("entsoe_de_lu_2019.csv", "Europe/Berlin", "2019-10-27", "27.10.2019", 25, ",", (0, 1)),
        ("smard_2024.csv", "Europe/Berlin", "2024-03-31", "31.03.2024", 23, ";", (0, 2)),
        ("smard_2024.csv", "Europe/Berlin", "2024-10-27", "27.10.2024", 25, ";", (0, 2)),
        ("pjm_rto_2025.csv", "America/New_York", "2025-03-09", "3/9/2025", 23, ",", (1, 9)),
        ("pjm_rto_2025.csv", "America/New_York", "2025-11-02", "11/2/2025", 25, ",", (1, 9)),
    ],
)
def test_a_day_on_which_the_clocks_change_has_the_exports_rows_in_order(
    data, name, zone, day, written, hours, separator, column
):
    file = data / "prices" / name
    rows = [line.replace('"', "").split(separator) for line in file.read_text("utf-8").splitlines()]
    cells = [row[column[1]] for row in rows if row[column[0]].startswith(written)]
    expected = [float(cell.replace(",", ".")) for cell in cells if cell]
    assert len(expected) == hours
    assert prices(str(file), day, zone) == pytest.approx(expected)


def test_a_smard_zone_is_chosen_by_its_name_and_a_gap_in_it_is_refused(data):
    file = str(data / "prices" / "smard_2024.csv")
    assert prices({"file": file, "column": "polen"}, "2024-01-01", "Europe/Berlin")[0] == 76.69
    with pytest.raises(InputError, match=r"line 2.*no value for 2024-01-01 00:00"):
        prices({"file": file, "column": "DE/AT/LU"}, "2024-01-01", "Europe/Berlin")


def test_a_day_beyond_the_export_is_refused_with_what_it_covers(data):
    with pytest.raises(InputError, match="covers 2025-01-01 00:00 to 2025-12-31 01:00"):
        prices(str(data / "prices" / "pjm_rto_2025.csv"), "2025-12-31", "America/New_York")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,price\n2026-01-13 00:00,30\n2026-01-13 01:00,\n", "price.*2026-01-13 01:00"),
        ("time,a,b\n2026-01-13 00:00,1,2\n2026-01-13 01:00,1,2\n", "Choose it with `column`"),
        (
            "datetime_beginning_utc,pnode_id,total_lmp_da\n"
            "1/13/2026 12:00:00 AM,1,20\n1/13/2026 12:00:00 AM,2,30\n",
            "line 3.*'pnode_id' tells such rows apart, with the values 1, 2",
        ),
    ],
)
def test_a_price_file_that_leaves_doubt_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        prices(str(tmp_path / "p.csv"), "2026-01-13", "UTC", steps=2)


@pytest.mark.parametrize(
    "lines",
    [
        [
            "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)",
            "26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST),BZN|NL,Without Sequence,1,",
            "26/10/2025 02:00:00 (CEST) - 26/10/2025 02:00:00 (CET),BZN|NL,Without Sequence,2,",
            "26/10/2025 02:00:00 (CET) - 26/10/2025 03:00:00,BZN|NL,Without Sequence,3,",
        ],
        [
            "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;Belgium [€/MWh]",
            "Oct 26, 2025 1:00 AM;Oct 26, 2025 2:00 AM;1.00;-",
            "Oct 26, 2025 2:00 AM;Oct 26, 2025 3:00 AM;2.00;-",
            "Oct 26, 2025 2:00 AM;Oct 26, 2025 3:00 AM;3.00;-",
        ],
    ],
)
def test_the_newer_entsoe_and_the_english_smard_layouts_load(tmp_path, lines):
    (tmp_path / "p.csv").write_text("\n".join(lines), "utf-8")
    assert list(prices(str(tmp_path / "p.csv"), "2025-10-25 23:00", "UTC", steps=3)) == [1, 2, 3]
