"""One cell of a table, changed by a dotted key."""

import json
import math
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import pevframe
from pevframe import InputError, Job, Study
from small_studies import study, unit

UNITS = [unit("coal", 100, 20), unit("gas no. 2", 100, 45), unit("unit.1", 100, 70)]
KEY = "plugins.thermal.units"
COAL = f"{KEY}.coal.p_max_mw"
FORMS = ["rows", "columns", "frame", "indexed", "file", "file with options"]


def table_as(form, rows, folder):
    frame = pd.DataFrame(rows)
    if form == "file":
        frame.to_csv(folder / "units.csv", index=False)
        return str(folder / "units.csv")
    if form == "file with options":
        theirs = frame.assign(p_max_mw=frame["p_max_mw"] * 1000.0, site="north")
        theirs = pd.concat([theirs.assign(site="south"), theirs])
        theirs = theirs.rename(columns={"name": "Anlage", "p_max_mw": "Leistung"})
        theirs.to_csv(folder / "units.csv", index=False, sep=";", decimal=",")
        return {
            "file": str(folder / "units.csv"),
            "columns": {"name": "Anlage", "p_max_mw": "Leistung"},
            "unit": {"p_max_mw": "kW"},
            "where": {"site": "north"},
            "ignore": ["site"],
            "decimal": ",",
        }
    in_memory = {"rows": rows, "columns": frame.to_dict("list"), "frame": frame}
    return frame.set_index("name") if form == "indexed" else in_memory[form]


def supplying(table):
    class Supplier(pevframe.Plugin):
        name = "supplier"

        @pevframe.hook
        def read_format(self):
            return {"plugins": {"thermal": {"units": table}}}

    return study([150], supplier=True, local=[Supplier])


def units_after(given, changes):
    return Job(given, changes=changes).tables()[KEY]


@pytest.mark.parametrize("form", ["rows", "frame", "file with options"])
def test_a_changed_cell_changes_the_answer_and_the_record_repeats_it(form, tmp_path):
    given = study([150], table_as(form, UNITS, tmp_path))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    results = pevframe.run(given, changes={COAL: 80.5})
    assert results.objective == pytest.approx(80.5 * 20 + 69.5 * 45)
    assert any("(coal): the study sets p_max_mw to 80.5" in note for note in results.notes)
    assert not results.warnings
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    recorded = json.loads(json.dumps(results.summary()["options"]))
    assert units_after(recorded, {}).loc["coal", "p_max_mw"] == 80.5
    prints = {Job(given, changes={COAL: mw}).fingerprint for mw in (80, 81)}
    assert len(prints | {Job(given).fingerprint}) == 3


@pytest.mark.parametrize("is_imported", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_random_changes_give_the_table_that_pandas_gives(form, is_imported, tmp_path):
    rng = np.random.default_rng(FORMS.index(form))
    names = ["coal", "gas no. 2", "unit.1", "file", "Smith & Co.", "Süd"]
    rows = [unit(name, 100.0 + at, 20.0 + at) for at, name in enumerate(names)]
    table = table_as(form, rows, tmp_path)
    changed = Study(supplying(table) if is_imported else study([150], table))
    expected = pd.DataFrame(rows).set_index("name").assign(p_min_mw=0.0)
    for at in [*range(len(names)), *rng.integers(len(names), size=8)]:
        column, value = rng.choice(expected.columns), rng.uniform(40, 50)
        value += 100 * (column == "p_max_mw")
        changed = changed.changed({f"{KEY}.{names[at]}.{column}": value})
        expected.loc[names[at], column] = value
    pd.testing.assert_frame_equal(units_after(changed, {})[expected.columns], expected)


@pytest.mark.parametrize("form", ["rows", "file"])
@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("cole.p_max_mw", 1, "units.cole: .* no row of this name. Did you mean 'coal'"),
        ("coal.pmax", 1, "units.coal.pmax: .* no such column. Did you mean 'p_max_mw'"),
        ("coal.p_max_mw", "lots", r"as changed, \w+ \d \(coal\), column 'p_max_mw': 'lots'"),
        ("coal.p_max_mw", True, "as changed"),
        ("coal.p_max_mw", -5, r"'-5 \(changed\)' must be"),
        ("coal.p_max_mw", None, "needs a value"),
        ("coal.p_min_mw", 500, r"'500 \(changed\)'.*p_max_mw"),
        ("coal.bus", ["a"], "give a single value"),
        ("coal.name", "unit.1", "Make it unique"),
        ("#3.p_max_mw", 1, "has 3 rows"),
        ("coal", 80, "a row's name and a column"),
        ("coal", None, "a row's name and a column"),
    ],
)
def test_a_wrong_change_says_what_is_wrong(form, key, value, said, tmp_path):
    with pytest.raises(InputError, match=said):
        units_after(study([1], table_as(form, UNITS, tmp_path)), {f"{KEY}.{key}": value})


@pytest.mark.parametrize("key", ["plugins.storage.units", "plugins.thermal.cost_curves"])
def test_a_cell_of_a_table_that_the_study_lacks_is_refused(key):
    with pytest.raises(InputError, match="the study has no"):
        Job(study([1], UNITS), changes={f"{key}.coal.name": "a"})


def test_a_number_is_a_name_where_names_are_numbers(tmp_path):
    rows = [unit("1", 10, 1), unit("2", 20, 1), unit("7", 30, 1)]
    given = study([1], table_as("file", rows, tmp_path))
    changes = {f"{KEY}.1.p_max_mw": 11, f"{KEY}.#1.p_max_mw": 22}
    assert units_after(given, changes)["p_max_mw"].tolist() == [11, 22, 30]
    with pytest.raises(InputError, match="no row of this name"):
        units_after(given, {f"{KEY}.0.p_max_mw": 5})


@pytest.mark.parametrize("is_imported", [False, True])
def test_a_position_in_a_list_that_is_also_a_name_warns(is_imported):
    rows = [unit("1", 100, 1), unit("2", 200, 1)]
    given = supplying(rows) if is_imported else study([1], rows)
    job = Job(given, changes={f"{KEY}.1.p_max_mw": 5})
    assert job.tables()[KEY]["p_max_mw"].tolist() == [100, 5]
    assert "not the row named '1'" in job.case.warnings[0]
    assert units_after(given, {f'{KEY}."1".p_max_mw': 5})["p_max_mw"].tolist() == [5, 200]


def test_rows_that_share_a_name_go_by_position():
    points = pd.DataFrame({"name": "coal", "mw": [0, 100], "cost_per_h": [0, 1000]})
    given, key = study([50], UNITS[:1], thermal={"cost_curves": points}), "plugins.thermal"
    with pytest.raises(InputError, match=r"2 rows have this name.*#0, #1"):
        pevframe.run(given, changes={f"{key}.cost_curves.coal.cost_per_h": 1})
    results = pevframe.run(given, changes={f"{key}.cost_curves.1.cost_per_h": 3000})
    assert results.objective == pytest.approx(50 * (20 + 30))


@pytest.mark.parametrize("is_imported", [False, True])
def test_the_later_change_wins_and_a_new_table_has_none(is_imported):
    changed = Study(supplying(UNITS) if is_imported else study([1], UNITS)).changed({COAL: 1})
    for later, expected in [({f"{KEY}.0.p_max_mw": 2}, 2), ({KEY: UNITS}, 100), ({COAL: 3}, 3)]:
        assert units_after(changed, later).loc["coal", "p_max_mw"] == expected


@pytest.mark.slow
def test_variants_sweeps_and_windows_carry_the_change(tmp_path):
    given = study([150, 150], table_as("file", UNITS, tmp_path), rolling={"window_h": 1})
    given["variants"] = {"small": {"plugins": {"thermal": {"units": {"coal": {"p_max_mw": 60}}}}}}
    grid = {f"{KEY}.gas no. 2.cost_per_mwh": [30, 40]}
    table = pevframe.run_sweep(Study(given).variant("small"), grid=grid, workers=0)
    assert table["objective"].tolist() == pytest.approx([2 * (1200 + 90 * x) for x in (30, 40)])


def test_a_changed_time_is_on_the_studys_clock_whatever_the_files_is(tmp_path):
    path = tmp_path / "sessions.csv"
    path.write_text("id,arrival,departure,energy_kwh\ncar,12/01/2026 23:00,13/01/2026 00:00,5\n")
    fleet = {"sessions": {"file": str(path), "zone": "UTC"}, "max_kw": 7}
    given = study([1, 1, 1], UNITS, fleet=fleet, time={"zone": "Europe/Oslo"})
    job = Job(given, changes={"plugins.fleet.sessions.car.departure": "2026-01-13 03:00"})
    car = job.tables()["plugins.fleet.sessions"].loc["car"]
    assert (car["arrival"].hour, car["departure"].hour) == (0, 3)


class Pump(pevframe.Row):
    varying: ClassVar = {"limit_mw": max}
    name: str
    limit_mw: float = math.inf


class PumpOptions(pevframe.Options):
    pumps: pevframe.TableSource
    undeclared: pevframe.TableSource | None = None


class Pumps(pevframe.Plugin):
    name = "pumps"
    options: PumpOptions

    @pevframe.hook
    def load_data(self, case):
        table = case.read_table(self.options.pumps, Pump, "pumps")
        self.limit = case.read_varying(table, "limit_mw", dim="pump")
        if self.options.undeclared is not None:
            pevframe.read_cells(self.options.undeclared, what="plugins.pumps.undeclared")


def test_a_number_replaces_a_cells_list_and_a_list_its_number():
    rows = [{"name": "a", "limit_mw": [1, 2]}, {"name": "b", "limit_mw": 3}]
    changes = {"plugins.pumps.pumps.a.limit_mw": 9, "plugins.pumps.pumps.b.limit_mw": [4, math.inf]}
    job = Job(study([1, 1], pumps={"pumps": rows}, local=[Pumps]), changes=changes)
    assert job.case.plugin("pumps").limit.values.tolist() == [[9, 4], [9, math.inf]]
    assert job.tables()["plugins.pumps.pumps"]["limit_mw"].tolist() == [9, [4, math.inf]]
    again = Job(study([1, 1], pumps={"pumps": job.tables()["plugins.pumps.pumps"]}, local=[Pumps]))
    assert again.case.plugin("pumps").limit.values.tolist() == [[9, 4], [9, math.inf]]


@pytest.mark.parametrize("name", ["coal", "unit.1"])
def test_a_changed_cell_that_a_series_overrides_warns(name):
    given = study([1, 1], UNITS, thermal={"cost_per_mwh": {"coal": [5, 6]}})
    warnings = Job(given, changes={f"{KEY}.{name}.cost_per_mwh": 1}).case.warnings
    assert ["stands in for it" in text for text in warnings] == [True] * (name == "coal")


def test_a_change_that_no_reader_applies_is_refused():
    rows = [{"name": "a", "limit_mw": 1}]
    given = study([1], pumps={"pumps": rows, "undeclared": rows}, local=[Pumps])
    with pytest.raises(InputError, match=r"undeclared: .* cannot be changed one by one"):
        pevframe.run(given, changes={"plugins.pumps.undeclared.a.limit_mw": 2})


def test_a_cell_of_an_imported_network_is_changed(data):
    source = data / "matpower" / "case5.m"
    before = Job(source).tables()[KEY]
    after = units_after(source, {f"{KEY}.{before.index[2]}.p_max_mw": 333})
    assert (before["p_max_mw"].iloc[2], after["p_max_mw"].iloc[2]) == (520, 333)
    assert after.compare(before).shape == (1, 2)


def test_tables_and_options_come_back_validated_and_can_be_given_again(tmp_path):
    given = Study(study([90, 150], table_as("file with options", UNITS, tmp_path)))
    tables = Job(given).tables()
    assert tables[KEY].loc["coal", ["p_max_mw", "p_min_mw"]].tolist() == [100, 0]
    assert tables["plugins.load.series"].iloc[:, 0].tolist() == [90, 150]
    assert pevframe.run(given.changed(tables)).objective == pytest.approx(190 * 20 + 50 * 45)
    options = given.changed({"solver.gap": 0.5}).options()
    assert (options["solver"]["gap"], options["plugins"]["load"]["scale"]) == (0.5, 1)
