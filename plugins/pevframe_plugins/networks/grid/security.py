"""Warnings of what N-1 security, as the model has it, leaves unsafe."""

import numpy as np
import pandas as pd

from pevframe import Results
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.limits import worst_after_outages
from pevframe_plugins.networks.grid.network import Network
from pevframe_plugins.networks.grid.tables import AT_LIMIT_MW


def warn_of_islanding(results: Results, bridges: pd.Index) -> None:
    """The loss of a line that splits the network does harm only if it was carrying power."""
    carried = abs(results["grid.flow"].sel(line=bridges)).max("time").to_series()
    if loaded := int((carried > AT_LIMIT_MW).sum()):
        more = f", nor of {loaded - 1:,} more such lines" if loaded > 1 else ""
        results.warn(
            f"The schedule is not secure against the loss of line '{carried.idxmax()}'{more}. That "
            f"would split the network and cut off up to {carried.max():,.6g} MW. To accept that, "
            "list the other lines in plugins.grid.outages."
        )


def warn_of_later_stages(
    results: Results, data: GridData, network: Network, outages: np.ndarray
) -> None:
    """Scenarios and worst cases keep only the limits of the intact network."""
    worst = 0.0, "", ""
    for name in results if len(outages) else ():
        table, _, stage = name.partition("@")
        if table == "grid.flow" and stage:
            after = np.abs(worst_after_outages(network, results[name].values, outages)[0])
            paid = np.asarray(results.tables.get(f"grid.overload@{stage}", 0.0))
            over = (after - paid - data.lines["emergency_mw"].to_numpy()).reshape(
                -1, len(data.lines)
            )
            worst = max(worst, (over.max(), data.lines.index[over.max(axis=0).argmax()], stage))
    if worst[0] > AT_LIMIT_MW:
        results.warn(
            f"N-1 security holds for the schedule alone. In {worst[2]}, an outage would put line "
            f"'{worst[1]}' up to {worst[0]:,.6g} MW over its emergency limit. A lower limit_mw "
            "holds in every stage."
        )
