import io
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from pevframe import Study
from pevframe.cli import main
from pevframe.cli.progress import PlainLines, show_progress
from pevframe.cli.run import default_folder
from pevframe.cli.terminal import say

STUDY = """\
description: One [bold]unit[/] and a load.
time: {start: 2026-01-13, step: 1h, steps: 2}
plugins:
  load: {series: [10, 20]}
  thermal: {units: data/units.csv}
variants:
  busy: {plugins.load.series: [30, 40]}
"""


@pytest.fixture
def case(tmp_path, monkeypatch):
    """The only bundled case, `tiny`, seen from an empty working directory."""
    folder = tmp_path / "cases" / "tiny"
    (folder / "data").mkdir(parents=True)
    (folder / "study.yaml").write_text(STUDY)
    (folder / "data" / "units.csv").write_text("name,p_max_mw,cost_per_mwh\ncoal,50,3\n")
    monkeypatch.setattr("pevframe.study.sources._IN_WHEEL", folder.parent)
    (tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path / "home")
    return folder


@pytest.fixture
def cli(case, capsys):
    def cli(*arguments):
        with pytest.raises(SystemExit) as caught:
            main(arguments)
        out, err = capsys.readouterr()
        return SimpleNamespace(code=caught.value.code, out=out, err=err)

    return cli


def progress(phase, gap=None):
    return SimpleNamespace(
        phase=phase, seconds=1.0, objective=1234.5, bound=-float("inf"), gap=gap, round=1, part=""
    )


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pevframe", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pandas", "pydantic", "linopy", "numpy", "rich"}


def test_version(cli):
    assert cli("--version").out.startswith("pevframe 0.")


def test_cases_are_listed_with_their_text_as_written(cli):
    assert "tiny  One [bold]unit[/] and a load. Variants: busy." in cli("cases").out


def test_init_copies_a_case(cli, case):
    assert cli("init", "tiny", "mine").code == 0
    assert Path("mine/study.yaml").read_text() == STUDY
    assert Path("mine/data/units.csv").read_bytes() == (case / "data/units.csv").read_bytes()


def test_init_writes_nothing_if_any_file_is_in_the_way(cli):
    Path("tiny").mkdir()
    Path("tiny/study.yaml").write_text("mine")
    done = cli("init", "tiny")
    assert (done.code, "already has study.yaml" in done.err) == (2, True)
    assert [(p.name, p.read_text()) for p in Path("tiny").iterdir()] == [("study.yaml", "mine")]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("init", "tinny"), "Did you mean 'tiny'?"),
        (("run", "tinny"), "Did you mean 'tiny'?"),
        (("run", "tiny", "--variant", "bussy"), "Did you mean 'busy'?"),
        (("run", "tiny", "--set", "solver.gap"), "dotted.key=value"),
        (("run", "tiny", "--export", "model.txt"), ".lp or .mps"),
        (("run", "[/red]\x1b[2J"), r"[/red]\x1b[2J"),
        (("plugins", "termal"), "Did you mean 'thermal'?"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(cli, arguments, said):
    done = cli(*arguments)
    assert (done.code, done.out) == (2, "")
    assert said in done.err
    assert list(Path().iterdir()) == []


def test_schema_prints_json(cli):
    assert "solver" in json.loads(cli("schema").out)["properties"]


def test_ctrl_c_outside_the_search_exits_with_130(cli, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(Study, "load", interrupt)
    assert cli("run", "tiny").code == 130


@pytest.mark.parametrize("name", ["../../up", "/etc", "..", "a\\b", "x" * 500])
def test_no_name_leads_out_of_the_results_folder(name):
    folder = default_folder(Study({"name": name}))
    assert folder.resolve().parent == Path("results").resolve()
    assert len(folder.name) < 100


def test_a_closed_pipe_does_not_stop_the_command(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        say("nobody reads this")
        assert os.path.samestat(os.fstat(writer), os.stat(os.devnull))


def test_plain_progress_is_throttled_within_a_phase(capsys):
    now = 0
    show = PlainLines(clock=lambda: now)
    show(progress("build"))
    for now in range(25):
        show(progress("solve", gap=now / 100))
    assert capsys.readouterr().err.splitlines() == [
        "   1.0 s  build  best 1,234.50",
        "   1.0 s  solve  gap 0.00%  best 1,234.50",
        "   1.0 s  solve  gap 10.00%  best 1,234.50",
        "   1.0 s  solve  gap 20.00%  best 1,234.50",
    ]


def test_plain_progress_goes_on_while_the_run_says_nothing(capsys):
    now = 0
    show = PlainLines(clock=lambda: now)
    show(progress("relax"))
    for now in range(25):  # noqa: B007 (the clock reads it)
        show.repeat()
    seconds = [line.split()[0] for line in capsys.readouterr().err.splitlines()]
    assert seconds == ["1.0", "11.0", "21.0"]


def test_live_progress_shows_text_as_written(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with show_progress() as show:
        show(progress("[/odd]", gap=0.5))
    assert "[/odd]  gap 50.00%" in terminal.getvalue()
