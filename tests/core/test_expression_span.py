import math

import pevframe

STUDY = {"time": {"start": "2026-01-13", "steps": 2}, "plugins": {"load": {"series": 0}}}


def test_an_expression_spans_what_its_variables_bounds_allow():
    stage = pevframe.Job(STUDY).model.schedule
    first = stage.variable("first", lower=1, upper=4)
    second = stage.variable("second", lower=-2, upper=math.inf)
    low, rest, high = (2 * first - 3 * second + 10).span()
    assert low.values.tolist() == [-math.inf] * 2
    assert rest.values.tolist() == [12, 12]
    assert high.values.tolist() == [24, 24]
