"""The second stage, as the study and its sub-studies all build it."""

import numpy as np
import xarray as xr

from pevframe import (
    Case,
    Expression,
    Job,
    Model,
    Options,
    Plugin,
    Product,
    Results,
    Solution,
    hook,
)
from pevframe_plugins.uncertainty.stochastic import risk
from pevframe_plugins.uncertainty.stochastic.options import StochasticOptions
from pevframe_plugins.uncertainty.stochastic.scenarios import Scenarios

STAGE = "scenarios"
WEIGHTS = f"costs.weight@{STAGE}"


def costs_by_scenario(results: Results) -> xr.DataArray:
    """The money spent in each scenario, which leaves out the risk premium."""
    total = results[f"costs.total@{STAGE}"] - results.costs.get("stochastic.risk", 0.0)
    return total.assign_attrs(unit="cost")


class TwoStage(Plugin):
    """Has every plugin operate again in each of some scenarios, tied to the one schedule."""

    name = "stochastic"
    options: StochasticOptions
    scenarios: Scenarios
    _premium: risk.Premium | None = None

    @hook
    def prepare(self, case: Case) -> None:
        if not (terms := self.options.balancing):
            return
        for direction in ("up", "down"):
            product = Product(
                f"balancing_{direction}",
                direction,
                response_h=terms.response_h or np.inf,
                duration_h=terms.duration_h,
                providers=terms.providers,
            )
            case.add_product(product)

    @hook
    def add_stages(self, model: Model) -> None:
        stage = model.add_stage(STAGE, self.scenarios.inputs, weights=self.scenarios.weights)
        if self.options.risk.weight:
            self._premium = risk.Premium(stage, self.options.risk)

    @hook(trylast=True)
    def refine(self, model: Model, solution: Solution) -> None:
        if self._premium is not None:
            self._premium.count_new_costs()


class Trial(TwoStage):
    """Stands in for the plugin in a sub-study: other scenarios, and perhaps a fixed schedule."""

    def __init__(self, options: Options, scenarios: Scenarios, plan: Results | None) -> None:
        super().__init__(options)
        self.scenarios, self._plan = scenarios, plan

    @hook(tryfirst=True)
    def drive(self, job: Job) -> Results | None:
        """A fixed schedule leaves the other drivers nothing to choose."""
        return None if self._plan is None else job.results(job.solve())

    @hook
    def add_stages(self, model: Model) -> None:
        super().add_stages(model)
        if self._plan is None:
            return
        for name in (each for each in self._plan if "@" not in each):
            try:
                decision, values = model.schedule[name], self._plan[name]
            except KeyError:
                continue  # a price, or a table that was derived after the solve
            # A table that grew while the plan was refined follows from the others.
            if not decision.is_constant and all(
                dim in values.dims and labels.equals(values.get_index(dim))
                for dim, labels in decision.axes.items()
            ):
                _hold(model, decision, values)


def _hold(model: Model, decision: Expression, values: xr.DataArray) -> None:
    """A variable that only its bounds move is a plugin's setting, and takes the plan's value."""
    low, _, high = decision.span()
    if (low == high).all() and (abs(values - low) > 1e-8).any():
        model.set_bounds(decision, lower=values, upper=values)
    else:
        model.fix(decision, values)
