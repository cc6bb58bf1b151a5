"""The kinds of value in an instance. Most may be one value, or a list with one for each step."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo

FREE = -1.0
"""A commitment status that the file leaves to the solver."""
_LARGEST = 1e15


class Steps(NamedTuple):
    """The context in which an instance is validated."""

    in_file: int
    kept: int


def _by_step(
    words: str, is_valid: Callable[[Any], bool], to_number: Callable[[Any], float] = float
) -> PlainValidator:
    """Makes an array over the steps that are kept. `words` say what a value must be."""

    def validate(given: Any, info: ValidationInfo) -> np.ndarray:
        steps = Steps(*(info.context or ()))
        if not isinstance(given, list):
            if not is_valid(given):
                raise ValueError(f"must be {words}, or a list with one for each step")
            return _steady(to_number(given), steps.kept)
        if len(given) != steps.in_file:
            raise ValueError(f"has {len(given)} values, and the horizon has {steps.in_file} steps")
        if not all(map(is_valid, given)):
            step = [*map(is_valid, given)].index(False) + 1
            raise ValueError(f"must be {words} in each step, and is not in step {step}")
        return np.array([*map(to_number, given[: steps.kept])])

    return PlainValidator(validate)


@lru_cache(maxsize=64, typed=True)
def _steady(value: float, steps: int) -> np.ndarray:
    """A read-only array, which the thousands of entries that keep a default can share."""
    return np.broadcast_to(value, steps)


def _between(low: float, high: float) -> Callable[[Any], bool]:
    return lambda value: type(value) is float and low <= value <= high


Number = Annotated[float, Field(strict=True, ge=-_LARGEST, le=_LARGEST)]
Amount = Annotated[float, Field(strict=True, ge=0, le=_LARGEST)]
Limit = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=True)]

Numbers = Annotated[Any, _by_step("a number within ±1e15", _between(-_LARGEST, _LARGEST))]
Amounts = Annotated[Any, _by_step("a number from 0 to 1e15", _between(0, _LARGEST))]
Limits = Annotated[Any, _by_step("a number of at least 0", _between(0, math.inf))]
Shares = Annotated[Any, _by_step("a number from 0 to 1", _between(0, 1))]
Efficiencies = Annotated[Any, _by_step("a number above 0 and up to 1", _between(1e-9, 1))]
Flags = Annotated[Any, _by_step("true or false", lambda value: value in (0, 1), bool)]
Statuses = Annotated[
    Any,
    _by_step(
        "true, false or null",
        lambda value: value in (0, 1, None),
        lambda value: FREE if value is None else float(value),
    ),
]


def varies(values: np.ndarray) -> bool:
    """Whether any step differs from the first. Steps are the last axis."""
    return bool((values != values[..., :1]).any())


def plain(values: np.ndarray) -> Any:
    """As a study writes a series: one value if it is steady, and else a list."""
    return values.tolist() if varies(values) else values[0].item()
