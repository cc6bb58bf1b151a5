"""The case that has every method in one model, and each plugin's effect on it.

These tests solve and audit every variant, so `scripts/run_cases.py --quick` leaves the case out.
"""

from functools import cache

import pytest

import pevframe
from composition.pair_studies import built_in, requirements

IN_WINDOWS = ("rolling", "replay")
"""These have a variant each, since they split the one model into several."""
PLUGINS = sorted(built_in() - set(IN_WINDOWS))


def dependants(name):
    return {other for other in PLUGINS if name in requirements(other)}


@cache
def run(variant, *switched_off):
    changes = {f"plugins.{name}": False for name in switched_off}
    return pevframe.run("all-in-one", variant=variant, changes=changes)


def proven_range(variant, *switched_off):
    """From the bound to the cost found."""
    results = run(variant, *switched_off)
    assert results.status == "optimal"
    return results.bound, results.objective


def apart(one, other):
    return max(one[0] - other[1], other[0] - one[1]) > 1e-6 * abs(one[1])


def test_the_case_has_every_plugin_and_a_variant_without_each():
    assert set(pevframe.Job("all-in-one").setup.options) == set(PLUGINS)
    for name in PLUGINS:
        left = pevframe.Job("all-in-one", variant=f"no-{name}").setup.options
        assert set(PLUGINS) - set(left) == {name, *dependants(name)}
    solved_below = {*IN_WINDOWS, *(f"no-{name}" for name in PLUGINS)}
    assert set(pevframe.Study.load("all-in-one").variants) == solved_below


@pytest.mark.slow
@pytest.mark.parametrize("variant", [None, *IN_WINDOWS])
def test_the_case_is_solved_audited_and_proven_safe(variant):
    results = run(variant)
    assert results.status == "optimal" and results.audit["passed"]
    audited = {check.partition(".")[0] for check in results.audit["checks"]}
    assert audited >= ({*PLUGINS, "replay"} - {"frp"} if variant == "replay" else set(PLUGINS))
    assert results.metrics["robust_proven"] == 1


@pytest.mark.slow
def test_the_study_chooses_the_cable_that_its_variants_build():
    assert run(None)["reinforcement.built"].item() == 1
    assert run(None).metrics["reinforcement_saving"] == pytest.approx(
        run("no-reinforcement").objective - run("no-hosting").objective
    )


@pytest.mark.slow
def test_switching_any_plugin_off_changes_the_cost_by_more_than_the_gaps():
    base = proven_range(None)
    without = {name: proven_range(f"no-{name}") for name in PLUGINS}
    # `hosting` adds tables to a schedule, and has no part in its cost.
    assert [name for name in PLUGINS if not apart(without[name], base)] == ["hosting"]
    # The change must not come only from the plugins that went with it.
    for name in filter(dependants, PLUGINS):
        first, *others = sorted(dependants(name))
        assert apart(without[name], proven_range(f"no-{first}", *others)), name
