"""Wind scenarios: ARIMA speeds through a turbine's curve."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg.lapack import dtbtrs

from pevframe import InputError
from pevframe_plugins.uncertainty.stochastic.options import Turbine, Wind
from pevframe_plugins.uncertainty.stochastic.uncertain_input import UncertainInput

MAX_FITTED_STEPS = 20_000
MAX_SIMULATED = 50_000_000
_STEPS_PER_COEFFICIENT = 10


@dataclass(frozen=True, eq=False)
class Arima:
    """One plant's ARIMA model of the wind speed x, with the lag operator L and d differences.

    (1 - ar[0] L - ar[1] L^2 ...) (1 - L)^d x = (1 + ma[0] L + ma[1] L^2 ...) sd * shock
    """

    ar: np.ndarray
    ma: np.ndarray
    sd: float

    def filtered(self, shocks: np.ndarray, differences: int) -> np.ndarray:
        """x, from rest, for standard normal `shocks` as (scenario, step)."""
        lags = np.convolve(np.append(1.0, -self.ar), polynomial.polypow([1, -1], differences))
        steps = shocks.shape[1]
        moving = [np.convolve(row, np.append(1.0, self.ma))[:steps] for row in shocks * self.sd]
        # A banded triangular solve. scipy.signal.lfilter does the same, but takes 1 s to import.
        return dtbtrs(np.tile(lags[:, None], steps), np.transpose(moving), uplo="L")[0].T


def power_share(speed: np.ndarray, turbine: Turbine) -> np.ndarray:
    """Output as a share of the rated power (eq. 51 of the paper behind `parking_lot`).

    It is A + B v + C v^2 from cut-in to the rated speed, 1 from there to cut-out, and else 0. The
    parabola is 0 at cut-in, 1 at the rated speed, and on the cubic law halfway between them.
    """
    middle = (turbine.cut_in + turbine.rated) / 2
    shares = [0.0, (middle / turbine.rated) ** 3, 1.0]
    parabola = polynomial.polyfit([turbine.cut_in, middle, turbine.rated], shares, 2)
    rising = np.clip(polynomial.polyval(speed, parabola), 0.0, 1.0)
    share = np.where(speed >= turbine.rated, 1.0, rising)
    return np.where((speed <= turbine.cut_in) | (speed >= turbine.cut_out), 0.0, share)


def speed_for(share: np.ndarray, turbine: Turbine) -> np.ndarray:
    """The speed, from cut-in to rated, at which the curve gives `share`."""
    speeds = np.linspace(turbine.cut_in, turbine.rated, 4001)
    shares, first = np.unique(power_share(speeds, turbine), return_index=True)
    return np.interp(share, shares, speeds[first])


def simulate(uncertain: UncertainInput, rng: np.random.Generator, count: int) -> np.ndarray:
    """Available power as (scenario, step, element)."""
    case, wind, key = uncertain.case, uncertain.source.wind, f"{uncertain.key}.wind"
    assert wind is not None
    chosen = uncertain.chosen()
    capacity = uncertain.capacity[:, chosen]
    if np.isinf(capacity).any():
        lacking = chosen[capacity.max(axis=0).argmax()]
        raise InputError(
            f"plugins.stochastic.{key}: '{uncertain.elements[lacking]}' has no "
            "capacity to scale the power curve to. Give it a `capacity_mw` in its plugin, or list "
            "the wind farms in `elements`."
        )
    if wind.speed is None:
        share = uncertain.forecast[:, chosen] / np.where(capacity > 0, capacity, 1.0)
        centre = speed_for(share, wind.turbine)
    else:
        given = case.read_series(
            wind.speed, f"{key}.speed", dim="column", minimum=0, unit="m/s"
        ).to_pandas()
        centre = uncertain.columns_for(given, chosen, f"plugins.stochastic.{key}.speed")
    # A study's step is sampled once for each of the model's steps in it, and the power averaged.
    within = max(1, round(case.time.hours / wind.step_h))
    moments_h = (np.arange(len(case.time) * within) + 0.5) * case.time.hours / within
    steps = ((wind.lead_h + moments_h) // wind.step_h).astype(int)
    if count * max(steps[-1] + 1, len(steps)) * len(chosen) > MAX_SIMULATED:
        raise InputError(
            f"plugins.stochastic.{key}: this would simulate more than {MAX_SIMULATED:,} speeds. "
            "Draw fewer scenarios, or raise `step_h`."
        )
    models, correlation = _models(uncertain, wind)
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
    shocks = rng.standard_normal((count, steps[-1] + 1, len(chosen))) @ root
    noise = [model.filtered(shocks[..., at], wind.differences) for at, model in enumerate(models)]
    speed = np.repeat(centre, within, axis=0) + np.stack(noise, axis=-1)[:, steps]
    share = power_share(speed, wind.turbine).reshape(count, -1, within, len(chosen)).mean(axis=2)
    return uncertain.varied(share * capacity, chosen)


def _models(uncertain: UncertainInput, wind: Wind) -> tuple[list[Arima], np.ndarray]:
    """Each plant's model, and the correlation between their innovations."""
    case, chosen, key = uncertain.case, uncertain.chosen(), f"{uncertain.key}.wind"
    told = np.where(np.eye(len(chosen)), 1.0, wind.correlation or 0.0)
    if wind.history is None:
        if np.abs(np.roots([1.0, *(-each for each in wind.ar)])).max(initial=0) > 1 + 1e-6:
            raise InputError(
                f"plugins.stochastic.{key}.ar: with these coefficients the speed grows without "
                "limit. Check their signs: x[t] = ar[0] x[t-1] + ar[1] x[t-2] + ..."
            )
        return [Arima(np.array(wind.ar), np.array(wind.ma), wind.sd or 0.0)] * len(chosen), told
    origin = str(getattr(wind.history, "file", f"plugins.stochastic.{key}.history"))
    history = case.read_history(
        wind.history, f"{key}.history", step_h=wind.step_h, minimum=0, unit="m/s"
    )
    speeds = uncertain.columns_for(history, chosen, origin)[-MAX_FITTED_STEPS:]
    order = wind.ar_order, wind.differences, wind.ma_order
    needed = _STEPS_PER_COEFFICIENT * (sum(order) + 2)
    if len(speeds) < needed or not np.diff(speeds, wind.differences, axis=0).std(axis=0).all():
        raise InputError(
            f"{origin}: fitting this model takes at least {needed} steps of {wind.step_h:g} h in "
            f"which the speed varies, and there are {len(speeds)}. Give a longer history."
        )
    fits = [fit(tuple(column), order) for column in speeds.T]
    for at, (model, _) in zip(chosen, fits, strict=True):
        case.note(
            f"The wind speed at '{uncertain.elements[at]}' was fitted as ARIMA{order}: ar "
            f"{model.ar.round(3).tolist()}, ma {model.ma.round(3).tolist()}, sd {model.sd:.3g} m/s."
        )
    seen = np.atleast_2d(np.corrcoef([residuals for _, residuals in fits]))
    return [model for model, _ in fits], seen if wind.correlation is None else told


@lru_cache(maxsize=64)
def fit(speeds: tuple[float, ...], order: tuple[int, int, int]) -> tuple[Arima, np.ndarray]:
    """The maximum-likelihood model of a series, and its residuals. Rolling windows share it."""
    from statsmodels.tsa.arima.model import ARIMA

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its own starting values
        result = ARIMA(np.array(speeds), order=order).fit(low_memory=True, cov_type="none")
    model = Arima(result.arparams, result.maparams, float(np.sqrt(result.params[-1])))
    return model, result.resid[sum(order) :]
