"""A three-phase circuit, as a format hands it to the feeder.

A node is one conductor's connection at a bus. A port is a pair of nodes, of which the second may be
the ground, through which a device draws its power. Nodes are given by their row in `nodes`, and -1
is the ground. Names are in lower case. Quantities are in volts, amperes, siemens, kW and kvar.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pevframe import TimeAxis


@dataclass(frozen=True, eq=False)
class Circuit:
    """A three-phase circuit, which the built-in formats hand to `feeder` as its `circuit`."""

    name: str
    """The file's name, for messages."""
    commands: list[str]
    """What builds the circuit in the OpenDSS engine for the audit, with its voltage bases."""
    source_pu: float
    buses: pd.DataFrame
    """By name, in depth-first order from the substation: `parent` (the row of the bus that feeds
    it, and -1 for the substation), `kv` between lines, `v_min_pu`, `v_max_pu`, `x` and `y`, and
    whether it is `grounded`, so that a load can be connected from a phase to the ground."""
    nodes: pd.DataFrame
    """The live nodes, in the order of the buses: `bus`, and `number`, 1 to 3 for a phase."""
    elements: pd.DataFrame
    """The linear elements by full name, such as `line.l1`. `kind` is `source`, `branch` (between
    buses) or `shunt`. `nodes` has one for each conductor of each of the `terminals` in turn.
    `admittance` is the matrix from their voltages to the currents into the element. `amps` is each
    conductor's rating, or infinity. `injection` is a source's Norton current, and else zero."""
    regulators: pd.DataFrame
    """By the control's name: its transformer `element`, the `terminal` (from 0) and the `phase`
    (from 0) that it measures, and the `tap_terminal` that it moves. The admittance is at the ratio
    `tap`, which moves by `step`, `most_steps` at a time, from `min_tap` to `max_tap`. The settings
    are `set_volts`, `band_volts`, `pt_ratio`, `ct_amps`, `r_volts`, `x_volts` and `delay_s`.
    `winding_volts` is the rated voltage across one winding of the measured terminal, and
    `reference` the conductor of that terminal (from 0) to which that winding returns."""
    capacitor_controls: pd.DataFrame
    """By the capacitor's full name, whose admittance is that with all of its `steps` on. `start` of
    them are on at first. The control watches the `terminal` (from 0) of an `element`, and `mode` is
    `current`, `voltage`, `kvar` or `time`. It has the settings `on`, `off`, `pt_ratio`, `ct_ratio`,
    `pt_phase` and `ct_phase` (from 0), `on_delay_s` and `off_delay_s`. `min_volts` and `max_volts`
    override it, and are infinite if they do not. The voltage is measured from `pt_phase` to the
    conductor `pt_reference` of that terminal, which is -1 for the ground unless the capacitor is
    in delta. The current is always that of the element's first terminal, as in OpenDSS."""
    devices: pd.DataFrame
    """Loads, generators, PV systems and storage by full name: `bus`, `is_load`, `customers`, and
    the `kw` and `kvar` that it draws at its nominal voltage if no shape applies. `model`,
    `v_low_pu`, `v_min_pu`, `v_max_pu`, `cvr_watts`, `cvr_vars` and the 7 numbers of `zipv` are
    OpenDSS's for a load. All but loads have model 1, from 0 to infinity: constant power."""
    ports: pd.DataFrame
    """The row of a `device`, a `node`, its `reference`, and the nominal `volts` between those.
    A device shares its power equally among its ports."""
    shaped_kva: Callable[[TimeAxis, TimeAxis], np.ndarray]
    """The kW + j kvar that the devices draw under their shapes, as means by step and device, for a
    window of a horizon."""
    remarks: Callable[[TimeAxis, bool, bool], tuple[list[str], list[str]]]
    """The notes and the warnings of a three-phase study over a horizon, given whether the loads
    follow their shapes, and whether the other devices do."""
    equivalent: dict[str, Any]
    """The balanced equivalent: the options that it gives the `feeder`, with its `notes` and
    `warnings`. If there is none, it has only the `error` that says why."""
