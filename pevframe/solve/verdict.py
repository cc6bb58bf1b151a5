"""The best solution so far, and what its bounds prove about the study as it was written."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pevframe.foundation.progress import relative_gap
from pevframe.model import Matrix, Model, Solution
from pevframe.model.declarations import Restriction
from pevframe.solve.session import padded

_GAP_SLACK = 1e-7
_APPROXIMATED_SLACK = 1e-6
"""An inner and an outer approximation that are this close have met."""
_NOISE = 1e-6
"""As a share of the objective."""


@dataclass(eq=False)
class Incumbent:
    """The best solution so far, and the lower bounds that stand against it."""

    solution: Solution | None = None
    accepted: bool = False
    """Whether no plugin has anything to add at `solution`."""
    relaxed_bound: float = -math.inf
    search_bound: float = -math.inf
    """From cuts or branching. It holds for `searched`, and for any tighter matrix."""
    searched: Matrix | None = None

    @property
    def cost(self) -> float:
        return self.solution.objective if self.solution is not None and self.accepted else math.inf

    @property
    def bound(self) -> float:
        return max(self.relaxed_bound, self.search_bound)

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)

    def offer(self, solution: Solution, accepted: bool) -> None:
        """Keep the cheapest accepted solution, or the latest one until any is accepted."""
        if not self.accepted or (accepted and solution.objective <= self.cost):
            self.solution, self.accepted = solution, accepted

    def integers_in(self, matrix: Matrix) -> np.ndarray | None:
        """The solution's integers, as a start for a search of `matrix`."""
        if self.solution is None:
            return None
        return np.where(matrix.integer, padded(self.solution.x, matrix), np.nan)


def only_lp_bounds_study(model: Model) -> bool:
    """Whether a restriction leaves the LP's bound true for the study, but not the search's."""
    return not all(each.relaxation for each in model.declared.restrictions.values())


def may_lack_columns(model: Model) -> bool:
    """Whether plugins generate columns, so that only the exact, refined LP bounds the study."""
    return only_lp_bounds_study(model) or bool(model.declared.approximations)


def with_verdict(best: Incumbent, model: Model, rounds: int) -> Solution:
    """The best solution, with its status, its bound and the warnings that are due."""
    assert best.solution is not None
    cost, bound = best.solution.objective, best.relaxed_bound
    # The search's bound may bring more restrictions into force, so it is used only if needed.
    needs_search = best.search_bound > bound and relative_gap(cost, bound) > model.gap
    in_force = [r for r in model.declared.restrictions.values() if r.relaxation or needs_search]
    if needs_search or not only_lp_bounds_study(model):
        bound = best.bound
    inner = "; ".join(dict.fromkeys(each.note for each in model.declared.approximations))
    slack = _APPROXIMATED_SLACK if inner else _GAP_SLACK
    proven = best.accepted and relative_gap(cost, bound) <= model.gap + slack
    notes = "; ".join(each.note for each in in_force)
    scope = f"the model with {notes}" if in_force else "the whole model"
    solution = replace(
        best.solution,
        status="optimal" if proven else "feasible",
        bound=min(bound, cost) if math.isfinite(bound) else None,
        refine={"rounds": rounds, "converged": best.accepted, "bound_holds_for": scope},
    )
    costs = {each.note: each.cost(solution) for each in in_force if each.cost is not None}
    if (may_add := float(sum(costs.values()))) > 0:
        solution.refine["restrictions_may_add"] = may_add
    solution.warnings = list(_warnings_of(in_force, costs, solution, model.gap))
    if inner and not proven and math.isfinite(bound):
        solution.warnings.append(
            f"The schedule is that of the model with {inner}. Against a bound that holds "
            f"without that, it may cost up to {cost - bound:,.6g} too much."
        )
    return solution


def _warnings_of(
    restrictions: Sequence[Restriction], costs: dict[str, float], solution: Solution, gap: float
) -> Iterator[str]:
    """One for each restriction that may keep a solution from being within `gap` of the optimum."""
    scale = max(abs(solution.objective), 1.0)
    used = 0.0 if solution.bound is None else solution.objective - solution.bound
    fits = sum(costs.values()) <= max(gap * scale - used, _NOISE * scale)
    for each in restrictions:
        lead = f"The verdict is for the model with {each.note}, which is stricter than the study."
        if each.note not in costs:
            yield f"{lead} A cheaper answer may exist."
        elif not fits and (cost := costs[each.note]) > _NOISE * scale / len(costs):
            yield f"{lead} That may add about {cost:,.6g} ({cost / scale:.2%}) to the cost."
