"""Scenarios from past forecast errors, resampled in blocks."""

import numpy as np
import pandas as pd

from pevframe import Case, InputError
from pevframe_plugins.uncertainty.stochastic.uncertain_input import UncertainInput


def resample(uncertain: UncertainInput, quantiles: np.ndarray) -> np.ndarray:
    """The forecast plus a stretch of past errors for each scenario, as (scenario, step, element).

    A stretch is as long as the study and starts at its time of day, so the errors keep their
    daily pattern and their correlation over time and between elements. `quantiles` in [0, 1)
    pick the stretches.
    """
    case, source, key = uncertain.case, uncertain.source, f"{uncertain.key}.errors"
    origin = str(getattr(source.errors, "file", f"plugins.stochastic.{key}"))
    history = case.read_history(
        source.errors, key, unit="share" if source.relative else uncertain.unit
    )
    names = list(map(str, history.columns))
    if source.elements is None and names != ["value"]:
        lone = len(names) == len(uncertain.elements) == 1
        chosen = np.zeros(1, int) if lone else uncertain.positions(names, origin)
    else:
        chosen = uncertain.chosen()
    errors = uncertain.columns_for(history, chosen, origin)
    starts = _starts(case, pd.DatetimeIndex(history.index), origin)
    first = starts[(quantiles * len(starts)).astype(int)]
    drawn = errors[first[:, None] + np.arange(len(case.time))]
    forecast = uncertain.forecast[:, chosen]
    values = forecast + (drawn * forecast if source.relative else drawn)
    values = np.clip(values, uncertain.floor[:, chosen], uncertain.capacity[:, chosen])
    return uncertain.varied(values, chosen)


def _starts(case: Case, index: pd.DatetimeIndex, origin: str) -> np.ndarray:
    """The rows of the history at which a stretch can start."""
    clock = index.tz_localize("UTC").tz_convert(case.time.zone).tz_localize(None)
    start = case.time.local[0].tz_localize(None)
    # Across a change of the clocks, long steps no longer fall on the same time of day.
    late = (clock - start) % pd.Timedelta(days=1)
    starts = np.flatnonzero(late < case.time.step)
    starts = starts[starts + len(case.time) <= len(index)]
    if not len(starts):
        raise InputError(
            f"{origin} holds no stretch of {len(case.time) * case.time.hours:g} h that starts at "
            f"{start:%H:%M}, as the study does. Give a longer history."
        )
    return starts
