"""Solves UnitCommitment.jl instances with pevframe and with the second model, and compares them."""

import pevframe
import ucjl_reference
from ucjl_instances import random_scenarios, written


def agree(results, reference):
    """Whether each model's cost is at least the bound that the other has proven."""
    cost, bound = reference
    slack = 1e-3 + 1e-6 * abs(cost)
    return results.bound <= cost + slack and bound <= results.objective + slack


def compare_random(seed, folder):
    """How the instance of this seed ends: `solved`, `surplus` or `infeasible`, in both models."""
    scenarios = random_scenarios(seed)
    outcome, reference = "solved", ucjl_reference.solve(*scenarios)
    if reference is None:
        outcome, reference = "surplus", ucjl_reference.solve(*scenarios, surplus=True)
    try:
        results = pevframe.run(written(folder, *scenarios))
    except (pevframe.InfeasibleError, pevframe.InputError) as error:
        assert reference is None, (seed, reference, error)
        return "infeasible"
    assert reference is not None, (seed, results.objective)
    assert results.status == "optimal" and agree(results, reference), (seed, results, reference)
    assert len(results.warnings) == (outcome == "surplus"), (seed, results.warnings)
    return outcome
