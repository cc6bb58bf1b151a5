"""The linear relaxation of a study, solved in a session that stays open."""

from pevframe.foundation.progress import Clock, Deadline
from pevframe.solve.heuristics.root import open_root
from pevframe.solve.pool import SolverPool


def pool_of(job):
    """The job's solver, without a time limit."""
    return SolverPool(job.setup.solver, Deadline(Clock(), None))


def root_of(job, matrix=None):
    """The relaxation of `matrix`, which is the job's own by default."""
    matrix = job.model.matrix() if matrix is None else matrix
    return open_root(matrix, pool_of(job))
