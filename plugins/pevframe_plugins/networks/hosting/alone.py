"""What each bus can take alone. Among many buses, most begin at a neighbour's answer."""

import numpy as np

from pevframe_plugins.networks.hosting.crossing import ACCURACY, first_crossings
from pevframe_plugins.networks.hosting.limits import StepLimits

_MANY = 500
_STRIDE = 16
"""Of many buses, one in so many is searched from zero."""
_ALIKE = 1.1


def each_alone(
    limits: StepLimits, buses: np.ndarray, kv: np.ndarray, sign: int, most_mw: float
) -> tuple[np.ndarray, np.ndarray]:
    """The MW and the limit's name, for `buses` at these nominal voltages that draw `sign` MW."""
    size = len(buses)
    order = np.lexsort((buses, kv))  # the feeder's order is depth first, so neighbours stay close
    mw, names = np.zeros(size), np.empty(size, object)

    def search(at: np.ndarray, guess: np.ndarray | None = None) -> None:
        rays = np.full((len(at), 1), float(sign))
        mw[at], names[at] = first_crossings(limits, buses[order[at], None], rays, most_mw, guess)

    stride = _STRIDE if size > _MANY else 1
    search(np.arange(0, size, stride))
    while stride := stride // 2:
        at = np.arange(stride, size, 2 * stride)
        before, after = mw[at - stride], mw[np.where(at + stride < size, at + stride, at - stride)]
        low, high = np.minimum(before, after), np.maximum(before, after)
        # Too high a guess costs more than too low a one, since the voltage may collapse.
        guess = np.where(high <= _ALIKE * low, (before + after) / 2, np.minimum(before, 3 * low))
        search(at, guess * (1 - ACCURACY / 5))
    back = np.argsort(order)
    return mw[back], names[back]
