"""PyPSA's limits over the whole horizon, as the caps of `policy`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pevframe_plugins.formats.pypsa.capacity import NOMINAL
from pevframe_plugins.formats.pypsa.components import Components
from pevframe_plugins.formats.pypsa.draft import Draft

Terms = list[dict[str, Any]]

_SIDES = {"<=": ("max",), ">=": ("min",), "==": ("min", "max"), "=": ("min", "max")}
_ONE_PORT = ("Generator", "StorageUnit", "Store")


class Caps:
    """Builds the caps, once every component is in the draft.

    `policy` weights each step as the objective does. PyPSA weights a generator's energy by
    `generator_hours`, and a store's not at all.
    """

    def __init__(
        self, draft: Draft, kinds: Mapping[str, Components], generator_hours: np.ndarray
    ) -> None:
        self._draft, self._kinds = draft, kinds
        self._weight = draft.time.weight.values
        self._reweighted = generator_hours / (self._weight * draft.time.hours)
        self._caps: dict[str, dict[str, Any]] = {}

    def all(self) -> dict[str, dict[str, Any]]:
        """The option `caps`. As in PyPSA, a constraint that finds no component is passed over."""
        self._add_global_constraints()
        self._add_energy_sums()
        self._add_limits_by_bus()
        return self._caps

    def _add(self, name: str, terms: Terms, limits: Mapping[str, float]) -> None:
        limits = {side: float(each) for side, each in limits.items() if np.isfinite(each)}
        if terms and limits:
            self._caps[self._draft.claim("cap", "Limit", [name]).iloc[0]] = {
                "terms": terms,
                **limits,
            }

    def _add_global_constraints(self) -> None:
        constraints = self._kinds["GlobalConstraint"]
        columns = ("type", "carrier_attribute", "bus", "sense", "constant", "investment_period")
        rows = pd.DataFrame({column: constraints.value(column) for column in columns})
        is_lost = pd.Series(False, rows.index)
        for name, row in rows.iterrows():
            terms = self._terms(row["type"], row["carrier_attribute"], row["bus"])
            if terms is None or row["sense"] not in _SIDES or pd.notna(row["investment_period"]):
                is_lost[name] = True
            else:
                self._add(str(name), terms, dict.fromkeys(_SIDES[row["sense"]], row["constant"]))
        constraints.leave_out(is_lost, "the limit, for its type, attribute, sense or period,")

    def _terms(self, kind: str, attribute: str, bus: Any) -> Terms | None:
        """What a global constraint of this `kind` counts, or None if that is not known."""
        carriers = self._kinds["Carrier"]
        if kind == "primary_energy" and (attribute in carriers.static or carriers.static.empty):
            return self._depletion(carriers.value(attribute).astype(float), is_primary=True)
        if kind == "operational_limit":
            return self._depletion(pd.Series({attribute: 1.0}), is_primary=False)
        if kind == "tech_capacity_expansion_limit":
            return self._capacity(tuple(NOMINAL), attribute, bus if isinstance(bus, str) else "")
        if kind in ("transmission_volume_expansion_limit", "transmission_expansion_cost_limit"):
            chosen = [each.strip() for each in re.sub(r"[\[\]()]", "", attribute).split(",")]
            terms = []
            for each in (self._kinds["Line"], self._kinds["Link"]):
                factor = (
                    each.value("length") if "volume" in kind else each.periodized_cost(upkeep=False)
                )
                terms += self._sizes(each.kind, factor[each.value("carrier").isin(chosen)])
            return terms
        return None

    def _depletion(self, by_carrier: "pd.Series[float]", *, is_primary: bool) -> Terms:
        """What generators produce or burn, and the fall in level of stores that do not cycle."""
        by_carrier, terms = by_carrier[by_carrier.fillna(0.0) != 0], []
        for kind in _ONE_PORT:
            components = self._kinds[kind]
            factors = components.value("carrier").map(by_carrier).dropna()
            efficiency = components.peek("efficiency")
            for name, row in self._located(self._draft.outputs, kind, factors.index):
                if kind != "Generator":
                    terms.append(
                        _term(row, "drawdown", factors[name] / row["scale"] / self._weight)
                    )
                elif is_primary and name in self._draft.burners:
                    terms.append(_term(row, "fuel", factors[name] * self._reweighted))
                else:
                    burnt = 1 / efficiency[name].to_numpy() if is_primary else 1.0
                    factor = factors[name] * burnt * self._reweighted / row["scale"]
                    terms.append(_term(row, "energy", factor))
        return terms

    def _capacity(self, kinds: tuple[str, ...], carrier: str, bus: str) -> Terms:
        """The sizes of one carrier, at `bus` or everywhere. A branch counts at its bus0."""
        terms = []
        for components in (self._kinds[kind] for kind in kinds if kind in self._kinds):
            buses = components.value("bus" if components.kind in _ONE_PORT else "bus0")
            counts = (components.value("carrier") == carrier) & ((buses == bus) | (bus == ""))
            terms += self._sizes(components.kind, pd.Series(1.0, components.names[counts]))
        return terms

    def _sizes(self, kind: str, factors: "pd.Series[float]") -> Terms:
        return [
            _term(row, row["table"].partition(".")[2], factors[name] / row["scale"])
            for name, row in self._located(self._draft.sizes, kind, factors.index)
        ]

    def _add_energy_sums(self) -> None:
        generators = self._kinds["Generator"]
        least, most = (generators.value(f"e_sum_{side}") for side in ("min", "max"))
        for name in generators.names[np.isfinite(least) | np.isfinite(most)]:
            terms = [
                _term(row, "energy", self._reweighted / row["scale"])
                for _, row in self._located(self._draft.outputs, "Generator", [name])
            ]
            self._add(f"{name} e_sum", terms, {"min": least[name], "max": most[name]})

    def _add_limits_by_bus(self) -> None:
        """Columns of the buses, such as `nom_max_wind`, which PyPSA still takes as limits."""
        buses = self._kinds["Bus"]
        for column in buses.static:
            found = re.fullmatch(r"nom_(min|max)_(.+)", column)
            if found and found[2] in self._kinds["Carrier"].names:
                for bus, limit in buses.value(column).dropna().items():
                    terms = self._capacity(_ONE_PORT, found[2], str(bus))
                    self._add(f"{bus} {column}", terms, {found[1]: limit})

    @staticmethod
    def _located(
        places: Mapping[str, list[pd.DataFrame]], kind: str, names: Any
    ) -> list[tuple[Any, pd.Series]]:
        frames = places.get(kind, [])
        return [pair for each in frames for pair in each[each.index.isin(names)].iterrows()]


def _term(row: pd.Series, of: str, factor: Any) -> dict[str, Any]:
    """One row of `terms`. Its factor is a list only if it differs between the steps."""
    factors = np.atleast_1d(factor).astype(float)
    is_steady = np.allclose(factors, factors[0], rtol=1e-12, atol=0)
    factor = float(factors[0]) if is_steady else factors.tolist()
    return {"plugin": row["plugin"], "element": row["element"], "of": of, "factor": factor}
