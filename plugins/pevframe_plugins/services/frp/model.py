"""The rule that awards meet each requirement."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, Stage
from pevframe_plugins.services.frp.options import FrpOptions
from pevframe_plugins.services.frp.requirement import Requirements


def meet_requirements(stage: Stage, requirements: Requirements, options: FrpOptions) -> None:
    """Each zone gets at least its own, and the system exactly its own.

    So a zone's awards are the paper's zonal requirement. Were the system free to buy more, a zone
    whose deployment relieves a line could hide the overload of another.
    """
    for need in requirements.all:
        provided = stage.provided(need.product, buses=need.buses)
        if options.shortfalls:
            provided = provided + _shortfall(stage, need.name, options.shortfalls)
        if need.area:
            rule = provided >= need.mw
        else:
            most = requirements.surplus_mw(need.product)
            surplus = stage.variable(f"{need.name}.surplus", upper=most, where=most > 0)
            rule = provided - surplus == need.mw
        rows = stage.require(need.name, rule, keep_empty=True)
        stage.price(f"{need.name}.price", rows)
        if options.shortfall_price is None:
            key = f"zones.{need.area}.uncertainty_mw" if need.area else "uncertainty_mw"
            stage.cite(
                rows, f"{key} plus the change of net load (as {need.product})", need.mw, "MW"
            )


def _shortfall(stage: Stage, name: str, curve: list[tuple[float, float]]) -> Expression:
    steps = pd.RangeIndex(len(curve), name="curve_step")
    width_mw, price = (xr.DataArray(each, [steps]) for each in np.transpose(curve))
    missing = stage.variable(f"{name}.missing", steps, upper=width_mw)
    stage.cost("shortfall", missing * price * stage.hours)
    return stage.table(f"{name}.shortfall", missing.sum("curve_step"), unit="MW")
