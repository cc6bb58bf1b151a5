"""A case's matrices as frames, checked, and without what is out of service."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pevframe import InputError, read_text
from pevframe_plugins.formats.matpower import columns
from pevframe_plugins.formats.matpower.parser import parse

_READ = {"baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost", "areas"}
_ISOLATED = 4
_TIMES_THE_LOAD, _TIMES_THE_LOAD_IF_CURVED = 100, 2
_MAY_BE_INFINITE = ["QMAX", "QMIN", "RATE_A", "RATE_B", "RATE_C", "ANGMIN", "ANGMAX", "VMAX"]
_MAY_BE_INFINITE += ["RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q", "QMINF", "QMAXF", "QMINT", "QMAXT"]
_MAY_BE_INFINITE += ["PMAX", "PMIN"]


class CaseFile:
    """Each frame is indexed by its row in the file, from 1. Bus numbers are text."""

    def __init__(self, path: Path) -> None:
        self.path = path
        fields = parse(_text(path), str(path))
        self._fields = {name: each for name, each in fields.items() if not isinstance(each, list)}
        base = self._fields.get("baseMVA")
        if base is None or base.size != 1 or not 1e-9 < base.item() < 1e9:
            raise InputError(
                f"{path}: mpc.baseMVA must be one number above 0. Is this a MATPOWER case?"
            )
        self.base_mva = float(base.item())
        bus = self._frame("bus", columns.BUS, 13)
        numbers = bus["BUS_I"]
        self.refuse("bus", (numbers % 1 != 0) | (numbers.abs() > 1e15), "BUS_I is no whole number")
        self.refuse("bus", numbers.duplicated(), "BUS_I is that of an earlier row")
        self.refuse("bus", ~bus["BUS_TYPE"].isin([1, 2, 3, 4]), "BUS_TYPE is not 1, 2, 3 or 4")
        self._is_live = pd.Series((bus["BUS_TYPE"] != _ISOLATED).to_numpy(), numbers)
        self.bus = bus.assign(BUS_I=_names(numbers))[bus["BUS_TYPE"] != _ISOLATED]
        if self.bus.empty:
            raise InputError(f"{path}: mpc.bus has no bus in service. Give it one.")
        gen = self._frame("gen", columns.GEN, 10)
        self.gen = self._in_service("gen", gen, "GEN_STATUS", "GEN_BUS")
        self.refuse("gen", self.gen["PMIN"] > self.gen["PMAX"], "PMIN is above PMAX")
        self.gencost = self._costs("gencost", len(gen))
        fuels = fields.get("genfuel")
        self.has_stray_fuels = isinstance(fuels, list) and len(fuels) != len(gen)
        """Whether `genfuel` lacks some generators or has more, and so is not used."""
        is_usable = isinstance(fuels, list) and not self.has_stray_fuels
        self.genfuel = pd.Series(fuels if is_usable else "", gen.index, object)
        ends = "BR_STATUS", "F_BUS", "T_BUS"
        self.branch = self._in_service("branch", self._frame("branch", columns.BRANCH, 11), *ends)
        self.refuse("branch", self.branch["F_BUS"] == self.branch["T_BUS"], "both ends are one bus")
        ratings = self.branch[["RATE_A", "RATE_B", "RATE_C", "TAP"]]
        self.refuse("branch", (ratings < 0).any(axis=1), "a rating or the tap is negative")
        dcline = self._frame("dcline", columns.DCLINE, 17)
        self.dcline = self._in_service("dcline", dcline, *ends)
        self.dclinecost = self._costs("dclinecost", len(dcline))
        self.stand_ins: list[tuple[str, int, float]] = []
        """The matrix, row and MW of each finite limit that stands in for an Inf."""
        self.gen = self._with_finite_limits("gen", self.gen, self.gencost)
        self.dcline = self._with_finite_limits("dcline", self.dcline, None)

    @property
    def unread(self) -> list[str]:
        """The numeric fields that have no use here."""
        return sorted({name.partition(".")[0] for name in self._fields} - _READ)

    def refuse(self, matrix: str, bad: "pd.Series[Any]", problem: str) -> None:
        """Raise an InputError for the first row that is `bad`."""
        if bad.any():
            raise InputError(
                f"{self.path}, row {bad.idxmax()} of mpc.{matrix}: {problem}. Correct that row."
            )

    def _frame(self, name: str, names: list[str], least: int) -> pd.DataFrame:
        """A matrix of at least `least` columns. Those of `names` that it lacks hold 0."""
        matrix = self._fields.get(name)
        if matrix is None and name != "dcline":
            raise InputError(f"{self.path} has no matrix mpc.{name}. Is this a MATPOWER case?")
        if matrix is None or not matrix.size:
            matrix = np.empty((0, least))
        if matrix.shape[1] < least:
            raise InputError(
                f"{self.path}: mpc.{name} has {matrix.shape[1]} columns, and needs {least}: "
                f"{', '.join(names[:least])}."
            )
        matrix = matrix[:, : len(names)]
        frame = pd.DataFrame(matrix, range(1, len(matrix) + 1), names[: matrix.shape[1]])
        for column, values in frame.items():
            # MBASE is unused, and NaN in some published cases.
            if column != "MBASE":
                usable = values.notna() if column in _MAY_BE_INFINITE else np.isfinite(values)
                self.refuse(name, ~usable, f"{column} is not a finite number")
        return frame.reindex(columns=names, fill_value=0.0)

    def _with_finite_limits(
        self, name: str, frame: pd.DataFrame, costs: pd.DataFrame | None
    ) -> pd.DataFrame:
        """A unit or link needs a size, so one far above the case's load stands in for Inf.

        A curved cost is taken in straight pieces over the unit's range, and so gets a closer one.
        """
        limits = frame[["PMIN", "PMAX"]]
        is_wrong = (frame["PMIN"] == np.inf) | (frame["PMAX"] == -np.inf)
        self.refuse(name, is_wrong, "PMIN is Inf, or PMAX is -Inf")
        rows = frame.index[np.isinf(limits).any(axis=1)]
        if rows.empty:
            return frame
        least = self.gen["PMIN"]
        load = self.bus[["PD", "GS"]].abs().sum().sum() + least[np.isfinite(least)].abs().sum()
        own = limits.abs().replace(np.inf, 0).max(axis=1)
        times = pd.Series(_TIMES_THE_LOAD, frame.index)
        if costs is not None:
            is_curved = (costs["MODEL"] == 2) & (costs["NCOST"] > 2) & (costs.iloc[:, 4] != 0)
            times = times.mask(is_curved, _TIMES_THE_LOAD_IF_CURVED)
        most = np.maximum(times * max(load, 1.0), own)
        self.stand_ins += [(name, row, most[row]) for row in rows]
        return frame.assign(
            PMIN=np.maximum(frame["PMIN"], -most), PMAX=np.minimum(frame["PMAX"], most)
        )

    def _in_service(self, name: str, frame: pd.DataFrame, status: str, *ends: str) -> pd.DataFrame:
        live = frame[status] > 0
        for end in ends:
            self.refuse(name, ~frame[end].isin(self._is_live.index), f"{end} is not in mpc.bus")
            live &= self._is_live[frame[end]].to_numpy()
        return frame.assign(**{end: _names(frame[end]) for end in ends})[live]

    def _costs(self, name: str, count: int) -> pd.DataFrame | None:
        matrix = self._fields.get(name)
        if matrix is None or not matrix.size:
            return None
        # A second half, if there is one, prices reactive power.
        if len(matrix) not in (count, 2 * count) or matrix.shape[1] < 5:
            raise InputError(
                f"{self.path}: mpc.{name} is {len(matrix)} by {matrix.shape[1]}. Give it {count} "
                "rows, each with MODEL, STARTUP, SHUTDOWN, NCOST and the cost's numbers."
            )
        frame = pd.DataFrame(matrix[:count], range(1, count + 1))
        return frame.rename(columns=dict(enumerate(columns.COST)))


def _text(path: Path) -> str:
    """Only comments and names can hold other letters than ASCII, so any code page serves."""
    try:
        return read_text(path)
    except InputError:
        return read_text(path, encoding="latin-1")


def _names(numbers: "pd.Series[Any]") -> "pd.Series[Any]":
    return numbers.astype(np.int64).astype(str)
