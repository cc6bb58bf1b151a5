"""The linear bounds behind a proof under AC hold, against a power flow that shares no code."""

import numpy as np
import pytest

from pevframe import Job
from pevframe_plugins.uncertainty.robust.polytope import Polytope
from vertex_reference import RandomFeeder, vertices


def box(lower, upper, total):
    group, count = np.zeros(len(lower), dtype=int), len(lower)
    return Polytope(lower, upper, group, group, np.full(count, -np.inf), np.full(count, total))


def inside(rng, corners):
    return np.vstack([corners, rng.dirichlet(np.full(len(corners), 0.2), 500) @ corners])


@pytest.mark.parametrize("seed", range(4))
def test_no_point_of_a_set_passes_the_bound_on_a_voltage_or_a_rating(seed):
    feeder = RandomFeeder(seed)
    feeder.shunt_mvar, feeder.rating = np.zeros(4), np.full(4, 5.0)
    job = Job(feeder.study())
    limits = job.case.plugin("feeder").ac_limits(job.solve()).at(0)
    buses = job.case.plugin("feeder").buses.get_index("bus")[1:]
    order = [feeder.names.index(bus) for bus in buses]
    # The lossless state, as a constant and a slope on the MW drawn at each bus.
    p = np.column_stack([np.zeros(4), feeder.path.T])
    q = np.column_stack([feeder.mvar @ feeder.path, np.zeros((4, 4))])
    drops = 2 * (feeder.ohms.real[:, None] * p + feeder.ohms.imag[:, None] * q) / 100
    squared = np.eye(5)[0] - feeder.path @ drops
    state = np.vstack([p[order], q[order], squared[order], [0, 1, 1, 1, 1]])
    corners = vertices(-feeder.mw, 2 * feeder.mw, feeder.mw.sum())
    points = inside(feeder.rng, corners)
    ones = np.column_stack([np.ones(len(points)), points])
    bounds = limits.upper_bounds(state, lambda rows: (ones @ rows.T).max(axis=0), state @ ones[0])
    bounds = ones @ bounds.T * limits.tolerance + 1e-9
    voltage, apparent = (each[:, order] for each in feeder.flow(points + 1j * feeder.mvar)[:2])
    assert (0.7**2 - voltage**2 <= bounds[:, limits.places["lowest_voltage"][0]]).all()
    assert (voltage**2 - 1.3**2 <= bounds[:, limits.places["highest_voltage"][0]]).all()
    assert (apparent**2 - 25 <= bounds[:, limits.places["rating"]].max(axis=1)).all()


@pytest.mark.parametrize("seed", range(10))
def test_reduced_cost_fixing_keeps_every_point_near_the_highest(seed):
    rng = np.random.default_rng(seed)
    upper, directions = rng.uniform(0.5, 2, 4), rng.normal(0.5, 1, 4) + rng.normal(0, 0.1, (2, 4))
    whole = box(np.zeros(4), upper, 0.6 * upper.sum()).effective()
    part = whole.within(directions, np.array([0.2, 0.3]))
    points = inside(rng, vertices(np.zeros(4), upper, 0.6 * upper.sum()))
    values = points @ directions.T
    near = points[(values >= values.max(axis=0) - [0.2, 0.3]).any(axis=1)]
    assert (near >= part.lower - 1e-9).all() and (near <= part.upper + 1e-9).all()
    assert part.width.sum() < whole.width.sum()
