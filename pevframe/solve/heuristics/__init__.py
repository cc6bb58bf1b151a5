"""All that `solver.search: auto` adds to the solver's own branch and bound.

It only saves time: every bound holds for the whole matrix, and the loop checks every proposal.
`search.py` implements the interface, and `portfolio.py` says which heuristic runs when. The package
`scenarios` puts a smaller model in front of both.
"""

from pevframe.model import Model
from pevframe.solve.heuristics.scenarios.search import ScenarioSearch
from pevframe.solve.heuristics.search import HeuristicSearch
from pevframe.solve.plain import PlainSearch
from pevframe.solve.pool import SolverPool


def open_search(pool: SolverPool, model: Model) -> PlainSearch:
    """The search that `solver.search` asks for."""
    if pool.options.search == "plain":
        return PlainSearch(pool)
    if any(stage.weights is not None for stage in model.stages.values()):
        return ScenarioSearch(pool, model)
    return HeuristicSearch(pool, model.schedule)
