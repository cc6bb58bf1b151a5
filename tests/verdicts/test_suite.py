"""The conformance suite fails a resource whose awards have nothing behind them."""

import pandas as pd
import pytest
import xarray as xr

from outside_electrolyser import Electrolyser
from pevframe import Offer, Options, Plugin, hook
from pevframe.testing import ResourceSuite


def run_reserve_test(cls, **options):
    class Suite(ResourceSuite):
        plugin = cls

        def plugins(self, time):
            return {cls.name: options}

    Suite().test_reserve()


@pytest.mark.slow
def test_an_electrolyser_that_holds_its_tank_and_its_minimum_passes():
    run_reserve_test(Electrolyser)


@pytest.mark.parametrize(
    ("ignores", "said"),
    [
        # It must take 120 MWh in the day, and is called down to its minimum of 48.
        (["up_energy", "down_energy"], "reserve up for a call without end.*awards.up_mwh"),
        pytest.param(["up_energy"], "awards.up_mwh", marks=pytest.mark.slow),
        # At full power it makes 4,800 kg, with room for 3,600 sold and 400 stored: 40 MWh too much.
        pytest.param(["down_energy"], "deliver 40 of 120 MWh.*down_mwh", marks=pytest.mark.slow),
        (["minimum"], "MW up at .* cannot deliver 2 MW"),
    ],
)
def test_an_electrolyser_that_ignores_a_limit_in_its_awards_fails(ignores, said):
    with pytest.raises(AssertionError, match=said):
        run_reserve_test(Electrolyser, ignores=ignores)


class EngineOptions(Options):
    fuel_per_mwh_called: float = 2.0
    floor_when_called_mw: float = 2.0


class Engine(Plugin):
    """Runs at 2 to 5 MW, and burns 2 MWh of fuel for each that it generates."""

    name = "engine"
    options: EngineOptions

    @hook
    def load_data(self, case):
        bus = xr.DataArray([""], [pd.Index(["one"], name="engine")])
        self.resource = case.add_resource("power", bus=bus, offers=[Offer()], status="on")

    @hook
    def add_decisions(self, stage):
        stage.variable("on", self.resource.elements, upper=1, integer=True, unit="units")

    @hook
    def add_operation(self, stage):
        index, on, awards = self.resource.elements, stage["on"], stage.awards(self.resource)
        power, fuel = stage.variable("output", index, lower=on * 2), stage.variable("fuel", index)
        stage.require("fuel", fuel == stage.previous(fuel, 30.0) - power * 2 * stage.hours)
        stage.require("up", power + awards.up <= on * 5)
        stage.require("down", power - awards.down >= on * self.options.floor_when_called_mw)
        stage.require("up_fuel", awards.up_mwh * self.options.fuel_per_mwh_called <= fuel)
        stage.inject(self.resource, power)


@pytest.mark.slow
def test_an_engine_that_counts_its_losses_and_its_minimum_passes():
    run_reserve_test(Engine)


@pytest.mark.parametrize(
    ("fault", "said"),
    [({"fuel_per_mwh_called": 1.6}, "MW up at"), ({"floor_when_called_mw": 0}, "MW down at")],
)
def test_an_engine_with_the_wrong_efficiency_or_no_minimum_in_its_awards_fails(fault, said):
    with pytest.raises(AssertionError, match=f"{said} .* cannot deliver"):
        run_reserve_test(Engine, **fault)
