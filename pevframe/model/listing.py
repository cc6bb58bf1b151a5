"""The model's variables and rules as a table, each with what its own source code says of it."""

import ast
import inspect
import linecache
import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from pevframe.model.matrix import Block, Matrix

Caller = tuple[str, str, int]
"""A module, its file, and the line at which it made a call."""

_GENERAL = ("pevframe.model.program", "pevframe.model.scope")
_HOOK_CALLERS = ("pevframe.plugin.", "pluggy.", "pevframe.job.")
_MOST_CALLERS = 3


def callers() -> list[Caller]:
    """Who is adding a variable or a rule, innermost first. Their source is read only if listed."""
    found: list[Caller] = []
    frame = inspect.currentframe()
    while frame and (frame := frame.f_back) and len(found) < _MOST_CALLERS:
        module = str(frame.f_globals.get("__name__", ""))
        if module.startswith(_HOOK_CALLERS):
            break
        if module not in _GENERAL:
            found.append((module, frame.f_code.co_filename, frame.f_lineno))
            if frame.f_code.co_name == "<module>":
                break
    return found


@dataclass(frozen=True)
class _Explanation:
    meaning: str = ""
    details: str = ""
    source: str = ""


def listing(
    matrix: Matrix, made_by: Mapping[tuple[str, str], list[Caller]], units: Mapping[str, str]
) -> pd.DataFrame:
    """As `Model.describe`. `units` has those of the variables that are result tables."""
    trees: dict[str, ast.AST | None] = {}
    families: dict[tuple[str, str, str, _Explanation], list[Block]] = {}
    for kind, blocks in (("variable", matrix.columns), ("rule", matrix.rows)):
        for name, block in blocks.items():
            explanation = _explained(made_by.get((kind, name), []), trees)
            own = re.sub(r"(@[\w-]+)?(#\d+)?$", "", name)
            families.setdefault((kind, own, block.stage, explanation), []).append(block)
    in_row = np.diff(matrix.coefficients.indptr)
    in_column = np.bincount(matrix.coefficients.indices, minlength=len(matrix.lower))
    rows = []
    for (kind, name, stage, explanation), parts in families.items():
        is_variable = kind == "variable"
        dims = dict.fromkeys(dim for part in parts for dim in part.indexes)
        size = sum(len(part.cells) for part in parts)
        integers = sum(matrix.integer[part.span].sum() for part in parts) if is_variable else 0
        nonzeros = sum((in_column if is_variable else in_row)[part.span].sum() for part in parts)
        unit = units.get(name, "") if is_variable else ""
        sizes = size, int(integers), int(nonzeros)
        rows.append((name, kind, stage, ", ".join(dims), *sizes, unit, *astuple(explanation)))
    columns = "name kind stage dims size integers nonzeros unit meaning details source"
    return pd.DataFrame(rows, columns=columns.split())


def _explained(calls: list[Caller], trees: dict[str, ast.AST | None]) -> _Explanation:
    """By the nearest caller's docstring, or else by the statement itself."""
    statements = []
    for module, file, line in calls:
        if file not in trees:
            trees[file] = _parsed(file)
        around = _around(trees[file], line)
        statements += around[-1:]
        scopes = [each for each in around if isinstance(each, ast.FunctionDef | ast.ClassDef)]
        names = [each.name for each in scopes]
        # What a constructor builds is described by its class.
        described = scopes[-2:] if names[-1:] == ["__init__"] else scopes[-1:]
        if text := next(filter(None, map(ast.get_docstring, described)), None):
            first, _, rest = text.partition("\n\n")
            meaning = " ".join(first.split()).partition(" Returns ")[0]
            return _Explanation(meaning, rest, ".".join([module, *names]))
    source = f"{calls[0][0]}, line {calls[0][2]}" if calls else ""
    return _Explanation(ast.unparse(statements[0]) if statements else "", "", source)


def _parsed(file: str) -> ast.AST | None:
    """linecache also has a notebook's cells."""
    try:
        return ast.parse("".join(linecache.getlines(file)))
    except (SyntaxError, ValueError):
        return None


def _around(node: ast.AST | None, line: int) -> list[ast.stmt]:
    """The statements that hold a line, outermost first."""
    for child in ast.iter_child_nodes(node) if node else ():
        if isinstance(child, ast.stmt) and child.lineno <= line <= (child.end_lineno or 0):
            return [child, *_around(child, line)]
    return []
