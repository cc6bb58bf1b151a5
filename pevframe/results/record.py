"""What a run found, as plain data: what the store writes and the report shows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from pevframe.axes.time import TimeAxis
from pevframe.foundation.errors import suggest
from pevframe.foundation.jsonable import jsonable
from pevframe.foundation.progress import relative_gap

FORMAT = 1


@dataclass(repr=False)
class ResultRecord:
    """The fields of `Results`, and what follows from them without writing or showing anything."""

    status: str
    """`optimal`, `feasible` if a limit stopped the search, or `built`."""
    time: TimeAxis
    """The steps of the tables."""
    bound: float | None = None
    """No schedule costs less. `None` if the search stopped before it proved any."""
    costs: dict[str, float] = field(default_factory=dict)
    """Each cost term, by its full name."""
    metrics: dict[str, float] = field(default_factory=dict)
    """Headline figures, by name."""
    tables: dict[str, xr.DataArray] = field(default_factory=dict)
    """Every table, by its full name. In its attrs, each has a `unit`; a resource's power has `sign`
    (+1 injects, -1 withdraws); an award has `product`, `direction` and `provider`."""
    notes: list[str] = field(default_factory=list)
    """Remarks on the run, such as how a file was read. They include the warnings."""
    audit: dict[str, Any] = field(default_factory=dict)
    """Checks: `{"passed", "checks": {name: {"violation", "tolerance", "passed", "where"}}}`."""
    refine: dict[str, Any] = field(default_factory=dict)
    """The refine loop: `{"rounds": int, "converged": bool, "bound_holds_for": str}`. If the
    model is stricter than the study, `restrictions_may_add` is an estimate of what that costs."""
    size: dict[str, int] = field(default_factory=dict)
    """The model's numbers of rows, columns, integers and non-zeros."""
    seconds: dict[str, float] = field(default_factory=dict)
    """The time spent to read, build, solve and audit."""
    provenance: dict[str, Any] = field(default_factory=dict)
    """What is needed to repeat the run: `{"study", "options", "seeds", "inputs", "versions"}`."""
    figures: list[dict[str, Any]] = field(default_factory=list)
    """The report's content as plain JSON data, so that loaded results can write it again."""
    warnings: list[str] = field(default_factory=list)
    """Where the answer may not be to the study as it was written. Add one with `warn`."""
    attachments: dict[str, str] = field(default_factory=dict)
    """Further text files for the result folder, by a relative path with `/` between its parts. A
    name that a file system would refuse, or that is taken, is changed when the file is written."""

    @property
    def objective(self) -> float | None:
        """The sum of the cost terms."""
        return None if self.status == "built" else float(sum(self.costs.values()))

    @property
    def gap(self) -> float | None:
        """How far above the bound the objective is, as a share of the objective."""
        if self.objective is None or self.bound is None or not math.isfinite(self.bound):
            return None
        return relative_gap(self.objective, self.bound)

    def __getitem__(self, name: str) -> xr.DataArray:
        """The table called `name`. Its times are UTC."""
        if name not in self.tables:
            raise KeyError(f"There is no table '{name}'. {suggest(name, self.tables)}")
        return self.tables[name]

    def __contains__(self, name: object) -> bool:
        """Whether there is such a table."""
        return name in self.tables

    def __iter__(self) -> Iterator[str]:
        """The names of the tables."""
        return iter(self.tables)

    def warn(self, text: str) -> None:
        """Put a warning beside the verdict. Say what differs from the study, and by how much."""
        self.warnings += [text] * (text not in self.warnings)
        self.notes += [text] * (text not in self.notes)

    def expected(
        self, name: str, of: Callable[[xr.DataArray], xr.DataArray] | None = None
    ) -> xr.DataArray:
        """A table's mean over the scenarios, by probability. Without scenarios, the schedule's.

        With `of`, it is the mean of that function of the table, such as its positive part.
        """
        of = of or (lambda table: table)
        for key, weights in self.tables.items():
            table, _, stage = key.partition("@")
            if table == "costs.weight" and weights.ndim and f"{name}@{stage}" in self.tables:
                outcomes = self.tables[f"{name}@{stage}"]
                if "time" in outcomes.dims:
                    weights = self.tables.get(f"costs.weight_by_step@{stage}", weights)
                mean = (of(outcomes) * weights).sum("scenario", skipna=False)
                return mean.assign_attrs(outcomes.attrs)
        return of(self[name])

    def restate(self, term: str, amounts: xr.DataArray) -> float:
        """Replace a cost of the schedule that the model only approximates by its exact amounts.

        They are by step, before the steps' weights. Returns what that adds to the objective.
        """
        weighted = amounts * self.time.weight
        added = float(weighted.sum()) - self.costs.get(term, 0.0)
        self.costs = dict(sorted((self.costs | {term: float(weighted.sum())}).items()))
        terms = pd.Index(list(self.costs), dtype=object)
        by_step = self.tables["costs.by_step"].reindex(term=terms, fill_value=0.0).copy()
        by_step.loc[{"term": term}] = weighted.values
        self.tables["costs.by_step"] = by_step
        for name in [name for name in self.tables if name.startswith("costs.total@")]:
            self.tables[name] = self.tables[name].copy(data=self.tables[name].values + added)
        return added

    def summary(self) -> dict[str, Any]:
        """The content of summary.json. A number that is not finite becomes `None`."""
        own = {
            "format": FORMAT,
            "status": self.status,
            "objective": self.objective,
            "bound": self.bound,
            "gap": self.gap,
            "costs": self.costs,
            "metrics": self.metrics,
            "audit": self.audit,
            "warnings": self.warnings,
            "notes": self.notes,
            "refine": self.refine,
            "size": self.size,
            "seconds": self.seconds,
            "time": self.time.to_dict(),
        }
        return jsonable(own | {k: v for k, v in self.provenance.items() if k not in own})


def scheduled_tables(results: ResultRecord, attr: str) -> dict[str, xr.DataArray]:
    """The schedule's tables over time that have the attribute `attr`."""
    return {
        name: table
        for name, table in results.tables.items()
        if attr in table.attrs
        and "time" in table.dims
        and "scenario" not in table.dims
        and "@" not in name
    }
