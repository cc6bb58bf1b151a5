"""What the study gives for the uncertainty of prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pevframe import InputError, TimeAxis, read_cells, read_series

_ROUNDING = 1e-3
"""The share of its largest value by which a matrix that was written to a file may be off."""


@dataclass(frozen=True, eq=False)
class PriceData:
    """For the steps of one model. What the options do not ask for is None."""

    days: np.ndarray | None
    """Past prices, as (day, step)."""
    sd: np.ndarray | None
    covariance: np.ndarray | None


def read_deviations(source: Any, time: TimeAxis) -> np.ndarray:
    """The standard deviation of each step's price."""
    sd = read_series(
        source,
        time,
        what="plugins.igdt.sd",
        minimum=0,
        maximum=1e9,
        unit="per MWh",
        one_column=True,
    )
    return sd.to_numpy()[:, 0]


def read_covariance(source: Any, steps: int) -> np.ndarray:
    """A covariance from a table, without the negative variances that rounding leaves."""
    cells = read_cells(source, what="plugins.igdt.covariance", unit="")
    if len(cells) != steps or len(cells.names) - steps not in (0, 1):
        raise InputError(
            f"{cells.origin} has {len(cells)} rows and {len(cells.names)} columns under its "
            f"header, and the study has {steps} steps. Give a header, then a row and a column for "
            "each step. A first column of labels is allowed."
        )
    names = cells.names[-steps:]
    matrix = np.column_stack([cells.numbers(name) for name in names])
    for name, column in zip(names, matrix.T, strict=True):
        cells.refuse(~(np.abs(column) < 1e18), name, "must be a finite number")
    slack = _ROUNDING * np.abs(matrix).max()
    for name, column, row in zip(names, matrix.T, matrix, strict=True):
        cells.refuse(np.abs(column - row) > slack, name, "differs from its mirror. Make them equal")
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    if values[0] < -slack:
        raise InputError(
            f"{cells.origin} is not a covariance: it gives some positions a negative variance "
            f"(an eigenvalue is {values[0]:.4g}). Check that no correlation is above 1."
        )
    return (vectors * values.clip(min=0)) @ vectors.T
