"""LP-based branch and bound, for a few sizes that a large LP depends on (textbook).

The solver's own search presolves, cuts and runs sub-MIPs on the whole LP, and heeds no priorities.
Here a node costs a few pivots of the warm relaxation, and the declared priorities keep nodes few.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pevframe.foundation.progress import relative_gap
from pevframe.model import Stage
from pevframe.solve.heuristics.diving import turns
from pevframe.solve.heuristics.root import WHOLE, RootNode, fractional
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Goal, Outcome

_NODES, _MOST_NODES = 60, 200
"""After the first number of LPs the search only goes on, depth first, to find any solution."""


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    """The cost of its LP, or of its parent's while it has no `x`."""
    lower: np.ndarray
    upper: np.ndarray
    """The bounds of the integer columns."""
    made_at: int = 0
    """How many LPs had been solved when its parent was split."""
    x: np.ndarray | None = None
    """The LP's values of the integer columns, of which some are fractional."""


def search_tree(root: RootNode, schedule: Stage, goal: Goal, pool: SolverPool) -> Outcome:
    """The best solution within a limit on nodes, and a bound that holds for the whole matrix.

    It takes the node of the lowest bound, and dives from it while no step costs more than the gap.
    """
    matrix, lp, integer = root.matrix, root.matrix.relaxed(), root.matrix.integer
    turn, best = turns(matrix, schedule)[integer], Outcome("stopped")
    node = _Node(root.outcome.objective, matrix.lower[integer], matrix.upper[integer])
    nodes = [node]
    for count in range(1, _MOST_NODES + 1):
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[integer], upper[integer] = node.lower, node.upper
        found = pool.solve(replace(lp, lower=lower, upper=upper), warm=root.session)
        if found.x is None and found.status != "infeasible":
            break
        nodes.remove(node)
        dives = False
        if found.x is not None and fractional(matrix, found.x).any():
            nodes.append(replace(node, bound=found.objective, x=found.x[integer]))
            is_cheap = relative_gap(found.objective, node.bound) <= goal.gap
            dives = is_cheap and relative_gap(best.objective, found.objective) > goal.gap
        elif found.objective < best.objective:
            best = found
        if not nodes or (count >= _NODES and best.x is not None):
            break
        lowest = min(nodes, key=lambda each: each.bound)
        if relative_gap(best.objective, lowest.bound) <= goal.gap:
            break
        newest = min(nodes, key=lambda each: (-each.made_at, each.bound))
        node = nodes[-1] if dives else lowest if count < _NODES else newest
        if node.x is not None:
            nodes.remove(node)
            nodes += _children(node, node.x, turn, count)
            node = nodes[-2]
    bound = min([best.objective, *(each.bound for each in nodes)])
    # If every node is infeasible, the solver's own search is left to say so.
    return Outcome("stopped", best.x, best.objective, bound if bound < math.inf else -math.inf)


def _children(node: _Node, x: np.ndarray, turn: np.ndarray, count: int) -> list[_Node]:
    """Split on the highest fraction among the columns of the highest priority.

    The nearer child is first, except that a value below 1 goes up: a big-M row keeps it low.
    """
    column = np.lexsort((-(x % 1), turn, abs(x - x.round()) <= WHOLE))[0]
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[column], upper[column] = np.ceil(x[column]), np.floor(x[column])
    down = _Node(node.bound, node.lower, upper, count)
    up = _Node(node.bound, lower, node.upper, count)
    return [down, up] if x[column] > 1 and x[column] % 1 < 0.5 else [up, down]
