"""A PyPSA network as PyPSA itself reads it, and its snapshots as a study's steps."""

import csv
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import InputError, TimeAxis

_START = pd.Timestamp("2020-01-01")
_HOUR = pd.Timedelta(hours=1)
_MAX_BYTES = 1_000_000_000


@contextmanager
def quietly() -> Iterator[None]:
    """Keep PyPSA's log and warnings out of our output. The import has warnings of its own.

    A network would switch on logging for the whole process, unless that has a handler already.
    """
    root, handler = logging.getLogger(), logging.NullHandler()
    root.addHandler(handler)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        root.removeHandler(handler)


def open_network(path: Path) -> Any:
    """The network of a .nc file or a folder of CSV files."""
    try:
        import pypsa
    except ImportError:
        raise InputError(f"{path} needs PyPSA. Install it: pip install 'pevframe[pypsa]'") from None
    if not path.is_dir() and path.suffix.lower() != ".nc":
        # PyPSA's HDF5 files can hold pickles, which run code when they are read.
        raise InputError(f"{path}: give a .nc file or a folder of CSV files that PyPSA wrote.")
    files = path.glob("*.csv") if path.is_dir() else [path]
    if (size := sum(each.stat().st_size for each in files)) > _MAX_BYTES:
        raise InputError(f"{path} has {size:,} bytes, above the limit of {_MAX_BYTES:,}.")
    try:
        with pypsa.option_context("general.allow_network_requests", False):
            network = pypsa.Network()
            (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path)
            network.calculate_dependent_values()
    except Exception as error:  # PyPSA has no error of its own for a bad file
        # In netCDF, PyPSA 1.4 cuts every piecewise curve to the length of the first.
        form = ", as a folder of CSV files" if "curves must end" in str(error) else ""
        raise InputError(
            f"{path}: PyPSA cannot read it ({type(error).__name__}: {str(error)[:200]}). "
            f"Export the network again{form}."
        ) from None
    if network.components["Bus"].static.empty:
        raise InputError(f"{path} has no buses. Is it a PyPSA network?")
    if network.has_investment_periods or network.has_scenarios:
        raise InputError(
            f"{path} has investment periods or scenarios. Export one period of one scenario."
        )
    return network


def later_version(path: Path) -> str | None:
    """A warning if a later PyPSA wrote the file than the one that has read it."""
    import pypsa

    written = ""
    if not path.is_dir():
        with xr.open_dataset(path) as dataset:
            written = str(dataset.attrs.get("network_pypsa_version", ""))
    elif (path / "network.csv").is_file():
        with open(path / "network.csv", encoding="utf-8", errors="replace") as lines:
            written = next(csv.DictReader(lines), {}).get("pypsa_version") or ""
    theirs, ours = (
        [int(n) for n in re.findall(r"\d+", v)[:2]] for v in (written, pypsa.__version__)
    )
    if theirs <= ours:
        return None
    return (
        f"{path.name} was written by PyPSA {written}, and read by {pypsa.__version__}. What that "
        "version does not know is left out. Upgrade PyPSA."
    )


def time_axis(network: Any, path: Path) -> tuple[TimeAxis, list[str]]:
    """A step lasts as long as a snapshot does for storage. The objective's weighting is kept."""
    snapshots, weightings = network.snapshots, network.snapshot_weightings
    is_dated = isinstance(snapshots, pd.DatetimeIndex)
    gaps = (snapshots[1:] - snapshots[:-1]).unique() if is_dated else []
    is_even = len(gaps) == 1 and gaps[0] > pd.Timedelta(0)
    step, notes = gaps[0] if is_even else _HOUR, []
    has_stores = any(len(network.components[kind].static) for kind in ("StorageUnit", "Store"))
    if not (weightings[["objective", *["stores"] * has_stores]] > 0).all(axis=None):
        raise InputError(f"{path}: a snapshot's weighting is not above 0. Remove that snapshot.")
    if has_stores:
        if weightings["stores"].nunique() == 1:
            step = max((_HOUR * weightings["stores"].iloc[0]).round("s"), pd.Timedelta(seconds=1))
        else:
            notes.append(
                f"The snapshots of {path.name} differ in length for stores. Their efficiencies, "
                "losses and inflows are scaled in each step, so that their levels are PyPSA's."
            )
    weights = weightings["objective"].to_numpy() / (step / _HOUR)
    time = TimeAxis(
        snapshots[0].tz_localize(None) if is_dated else _START,
        step,
        len(snapshots),
        weights=tuple(weights.tolist()) if np.ptp(weights) else float(weights[0]),
    )
    if not (is_dated and (time.index == snapshots).all()):
        notes.append(
            f"The snapshots of {path.name} are laid out as equal steps of {time.hours:g} h from "
            f"{time.start:%Y-%m-%d %H:%M}."
        )
    return time, notes
