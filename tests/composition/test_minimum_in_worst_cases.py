"""A renewable plant's minimum output, under a robust set on what is available."""

import pytest

from pevframe import InfeasibleError
from small_studies import solve, unit


def run(wind_set, p_min_mw=0):
    gas = unit("gas", 100, 30, p_min_mw=p_min_mw, must_run=True, reserve_up_price=1)
    return solve(
        [50],
        [gas],
        renewables={"series": [20], "minimum": [15]},
        robust={"sets": {"wind": {"input": "renewables"} | wind_set}},
    )


@pytest.mark.parametrize("budget", [{}, {"budget": 1}])
def test_a_plant_gives_what_there_is_in_a_worst_case_below_its_minimum(budget):
    results = run({"deviation": {"down": 0.5}} | budget)
    assert results.objective == pytest.approx(30 * 30 + 10 * 1)
    assert results.metrics["robust_proven"] == 1
    assert "no curtailment" in results.refine["bound_holds_for"]


def test_a_plant_whose_set_stays_above_its_minimum_is_curtailed_down_to_it():
    wind_set = {"deviation": {"down": 0.25, "up": 1}}
    results = run(wind_set, p_min_mw=35)
    assert results.objective == pytest.approx(35 * 30)
    assert "no curtailment" not in str(results.refine)
    with pytest.raises(InfeasibleError):
        run(wind_set, p_min_mw=36)
