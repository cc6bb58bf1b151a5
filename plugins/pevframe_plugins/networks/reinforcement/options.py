"""The options of `reinforcement`, and its table of candidates."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from pevframe import Options, Row, TableSource


class Upgrade(Row):
    """One upgrade, which is built whole or not at all. Two that share a line are alternatives."""

    name: str
    """A unique name."""
    lines: str
    """The line or transformer, or several with commas between them."""
    factor: float = Field(gt=1, le=100)
    """It multiplies their ratings and divides their impedances. 2 is a twin in parallel."""
    annual_cost: float = Field(0.0, ge=0)
    """The cost of the whole upgrade, for each year."""
    investment: float = Field(0.0, ge=0)
    """The cost of building the whole upgrade. Its annuity adds to `annual_cost`."""
    lifetime_years: float | None = Field(None, gt=0)
    """The years over which `investment` is paid off."""
    interest_rate: float = Field(0.0, ge=0, le=1)
    """The yearly interest on `investment`, as a share."""


class ReinforcementOptions(Options):
    """The upgrades that a feeder may get, and how the plan is searched for."""

    candidates: TableSource
    """A table of at most 12 upgrades."""
    built: list[str] | None = None
    """The names of the candidates to build and pay for, with no search. `[]` builds none."""
    exhaustive: bool = False
    """Whether to solve every plan, and not assume that no upgrade raises the operating cost."""
    max_plans: int = Field(64, ge=1)
    """The search stops when it has tried so many plans."""

    @field_validator("candidates", mode="before")
    @classmethod
    def _lines_may_be_a_list(cls, source: Any) -> Any:
        def joined(row: Any) -> Any:
            if isinstance(row, Mapping) and isinstance(row.get("lines"), list | tuple):
                return {**row, "lines": ", ".join(map(str, row["lines"]))}
            return row

        return [joined(row) for row in source] if isinstance(source, list | tuple) else source
