import pytest

from pevframe import Job


def test_an_objective_on_top_of_the_cost_counts_costs_that_are_entered_later():
    job = Job({"time": {"start": "2026-01-13", "steps": 1}, "plugins": {"load": {"series": 0}}})
    stage = job.model.schedule
    amount = stage.variable("amount", upper=5)
    job.model.minimise(amount * -1, plus_cost=True)
    assert job.solve().objective == pytest.approx(-5)
    stage.cost("late", amount * 2)
    assert job.solve().objective == pytest.approx(0)
