"""The part of MATLAB that is read. Expected values follow MATLAB's rules."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pevframe import InputError
from pevframe_plugins.formats.matpower import parser, scanner


def value(text):
    return parser.parse(text, "x.m")["a"].tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 -2, 3 - 4 5-1 +6]", [[1, -2, -1, 4, 6]]),
        ("[1 2 % a comment, with ] and '\n 3 4;;\n]", [[1, 2], [3, 4]]),
        ("[1 ... and on\n 2; 3 ...\n -4]", [[1, 2], [3, -4]]),
        ("[1\n%{\n2\n%}\n3]", [[1], [3]]),
        ("[-2^2 2^-1 2^3^2 (1 -2) 1d2 .5 2./4]", [[-4, 0.5, 64, -1, 100, 0.5, 0.5]]),
        ("[pi (2)] / pi .* [1 pi]", [[1, 2]]),
        ("[0 1; ones(2,1)*[2 3]]", [[0, 1], [2, 3], [2, 3]]),
        ("[1 2]' + [1:2:5]", [[2, 4, 6], [3, 5, 7]]),
        ("[-Inf sqrt(4) sin(acos(1))]", [[-np.inf, 2, 0]]),
        ("[1 2; 3 4]; mpc.a(end, :) = mpc.a(:, 1) * 2", [[1, 2], [2, 6]]),
        ("[1 2]; b = mpc.a; b(1, 1) = 9", [[1, 2]]),
        ("1; mpc.n = {'50% }', 'it''s'}; mpc.t = '%'; mpc.a = 2", [[2]]),
        ("1; return; mpc.a = 2", [[1]]),
    ],
)
def test_expressions_have_matlabs_values(text, expected):
    assert value(f"mpc.a = {text};") == expected


def test_the_case_may_have_any_name_or_the_layout_of_version_1():
    assert value("function s = x\ns.a = 1;\nmpc.a = 2;\nend") == [[1]]
    assert value("function [baseMVA, a] = x\na = 1;") == [[1]]


def test_column_names_follow_the_order_of_outputs_and_not_their_spelling():
    names = ", ".join(f"n{number}" for number in range(1, 19))
    assert value(f"[{names}] = idx_brch; mpc.a = [n12 n18];") == [[14, 12]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("system('ls')", "starts with 'system'"),
        ("mpc.a = eval('1')", "'eval' is neither"),
        ("if 0\nmpc.a = 2;\nend", "starts with 'if'"),
        ("for k = 1:2, mpc.a = 2; end", "starts with 'for'"),
        ("mpc = scale_load(2, mpc);", "as a whole"),
        ("mpc.a(3, 1) = 1;", "outside a matrix"),
        ("mpc.a(1, :) = [];", "do not fit"),
        ("mpc.a = [1 2; 3; 4 5];", "1 values, and others 2"),
        ("mpc.a = [1 2] / [3 4];", "'/' is not read"),
        ("mpc.a = [1 2i];", "runs into"),
        ("mpc.a = [1.2.3];", "runs into"),
        ("mpc.a = [1 2", "']' is missing"),
        ("mpc.a = " + "(" * 9999, "nested"),
        ("mpc.a = ones(1e6, 1e6);", "limit of"),
        ("mpc.a = 1:1e12;", "limit of"),
        ("mpc.a = ones(1e4, 1) * ones(1, 1e4);", "limit of"),
    ],
)
def test_anything_else_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=f"x.m, line 4: .*{message}"):
        value(f"% a comment\nmpc.a = ...\n[1 2];\n{text}")


@pytest.mark.parametrize(
    ("module", "limit", "text"),
    [
        (scanner, "MAX_CHARACTERS", "%" * 99),
        (scanner, "MAX_WORDS", "a = 1;" * 99),
        (parser, "MAX_ROWS", f"a = [{'1;' * 99}]"),
    ],
)
def test_input_past_a_limit_is_refused(monkeypatch, module, limit, text):
    monkeypatch.setattr(module, limit, 50)
    with pytest.raises(InputError, match="50"):
        parser.parse(text, "x.m")


WORDS = "mpc.a a = [ ] ( ) { } ; , : + - * / ^ .* ' % ... 0 1 2.5 1e9 end ones pi idx_bus é"


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*WORDS.split(), " ", "\n", "a=[1 2;3 4];", "a="]), max_size=25))
def test_any_text_is_read_or_refused(words):
    with contextlib.suppress(InputError):
        fields = parser.parse("".join(words), "x").values()
        assert all(isinstance(each, list) or each.ndim == 2 for each in fields)
