"""The sets as the study gives them: each one's input, its forecast and its series of bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pevframe import Case, InputError
from pevframe_plugins.uncertainty.robust.options import SetOptions


@dataclass(frozen=True, eq=False)
class GivenSet:
    """One set as it was read, which is all that the model and the audit share of it."""

    name: str
    options: SetOptions
    input: str
    """The input's full name."""
    forecast: xr.DataArray
    """Of the uncertain elements, with time first."""
    lower: xr.DataArray | None
    upper: xr.DataArray | None
    least: xr.DataArray
    """The lowest that the input can be, as its plugin has declared it. `most` is the highest."""
    most: xr.DataArray


def read_set(case: Case, name: str, options: SetOptions) -> GivenSet:
    """Check a study's set against the inputs, and read its series."""
    key = f"sets.{name}"
    full = _input_name(case, key, options.input)
    forecast = _chosen(case.inputs[full].transpose("time", ...), key, options)
    if not np.isfinite(forecast).all():
        raise InputError(
            f"plugins.robust.{key}: '{full}' is infinite for some elements. Give them a limit, or "
            "list the others in `elements`."
        )
    _refuse_total_of_sized(case, key, full, forecast, options)
    least, most = (
        _chosen(each.transpose(*forecast.dims), key, options) for each in case.input_limits(full)
    )
    lower, upper = (
        None if source is None else _bound(case, source, f"{key}.{side}", forecast, limit, way)
        for source, side, limit, way in (
            (options.lower, "lower", least, 1),
            (options.upper, "upper", most, -1),
        )
    )
    return GivenSet(name, options, full, forecast, lower, upper, least, most)


def _refuse_total_of_sized(
    case: Case, key: str, name: str, forecast: xr.DataArray, options: SetOptions
) -> None:
    """An input has the nominal sizes, so its sum says nothing of the plants that are built."""
    is_shared = options.total is not None and forecast.size > len(case.time)
    for each in case.resources.values() if is_shared else ():
        is_own = each.plugin == name.partition(".")[0] and each.dim in forecast.dims
        if is_own and each.grows.reindex_like(forecast).any():
            raise InputError(
                f"plugins.robust.{key}.total: the sum over the elements depends on the sizes that "
                f"'{each.plugin}' decides. Use `budget` instead, which holds at any size."
            )


def _input_name(case: Case, key: str, given: str) -> str:
    usable = [name for name, x in case.inputs.items() if "time" in x.dims and x.ndim <= 2]
    matches = [name for name in case.inputs_called(given) if name in usable]
    if len(matches) != 1:
        raise InputError(
            f"plugins.robust.{key}.input: '{given}' does not name one input of this study. "
            f"Choose one of: {', '.join(matches or usable) or '(the plugins have none)'}."
        )
    return matches[0]


def _chosen(forecast: xr.DataArray, key: str, options: SetOptions) -> xr.DataArray:
    if options.elements is None:
        return forecast
    known = [] if forecast.ndim == 1 else forecast.get_index(forecast.dims[1]).astype(str).tolist()
    if strays := [each for each in options.elements if each not in known]:
        raise InputError(
            f"plugins.robust.{key}.elements: the input has no element '{strays[0]}'. "
            f"It has {', '.join(known[:12]) or 'none'}{', ...' if len(known) > 12 else ''}."
        )
    return forecast[:, np.isin(known, options.elements)]


def _bound(
    case: Case, source: Any, key: str, forecast: xr.DataArray, limit: xr.DataArray, side: int
) -> xr.DataArray:
    """A series of bounds between the forecast and `limit`, which is below it if `side` is 1."""
    unit = str(forecast.attrs.get("unit", ""))
    if forecast.ndim == 1:
        given = case.read_profile(source, key, unit=unit)
    else:
        dim = str(forecast.dims[1])
        labels = forecast.get_index(dim).astype(str)
        given = case.read_series(source, key, dim=dim, labels=labels, unit=unit)
    bound = forecast.copy(data=given.values)
    for other, way, what, advice in (
        (forecast, side, "the forecast", "A set must hold its forecast"),
        (limit, -side, "the input's limit of", "Keep the set within what can occur"),
    ):
        if len(wrong := np.argwhere(way * (bound.values - other.values) > 1e-9)):
            place = tuple(wrong[0])
            element = f" of '{forecast[forecast.dims[1]].values[place[1]]}'" if place[1:] else ""
            raise InputError(
                f"plugins.robust.{key}: at {case.time.label(case.time.index[place[0]])} the bound "
                f"{bound.values[place]:g}{element} is {'above' if way > 0 else 'below'} {what} "
                f"{other.values[place]:g}. {advice}."
            )
    return bound
