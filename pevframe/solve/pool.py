"""Sessions of the study's solver, within its time limit."""

from dataclasses import dataclass, replace

import linopy

from pevframe.foundation.errors import InputError, suggest
from pevframe.foundation.progress import Deadline
from pevframe.model import Matrix
from pevframe.solve.highs import HighsSession
from pevframe.solve.linopy_session import SETTINGS, LinopySession
from pevframe.solve.scip import ScipSession
from pevframe.solve.session import Goal, Outcome, Session
from pevframe.study import SolverOptions


def open_session(options: SolverOptions) -> Session:
    """A new session. This refuses a solver that is not installed, and an option that it lacks."""
    name, supported = options.name.lower(), ("highs", "scip", *SETTINGS)
    if name == "highs":
        return HighsSession(options)
    if name not in (usable := [each for each in linopy.available_solvers if each in supported]):
        raise InputError(
            f"solver.name: '{options.name}' is not installed, or is not one of "
            f"{', '.join(supported)}. {suggest(options.name, usable)}"
        )
    return ScipSession(options) if name == "scip" else LinopySession(options)


@dataclass(frozen=True)
class SolverPool:
    """The solver, and the time that all its solves share."""

    options: SolverOptions
    deadline: Deadline

    def with_grace(self) -> "SolverPool":
        """With a little time after a limit or Ctrl-C, to finish what is in hand."""
        return replace(self, deadline=self.deadline.with_grace())

    def solve(
        self, matrix: Matrix, goal: Goal | None = None, warm: Session | None = None
    ) -> Outcome:
        """Solve in a new session, or in the `warm` one, which starts from its last basis."""
        session = warm or open_session(self.options)
        session.load(matrix)
        return session.solve(self.deadline, goal)
