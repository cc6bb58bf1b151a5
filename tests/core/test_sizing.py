"""The core's sizing and varying columns, through a small plugin that uses public names only."""

import math
from typing import ClassVar

import pytest
from pydantic import Field

import pevframe
from mutants import survivors
from pevframe import InputError, Options, Plugin, Row, SeriesSource, TableSource, hook
from small_studies import failed_checks, setting, study, unit


class Engine(Row):
    varying: ClassVar = {"max_mw": max}
    name: str
    max_mw: float = Field(gt=0)
    technology: str = ""


class EngineOptions(Options):
    engines: TableSource
    max_mw: SeriesSource | None = None
    sizing: TableSource | None = None


class Engines(Plugin):
    """Free power."""

    name = "engines"
    options: EngineOptions

    @hook
    def load_data(self, case):
        table = case.read_table(self.options.engines, Engine, "engines")
        rows = table.to_xarray("engine")
        self.limit = case.read_varying(table, "max_mw", dim="engine", series=self.options.max_mw)
        about = {"bus": rows.technology.copy(data=[""] * len(table)), "technology": rows.technology}
        self.sizing = case.add_sizing("size", self.options.sizing, nominal=rows.max_mw, **about)
        self.resource = case.add_resource("power", sizing=self.sizing, **about)

    @hook
    def add_operation(self, stage):
        most = stage.scaled(self.sizing, self.limit)
        stage.inject(self.resource, stage.variable("mw", self.resource.elements, upper=most))

    @hook
    def check(self, audit):
        audit.at_most("limit", audit["power"], audit.scaled(self.sizing, self.limit))


def engines(load, size=None, max_mw=1, options=None, **more):
    """An engine beside a unit at 10 for each MWh. An annual cost of 8,760 is 1 for each hour."""
    own = {"engines": [{"name": "e", "max_mw": max_mw, "technology": "free"}], **(options or {})}
    if size is not None:
        own["sizing"] = [{"name": "e", **size}]
    return study(load, [unit("gas", 100, 10)], engines=own, local=[Engines], **more)


@pytest.mark.parametrize(
    ("size", "chosen", "cost"),
    [
        # A MW costs 3 x 4 = 12, so it pays if it runs for two hours.
        ({}, 20, 20 * 12 + 10 * 10),
        ({"max_size": 15}, 15, 15 * 12 + 20 * 10),
        ({"min_size": 25}, 25, 25 * 12 + 5 * 10),
        ({"module_size": 8}, 24, 24 * 12 + 6 * 10),
        ({"existing_size": 25}, 25, 5 * 10),
        ({"existing_size": 25, "min_size": 0}, 20, -5 * 12 + 10 * 10),
    ],
)
def test_a_size_is_the_cheapest_within_its_limits(size, chosen, cost):
    results = pevframe.run(engines([10, 20, 30], {"annual_cost": 4 * 8760, **size}))
    assert results["engines.size"].item() == pytest.approx(chosen)
    assert results.objective == pytest.approx(cost) and not results.warnings


@pytest.mark.parametrize(("rate", "yearly"), [(0, 100), (0.1, 162.7454)])
def test_an_investment_is_paid_as_an_annuity_by_weighted_hours(rate, yearly):
    size = {"investment": 1000, "lifetime_years": 10, "interest_rate": rate}
    results = pevframe.run(engines([5], size, step="2h", time={"weight": 4380}))
    assert results.costs["engines.investment"] == pytest.approx(5 * yearly)


def test_a_series_grows_with_the_size():
    given = engines([10, 10], {"annual_cost": 8760}, max_mw=[4, 2])
    assert pevframe.run(given)["engines.size"].item() == pytest.approx(20)


def test_later_windows_keep_the_first_ones_size_and_the_run_warns():
    rolling = {"window_h": 1, "look_ahead_h": 0}
    results = pevframe.run(engines([10, 30], {"annual_cost": 8760}, rolling=rolling))
    assert results.objective == pytest.approx(2 * 10 + 20 * 10)
    assert "Sizes are chosen for the first 1 of 2 steps" in results.warnings[0]


@pytest.mark.slow
def test_the_audit_sees_a_wrong_size():
    given = engines([10, 20, 30], {"annual_cost": 4 * 8760, "module_size": 8, "max_size": 16})
    assert not survivors(given, "engines")[0]
    job = pevframe.Job(given)
    failed = failed_checks(job, job.run(), setting("engines.size", 0, 12))
    assert failed == {"engines.size", "engines.limit", "costs.engines.investment"}


@pytest.mark.parametrize(
    ("size", "message"),
    [
        ({"name": "f"}, "'f' is no engine of 'engines'"),
        ({"investment": 5}, "needs lifetime_years"),
        ({"existing_size": 5, "max_size": 4}, "is below min_size or existing_size"),
        ({"min_size": 5, "max_size": 7, "module_size": 4}, "has no multiple"),
        ({"annual_cost": math.inf}, "annual_cost"),
    ],
)
def test_sizes_that_cannot_hold_are_refused(size, message):
    with pytest.raises(InputError, match=f"plugins.engines.sizing, row 1.*{message}"):
        pevframe.run(engines([1], size))


def test_a_cost_whose_header_has_a_unit_is_refused_and_not_left_out():
    with pytest.raises(InputError, match=r"'Annual cost .EUR/kW.'. Did you mean 'annual_cost'"):
        pevframe.run(engines([1], {"Annual cost (EUR/kW)": 90}))


@pytest.mark.parametrize(("existing", "warnings"), [(25, 1), (60, 0)])
def test_what_exists_must_be_whole_modules_or_the_run_warns(existing, warnings):
    case = pevframe.Job(engines([1], {"existing_size": existing, "module_size": 30})).case
    assert ["at least 5 MW are built" in each for each in case.warnings] == [True] * warnings


def test_a_series_comes_before_a_list_in_a_cell():
    assert pevframe.run(engines([9, 9], max_mw=[1, 2])).objective == pytest.approx(150)
    given = engines([9, 9], max_mw=[1, 2], options={"max_mw": {"e": [3, 4]}})
    assert pevframe.run(given).objective == pytest.approx(110)


@pytest.mark.parametrize(
    ("max_mw", "message"),
    [
        ([1, 0], "plugins.engines.engines.max_mw: 'e' at 2026-01-13 01:00 must be above 0"),
        ([1, 2, 3], "plugins.engines.engines.max_mw"),
        ([1, "two"], "row 1, column 'max_mw': a list needs a number"),
    ],
)
def test_a_list_in_a_cell_keeps_to_its_columns_rule(max_mw, message):
    with pytest.raises(InputError, match=message):
        pevframe.run(engines([9, 9], max_mw=max_mw))


def test_a_column_that_is_one_elements_name_serves_no_other():
    twins = {"engines": [{"name": name, "max_mw": 1} for name in ("e", "E")], "max_mw": {"e": 5}}
    assert pevframe.run(engines([9], options=twins)).objective == pytest.approx(30)


def test_saved_results_group_by_technology(tmp_path):
    results = pevframe.run(engines([9, 5], {"max_size": 6, "annual_cost": 1}))
    loaded = pevframe.Results.load(results.save(tmp_path / "out"))
    power = {"free": [6, 5], "load": [-9, -5], "thermal": [3, 0]}
    assert loaded.by_technology().to_dict("list") == power
    assert loaded.frame("technology.power").to_dict("list") == power
    assert loaded.by_technology("engines.size")["value"].to_dict() == {"free": 6}
    figures = {each["title"]: each for each in loaded.figures}
    assert [trace["name"] for trace in figures["Dispatch"]["data"]] == ["free", "thermal", "demand"]
    assert {"Energy by technology", "Sizes"} <= set(figures)
