import contextlib
import io
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from pevframe import InputError, Study
from pevframe.study import yaml_text
from pevframe.study.yaml_text import parse_yaml


def parse(text):
    return parse_yaml(text, "s.yaml")[0]


def test_anchors_and_merges_give_independent_copies():
    data = parse("a: &a {x: 1, y: [2]}\nb: {x: 3, <<: *a}\n")
    assert data["b"] == {"x": 3, "y": [2]}
    assert data["b"]["y"] is not data["a"]["y"]


def test_names_that_look_like_other_types_stay_text():
    assert parse("[NO, 007, 06:30, '1', !!str 2]") == ["NO", "007", "06:30", "1", "2"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a: 1\nb: 2\na: 3\n", r"line 3: 'a' is given twice \(first on line 1\)"),
        ("a:\n  b: !!python/object/apply:print [1]\n", "line 2: the tag .* is not allowed"),
        ("a:\n\tb: 1\n", "line 2: .*Use spaces"),
        ('a: 1\nb: "C:\\data"\n', "line 2: .*Windows path"),
        ("a: {b: 1\nc: 2\n", "starts on line 1"),
        ("a: 1\nb: \x01\n", "line 2: .*control character"),
        ("a: 1\n---\nb: 2\n", "line 3: a second document"),
        ("a: &a [*a]\n", "line 1: .*no finished &a"),
        ("[a]: 1\n", "a key must be a plain name"),
        ("a: " + "[" * 100_000 + "\n", "32 levels"),
    ],
    ids=range(10),
)
def test_unsafe_or_broken_yaml_is_refused_with_its_line(text, said):
    with pytest.raises(InputError, match=said):
        parse(text)


@pytest.mark.parametrize("leaf", ["x", "x" * 10_000], ids=["many values", "long text"])
def test_an_alias_bomb_is_refused(leaf):
    lines = [f"a0: &a0 {leaf}"]
    lines += [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]" for n in range(1, 20)]
    with pytest.raises(InputError, match="limit of 100,000 values"):
        parse("\n".join(lines))


def test_aliases_cannot_nest_past_the_limit():
    lines = ["a0: &a0 x", *(f"a{n}: &a{n} [*a{n - 1}]" for n in range(1, 50))]
    with pytest.raises(InputError, match="32 levels"):
        parse("\n".join(lines))


def test_an_oversized_file_is_refused(write):
    with pytest.raises(InputError, match="limit of 1,000,000 bytes"):
        Study.load(write(more="#" * yaml_text.MAX_BYTES))


# ruamel cannot itself read back a key that starts with a colon.
words = st.text("abc -:#'é[1.", max_size=6).filter(lambda word: not word.startswith(":"))
scalars = st.none() | st.booleans() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False)
documents = st.recursive(
    scalars | words, lambda inner: st.lists(inner) | st.dictionaries(words, inner), max_leaves=10
)


@settings(max_examples=60)
@given(documents, st.booleans())
def test_what_a_yaml_library_writes_is_read_back(data, flow):
    writer, stream = YAML(typ="safe", pure=True), io.StringIO()
    writer.default_flow_style = flow
    writer.dump({"data": data}, stream)
    assert parse(stream.getvalue()) == {"data": data}


@pytest.mark.slow
def test_a_mangled_study_is_read_or_refused_and_never_crashes(write):
    path = write()
    clean = path.read_text()
    pieces = [*"{}[]:,-&*!|>'\"#%@?.\t\n 09", "null", "true", "<<: ", "&a ", "*a", "1e999", "\\U"]
    rng = random.Random(1)
    accepted = 0
    for _ in range(300):
        text = clean
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 4]) :]
        path.write_text(text)
        with contextlib.suppress(InputError):
            study = Study.load(path)
            for each in [study, *map(study.variant, study.variants)]:
                each.setup().resolved()
            accepted += 1
    assert 0 < accepted < 300
