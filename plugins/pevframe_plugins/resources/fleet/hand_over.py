"""Fleets that `fleet` reads and another plugin operates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pevframe import (
    Case,
    InputError,
)
from pevframe_plugins.resources.fleet.data.sessions import Sessions, describe_low_feeders
from pevframe_plugins.resources.fleet.data.sites import FleetSites
from pevframe_plugins.resources.fleet.data.sources import Source
from pevframe_plugins.resources.fleet.data.tracked import (
    TrackedSource,
)


@dataclass(frozen=True, eq=False)
class HandedOver:
    """Fleets that another plugin operates. Their stays cover the study's whole horizon."""

    labels: pd.Index
    """The name of each site."""
    bus: np.ndarray
    """The bus of each site, or "" for the network's default."""
    sessions: Sessions
    """The stays of the study's own draw."""
    draw: Callable[[int], Sessions]
    """The stays of the fresh draw with this number, or with 0 the study's own."""
    limit_mw: np.ndarray
    """The most that each site may draw or feed."""


def hand_over(case: Case, kept: list[Source], names: list[str]) -> HandedOver:
    """The fleets with these `names`, among those that nobody has claimed yet."""
    known = [source.name for source in kept]
    if strays := set(names) - set(known) or not names:
        missing = f"no fleet '{min(strays)}'" if isinstance(strays, set) else "no fleet left"
        raise InputError(
            f"plugins.fleet.fleets has {missing}. It has: {', '.join(known) or 'none by name'}."
        )
    for each in (x for x in kept if x.name in names and isinstance(x, TrackedSource)):
        raise InputError(
            f"plugins.fleet.{each.key}{each.spec.tracked_for or 'sessions'}: another plugin "
            "operates these vehicles, and knows no trips, real chargers or unmet energy. "
            "Remove that, or leave this fleet to `fleet`."
        )
    theirs = FleetSites([each for each in kept if each.name in names], case)
    for option in ("spread_by_load", "spread_by_customers"):
        for spread in (each for each in theirs.sources if getattr(each.spec, option)):
            raise InputError(
                f"plugins.fleet.{spread.key}{option}: another plugin operates these vehicles, "
                "and needs their `bus`."
            )
    own = theirs.on_horizon(0)
    if words := describe_low_feeders([own]):
        case.warn(f"Fleet: those that another plugin operates are modelled with {words}.")

    def draw(number: int) -> Sessions:
        return (theirs.on_horizon(number) if number else own).without_low_feeders()

    return HandedOver(theirs.index, theirs.bus.values, draw(0), draw, theirs.limit_mw.values)
