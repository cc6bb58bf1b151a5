"""What the import drops or changes of a case. Where that can change the answer, it warns."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pevframe_plugins.formats.matpower.case_file import CaseFile
from pevframe_plugins.formats.matpower.generators import (
    SAMPLES,
    is_linear,
    polynomials,
    rounded_curves,
)
from pevframe_plugins.formats.matpower.networks import substation

_HARMLESS = {"version", "f", "et", "success", "iterations", "bus_geo", "bus_coords"}
"""Labels, coordinates, and what MATPOWER adds to a case that it has solved."""


def notes(case: CaseFile, network: str) -> Iterator[str]:
    """The conventions by which the case is read."""
    if case.stand_ins:
        name, row, mw = min(case.stand_ins, key=lambda each: each[2])
        yield (
            f"a limit of Inf is read as one far above the case's load, in {len(case.stand_ins):,} "
            f"of its rows. The lowest is {mw:,.6g} MW, in row {row} of mpc.{name}. Write a number "
            "there if the study may need more."
        )
    if case.has_stray_fuels:
        yield "mpc.genfuel has not one entry for each generator, so the units get no technology."
    if rounded := rounded_curves(case):
        yield (
            f"{len(rounded):,} cost curves are convex but for the rounding of their points. They "
            f"are read as convex, which lowers an hour's cost by at most {sum(rounded):.2g}."
        )
    if network == "feeder":
        yield (
            "the generator at the reference bus is the substation, of which only the voltage and "
            "the linear cost are read. Generators' reactive power, phase shifts and DC lines are "
            "left out."
        )
    elif len(case.dcline):
        yield "DC lines are in use, as in MATPOWER after toggle_dcline."


def warnings(case: CaseFile, units: pd.DataFrame, network: str, has_price: bool) -> Iterator[str]:
    """`units` are the imported generators. A feeder that hangs from a grid has no price."""
    if unread := [name for name in case.unread if name not in _HARMLESS]:
        yield f"these fields are left out: {', '.join(unread[:20])}."
    if case.gencost is None and (len(units) or has_price):
        yield "there is no mpc.gencost, so generation is free. Add it."
    yield from _of_sampled_costs(case, units)
    if network == "feeder":
        yield from _of_feeder(case, has_price)
    elif ((case.dcline["PMIN"] < 0) & (case.dcline["LOSS1"] > 0)).any():
        yield "a DC line loses LOSS1 of a reverse flow too, where MATPOWER has it gain that much."


def _of_sampled_costs(case: CaseFile, units: pd.DataFrame) -> Iterator[str]:
    terms, error = polynomials(case, "gencost", units.index), 0.0
    for row in units.index[terms.iloc[:, 3:].any(axis=1)]:
        mw = np.linspace(units.loc[row, "PMIN"], units.loc[row, "PMAX"], 2 * SAMPLES - 1)
        cost = np.polynomial.polynomial.polyval(mw, terms.loc[row].to_numpy())
        # The even points are the samples, and the error is largest near the odd ones between.
        error += np.abs((cost[:-1:2] + cost[2::2]) / 2 - cost[1::2]).max()
    if error:
        yield (
            f"costs of a degree above 2 are straight between {SAMPLES} points, which may add about "
            f"{error:.3g} to an hour's cost. Give them as piecewise-linear costs of your own."
        )


def _of_feeder(case: CaseFile, has_price: bool) -> Iterator[str]:
    slack = case.gen[case.gen["GEN_BUS"] == substation(case)]
    has_one_price = len(slack) <= 1 and is_linear(case, "gencost", slack.index).all()
    if has_price and case.gencost is not None and not has_one_price:
        yield (
            "of the cost at the reference bus, only the first generator's linear term is read. "
            "Set plugins.feeder.price."
        )
    if len(slack) and (most := slack["PMAX"].sum()) < (load := case.bus["PD"].sum()):
        yield (
            f"the substation's PMAX of {most:g} MW is left out, and the load is {load:g} MW. Set "
            "plugins.feeder.import_limit_mw."
        )
    others = case.gen.drop(slack.index)
    if mvar := others[["QMAX", "QMIN"]].abs().max(axis=1).sum():
        yield (
            f"up to {mvar:g} Mvar of the generators' reactive power is left out, so voltages may "
            "be worse than they need be."
        )
    if len(case.dcline):
        yield "a feeder has no DC lines, so mpc.dcline is left out."
