"""A circuit as the study uses it: all that the model and the audit share."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd

from pevframe import Case, InputError
from pevframe_plugins.networks.feeder.circuit import Circuit
from pevframe_plugins.networks.feeder.data import read_reactive_sources, upgrade_factors
from pevframe_plugins.networks.feeder.options import FeederOptions

PHASES = (1, 2, 3)
NEUTRAL = 4
"""The number of a bus's neutral, if the circuit does not ground it."""
_MOST_VOLTAGES = 20_000_000


@dataclass(frozen=True, eq=False)
class CircuitInputs:
    """Bus names are without the prefix."""

    options: FeederOptions
    circuit: Circuit
    buses: pd.DataFrame
    """The circuit's, with the voltage limits that count."""
    device_mva: np.ndarray
    """What each device draws, by step and device, before `load_profile` and `load_scale`."""
    hour: np.ndarray
    """The local hour at which each step begins."""
    factors: np.ndarray
    """How much each element is upgraded."""
    capacitors: pd.DataFrame
    """The study's own banks, whose steps it decides."""
    support: pd.DataFrame

    @property
    def source_scale(self) -> float:
        """The study's voltage of the source, over the circuit's."""
        return self.options.substation_pu / self.circuit.source_pu

    @cached_property
    def loaded(self) -> pd.Index:
        """The buses that have loads, or else the substation."""
        devices, names = self.circuit.devices, self.buses.index
        loaded = names[names.isin(devices.loc[devices["is_load"], "bus"])]
        return loaded if len(loaded) else names[:1]

    @cached_property
    def generators(self) -> pd.DataFrame:
        """The devices that are not loads."""
        return self.circuit.devices[~self.circuit.devices["is_load"]]

    @cached_property
    def load_bus(self) -> np.ndarray:
        """For each device, its bus's position in `loaded`, or -1 if it is no load."""
        devices = self.circuit.devices
        return np.where(devices["is_load"], self.loaded.get_indexer(devices["bus"]), -1)

    def by_loaded_bus(self, by_device: np.ndarray) -> np.ndarray:
        """The sums of the loads' values, which are along the last axis."""
        is_load = self.load_bus >= 0
        total = np.zeros((*by_device.shape[:-1], len(self.loaded)), by_device.dtype)
        np.add.at(total.T, self.load_bus[is_load], by_device.T[is_load])
        return total

    def load_shares(self, power: np.ndarray) -> np.ndarray:
        """Each load's share of a change at its bus, from the active or reactive `device_mva`.

        Loads change in proportion. Where they cancel out, they share it by size or equally.
        """
        net, size, count = (
            self.by_loaded_bus(each)[..., self.load_bus]
            for each in (power, abs(power), np.ones_like(power))
        )
        with np.errstate(all="ignore"):
            by_size = np.where(size > 0, abs(power) / size, 1 / count)
            shares = np.where(abs(net) > 0.1 * size, power / net, by_size)
        return np.where(self.load_bus >= 0, shares, 0.0)

    @cached_property
    def node_of(self) -> dict[tuple[str, int], int]:
        """By bus and number."""
        nodes = self.circuit.nodes
        return {key: at for at, key in enumerate(zip(nodes["bus"], nodes["number"], strict=True))}

    def phases(self, bus: str) -> list[int]:
        """The numbers of the phases that a bus has."""
        return [number for number in PHASES if (bus, number) in self.node_of]

    def parts(self) -> dict[str, str]:
        """Each name such as `671.1` or `671.1.2` that picks some of a bus's phases, and its bus."""
        parts: dict[str, str] = {}
        for bus, is_grounded in self.buses["grounded"].items():
            phases = self.phases(bus)
            named = [*permutations(phases, 2), *([PHASES] if len(phases) == 3 else [])]
            named += [(each,) for each in phases if is_grounded or (bus, NEUTRAL) in self.node_of]
            parts |= {".".join([bus, *map(str, each)]): bus for each in named}
        return parts


def upgradable(circuit: Circuit) -> np.ndarray:
    """Whether each element is a line or a transformer."""
    return np.asarray(circuit.elements.index.str.startswith(("line.", "transformer.")))


def read_circuit(case: Case, options: FeederOptions) -> CircuitInputs:
    """Apply the study's options to its circuit, and pass on the format's remarks."""
    circuit, time = options.circuit, case.time
    assert circuit is not None
    if len(time) * len(circuit.nodes) > _MOST_VOLTAGES:
        raise InputError(
            f"plugins.feeder: {len(circuit.nodes):,} nodes in {len(time):,} steps are above the "
            f"limit of {_MOST_VOLTAGES:,} voltages. Use fewer steps, or `phases: 1`."
        )
    devices, loads_follow = circuit.devices, options.shapes and options.load_profile is None
    follows = np.where(devices["is_load"], loads_follow, options.shapes).astype(bool)
    kva = np.tile((devices["kw"] + 1j * devices["kvar"]).to_numpy(complex), (len(time), 1))
    if follows.any():
        kva = np.where(follows, circuit.shaped_kva(time, case.horizon), kva)
    notes, warnings = circuit.remarks(case.horizon, loads_follow, options.shapes)
    for tell, texts in ((case.note, notes), (case.warn, warnings)):
        for text in texts:
            tell(text)
    _refuse_rival_controls(circuit)
    factors, is_line = np.ones(len(circuit.elements)), upgradable(circuit)
    factors[is_line] = upgrade_factors(options, circuit.elements.index[is_line])
    # The equivalent's banks are the circuit's own, which follow their controls here.
    has_banks = "capacitors" in circuit.equivalent.get("feeder", {})
    own = options.model_copy(update={"capacitors": None}) if has_banks else options
    capacitors, support = read_reactive_sources(case, own, list(circuit.buses.index))
    hour = (time.local.hour + time.local.minute / 60).to_numpy()
    buses = _with_limits(circuit.buses, options)
    return CircuitInputs(options, circuit, buses, kva / 1000, hour, factors, capacitors, support)


def _refuse_rival_controls(circuit: Circuit) -> None:
    twice = circuit.regulators.duplicated(["element", "tap_terminal"])
    for name, each in circuit.regulators[twice].iterrows():
        raise InputError(
            f"{circuit.name}: the control '{name}' moves the same winding of {each['element']} as "
            "another. Disable one of them."
        )


def _with_limits(buses: pd.DataFrame, options: FeederOptions) -> pd.DataFrame:
    given = {key: getattr(options, key) for key in ("v_min_pu", "v_max_pu")}
    buses = buses.assign(**{key: limit for key, limit in given.items() if limit is not None})
    for name, bus in buses[buses["v_min_pu"] > buses["v_max_pu"]].iterrows():
        raise InputError(
            f"plugins.feeder: at bus '{name}' v_min_pu ({bus['v_min_pu']:g}) is above "
            f"v_max_pu ({bus['v_max_pu']:g}). Change one."
        )
    return buses
