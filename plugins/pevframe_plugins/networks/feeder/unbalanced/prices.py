"""The price of energy at the buses whose power no decision moves.

Their balance has no variable, and so no dual. Their price is the substation's, plus what one more
MW of load there does to each tangent that binds, times that tangent's shadow price.
"""

import numpy as np
import xarray as xr
from scipy import sparse

from pevframe import Results, Solution
from pevframe_plugins.networks.feeder.unbalanced.model import PhaseModel, StageModel
from pevframe_plugins.networks.feeder.unbalanced.network import PhaseNetwork
from pevframe_plugins.networks.feeder.unbalanced.results import stage_states

_PRICE = "balance.price"


def complete_prices(
    network: PhaseNetwork, model: PhaseModel, results: Results, solution: Solution
) -> None:
    """Fill them in for scenarios, and for the schedule, whose MW is one more in every stage."""
    if _PRICE not in results:
        return
    stages = {each: _effects(network, each, results, solution) for each in model.solved(solution)}
    for each, effects in stages.items():
        stage = each.state.stage
        if stage.is_schedule:
            effects = sum(x.sum(x.dims[:-2]) for x in stages.values())
        if (name := _PRICE + _suffix(each)) in results:
            scale = (
                stage.time.weight * stage.hours * (1 if stage.weights is None else stage.weights)
            )
            price = results[name].copy()
            resting = network.buses.difference(each.state.moving_buses)
            own = price.sel(bus=network.buses[0], drop=True) + effects.sel(bus=resting) / scale
            price.loc[{"bus": resting}] = own.transpose(*price.dims).round(9)
            results.tables[name] = price


def _effects(
    network: PhaseNetwork, model: StageModel, results: Results, solution: Solution
) -> xr.DataArray:
    """On the objective, of one more MW drawn at each point and bus."""
    state = model.state
    weights = state.flow.weights(state.points)
    for each in model.tangents():
        prices = each.shadow_prices(solution)
        cells = each.planes.points, np.arange(len(prices))
        by_point = sparse.csr_array((prices, cells), (state.points, len(prices)))
        weights = weights + by_point @ each.planes.weights
    effects = np.zeros((state.points, len(network.buses)))
    if len(rows := np.flatnonzero(abs(weights).sum(axis=1))):
        flow, states = stage_states(network, results, _suffix(model), network.buses)
        points = flow.solve(states[rows], state.steps[rows], flow.own_mode)
        slopes = flow.slopes([points], np.arange(len(rows)), weights[rows])
        effects[rows] = -slopes[:, flow.span["mw"]]
    indexes = [*state.axes.values(), network.buses]
    return xr.DataArray(effects.reshape([len(each) for each in indexes]), indexes)


def _suffix(model: StageModel) -> str:
    return f"@{model.state.stage.name}" if model.state.stage.name else ""
