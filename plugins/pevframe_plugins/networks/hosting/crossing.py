"""How far power can grow along a ray before a limit is reached: a safeguarded secant method.

Every limit has its own secant through the last two points, and the next point is just short of the
first to reach its ceiling. Starting from zero, that skips no crossing of a limit that is convex or
concave along the ray: a concave one stays below its secant, and a convex one crosses only once.
"""

from itertools import count

import numpy as np

from pevframe_plugins.networks.hosting.limits import POINTS_AT_ONCE, StepLimits
from pevframe_plugins.networks.hosting.options import COLLAPSE, MAX_MW

ACCURACY = 0.005
_RESOLUTION_MW = 1e-6
_PROBE_MW = 1e-3
_NEAR = 0.25
"""A secant to a point further ahead than this share is too steep to end the search."""
_SECANT_ROUNDS = 7
"""From then on every other point bisects the bracket, so that a kink cannot stall the search."""


def first_crossings(
    limits: StepLimits,
    buses: np.ndarray,
    rays: np.ndarray,
    most_mw: float,
    guess: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """For each ray, the greatest multiple up to `most_mw` that is safe, and the limit's name.

    `buses` and `rays` are by ray and bus. A ray's largest entry is 1 in size. Each answer is zero
    or a point at which the AC power flow was run. A `guess` is tried first, in place of a small
    probe, so a limit that is passed and met again below it goes unseen.
    """
    first = np.maximum(np.zeros(len(rays)) if guess is None else guess, _PROBE_MW).clip(max=most_mw)
    batches = (slice(at, at + POINTS_AT_ONCE) for at in range(0, len(rays), POINTS_AT_ONCE))
    parts = [_search(limits, buses[at], rays[at], first[at], most_mw) for at in batches]
    mw, names = zip(*parts, strict=True)
    return np.concatenate(mw), np.concatenate(names)


def _search(
    limits: StepLimits, buses: np.ndarray, rays: np.ndarray, trial: np.ndarray, most_mw: float
) -> tuple[np.ndarray, np.ndarray]:
    size = len(rays)
    safe, unsafe = np.zeros(size), np.full(size, np.inf)
    names = np.full(size, MAX_MW, dtype=object)
    # From here on, these have a row for each ray that is still open.
    rows, trial = np.arange(size), trial.copy()
    last, last_overshoot = np.zeros(size), np.tile(-limits.room, (size, 1))
    for number in count():
        overshoot = limits.overshoot(buses[rows], rays[rows] * trial[:, None])
        worst = overshoot.max(axis=1)
        holds, collapsed = worst <= 0, np.isnan(worst)
        safe[rows[holds]], unsafe[rows[~holds]] = trial[holds], trial[~holds]
        crossing, first = _secant(last, last_overshoot, trial, overshoot)
        low, high = safe[rows], unsafe[rows]
        enough = low * (1 + ACCURACY) + _RESOLUTION_MW
        is_near = holds & (crossing <= enough) & (last <= (1 + _NEAR) * trial)
        names[rows[~holds]] = limits.names[overshoot[~holds].argmax(axis=1)]
        names[rows[collapsed]] = COLLAPSE
        names[rows[is_near]] = limits.names[first[is_near]]
        is_open = ~(is_near | (high <= enough) | (low >= most_mw))
        if not is_open.any():
            break
        overshoot[collapsed], trial[collapsed] = last_overshoot[collapsed], last[collapsed]
        aim = np.minimum(np.maximum(crossing * (1 - ACCURACY / 3), enough), most_mw)
        is_slow = number >= _SECANT_ROUNDS and number % 2 == 1
        bisects = np.isfinite(high) & (is_slow | collapsed | (aim >= high) | (crossing < low))
        aim[bisects] = np.sqrt(np.maximum(low, high / 100)[bisects] * high[bisects])
        if is_slow:  # nothing has failed yet, and the secants creep
            aim[~bisects] = np.minimum(np.maximum(aim, 1.05 * low), most_mw)[~bisects]
        rows, last, last_overshoot = rows[is_open], trial[is_open], overshoot[is_open]
        trial = aim[is_open]
    return safe, names


def _secant(
    last: np.ndarray, last_overshoot: np.ndarray, mw: np.ndarray, overshoot: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By ray, where the first rising secant reaches its ceiling, or infinity, and its limit."""
    rise = (overshoot - last_overshoot) / (mw - last)[:, None]
    further = np.divide(-overshoot, rise, out=np.full(rise.shape, np.inf), where=rise > 0)
    return mw + further.min(axis=1), further.argmin(axis=1)
