"""A schedule that `stochastic` holds fixed must cost what it did, whatever else the study has."""

import pytest

from composition.pair_studies import members, outcome

HEAVY_EXPORT = {
    "plugins.feeder.loss_segments": 2,
    "plugins.robust_dg.technologies.pv.max_mw": 1,
    "plugins.robust_dg.technologies.pv.profile": [1, 0.45],
}


@pytest.mark.parametrize(
    ("partner", "changes"),
    [
        pytest.param("igdt", {}),
        pytest.param("feeder", {}),
        pytest.param("robust_dg", HEAVY_EXPORT, marks=pytest.mark.slow),
        pytest.param("srr", {"plugins.srr.method": "paper"}, marks=pytest.mark.slow),
        pytest.param("chargeable_region", {}, marks=pytest.mark.slow),
    ],
)
def test_a_schedule_tried_on_its_own_scenarios_costs_what_it_did(partner, changes):
    load = {"load": {"series": {"low": [1.8, 2.7], "high": [2.2, 3.3]}}}
    stochastic = {"uncertain": load, "out_of_sample": {"uncertain": load}}
    _, results = outcome(
        members("stochastic", partner), {"plugins.stochastic": stochastic} | changes
    )
    assert results.metrics["out_of_sample_infeasible_share"] == 0
    assert results.metrics["out_of_sample_cost"] == pytest.approx(results.objective, rel=1e-3)
    if changes is HEAVY_EXPORT:
        assert results["feeder.current_shift"].any(), "the plan's losses were corrected"
