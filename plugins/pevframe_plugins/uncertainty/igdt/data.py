"""What the study gives for the uncertainty of prices."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class PriceData:
    """For the steps of one model. What the options do not ask for is None."""

    days: np.ndarray | None
    """Past prices, as (day, step)."""
    sd: np.ndarray | None
    covariance: np.ndarray | None
