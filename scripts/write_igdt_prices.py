"""Write the synthetic price history of the case `igdt`."""

from pathlib import Path

import numpy as np
import pandas as pd

DAYS, SEED = 45, 1
USUAL = [30, 27, 25, 24, 25, 29, 38, 49, 54, 50, 45, 42]
USUAL += [40, 39, 40, 44, 53, 68, 76, 70, 57, 47, 40, 34]
LEVEL_SD, HOURLY_SHARE, CORRELATION = 4.0, 0.2, 0.7


def main() -> None:
    rng = np.random.default_rng(SEED)
    usual = np.tile(USUAL, DAYS)
    noise = rng.standard_normal(len(usual))
    for hour in range(1, len(noise)):
        noise[hour] = CORRELATION * noise[hour - 1] + np.sqrt(1 - CORRELATION**2) * noise[hour]
    prices = usual * (1 + HOURLY_SHARE * noise) + np.repeat(rng.normal(0, LEVEL_SD, DAYS), 24)
    times = pd.date_range("2025-12-01", periods=len(prices), freq="h", name="time")
    file = Path(__file__).parents[1] / "cases" / "igdt" / "synthetic_prices.csv"
    pd.Series(prices, times, name="price").to_csv(
        file, float_format="%.1f", date_format="%Y-%m-%d %H:%M"
    )


if __name__ == "__main__":
    main()
