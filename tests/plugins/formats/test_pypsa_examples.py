"""Networks that an import can get wrong without a sign of it, and PyPSA's own examples.

Each expected cost is that of PyPSA 1.4.0.
"""

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

import pevframe
from pypsa_networks import imported, optimised

pytestmark = [pytest.mark.filterwarnings("ignore::FutureWarning"), pytest.mark.slow]


def town(load=(50, 80, 100, 60), *, other=None, peak=True, step="1h"):
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2026-01-01", periods=len(load), freq=step))
    network.add("Bus", ["a", *([other] if other else [])])
    network.add("Load", "l", bus="a", p_set=np.array(load, float))
    if peak:
        network.add("Generator", "peak", bus="a", p_nom=500, marginal_cost=100)
    return network


def derated_committable():
    network = town((80, 20, 80), peak=False)
    limits = {"p_min_pu": 0.4, "p_max_pu": [1, 1, 0.6], "start_up_cost": 600, "committable": True}
    network.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10, **limits)
    network.add("Generator", "gas", bus="a", p_nom=100, marginal_cost=60)
    return network


def europe(hydro=True):
    network = town([500, 500, 700, 800, 800, 800, 900, 600] * 2, peak=False, step="3h")
    network.snapshot_weightings.loc[:, :] = 3
    add, sun = network.add, [0, 0, 0.1, 0.6, 0.9, 0.5, 0, 0] * 2
    add("Bus", ["NO", "EV"])
    add("Carrier", ["gas", "coal"], co2_emissions=[0.2, 0.34])
    add("Generator", "solar", bus="a", p_nom=1200, p_max_pu=sun)
    add("Generator", "coal", bus="a", p_nom=700, carrier="coal", marginal_cost=30, efficiency=0.35)
    gas = {"carrier": "gas", "efficiency": 0.55, "marginal_cost": [50.0] * 8 + [90.0] * 8}
    add("Generator", "CCGT", bus="a", p_nom=1200, **gas)
    add("Load", "NO", bus="NO", p_set=50)
    add("Load", "driving", bus="EV", p_set=[0.0, 10, 120, 80, 80, 120, 60, 10] * 2)
    add("Link", "dc", bus0="a", bus1="NO", p_nom=100, p_min_pu=-1)
    parked = [0.95, 0.95, 0.6, 0.2, 0.2, 0.3, 0.7, 0.9] * 2
    add("Link", "charger", bus0="a", bus1="EV", p_nom=200, efficiency=0.9, p_max_pu=parked)
    mornings = [0, 0, 0.75, 0, 0, 0, 0, 0] * 2
    add("Store", "battery", bus="EV", e_nom=1500, e_cyclic=True, e_min_pu=mornings)
    add("GlobalConstraint", "CO2Limit", sense="<=", constant=11_000)
    if hydro:
        dam = {"p_min_pu": 0, "max_hours": 100, "inflow": 80, "cyclic_state_of_charge": True}
        dam |= {"efficiency_store": 0, "efficiency_dispatch": 0.9}
        add("StorageUnit", "hydro", bus="NO", p_nom=150, **dam)
    return network


def europe_without_hydro():
    return europe(hydro=False)


def line_without_reactance():
    network = town(other="b")
    network.add("Generator", "g", bus="b", p_nom=100, marginal_cost=10)
    network.add("Line", "ab", bus0="a", bus1="b", s_nom=70)
    return network


def heat_pump_at_its_limit():
    network = town((0,), other="heat", peak=False)
    network.add("Generator", "g", bus="a", p_nom=10, marginal_cost=50)
    network.add("Link", "hp", bus0="a", bus1="heat", p_nom=10, efficiency=3)
    network.add("Load", "h", bus="heat", p_set=30)
    return network


def heat_pump():
    network = town(other="heat")
    network.add("Link", "hp", bus0="a", bus1="heat", p_nom=100, efficiency=3)
    network.add("Load", "h", bus="heat", p_set=30)
    return network


def piecewise_cost():
    network = town()
    network.add("Generator", "g", bus="a", p_nom=100, marginal_cost={0: 0, 0.5: 20, 1: 60})
    return network


def piecewise_efficiency():
    network, curve = town(other="gas"), {0: 0.3, 0.5: 0.4, 1: 0.55}
    network.add("Generator", "g", bus="gas", p_nom=1000, marginal_cost=20)
    network.add("Link", "ccgt", bus0="gas", bus1="a", p_nom=200, efficiency=curve)
    return network


def car_that_is_away():
    network = town((0, 0, 0, 0), other="car")
    network.add("Generator", "pv", bus="a", p_nom=100, p_max_pu=[0.0, 0, 1, 1])
    network.add("Load", "drive", bus="car", p_set=[0.0, 0, 10, 10])
    network.add("Link", "charger", bus0="a", bus1="car", p_nom=20, p_max_pu=[1.0, 1, 0, 0])
    network.add("Store", "battery", bus="car", e_nom=50, e_cyclic=True)
    return network


def hourly_prices():
    network, prices = town((0, 0, 0, 0), peak=False), [10.0, 20, 200, 30]
    network.add("Generator", "grid", bus="a", p_nom=100, p_min_pu=-1, marginal_cost=prices)
    network.add("StorageUnit", "b", bus="a", p_nom=10, cyclic_state_of_charge=True)
    return network


def modules_without_a_greatest_size():
    network, modules = town((50, 10, 70)), {"p_nom_mod": 20, "committable": True}
    investment = {"p_nom_extendable": True, "capital_cost": 30}
    network.add("Generator", "m", bus="a", marginal_cost=5, **modules, **investment)
    network.add("Generator", "shedding", bus="a", p_nom=1e9, sign=1e-3, marginal_cost=100)
    return network


@pytest.mark.parametrize(
    ("build", "cost"),
    [
        (derated_committable, 4400),
        (europe, 1_110_774.36),
        (europe_without_hydro, 1_533_635.90),
        (line_without_reactance, 6500),
        (heat_pump_at_its_limit, 500),
        (heat_pump, 33_000),
        (piecewise_cost, 9400),
        (piecewise_efficiency, 11_714.29),
        (car_that_is_away, 2000),
        (hourly_prices, -1900),
        (modules_without_a_greatest_size, 80 * 30 + 130 * 5),
    ],
)
def test_a_small_network_gives_pypsas_cost_without_a_warning(tmp_path, build, cost):
    results = imported(build(), tmp_path / "n.nc")
    assert results.objective == approx(cost, abs=0.01)
    assert not results.warnings


@pytest.mark.parametrize("name", ["PV (kW)", "import (EUR/kWh)", "hour", "time", "A"])
def test_a_name_is_never_taken_for_a_unit_or_a_time(tmp_path, name):
    network = pypsa.Network()
    network.set_snapshots(range(2))
    network.add("Bus", [name, "1", "2"])
    network.add("Load", "l", bus=name, p_set=[10.0, 20])
    network.add("Load", "m", bus="1", p_set=1)
    network.add("Generator", name, bus=name, p_nom=30, p_max_pu=[1, 0.5], marginal_cost=[2.0, 3])
    network.add("Generator", "wind", bus="1", p_nom=9, p_max_pu=[1, 0.5], marginal_cost=1)
    network.add("Generator", "peak", bus=name, p_nom=30, marginal_cost=100)
    results = imported(network, tmp_path / "n.nc")
    assert results.objective == approx(10 * 2 + 15 * 3 + 5 * 100 + 2) and not results.warnings


def test_the_series_of_a_component_called_value_is_its_own(tmp_path):
    network = town((10, 10), peak=False)
    network.add("Generator", "value", bus="a", p_nom=10, marginal_cost=[1.0, 9])
    network.add("Generator", "other", bus="a", p_nom=10, marginal_cost=5)
    assert imported(network, tmp_path / "n.nc").objective == approx(10 + 50)


def test_a_size_that_reaches_the_limit_that_commitment_needs_is_warned_of(tmp_path):
    network = town((1,), peak=False)
    built = {"p_nom_extendable": True, "committable": True, "capital_cost": 1, "p_min_pu": 0.2}
    network.add("Generator", "g", bus="a", marginal_cost=5, **built)
    assert not imported(network, tmp_path / "n.nc").warnings
    network.add("Generator", "export", bus="a", p_nom=1e4, sign=-1, marginal_cost=-50)
    (warning,) = imported(network, tmp_path / "n.nc").warnings
    assert "'g' is built to 10 MW" in warning


def test_a_component_that_was_added_after_the_solve_is_warned_of(tmp_path):
    network = town()
    optimised(network)
    network.add("Generator", "new", bus="a", p_nom_min=20, p_nom_extendable=True)
    (warning,) = imported(network, tmp_path / "n.nc").warnings
    assert "Generator 'new' is outside its limits" in warning


def test_rounding_errors_in_limits_are_no_reason_to_refuse(tmp_path):
    network = town((50, 50))
    limits = {"p_nom_extendable": True, "p_nom_min": 20 + 1e-10, "p_nom_max": 20}
    network.add("Generator", "pv", bus="a", p_max_pu=[-1e-9, 1], **limits)
    assert imported(network, tmp_path / "n.nc").objective == approx(80 * 100)


def test_a_transformer_without_a_rating_is_refused_in_pypsas_terms(tmp_path):
    network = town(other="b")
    network.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom_extendable=True)
    with pytest.raises(pevframe.InputError, match=r"Transformer 't' is infinite.*s_nom is 0"):
        imported(network, tmp_path / "n.nc")


def test_a_solved_network_keeps_its_sizes_even_of_zero_unless_it_is_resized(tmp_path):
    network = town()
    old = {"p_nom": 100, "p_nom_extendable": True, "capital_cost": 10_000, "marginal_cost": 10}
    network.add("Generator", "old", bus="a", **old)
    assert optimised(network) == approx(29_000 - 100 * 10_000)
    kept = imported(network, tmp_path / "n.nc")
    assert kept.objective == approx(29_000)
    afresh = pevframe.run(tmp_path / "n.nc", changes={"plugins.pypsa.resize": True})
    assert afresh.objective == approx(network.objective)
    assert any("1,000,000.00 is for extendable" in note for note in afresh.notes)
    assert not kept.warnings and not afresh.warnings


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("ac-dc-meshed", -3_474_256.04),
        ("battery-electric-vehicle-charging", 7017.544),
        ("chp-fixed-heat-power-ratio", 18_500),
        ("model-energy", 6_088_729_141),
        ("power-to-heat-water-tank", 23_500.586),
        ("storage-hvdc", 14_670_508.83),
    ],
)
def test_pypsas_examples_give_its_cost_without_a_warning(data, name, cost):
    results = pevframe.run(data / "pypsa" / f"{name}.nc")
    assert results.objective == approx(cost, rel=1e-6)
    assert not results.warnings
