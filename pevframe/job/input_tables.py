"""The tables and series that a study's options name, as its plugins have read them."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pevframe.foundation.options import Options
from pevframe.inputs import Table
from pevframe.study.changes import locate, value_at


def input_tables(
    read: Sequence[tuple[str, Any, Any]], options: Mapping[str, Options], zone: str
) -> dict[str, pd.DataFrame]:
    """By study key. `read` is `Reading.kept`, which also has tables that plugins made up."""
    found: dict[str, pd.DataFrame] = {}
    study = {"plugins": options}
    for what, source, content in read:
        given = value_at(study, locate(study, what))
        if what in found or given is None:
            continue
        if not isinstance(content, Table):
            found[what] = content.tz_localize("UTC").tz_convert(zone)
        elif source is given:
            found[what] = _frame_of(content, zone)
    return dict(sorted(found.items()))


def _frame_of(table: Table, zone: str) -> pd.DataFrame:
    frame = table.frame.copy()
    for name in frame.select_dtypes("datetime"):
        frame[name] = frame[name].dt.tz_localize("UTC").dt.tz_convert(zone)
    for name, lists in table.lists.items():
        frame[name] = pd.Series(
            [lists.get(at, x) for at, x in enumerate(frame[name])], dtype=object
        )
    key = table.key or "name"
    names_rows = key in table.given and frame[key].is_unique and (frame[key] != "").all()
    return frame.set_index(key) if names_rows else frame
