"""The rows of gen.csv, as the tables of `thermal` and `storage`."""

from typing import Any

import numpy as np
import pandas as pd

_TONNES_PER_LB = 0.45359237e-3
_STARTS = ("hot", "warm", "cold")


def thermal(gen: pd.DataFrame) -> dict[str, Any]:
    """Costs are heat times the fuel's price. As in pglib-uc, units start and stop at minimum.

    The heat at the first point is its MW times the average heat rate. Each further point adds its
    extra MW times an incremental heat rate. The heat stands beside the costs, so that a study can
    change a fuel's price.
    """
    gen = gen.assign(fuel=_fuel_names(gen))
    shares = gen[[f"output_pct_{point}" for point in range(5)]].to_numpy()
    mw = shares * gen[["p_max_mw"]].to_numpy()
    mw[:, 0] = gen["p_min_mw"]  # the share is rounded
    rates = gen[["hr_avg_0", *(f"hr_incr_{point}" for point in range(1, 5))]].to_numpy()
    heat = np.cumsum(np.diff(mw, prepend=0.0) * rates / 1000, axis=1)
    curves = pd.DataFrame(
        {
            "name": np.repeat(gen["name"].to_numpy(), mw.shape[1]),
            "mw": mw.ravel(),
            "cost_per_h": (heat * gen[["fuel_price"]].to_numpy()).ravel(),
            "fuel_per_h": heat.ravel(),
        }
    )
    same = ["name", "bus", "p_max_mw", "p_min_mw", "min_up_h", "min_down_h", "fuel"]
    units = gen[[*same, "startup_cost", "shutdown_cost"]].assign(
        cost_per_mwh=gen["vom"],
        ramp_up_mw_per_h=60 * gen["ramp_mw_per_min"],
        ramp_down_mw_per_h=60 * gen["ramp_mw_per_min"],
        startup_mw=gen["p_min_mw"],
        shutdown_mw=gen["p_min_mw"],
        must_run=gen["category"].str.lower() == "nuclear",
        mttf_h=gen["mttf_h"].where(gen["mttf_h"] > 0),
        technology=gen["category"],
    )
    fuels = gen.drop_duplicates("fuel")
    return {
        "units": units,
        "fuels": pd.DataFrame(
            {
                "name": fuels["fuel"],
                "price": fuels["fuel_price"],
                "included_price": fuels["fuel_price"],
                "emissions_t": fuels["co2_lb"] * _TONNES_PER_LB,
            }
        ),
        "cost_curves": curves.dropna(),
        "startup_costs": _startup_costs(gen),
    }


def _fuel_names(gen: pd.DataFrame) -> "pd.Series[str]":
    """The source's names. A fuel that some units have at other terms gets a number for those."""
    names = gen["fuel"].where(gen["fuel"] != "", gen["category"])
    terms = gen.groupby([names, "fuel_price", "co2_lb"], sort=False).ngroup()
    number = terms.groupby(names).rank(method="dense").astype(int)
    return names.where(number == 1, names + " " + number.astype(str))


def _startup_costs(gen: pd.DataFrame) -> pd.DataFrame:
    """A start is hot from the minimum down time on. Of two that coincide, the dearer counts."""
    stages = [
        pd.DataFrame(
            {
                "name": gen["name"],
                "off_h": np.maximum(gen[f"{start}_h"] * (start != "hot"), gen["min_down_h"]),
                "cost": gen[f"{start}_heat"] * gen["fuel_price"],
                "fuel": gen[f"{start}_heat"],
            }
        )
        for start in _STARTS
    ]
    costs = pd.concat(stages).groupby(["name", "off_h"], as_index=False).max()
    return costs.assign(**costs.groupby("name")[["cost", "fuel"]].cummax())


def storage(gen: pd.DataFrame, heads: pd.DataFrame) -> dict[str, Any]:
    """The round trip's loss is split evenly between charging and discharging."""
    one_way = np.sqrt(gen["round_trip_pct"] / 100)
    units = gen[["name", "bus"]].assign(
        power_mw=gen["p_max_mw"],
        charge_mw=gen["pump_mw"],
        energy_mwh=1000 * gen["name"].map(heads["max_gwh"]),
        initial_mwh=1000 * gen["name"].map(heads["initial_gwh"]),
        charge_efficiency=one_way,
        discharge_efficiency=one_way,
        cost_per_mwh=gen["vom"],
        technology=gen["category"],
    )
    return {"units": units}
