"""The power of a circuit's devices over time, as their shapes set it."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pevframe import TimeAxis
from pevframe_plugins.formats.opendss.clock import Clock, Profile, cell_edges

Rule = dict[str, Any]
"""How one `device` follows its `shape`. Its `kind` is `scaled`, `pv` or `storage`."""

_ZERO = 1e-7
"""Below this a shape's mean is zero, but for rounding."""
_PV_HISTORY = pd.Timedelta(days=1)
"""How far back to look for whether an inverter has cut in."""
_PEAK_RATIO = 1.1
_BUSIEST_STEPS = 24
_MOST_PARTS = 900
_CHUNK_VALUES = 2_000_000


class Schedule:
    """Gives a `Circuit` its `shaped_kva` and its `remarks`."""

    def __init__(
        self,
        name: str,
        devices: pd.DataFrame,
        shapes: dict[str, dict[str, Any]],
        rules: list[Rule],
        remarks: dict[str, list[str]],
    ) -> None:
        self._name, self._devices, self._rules, self._remarks = name, devices, rules, remarks
        self._nominal = (devices["kw"] + 1j * devices["kvar"]).to_numpy(complex)
        self._profiles = {key: Profile(pieces) for key, pieces in shapes.items()}
        self._groups: dict[tuple[str, Any, Any], list[Rule]] = defaultdict(list)
        for rule in rules:
            self._groups[rule["kind"], rule["shape"], rule.get("temperature_shape")].append(rule)
        self._stored: dict[str | None, tuple[Any, np.ndarray, np.ndarray, np.ndarray]] = {}

    def kva(self, window: TimeAxis, horizon: TimeAxis) -> np.ndarray:
        """The kW + j kvar that the devices draw, as means by step and device."""
        kva = np.tile(self._nominal, (len(window), 1))
        clock = Clock(window.start - _PV_HISTORY, window.end, horizon)
        edges = clock.edges(window)
        for (kind, shape, heat), rules in self._groups.items():
            columns = [rule["device"] for rule in rules]
            if kind == "scaled":
                kva[:, columns] = _scaled(rules, self._profiles[shape].means(clock, edges))
            elif kind == "pv":
                kva[:, columns] = self._pv(rules, (shape, heat), clock, edges)
            else:
                kva[:, columns] = self._storage(rules, shape, window, horizon)
        return kva

    def _pv(
        self, rules: list[Rule], shapes: tuple[Any, Any], clock: Clock, edges: np.ndarray
    ) -> np.ndarray:
        """An inverter is not linear, so its output is found in each cell, and then averaged."""
        profiles = [self._profiles.get(key) for key in shapes]
        cells = cell_edges(clock, [each for each in profiles if each], np.append(0.0, edges))
        sun, heat = (each.means(clock, cells).real if each else None for each in profiles)
        widths, columns = np.diff(cells), []
        for rule in rules:
            degrees = np.full(len(widths), rule["temperature"]) if heat is None else heat
            panel_kw = rule["panel_kw"] * np.interp(degrees, rule["degrees"], rule["factors"])
            panel_kw = np.round(panel_kw * (1 if sun is None else sun), 6)
            is_on = _latched(panel_kw >= rule["cut_in_kw"], panel_kw < rule["cut_out_kw"])
            on_kva = np.interp(panel_kw, rule["kw"], rule["kva"])
            energy = np.cumsum(np.where(is_on, on_kva, 1j * rule["off_kvar"]) * widths)
            columns.append(np.diff(np.interp(edges, cells, np.append(0, energy))) / np.diff(edges))
        return np.column_stack(columns)

    def _storage(
        self, rules: list[Rule], shape: str | None, window: TimeAxis, horizon: TimeAxis
    ) -> np.ndarray:
        """The stores are run once from the horizon's start, and each window is cut from that."""
        span = horizon.start, max(horizon.end, window.end), horizon.zone
        if shape not in self._stored or self._stored[shape][0] != span:
            clock = Clock(span[0], span[1], horizon)
            cells = np.array([0.0, clock.runs[-1]])
            if shape is None:
                asked = np.array([[rule["asked"] for rule in rules]])
            else:
                cells = cell_edges(clock, [self._profiles[shape]], cells)
                asked = np.tile(self._profiles[shape].means(clock, cells).real, (len(rules), 1)).T
            self._stored[shape] = span, cells, *_run_stores(rules, np.diff(cells), asked)
        _, cells, extra, lasts = self._stored[shape]
        offset = (window.start - horizon.start) / pd.Timedelta(hours=1)
        edges = (offset + window.hours * np.arange(len(window) + 1)).clip(0)
        cell = (np.searchsorted(cells, edges, side="right") - 1).clip(0, len(cells) - 2)
        before = np.cumsum(extra * lasts, axis=0) - extra * lasts
        energy = before[cell] + extra[cell] * np.minimum(
            (edges - cells[cell])[:, None], lasts[cell]
        )
        idle = np.array([complex(rule["idle_kw"], rule["idle_kvar"]) for rule in rules])
        return np.asarray(idle + np.diff(energy, axis=0) / window.hours)

    def remarks(
        self, horizon: TimeAxis, loads_follow: bool, others_follow: bool
    ) -> tuple[list[str], list[str]]:
        """The notes and the warnings of a three-phase study."""
        notes, warnings = list(self._remarks["notes"]), list(self._remarks["warnings"])
        is_load = self._devices["is_load"].to_numpy()
        if any(rule["kind"] == "storage" for rule in self._rules):
            does = "follows the script's state or shape, within its stored energy"
            notes.append(
                f"The study does not dispatch the storage of {self._name}: it "
                f"{does if others_follow else 'stays at the power that the script gives it'}. To "
                "dispatch it, disable it in the script and add it with the plugin 'storage'."
            )
        for what, chosen, follow in (
            ("loads", is_load, loads_follow),
            ("generators, PV systems and storage", ~is_load, others_follow),
        ):
            shaped = [rule for rule in self._rules if chosen[rule["device"]] and rule["shape"]]
            if shaped and not follow:
                notes.append(f"The {what} of {self._name} do not follow its shapes.")
            elif shaped:
                finest = min(self._profiles[rule["shape"]].resolution_h for rule in shaped)
                warnings += self._hidden_peak(horizon, what, np.flatnonzero(chosen), finest)
        return notes, warnings

    def _hidden_peak(
        self, horizon: TimeAxis, what: str, columns: np.ndarray, finest_h: float
    ) -> list[str]:
        """Warn if the busiest steps hold a peak that is well above the highest of their means."""
        parts = min(math.ceil(horizon.hours / finest_h - 1e-6), _MOST_PARTS)
        if parts < 2:
            return []
        size = max(1, _CHUNK_VALUES // len(self._nominal))
        chunks = (horizon.window(at, at + size) for at in range(0, len(horizon), size))
        means = np.concatenate([self._total_kw(each, horizon, columns) for each in chunks])
        peaks = {}
        # A shape that repeats would fill the list with one hour of each day.
        _, distinct = np.unique(-means.round(4), return_index=True)
        for step in distinct[:_BUSIEST_STEPS]:
            inside = TimeAxis(horizon.index[step], horizon.step / parts, parts, horizon.zone)
            peaks[step] = self._total_kw(inside, horizon, columns).max()
        step = max(peaks, key=peaks.__getitem__)
        if peaks[step] <= _PEAK_RATIO * means.max() + _ZERO:
            return []
        return [
            f"The shapes of {self._name} are finer than the study's steps, which use their means. "
            f"Its {what} reach {peaks[step]:,.1f} kW within the step from "
            f"{horizon.label(horizon.index[step])}, whose mean is {means[step]:,.1f} kW. A limit "
            "may be passed within a step. Use shorter steps to see that."
        ]

    def _total_kw(self, window: TimeAxis, horizon: TimeAxis, columns: np.ndarray) -> np.ndarray:
        return np.asarray(abs(self.kva(window, horizon).real[:, columns].sum(axis=1)))


def _scaled(rules: list[Rule], means: np.ndarray) -> np.ndarray:
    """Each device's kW and kvar times the shape's, and any kvar that does not follow it."""
    kw, kvar, fixed = (
        np.array([rule.get(key, 0.0) for rule in rules]) for key in ("kw", "kvar", "fixed_kvar")
    )
    kva = np.empty((len(means), len(rules)), complex)
    kva.real, kva.imag = np.outer(means.real, kw), np.outer(means.imag, kvar) + fixed
    return kva


def _latched(turns_on: np.ndarray, turns_off: np.ndarray) -> np.ndarray:
    """Whether a switch is on, if it starts so and keeps its state while neither holds."""
    last = np.maximum.accumulate(np.where(turns_on | turns_off, np.arange(len(turns_on)), 0))
    return np.asarray(~turns_off[last])


def _run_stores(
    rules: list[Rule], widths: np.ndarray, asked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By cell and store: the kVA that it draws beyond idling, and the hours until it must stop."""
    extra, gain = np.empty(asked.shape, complex), np.empty(asked.shape)
    for at, rule in enumerate(rules):
        idle, is_asked = complex(rule["idle_kw"], rule["idle_kvar"]), abs(asked[:, at]) > _ZERO
        extra[:, at] = (np.interp(asked[:, at], rule["share"], rule["kva"]) - idle) * is_asked
        gain[:, at] = np.interp(asked[:, at], rule["share"], rule["gain"]) * is_asked
    level, low, high = (
        np.array([rule[key] for rule in rules]) for key in ("start_kwh", "min_kwh", "max_kwh")
    )
    lasts = np.tile(widths[:, None], (1, len(rules)))
    for cell in np.flatnonzero(gain.any(axis=1)):  # each cell starts where the last one ended
        room = np.where(gain[cell] > 0, high - level, level - low).clip(0)
        is_short = abs(gain[cell]) * widths[cell] > room
        np.divide(room, abs(gain[cell]), out=lasts[cell], where=is_short)
        level = level + gain[cell] * lasts[cell]
    return extra, lasts
