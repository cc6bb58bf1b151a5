"""The audit: the feeder that was audited has the upgrades that are paid for, and no others.

The core checks the sizes and their cost, and the feeder its own limits.
"""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from pevframe import Audit
from pevframe_plugins.networks.reinforcement.data import Candidates


def check_upgrades(audit: Audit, candidates: Candidates, upgraded: Mapping[str, float]) -> None:
    """`upgraded` is the option from which the feeder's audit builds its circuit."""
    rows = pd.DataFrame(
        {
            "line": pd.Series(candidates.lines),
            "factor": candidates.factor,
            "built": audit["built"].to_series(),
        }
    ).explode("line")
    rows["actual"] = [upgraded.get(line, 1.0) for line in rows["line"]]
    by_line = rows.assign(paid=rows["built"] * rows["factor"]).groupby("line")
    built, paid = (xr.DataArray(by_line[key].sum(skipna=False)) for key in ("built", "paid"))
    actual, least = xr.DataArray(by_line["actual"].max()), xr.DataArray(by_line["factor"].min())
    audit.at_most("one_for_each_line", built, 1.0)
    audit.equal("factor", actual.where(built != 0, 0.0), paid)
    # The study itself may give a line a factor, but only one below those of its candidates.
    audit.at_least("paid_for", built, actual >= least)
