"""The forecast and the covariance of prices: from past days, or as given."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pevframe import InputError, TimeAxis, read_cells, read_series
from pevframe_plugins.resources.market import read_prices
from pevframe_plugins.uncertainty.igdt.options import IgdtOptions

MAX_STEPS = 750
"""A month of hours, or a week of quarter hours. The covariance grows with the square of this."""
_MAX_HISTORY_VALUES = 2_000_000
_ROUNDING = 1e-3
"""The share of its largest value by which a matrix that was written to a file may be off."""


def past_days(source: Any, key: str, time: TimeAxis, days: int) -> np.ndarray:
    """Prices at the clock times of `time` on the last `days` days that end before it starts.

    The result is (day, step). An hour that one day skips or repeats takes the other's nearest.
    """
    head = source[0] if isinstance(source, list) and source else source
    if isinstance(head, Real):
        raise InputError(
            f"{key} has no times, so it holds no past days for plugins.igdt. Give a price file, "
            "or give the uncertainty as plugins.igdt.sd or covariance."
        )
    span = math.ceil((time.end - time.start) / pd.Timedelta(days=1))
    starts = _days_earlier(time, np.arange(max(1, span - 1), span + days + 1))
    starts = starts[starts.max(axis=1) + time.step.value <= time.start.value][:days]
    fine = math.gcd(time.step.value, pd.Timedelta(hours=1).value)
    first = starts.min()
    steps = -((first - starts.max() - time.step.value) // fine)
    if steps > _MAX_HISTORY_VALUES:
        raise InputError(
            f"plugins.igdt.history_days: that takes {steps:,} prices at this step length, and the "
            f"limit is {_MAX_HISTORY_VALUES:,}. Use fewer days."
        )
    past = TimeAxis(pd.Timestamp(first), pd.Timedelta(fine), int(steps), time.zone)
    try:
        prices = read_prices(source, past, key)
    except InputError as error:
        raise InputError(
            f"plugins.igdt.history_days: a bid from {time.label(time.start)} needs the prices of "
            f"the {days} days before it, from {time.label(past.start)}. Use fewer days or a later "
            f"bid, or mend the file. Reading those days as a study of their own gave: {error}"
        ) from None
    parts = (starts - first)[..., None] // fine + np.arange(time.step.value // fine)
    return prices[parts].mean(axis=-1)


def _days_earlier(time: TimeAxis, days: np.ndarray) -> np.ndarray:
    """For each of `days`, when the clock showed each step's start, in nanoseconds."""
    clock = time.local.tz_localize(None).to_numpy() - days[:, None].astype("timedelta64[D]")
    moments = pd.DatetimeIndex(clock.ravel()).tz_localize(
        time.zone, ambiguous=np.ones(clock.size, dtype=bool), nonexistent=pd.Timedelta(hours=1)
    )
    return moments.as_unit("ns").asi8.reshape(clock.shape)


def shrunk_covariance(days: np.ndarray, shrinkage: float | None) -> tuple[np.ndarray, float]:
    """The sample covariance with its correlations shrunk towards 0, and by what share.

    Unless given, the share is the estimated variance of the correlations over the sum of their
    squares, which minimises the expected squared error (the estimator of Schäfer and Strimmer).
    """
    count, centred = len(days), days - days.mean(axis=0)
    centred[:, np.ptp(days, axis=0) == 0] = 0.0
    sample = centred.T @ centred / (count - 1)
    variances = np.diag(sample)
    if shrinkage is None:
        scores = centred / np.sqrt(np.where(variances > 0, variances, 1.0))
        products = scores.T @ scores
        noise = ((scores**2).T @ scores**2 - products**2 / count) * count / (count - 1) ** 3
        pairs = ~np.eye(len(sample), dtype=bool)
        signal = ((products[pairs] / (count - 1)) ** 2).sum()
        shrinkage = float(np.clip(noise[pairs].sum() / signal, 0, 1)) if signal else 0.0
    return (1 - shrinkage) * sample + shrinkage * np.diag(variances), shrinkage


def given_covariance(options: IgdtOptions, time: TimeAxis) -> np.ndarray:
    """The covariance that `sd` and `correlation`, or `covariance`, state."""
    if options.sd is None:
        return _read_matrix(options.covariance, len(time))
    sd = read_series(options.sd, time, what="plugins.igdt.sd", minimum=0, maximum=1e9).to_numpy()
    if sd.shape[1] != 1:
        raise InputError("plugins.igdt.sd takes one column. Choose it with `column` beside `file`.")
    hours = np.arange(len(time)) * time.hours
    return sd * sd.T * options.correlation ** np.abs(hours[:, None] - hours)


def _read_matrix(source: Any, steps: int) -> np.ndarray:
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


def principal_axes(covariance: np.ndarray) -> np.ndarray:
    """The half-axes of the ellipsoid of radius 1 as rows, longest first.

    Their Gram matrix is the covariance, which may be singular: it is never inverted.
    """
    values, vectors = np.linalg.eigh(covariance)
    real = values > 1e-13 * values[-1]
    return (vectors[:, real] * np.sqrt(values[real])).T[::-1]
