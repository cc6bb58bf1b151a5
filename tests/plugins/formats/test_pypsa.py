"""Imported networks against PyPSA's own optimisation."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

import pevframe
from mutants import survivors
from pevframe import InputError, Job
from pypsa_features import FEATURES
from pypsa_networks import imported, optimised, random_network

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def meshed():
    """Every kind of component that is read, with congestion."""
    rng, network = np.random.default_rng(0), pypsa.Network()
    network.set_snapshots(pd.date_range("2030-03-01", periods=8, freq="1h"))

    def profile(low, high):
        return pd.Series(rng.uniform(low, high, 8), network.snapshots)

    add = network.add
    add("Bus", ["a", "b", "c"], v_nom=380)
    add("Bus", ["d", "e"], v_nom=220)
    add("Line", "ab", bus0="a", bus1="b", x=20, r=1, s_nom=150, s_max_pu=0.7)
    add("Line", "bc", bus0="b", bus1="c", type="Al/St 240/40 4-bundle 380.0", length=90, s_nom=200)
    add("Line", "ac", bus0="a", bus1="c", x=30, r=1, s_nom=90)
    add("Line", "old", bus0="a", bus1="c", x=1, r=1, s_nom=900, active=False)
    add("Transformer", "ab", bus0="a", bus1="d", x=0.1, s_nom=120, tap_ratio=1.05)
    add("Transformer", "cd", bus0="c", bus1="d", x=0.1, s_nom=150, phase_shift=2)
    add("Link", "de", bus0="d", bus1="e", p_nom=30, efficiency=0.9, marginal_cost=1)
    add("Link", "be", bus0="b", bus1="e", p_nom=10, p_min_pu=-1)
    add("Generator", "coal", bus="a", p_nom=400, marginal_cost=20, p_min_pu=0.1, ramp_limit_up=0.1)
    add("Generator", "wind", bus="b", p_nom=120, marginal_cost=1, p_max_pu=profile(0, 1))
    add("Generator", ["gas", "oil"], bus=["c", "e"], p_nom=300, marginal_cost=[60, 90])
    add("Load", ["town", "mill"], bus="c", p_set=[40, 20])
    for bus in "cde":
        add("Load", bus, bus=bus, p_set=profile(20, 160))
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95, "standing_loss": 0.01}
    add(
        "StorageUnit", "pump", bus="c", p_nom=30, max_hours=3, cyclic_state_of_charge=True, **losses
    )
    add(
        "StorageUnit",
        "cell",
        bus="d",
        p_nom=20,
        max_hours=2,
        state_of_charge_initial=15,
        marginal_cost=2,
        **losses,
    )
    add("Store", "tank", bus="e", e_nom=40, e_initial=20, e_min_pu=0.1)
    return network


@pytest.mark.slow
def test_a_network_gives_pypsas_objective_and_prices(tmp_path):
    network = meshed()
    ours = imported(network, tmp_path / "n.nc")
    assert ours.objective == approx(optimised(network), rel=1e-7)
    assert not ours.warnings
    assert ours.metrics["congested_lines"] > 0
    assert list(ours.frame("grid.link_flow")) == ["be", "de"]
    assert list(ours.frame("renewables.output")) == ["wind"]
    assert ours["balance.price"].values == approx(network.buses_t.marginal_price.values, abs=1e-4)


def small(load=(80, 20, 80), buses=("a",)):
    """Hourly snapshots, a load at the first bus, and a dear generator there."""
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-03-01", periods=len(load), freq="h"))
    network.add("Bus", list(buses))
    network.add("Load", "load", bus=buses[0], p_set=np.array(load, float))
    network.add("Generator", "peak", bus=buses[0], p_nom=500, marginal_cost=100)
    return network


def study_of(network, folder, **plugins):
    network.export_to_netcdf(folder / "n.nc")
    return {"plugins": {"pypsa": {"file": folder / "n.nc"}, **plugins}, "solver": {"gap": 0}}


@pytest.mark.slow
@pytest.mark.parametrize("first", range(2))
def test_random_networks_with_every_feature_give_pypsas_objective(tmp_path, first):
    network, _ = random_network(first, list(FEATURES)[first::3])
    results = imported(network, tmp_path / ("n.nc" if first else "folder"))
    assert results.objective == approx(optimised(network), rel=1e-6)
    assert not results.warnings


def ramped():
    """PyPSA lets coal stop only from 100 - 30 MW, so it cannot stop after the first step."""
    network = small((60, 20, 80, 80))
    limits = {"p_min_pu": 0.4, "ramp_limit_up": 0.3, "up_time_before": 0}
    network.add("Generator", "coal", bus="a", p_nom=100, committable=True, **limits)
    network.add("Generator", "sun", bus="a", p_nom=9, marginal_cost=1, p_set=[np.nan, 2, 3, np.nan])
    return network


RAMPED_COST = (60 - 9 + 20 - 2) * 100 + 9 + 2 + 3


@pytest.mark.slow
def test_pypsas_own_rules_hold_across_rolling_windows(tmp_path):
    given = study_of(ramped(), tmp_path, rolling={"window_h": 1, "look_ahead_h": 3})
    assert pevframe.run(given).objective == approx(RAMPED_COST) == optimised(ramped())


@pytest.mark.slow
def test_the_audit_notices_the_loss_of_any_of_pypsas_own_rules(tmp_path):
    network = ramped()
    curve = {0.0: 0.0, 0.5: 60.0, 1.0: 5.0}
    network.add("Store", "s", bus="a", e_nom=8, e_initial=6, marginal_cost=curve)
    missed, caught = survivors(pevframe.Study(study_of(network, tmp_path)), "pypsa")
    rules = {"rule pypsa.ramp_up", "rule pypsa.thermal_output_set", "cost pypsa.operation"}
    assert not missed and rules <= caught


@pytest.mark.slow
def test_reserve_that_a_study_adds_is_not_counted_at_a_heat_bus(tmp_path):
    network = small((500,))
    network.add("Bus", "heat", carrier="heat")
    network.add("Generator", "boiler", bus="heat", p_nom=50, marginal_cost=1)
    reserves = {"products": {"spin": {"requirement_mw": 9, "shortfall_price": 1000}}}
    assert pevframe.run(study_of(network, tmp_path, reserves=reserves)).objective == approx(59_000)
    network.add("Link", "pump", bus0="a", bus1="heat", p_nom=5, efficiency=3)
    assert pevframe.run(study_of(network, tmp_path, reserves=reserves)).objective == approx(59_000)


@pytest.mark.slow
def test_a_part_of_the_time_keeps_a_cap_in_full_and_warns(tmp_path):
    network = small()
    network.add("Carrier", "gas", co2_emissions=1)
    network.add("Generator", "g", bus="a", p_nom=99, carrier="gas", efficiency=[1, 0.5, 0.25])
    network.add("GlobalConstraint", "co2", sense="<=", constant=80)
    time = {"start": "2030-03-01 01:00", "step": "1h", "steps": 2}
    results = pevframe.run(study_of(network, tmp_path) | {"time": time})
    assert results.objective == approx((80 - (80 - 20 * 2) / 4) * 100)
    (warning,) = results.warnings
    assert "cap 'co2'" in warning


@pytest.mark.slow
def test_odd_names_and_quadratic_costs_keep_their_meaning(tmp_path):
    network = small((300, 20, 150), buses=("DE0 0", "2030"))
    network.add("Link", "DE0 0", bus0="2030", bus1="DE0 0", p_nom=500, efficiency=[2.0, 1, 3])
    for at, name in enumerate(["gas", "Gas", "gas kW", "value", "Total", "01", "1"]):
        cost = 10.0 * at if at % 2 else [5.0 * at, 90, 1]
        network.add("Generator", name, bus="2030", p_nom=20, marginal_cost=cost)
    network.add("Generator", "bent", bus="DE0 0", p_nom=60, marginal_cost_quadratic=0.5)
    results = imported(network, tmp_path / "n.nc", **{"solver.gap": 1e-3})
    assert results.objective == approx(optimised(network), rel=1e-4)
    assert not results.warnings


def test_whatever_is_left_out_is_a_warning(tmp_path):
    network = small(buses=("a", "b"))
    network.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=9, owner="us")
    network.add("Transformer", "t", bus0="a", bus1="b", x=1, s_nom=9, phase_shift=[0.0, 1, 2])
    network.add("Link", "slow", bus0="a", bus1="b", p_nom=9, marginal_cost_quadratic=1)
    network.add("Link", "two", bus0="a", bus1="b", p_nom=9, p_min_pu=-1, committable=True)
    network.add("StorageUnit", "magic", bus="a", p_nom=9, efficiency_store=2)
    network.add("GlobalConstraint", "odd", type="new_kind", constant=1)
    network.add("ShuntImpedance", "reactor", bus="a", g=1)
    setup = Job(study_of(network, tmp_path)).setup
    for words in (
        "phase_shift over time",
        "marginal_cost_quadratic of Link 'slow'",
        "commitment with a limit below 0",
        "above 1 (it is 1) of StorageUnit 'magic'",
        "GlobalConstraint 'odd'",
        "g of ShuntImpedance 'reactor'",
    ):
        assert sum(words in each for each in setup.warnings) == 1
    assert len(setup.warnings) == 6
    assert any("Line.owner" in note for note in setup.notes)


@pytest.mark.parametrize("kind", ["Generator", "Bus"])
def test_an_attribute_that_a_later_pypsa_adds_is_a_warning(tmp_path, monkeypatch, kind):
    network = small()
    network.components[kind].static["fatigue"] = 2.0
    given, read = study_of(network, tmp_path), pypsa.Network.import_from_netcdf

    def read_as_a_later_version(self, path):
        read(self, path)
        defaults = self.components[kind].defaults
        defaults = defaults.reindex([*defaults.index, "fatigue"])
        defaults.loc["fatigue", ["status", "default"]] = "Input (optional)", 0.0
        self.components[kind].ctype = replace(self.components[kind].ctype, defaults=defaults)

    monkeypatch.setattr(pypsa.Network, "import_from_netcdf", read_as_a_later_version)
    (warning,) = Job(given).setup.warnings
    assert f"fatigue of {kind}" in warning


def test_a_file_from_a_later_pypsa_is_a_warning(tmp_path):
    small().export_to_csv_folder(tmp_path / "n")
    (tmp_path / "n/network.csv").write_text("name,pypsa_version\nn,99.0.0\n")
    (warning,) = Job(tmp_path / "n").setup.warnings
    assert "written by PyPSA 99.0.0" in warning


def test_what_cannot_be_imported_is_refused(tmp_path):
    network = small()
    network.add("Generator", "lost", bus="nowhere")
    network.export_to_netcdf(tmp_path / "lost.nc")
    (tmp_path / "broken.nc").write_text("not netCDF")
    (tmp_path / "n.h5").write_text("")
    for name, message in (
        ("lost.nc", "bus of Generator 'lost' is no bus"),
        ("broken.nc", "cannot read"),
        ("n.h5", ".nc file"),
    ):
        with pytest.raises(InputError, match=message):
            Job({"format": 1, "plugins": {"pypsa": {"file": tmp_path / name}}})


def test_pypsa_prints_nothing_and_leaves_logging_switched_off(tmp_path, monkeypatch, capfd):
    network = pypsa.Network()
    network.add("Bus", "a")
    network.add("Generator", "coal", bus="a", p_nom=1)
    network.export_to_netcdf(tmp_path / "network.nc")
    capfd.readouterr()
    with monkeypatch.context() as patch:
        patch.setattr(logging.getLogger(), "handlers", [])
        Job(tmp_path / "network.nc")
        assert logging.getLogger().handlers == []
    assert capfd.readouterr() == ("", "")
