from pytest import approx

from pevframe import Case, Job, TimeAxis

TIME = {"start": "2026-01-13 00:00", "steps": 2, "weight": [1, 3]}


def test_a_hanging_bus_shares_its_parents_zone_unless_it_has_its_own():
    time = TimeAxis.from_dict(TIME)
    case = Case(time, time, [], {})
    case.add_buses(["house", "farm"], zones=["", "rural"], parent="city")
    case.add_buses(["city"], zones=["A"])
    assert case.parents == {"house": "city", "farm": "city"}
    assert case.zones == {"A": ["house", "city"], "rural": ["farm"]}


def test_a_resources_cost_is_given_by_step_and_element_with_the_steps_weights():
    units = [
        {"name": "a", "p_max_mw": 10, "cost_per_mwh": 2, "no_load_cost_per_h": 1},
        {"name": "b", "p_max_mw": 10, "cost_per_mwh": 5},
    ]
    job = Job({"time": TIME, "plugins": {"thermal": {"units": units}, "load": {"series": [4, 12]}}})
    cost = job.solve().cost_of(job.case.resources["thermal.output"])
    assert cost.values.ravel() == approx([9, 0, 3 * 21, 3 * 10])
