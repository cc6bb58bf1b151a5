import pytest
import xarray as xr

import pevframe
from pevframe import Plugin, hook


class Toll(Plugin):
    """Costs 1 a step in the model, and 3 in truth."""

    name = "toll"

    @hook
    def add_operation(self, stage):
        stage.cost("due", stage.variable("guess", lower=1))

    @hook
    def add_results(self, results):
        exact = xr.DataArray(3.0, [results.time.index])
        results.metrics["added"] = results.restate("toll.due", exact)


TIME = {"start": "2026-01-13", "steps": 2, "weight": [1, 10]}


def test_a_restated_cost_is_weighted_and_replaces_the_models_in_every_table():
    results = pevframe.run({"time": TIME, "local_plugins": [Toll], "plugins": {"toll": {}}})
    assert (results.objective, results.metrics["added"]) == pytest.approx((33, 22))
    assert results["costs.by_step"].sel(term="toll.due").values == pytest.approx([3, 30])


def test_a_window_can_read_the_data_of_another():
    job = pevframe.Job({"time": TIME, "plugins": {"load": {"series": [5, 8]}}})
    first = job.substudy(time=job.time.window(0, 1)).case
    assert first.during(job.time.window(1, 2)).demand().values.tolist() == [8]
