"""A decision times an uncertain input, and the limits of inputs."""

import pandas as pd
import pytest
import xarray as xr

import pevframe
from pevframe import Plugin, hook
from small_studies import solve, study, unit


class Panels(Plugin):
    """Any area of panels at 100 each, which give `yield_mw` for each unit of area."""

    name = "panels"

    @hook
    def load_data(self, case):
        bus = xr.DataArray([""], [pd.Index(["roof"], name="panel")])
        given = xr.DataArray([[2.0], [4.0]], [case.time.index, bus.get_index("panel")])
        case.add_input("yield_mw", given, lower=0.5, upper=5.0)
        self.resource = case.add_resource("output", bus=bus, tie="free")

    @hook
    def add_decisions(self, stage):
        stage.cost("area", stage.variable("area", time=False, unit="") * 100)

    @hook
    def add_operation(self, stage):
        most = stage.multiply(stage["area"], stage.input("yield_mw"))
        stage.inject(self.resource, stage.variable("used", self.resource.elements, upper=most))

    @hook
    def check(self, audit):
        audit.at_most("yield", audit["output"], audit["area"] * audit.input("yield_mw"))
        if audit.is_schedule:
            audit.cost("area", audit["area"] * 100)


def with_panels(**plugins):
    return study([6, 6], local=[Panels], panels={}, **plugins)


@pytest.mark.parametrize(("deviation", "least_mw"), [(0.25, 1.5), (0.9, 0.5)])
def test_the_area_meets_the_load_at_the_least_yield_that_the_input_allows(deviation, least_mw):
    sets = {"sun": {"input": "panels", "deviation": deviation}}
    results = pevframe.run(with_panels(robust={"sets": sets}))
    assert results.objective == pytest.approx(100 * 6 / least_mw)
    assert results.metrics["robust_proven"] == 1
    assert results["robust.sun.upper"].max() == 5


def test_a_product_with_an_input_that_is_itself_decided_is_refused():
    class Shade(Plugin):
        name = "a_shade"

        @hook
        def add_decisions(self, stage):
            stage.decide("panels.yield_mw", stage.variable("clear", upper=3))

    with pytest.raises(pevframe.InputError, match=r"plugins\.panels.*not linear"):
        solve([6, 6], [unit("gas", 9, 1)], local=[Panels, Shade], panels={}, a_shade={})


def test_sampled_errors_stop_at_the_limits_of_the_input():
    errors = pd.Series([-9.0, 9.0], pd.date_range("2025-01-01", periods=2, freq="h", tz="UTC"))
    uncertain = {"panels": {"errors": errors}}
    results = pevframe.run(with_panels(stochastic={"uncertain": uncertain, "scenarios": 1}))
    assert results["panels.yield_mw@scenarios"].values.ravel().tolist() == [0.5, 5.0]


@pytest.mark.parametrize(
    ("plugins", "message"),
    [
        (
            {"stochastic": {"uncertain": {"panels": {"series": {"bright": [2, 6]}}}}},
            "6 is out of range: 'roof' is at least 0.5 and at most",
        ),
        (
            {"robust": {"sets": {"sun": {"input": "panels", "lower": 0.1}}}},
            "below the input's limit of 0.5",
        ),
        (
            {
                "robust": {
                    "sets": {x: {"input": "panels", "deviation": {"down": 0.5}} for x in "ab"}
                }
            },
            "'a' and 'b' add up, and take 'panels.yield_mw' beyond its lower limit",
        ),
    ],
)
def test_given_values_beyond_the_limits_of_the_input_are_refused(plugins, message):
    with pytest.raises(pevframe.InputError, match=message):
        pevframe.run(with_panels(**plugins))
