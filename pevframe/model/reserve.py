"""The reserve ledger: awards for every offer and product, and their use in later stages."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from pevframe.case import Awards, Resource
from pevframe.case.reserve import DIRECTIONS
from pevframe.case.resource import Pairing, activation_priced
from pevframe.foundation.errors import PluginError, suggest
from pevframe.model.costs import CostLedger
from pevframe.model.expression import Expression
from pevframe.model.scope import Scope
from pevframe.model.sizing import scaled
from pevframe.plugin.acting import acting, acting_for


class ReserveLedger:
    """The awards are variables of the schedule, which every stage holds or deploys."""

    def __init__(self, schedule: Scope, costs: CostLedger) -> None:
        self._schedule, self._case, self._costs = schedule, schedule.case, costs
        self._held: set[tuple[str, str]] = set()

    def add_awards(self) -> None:
        """An award for each pairing, within its offer's rate and limits, at its offer's price."""
        tiers = groupby(self._case.pairings, key=lambda each: (each.resource, each.offer))
        for (resource, _), group in tiers:
            pairings = list(group)
            with acting_for(resource.plugin):
                for pairing in pairings:
                    self._add_award(pairing)
                for direction in DIRECTIONS:
                    if same_way := [p for p in pairings if p.product.direction == direction]:
                        self._limit_awards(same_way, direction)

    def _add_award(self, pairing: Pairing) -> None:
        """The MW of one product that each element is awarded, from one offer."""
        stage, offer, product = self._schedule, pairing.offer, pairing.product
        name = f"{offer.name}.{product.name}"
        limit = (
            offer.term("limit_mw", product.name)
            if isinstance(offer.limit_mw, Mapping)
            else math.inf
        )
        limit = scaled(stage, pairing.resource, limit)
        award = stage.variable(name, pairing.resource.elements, upper=limit, where=pairing.eligible)
        about = {"product": product.name, "direction": product.direction, "provider": acting()}
        stage.table(name, award, unit="MW", **about)
        if np.any(price := pairing.term("price")):
            self._costs.add(stage, "reserve_capacity", award * price * stage.hours)

    def _limit_awards(self, pairings: Sequence[Pairing], direction: str) -> None:
        """One offer's awards in one direction are within its limit, and can be reached in time.

            sum of all awards <= limit_mw
            sum of the awards that are due by T <= units on * rate_mw_per_h * (T - delay_h)

        The second holds for each product's response time T. It is left out for a unit that can
        cross its whole capacity by then. Limits and rates grow with an element's size. Status times
        size is not linear, so the rate holds for each with the other at its greatest.
        """
        stage, resource, offer = self._schedule, pairings[0].resource, pairings[0].offer
        total = sum(stage[each.table] for each in pairings)
        limit = scaled(stage, resource, offer.term("limit_mw", direction))
        stage.require(f"{offer.name}_{direction}_limit", total <= limit)
        rate = xr.DataArray(offer.term("rate_mw_per_h", direction))
        units = stage[resource.status] if resource.status and offer.online else resource.count
        for due in sorted({each.product.response_h for each in pairings} - {math.inf}):
            needed = sum(stage[each.table] for each in pairings if each.product.response_h <= due)
            reach = rate.where(np.isfinite(rate), 0.0) * np.maximum(
                due - offer.term("delay_h", direction), 0.0
            )
            binds = np.isfinite(rate) & resource.at(None)
            if resource.capacity_mw is not None:
                binds = binds & (reach < resource.capacity_mw)
            rule = f"{offer.name}_{direction}_rate"
            if resource.sizing is not None:
                at_size = scaled(stage, resource, reach * resource.count)
                stage.require(f"{rule}_at_size", needed <= at_size, binds & resource.grows)
                reach = resource.largest(reach)
                binds, reach = binds & np.isfinite(reach), reach.where(np.isfinite(reach), 0.0)
            stage.require(rule, needed <= units * reach, binds)

    def held(self, stage: Scope, resource: Resource, offer: str | None) -> Awards:
        """The awards that a resource must keep free in a stage."""
        names = [each.name for each in resource.offers]
        if offer is not None and offer not in names:
            raise KeyError(f"'{resource.name}' has no offer '{offer}'. {suggest(offer, names)}")
        chosen = names if offer is None else [offer]
        if acting() == resource.plugin:  # for `refuse_unheld`
            self._held.update((resource.name, name) for name in chosen)
        by_product: dict[str, Any] = {}
        for pairing in self._case.pairings:
            mine = pairing.resource is resource and pairing.offer.name in chosen
            if mine and (stage.is_schedule or not pairing.deployable):
                name, award = pairing.product.name, stage[pairing.table]
                by_product[name] = by_product[name] + award if name in by_product else award
        axes = {"time": stage.time.index, resource.dim: resource.elements}
        return Awards(by_product, self._case.products, stage.expression(0.0).spread_over(axes))

    def calls(self, stage: Scope, resource: Resource, direction: str) -> list[tuple[Any, Any]]:
        """The MW and the MWh of a call, by how many steps ago it began."""
        if direction not in DIRECTIONS:
            raise ValueError(f"a call goes 'up' or 'down', not '{direction}'")
        case, index = self._case, stage.time.index
        awards = [
            (case.products[name], award)
            for name, award in self.held(stage, resource, None).by_product.items()
            if case.products[name].direction == direction
        ]
        lengths = [max(1, stage.time.steps_in(product.duration_h)) for product, _ in awards]
        found = []
        for lag in range(min(max(lengths, default=0), len(case.horizon))):
            mw = mwh = stage.expression(0.0)
            for (product, award), steps in zip(awards, lengths, strict=True):
                begun = stage.window_sum(award, 1, skip=lag)
                earlier = case.earlier_awards.get((resource.name, product.name))
                if earlier is not None and stage.is_schedule:
                    earlier = earlier.reindex(time=index - lag * stage.time.step, fill_value=0.0)
                    begun = begun + earlier.assign_coords(time=index)
                mw = mw + begun * float(lag < steps)
                mwh = mwh + begun * min(product.duration_h, (lag + 1) * stage.hours)
            found.append((mw, mwh))
        return found

    def refuse_unheld(self) -> None:
        """An award that its resource never looked at would be sold without any power behind it."""
        for pairing in self._case.pairings:
            if (pairing.resource.name, pairing.offer.name) not in self._held:
                raise PluginError(
                    f"Plugin '{pairing.resource.plugin}' offers '{pairing.offer.name}' and never "
                    "holds it. In add_operation, keep stage.awards(resource) within its limits."
                )

    def provided(self, product: str, buses: Iterable[str] | None, by_bus: bool) -> Expression:
        """The awards of one product, summed over the resources."""
        case, schedule = self._case, self._schedule
        if product not in case.products:
            raise KeyError(f"There is no product '{product}'. {suggest(product, case.products)}")
        buses = None if buses is None else list(buses)
        axes = {"time": case.time.index} | ({"bus": case.buses} if by_bus else {})
        total = schedule.expression(0.0).spread_over(axes)
        for pairing in case.pairings:
            if pairing.product.name == product:
                resource = pairing.resource
                award = schedule[pairing.table].where(resource.at(buses))
                if by_bus:
                    total = total + award.sum_by(case.balanced_at(resource), case.buses)
                else:
                    total = total + award.sum(resource.dim)
        return total

    def can_move(self, resource: Resource) -> bool:
        """Whether a resource's power can differ from the schedule's."""
        has_free_part = f"{resource.name}.free" in self._schedule.record.named
        deploys = any(each.resource is resource and each.deployable for each in self._case.pairings)
        return resource.tie == "free" or has_free_part or deploys

    def tie_to_schedule(self, stage: Scope, resource: Resource) -> None:
        """A later stage's deviation from the schedule is deployed reserve.

            -down awards <= power - scheduled power <= up awards

        With activation prices each offer's deployment is a variable, so that it can be paid.
        """
        name = resource.name.partition(".")[2]
        deviation = stage.record.tied[resource.name] - self._schedule.record.tied[resource.name]
        usable = [p for p in self._case.pairings if p.resource is resource and p.deployable]

        def awarded(direction: str, offer: Any = None) -> list[Expression]:
            same_way = (p for p in usable if p.product.direction == direction)
            return [stage[p.table] for p in same_way if offer in (None, p.offer)]

        if not usable:
            stage.require(f"{name}_as_scheduled", deviation == 0)
        elif activation_priced(resource) is None or stage.is_worst_case:
            stage.require(f"{name}_within_up_awards", deviation <= sum(awarded("up")))
            stage.require(f"{name}_within_down_awards", -deviation <= sum(awarded("down")))
        else:
            for offer in resource.offers:
                for direction, way in zip(DIRECTIONS, (1, -1), strict=True):
                    if awards := awarded(direction, offer):
                        label = f"{offer.name}.deployed_{direction}"
                        used = stage.variable(
                            label, resource.elements, upper=sum(awards), unit="MW"
                        )
                        price = xr.DataArray(offer.term("activation_price", direction)).fillna(0.0)
                        self._costs.add(
                            stage, "reserve_activation", used * price * (way * stage.hours)
                        )
                        deviation = deviation - used * way
            stage.require(f"{name}_within_awards", deviation == 0)
