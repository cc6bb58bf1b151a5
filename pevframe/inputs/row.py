"""A table's declaration, and the rules for each column that follow from it."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict
from pydantic.fields import FieldInfo

from pevframe.inputs.header import fold
from pevframe.inputs.units import Unit, declared_unit, parse_unit

_COMPARISONS = {
    "ge": (operator.lt, "at least"),
    "gt": (operator.le, "above"),
    "le": (operator.gt, "at most"),
    "lt": (operator.ge, "below"),
}


class Row(BaseModel):
    """Declares a table: a field is a column, and its docstring is the description.

    A column is a float, int, bool, str, Literal or datetime, or one of those `| None`.
    Types, defaults and bounds are checked on whole columns; pydantic validators are not run,
    so state any other rule with `Table.refuse`.

    A float whose name ends in a unit, as `p_max_mw` does, is converted from the file's unit. It
    may be infinite if its default is, or with `Field(allow_inf_nan=True)`. A datetime NAME is
    joined with the columns NAME_clock and NAME_zone, if those are declared too.
    """

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, defer_build=True)

    key: ClassVar[str | None] = "name"
    """The column that names each row, and so must be unique."""
    plausible: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """By column, the range of a usual median. A file that is 1,000 times off gets a warning."""
    varying: ClassVar[Mapping[str, Callable[[Any], float]]] = {}
    """The columns that `Case.read_varying` reads. In an inline table such a cell may hold a list
    with a value for each step. The function, such as `max`, picks the value for the table."""


@dataclass(frozen=True)
class Rule:
    """What one column must hold."""

    name: str
    headers: tuple[str, ...]
    kind: type
    choices: tuple[Any, ...]
    nullable: bool
    required: bool
    default: Any
    bounds: tuple[tuple[Callable[[Any, Any], Any], str, Any], ...]
    """For each bound: the test that a value fails, its words, and the bound."""
    unit: Unit | None
    """The unit in its name. A share if it has none, and can be 1 at most."""
    stem: str
    """Its name without that unit, folded."""
    may_be_infinite: bool


@cache
def rules_of(model: type[Row]) -> tuple[Rule, ...]:
    """The rule of each column, in the order declared."""
    model.model_rebuild()
    return tuple(_rule(model, name, field) for name, field in model.model_fields.items())


def _rule(model: type[Row], name: str, field: FieldInfo) -> Rule:
    kind: Any = field.annotation
    marks, nullable = list(field.metadata), False
    if get_origin(kind) in (Union, UnionType):
        kinds = [each for each in get_args(kind) if each is not NoneType]
        kind, nullable = (kinds[0], True) if len(kinds) == 1 else (kind, False)
    if get_origin(kind) is Annotated:
        kind, *extras = get_args(kind)
        marks += [mark for each in extras for mark in getattr(each, "metadata", [each])]
    choices = get_args(kind) if get_origin(kind) is Literal else ()
    kind = type(choices[0]) if choices else kind
    if kind not in (float, int, bool, str, datetime):
        raise TypeError(f"{model.__name__}.{name}: a column cannot be of type {field.annotation}")
    bounds = tuple(
        (fails, words, getattr(mark, key))
        for mark in marks
        for key, (fails, words) in _COMPARISONS.items()
        if getattr(mark, key, None) is not None
    )
    aliases = getattr(field.validation_alias, "choices", [field.validation_alias])
    headers = (name, *(alias for alias in aliases if isinstance(alias, str)))
    required = field.is_required()
    default = None if required else field.get_default(call_default_factory=True)
    named = declared_unit(name) if kind is float else None
    unit, stem = (named.unit, named.stem) if named else (None, fold(name))
    is_share = any(1 in (getattr(mark, "le", None), getattr(mark, "lt", None)) for mark in marks)
    if kind is float and is_share and (unit is None or unit.text == "per h"):
        unit, stem = parse_unit("share"), fold(name)
    may_be_infinite = any(getattr(mark, "allow_inf_nan", False) for mark in marks)
    basics = name, headers, kind, choices, nullable, required, default, bounds
    return Rule(*basics, unit, stem, may_be_infinite)
