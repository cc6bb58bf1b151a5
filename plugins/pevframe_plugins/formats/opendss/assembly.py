"""Makes the feeder's `Circuit` from the subprocess's description."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from pevframe_plugins.formats.opendss.schedule import Schedule

if TYPE_CHECKING:
    from pevframe_plugins.networks.feeder import Circuit

_COLUMNS: dict[str, dict[str, type]] = {
    "buses": {"name": str, "parent": int, "kv v_min_pu v_max_pu x y": float, "grounded": bool},
    "nodes": {"bus": str, "number": int},
    "elements": {"name kind": str, "terminals": int, "nodes admittance amps injection": object},
    "regulators": {
        "name element": str,
        "terminal phase tap_terminal most_steps reference": int,
        "tap step min_tap max_tap set_volts band_volts pt_ratio ct_amps": float,
        "r_volts x_volts delay_s winding_volts": float,
    },
    "capacitor_controls": {
        "name element mode": str,
        "steps start terminal pt_phase pt_reference ct_phase": int,
        "on off pt_ratio ct_ratio on_delay_s off_delay_s min_volts max_volts": float,
    },
    "devices": {
        "name bus": str,
        "is_load": bool,
        "customers model": int,
        "kw kvar v_low_pu v_min_pu v_max_pu cvr_watts cvr_vars": float,
        "zipv": object,
    },
    "ports": {"device node reference": int, "volts": float},
}
"""The columns of each table by their type, so that a table without rows has them too."""


def assemble(described: dict[str, Any]) -> "Circuit":
    """The circuit that `describe` has described."""
    # The subprocess imports this package too, and has no use for the feeder's model.
    from pevframe_plugins.networks.feeder import Circuit

    tables = {name: _table(described[name], groups) for name, groups in _COLUMNS.items()}
    name, equivalent = described["name"], described["equivalent"]
    schedule = Schedule(
        name, tables["devices"], described["shapes"], described["rules"], described["remarks"]
    )
    if "feeder" in equivalent:
        source = {"substation": tables["buses"].index[0], "substation_pu": described["source_pu"]}
        equivalent["feeder"] |= source
    return Circuit(
        name=name,
        commands=described["commands"],
        source_pu=described["source_pu"],
        shaped_kva=schedule.kva,
        remarks=schedule.remarks,
        equivalent=equivalent,
        **tables,
    )


def _table(rows: list[dict[str, Any]], groups: dict[str, type]) -> pd.DataFrame:
    types = {column: kind for columns, kind in groups.items() for column in columns.split()}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    return table.set_index("name") if "name" in types else table
