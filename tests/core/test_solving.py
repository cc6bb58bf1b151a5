"""What linopy and HiGHS would get wrong in silence, and how a solve ends."""

import math
import os
import signal
from dataclasses import replace

import highspy
import linopy
import numpy as np
import pytest

import pevframe
from commitment_reference import random_system
from pevframe import InfeasibleError, InputError, Job, LimitError, Plugin, PluginError, hook
from pevframe.solve.heuristics import base_search
from small_studies import solve, study, unit

UNITS = [unit("base", 100, 10, p_min_mw=40, no_load_cost_per_h=7), unit("peak", 30, 50)]


def with_rule(write):
    class Rule(Plugin):
        name = "rule"

        @hook
        def close_ledgers(self, stage):
            write(stage, stage["thermal.output"])

    return study([50, 60], UNITS, local=[Rule], rule={})


def hard_study(count=14, steps=24):
    load, tables = random_system(np.random.default_rng(3), count, steps)
    whole = study(load + 20 * count)
    whole["plugins"]["thermal"] = tables
    whole["plugins"]["load"]["voll"] = 200
    return whole


def gap_at_second_step(stage):
    return stage.time.weight.copy(data=[1.0, math.nan])


@pytest.mark.parametrize(
    "write",
    [
        lambda stage, x: stage.require("odd", x <= 99 * gap_at_second_step(stage)),
        lambda stage, x: stage.require("odd", x * gap_at_second_step(stage) <= 99),
        lambda stage, x: stage.variable("odd", upper=gap_at_second_step(stage)),
        lambda stage, x: stage.cost("odd", x * gap_at_second_step(stage)),
    ],
    ids=["right side", "coefficient", "bound", "cost"],
)
def test_a_nan_is_refused_with_its_plugin_rule_and_time(write):
    with pytest.raises(InputError, match=r"rule\.odd.*01:00"):
        pevframe.run(with_rule(write))


def test_unlike_labels_are_never_paired_by_position():
    def write(stage, x):
        other = stage.case.resources["thermal.output"].capacity_mw.assign_coords(unit=["a", "b"])
        stage.require("odd", x <= other)

    with pytest.raises(PluginError, match="labels along 'unit' differ"):
        pevframe.run(with_rule(write))


def test_a_row_on_the_previous_step_holds_in_the_first_step_too():
    def write(stage, x):
        base = x.sel(unit="base")
        stage.require("slow", base - stage.previous(base, 30) <= 12)

    assert pevframe.run(with_rule(write))["thermal.output"].values[:, 0].tolist() == [42, 54]


def test_linopys_global_semantics_are_strict_inside_and_restored_after():
    seen, before = [], linopy.options["semantics"]
    pevframe.run(with_rule(lambda stage, x: seen.append(linopy.options["semantics"])))
    assert seen == ["v1"] and linopy.options["semantics"] == before != "v1"


def test_a_constant_cost_is_in_the_objective_and_the_bound():
    results = pevframe.run(with_rule(lambda stage, x: stage.cost("fee", 1000.0)))
    assert results.objective == results.bound == pytest.approx(1000 + 1100 + 14)


def test_a_misspelt_solver_option_is_refused_with_the_nearest():
    with pytest.raises(InputError, match="presolve"):
        pevframe.run(study([50], UNITS), changes={"solver.options": {"presolv": "off"}})


def test_a_limit_without_a_schedule_writes_nothing(tmp_path):
    with pytest.raises(LimitError, match="time_limit"):
        pevframe.run(hard_study(40), changes={"solver.time_limit": 1e-6}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_ctrl_c_keeps_the_best_schedule_so_far():
    sent = []

    def interrupt_at_first_schedule(progress):
        if progress.gap is not None and math.isfinite(progress.gap) and not sent:
            sent.append(progress.objective)
            os.kill(os.getpid(), signal.SIGINT)

    # A test run in the background inherits a handler that ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        results = pevframe.run(hard_study(), progress=interrupt_at_first_schedule)
    finally:
        signal.signal(signal.SIGINT, before)
    assert results.status == "feasible" and results.audit["passed"]
    assert results.bound < results.objective <= sent[0] + 1e-6
    assert "balance.price" in results


def test_the_search_near_the_relaxation_never_lends_its_bound_to_the_whole(monkeypatch):
    whole = hard_study(10, 20)
    near = pevframe.run(whole, changes={"solver.gap": 0.01})
    monkeypatch.setattr(base_search, "_SMALL", math.inf)
    optimum = pevframe.run(whole).objective
    assert near.bound <= optimum + 1e-6 <= near.objective + 2e-6
    assert near.status == "optimal" and near.gap <= 0.01


def test_too_little_capacity_is_explained_by_rule_unit_and_time():
    with pytest.raises(InfeasibleError) as error:
        solve([50, 150], UNITS)
    message = str(error.value)
    assert "falls short by 20" in message and "01:00" in message and "00:00" not in message
    assert "base" in message and "peak" in message


def test_a_ramp_that_is_too_slow_is_named():
    with pytest.raises(InfeasibleError, match=r"thermal\.ramp_up.*slow"):
        solve([10, 60], [unit("slow", 100, 10, ramp_up_mw_per_h=20)])


def test_infeasibility_that_only_whole_decisions_cause_is_explained():
    with pytest.raises(InfeasibleError, match="integer decisions") as error:
        solve([50, 35], UNITS)
    assert "01:00" in str(error.value) and "base" in str(error.value)


def test_an_unbounded_study_names_what_has_no_limit():
    def write(stage, x):
        stage.cost("gift", -stage.variable("free_money"))

    with pytest.raises(InfeasibleError, match=r"(?s)unbounded.*rule\.free_money"):
        pevframe.run(with_rule(write))


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_an_exported_model_has_the_same_optimum(tmp_path, suffix):
    path = tmp_path / f"model{suffix}"
    units = [*UNITS, unit("must", 5, 90, p_min_mw=5, must_run=True)]
    pevframe.run(study([30, 60], units), export=path)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(900 + 25 * 50 + 557)


def test_an_export_never_replaces_a_file_that_is_not_ours(tmp_path):
    path = tmp_path / "model.lp"
    path.write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        pevframe.run(study([50], UNITS), export=path)
    assert path.read_text() == "mine"


def test_a_solver_that_is_not_installed_is_refused():
    with pytest.raises(InputError, match="highs"):
        pevframe.run(study([50], UNITS), changes={"solver.name": "hihgs"})


def test_a_bound_is_kept_only_while_the_model_tightens():
    matrix = Job(study([50], UNITS)).model.matrix()
    assert replace(matrix, upper=matrix.upper / 2).tightens(matrix)
    assert not replace(matrix, upper=matrix.upper * 2).tightens(matrix)
    assert not replace(matrix, cost=matrix.cost / 2).tightens(matrix)


def test_build_only_stops_with_the_size_of_the_model():
    summary = pevframe.run(study([50, 60], UNITS), build_only=True).summary()
    assert summary["status"] == "built" and summary["size"]["integers"] == 2
