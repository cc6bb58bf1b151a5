"""Reserve products and igdt answer the user's question, or say what they miss."""

import pytest
import xarray as xr

import pevframe
from outage_reference import solved
from pevframe import Plugin, hook
from service_studies import FAILING, NO_ERRORS, first_line, only_warning, trading
from small_studies import study, unit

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
