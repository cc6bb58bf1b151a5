"""Seeded synthetic PyPSA networks, and their cost by PyPSA's own optimisation.

    python tests/pypsa_networks.py FIRST STOP

compares the networks of those seeds. A seed below 1,000 has one feature, and any other has a mix.
Every fifth network is a folder of CSV files, and every seventh is solved before it is imported.
"""

import gc
import logging
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pypsa

import pevframe
from pypsa_features import FEATURES, Maker


def random_network(seed, features=None):
    """The network of a seed, and the names of its features."""
    maker, names = Maker(seed), list(FEATURES)
    if features is None and seed < 1000:
        features = [names[seed % len(names)]]
    elif features is None:
        features = list(maker.rng.choice(names, maker.rng.integers(2, 7), replace=False))
    for name in features:
        FEATURES[name](maker)
    return maker.network, [str(name) for name in features]


def optimised(network):
    """PyPSA's objective after its default optimisation, or None if it finds no optimum."""
    options = {"output_flag": False, "mip_rel_gap": 0, "threads": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with suppress(np.linalg.LinAlgError):  # in the angles of lines without reactance
            network.optimize(solver_options=options, log_to_console=False, reformulate_sos=True)
    return network.objective if network.model.termination_condition == "optimal" else None


def operating_cost(network):
    """A solved network's objective, less the capital cost of the changes in size."""
    cost = network.objective
    for kind, size in pypsa.descriptors.nominal_attrs.items():
        static = network.components[kind].static
        built = (static[f"{size}_opt"] - static[size]).to_numpy()
        cost -= built @ network.components[kind].periodized_cost.values
    return cost


def imported(network, path, **changes):
    """Our results for the network, by way of a .nc file or a folder."""
    (network.export_to_netcdf if path.suffix else network.export_to_csv_folder)(path)
    return pevframe.run(path, changes={"solver.gap": 0, **changes})


def _compare(seed, folder):
    """What is wrong, or "", and the relative difference of the costs."""
    network, features = random_network(seed)
    is_solved = seed % 7 == 6 and "piecewise_capital" not in features and optimised(network)
    try:
        results = imported(network, folder / (f"{seed}.nc" if seed % 5 else str(seed)))
    except pevframe.PevframeError as error:
        is_refused = isinstance(error, pevframe.InfeasibleError | pevframe.InputError)
        both = is_refused and optimised(network) is None
        return ("", np.nan) if both else (f"{features}: {error}", np.inf)
    expected = operating_cost(network) if is_solved else optimised(network)
    if expected is None and results.warnings:
        return "", np.nan
    difference = np.inf if expected is None else abs(results.objective / expected - 1)
    if difference > 1e-4 or results.warnings:
        return f"{features}: {results.objective} for {expected}. {results.warnings}", difference
    return "", difference


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore", FutureWarning)
    gc.freeze()  # searching the imported libraries for garbage would take much of the time
    gc.set_threshold(20_000)
    faults, differences = 0, []
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        with tempfile.TemporaryDirectory() as folder:
            fault, difference = _compare(seed, Path(folder))
        differences.append(difference)
        if fault:
            faults += 1
            print(seed, fault, flush=True)
    print(
        f"{len(differences)} networks, {faults} faults, {np.isnan(differences).sum()} infeasible "
        "in PyPSA and refused or warned of here. The costs differ by at most "
        f"{np.nan_to_num(differences, posinf=np.inf).max():.1e}."
    )
    sys.exit(faults > 0)
