import json
import re

import pandas as pd
import pytest

from pevframe import InputError, Results, Study, run_sweep
from pevframe.cli import main

FEE = "plugins.plant.fee"


def sweep(bench, name=None, **more):
    return run_sweep(bench.study, name, **{"out": bench.out, "workers": 0} | more)


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in arguments])
    return stop.value.code


def test_without_a_grid_every_variant_is_compared_with_the_study_itself(bench):
    table = sweep(bench).set_index("variant")
    assert table["objective"].to_dict() == {"base": 80, "double": 160, "taxed": 100}
    assert table["saving_share"].tolist() == [0, -1, -0.25]
    assert table["gap"].tolist() == [0, 0, 0]
    assert table["metrics.peak_mw"].tolist() == [10, 20, 10]


def test_a_saving_is_against_the_baseline_with_the_other_axes_equal(bench):
    table = sweep(bench, "fees")
    assert table[["size", FEE]].values.tolist()[2:4] == [["small", 2], ["large", 0]]
    assert table["objective"].tolist() == [8, 10, 12, 16, 20, 24]
    assert table["saving"].tolist() == [4, 2, 0, 8, 4, 0]
    written = pd.read_csv(bench.out / "table.csv").assign(error="")
    pd.testing.assert_frame_equal(written, table, check_dtype=False)
    assert Results.load(bench.out / "runs" / table["run"][5]).objective == 24
    page = (bench.out / "report.html").read_text()
    figures = [json.loads(each) for each in re.findall(r'application/json">(.*?)</script>', page)]
    traces = {figure["title"]: figure["data"][0] for figure in figures}
    assert traces["Total cost"]["z"] == [[8, 10, 12], [16, 20, 24]]
    assert traces["Cost of each run"]["y"][0] == "small, 0 (gap 0%)"


def test_axes_of_variants_combine(bench):
    table = sweep(bench, grid={"load": ["base", "double"], "tax": ["taxed"]}, out=None)
    assert table["objective"].tolist() == [100, 200]


def test_each_kind_of_failure_has_its_row_and_stops_no_other_run(bench):
    ways = {
        "misspelt": {"plugins.plant.fees": 1},
        "short": {"plugins.plant.most_mw": 1},
        "wrong": {"plugins.plant.overcharge": 1},
        "fine": {},
    }
    table = sweep(bench, grid={"way": ways})
    assert table["status"].tolist() == ["invalid", "infeasible", "audit failed", "optimal"]
    assert table["objective"].isna().tolist() == [True, True, True, False]
    assert "Did you mean 'fee'" in table["error"][0]
    bench.solves()
    sweep(bench, grid={"way": ways})
    assert len(bench.solves()) == 2  # the failures are tried again


@pytest.mark.slow
def test_only_runs_that_are_new_or_whose_inputs_changed_are_done_again(bench):
    first = sweep(bench, grid={FEE: [0, 1]})
    bench.solves()
    bench.study.write_text("description: Other words change no answer.\n" + bench.study.read_text())
    pd.testing.assert_frame_equal(sweep(bench, grid={FEE: [0, 1]}), first)
    assert bench.solves() == []
    sweep(bench, grid={FEE: [2, 1, 0]})
    assert bench.solves() == ["2@0"]
    bench.prices.write_text(bench.prices.read_text().replace(",5", ",6"))
    assert sweep(bench, grid={FEE: [0]})["objective"][0] == 90
    assert sweep(bench, grid={FEE: [0]}, changes={"plugins.load.series": 1})["objective"][0] == 9
    plugin = bench.study.with_name("plant.py")
    plugin.write_text(plugin.read_text().replace("+ self.options.fee", "+ 1"))
    assert sweep(bench, grid={FEE: [0]}, changes={"plugins.load.series": 1})["objective"][0] == 11


def test_a_rolling_run_shows_its_worst_window_s_gap(bench):
    table = sweep(bench, grid={"plugins.rolling.window_h": [1]})
    assert (table["gap"][0], table["bound"].isna()[0]) == (0, True)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"name": "fee"}, "no sweep 'fee'. Did you mean 'fees'"),
        ({"grid": {"plugins.plant.fea": [1, 2]}}, "Did you mean 'fee'"),
        ({"grid": {"variant": ["duble"]}}, "Did you mean 'double'"),
        ({"grid": {FEE: 3}}, "give a list"),
        ({"grid": {FEE: []}}, "at least one"),
        ({"grid": {FEE: [1, 1.0]}}, "comes 2 times"),
        ({"grid": {"gap": ["base"]}}, "Rename the axis"),
        ({"grid": {FEE: range(10**12)}}, "the limit is 10,000"),
        ({"grid": {FEE: [1]}, "changes": {FEE: 2}}, "--set sets plugins.plant.fee too"),
        ({"grid": {FEE: [1], "plugins.plant": [False]}}, "sets plugins.plant.fee too"),
        ({"grid": {FEE: [1]}, "baseline": {FEE: 2}}, "has no value '2'"),
        ({"workers": -1}, "--workers must be"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(bench, asked, message):
    with pytest.raises(InputError, match=message):
        sweep(bench, **asked)
    assert not bench.out.exists()


def test_a_mistake_in_a_named_sweep_is_given_with_its_line(bench, capsys):
    bench.study.write_text(bench.study.read_text().replace("[0, 1, 2]", "2"))
    assert command("check", bench.study) == 2
    assert "line 14: sweeps.fees.grid.plugins.plant.fee: give a list" in capsys.readouterr().err
    bench.study.write_text(bench.study.read_text().replace("show:", "shows:"))
    with pytest.raises(InputError, match=r"line 16: sweeps\.fees\.shows: unknown key"):
        Study.load(bench.study)


def test_files_that_are_not_the_sweep_s_are_never_replaced(bench):
    with pytest.raises(InputError, match="not the folder of a sweep"):
        sweep(bench, out=bench.home)
    sweep(bench, grid={FEE: [0]})
    (bench.out / "table.csv").write_text("my notes")
    with pytest.raises(InputError, match=r"table\.csv was changed"):
        sweep(bench, grid={FEE: [0]})
    assert (bench.out / "table.csv").read_text() == "my notes"


def test_a_label_stays_text_in_the_table_the_report_and_the_folder_name(bench):
    table = sweep(bench, grid={"name<b>": {"=1+1": {}, "../<script>x": {}}})
    assert "\n'=1+1," in (bench.out / "table.csv").read_text()
    assert "<script>x" not in (bench.out / "report.html").read_text()
    assert {each.name for each in (bench.out / "runs").iterdir()} == set(table["run"])


def test_the_command_prints_progress_and_exits_with_the_first_failure_s_code(bench, capsys):
    arguments = "--grid", "plugins.plant.most_mw=1,50", "--set", f"{FEE}=1", "--workers", 0
    assert command("sweep", bench.study, *arguments, "--out", bench.out) == 3
    printed = capsys.readouterr()
    assert "[2/2] plugins.plant.most_mw=50: optimal, cost 100.00, gap 0.00%" in printed.err
    assert "1 of 2 runs failed" in printed.err
    assert re.search(r"50 +optimal +100.00 +0.00%", printed.out)
