"""Reading prices, also from the exports of ENTSO-E, SMARD and PJM as they are downloaded."""

import re
from typing import Any

import numpy as np

from pevframe import Cells, DataFile, InputError, TimeAxis, read_cells, read_series

_TIME_HEADERS = (
    *("time", "timestamp", "datetime", "date", "price"),
    *("MTU (CET)", "MTU (CET/CEST)", "MTU (UTC)", "Datum von", "Datum bis"),
    *("Start date", "End date", "datetime_beginning_utc", "datetime_beginning_ept"),
)
# ENTSO-E heads local times "CET" all year round, summer time included.
_ENTSOE_ZONES = {
    "UTC": "UTC",
    "WET": "Europe/Lisbon",
    "CET": "Europe/Brussels",
    "EET": "Europe/Athens",
}


def read_prices(source: Any, time: TimeAxis, what: str) -> np.ndarray:
    """The price in each step of `time`. `what` is the study key, for messages."""
    frame = read_series(with_layout(source), time, what=what)
    if frame.shape[1] != 1:
        raise InputError(
            f"{getattr(source, 'file', what)} has the columns {', '.join(frame.columns[:8])}, and "
            f"{what} takes one. Choose it with `column` beside `file`."
        )
    return frame.to_numpy()[:, 0]


def with_layout(source: Any) -> Any:
    """The source, with the settings that its layout calls for wherever the study gives none."""
    if not isinstance(source, DataFile):
        return source
    whole = source.model_copy(update={"column": None, "hold": False})
    cells = read_cells(whole, expect=_TIME_HEADERS)
    layout = _entsoe(cells) or _smard(cells) or _pjm(cells) or {"column": cells.find("price")}
    settings = {key: getattr(source, key) or value for key, value in layout.items()}
    if source.column is not None:
        settings["column"] = _completed(source.column, cells)
    return source.model_copy(update=settings)


def _entsoe(cells: Cells) -> dict[str, Any] | None:
    for name in cells.names:
        if unit := re.fullmatch(r"MTU\W*(UTC|WET|CET|EET)[\w/]*\W*", name.upper()):
            clock = {"zone": _ENTSOE_ZONES[unit[1]], "date_order": "dmy"}
            prices = [each for each in cells.names if re.match(r"(?i)day\W*ahead\W*price", each)]
            return clock | {"column": next(iter(prices), None)} | _timed_by(name, cells)
    return None


def _smard(cells: Cells) -> dict[str, Any] | None:
    # The end column is wrong in the hour before the clocks go forward, so only the start is read.
    start = cells.find("Datum von", "Start date")
    zones = [name for name in cells.names if "[€/mwh]" in name.casefold()]
    if not (start and zones):
        return None
    home = [name for name in zones if name.casefold().startswith(("deutschland", "germany"))]
    return {"zone": "Europe/Berlin", "column": (home or zones)[0]} | _timed_by(start, cells)


def _pjm(cells: Cells) -> dict[str, Any] | None:
    if not (start := cells.find("datetime_beginning_utc")):
        return None
    if node := cells.find("pnode_id", "pnode_name"):
        nodes = cells.text(node)
        other = (nodes != "") & (nodes != next(filter(None, nodes), ""))
        cells.refuse(other, node, "is a second pricing node. Export the prices of one node")
    price = cells.find("total_lmp_da", "total_lmp_rt")
    return {"zone": "UTC", "date_order": "mdy", "column": price} | _timed_by(start, cells)


def _timed_by(header: str, cells: Cells) -> dict[str, Any]:
    return {} if header == cells.names[0] else {"columns": {"time": header}}


def _completed(column: str, cells: Cells) -> str:
    """The header that `column` stands for: "Frankreich" for "Frankreich [€/MWh] ..."."""
    stems = {name: name.partition("[")[0].strip().casefold() for name in cells.names}
    meant = [name for name, stem in stems.items() if stem == column.strip().casefold()]
    return cells.find(column) or (meant[0] if len(meant) == 1 else column)
