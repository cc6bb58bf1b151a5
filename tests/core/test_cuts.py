"""Capacity rows and their cuts must forbid no schedule."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pevframe
from commitment_reference import random_system
from pevframe import Job, Offer, Plugin, hook
from pevframe.model import Matrix
from pevframe.solve.heuristics import base_search
from pevframe.solve.heuristics.capacity_rows import capacity_rows
from pevframe.solve.heuristics.mir_cuts import add_cuts, rounding_cuts
from relaxations import pool_of, root_of
from small_studies import study, unit


def with_reserve(seed):
    load, tables = random_system(np.random.default_rng(seed), 4, 4)
    whole = study(load, reserves={"products": {"spinning": {"requirement_mw": 15}}})
    whole["plugins"]["thermal"] = tables
    whole["plugins"]["load"]["voll"] = 200
    return whole


def cut(job):
    """The root node before and after its cuts."""
    root = root_of(job)
    return root, add_cuts(root, job.model.schedule, 0, pool_of(job))


def least(matrix, terms, integer):
    rows = LinearConstraint(matrix.coefficients, matrix.row_lower, matrix.row_upper)
    bounds, exact = Bounds(matrix.lower, matrix.upper), {"mip_rel_gap": 0}
    return milp(terms, constraints=rows, integrality=integer, bounds=bounds, options=exact).fun


def test_cuts_commit_whole_units_where_the_relaxation_takes_a_share():
    coal = unit("coal", 10, 1, p_min_mw=1, count=30, no_load_cost_per_h=3)
    root, tight = cut(Job(study([25, 43], [coal])))
    assert root.outcome.objective == pytest.approx(68 + 3 * 6.8)
    assert tight.outcome.objective == pytest.approx(68 + 3 * (3 + 5))


def with_engines(declares):
    """25 MW of demand and 8 MW of reserve, from an outside plugin's engines of 10 MW."""

    class Engines(Plugin):
        name = "engines"

        @hook
        def load_data(self, case):
            bus = xr.DataArray([""], [pd.Index(["hall"], name="engine")])
            self.resource = case.add_resource("output", bus=bus, offers=[Offer()])

        @hook
        def add_operation(self, stage):
            on = stage.variable("on", self.resource.elements, upper=9, integer=True)
            output = stage.variable("power", self.resource.elements)
            room = output + stage.awards(self.resource).up <= 10 * on
            stage.require("room", room, capacity=declares)
            stage.inject(self.resource, output)
            stage.cost("running", output + 3 * on)

    reserves = {"products": {"spinning": {"requirement_mw": 8}}}
    plugins = {"load": {"series": [25]}, "engines": {}, "reserves": reserves}
    return {
        "time": {"start": "2026-01-13", "steps": 1},
        "local_plugins": [Engines],
        "plugins": plugins,
    }


@pytest.mark.parametrize(("declares", "engines"), [(True, 4), (False, 3.3)])
def test_cuts_cover_demand_and_reserve_only_with_a_declared_capacity(declares, engines):
    _, tight = cut(Job(with_engines(declares)))
    assert tight.outcome.objective == pytest.approx(25 + 3 * engines)


@pytest.mark.parametrize("declares", [True, False])
def test_a_declared_capacity_changes_no_answer(monkeypatch, declares):
    monkeypatch.setattr(base_search, "_SMALL", 0)
    results = pevframe.run(with_engines(declares))
    assert results.status == "optimal" and results.objective == pytest.approx(25 + 3 * 4)


@pytest.mark.parametrize("seed", range(4))
def test_capacity_rows_hold_throughout_the_relaxation(seed):
    job = Job(with_reserve(seed))
    root = root_of(job)
    terms, limits = capacity_rows(root, job.model.schedule)
    assert len(limits) == 4
    for row, limit in zip(terms.toarray(), limits, strict=True):
        assert least(root.matrix, row, None) >= limit - 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_cuts_hold_for_every_schedule(seed):
    matrix, tight = (each.matrix for each in cut(Job(with_reserve(seed))))
    added = slice(len(matrix.row_lower), None)
    assert len(tight.row_upper[added])
    for row, limit in zip(tight.coefficients[added].toarray(), tight.row_upper[added], strict=True):
        assert -least(matrix, -row, matrix.integer) <= limit + 1e-6


def test_a_cut_from_any_row_keeps_all_its_whole_points():
    rng, checked = np.random.default_rng(0), 0
    integer = np.array([True, True, True, True, False])
    for _ in range(300):
        lower = rng.integers(-1, 2, 5).astype(float)
        upper = lower + rng.integers(1, 4, 5)
        factors = rng.uniform(1, 9, 5) * rng.choice([-1, 1], 5)
        x = np.where(rng.random(5) < 0.4, rng.uniform(lower, upper), lower)
        terms, limit = sparse.csr_array(factors[None]), np.array([factors @ x])
        rows = terms, limit, np.array([np.inf])
        matrix = Matrix(*rows, lower, upper, integer, np.zeros(5), 0.0, np.arange(5), {}, {})
        cuts, tops = rounding_cuts(matrix, terms, limit, x)
        whole = np.array([*itertools.product(*map(np.arange, lower[:4], upper[:4] + 1))])
        on_the_row = np.clip((limit - whole @ factors[:4]) / factors[4], lower[4], upper[4])
        for last in (lower[4], upper[4], on_the_row):
            points = np.column_stack([whole, np.broadcast_to(last, len(whole))])
            assert (points[points @ factors >= limit - 1e-9] @ cuts.T <= tops + 1e-7).all()
        assert (cuts @ x > tops).all()
        checked += len(tops)
    assert checked > 50
