"""What a study can say about a table's content, for one file or for all files of a layout."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from pevframe.axes.time import Step, Zone
from pevframe.foundation.options import Options
from pevframe.inputs.units import parse_unit

FOR_SERIES = ("column", "hold", "spread", "time_marks", "resolution", "repeat")
"""The options that mean nothing for a table."""


def _each(given: Any) -> list[Any]:
    """The values of an option that is one for all columns, or a mapping."""
    return list(given.values()) if isinstance(given, dict) else [given] * (given is not None)


def _as_text(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


_Cell = Annotated[str, BeforeValidator(_as_text)]


class ContentOptions(Options):
    """How to read the cells under a header, where they leave doubt."""

    columns: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    """The file's own headers, as `our name: its header`."""
    column: str | None = None
    """The one column to take from a series."""
    ignore: list[str] = []  # noqa: RUF012
    """Headers of columns to leave out."""
    where: dict[str, _Cell | list[_Cell]] = {}  # noqa: RUF012
    """The rows to keep, as `header: value` or `header: [values]`. A * stands for any text."""
    spread: str | None = None
    """In a long series, the column whose values each become a column."""
    unit: str | dict[str, str] | None = None
    """The unit of a series' values, or `column: unit`, in place of any that the file names."""
    scale: float | dict[str, float] | None = None
    """A factor on a series' values, or `column: factor`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one then separates thousands."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as 01/02/2026."""
    swapped_dates: Literal["mend", "keep"] | None = None
    """What to do where the order of the rows shows that day and month have changed places."""
    zone: Zone | None = None
    """Time zone of times without an offset, if it is not the header's or else the study's."""
    repeated_hour: Literal["first", "second"] | None = None
    """Which is meant by a clock time that comes twice, where the order of rows cannot tell."""
    time_marks: Literal["start", "end"] | None = None
    """Which end of its interval a series' time marks. The start, unless the file says otherwise."""
    resolution: Step | None = None
    """How long a row of a series lasts at most, such as 15min, if the rows cannot tell."""
    hold: bool = False
    """Each value of a series holds until the next row, however far; the last to the end."""
    repeat: Literal["day", "week"] | None = None
    """Repeat a series' one day or week over the horizon, whatever its dates."""

    @field_validator("unit")
    @classmethod
    def _is_a_unit(cls, given: Any) -> Any:
        for text in _each(given):
            if parse_unit(text) is None:
                raise ValueError(f"'{text}' is not a unit. Write it as kW, MWh, ct/kWh or miles")
        return given

    @field_validator("scale")
    @classmethod
    def _is_a_factor(cls, given: Any) -> Any:
        if not all(1e-15 <= abs(factor) <= 1e15 for factor in _each(given)):
            raise ValueError("give a factor from 1e-15 to 1e15, or a negative one of that size")
        return given


class Layout(ContentOptions):
    """A kind of export: how to know it, and its options wherever the study gives none.

    In a header here, * stands for any text and | parts alternatives. An option is left out if the
    file lacks the header that it names, and so is a `where` that no row meets.
    """

    recognised_by: list[str] = Field(min_length=1, max_length=100)
    """Headers that every file of this kind has."""
    with_cell: dict[str, str] = {}  # noqa: RUF012
    """`header: value` for a cell among the first 10,000 rows, if the headers are not enough."""
    prefer: list[str] = []  # noqa: RUF012
    """The columns of a series to take, unless the study names one: the first whose unit fits."""

    @field_validator("recognised_by")
    @classmethod
    def _names_headers(cls, headers: list[str]) -> list[str]:
        if not all(header.strip("*| ") for header in headers):
            raise ValueError("give headers, or parts of them: a * alone would fit every file")
        return headers
