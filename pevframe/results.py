"""The answer to a study: its summary and its tables."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from pevframe.time import TimeAxis


@dataclass
class Results:
    """What a run found. Tables are named `plugin.table`, and `plugin.table@stage` in a later stage."""

    status: str
    """`optimal`, `feasible` if a limit stopped the search, or `built`."""
    time: TimeAxis
    bound: float | None = None
    """No schedule costs less. `None` if the search stopped before it proved any."""
    costs: dict[str, float] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, xr.DataArray] = field(default_factory=dict)
    """attrs: `unit`; a resource's power has `sign` (+1 injects, -1 withdraws); an award has
    `product`, `direction` and `provider`."""
    notes: list[str] = field(default_factory=list)
    """What a reader must know to interpret the answer: approximations, things left out."""
    audit: dict[str, Any] = field(default_factory=dict)
    """{"passed": bool, "checks": {name: {"violation", "tolerance", "passed", "where"}}}"""
    refine: dict[str, Any] = field(default_factory=dict)
    """{"rounds": int, "converged": bool, "bound_holds_for": str}"""
    size: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    """What is needed to repeat the run: {"study", "options", "seeds", "inputs", "versions"}."""
    figures: list[dict[str, Any]] = field(default_factory=list)
    """The report's content as plain JSON data, so that loaded results can write it again."""

    @property
    def objective(self) -> float | None:
        """The sum of the cost terms."""
        return None if self.status == "built" else float(sum(self.costs.values()))

    @property
    def gap(self) -> float | None:
        """How far above the bound the objective is, as a share of the objective."""
        if self.objective is None or self.bound is None:
            return None
        return max(0.0, self.objective - self.bound) / max(abs(self.objective), 1.0)
