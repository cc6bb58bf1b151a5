"""Grids, scenarios, stores and imports warn where it matters, and name the limits that fail."""

import json

import pytest

import pevframe
import small_studies
from grid_reference import line, study, triangle, unit, with_plugins
from pevframe import InfeasibleError, Job


def warned(given, words):
    return [text for text in pevframe.run(given).warnings if words in text]


def spur(load_mw, **grid):
    lines = [line(1, 2, 90, name=name, emergency_mw=70) for name in "ab"] + [line(2, 3)]
    return study(
        grid={"lines": lines, "outages": True, **grid},
        thermal={"units": [unit("cheap", 1, 10), unit("dear", 2, 30)]},
        load={"series": {"2": 50, "3": load_mw}},
    )


def test_an_outage_that_would_split_the_network_warns_if_the_line_carries_power():
    (warning,) = warned(spur(40), "not secure")
    assert "'2-3'" in warning and "40 MW" in warning
    assert not pevframe.run(spur(0)).warnings


@pytest.mark.parametrize(("high_mw", "words"), [(100, "up to 30 MW over"), (70, None)])
def test_n_1_warns_of_a_scenario_that_it_does_not_secure(high_mw, words):
    stochastic = {"uncertain": {"load": {"series": {"high": {"2": high_mw}}}}}
    warnings = pevframe.run(with_plugins(spur(0), stochastic=stochastic)).warnings
    assert [words in text for text in warnings] == [True] * bool(words)


def zonal(method):
    buses = [{"name": "1", "zone": "A"}, {"name": "2", "zone": "A"}, {"name": "3", "zone": "B"}]
    units = [
        unit("cheap", 1, 10),
        unit("dear", 2, 30, 100, offers_reserve=False),
        unit("local", 3, 90, reserve_up_price=4),
    ]
    return with_plugins(
        triangle(105, buses=buses, deliverability=method),
        thermal={"units": units},
        reserves={"products": {"spin": {"requirement_mw": 30}}},
    )


def test_reserve_that_overloads_a_line_warns_only_if_it_was_to_be_deliverable():
    assert warned(zonal("zonal"), "1.429 MW over")
    assert not pevframe.run(zonal(None)).warnings


@pytest.mark.parametrize(("energy_mwh", "warns"), [(8, True), (80, False)])
def test_a_lossy_store_warns_if_the_caution_of_its_worst_cases_costs_anything(energy_mwh, warns):
    store = {"name": "s", "power_mw": 20, "energy_mwh": energy_mwh, "initial_mwh": energy_mwh / 2}
    given = small_studies.study(
        [50],
        [small_studies.unit("a", 99, 10, reserve_up_price=5, reserve_down_price=5)],
        storage={"units": [store | {"charge_efficiency": 0.5}]},
        robust={"sets": {"load": {"input": "load", "deviation": 0.2}}},
    )
    assert bool(warned(given, "less favourable efficiency")) == warns


def uncertain(load, **options):
    stochastic = {"uncertain": {"load": {"series": load}}, **options}
    steps = len(next(iter(load.values())))
    units = [small_studies.unit("a", 60, 10, reserve_up_price=1)]
    return small_studies.study([40] * steps, units, stochastic=stochastic)


@pytest.mark.slow
def test_cvar_by_window_warns_if_it_differs_from_that_of_the_whole_study():
    def rolled(**load):
        given = uncertain(load, risk={"weight": 0.5, "confidence": 0.5})
        return with_plugins(given, rolling={"window_h": 1, "look_ahead_h": 0})

    # In each hour the worse scenario is 100 above the mean. Over both, neither is worse.
    assert (
        "risk 100. Over the whole study it is 0."
        in warned(rolled(a=[30, 50], b=[50, 30]), "CVaR")[0]
    )
    assert not warned(rolled(a=[30, 30], b=[50, 50]), "CVaR")


@pytest.mark.slow
def test_an_out_of_sample_cost_that_leaves_out_failed_scenarios_warns():
    fresh = {"uncertain": {"load": {"series": {"easy": [45], "hard": [55]}}}}
    assert warned(uncertain({"a": [50]}, out_of_sample=fresh), "in 1 of 2 fresh scenarios")


@pytest.mark.parametrize(("chances", "warns"), [((0.3, 0.3), True), ((0.333, 0.666), False)])
def test_a_table_whose_probabilities_lack_a_scenario_warns(chances, warns):
    table = {"scenario": ["a", "b"], "probability": list(chances), "value": [30, 50]}
    given = with_plugins(
        uncertain({"a": [40]}), stochastic={"uncertain": {"load": {"table": table}}}
    )
    assert bool(Job(given).case.warnings) == warns


STORE = {"name": "s", "power_mw": 2, "energy_mwh": 10, "initial_mwh": 0, "final_mwh": 9}
DAM = {"name": "dam", "count": 2, "p_max_mw": 5, "storage_mwh": 10, "initial_mwh": 1}
PLANT = {"units": [unit("a", 1, 10)]}


def fed(load_mw, **grid):
    return {"grid": grid, "thermal": PLANT, "load": {"series": {"2": load_mw}}}


@pytest.mark.parametrize(
    ("plugins", "start", "end"),
    [
        ({"load": {"series": 340}, "thermal": PLANT}, "load.series of 340 MW", "by 40 MW"),
        (
            {"load": {"series": 7}, "market": {"prices": 1, "buy_limit_mw": 5}},
            "market.buy_limit_mw is 5 MW",
            "by 2 MW",
        ),
        (
            {"load": {"series": -7}, "market": {"prices": 1, "sell_limit_mw": 4}},
            "market.sell_limit_mw is 4 MW",
            "by 3 MW",
        ),
        (
            {"storage": {"units": [STORE]}, "market": {"prices": 1}},
            "storage.units.final_mwh is 9 MWh (store s)",
            "by 7 MWh",
        ),
        (
            {"hydro": {"plants": [DAM | {"final_mwh": 4}]}},
            "hydro.plants.final_mwh is 4 MWh (hydro dam)",
            "by 3 MWh",
        ),
        (
            {"hydro": {"plants": [DAM | {"final_mwh": 0, "min_release_mw": 3}]}},
            "hydro.plants.min_release_mw is 3 MW",
            "by 2 MW",
        ),
        (fed(250, lines=[line(1, 2, 100)]), "grid.lines.limit_mw is 100 MW (line 1-2", "by 150 MW"),
        (fed(250, lines=[line(2, 1, 100)], lazy=True), "grid.lines.limit_mw is 100", "by 150 MW"),
        (
            fed(90, lines=[line(1, 2, 60, name=x, emergency_mw=70) for x in "ab"], outages=["a"]),
            "grid.lines.emergency_mw is 70 MW (line b without a",
            "by 20 MW",
        ),
        (
            fed(90, links=[{"name": "dc", "from_bus": 1, "to_bus": 2, "max_mw": 50}]),
            "grid.links.max_mw is 50 MW (link dc",
            "by 40 MW",
        ),
    ],
)
def test_an_infeasible_study_leads_with_the_option_that_is_missed(plugins, start, end):
    with pytest.raises(InfeasibleError) as error:
        pevframe.run(study(**plugins))
    lead = str(error.value).splitlines()[0]
    assert lead.startswith(f"The study is infeasible. plugins.{start}")
    assert lead.endswith(f"is missed {end}.")


@pytest.mark.filterwarnings("ignore")
def test_what_a_pypsa_import_changed_is_shown_when_the_study_is_infeasible(tmp_path):
    import pypsa

    network = pypsa.Network()
    network.add("Bus", ["el", "heat"])
    network.add("Generator", "g", bus="el", p_nom=10, marginal_cost=50)
    network.add("Link", "hp", bus0="el", bus1="heat", p_nom=10, marginal_cost_quadratic=3)
    network.add("Load", "h", bus="heat", p_set=30)
    network.export_to_netcdf(tmp_path / "n.nc")
    with pytest.raises(InfeasibleError) as error:
        pevframe.run(tmp_path / "n.nc")
    (warning,) = error.value.warnings
    assert "marginal_cost_quadratic" in warning and "Link 'hp'" in warning


CASE = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 5 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 40 0];
mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360];
"""
LINEAR = "mpc.gencost = [2 0 0 2 10 0];"


@pytest.mark.parametrize(
    ("statements", "network", "words"),
    [
        (f"{LINEAR} mpc.f = 50; mpc.bus_name = {{'a'; 'b'}};", "grid", None),
        (LINEAR, "feeder", None),
        ("", "grid", "no mpc.gencost"),
        (f"{LINEAR} mpc.reserves.req = 5;", "grid", "left out: reserves"),
        # Between 39 and 40 MW, the chord of x^3 is 3 x 39.5 / 4 above it.
        ("mpc.gencost = [2 0 0 4 1 0 0 0];", "grid", "about 29.6"),
        ("mpc.gencost = [2 0 0 3 1 10 0];", "feeder", "linear term"),
        (f"{LINEAR} mpc.gen(1, 9) = 4;", "feeder", "PMAX of 4 MW"),
    ],
)
def test_a_matpower_import_warns_only_of_what_can_change_the_answer(
    tmp_path, statements, network, words
):
    (tmp_path / "x.m").write_text(CASE + statements)
    given = {"plugins": {"matpower": {"file": tmp_path / "x.m", "network": network}}}
    assert [words in text for text in Job(given).setup.warnings] == [True] * bool(words)


def test_a_pglib_uc_file_warns_only_of_data_beyond_the_library_s(data, tmp_path):
    path = data / "pglib-uc" / "rts_gmlc" / "2020-01-27.json"
    assert not Job(path).case.warnings
    (tmp_path / "x.json").write_text(json.dumps(json.loads(path.read_text()) | {"storage": [5]}))
    assert "left out: storage." in Job(tmp_path / "x.json").setup.warnings[0]


@pytest.mark.parametrize(("steps", "warns"), [(3, False), (12, True)])
def test_rts_gmlc_warns_of_the_solar_plant_s_store_only_if_the_sun_shines(data, steps, warns):
    time = {"start": "2020-07-06 00:00", "steps": steps}
    job = Job({"time": time, "plugins": {"rts_gmlc": {"folder": data / "rts-gmlc"}}})
    assert ["store of 1,200 MWh" in text for text in job.case.warnings] == [True] * warns
