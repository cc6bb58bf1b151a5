"""Warnings stand beside every verdict, and an infeasible study names the user's own option."""

import json

import pandas as pd
import pytest
from pytest import approx
from ruamel.yaml import YAML

import pevframe
from fleet_studies import car, trading
from pevframe import Job, Plugin, hook
from pevframe.cli import main
from small_studies import study, unit

COAL = unit("coal", 100, 20, p_min_mw=10)
GAS = unit("gas", 100, 45, p_min_mw=10)
MISSPELT = unit("coal", 100, 20, ramp_mw=5)


@pytest.fixture
def cli(tmp_path, capsys):
    def cli(command, content, *arguments):
        YAML(typ="safe").dump(content, tmp_path / "study.yaml")
        out = ["--out", str(tmp_path / "out")] * (command != "check")
        with pytest.raises(SystemExit) as caught:
            main([command, str(tmp_path / "study.yaml"), *out, *arguments])
        return caught.value.code, " ".join("".join(capsys.readouterr()).split())

    return cli


def test_a_warning_is_in_the_terminal_the_summary_and_the_report(cli, tmp_path):
    code, text = cli("run", study([50], [MISSPELT]))
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    (warning,) = summary["warnings"]
    assert code == 0 and "ramp_mw" in warning and warning in summary["notes"]
    assert "Warning" in text and "ramp_mw" in text
    page = (tmp_path / "out" / "report.html").read_text()
    body = page[page.index("<body") :]
    assert body.index("ramp_mw") < body.index("<h2")


@pytest.mark.parametrize("command", ["run", "check"])
def test_strict_makes_a_warning_exit_2(cli, command):
    assert cli(command, study([50], [COAL]), "--strict")[0] == 0
    code, text = cli(command, study([50], [MISSPELT]), "--strict")
    assert code == 2 and "ramp_mw" in text


def test_strict_raises_in_python():
    with pytest.raises(pevframe.InputError, match="ramp_mw"):
        pevframe.run(study([50], [MISSPELT]), strict=True)


def test_an_infeasible_run_gives_its_warnings_too(cli):
    code, text = cli("run", study([500], [MISSPELT]))
    assert code == 3 and "ramp_mw" in text
    with pytest.raises(pevframe.InfeasibleError) as caught:
        pevframe.run(study([500], [MISSPELT]))
    assert "ramp_mw" in caught.value.warnings[0]


def test_a_run_that_ends_at_its_limit_gives_its_warnings_too(cli):
    code, text = cli(
        "run", study([50], [MISSPELT | {"p_min_mw": 5}]), "--set", "solver.time_limit=1e-9"
    )
    assert code == 4 and "ramp_mw" in text


@pytest.mark.slow
def test_a_sweep_has_each_runs_warnings_in_its_table(cli, tmp_path):
    content = study([50], [COAL]) | {"variants": {"typo": {"plugins.thermal.units": [MISSPELT]}}}
    arguments = "--grid", "variant=base,typo", "--workers", "1"
    code, text = cli("sweep", content, *arguments)
    warnings = pd.read_csv(tmp_path / "out" / "table.csv").warnings
    assert code == 0 and "ramp_mw" in text
    assert warnings.isna().tolist() == [True, False] and "ramp_mw" in warnings[1]
    assert cli("sweep", content, *arguments, "--strict")[0] == 2


def test_a_column_that_is_meant_to_be_ignored_raises_no_warning(tmp_path):
    pd.DataFrame([MISSPELT]).to_csv(tmp_path / "units.csv", index=False)
    file = {"file": str(tmp_path / "units.csv")}
    assert "ramp_mw" in pevframe.run(study([50], file)).warnings[0]
    assert not pevframe.run(study([50], file | {"ignore": ["ramp_mw"]})).warnings


def test_a_plugin_warns_once_however_many_windows_there_are():
    class Doubt(Plugin):
        name = "doubt"

        @hook
        def prepare(self, case):
            case.warn("The data are old.")

        @hook
        def add_results(self, results):
            results.warn("The answer is odd.")

    results = pevframe.run(
        study([50] * 4, [COAL], local=[Doubt], doubt={}, rolling={"window_h": 1})
    )
    assert sorted(results.warnings) == ["The answer is odd.", "The data are old."]


def with_maintenance(**plugins):
    job = Job(study([80] * 4, [COAL, GAS], **plugins))
    stage = job.model.schedule
    stage.require("maintenance", stage["thermal.on"].sel(unit="coal").isel(time=[1, 2]) == 0)
    return job.run()


def test_a_users_own_rule_is_recorded_in_the_results():
    results = with_maintenance()
    assert results.frame("thermal.output")["coal"].tolist() == approx([80, 0, 0, 80])
    assert results.summary()["additions"]["rules"] == ["user.maintenance"]
    assert not results.warnings


def test_a_users_rule_that_the_windows_lack_is_warned_of_by_name():
    (warning,) = with_maintenance(rolling={"window_h": 2}).warnings
    assert "user.maintenance" in warning


def test_an_infeasible_study_leads_with_the_option_and_what_it_lacks():
    with pytest.raises(pevframe.InfeasibleError) as caught:
        pevframe.run(trading([50, 50], [car(0, 2, 30, 22)], site_limit_kw=10))
    first = str(caught.value).splitlines()[0]
    assert "plugins.fleet.site_limit_kw is 10 kW" in first and "missed by 5 kW" in first
