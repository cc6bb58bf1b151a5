"""Which files are instances, and what is said of those that cannot be imported exactly."""

import contextlib
import gzip
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pevframe
from pevframe import InputError, Job, Study
from pevframe_plugins.formats.pglib_uc import PglibUc
from pevframe_plugins.formats.ucjl import Ucjl
from ucjl_instances import generator, instance, random_scenarios, written

LINE = {"Source bus": "b", "Target bus": "c", "Susceptance (S)": 10}
CURVE_MW = "Production cost curve (MW)"


def small(*keys, value=None):
    """A valid instance, with `value` under `keys`."""
    lines = {"Transmission lines": {"l1": dict(LINE), "l2": dict(LINE)}}
    whole = part = instance([30, 60], {"g": generator([10, 100], [100, 1000])}, lines)
    whole["Buses"]["c"] = {"Load (MW)": 0}
    for key in keys[:-1]:
        part = part.setdefault(key, {})
    if keys:
        part[keys[-1]] = value
    return whole


def saved(folder, content, name="x.json"):
    text = (content if isinstance(content, str) else json.dumps(content)).encode()
    (path := folder / name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    return path


def test_each_format_recognises_its_own_files_alone(tmp_path):
    ours = saved(tmp_path, small("Generators", "thermal_generators", value={}), "a.JSON.gz")
    theirs = saved(tmp_path, {"thermal_generators": {"Buses": 1, "Generators": 1}}, "b.json.gz")
    neither = saved(tmp_path, {"plugins": {"Parameters": 1, "Buses": 1}}, "c.json")
    assert [bool(Ucjl.recognise(path)) for path in (ours, theirs, neither)] == [True, False, False]
    assert [bool(PglibUc.recognise(x)) for x in (ours, theirs, neither)] == [False, True, False]


def test_a_study_may_take_fewer_steps_on_its_own_dates(tmp_path):
    study = written(tmp_path, small()) | {"time": {"start": "2026-03-01", "step": "1h", "steps": 1}}
    assert pevframe.run(study).objective == pytest.approx(300)
    with pytest.raises(InputError, match="has 2 steps of 60 minutes"):
        Job(study, changes={"time.step": "30min"})


def unit_with(terms):
    return small("Generators", "g", value=generator([10, 100], [100, 1000], terms))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (small("Parameters", "Version", value="0.5"), "Version: is 0.5"),
        (small("Parameters", "Time step (min)", value=7), "divisor of 60"),
        (small("Parameters", "Time horizon (min)", value=120), "needs one of"),
        (small("Parameters", "Time horizon (h)", value=1e12), "limit of 1,000,000 steps"),
        (small("Parameters"), "key Parameters: Field required"),
        (small("Buses", "b", "Load (MW)", value=[1]), r"Buses.b.Load \(MW\): has 1 values"),
        (small("Buses", "b", "Load (MW)", value=[1, "2"]), "is not in step 2"),
        (small("Buses", "b", "Load (MW)", value=float("nan")), "must be a number"),
        (small("Transmission lines", "l1", "Target bus", value="cc"), "'cc' is not among.*'c'"),
        (small("Contingencies", "c", "Affected lines", value=["l3"]), "Contingencies.c: 'l3'"),
        (small("Reserves", "r", value={"Type": "fast", "Amount (MW)": 1}), "Reserves.r.Type"),
        (small("Buses", "c (kW)", "Load (MW)", value=1), "Rename it"),
        (small("Buses", "c (EUR/kWh)", "Load (MW)", value=1), "Rename it"),
        (small("Generators", "value", value=generator([1], [1])), "Rename it"),
        (unit_with({"Type": "Hydro"}), "Thermal or Profiled"),
        (unit_with({"Reserve eligibility": ["r"]}), "'r' is not among the Reserves"),
        (unit_with({CURVE_MW: [100, 10]}), "must not fall"),
        (unit_with({CURVE_MW: [10]}), "one cost for each"),
        (unit_with({"Initial status (h)": -1}), "off at first"),
        (unit_with({"Ramp up limit (MW)": True}), "Ramp up limit"),
        (unit_with({"Must run?": True, "Commitment status": [None, False]}), "must run in a step"),
        (json.dumps(small())[:-9], "line 1, column"),
        (json.dumps(small()).replace('"l2"', '"l1"'), "'l1' is given twice"),
        ('{"Buses": 1, "Parameters": ' + "[" * 100_000, "nested deeper"),
        ('{"Buses": 1, "Parameters": ' + "[" * 40 + "]" * 40 + "}", "nested deeper"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_faulty_instance_is_refused_with_its_file_and_key(tmp_path, content, words):
    with pytest.raises(InputError, match=f"x.json.gz.*{words}"):
        Job(saved(tmp_path, content, "x.json.gz"))


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (
            small("Parameters", "Time step (min)", value=30)
            | {"Buses": {"b": {"Load (MW)": 1}, "c": {"Load (MW)": 1}}},
            "horizon and step",
        ),
        (small("Generators", "h", value=generator([1], [1])), "'h' is not in both"),
    ],
)
def test_scenarios_that_cannot_share_a_commitment_are_refused(tmp_path, other, words):
    with pytest.raises(InputError, match=f"s2.json.*{words}"):
        Job(written(tmp_path, small(), other))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (unit_with({"Maximum daily starts": 0}), "'Maximum daily starts' (first in Generators.g)"),
        (small("Interfaces", value={"i": {}}), "'Interfaces'"),
        (small("Contingencies", "c", "Affected lines", value=["l1", "l2"]), "several lines"),
        (small("Contingencies", "c", "Affected generators", value=["g"]), "loss of generators"),
        (unit_with({"Initial status (h)": None, "Initial power (MW)": None}), "no initial status"),
        (unit_with({"Startup delays (h)": [2, 4], "Startup costs ($)": [1, 2]}), "first start-up"),
        (json.dumps(small()) + ', "Reserves": {}}', "text follows"),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_what_is_not_imported_exactly_is_warned_of(tmp_path, content, words):
    (warning,) = Study.load(saved(tmp_path, content)).setup().warnings
    assert words in warning and warning.startswith("x.json")


def test_scenarios_warn_of_an_emergency_limit_below_the_normal_one(tmp_path):
    secured = small("Contingencies", "c", "Affected lines", value=["l1"])
    secured["Transmission lines"]["l2"]["Emergency flow limit (MW)"] = 5
    assert not Study.load(written(tmp_path, secured, small())).setup().warnings
    warnings = Study.load(written(tmp_path, secured, secured)).setup().warnings
    assert len(warnings) == 2 and "intact network too, which may cost more: l2" in warnings[0]


def test_a_null_key_and_a_stray_brace_lose_nothing_and_give_no_warning(tmp_path):
    text = json.dumps(unit_with({"Maximum daily starts": None})) + "\n}\n"
    assert not Job(saved(tmp_path, text)).case.warnings


def paths_in(content, above=()):
    items = content.items() if isinstance(content, dict) else enumerate(content[:2])
    for key, value in items:
        yield (*above, key)
        if isinstance(value, dict | list):
            yield from paths_in(value, (*above, key))


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.data(), st.sampled_from([None, True, -1, 0, 1e300, "", "b0", [], {}, [[]], [0], {"a": 1}])
)
def test_an_instance_with_an_odd_value_is_read_or_refused(tmp_path_factory, data, value):
    whole = part = random_scenarios(data.draw(st.integers(0, 9)))[0]
    *above, last = data.draw(st.sampled_from(list(paths_in(whole))))
    for key in above:
        part = part[key]
    part[last] = value
    with contextlib.suppress(InputError):
        Job(saved(tmp_path_factory.mktemp("odd"), whole)).case  # noqa: B018
