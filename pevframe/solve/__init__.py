"""From a model to a proven solution: the refine loop, the search, and the solvers."""

from pevframe.solve.export import export
from pevframe.solve.loop import Solver
from pevframe.solve.outcome import check_solver

__all__ = ["Solver", "check_solver", "export"]
