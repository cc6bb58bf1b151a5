"""How deploying reserve changes the flows: exactly by bus, or approximately by zone.

    change of f = PTDF (R - w * (sum of R in the island))

R is a product's awards by bus, negative if it is downward. w is each bus's share of the need that
they meet: of the load, or as `deployment_shares` says. That rule is our own. In the zonal form a
zone's buses share one factor, as in Energies 10(12), 2028 (2017), section 3.2.4.
"""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Case, Expression, InputError, Resource, Solution, Stage
from pevframe_plugins.networks.grid.network import DcNetwork
from pevframe_plugins.networks.grid.options import GridOptions


class Deployment:
    """The deployment of the schedule's awards."""

    def __init__(self, schedule: Stage, options: GridOptions, network: DcNetwork) -> None:
        case, data = schedule.case, network.data
        self._schedule, self._case, self._data, self._network = schedule, case, data, network
        self._is_zonal = options.deliverability == "zonal"
        self.products = _products(case, options)
        """The products that are deployed, by direction."""
        entry = data.buses.index.get_indexer([case.parents.get(bus, bus) for bus in case.buses])
        inside = np.flatnonzero(entry >= 0)
        shape = len(data.buses), len(case.buses)
        self._entry = sparse.csr_array((np.ones(len(inside)), (entry[inside], inside)), shape)
        """As (grid bus, study's bus): where each bus's power enters the grid."""
        self._by_need = network.response(_shares(self._need(options), network.island))
        """PTDF w, as (time, line)."""
        if self._is_zonal:
            self._prepare_zones()

    @cached_property
    def _awards(self) -> dict[str, Expression]:
        """R by product."""
        return {
            name: self._schedule.provided(name, by_bus=True) * (1 if direction == "up" else -1)
            for direction, names in self.products.items()
            for name in names
        }

    def change(self, solution: Solution, product: str, *, exact: bool = False) -> np.ndarray:
        """The change of f by (time, line) if a product's awards are deployed in full."""
        network, awards = self._network, solution.value(self._awards[product]).values
        awards = awards @ self._entry.T
        withdrawn = self._by_need * (awards @ network.membership.T)[:, network.line_island]
        if exact or not self._is_zonal:
            return network.response(awards) - withdrawn
        return (awards @ self._zones.T) @ self._zone_ptdf - withdrawn * self._is_computed

    def expression(
        self, product: str, lines: np.ndarray, steps: np.ndarray, labels: pd.Index
    ) -> Expression:
        """The same change as an expression, for some lines and steps."""
        network, by_need = self._network, self._by_need[np.ix_(steps, lines)]
        if self._is_zonal:
            factors = self._zone_ptdf[:, lines].T @ self._zones
            by_need = by_need * self._is_computed[lines]
        else:
            factors = network.ptdf(sparse.eye_array(len(self._data.lines), format="csr")[lines])
        awards = self._awards[product].isel(time=steps)
        same_island = network.membership[network.line_island[lines]]
        total = awards.transform(same_island @ self._entry, "bus", labels)
        withdrawn = total * xr.DataArray(by_need, [self._case.time.index[steps], labels])
        return awards.transform(factors @ self._entry, "bus", labels) - withdrawn

    def _need(self, options: GridOptions) -> np.ndarray:
        """By time and bus, what w is in proportion to."""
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

    def _by_bus(self, resource: Resource, values: np.ndarray) -> np.ndarray:
        return values @ self._entry[:, self._case.buses.get_indexer(resource.bus.values)].T

    def _prepare_zones(self) -> None:
        """A zone's factor is the mean of its buses', by the capacity that offers reserve there.

        A zone counts once for each island that it touches. Factors that the study gives replace
        the computed ones, and are net of the withdrawal already.
        """
        data, network = self._data, self._network
        if (data.buses["zone"] == "").all():
            raise InputError(
                "plugins.grid.deliverability: no bus has a zone. Give `buses` a column `zone`, "
                "or choose `nodal`."
            )
        parts = pd.MultiIndex.from_arrays([data.buses["zone"], network.island])
        zone, zones = parts.factorize()
        self._zones = sparse.eye_array(len(zones), format="csr")[:, zone]
        capacity = np.zeros(len(data.buses))
        # Every rolling window has the factors of the whole study.
        whole = self._case.during(self._case.horizon) if self._case.is_window else self._case
        for each in whole.resources.values():
            if each.offers and each.capacity_mw is not None:
                capacity += self._by_bus(each, _installed_mw(each))
        weight = _shares(capacity[None], zone)[0]
        self._zone_ptdf = network.response(self._zones.toarray() * weight)
        given = data.lines.index.get_indexer(data.zone_factors.index)
        reaches = zones.get_level_values(1).to_numpy()[:, None] == network.line_island[given]
        self._zone_ptdf[:, given] = data.zone_factors[zones.get_level_values(0)].T * reaches
        self._is_computed = ~data.lines.index.isin(data.zone_factors.index)


def _installed_mw(resource: Resource) -> np.ndarray:
    """Each element's highest capacity in any step, or 0 if that is infinite.

    The factors cannot depend on a decision, so a sized element counts at the size nearest to its
    nominal one.
    """
    mw = resource.at(None) * resource.capacity_mw * resource.count
    mw = mw.max("time") if "time" in mw.dims else mw
    if (sizing := resource.sizing) is not None:
        nearest = sizing.nominal.clip(sizing.min_size, sizing.max_size)
        mw = mw * (nearest / sizing.nominal).where(sizing.is_sized, 1.0)
    return np.nan_to_num(mw.values, posinf=0.0)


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
