"""The limits on each phase's voltage, on each rated conductor's current, and on the import."""

import numpy as np
import pandas as pd
from scipy import sparse

from pevframe_plugins.networks.feeder.flow import LEAST_BASE_MVA, TOLERANCE, neighbour_groups
from pevframe_plugins.networks.feeder.unbalanced.data import NEUTRAL, PHASES, CircuitInputs
from pevframe_plugins.networks.feeder.unbalanced.nodal import NodalNetwork

SOFT_KINDS = ("lowest_voltage", "highest_voltage", "rating")


class Limits:
    """Each is  sign * (quantity - bound) <= 0,  whose left side is its excess.

    The quantities are the sizes of `meters`, and last the import. A voltage is in p.u., and a
    current is a share of its rating.
    """

    def __init__(self, inputs: CircuitInputs, network: NodalNetwork) -> None:
        options, nodes = inputs.options, inputs.circuit.nodes
        label = options.prefix + nodes["bus"] + "." + nodes["number"].astype(str)
        self.nodes = nodes.assign(name=label)[nodes["number"].isin(PHASES)]
        """The phases, whose voltages are the first of the `meters`."""
        neutrals = [inputs.node_of.get((bus, NEUTRAL), -1) for bus in self.nodes["bus"]]
        rated = network.conductors.query("amps < inf and node >= 0").sort_values("node")
        self.rated = rated.assign(name=rated["element"] + " at " + label.to_numpy()[rated["node"]])
        """The conductors whose currents are the others."""
        at = rated.index.to_numpy()
        scale = network.amps_per_unit(at) / (rated["amps"].to_numpy() * options.rating_scale)
        voltages = network.across(self.nodes.index.to_numpy(), np.array(neutrals))
        self.meters = sparse.vstack([voltages, network.currents[at] * scale[:, None]], "csr")

        buses = inputs.buses.loc[self.nodes["bus"]]
        limited = pd.DataFrame({"element": self.nodes["name"], "phase": self.nodes["number"]})
        limited = limited.assign(quantity=np.arange(len(limited)))
        is_fed = buses["parent"].to_numpy() >= 0  # the substation's voltage is given
        parts = [
            limited.assign(kind=kind, sign=sign, bound=buses[key].to_numpy())[is_fed]
            for kind, sign, key in zip(SOFT_KINDS, (-1, 1), ("v_min_pu", "v_max_pu"), strict=False)
        ]
        ratings = {
            "element": self.rated["name"].to_numpy(),
            "phase": nodes["number"].to_numpy()[rated["node"]],
            "quantity": len(limited) + np.arange(len(rated)),
        }
        parts.append(pd.DataFrame(ratings).assign(kind="rating", sign=1, bound=1.0))
        table = pd.concat(parts, ignore_index=True).assign(tolerance=TOLERANCE)
        for kind, sign, mw in (
            ("lowest_import", -1, options.export_limit_mw),
            ("highest_import", 1, options.import_limit_mw),
        ):
            if mw is not None:
                row = {"element": options.prefix + inputs.buses.index[0], "phase": 0, "kind": kind}
                row |= {"quantity": self.meters.shape[0], "sign": sign, "bound": sign * mw}
                table.loc[len(table)] = row | {"tolerance": TOLERANCE * max(mw, LEAST_BASE_MVA)}
        family = table["kind"] + table["phase"].astype(str)
        self.table = table.assign(family=pd.factorize(family)[0], group=neighbour_groups(family))
        """Each limit's `kind`, `element`, `bound`, its `family` of one kind and phase, and its
        `group` of neighbours in that."""
        self.tolerance = table["tolerance"].to_numpy(float)
        self.is_soft = table["kind"].isin(SOFT_KINDS).to_numpy()
        self._quantity, self._sign = (table[key].to_numpy(int) for key in ("quantity", "sign"))
        self._bound = table["bound"].to_numpy(float)
        picks = sparse.eye_array(self.meters.shape[0] + 1, format="csr")[self._quantity]
        self.by_quantity = sparse.csr_array(picks * self._sign[:, None])
        """The derivative of each excess by the quantities."""

    def excess(self, read: np.ndarray, import_mw: np.ndarray) -> np.ndarray:
        """By point and limit, from what the `meters` read."""
        quantities = np.column_stack([abs(read), import_mw])
        return (quantities[:, self._quantity] - self._bound) * self._sign

    def worst_in(self, key: str, excess: np.ndarray) -> np.ndarray:
        """By point, the limit with the greatest excess in each `family` or `group`."""
        members = self.table.groupby(key).indices.values()
        return np.column_stack([each[excess[:, each].argmax(axis=1)] for each in members])
