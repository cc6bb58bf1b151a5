"""The least cost of running each of many batteries at prices of its own, by LP duality.

Let m[t] be the dual of a battery's energy balance, which is the worth of a stored kWh. The dual
objective is an integral over thresholds, and at each it depends only on the steps in which m is
above the threshold. The best such steps are a longest path through two states, above and below.
"""

import numpy as np

_AT_ONCE = 128
"""So many batteries stay in the CPU's cache."""


def least_costs(
    buy: np.ndarray,
    sell: np.ndarray,
    rise: np.ndarray,
    fall: np.ndarray,
    levels: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """For each battery, the least sum of buy * c - sell * d. Arrays are (step, battery).

    0 <= c <= rise and 0 <= d <= fall, and the running sum of c - d is within `levels`, which meet
    in the last step.
    """
    arrays = buy, sell, rise, fall, *levels
    parts = (slice(at, at + _AT_ONCE) for at in range(0, buy.shape[1], _AT_ONCE))
    return np.concatenate([_least_costs(*(each[:, part] for each in arrays)) for part in parts])


def _least_costs(*arrays: np.ndarray) -> np.ndarray:
    buy, sell, rise, fall, low, high = arrays
    # Counted from discharging flat out, not selling is one more way to buy.
    sold = fall.cumsum(axis=0)
    low, high = low + sold, high + sold
    prices = np.sort(np.concatenate([buy, sell]), axis=0)
    thresholds = prices[1:]
    below, above = np.zeros((2, *thresholds.shape))
    for step in range(len(buy)):
        above -= (buy[step] < thresholds) * rise[step]
        above -= (sell[step] < thresholds) * fall[step]
        np.maximum(below, above + low[step], out=below)
        np.maximum(above, below - high[step], out=above)
    integral = (below * np.diff(prices, axis=0)).sum(axis=0)
    return prices[0] * low[-1] + integral - (sell * fall).sum(axis=0)
