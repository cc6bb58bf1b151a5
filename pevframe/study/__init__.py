"""Studies: what the user wrote (`Study`), and the same once validated (`Setup`)."""

from pevframe.study.changes import parse_assignment
from pevframe.study.layout import SolverOptions
from pevframe.study.setup import Setup
from pevframe.study.study import Study

__all__ = ["Setup", "SolverOptions", "Study", "parse_assignment"]
