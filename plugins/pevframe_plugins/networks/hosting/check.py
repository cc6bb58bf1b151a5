"""The audit of the tables, by the AC power flow of the feeder's own audit."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit
from pevframe_plugins.networks.hosting.options import (
    COLLAPSE,
    CONTROLS,
    MAX_MW,
    PERCENT_PER_TOLERANCE,
    HostingOptions,
)

_MOST_STEPS, _MOST_ENTRIES, _RANDOM_VERTICES = 6, 100, 6
_MORE_ALONE, _MORE_TOGETHER, _LEAST_MORE_MW = 1.015, 1.03, 1e-5
"""So much more than a table gives must reach a limit."""
_LEFT_ALONE, _LEFT_TOGETHER = 0.005, 0.01
"""Or come within this share of its room, as a voltage does that has nearly stopped rising."""
_WITH_CONTROLS = 10.0
"""In tolerances, how far a limit may be passed on a feeder with controls: 0.002 p.u."""
_BAND_PU = 0.025
"""OpenDSS's default for a regulator: 3 V on a base of 120 V."""


def check_hosting(audit: Audit, options: HostingOptions) -> None:
    """Every entry is within its bounds. Under AC, a sample is safe and leaves no room."""
    for ending in options.signs:
        alone = audit[f"alone{ending}"]
        audit.at_least("bounds", alone, 0.0, 1e-9)
        audit.at_most("bounds", alone, options.max_mw, 1e-9)
        is_capped = audit[f"alone{ending}_limit"] == MAX_MW
        audit.at_least("bounds", alone, is_capped * options.max_mw, 1e-9)
        if options.allocation != "none":
            audit.at_least("bounds", audit[f"together{ending}"], 0.0, 1e-9)
            audit.at_most("bounds", audit[f"together{ending}"], alone, 1e-9)
    rng, (steps, buses) = np.random.default_rng(options.seed), alone.shape
    chosen = np.sort(rng.permutation(steps)[:_MOST_STEPS])
    each_step = min(buses, _MOST_ENTRIES // len(chosen))
    for step in chosen:
        check = _StepCheck(audit, options, int(step))
        check.alone(rng.permutation(buses)[:each_step])
        if options.allocation != "none":
            check.together(rng)
    note = (
        f"Hosting: the audit ran its power flow for {each_step:,} of {buses:,} buses in each of "
        f"{len(chosen):,} of {steps:,} steps, chosen by `seed`."
    )
    if len(chosen) * each_step < steps * buses and note not in audit.results.notes:
        audit.results.notes.append(note)


class _StepCheck:
    """One step. Amounts are in the feeder's tolerances, so that each comparison allows 1."""

    def __init__(self, audit: Audit, options: HostingOptions, step: int) -> None:
        self._audit, self._options, self._step = audit, options, step
        self._feeder: Any = audit.case.plugin("feeder")
        self._has_controls = CONTROLS in audit
        self._scheduled = self._excess(pd.Series([], dtype=float))
        names = [f"{kind} {element}" for kind, element in self._scheduled.index]
        self._names = pd.Index(names, dtype=object, name="limit")
        self._ceiling = self._scheduled.to_numpy().clip(min=0)
        if "passed" in audit:
            stated = self._row("passed").reindex(self._names, fill_value=0.0).to_numpy()
            stated = stated / PERCENT_PER_TOLERANCE
            reached = np.where(stated > 0, self._scheduled.to_numpy() - stated, 0.0)
            self._require_reached("passed", self._at(reached, self._names))
            self._ceiling = np.maximum(self._ceiling, stated)
        self._room = self._ceiling - self._scheduled.to_numpy()

    def alone(self, sample: np.ndarray) -> None:
        """Each bus's capacity is safe, and a little more reaches the limit that is named."""
        for ending, sign in self._options.signs.items():
            mw, named = (self._row(f"alone{ending}{x}").iloc[sample] for x in ("", "_limit"))
            worst, reached = [], []
            for bus, limit in named.items():
                worst.append(self._overshoot(sign * mw[[bus]]).max())
                more = sign * (mw[[bus]] * _MORE_ALONE + _LEAST_MORE_MW)
                reached.append(0.0 if limit in (MAX_MW, COLLAPSE) else self._reach(more, limit))
            self._require_safe("alone_safe", self._at(worst, mw.index))
            self._require_reached("alone_tight", self._at(reached, mw.index))

    def together(self, rng: np.random.Generator) -> None:
        """Both corners, the stated worst point and random vertices are safe, and more is not."""
        audit, worst = self._audit, self._row("worst_point")
        ends = {1: worst * 0.0, -1: worst * 0.0}
        is_at_own_capacity = False
        for ending, sign in self._options.signs.items():
            mw, alone = self._row(f"together{ending}"), self._row(f"alone{ending}")
            ends[sign] = sign * mw
            is_at_own_capacity |= bool(((mw * _MORE_TOGETHER >= alone) & (alone > 0)).any())
        high, low = ends[1], ends[-1]
        inside = worst.clip(low, high)
        audit.equal("worst_point", self._at(worst - inside, worst.index), 0.0, 1e-9)
        masks = rng.random((_RANDOM_VERTICES, len(worst))) < 0.5
        for point in (high, low, inside, *(high.where(mask, low) for mask in masks)):
            self._require_safe("together_safe", self._at(self._overshoot(point), self._names))
        if not is_at_own_capacity and (high > low).any():
            reached = (self._overshoot(inside * _MORE_TOGETHER) + _LEFT_TOGETHER * self._room).max()
            reached = math.inf if math.isnan(reached) else reached
            at_step = xr.DataArray([reached], [audit.time.index[[self._step]]])
            self._require_reached("together_tight", at_step)

    def _require_safe(self, name: str, overshoot: xr.DataArray) -> None:
        """Regulators that rest at opposite edges of their bands can take a little more room."""
        allowed = _WITH_CONTROLS if self._has_controls else 1.0
        self._audit.at_most(name, overshoot, 0.0, allowed)
        if 1 < overshoot.max() <= allowed:
            self._audit.results.warn(
                "Hosting: with the controls where the audit's power flow has them, a capacity "
                f"passes a limit by up to {allowed * PERCENT_PER_TOLERANCE:g}% of the nominal "
                "voltage or of the rating. Leave that much room in the feeder's limits."
            )

    def _require_reached(self, name: str, overshoot: xr.DataArray) -> None:
        """The tables take regulators at the worse edge of their band, and this flow where they are.

        So with controls a limit may keep a band's room here. A circuit may have a wider band than
        the usual one, which is why more than that earns a warning, and is no failure.
        """
        if not self._has_controls:
            self._audit.at_least(name, overshoot, 0.0, 1.0)
        elif -overshoot.min() * PERCENT_PER_TOLERANCE > 100 * _BAND_PU:
            self._audit.results.warn(
                "Hosting: with the controls where the audit's power flow has them, a limit that "
                f"the tables take for reached keeps over {_BAND_PU:.1%} of room. Check the "
                "regulators' bands and the capacitors' controls."
            )

    def _reach(self, mw: pd.Series, limit: str) -> float:
        """How far one limit is passed. A collapse of the voltage passes every one."""
        if limit not in self._names:
            return -math.inf
        reached = float(
            (self._overshoot(mw) + _LEFT_ALONE * self._room)[self._names.get_loc(limit)]
        )
        return math.inf if math.isnan(reached) else reached

    def _overshoot(self, mw: pd.Series) -> np.ndarray:
        return self._excess(mw).to_numpy() - self._ceiling

    def _excess(self, mw: pd.Series) -> pd.Series:
        factor = self._options.power_factor
        extra = mw * complex(1, math.tan(math.acos(factor)))
        return self._feeder.audited_excess(self._audit, self._step, extra)

    def _row(self, table: str) -> pd.Series:
        return self._audit[table].isel(time=self._step).to_series()

    def _at(self, values: Any, index: pd.Index) -> xr.DataArray:
        """Labelled with the step, so that a failure names it."""
        return xr.DataArray([np.asarray(values)], [self._audit.time.index[[self._step]], index])
