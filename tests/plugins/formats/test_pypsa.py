"""Imported networks against PyPSA's own optimisation."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

import pevframe
from pevframe import InputError, Job

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def meshed(seed=0, step="1h"):
    """Every kind of component that is read, with congestion."""
    rng, network = np.random.default_rng(seed), pypsa.Network()
    network.set_snapshots(pd.date_range("2030-03-01", periods=8, freq=step))
    network.snapshot_weightings.loc[:, :] = pd.Timedelta(step) / pd.Timedelta("1h")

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


def compare(network, path):
    (network.export_to_netcdf if path.suffix else network.export_to_csv_folder)(path)
    ours = pevframe.run(path, changes={"solver.gap": 0})
    options = {"output_flag": False, "mip_rel_gap": 0, "threads": 1}
    assert (
        network.optimize(solver_options=options, include_objective_constant=False)[1] == "optimal"
    )
    assert ours.objective == approx(network.objective, rel=1e-7)
    assert not [note for note in ours.notes if "Left out" in note]
    return ours


def test_a_network_gives_pypsas_objective_and_prices(tmp_path):
    network = meshed()
    ours = compare(network, tmp_path / "n.nc")
    assert ours.metrics["congested_lines"] > 0
    assert ours["balance.price"].values == approx(network.buses_t.marginal_price.values, abs=1e-4)


@pytest.mark.slow
def test_long_weighted_snapshots_in_a_csv_folder_give_pypsas_objective(tmp_path):
    network = meshed(1, "3h")
    network.snapshot_weightings["objective"] = [3, 3, 6, 6, 30, 30, 3, 3]
    compare(network, tmp_path / "folder")


@pytest.mark.parametrize(
    "before", [{"up_time_before": 1}, {"up_time_before": 0, "down_time_before": 1}]
)
@pytest.mark.slow
def test_unit_commitment_gives_pypsas_objective(tmp_path, before):
    network = meshed(2, "2h")
    network.snapshot_weightings["objective"] = 10.0
    limits = {"p_min_pu": 0.5, "min_up_time": 3, "min_down_time": 2, "ramp_limit_start_up": 0.6}
    costs = {"marginal_cost": 25, "start_up_cost": 900, "shut_down_cost": 50, "stand_by_cost": 300}
    network.add(
        "Generator", "ccgt", bus="c", p_nom=150, committable=True, **limits, **costs, **before
    )
    compare(network, tmp_path / "n.nc")


def test_whatever_is_left_out_is_listed(tmp_path):
    network = meshed()
    network.add("Generator", "new", bus="a", p_nom_extendable=True, capital_cost=9, e_sum_max=5)
    network.add("Generator", "import", bus="a", p_nom=9, marginal_cost=np.arange(8.0))
    network.add("StorageUnit", "dam", bus="a", p_nom=9, inflow=np.arange(8.0))
    network.add("GlobalConstraint", "co2", constant=1)
    network.add("ShuntImpedance", "reactor", bus="a", g=1)
    network.export_to_netcdf(tmp_path / "n.nc")
    notes = "\n".join(Job(tmp_path / "n.nc").setup.notes)
    for words in ("investment", "e_sum_max of Generator 'new'", "marginal_cost over time"):
        assert words in notes
    for words in ("inflow of StorageUnit 'dam'", "GlobalConstraint 'co2'", "'reactor'"):
        assert words in notes


def test_what_cannot_be_imported_is_refused(tmp_path):
    network = meshed()
    network.snapshot_weightings["stores"] = np.arange(1.0, 9)
    network.export_to_netcdf(tmp_path / "uneven.nc")
    (tmp_path / "broken.nc").write_text("not netCDF")
    (tmp_path / "n.h5").write_text("")
    for name, message in (
        ("uneven.nc", "varies"),
        ("broken.nc", "cannot read"),
        ("n.h5", ".nc file"),
    ):
        with pytest.raises(InputError, match=message):
            Job({"format": 1, "plugins": {"pypsa": {"file": tmp_path / name}}})
