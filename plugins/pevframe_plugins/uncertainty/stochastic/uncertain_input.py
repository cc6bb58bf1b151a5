"""The input that a source of scenarios varies, with the limits that its resource declares."""

from difflib import get_close_matches

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError
from pevframe_plugins.uncertainty.stochastic.options import ScenarioSource


class UncertainInput:
    """An input over time, seen as (step, element). One without elements has a single one."""

    def __init__(self, case: Case, key: str, wanted: str, source: ScenarioSource) -> None:
        """`wanted` is the input's full name, or the plugin whose main input it is."""
        own = case.inputs_called(wanted)
        if len(own) != 1:
            problem = f"'{wanted}' has several inputs" if own else f"there is no input '{wanted}'"
            raise InputError(
                f"plugins.stochastic.{key}: {problem}. Set `input` to one of: "
                f"{', '.join(own or case.inputs) or 'none, as no plugin here has any'}."
            )
        self.case, self.source, self.name = case, source, own[0]
        self.key = key
        """The source's dotted key under `plugins.stochastic`."""
        if "time" not in case.inputs[self.name].dims or case.inputs[self.name].ndim > 2:
            raise InputError(f"plugins.stochastic.{key}: '{own[0]}' is no series. Choose another.")
        self.given = given = case.inputs[self.name].transpose("time", ...)
        self.unit = str(given.attrs.get("unit", ""))
        self.forecast = given.values.reshape(len(given), -1)
        names = given.get_index(given.dims[1]) if given.ndim > 1 else pd.Index(["value"])
        self.elements = names.astype(str)
        resource = next((x for x in case.resources.values() if x.forecast == self.name), None)
        never_negative = (self.forecast >= 0).all(axis=0) & (resource is not None)
        lower, upper = case.input_limits(self.name)
        if resource is not None and resource.capacity_mw is not None:
            upper = np.fmin(upper, resource.capacity_mw)  # NaN is no limit
        self.floor, self.capacity = (
            each.transpose(*given.dims).values.reshape(self.forecast.shape)
            for each in (lower, upper)
        )
        """The limits of each step and element. A sized plant's are those of its nominal size."""
        # A resource's power that is never forecast below zero stays so.
        self.floor = np.where(never_negative, np.maximum(self.floor, 0.0), self.floor)

    def positions(self, columns: list[str], origin: str) -> np.ndarray:
        """The element that each column names, in any letter case."""
        if len(columns) == len(self.elements) == 1 and "value" in (columns[0], self.elements[0]):
            return np.zeros(1, int)
        known = {name.casefold(): at for at, name in enumerate(self.elements)}
        known |= {name: at for at, name in enumerate(self.elements)}
        found = [known.get(name, known.get(name.casefold(), -1)) for name in columns]
        if -1 in found or not found:
            stray = columns[found.index(-1)] if found else ""
            near = get_close_matches(stray, self.elements, 1) or self.elements[:20]
            problem = f"'{stray}' is no element of {self.name}" if found else "there are no values"
            raise InputError(f"{origin}: {problem}. Name a column as in: {', '.join(near)}.")
        if len(set(found)) < len(found):
            twice = self.elements[np.bincount(found).argmax()]
            raise InputError(f"{origin} names '{twice}' twice. Keep one.")
        return np.array(found)

    def chosen(self) -> np.ndarray:
        """The positions of the elements that the source names, or of all."""
        if (names := self.source.elements) is None:
            return np.arange(len(self.elements))
        return np.sort(self.positions(names, f"plugins.stochastic.{self.key}.elements"))

    def columns_for(self, frame: pd.DataFrame, chosen: np.ndarray, origin: str) -> np.ndarray:
        """A frame's values for each chosen element: its own column, or the only one."""
        names = list(map(str, frame.columns))
        if len(names) == 1:
            return frame.to_numpy()[:, np.zeros(len(chosen), int)]
        order = pd.Index(self.positions(names, origin)).get_indexer(chosen)
        if (order < 0).any():
            raise InputError(
                f"{origin} has no column '{self.elements[chosen[order.argmin()]]}'. Add it, or "
                "list the uncertain ones in `elements`."
            )
        return frame.to_numpy()[:, order]

    def varied(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The forecast as (scenario, step, element), with `values` at some of the elements."""
        whole = np.tile(self.forecast.astype(float), (len(values), 1, 1))
        whole[..., positions] = values
        return whole

    def labelled(self, values: np.ndarray, scenarios: pd.Index) -> xr.DataArray:
        """(scenario, step, element) in the input's own dimensions."""
        like = self.given.expand_dims(scenario=scenarios)
        return like.copy(data=values.reshape(like.shape)).assign_coords(scenario=scenarios)
