"""The case that has every method in one model, and each plugin's effect on it."""

import pytest

import pevframe
from composition.pair_studies import built_in, requirements

PLUGINS = sorted(built_in() - {"rolling"})


def dependants(name):
    return {other for other in PLUGINS if name in requirements(other)}


def proven_range(variant=None, changes=None):
    """From the bound to the cost found."""
    solution = pevframe.Job("all-in-one", variant=variant, changes=changes).solve()
    assert solution.status == "optimal"
    return solution.bound, solution.objective


def apart(one, other):
    return max(one[0] - other[1], other[0] - one[1]) > 1e-6 * abs(one[1])


def test_the_case_has_every_plugin_and_a_variant_without_each():
    assert set(pevframe.Job("all-in-one").setup.options) == set(PLUGINS)
    for name in PLUGINS:
        left = pevframe.Job("all-in-one", variant=f"no-{name}").setup.options
        assert set(PLUGINS) - set(left) == {name, *dependants(name)}


@pytest.mark.slow
@pytest.mark.parametrize("variant", [None, "rolling"])
def test_the_case_is_solved_audited_and_proven_safe(variant):
    results = pevframe.run("all-in-one", variant=variant)
    assert results.status == "optimal" and results.audit["passed"]
    assert {check.partition(".")[0] for check in results.audit["checks"]} >= set(PLUGINS)
    assert results.metrics["robust_proven"] == 1


@pytest.mark.slow
def test_switching_any_plugin_off_changes_the_cost_by_more_than_the_gaps():
    base = proven_range()
    without = {name: proven_range(f"no-{name}") for name in PLUGINS}
    assert [name for name in PLUGINS if not apart(without[name], base)] == []
    # The change must not come only from the plugins that went with it.
    for name in filter(dependants, PLUGINS):
        first, *others = sorted(dependants(name))
        rest = {f"plugins.{each}": False for each in others}
        kept = proven_range(f"no-{first}", rest) if rest else without[first]
        assert apart(without[name], kept), name
