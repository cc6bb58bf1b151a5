"""Lines of almost no reactance, such as bus couplers, beside units that are committed."""

import numpy as np
import pytest

import pevframe


def meshed(seed, tie_pu):
    """A triangle, and a second loop through two ties."""
    draw = np.random.default_rng(seed).uniform
    reactances = {"ab": 0.01, "bc": 0.012, "ca": 0.007, "ad": tie_pu, "de": tie_pu, "eb": 0.007}
    lines = [
        {"from_bus": start, "to_bus": end, "x_pu": x, "limit_mw": draw(30, 70)}
        for (start, end), x in reactances.items()
    ]
    units = [
        {"name": f"g{number}", "bus": bus, "p_max_mw": draw(40, 90), "p_min_mw": draw(5, 30)}
        | {"cost_per_mwh": draw(10, 60), "startup_cost": draw(0, 300), "min_up_h": 2}
        for number, bus in enumerate("abcdd")
    ]
    load = {"series": {bus: draw(5, 50, 6).tolist() for bus in "bce"}, "voll": 1000}
    return {
        "format": 1,
        "time": {"start": "2026-01-01", "steps": 6, "step": "1h"},
        "plugins": {"grid": {"lines": lines}, "thermal": {"units": units}, "load": load},
        "solver": {"gap": 0},
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_angles_give_the_optimum_that_shift_factors_give(seed):
    given = meshed(seed, 1e-8)
    by_angles, by_factors = (
        pevframe.run(given, changes={"plugins.grid.lazy": lazy}).objective for lazy in (False, True)
    )
    assert by_angles == pytest.approx(by_factors, rel=1e-6)
