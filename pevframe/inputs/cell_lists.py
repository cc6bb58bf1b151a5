"""Cells of an inline table that hold a list, with a value for each step."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import pandas as pd

from pevframe.foundation.errors import InputError
from pevframe.inputs.row import Row

Lists = dict[str, dict[int, list[float]]]
"""By column, and by the position of the row."""


def lift_lists(source: Any, model: type[Row], what: str) -> tuple[Any, Lists]:
    """The rows with one value in place of each list in a `varying` column, and those lists."""
    lists: Lists = {}
    if isinstance(source, pd.DataFrame) and _holds_lists(source, model):
        is_named = source.index.name is not None and source.index.name not in source
        source = source.reset_index(drop=not is_named).to_dict("records")
    if not model.varying or not isinstance(source, list | tuple):
        return source, lists
    rows = [dict(row) if isinstance(row, Mapping) else row for row in source]
    for position, row in enumerate(row for row in rows if row):
        for column, pick in model.varying.items():
            if isinstance(values := row.get(column), list | tuple):
                if not values or not all(isinstance(each, Real) for each in values):
                    raise InputError(
                        f"{what}, row {position + 1}, column '{column}': a list needs a number "
                        "for each step."
                    )
                lists.setdefault(column, {})[position] = list(values)
                row[column] = pick(values)
    return rows, lists


def _holds_lists(frame: pd.DataFrame, model: type[Row]) -> bool:
    mixed = (x for name, x in frame.items() if name in model.varying and x.dtype == object)
    return any(isinstance(cell, list | tuple) for column in mixed for cell in column)
