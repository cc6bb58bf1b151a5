import pytest

from pevframe import Job, Options, Plugin, PluginError, hook

STUDY = {
    "format": 1,
    "time": {"start": "2026-01-13 00:00", "step": "1h", "steps": 2},
    "plugins": {"load": {"series": [5, 5]}, "market": {"prices": [10, 30]}},
    "solver": {"time_limit": 100},
}


class Flexible(Plugin):
    """Demand of up to 8 MW that is worth 20 for each MWh."""

    name = "flexible"
    options: Options

    @hook
    def add_decisions(self, stage):
        demand = stage.variable("demand", upper=8)
        stage.cost("value", demand * -20.0)
        stage.decide("load.demand_mw", demand)

    @hook
    def add_stages(self, model):
        model.add_stage("later", {"market.price": model.case.inputs["market.price"]})
        assert 0 < model.seconds_left <= 100


class Late(Flexible):
    @hook
    def add_decisions(self, stage):
        stage.input("load.demand_mw")
        super().add_decisions(stage)


def test_a_decided_input_replaces_the_forecast_in_every_stage_and_in_the_audit():
    results = Job(STUDY).substudy(plugins=[Flexible(Options())]).run()
    for table in ("load.demand_mw.decided", "load.power", "load.power@later"):
        assert results[table].values.ravel() == pytest.approx([8, 0])


def test_an_input_cannot_be_decided_after_it_was_read():
    with pytest.raises(PluginError, match="read or decided already"):
        Job(STUDY).substudy(plugins=[Late(Options())]).run()
