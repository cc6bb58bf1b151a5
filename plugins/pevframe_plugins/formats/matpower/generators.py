"""A case's generators and their costs, as the tables of `thermal`."""

from typing import Any

import numpy as np
import pandas as pd

from pevframe_plugins.formats.matpower.case_file import CaseFile

_PIECEWISE, _POLYNOMIAL = 1, 2
SAMPLES = 41
"""Points on a polynomial of a degree above 2."""
_MOST_ROUNDING = 1e-3  # of a curve's largest cost, however few digits its points have


def polynomials(case: CaseFile, matrix: str, rows: pd.Index) -> pd.DataFrame:
    """The cost coefficients of some rows, by power from 0 up. Piecewise rows have zeros."""
    costs = getattr(case, matrix)
    if costs is None:
        return pd.DataFrame(0.0, rows, range(3))
    costs = costs.loc[rows]
    model, count = costs["MODEL"], costs["NCOST"]
    case.refuse(matrix, ~np.isfinite(costs).all(axis=1), "a value is not a finite number")
    case.refuse(matrix, ~model.isin([_PIECEWISE, _POLYNOMIAL]), "MODEL is neither 1 nor 2")
    needed = count * np.where(model == _PIECEWISE, 2, 1)
    misfit = (count < 0) | (count % 1 != 0) | (4 + needed > costs.shape[1])
    case.refuse(matrix, misfit, "NCOST does not match the numbers after it")
    terms = np.where(model == _POLYNOMIAL, count, 0).astype(int)[:, None]
    powers = np.arange(max(3, terms.max(initial=0)))
    # The file lists them from the highest power down, after its first four columns.
    values = np.take_along_axis(costs.to_numpy(), np.maximum(3 + terms - powers, 0), axis=1)
    return pd.DataFrame(np.where(powers < terms, values, 0.0), rows)


def is_linear(case: CaseFile, matrix: str, rows: pd.Index) -> "pd.Series[bool]":
    """Whether each row's cost is nothing but a price for each MWh."""
    costs = getattr(case, matrix)
    is_piecewise = costs is not None and costs.loc[rows, "MODEL"] == _PIECEWISE
    return ~(polynomials(case, matrix, rows).drop(columns=1).any(axis=1) | is_piecewise)


def thermal(case: CaseFile, gen: pd.DataFrame, *, commit: bool, prefix: str) -> dict[str, Any]:
    """The options of `thermal`. A unit is named by its row: gen1, gen2..."""
    terms = polynomials(case, "gencost", gen.index)
    is_sampled = terms.iloc[:, 3:].any(axis=1)
    plain = terms.mask(is_sampled, 0.0, axis=0)
    case.refuse("gencost", plain[2] < 0, "the quadratic term is negative, so it is not convex")
    ramp = 2 * gen["RAMP_30"].where(gen["RAMP_30"] > 0)
    reserve_rate = 6 * gen["RAMP_10"].where(gen["RAMP_10"] > 0)
    units = pd.DataFrame(
        {
            "name": [f"{prefix}gen{row}" for row in gen.index],
            "bus": prefix + gen["GEN_BUS"],
            "technology": case.genfuel[gen.index],
            "p_min_mw": gen["PMIN"],
            "p_max_mw": gen["PMAX"],
            "no_load_cost_per_h": plain[0],
            "cost_per_mwh": plain[1],
            "cost_per_mw2h": plain[2],
            "must_run": (gen["PMIN"] < 0) | (not commit),
            "ramp_up_mw_per_h": ramp,
            "ramp_down_mw_per_h": ramp,
            "reserve_rate_mw_per_h": reserve_rate,
        }
    )
    points = []
    if case.gencost is not None:
        costs = case.gencost.loc[gen.index]
        if commit:
            units = units.assign(startup_cost=costs["STARTUP"], shutdown_cost=costs["SHUTDOWN"])
        for row in gen.index[(costs["MODEL"] == _PIECEWISE) | is_sampled]:
            low, high = gen.loc[row, "PMIN"], gen.loc[row, "PMAX"]
            if is_sampled[row]:
                mw = np.unique(np.linspace(low, high, SAMPLES))
                cost = np.polynomial.polynomial.polyval(mw, terms.loc[row].to_numpy())
            else:
                mw, cost = _curve(case, row, costs.loc[row].to_numpy(), low, high)
            points += [(units.loc[row, "name"], *point) for point in zip(mw, cost, strict=True)]
    options = {"units": units}
    if points:
        options["cost_curves"] = pd.DataFrame(points, columns=["name", "mw", "cost_per_h"])
    return options


def _curve(
    case: CaseFile, row: int, numbers: np.ndarray, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """The points within the unit's range. As in MATPOWER, the end pieces reach on to its ends."""
    mw, cost = _points(numbers)
    disordered = len(mw) < 2 or (np.diff(mw) <= 0).any()
    case.refuse(
        "gencost", pd.Series(disordered, [row]), "it needs two or more points, rising in MW"
    )
    convex, _ = _without_rounding(mw, cost)
    mw, cost = mw[convex], cost[convex]
    at = np.unique([low, *mw[(mw > low) & (mw < high)], high])
    piece = (np.searchsorted(mw, at) - 1).clip(0, len(mw) - 2)
    return at, cost[piece] + (np.diff(cost) / np.diff(mw))[piece] * (at - mw[piece])


def rounded_curves(case: CaseFile) -> list[float]:
    """For each curve that is not convex only because it is rounded, by how much it is off."""
    if case.gencost is None:
        return []
    costs = case.gencost.loc[case.gen.index]
    curves = map(_points, costs[costs["MODEL"] == _PIECEWISE].to_numpy())
    errors = (_without_rounding(*each)[1] for each in curves if (np.diff(each[0]) > 0).all())
    return [error for error in errors if error > 1e-9]


def _points(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The MW and the costs in a row of gencost."""
    mw, cost = numbers[4 : 4 + 2 * int(numbers[3])].reshape(-1, 2).T
    return mw, cost


def _without_rounding(mw: np.ndarray, cost: np.ndarray) -> tuple[list[int], float]:
    """The points of the lower convex hull, and how far the others lie above it.

    If that is more than the rounding of the last digits explains, all the points and 0.
    """
    hull: list[int] = []
    for at in range(len(mw)):
        while len(hull) > 1 and cost[hull[-1]] > np.interp(
            mw[hull[-1]], mw[[hull[-2], at]], cost[[hull[-2], at]]
        ):
            hull.pop()
        hull.append(at)
    if len(hull) == len(mw):
        return hull, 0.0
    error = float((cost - np.interp(mw, mw[hull], cost[hull])).max())
    steepest, largest = np.abs(np.diff(cost) / np.diff(mw)).max(), np.abs(cost).max()
    explained = _last_digit(cost) + steepest * _last_digit(mw) + 1e-6 * largest
    is_rounding = error <= min(explained, _MOST_ROUNDING * largest)
    return (hull, error) if is_rounding else (list(range(len(mw))), 0.0)


def _last_digit(values: np.ndarray) -> float:
    """The value of the finest decimal place that the numbers use."""
    return 10.0 ** -next((n for n in range(12) if (np.round(values, n) == values).all()), 12)
