"""Matching a series' columns with the elements that they are for."""

import pandas as pd

from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs.units import spellings_of


def by_label(
    frame: pd.DataFrame, labels: list[str], origin: str, default: float | None
) -> tuple[pd.DataFrame, list[str]]:
    """A column for each label, and the columns that are left over. A number or a list serves all.

    A header may differ from its label in letter case, and may add a unit. With a `default`, a
    label needs no column, and so a column that is left over is taken for a misspelt one.
    """
    given = [str(column) for column in frame.columns]
    if given == ["value"]:
        return frame.iloc[:, [0] * len(labels)], []
    known = {each.casefold(): name for name in given for each in spellings_of(name)[1:]}
    known |= {name.casefold(): name for name in given}
    exact = set(given)
    columns = [label if label in exact else known.get(label.casefold()) for label in labels]
    spare = sorted(exact.difference(columns))
    if default is None and None in columns:
        label = labels[columns.index(None)]
        raise InputError(f"{origin} has no column '{label}'. {suggest(label, given)}")
    if default is not None and spare:
        raise InputError(
            f"{origin}: the column '{spare[0]}' names no element of its own. "
            f"{suggest(spare[0], labels)}"
        )
    return frame.reindex(columns=columns, fill_value=default), spare
