"""A study and its results as the first release wrote them. Mend the code, never the files."""

from pathlib import Path

import pandas as pd
import pytest

import pevframe

FOLDER = Path(__file__).parent / "format_1"
# Coal gives 100 MW and then 90 MW, and charges the ferry's 1 MWh in the second hour.
OUTPUT = {"coal": [100, 91], "Süd": [20, 0]}
COST = 191 * 20 + 20 * 50


@pytest.fixture(scope="module")
def stored():
    return pevframe.Results.load(FOLDER / "stored")


def test_stored_results_open_whole(stored):
    assert (stored.status, stored.objective, stored.gap) == ("optimal", COST, 0)
    assert stored.frame("thermal.output").to_dict("list") == OUTPUT
    assert stored["thermal.output"].attrs["unit"] == "MW"
    assert stored["balance.price"].values.ravel().tolist() == [50, 20]
    assert stored.time.start == pd.Timestamp("2026-10-25 00:00")
    assert stored.audit["passed"] and stored.metrics["fleet_charged_mwh"] == 1
    assert stored.provenance["options"]["plugins"]["load"]["voll"] == 1000


def test_stored_results_give_the_same_tables_and_a_report_again(stored, tmp_path):
    stored.save(tmp_path / "again")
    tables = {path.name: path.read_bytes() for path in (FOLDER / "stored/tables").iterdir()}
    assert {path.name: path.read_bytes() for path in tmp_path.glob("again/tables/*")} == tables
    assert "<h2>Dispatch</h2>" in (tmp_path / "again/report.html").read_text("utf-8")


def test_the_stored_study_still_gives_every_table_metric_and_key(stored):
    results = pevframe.run(FOLDER)
    assert results.objective == pytest.approx(COST)
    assert set(stored.summary()) <= set(results.summary())
    assert set(stored.metrics) <= set(results.metrics)
    for name in stored:
        assert results[name].sizes == stored[name].sizes
        assert results[name].attrs["unit"] == stored[name].attrs["unit"]
    assert pevframe.run(FOLDER, variant="dumb").objective == pytest.approx(COST + 50 - 20)
