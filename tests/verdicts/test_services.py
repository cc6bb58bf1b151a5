"""Reserve products, the parking lot and igdt answer the user's question, or warn."""

import pandas as pd
import pytest
import xarray as xr

import pevframe
from outage_reference import solved
from pevframe import InfeasibleError, InputError, Plugin, hook
from service_studies import Vans, lot, sale, stay, trading
from small_studies import study, unit

FAILING = unit("a", 100, 10, mttf_h=1000)
TOWN = {
    "name": "town",
    "park": 0.3,
    "leave_part": 0.1,
    "leave_full": 0.1,
    "fill": 0.1,
    "drain": 0.1,
}
"""In its steady state a quarter travel, a half are part-charged, and a quarter are full."""
NO_ERRORS = {"demand": 0, "charging_secondary": 0, "charging_tertiary": 0}


def only_warning(plan):
    (warning,) = solved(plan).warnings
    return warning


def first_line(plan):
    with pytest.raises(InfeasibleError) as error:
        solved(plan)
    return str(error.value).splitlines()[0].removeprefix("The study is infeasible. ")


# Vehicles are found by what they declare.


def lot_beside_units(**plugins):
    units = [
        unit("a", 120, 15, mttf_h=900),
        unit("b", 60, 30, mttf_h=900, no_load_cost_per_h=10),
    ]
    fleet = {"travel": {"model": "lot", "spaces": 200}, "charging": "v2g", "max_kw": 11}
    offers = {"up_price": 0, "down_price": 0, "activation_up_price": 12}
    plugins["fleet"] = fleet | {"efficiency": 0.9, "min_soc": 0.3}
    plugins["parking_lot"] = {"energy": {"price": 12}, "reserve": offers}
    return study([100] * 6, units, step="4h", **plugins) | {"solver": {}}


@pytest.mark.slow
def test_srr_counts_a_lot_as_vehicles_by_their_availability():
    base, rare = (
        solved(lot_beside_units(srr={"voll": 7500, "vehicles": {"availability": share}}))
        for share in (1, 0.1)
    )
    assert rare.objective > base.objective + 1
    assert (
        base.metrics["eesev_v2g_mwh"] == base.metrics["eesev_mwh"] > rare.metrics["eesev_mwh"] > 0
    )
    awards = rare["parking_lot.reserve.srr_fast"].values
    assert rare["srr.fast"].values == pytest.approx(0.1 * awards)


def test_the_vehicles_of_a_lot_are_not_on_the_road():
    terms = {"primary_mw": 1, "shortfall_price": 100, "fast_charging": {"vehicles": 1000}}
    results = solved(lot_beside_units(ev_reserve=terms))
    parked = results["parking_lot.parked"].values
    assert parked.max() > 100
    on_road = 1000 - parked
    assert results["ev_reserve.fast_charging"].values == pytest.approx(on_road * 0.1 * 0.05 / 6)


def test_nor_are_those_that_the_chain_has_parked():
    terms = {"primary_mw": 0, "shortfall_price": 1, "fast_charging": {"vehicles": 1000}}
    chain = {"fleet": {"nodes": [TOWN], "vehicles": 1000}}
    results = solved(study([50], [FAILING], ev_reserve=terms, frp=chain))
    assert results["ev_reserve.fast_charging"].item() == pytest.approx(250 * 0.1 * 0.05 / 6)


def test_the_chains_count_of_vehicles_cannot_be_varied():
    varied = {"uncertain": {"frp.fleet_parked": {"series": {"few": 1}}}}
    chain = {"fleet": {"nodes": [TOWN], "vehicles": 1000}}
    with pytest.raises(InputError, match="confidence"):
        solved(study([50], [FAILING], frp=chain, stochastic=varied))


def with_vans(vans=(), units=(FAILING,), **plugins):
    return study([70], list(units), local=[Vans], zz_vans=dict(vans), **plugins)


def test_srr_gives_outside_vehicles_their_availability_pay_and_wear():
    wear = {"cost_per_kwh": 100, "cycles": 1000, "depth": 0.8}
    terms = {"availability": 0.5, "compensation": 40, "battery_wear": wear}
    results = solved(with_vans({"with_battery": True}, srr={"voll": 7500, "vehicles": terms}))
    # One outage in 1,000 hours calls 2 MW of pausing, 3 MW of feeding and all of the battery.
    assert results.metrics["eesev_interruption_mwh"] == pytest.approx(0.002)
    assert results.metrics["eesev_v2g_mwh"] == pytest.approx(0.003)
    assert results.metrics["eens_mwh"] == pytest.approx(0.001 * (80 - 5 - 3))
    assert results.costs["srr.fast_reserve"] == pytest.approx(0.002 * 40 + 0.003 * 165)
    assert not results.warnings


@pytest.mark.parametrize(
    ("role", "held_mw", "error_mw"), [(True, 10, 3.5 * 0.1 * 10), (False, 0, 0)]
)
def test_ev_reserve_gives_outside_vehicles_a_role_or_none(role, held_mw, error_mw):
    terms = {"primary_mw": 0, "largest_unit_mw": 20, "shortfall_price": 1, "vehicle_role": role}
    terms["deviations"] = NO_ERRORS | {"charging_tertiary": 0.1}
    base = FAILING | {"offers_reserve": False}
    results = solved(with_vans({"with_battery": True}, [base], ev_reserve=terms))
    # The battery is of the same plugin, and gives its 3 MW either way.
    assert results["ev_reserve.secondary_up.shortfall"].item() == pytest.approx(20 - held_mw - 3)
    assert results.metrics["vehicle_reserve_share"] == pytest.approx(held_mw / 20)
    assert results["ev_reserve.tertiary_up.requirement"].item() == pytest.approx(20 + error_mw)


@pytest.mark.parametrize(("counts", "on_road"), [(True, 200), (False, 1200)])
def test_fast_charging_warns_of_vehicles_that_are_not_counted(counts, on_road):
    terms = {"primary_mw": 0, "shortfall_price": 1, "fast_charging": {"vehicles": 1200}}
    results = solved(with_vans({"counts_parked": counts}, ev_reserve=terms))
    assert results["ev_reserve.fast_charging"].item() == pytest.approx(on_road * 0.1 * 0.05 / 6)
    assert ["all on the road" in each for each in results.warnings] == [True] * (not counts)


def test_igdt_takes_outside_vehicles_as_its_customers():
    plan = trading([30], load={"series": 5}, zz_vans={}, igdt={"sd": 1, "contract_price": 50})
    results = solved(plan | {"local_plugins": [Vans]})
    assert results.costs["igdt.contract"] == pytest.approx(-10 * 50)


def test_a_share_of_load_has_late_resources_at_the_default_bus():
    grid = {"lines": [{"from_bus": "x", "to_bus": "y", "x_pu": 0.1}], "default_bus": "y"}
    product = {"zones": {"town": {"buses": ["y"], "share_of_load": 0.1}}}
    results = solved(with_vans(grid=grid, reserves={"products": {"r": product}}))
    assert results["reserves.r.town.requirement"].item() == pytest.approx(0.1 * (70 + 10))


def test_srr_warns_of_outside_units_that_its_terms_and_its_search_do_not_reach():
    terms = {"voll": 7500, "method": "paper", "vehicles": {"availability": 0.5}}
    warnings = pevframe.Job(with_vans({"commits": True}, srr=terms)).case.warnings
    assert "vehicles does not apply to zz_vans.power" in warnings[0]
    assert "zz_vans.diesel stays as in the study's relaxation" in warnings[1]
    assert not pevframe.Job(with_vans({"commits": True}, srr={"voll": 7500})).case.warnings


class Furnace(Plugin):
    name = "furnace"

    @hook
    def load_data(self, case):
        bus = xr.DataArray([""], [pd.Index(["one"], name="furnace")])
        size = xr.full_like(bus, 500, float)
        self.resource = case.add_resource("power", bus=bus, sign=-1, status="on", capacity_mw=size)

    @hook
    def add_operation(self, stage):
        stage.variable("on", self.resource.elements, lower=1, upper=1, unit="units")
        stage.inject(self.resource, 0.0)


def test_a_committed_consumer_is_not_the_largest_unit():
    product = {"largest_unit": 1, "shortfall_price": 1}
    terms = {"primary_mw": 0, "shortfall_price": 1, "deviations": NO_ERRORS}
    plugins = {"furnace": {}, "reserves": {"products": {"r": product}}, "ev_reserve": terms}
    results = solved(study([50], [FAILING], local=[Furnace], **plugins))
    assert results["reserves.r.requirement"].item() == 100
    assert results["ev_reserve.secondary_up.requirement"].item() == 100


def test_a_largest_unit_where_there_is_none_is_warned_of():
    store = {"units": [{"name": "s", "power_mw": 1, "energy_mwh": 1}]}
    terms = {"primary_mw": 0, "tertiary": {"providers": ["storage"]}}
    products = {"products": {"r": {"largest_unit": 1}}}
    first, second = solved(
        trading([30], storage=store, reserves=products, ev_reserve=terms)
    ).warnings
    assert "covers no outage" in first and "r.largest_unit adds nothing" in second


# A requirement that cannot be met leads the message. At 80 MW the unit has 20 MW to spare.


@pytest.mark.parametrize(
    ("plugin", "options", "lead", "missed"),
    [
        ("reserves", {"requirement_mw": 25}, "products.r.requirement_mw is 25", 5),
        (
            "reserves",
            {"requirement_mw": 8, "share_of_load": 0.25},
            "products.r.requirement_mw plus share_of_load (0.25 of demand) is 28",
            8,
        ),
        (
            "reserves",
            {"zones": {"z": {"buses": ["x"], "largest_unit": 0.5}}},
            "products.r.zones.z.largest_unit (0.5 times the largest unit, if that is on) is 50",
            30,
        ),
        ("srr", {"voll": 1, "load_following": 0.5}, "load_following (0.5 of demand) is 40", 20),
        (
            "frp",
            {"uncertainty_mw": 27},
            "uncertainty_mw plus the change of net load (as fru) is 27",
            7,
        ),
        (
            "ev_reserve",
            {"primary_mw": 26, "largest_unit_mw": 0, "deviations": NO_ERRORS},
            "primary_mw (as primary_up) is 26",
            6,
        ),
        (
            "ev_reserve",
            {"primary_mw": 0, "tertiary": {"response_h": 1}, "deviations": NO_ERRORS},
            "deviations plus largest_unit_mw (as secondary_up) is 100",
            None,
        ),
    ],
)
def test_a_requirement_out_of_reach_leads_with_its_option(plugin, options, lead, missed):
    options = {"products": {"r": options}} if plugin == "reserves" else options
    line = first_line(study([80], [FAILING | {"bus": "x"}], **{plugin: options}))
    assert line.startswith(f"plugins.{plugin}.{lead} MW (at 2026-01-13 00:00), and is missed by ")
    assert missed is None or line.endswith(f"by {missed} MW.")


def test_a_recharge_out_of_reach_leads_with_its_option():
    # 1,000 chargers of 10 kW put 10 MWh into batteries that are asked to gain a fifth of 75 MWh.
    fleet = {"nodes": [{"name": "n", "initial_part": 1}], "vehicles": 1000, "recharge": 0.2}
    assert first_line(trading([30], frp={"fleet": fleet})) == (
        "plugins.frp.fleet.recharge (0.2 of capacity) is 15 MWh (node n), and is missed by 5 MWh."
    )


def test_a_shortfall_that_the_study_prices_is_no_warning():
    product = {"requirement_mw": 25, "shortfall_price": 9}
    results = solved(study([80], [FAILING], reserves={"products": {"r": product}}))
    assert (results.metrics["reserve_shortfall_mwh"], results.warnings) == (pytest.approx(5), [])


# What srr and igdt leave out.


def test_srr_warns_of_a_requirement_that_it_does_not_meet_and_of_risk_that_it_does_not_weigh():
    risk, shortfall = solved(
        study([80], [FAILING], srr={"voll": 7500, "method": "largest_unit"})
    ).warnings
    assert "risk taken as given" in risk and "about 600 " in risk  # 7,500 x 80 MWh / 1,000
    assert "not met in 1 of 1 steps, by up to 80 MW" in shortfall


def test_the_hourly_search_warns_of_its_fixed_requirement_and_of_nothing_else():
    terms = {"voll": 7500, "method": "paper", "search": {"lower_mw": 20, "upper_mw": 20}}
    (warning,) = pevframe.run(study([80], [FAILING], srr=terms)).warnings
    assert "requirement fixed step by step" in warning


def test_the_largest_unit_rule_is_no_warning_where_it_leaves_no_risk():
    units = [FAILING, unit("b", 100, 90)]
    assert not solved(study([80], units, srr={"voll": 7500, "method": "largest_unit"})).warnings


def test_srr_warns_where_triple_outages_may_outweigh_the_others():
    fragile = unit("a", 10, 10, mttf_h=10, count=20)
    terms = {"voll": 100, "method": "largest_unit"}
    assert "Larger ones could add" in solved(study([185], [fragile], srr=terms)).warnings[-1]


def test_srr_warns_where_the_scenarios_run_more_risk_than_the_schedule():
    high = {"uncertain": {"load": {"series": {"high": [90]}}}}
    plan = study([50], [FAILING], srr={"voll": 7500}, stochastic=high)
    assert "0.05 MWh. With the scenarios' own dispatch it is 0.09 MWh" in only_warning(plan)


@pytest.mark.parametrize(("bid", "warns"), [("opportunistic", True), ("neutral", False)])
def test_igdt_warns_if_its_schedule_rests_on_the_search_that_is_not_convex(bid, warns):
    terms = {"sd": 5, "windfall": 0, "bid": bid, "starts": 1, "curve_targets": []}
    results = solved(trading([30, 40], load={"series": 1}, igdt=terms))
    (remark,) = (each for each in results.notes if "not convex" in each)
    assert results.warnings == [remark] * warns


class Restating(Plugin):
    name = "restating"

    @hook
    def add_results(self, results):
        results.restate("restating.fee", xr.DataArray(7.0, [results.time.index]))

    @hook
    def check(self, audit):
        audit.cost("fee", 7.0)


def test_igdt_warns_if_its_search_saw_other_costs_than_those_reported():
    plan = trading([30], load={"series": 1}, restating={}, igdt={"sd": 5, "target": -50})
    assert "up to 7 off" in only_warning(plan | {"local_plugins": [Restating]})


def test_a_target_out_of_reach_leads_with_its_option():
    line = first_line(trading([30], load={"series": 1}, igdt={"sd": 5, "target": -26}))
    assert line.startswith("plugins.igdt.target is a profit of -26.00, and is missed by 4.00")


# A call lasts several steps.

SITE = {"site_limit_kw": 10_000}


def test_the_lots_site_limit_holds_in_every_step_of_a_call_down():
    results = solved(lot([50, 40], [stay(0, 2, 10, 22)], sale("down", 2, 100, 0), SITE))
    assert results["parking_lot.power"].values.ravel() == pytest.approx([5, 5])
    assert results.objective == pytest.approx(250 + 200 - 500)
    assert not results.warnings


def feeding(**plugins):
    """To feed 10 MW in the second hour earns 900. A call up from the first earns 1,000."""
    car = stay(0, 6, 0, 22, arrival_kwh=50)
    return lot([0, 90, 0, 0, 0, 0], [car], sale("up", 2, 100, 0, 0, 0, 0, 0), SITE, **plugins)


def test_the_lots_site_limit_holds_in_every_step_of_a_call_up():
    assert solved(feeding()).objective == pytest.approx(-1000)


def test_a_call_runs_on_into_the_next_rolling_window():
    results = pevframe.run(feeding(rolling={"window_h": 1, "look_ahead_h": 4}))
    assert results.objective == pytest.approx(-1000)


def test_a_call_needs_chargers_until_it_ends():
    plan = lot([0, 0, 0], [stay(0, 2, 0, 10)], sale("down", 3, 100, 0, 0))
    assert solved(plan).objective == pytest.approx(0)


def test_what_a_call_takes_must_be_made_up_before_the_vehicle_leaves():
    # Of the 10 MWh that the second hour can charge, the session needs 4.
    plan = lot([0, 0], [stay(0, 2, 4, 10)], sale("up", 1, 100, 0))
    assert solved(plan).objective == pytest.approx(-600)


def test_the_lot_warns_of_awards_that_only_its_pool_can_sustain():
    # One has the charger and no energy to give, and the other has the energy and 1 MW.
    unlike = [stay(0, 4, 0, 10, arrival_kwh=0), stay(0, 4, 0, 1, arrival_kwh=50)]
    plan = lot([0] * 4, unlike, sale("up", 1, 100, 0, 0, 0), options={"energy": False})
    # The slow one could make up 3 MWh, so the pool sells 3 MW.
    assert "unable to sustain up to 2 MW of them (lot 'fleet', 2026-01-13 00:00)" in only_warning(
        plan
    )


def test_vehicles_that_take_over_from_one_another_sustain_a_call():
    relay = [stay(0, 1, 0, 10), stay(0, 2, 0, 1), stay(1, 2, 0, 10)]
    results = solved(lot([0, 0], relay, sale("down", 2, 100, 0), options={"energy": False}))
    assert (results.objective, results.warnings) == (pytest.approx(-1100), [])


@pytest.mark.parametrize(("way", "prices"), [("up", [0, 90, 0]), ("down", [0, -90, 0])])
def test_the_limits_of_frps_fleet_hold_in_every_step_of_a_call(way, prices):
    limits = {"capacity_mw": [10, 4, 10], "discharge_mw": [0, 4, 0], "charge_mw": [10, 4, 10]}
    fleet = {"nodes": [{"name": "n"}], "limits": limits}
    results = solved(trading(prices, sale(way, 2, 80, 0, 0), frp={"fleet": fleet}))
    # The second hour's 4 MW earn 90 as energy, and cannot serve the call too.
    assert results.objective == pytest.approx(-4 * 90)


# Vehicles come and go within a step.


def test_short_stays_do_not_hide_an_overload_of_the_lots_site():
    both = [stay(0, 0.5, 10, 22), stay(0, 0.5, 10, 22)]
    assert first_line(lot([50], both, fleet={"site_limit_kw": 20_000})) == (
        "plugins.fleet.site_limit_kw is 20000 kW (lot fleet at 2026-01-13 00:00), and is missed by "
        "20000 kW."
    )


def test_the_lot_warns_of_an_overload_that_idle_chargers_hide():
    stays = [stay(0, 0.5, 10, 22), stay(0, 0.5, 10, 22), stay(0.5, 1, 0, 22)]
    plan = lot([50], stays, fleet={"site_limit_kw": 20_000, "charging": "smart"})
    assert "up to 20,000.0 kW above" in only_warning(plan)


@pytest.mark.parametrize("other", [stay(0.5, 1, 10, 22), stay(0, 1, 10, 22)])
def test_vehicles_that_can_take_turns_within_a_step_are_no_overload(other):
    results = solved(lot([50], [stay(0, 0.5, 10, 22), other], fleet={"site_limit_kw": 20_000}))
    assert (results.objective, results.warnings) == (pytest.approx(20 * 50), [])


# What else a pool leaves out.


@pytest.mark.parametrize(("rate_mw", "said"), [(1, ["cannot move up to 1 MWh"]), (3, [])])
def test_a_pooled_lot_warns_only_if_its_vehicles_cannot_follow(rate_mw, said):
    # The pool takes 2 MWh in the cheap hour for a vehicle whose charger may give only 1.
    stays = [stay(0, 3, 2, rate_mw), stay(0, 3, 1, 9)]
    results = solved(
        lot([10, 50, 50], stays, fleet={"charging": "smart"}, options={"pooled": True})
    )
    assert len(results.warnings) == len(said) and all(each in results.warnings[0] for each in said)


@pytest.mark.parametrize("rolling", [False, {"window_h": 2, "look_ahead_h": 4}])
def test_a_wrapped_stay_gets_its_energy_once_and_a_warning(rolling):
    plan = lot([50] * 3, [stay(2, 4, 6, 4)], fleet={"ends": "wrap"}, rolling=rolling)
    results = pevframe.run(plan)
    assert results["parking_lot.power"].values.ravel() == pytest.approx([3, 0, 3])
    (warning,) = results.warnings
    assert "stays of 1,000 vehicles, which ask for 6 MWh" in warning


def test_the_lot_warns_of_the_fleets_settings_that_it_ignores():
    settings = {"degradation_cost": 25, "reserve": {"delay_h": 0.1}}
    (warning,) = pevframe.Job(lot([50], [stay(0, 1, 0, 7)], fleet=settings)).case.warnings
    assert "ignores its `degradation_cost` and `reserve`" in warning


@pytest.mark.parametrize(("vehicles", "warnings"), [(2, 1), (1, 0)])
def test_a_lot_that_serves_worst_cases_warns_that_the_proof_sees_a_pool(vehicles, warnings):
    sets = {"sets": {"load": {"input": "load", "lower": [5, 5], "upper": [6, 5]}}}
    plan = lot([0, 0], [stay(0, 2, 0, 10)] * vehicles, load={"series": 5}, robust=sets)
    plan["plugins"]["market"]["firm"] = True
    plan["plugins"]["renewables"] = {"series": [0, 1]}
    found = solved(plan).warnings
    assert sum("Worst cases may deploy" in each for each in found) == warnings


@pytest.mark.parametrize(("recharge", "said"), [(0.1, ["0.625 MWh of its schedule"]), (0.05, [])])
def test_frps_pool_warns_if_it_needs_the_chargers_of_full_vehicles(recharge, said):
    # 750 batteries must gain 5.625 MWh in the hour, and the 500 that are not full can take 5.
    fleet = {"nodes": [TOWN], "vehicles": 1000, "recharge": recharge, "offers": []}
    fleet["part_soc_deviation"] = 0
    warnings = solved(trading([30], frp={"fleet": fleet})).warnings
    assert len(warnings) == len(said) and all(each in warnings[0] for each in said)


def test_frps_pool_warns_of_awards_that_full_vehicles_cannot_take():
    fleet = {"nodes": [{"name": "n", "initial_part": 0.5, "initial_full": 0.5}], "vehicles": 1000}
    plan = trading([30], sale("down", 0.25, 9), frp={"fleet": fleet | {"v2g_kw": 0}})
    assert "up to 5 MW of its awards" in only_warning(plan)
