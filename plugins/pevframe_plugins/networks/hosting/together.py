"""What all buses can take at once, whatever each draws up to its allocation: by cutting planes.

With L and G the most load and generation, a limit whose tangent has the slopes s keeps within its
room everywhere in the box if

    constant + sum over buses of (max(s, 0) L + max(-s, 0) G) <= 1

Each round shares out these rows, runs the AC power flow at the box's worst vertices, and adds the
tangents there. The box that is returned has passed that test itself.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pevframe_plugins.networks.hosting.crossing import ACCURACY, first_crossings
from pevframe_plugins.networks.hosting.limits import StepLimits
from pevframe_plugins.networks.hosting.vertices import Survey, Vertices

Share = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_ROUNDS = 20
_FORGETTING_ROUNDS = 6
"""Only so long are rows dropped that prove too strict, so that the rounds cannot cycle."""
_FULL = 1 - 2 * ACCURACY
_NEGLIGIBLE = 1e-3
"""The share of a limit's room that the buses with the least influence may use uncounted."""


@dataclass(frozen=True, eq=False)
class Allocation:
    """A safe box."""

    mw: np.ndarray
    """The most load and the most generation, by bus."""
    limit: np.ndarray
    """The name of the limit that stops each of those, or "" if that is the bus's own capacity."""
    worst_mw: np.ndarray
    """By bus, what is drawn at the point that comes nearest to a limit."""


@dataclass(frozen=True, eq=False)
class _Row:
    limit: int
    use: np.ndarray
    constant: float


def allocate(limits: StepLimits, buses: np.ndarray, alone: np.ndarray, share: Share) -> Allocation:
    """The box that `share` chooses, within the box of what each bus can take `alone`."""
    vertices = Vertices(limits, buses)
    rows = _rows(vertices.at_zero, alone, alone)
    for number in range(_ROUNDS):
        use = np.array([row.use for row in rows]).reshape(len(rows), alone.size)
        room = np.array([1 - ACCURACY - row.constant for row in rows])
        shared = share(use, room, alone.ravel()).reshape(alone.shape)
        box, survey = _without_collapse(vertices, shared)
        if survey.used.max() <= 1:
            box, survey = _without_collapse(vertices, box, thorough=True)
        # A row of a concave limit may bind where the limit itself has room.
        expected = 1 - ACCURACY - room + use @ box.ravel()
        found = survey.used[[row.limit for row in rows]]
        is_strict = (expected > _FULL) & (found < _FULL - ACCURACY) & (number < _FORGETTING_ROUNDS)
        if survey.used.max() <= 1 and box is shared and not is_strict.any():
            break
        rows = [row for row, drop in zip(rows, is_strict, strict=True) if not drop]
        rows += _rows(survey.tangents, box, alone)
    if not _FULL <= survey.used.max() <= 1:
        box, survey = _scaled(limits, buses, vertices, box, alone, survey)
    return Allocation(box, _binding(limits, survey, box, alone), survey.worst_mw)


def _without_collapse(
    vertices: Vertices, box: np.ndarray, *, thorough: bool = False
) -> tuple[np.ndarray, Survey]:
    """The box, shrunk if need be until every vertex has a power flow, and its survey."""
    while (survey := vertices.survey(box, thorough=thorough)) is None:
        box = 0.7 * box
    return box, survey


def _rows(
    tangents: dict[int, tuple[np.ndarray, float]], box: np.ndarray, alone: np.ndarray
) -> list[_Row]:
    rows = []
    for limit, (slopes, constant) in tangents.items():
        use = np.append(slopes, -slopes).clip(min=0)
        use[use * alone.ravel() < _NEGLIGIBLE / alone.size] = 0.0
        if (rise := use @ box.ravel()) > 0:
            # A concave limit's tangent may leave no room at all. Its chord from zero always does.
            above = max(constant, 0.0)
            rows.append(_Row(limit, use * (1 + above / rise), constant - above))
    return rows


def _scaled(
    limits: StepLimits,
    buses: np.ndarray,
    vertices: Vertices,
    box: np.ndarray,
    alone: np.ndarray,
    survey: Survey,
) -> tuple[np.ndarray, Survey]:
    """The box grown or shrunk as a whole, until its worst vertex just reaches a limit."""
    most = float((alone[box > 0] / box[box > 0]).min(initial=np.inf))
    if survey.used.max() <= 1 and not (most > 1 + ACCURACY and survey.worst_mw.any()):
        return box, survey
    while True:
        peak = float(abs(survey.worst_mw).max())
        ray = survey.worst_mw[None] / peak
        box = box * first_crossings(limits, buses[None], ray, peak * most)[0][0] / peak
        box, survey = _without_collapse(vertices, box, thorough=True)
        most = 1 - ACCURACY
        if survey.used.max() <= 1:
            return box, survey


def _binding(limits: StepLimits, survey: Survey, box: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """For each bus and direction, the limit that more of it would reach first."""
    names = np.full(box.size, "", dtype=object)
    further = (alone - box).ravel()
    for row in _rows(survey.tangents, alone, alone):
        left = max(1 - survey.used[row.limit], 0.0)
        reach = np.divide(left, row.use, out=np.full(box.size, np.inf), where=row.use > 0)
        names[reach < further] = limits.names[row.limit]
        further = np.minimum(further, reach)
    return names.reshape(box.shape)
