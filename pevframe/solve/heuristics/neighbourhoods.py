"""Large neighbourhood search: which columns stay free, while the other integers are fixed."""

import numpy as np

from pevframe.model import Matrix
from pevframe.solve.heuristics.root import WHOLE


def rens(matrix: Matrix, x: np.ndarray, margin: int) -> np.ndarray:
    """RENS (Berthold, 2007) frees the integers that are fractional in `x`.

    We also free those that differ from the step before, all within `margin` steps of either, and
    all without a step. A start can then move by an hour or two.
    """
    free = matrix.integer.copy()
    for block in matrix.columns.values():
        if "time" not in block.indexes or not matrix.integer[block.span].any():
            continue
        step, element = block.steps_and_elements()
        _, element = np.unique(element, return_inverse=True)
        values = np.full((step.max() + 1, element.max() + 1), np.nan)
        values[step, element] = x[block.span]
        close = np.abs(values - np.round(values)) > WHOLE
        close[1:] |= np.abs(np.diff(values, axis=0)) > WHOLE
        for _ in range(margin):
            close[1:] |= close[:-1].copy()
            close[:-1] |= close[1:].copy()
        free[block.span] = close[step, element]
    return free


def rins(best: np.ndarray, relaxed: np.ndarray) -> np.ndarray:
    """RINS (Danna, Rothberg and Le Pape, 2005) frees the columns in which the two differ."""
    return np.abs(best - relaxed) > WHOLE
