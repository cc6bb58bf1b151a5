"""What the model and the audit share: the technologies' profiles, and sampled days of charging."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pevframe import Case, InputError, Resource
from pevframe_plugins.uncertainty.robust_dg.options import RobustDgOptions, Technology

_MAX_SAMPLED_CELLS = 200_000_000
_MAX_KEPT_CELLS = 5_000_000

Profiles = dict[str, tuple[xr.DataArray, xr.DataArray]]
"""By technology, the expected and the highest output as shares of the size."""


def read_profiles(case: Case, options: RobustDgOptions) -> Profiles:
    """Each technology's profiles, in the order of the names. A dispatched one has zeros."""
    technologies = sorted(options.technologies.items())
    return {name: _profiles(case, name, each) for name, each in technologies}


class SampledDays:
    """Draws each resource's days of charging. Unless they are large, the audit gets them again."""

    def __init__(self, case: Case, options: RobustDgOptions) -> None:
        self._case, self._options = case, options
        self._kept: dict[str, list[np.ndarray]] = {}

    def of(self, vehicles: Resource) -> Iterable[np.ndarray]:
        """Draws of the forecast, as (sample, time, element), for each response to price."""
        days = _draw_days(self._case, self._options, vehicles)
        if self._options.samples * len(self._case.time) * len(vehicles.elements) > _MAX_KEPT_CELLS:
            return days
        if vehicles.name not in self._kept:
            self._kept[vehicles.name] = list(days)
        return self._kept[vehicles.name]


def _draw_days(case: Case, options: RobustDgOptions, vehicles: Resource) -> Iterator[np.ndarray]:
    """Seeded, and so always the same. Without a sampler the forecast is the only day."""
    assert vehicles.forecast is not None
    forecast = case.inputs[vehicles.forecast].transpose("time", vehicles.dim)
    if options.samples * forecast.size > _MAX_SAMPLED_CELLS:
        raise InputError(
            f"plugins.robust_dg.samples: samples x steps x sites is above the limit of "
            f"{_MAX_SAMPLED_CELLS:,}. Take fewer samples."
        )
    if vehicles.plugin == "fleet":
        # A sampler draws one day at a time, and cannot vary the share who follow the tariff.
        response = options.price_response
        fleet: Any = case.plugin("fleet")  # by name, since the audit must not import its model
        for share in np.unique(np.linspace(*response, 3)) if response else [None]:
            # The same seed for each share, so that only the response differs.
            rng = case.seed(options.seed)
            yield fleet.sample(options.samples, rng, following=share).values
    elif vehicles.plugin in case.samplers:
        rng, name = case.seed(options.seed), vehicles.forecast.partition(".")[2]
        draws = (case.samplers[vehicles.plugin](rng) for _ in range(options.samples))
        days = (each.get(name, each.get(vehicles.forecast, forecast)) for each in draws)
        yield np.stack([day.reindex_like(forecast).transpose(*forecast.dims) for day in days])
    else:
        yield forecast.values[None]


def set_name(vehicles: Resource) -> str:
    """The name of the uncertainty set of a resource's charging, which its tables carry."""
    own = "" if vehicles.plugin == "fleet" else f"-{vehicles.name.replace('.', '-')}"
    return f"charging{own}"


def _profiles(case: Case, name: str, technology: Technology) -> tuple[xr.DataArray, xr.DataArray]:
    if technology.profile is None:
        return 0 * case.time.weight, 0 * case.time.weight
    read = partial(case.read_profile, minimum=0, maximum=1, unit="share")
    key = f"technologies.{name}"
    expected = read(technology.profile, f"{key}.profile")
    highest = read(technology.highest_profile, f"{key}.highest_profile")
    if (above := (expected > highest + 1e-9).values).any():
        raise InputError(
            f"plugins.robust_dg.technologies.{name}: at "
            f"{case.time.label(case.time.index[above.argmax()])} profile is above highest_profile. "
            "Raise the latter."
        )
    return expected, highest
