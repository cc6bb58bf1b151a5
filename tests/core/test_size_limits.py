"""Small files that stand for huge jobs are refused, in a process that could not hold the job."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

MEMORY_BYTES = 1_800_000_000
"""Of which the imports take 1.2 GB, mostly as address space that Arrow reserves."""
# One process takes every study in turn, to pay for the imports once.
COMMANDS = f"""
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, ({MEMORY_BYTES}, {MEMORY_BYTES}))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
from pevframe.cli import main
for name in sys.argv[1:]:
    command = "sweep" if "sweep" in name else "run"
    with contextlib.redirect_stderr(io.StringIO()) as said, contextlib.redirect_stdout(said):
        try:
            main([command, name + ".yaml", *["big"] * (command == "sweep"), "--out", "out"])
        except SystemExit as exit:
            code = exit.code
    print(json.dumps([name, [code, " ".join(said.getvalue().split())]]), flush=True)
"""


def study(steps=24, step="1h", units=1, sweeps=None, columns=None, **plugins):
    table = {"name": [f"u{n}" for n in range(units)], "p_max_mw": 9, "cost_per_mwh": 1}
    table |= columns or {}
    return json.dumps(
        {
            "time": {"start": "2026-01-13", "step": step, "steps": steps},
            "plugins": {"load": {"series": 5}, "thermal": {"units": table}} | plugins,
            "sweeps": sweeps or {},
        }
    )


def reading(file):
    return study(thermal={"units": file})


def scenarios(count):
    levels = {f"s{n}": n for n in range(min(count, 1000))}
    return {"scenarios": count if count > 1000 else None, "uncertain": {"load": {"series": levels}}}


ALIASES = "a0: &a0 [x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(25)
)
GRID = {key: list(range(1000)) for key in ("solver.threads", "time.steps", "plugins.load.voll")}
PLANTS = {"name": [f"w{n}" for n in range(2000)], "column": "value"}
COMMITTED = {"p_min_mw": 3, "min_up_h": 24}
LINES = {
    "from_bus": [f"b{n}" for n in range(1000)],
    "to_bus": [f"b{n + 1}" for n in range(1000)],
    "x_pu": 0.1,
}
STUDIES = {
    "alias-bomb": (ALIASES, "100,000"),
    "deep-nesting": ("a: " + "[" * 100_000, "32"),
    "long-study-file": ("#" * 1_000_001, "1,000,000"),
    "billion-steps": (study(10**9, "1s"), "1,?000,?000"),
    "units-times-steps": (study(1_000_000, "1min", units=2000), "200,000,000"),
    "plants-times-steps": (
        study(1_000_000, "1min", renewables={"plants": PLANTS, "series": 1}),
        "200,000,000",
    ),
    "buses-times-steps": (
        study(1_000_000, "1min", load={"series": 5, "shares": dict.fromkeys(PLANTS["name"], 1)}),
        "200,000,000",
    ),
    "billion-vehicles": (study(fleet={"vehicles": 10**9}), "5,?000,?000"),
    "vehicles-times-days": (study(8760, fleet={"vehicles": 1_000_000}), "10,000,000"),
    "vehicles-times-steps": (study(86_400, "1s", fleet={"vehicles": 100_000}), "150,000,000"),
    "billion-scenarios": (study(stochastic=scenarios(10**9)), "5,?000"),
    "scenarios-times-steps": (study(100_000, stochastic=scenarios(1000)), "50,000,000"),
    "scenarios-times-units": (study(96, units=600, stochastic=scenarios(1000)), "20,000,000"),
    "one-model-of-many-steps": (study(35_040, "15min", units=5000), "20,000,000"),
    "one-model-behind-a-driver": (
        study(35_040, "15min", units=5000, fleet={"vehicles": 1}),
        "20,000,000",
    ),
    "commitment-for-a-year": (study(8760, units=250, columns=COMMITTED), "2,000,000"),
    "long-minimum-times": (study(3000, "1min", units=40, columns=COMMITTED), "100,000,000"),
    "scenarios-times-buses": (
        study(
            columns={"bus": "b0"},
            load={"series": 5, "shares": {"b1": 1}},
            grid={"lines": LINES},
            stochastic=scenarios(1000),
        ),
        "20,000,000",
    ),
    "scenarios-times-vehicles": (
        study(
            fleet={"vehicles": 2000, "aggregation": "vehicles", "charging": "v2g"},
            stochastic=scenarios(1000),
        ),
        "100,000,000",
    ),
    "many-windows": (study(100_000, rolling={"window_h": 1}), "20,000"),
    "billion-run-sweep": (study(sweeps={"big": {"grid": GRID}}), "10,000"),
    "huge-file": (reading("huge.csv"), "1,000,000,000"),
    "wide-table": (reading("wide.csv"), "20,000"),
    "long-table": (reading("long.csv"), "20,000,000"),
    "far-cell": (reading("far.xlsx"), "30,000,000"),
    "repeated-cells": (reading("repeated.ods"), "30,000,000"),
    "repeated-text-in-a-workbook": (reading("repeated.xlsx"), "1,000,000,000"),
    "repeated-text-in-parquet": (reading("repeated.parquet"), "1,000,000,000"),
}


def write_data_files(folder):
    with (folder / "huge.csv").open("wb") as sparse:
        sparse.truncate(10**9 + 1)
    (folder / "wide.csv").write_text("name,p_max_mw" + ",x" * 20_000)
    (folder / "long.csv").write_text("name,p_max_mw" + "\n" * 20_000_001)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "name"
    book.save(folder / "far.xlsx")
    cells = '<c t="s"><v>0</v></c>' * 1000
    replaced = {
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 30_000}</t></si></sst>",
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{f'<row>{cells}</row>' * 100}"
        "</sheetData></worksheet>",
    }
    with zipfile.ZipFile(folder / "far.xlsx") as far:
        write_zip(folder / "repeated.xlsx", {n: far.read(n) for n in far.namelist()} | replaced)
    sheet = (
        '<table:table table:name="a"><table:table-row table:number-rows-repeated="90000">'
        '<table:table-cell table:number-columns-repeated="1000" office:value-type="float" '
        'office:value="1"/></table:table-row></table:table>'
    )
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": sheet}
    write_zip(folder / "repeated.ods", parts | {"META-INF/manifest.xml": "<manifest/>"})
    names = pa.DictionaryArray.from_arrays([0] * 100_000, ["x" * 100_000])
    pyarrow.parquet.write_table(
        pa.table({"name": names}),
        folder / "repeated.parquet",
        store_schema=False,
        write_statistics=False,
    )


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the cap on memory is Linux's RLIMIT_DATA")
    folder = tmp_path_factory.mktemp("limits")
    write_data_files(folder)
    for name, (text, _) in STUDIES.items():
        (folder / f"{name}.yaml").write_text(text)
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", COMMANDS, *STUDIES],
        cwd=folder,
        env=one_thread,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return dict(map(json.loads, done.stdout.splitlines()))


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_input_past_a_limit_is_refused_with_the_limit_that_the_docs_state(outcomes, name):
    code, said = outcomes[name]
    limit = rf"(?<![\d,]){STUDIES[name][1]}(?!,?\d)"
    assert code == 2, said
    assert re.search(limit, said), said
    assert "too large" not in said or ("time.steps" in said and "plugins." in said), said
    assert re.search(limit, (Path(__file__).parents[2] / "docs/limits.md").read_text("utf-8"))
