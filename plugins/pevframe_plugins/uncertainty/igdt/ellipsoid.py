"""The shape of the set of prices, equation (5.15): from past days, or as given."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from pevframe import InputError, TimeAxis, read_cells, read_series

_ROUNDING = 1e-3
"""The share of its largest value by which a matrix that was written to a file may be off."""


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A covariance, and a sparse way to the spread that it gives an exposure e.

    The spread is the length of `root @ y`, where y[t] = scale[t] e[t] + carry y[t + 1]. A dense
    root makes the solve many times slower.
    """

    covariance: np.ndarray
    root: sparse.csr_array
    scale: np.ndarray | float = 1.0
    carry: float = 0.0
    shrinkage: float | None = None

    @classmethod
    def of_days(cls, days: np.ndarray, shrinkage: float | None) -> Self:
        """From prices as (day, step). The root has a row for each day and one for each step."""
        centred = np.where(np.ptp(days, axis=0) > 0, days - days.mean(axis=0), 0.0)
        if shrinkage is None:
            shrinkage = _best_shrinkage(centred)
        sample = centred / np.sqrt(len(days) - 1)
        own = np.diag(np.linalg.norm(sample, axis=0))
        root = np.vstack([np.sqrt(1 - shrinkage) * sample, np.sqrt(shrinkage) * own])
        covariance = root.T @ root
        if len(days) >= len(own):
            root = np.linalg.qr(root).R
        return cls(covariance, _without_empty_rows(root), shrinkage=shrinkage)

    @classmethod
    def of_deviations(cls, sd: np.ndarray, correlation: float) -> Self:
        """From each step's standard deviation, and the correlation of one step with the next."""
        steps = np.arange(len(sd))
        covariance = np.outer(sd, sd) * correlation ** np.abs(steps[:, None] - steps)
        news = np.where(steps == 0, 1.0, np.sqrt(1 - correlation**2))
        return cls(covariance, _without_empty_rows(np.diag(news)), sd, correlation)

    @classmethod
    def of_matrix(cls, covariance: np.ndarray) -> Self:
        """From the covariance itself."""
        root = np.linalg.qr(_principal_axes(covariance)).R
        return cls(covariance, _without_empty_rows(root))

    @cached_property
    def axes(self) -> np.ndarray:
        """The half-axes at radius 1 as rows, longest first."""
        return _principal_axes(self.covariance)


def _principal_axes(covariance: np.ndarray) -> np.ndarray:
    """Rows whose Gram matrix is the covariance. That may be singular: it is never inverted."""
    values, vectors = np.linalg.eigh(covariance)
    real = values > 1e-13 * values[-1]
    return (vectors[:, real] * np.sqrt(values[real])).T[::-1]


def _without_empty_rows(root: np.ndarray) -> sparse.csr_array:
    root = np.where(np.abs(root) > 1e-12 * np.abs(root).max(initial=0), root, 0.0)
    return sparse.csr_array(root[root.any(axis=1)])


def _best_shrinkage(centred: np.ndarray) -> float:
    """The variance of the correlations over the sum of their squares (Schäfer and Strimmer)."""
    count, sd = len(centred), centred.std(axis=0, ddof=1)
    scores = centred / np.where(sd > 0, sd, 1.0)
    products = scores.T @ scores
    noise = ((scores**2).T @ scores**2 - products**2 / count) * count / (count - 1) ** 3
    pairs = ~np.eye(len(sd), dtype=bool)
    signal = ((products[pairs] / (count - 1)) ** 2).sum()
    share = noise[pairs].sum() / signal if signal else 0.0
    return float(np.clip(share, 0, 1).round(12))


def read_deviations(source: Any, time: TimeAxis) -> np.ndarray:
    """The standard deviation of each step's price."""
    sd = read_series(source, time, what="plugins.igdt.sd", minimum=0, maximum=1e9).to_numpy()
    if sd.shape[1] != 1:
        raise InputError("plugins.igdt.sd takes one column. Choose it with `column` beside `file`.")
    return sd[:, 0]


def read_covariance(source: Any, steps: int) -> np.ndarray:
    """A covariance from a table, without the negative variances that rounding leaves."""
    cells = read_cells(source, what="plugins.igdt.covariance")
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
