"""Regulators and switched capacitors: what their controls measure, and how they act.

Both act as in a snapshot of OpenDSS. Of the controls that want to move, those with the shortest
delay do, and the power flow is solved again. Arrays are by point and device.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from pevframe_plugins.networks.feeder.unbalanced.nodal import BASE_VA, NodalNetwork

_SHARE_AT_ONCE = 0.7
"""A regulator makes this share of the steps that it needs, and at least one."""
_SAME = 1e-9


class Regulators:
    """Each holds a relay voltage within its band, with line-drop compensation:

        relay = | V / pt_ratio - (r_volts + j x_volts) I / ct_amps |

    V is the winding's voltage, and I the current that leaves it.
    """

    def __init__(self, table: pd.DataFrame, network: NodalNetwork) -> None:
        self.names = pd.Index(table.index, dtype=object, name="regulator")
        column = {name: table[name].to_numpy(float) for name in table.select_dtypes("number")}
        column = column if len(table) else dict.fromkeys(table, np.zeros(0))
        self.start, self.step = column["tap"], column["step"]
        self.lowest, self.highest = column["min_tap"], column["max_tap"]
        self.set_volts, self.half_band = column["set_volts"], column["band_volts"] / 2
        self.delay_s, self._most_steps = column["delay_s"], column["most_steps"]
        way = np.where(column["terminal"] == column["tap_terminal"], 1.0, -1.0)
        self._tap_per_volt = way * column["pt_ratio"] / column["winding_volts"]
        terminals = [network.terminal(x.element, x.terminal) for x in table.itertuples()]
        phase, back = (
            np.array([each[at] for each, at in zip(terminals, table[key], strict=True)], int)
            for key in ("phase", "reference")
        )
        node = network.conductors["node"].to_numpy()
        volts = network.base_volts[node[phase]] / column["pt_ratio"]
        ohms = (column["r_volts"] + 1j * column["x_volts"]) / column["ct_amps"]
        drop = network.currents[phase] * (ohms * network.amps_per_unit(phase))[:, None]
        self.meters = network.across(node[phase], node[back]) * volts[:, None] + drop
        self.outward = np.argsort(node[phase], kind="stable")
        """Their positions, with each after those that feed it."""

    def moves(self, relay: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """The change of ratio that each makes next."""
        error = self.set_volts - relay
        needed = np.round(error * self._tap_per_volt / self.step) * (abs(error) > self.half_band)
        steps = np.trunc(_SHARE_AT_ONCE * abs(needed) + _SAME).clip(1, None)
        steps = np.sign(needed) * np.minimum(steps, self._most_steps)
        move = np.clip(taps + steps * self.step, self.lowest, self.highest) - taps
        return np.where(abs(move) > _SAME, move, 0.0)

    def towards(
        self, target: np.ndarray, relay: np.ndarray, taps: np.ndarray, effect: np.ndarray
    ) -> np.ndarray:
        """Stepless ratios that bring the relays to `target`, if `effect` is (tap, relay) volts."""
        taps, error = taps.copy(), target - relay
        for each in self.outward[self._most_steps[self.outward] > 0]:
            wanted = taps[:, each] + error[:, each] / effect[each, each]
            move = wanted.clip(self.lowest[each], self.highest[each]) - taps[:, each]
            taps[:, each] += move
            error -= move[:, None] * effect[each]
        return taps

    def can_follow(self, taps: np.ndarray) -> np.ndarray:
        """Whether each has room to move both ways."""
        inside = (taps > self.lowest + _SAME) & (taps < self.highest - _SAME)
        return inside & (self._most_steps > 0)


class CapacitorControls:
    """Each switches one bank by a current, a voltage, a reactive power or the hour."""

    def __init__(self, table: pd.DataFrame, network: NodalNetwork) -> None:
        self.names = pd.Index(table.index, dtype=object, name="capacitor")
        self._table = table
        self.start, self.steps = self._column("start"), self._column("steps")
        terminals = [network.terminal(x.element, x.terminal) for x in table.itertuples()]
        sizes = np.array([len(each) for each in terminals], int)
        self._first, conductors = np.cumsum(sizes) - sizes, np.concatenate([sizes[:0], *terminals])
        node = network.conductors["node"].to_numpy()[conductors]
        volts = network.across(node) * network.base_volts[node][:, None]
        amps = network.currents[conductors] * network.amps_per_unit(conductors)[:, None]
        self.meters = sparse.vstack([volts, amps], format="csr")
        """The volts, and then the amperes, of every conductor of the terminals watched."""

    def moves(
        self, read: np.ndarray, on: np.ndarray, hour: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The step in or out that each takes next, and its delay. `read` is from `meters`."""
        if not len(self.names):
            return on * 0.0, on * 0.0
        column, mode = self._column, self._table["mode"].to_numpy()
        all_volts, all_amps = np.hsplit(read, 2)
        phase, back = (column(key).astype(int) for key in ("pt_phase", "pt_reference"))
        across = all_volts[:, self._first + phase] - all_volts[:, self._first + back] * (back >= 0)
        volts = abs(across) / column("pt_ratio")
        amps = abs(all_amps[:, self._first + column("ct_phase").astype(int)]) / column("ct_ratio")
        kvar = np.add.reduceat((all_volts * all_amps.conj()).imag, self._first, axis=1) / 1000
        # A low voltage switches a bank in, as does a high current or reactive power.
        way = np.where(mode == "voltage", -1.0, 1.0)
        level = way * np.select([mode == "voltage", mode == "current"], [volts, amps], kvar)
        is_due = (hour[:, None] - column("on")) % 24 < (column("off") - column("on")) % 24
        closes = np.where(mode == "time", is_due, level > way * column("on"))
        opens = np.where(mode == "time", ~is_due, level < way * column("off"))
        move = np.select(
            [
                (on == 0) & (volts < column("min_volts")),
                (on > 0) & ((volts > column("max_volts")) | opens),
                (on < self.steps) & closes,
            ],
            [1.0, -1.0, 1.0],
        )
        return move, np.where(move > 0, column("on_delay_s"), column("off_delay_s"))

    def _column(self, name: str) -> np.ndarray:
        return self._table[name].to_numpy(float)


def capacitor_ports(
    elements: pd.DataFrame, names: pd.Index, base_volts: np.ndarray
) -> pd.DataFrame:
    """Each `bank` as ports from a `node` to a `reference`, with the `mva` drawn at 1 p.u."""
    rows = []
    for bank, each in enumerate(elements.loc[names].itertuples()):
        for one, other in zip(*np.nonzero(np.triu(each.admittance, 1)), strict=True):
            node, reference = sorted([each.nodes[one], each.nodes[other]], reverse=True)
            siemens = -each.admittance[one, other]
            rows.append((bank, node, reference, siemens.conj() * base_volts[node] ** 2 / BASE_VA))
    ports = pd.DataFrame(rows, columns=["bank", "node", "reference", "mva"])
    ports = ports.astype({"bank": int, "node": int, "reference": int, "mva": complex})
    return ports[ports["node"] != ports["reference"]]
