"""How deploying reserve changes the flows: exactly by bus, or approximately by zone."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Case, Expression, InputError
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.network import Network
from pevframe_plugins.networks.grid.options import GridOptions

WAYS = {"up": 1.0, "down": -1.0}


class Deployment:
    """Awards are injected where they are held, and withdrawn at the `sink` of their island."""

    products: dict[str, list[str]]
    """The products that are deployed, by direction."""
    gather: sparse.csr_array
    """As (grid bus, study's bus): where each bus's power enters the grid."""
    sink: np.ndarray
    """As (time, bus): shares that add up to 1 in each island."""

    def __init__(self, case: Case, options: GridOptions, data: GridData, network: Network) -> None:
        self._case, self._data, self._network = case, data, network
        self.is_zonal = options.deliverability == "zonal"
        self.products = _products(case, options)
        entry = data.buses.index.get_indexer([case.parents.get(bus, bus) for bus in case.buses])
        inside = np.flatnonzero(entry >= 0)
        shape = len(data.buses), len(case.buses)
        self.gather = sparse.csr_array((np.ones(len(inside)), (entry[inside], inside)), shape)
        self.sink = _shares(self._need(options), network.island)
        self._pull = network.response(self.sink)
        if self.is_zonal:
            self._prepare_zones()

    def change(self, awards: np.ndarray, *, exact: bool = False) -> np.ndarray:
        """The change of flow by (time, line) if awards by (time, study's bus) are injected."""
        network, awards = self._network, awards @ self.gather.T
        total = (awards @ network.membership.T)[:, network.line_island]
        if exact or not self.is_zonal:
            return network.response(awards) - self._pull * total
        return (awards @ self._zones.T) @ self._factors - self._pull * total * self._is_computed

    def expression(
        self, awards: Expression, lines: np.ndarray, steps: np.ndarray, labels: pd.Index
    ) -> Expression:
        """The same change as an expression, for some lines and steps."""
        network = self._network
        pull = self._pull[np.ix_(steps, lines)]
        if self.is_zonal:
            factors, pull = self._factors[:, lines].T @ self._zones, pull * self._is_computed[lines]
        else:
            chosen = sparse.eye_array(len(network.line_island), format="csr")[lines]
            factors = network.sensitivities(chosen)
        awards = awards.isel(time=steps)
        same_island = network.membership[network.line_island[lines]]
        total = awards.transform(same_island @ self.gather, "bus", labels)
        withdrawn = total * xr.DataArray(pull, [self._case.time.index[steps], labels])
        return awards.transform(factors @ self.gather, "bus", labels) - withdrawn

    def _need(self, options: GridOptions) -> np.ndarray:
        case, buses = self._case, self._data.buses.index
        if options.deployment_shares is not None:
            shares = pd.Series(options.deployment_shares, dtype=float)
            if len(strays := shares.index.difference(buses)) or not shares.sum():
                problem = f"there is no bus '{strays[0]}'" if len(strays) else "all shares are 0"
                raise InputError(f"plugins.grid.deployment_shares: {problem}. Correct them.")
            return np.tile(shares.reindex(buses, fill_value=0.0), (len(case.time), 1))
        demand = np.zeros((len(case.time), len(buses)))
        for each in case.resources.values():
            if each.forecast and each.sign < 0:
                forecast = case.inputs[each.forecast].sel({each.dim: each.elements})
                demand += self._by_bus(each, forecast.transpose("time", each.dim).values)
        return demand.clip(min=0)

    def _by_bus(self, resource: Any, values: np.ndarray) -> np.ndarray:
        return values @ self.gather[:, self._case.buses.get_indexer(resource.bus.values)].T

    def _prepare_zones(self) -> None:
        data, network = self._data, self._network
        if (data.buses["zone"] == "").all():
            raise InputError(
                "plugins.grid.deliverability: no bus has a zone. Give `buses` a column `zone`, "
                "or choose `nodal`."
            )
        parts = pd.MultiIndex.from_arrays([data.buses["zone"], network.island])
        zone, zones = parts.factorize()
        buses = np.arange(len(zone))
        self._zones = sparse.csr_array((np.ones(len(buses)), (zone, buses)))
        capacity = np.zeros(len(buses))
        for each in self._case.resources.values():
            if each.offers and each.capacity_mw is not None:
                size = (each.at(None) * each.capacity_mw * each.count).values
                capacity += self._by_bus(each, np.nan_to_num(size, posinf=0.0))
        weight = _shares(capacity[None], zone)[0]
        self._factors = network.response(self._zones.toarray() * weight)
        given = data.lines.index.get_indexer(data.zone_factors.index)
        reaches = zones.get_level_values(1).to_numpy()[:, None] == network.line_island[given]
        self._factors[:, given] = data.zone_factors[zones.get_level_values(0)].T * reaches
        self._is_computed = ~data.lines.index.isin(data.zone_factors.index)


def _shares(sizes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each column's share of its group in each row. A group of zeros is split evenly."""
    totals = np.stack([np.bincount(groups, row) for row in sizes])[:, groups]
    even = 1 / np.bincount(groups)[groups]
    return np.where(totals > 0, sizes / np.where(totals > 0, totals, 1.0), even)


def _products(case: Case, options: GridOptions) -> dict[str, list[str]]:
    chosen = options.deliverable_products
    if strays := sorted(set(chosen or ()) - set(case.products)):
        raise InputError(
            f"plugins.grid.deliverable_products: the study has no product '{strays[0]}'. "
            f"It has {', '.join(sorted(case.products)) or 'none'}."
        )
    products: dict[str, list[str]] = {}
    for name in sorted(set(case.products if chosen is None else chosen)):
        products.setdefault(case.products[name].direction, []).append(name)
    return products
