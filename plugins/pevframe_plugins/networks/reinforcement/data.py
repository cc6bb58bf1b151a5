"""The candidates as the study gives them, read and validated."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, Sizing, Table, suggest
from pevframe_plugins.networks.reinforcement.options import ReinforcementOptions, Upgrade

MAX_CANDIDATES = 12

Plan = tuple[str, ...]
"""The names of the candidates that are built."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The upgrades that may be built."""

    table: Table
    lines: dict[str, list[str]]
    """The lines of each candidate, by its name."""

    @property
    def index(self) -> pd.Index:
        """Their names."""
        return pd.Index(list(self.lines), dtype=object, name="upgrade")

    @property
    def factor(self) -> pd.Series:
        """Their factors, by name."""
        return self.table.frame["factor"].set_axis(self.index)

    def upgraded(self, plan: Iterable[str]) -> dict[str, float]:
        """The factor of each line that a plan upgrades."""
        return {line: float(self.factor[name]) for name in plan for line in self.lines[name]}


def read_candidates(
    case: Case, options: ReinforcementOptions, known: pd.Index, upgraded: Mapping[str, float]
) -> Candidates:
    """Read the table, and refuse what contradicts it. `known` and `upgraded` are the feeder's."""
    table = case.read_table(options.candidates, Upgrade, "candidates")
    frame = table.frame
    if not 0 < len(table) <= MAX_CANDIDATES:
        raise InputError(
            f"{table.origin} has {len(table):,} candidates, and needs from 1 to {MAX_CANDIDATES}. "
            "One candidate can upgrade several lines."
        )
    lines = [[each.strip() for each in cell.split(",")] for cell in frame["lines"]]
    is_faulty = np.array([not all(each) or len(set(each)) < len(each) for each in lines])
    table.refuse(is_faulty, "lines", "has an empty or a repeated name. Name each line once")
    for name in (name for each in lines for name in each if name not in known):
        problem = f"cannot be upgraded: the feeder has no line '{name}'. {suggest(name, known)}"
        is_named = np.array([name in each for each in lines])
        table.refuse(is_named, "lines", problem.removesuffix("."))
    unpaid = (frame["investment"] > 0) & frame["lifetime_years"].isna()
    table.refuse(unpaid, "investment", "needs lifetime_years beside it")
    candidates = Candidates(table, dict(zip(frame["name"], lines, strict=True)))
    _refuse_impossible_plan(candidates, options.built or [])
    planned = candidates.upgraded(options.built or []).items()
    own = {line: factor for line, factor in upgraded.items() if (line, factor) not in planned}
    already = np.array([max(own.get(line, 1.0) for line in each) for each in lines])
    problem = "is no more than its line has in plugins.feeder.upgraded. Raise it"
    table.refuse(frame["factor"] <= already, "factor", problem)
    return candidates


def _refuse_impossible_plan(candidates: Candidates, built: list[str]) -> None:
    lead, lines = "plugins.reinforcement.built:", candidates.lines
    for name in (name for name in built if name not in lines):
        raise InputError(f"{lead} there is no candidate '{name}'. {suggest(name, lines)}")
    for one, other in combinations(dict.fromkeys(built), 2):
        if shared := set(lines[one]) & set(lines[other]):
            raise InputError(
                f"{lead} '{one}' and '{other}' are alternatives, since both upgrade the line "
                f"'{min(shared)}'. Leave one out."
            )


def declare_sizes(case: Case, candidates: Candidates, plan: Iterable[str]) -> Sizing:
    """Have the core charge and audit the plan's cost. Each size is held at 1 or 0."""
    size = candidates.index.isin(list(plan)).astype(float)
    rows = candidates.table.frame.drop(columns=["lines", "factor"])
    return case.add_sizing(
        "built",
        rows.assign(min_size=size, max_size=size),
        nominal=xr.DataArray(np.ones(len(size)), [candidates.index]),
        unit="upgrades",
        key="candidates",
    )
