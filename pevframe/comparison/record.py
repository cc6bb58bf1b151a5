"""What differs between two runs, as plain tables."""

import pandas as pd

from pevframe.comparison.options import differing_options
from pevframe.comparison.tables import TOLERANCE, differing_tables
from pevframe.results import Results, overview
from pevframe.results.wording import count, duration, number


class ComparisonRecord:
    """The fields of `Comparison`, which its text and its report show."""

    a: Results
    """The first run. Every difference is `b` less `a`."""
    b: Results
    """The second run."""
    costs: pd.DataFrame
    """By cost term: `a`, `b` and `difference`. A term that a run lacks costs it nothing."""
    metrics: pd.DataFrame
    """By metric: `a`, `b` and `difference`. One that a run lacks is NaN."""
    options: pd.DataFrame
    """By dotted key, the options, cells, input files and versions that differ: `a` and `b`."""
    tables: pd.DataFrame
    """By result table, with those that differ most at the top: `unit`, `share` (from 0 to 1), the
    `largest` difference and `where` it is, the cells `differing` and `compared`, and a `remark`."""
    warnings: list[str]
    """What stands against comparing the two, and then each run's own warnings."""

    def __init__(self, a: Results, b: Results, names: tuple[str, str]) -> None:
        self.a, self.b, self.names = a, b, names
        self.costs = side_by_side(a.costs, b.costs, "term", absent=0.0)
        self.costs = self.costs.sort_values("difference", key=abs, ascending=False, kind="stable")
        self.metrics = side_by_side(a.metrics, b.metrics, "metric", absent=float("nan"))
        self.options = differing_options(a, b)
        self.tables = differing_tables(a, b)
        self.warnings = [*_of_time(a, b), *self._of_gaps(), *_of_each(a, b)]

    @property
    def difference(self) -> float:
        """The objective of `b` less that of `a`."""
        return float(self.costs["difference"].sum())

    def _of_gaps(self) -> list[str]:
        """Only the dearer of two runs can fall far enough to turn their order round."""
        side, dearer = ("B", self.b) if self.difference > 0 else ("A", self.a)
        cost, size = sum(dearer.costs.values()), abs(self.difference)
        if size <= TOLERANCE + 1e-9 * abs(cost):
            return []
        if dearer.gap is None:
            return [f"{side} costs more, but has no proven bound, so its optimum may cost less."]
        if size < (slack := dearer.gap * abs(cost)):
            return [
                f"The costs differ by {number(size)}, and {side} may be {number(slack)} above its "
                "optimum, so it is not proven which is cheaper. Lower solver.gap to settle it."
            ]
        return []


def changed(figures: pd.DataFrame, relative: float = 1e-9) -> pd.DataFrame:
    """The costs or metrics that differ by more than a solver's noise, or that one run lacks."""
    noise = TOLERANCE + relative * figures["a"].abs()
    is_same = (figures["difference"].abs() <= noise) | (figures["a"] == figures["b"])
    return figures[~is_same & figures[["a", "b"]].notna().any(axis=1)]


def side_by_side(
    a: dict[str, float], b: dict[str, float], what: str, absent: float
) -> pd.DataFrame:
    """Figures by name as `a`, `b` and `difference`. One that a run lacks is `absent`."""
    index = pd.Index(list(a | b), dtype=object, name=what)
    rows = [(a.get(name, absent), b.get(name, absent)) for name in index]
    frame = pd.DataFrame(rows, index, ["a", "b"], dtype=float)
    return frame.assign(difference=frame["b"] - frame["a"])


def _of_time(a: Results, b: Results) -> list[str]:
    one, other, found = a.time, b.time, []
    if (one.start, one.end) != (other.start, other.end):
        found.append(
            "The runs cover different periods, so their costs and metrics are not like for like."
        )
    if one.step != other.step:
        found.append(
            f"A has steps of {duration(one.hours)} and B of {duration(other.hours)}, so tables "
            "over time are not compared."
        )
    elif not one.index.equals(other.index):
        shared = len(one.index.intersection(other.index))
        found.append(
            f"Tables over time are compared in the {count(shared, 'step')} that both runs have."
            if shared
            else "No step is in both runs, so tables over time are not compared."
        )
    weights = [set(time.weight.values) for time in (one, other)]
    is_same_axis = one.index.equals(other.index)
    if weights[0] != weights[1] or (is_same_axis and not one.weight.equals(other.weight)):
        found.append("The runs weight their steps differently, which scales their costs.")
    return found


def _of_each(a: Results, b: Results) -> list[str]:
    one, other = overview.warnings(a), overview.warnings(b)
    return [
        *(f"A: {text}" for text in one if text not in other),
        *(f"B: {text}" for text in other if text not in one),
        *(f"Both: {text}" for text in one if text in other),
    ]
