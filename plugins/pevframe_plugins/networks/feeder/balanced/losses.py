"""Each line's squared current l, and so its losses, as a piecewise-linear function of its flow.

Zhao (eq. 2.16 and 2.17) approximates P² and Q² whole. We expand them around the forecast, which is
the AC power flow with every decision as near to zero as it may be, and are exact there:

    l = (Pf² + 2 Pf dP + dP²  +  Qf² + 2 Qf dQ + dQ²) / vf + shift

Pf, Qf and vf are the forecast's, and dP and dQ the change of the lossless flows from it. Only dP²
and dQ² are approximated. The shift is zero until `Losses.correct` sets it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pevframe import Expression, Solution, Stage
from pevframe_plugins.networks.feeder.balanced.ac import ac_flow
from pevframe_plugins.networks.feeder.balanced.network import RadialNetwork, along
from pevframe_plugins.networks.feeder.balanced.piecewise import PiecewiseSquare
from pevframe_plugins.networks.feeder.flow import AcFlow
from pevframe_plugins.networks.feeder.options import FeederOptions

_LOSS_ERROR = 0.1
"""The share by which a step's losses may differ from AC's before they are corrected."""
_MAX_CORRECTIONS = 12


class Losses:
    """One stage's l. `lossless` is P0 and Q0 by line, and `injections` is p and q by bus."""

    def __init__(
        self,
        stage: Stage,
        network: RadialNetwork,
        lossless: Sequence[Expression],
        injections: Sequence[Expression],
        options: FeederOptions,
    ) -> None:
        segments, is_soft = options.loss_segments, options.violation_price is not None
        self._network, self._corrections = network, 0
        self._squares: list[PiecewiseSquare] = []
        spans = [[side.transpose(..., "bus") for side in each.span()] for each in injections]
        forecasts, voltage_squared = _forecast(network, spans, is_soft)
        typical = float(np.hypot(*(each.lossless for each in forecasts)).max())
        apparent_squared, lines = stage.expression(0.0), network.line_index
        for name, flow, (low, _, high), forecast in zip(
            ("active", "reactive"), lossless, spans, forecasts, strict=True
        ):
            change = flow - forecast.lossless
            apparent_squared = apparent_squared + change * (2 * forecast.ac) + forecast.ac**2
            flexible = (high > low).values.reshape(-1, len(lines) + 1)[:, 1:].any(axis=0)
            if flexible.any():
                # More injection beyond a line turns its flow back, and less draws it outward.
                rooms = high - forecast.injection, forecast.injection - low
                ranges = [
                    _flow_range(network, x, forecast.lossless, typical, is_soft) for x in rooms
                ]
                square = PiecewiseSquare(stage, network, name, change, flexible, ranges, segments)
                self._squares.append(square)
                apparent_squared = apparent_squared + square.by_line
        current = stage.variable("current_squared", lines, lower=-math.inf, unit="p.u.")
        # A variable that its bounds fix, so that a correction changes no row.
        self._shift = stage.variable("current_shift", lines, upper=0.0, unit="p.u.")
        stage.require("current", current == apparent_squared / voltage_squared + self._shift)
        self.current_squared = current

    def forbid_fictitious(self, solution: Solution) -> bool:
        """Stop the solver from inventing losses. True if that has changed the model."""
        changed = [each.enforce_order(solution) for each in self._squares]
        return any(changed)

    def correct(self, solution: Solution, ac: AcFlow) -> bool:
        """Shift l to AC's in the steps whose losses are far off. True if there were any."""
        network = self._network
        start = (ac.voltage_pu / network.buses.ratio).isel(bus=network.tree.parent)
        true = ((ac.flow_mw**2 + ac.flow_mvar**2) / start.values**2).squeeze("stage")
        error, total = true - solution.value(self.current_squared), ac.losses_mw.squeeze("stage")
        # Once integers are chosen a correction costs another search, so more error is let pass.
        has_integers = solution.matrix.integer.any() and not solution.relaxed
        share = _LOSS_ERROR * (2 if has_integers else 1)
        allowed_mw = share * np.maximum(total, total.mean("time")) + 1e-5
        far_off = abs((error * network.lines.r).sum("line", skipna=False)) > allowed_mw
        if not far_off.any() or self._corrections >= _MAX_CORRECTIONS:
            return False
        shift = solution.value(self._shift) + error.where(far_off, 0.0)
        solution.model.set_bounds(self._shift, lower=shift, upper=shift)
        self._corrections += 1
        return True


class _ForecastFlow(NamedTuple):
    """Active or reactive power at the forecast: the injections, and the flows that they cause."""

    injection: xr.DataArray
    lossless: xr.DataArray
    ac: xr.DataArray


def _forecast(
    network: RadialNetwork, spans: Any, is_soft: bool
) -> tuple[list[_ForecastFlow], xr.DataArray]:
    """Active and reactive power at the forecast, and vf, from the `span` of p and of q."""
    buses, tree, lines = network.buses, network.tree, network.line_index

    def flow_at(injections: list[xr.DataArray]) -> tuple[AcFlow, xr.DataArray]:
        ac = ac_flow(network, *injections)
        outside = ac.voltage_pu - ac.voltage_pu.clip(buses.v_min_pu, buses.v_max_pu)
        return ac, (abs(outside) < 0.05).all("bus")

    injections = [rest for _, rest, _ in spans]
    ac, usable = flow_at(injections)
    if not usable.all():
        # Far outside the limits the forecast says little of any answer: take the least injections.
        injections = [rest.where(usable, (0 * rest).clip(low, high)) for low, rest, high in spans]
        ac, usable = flow_at(injections)
        if is_soft:  # the answer may well lie that far outside
            usable = ac.voltage_pu.notnull().all("bus")
    voltage = ac.voltage_pu.where(usable, network.substation_pu * buses.ratio)
    shunts = -(voltage**2) * buses.shunt_mw, voltage**2 * buses.shunt_mvar
    forecasts = []
    for injection, shunt, true in zip(injections, shunts, (ac.flow_mw, ac.flow_mvar), strict=True):
        lossless = along(-tree.downstream((injection + shunt).values[..., 1:]), injection, lines)
        forecasts.append(_ForecastFlow(injection, lossless, true.where(usable, lossless)))
    referred = (voltage if is_soft else voltage.clip(buses.v_min_pu, buses.v_max_pu)) / buses.ratio
    return forecasts, along(referred.values[..., tree.parent] ** 2, voltage, lines)


def _flow_range(
    network: RadialNetwork, room: xr.DataArray, flow: xr.DataArray, typical: float, is_soft: bool
) -> xr.DataArray:
    """How far each line's flow is likely to move one way, which scales its pieces.

    That is the `room` of the injections beyond it, of which an unbounded one counts as a `typical`
    flow. The band of voltages caps it, and so does the line's rating unless that is soft.
    """
    buses, lines, tree = network.buses, network.lines, network.tree
    band = float(buses.v_max_pu.max() ** 2 - buses.v_min_pu.min() ** 2)
    path_impedance = tree.upstream(np.hypot(lines.r.values, lines.x.values))
    most = band / (2 * np.maximum(path_impedance, 1e-5))
    most = (most if is_soft else np.minimum(most, lines.rating_mva.values)) + abs(flow.values)
    own = room.values[..., 1:]
    own = np.minimum(np.where(np.isinf(own), typical or np.inf, own), most)
    return along(np.minimum(tree.downstream(own), most), room, network.line_index)
