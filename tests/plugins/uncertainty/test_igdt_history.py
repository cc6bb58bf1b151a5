import itertools

import numpy as np
import pandas as pd
import pytest

import pevframe
from pevframe import InputError, Job
from pevframe_plugins.uncertainty.igdt.ellipsoid import Ellipsoid

BERLIN = "Europe/Berlin"


def study(prices, time, **igdt):
    return {
        "time": time,
        "plugins": {"market": {"prices": prices}, "load": {"series": 1}, "igdt": igdt},
    }


def hourly(start, values, zone="UTC"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="h", tz=zone), float)


def test_the_forecast_and_covariance_come_from_the_days_before_the_bid_alone():
    days = np.random.default_rng(0).normal(0, 30, (8, 24))
    time = {"start": "2026-01-07 12:00", "days": 1}
    for known in (days[:6], days):
        prices = hourly("2026-01-01 12:00", known.ravel())
        results = pevframe.run(study(prices, time, history_days=4, shrinkage=0, radius=1))
        assert results["market.price"].values == pytest.approx(days[2:6].mean(axis=0))
        assert results.costs["igdt.risk"] == pytest.approx(days[2:6].sum(axis=1).std(ddof=1))


def test_a_bid_of_two_days_uses_no_span_that_reaches_into_it():
    prices = hourly("2026-01-01", np.repeat([1, 2, 4, 8, 99, 99], 24))
    time = {"start": "2026-01-05", "step": "1d", "steps": 2}
    forecast = Job(study(prices, time, history_days=2)).case.inputs["market.price"]
    assert forecast.values == pytest.approx([3, 6])


def test_an_own_forecast_can_take_its_covariance_from_a_history():
    history = hourly("2026-01-01", np.repeat([10, 16], 24))
    igdt = {"history": history, "history_days": 2, "forecast": "market", "radius": 1}
    results = pevframe.run(study([50], {"start": "2026-01-03", "steps": 1}, **igdt))
    assert results.costs == pytest.approx({"market.energy": 50, "igdt.risk": 18**0.5})


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2026-03-29", [0, 1, *range(3, 24)]),
        ("2026-10-25", [0, 1, 2, *range(2, 24)]),
        ("2026-10-26", list(range(24))),
        ("2026-03-30", [0, 1, 2.5, *range(3, 24)]),
    ],
)
def test_past_days_are_matched_by_the_local_clock_across_its_changes(day, hours):
    index = pd.date_range("2026-03-01", "2026-11-01", freq="h", tz=BERLIN)
    prices = pd.Series(index.hour, index, float)
    job = Job(study(prices, {"start": day, "days": 1, "zone": BERLIN}, history_days=2))
    assert job.case.inputs["market.price"].values == pytest.approx(hours)


def test_shrinkage_is_the_variance_of_the_correlations_over_their_squares():
    rng = np.random.default_rng(3)
    days = rng.normal(size=(9, 4)) + rng.normal(size=(9, 1))
    scores = (days - days.mean(axis=0)) / days.std(axis=0, ddof=1)
    pairs = list(itertools.combinations(range(4), 2))
    noise = sum(np.var(scores[:, i] * scores[:, j], ddof=1) * 9 / 8**2 for i, j in pairs)
    share = noise / sum(np.corrcoef(days.T)[pair] ** 2 for pair in pairs)
    found = Ellipsoid.of_days(days, None)
    assert found.shrinkage == pytest.approx(share)
    assert found.covariance == pytest.approx(np.cov(days.T) * np.where(np.eye(4), 1, 1 - share))


def test_too_short_a_history_is_refused_with_the_days_that_it_needs():
    prices = hourly("2026-01-10", np.ones(72))
    with pytest.raises(InputError, match=r"history_days.*from 2025-12-16 00:00.*covers 2026-01-10"):
        pevframe.run(study(prices, {"start": "2026-01-13", "days": 1}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "zone", "day", "steps"),
    [
        ("entsoe_de_lu_2019.csv", BERLIN, "2019-10-26", 25),
        ("smard_2024.csv", BERLIN, "2024-03-30", 23),
        ("pjm_rto_2025.csv", "America/New_York", "2025-11-01", 25),
    ],
)
def test_a_real_export_gives_a_robust_bid_over_a_clock_change(data, name, zone, day, steps):
    time = {"start": f"{day} 12:00", "days": 1, "zone": zone}
    settings = study(str(data / "prices" / name), time, target=-3000, curve_targets=[])
    settings["plugins"]["storage"] = {"units": [{"name": "b", "power_mw": 1, "energy_mwh": 2}]}
    results = pevframe.run(settings)
    worst = results["igdt.prices"].sel(curve="worst")
    assert len(worst) == steps
    assert float(worst @ results["igdt.bid"]) == pytest.approx(3000)


def backtest(**igdt):
    prices = hourly("2026-01-01", np.repeat([10, 20, 18, 40, 5], 24))
    days = {"first": "2026-01-03", "last": "2026-01-05"}
    time = {"start": "2026-01-03 06:00", "steps": 1}
    return pevframe.run(study(prices, time, history_days=2, backtest=days, **igdt))


def test_a_backtest_settles_each_days_bid_at_the_real_prices():
    results = backtest(radius=1)
    days = results["igdt.backtest"].to_pandas()
    assert list(days["expected"]) == pytest.approx([-15, -19, -29])
    assert list(days["target"]) == pytest.approx([-15 - 50**0.5, -19 - 2**0.5, -29 - 242**0.5])
    assert list(days["realised"]) == pytest.approx([-18, -40, -5])
    assert results.metrics["backtest_held_share"] == pytest.approx(2 / 3)
    assert results.metrics["backtest_neutral_mean_profit"] == pytest.approx(-21)


def test_a_backtest_keeps_the_sizes_that_the_study_chose():
    # A MW at 17 does not pay at the study's forecast of 15, as it would at the later 19 and 29.
    prices = hourly("2026-01-01", np.repeat([10, 20, 18, 40, 5], 24))
    days = {"first": "2026-01-03", "last": "2026-01-05"}
    given = study(prices, {"start": "2026-01-03 06:00", "steps": 1}, history_days=2, backtest=days)
    sizing = [{"name": "wind", "annual_cost": 17 * 8760, "max_size": 5}]
    given["plugins"]["renewables"] = {"series": {"wind": 1}, "sizing": sizing}
    expected = pevframe.run(given)["igdt.backtest"].sel(figure="expected")
    assert expected.values == pytest.approx([-15, -19, -29])


def test_a_backtest_bids_neutrally_on_a_day_whose_target_is_out_of_reach():
    results = backtest(target=-20)
    radii = results["igdt.backtest"].sel(figure="radius").values
    assert radii == pytest.approx([5 / 50**0.5, 1 / 2**0.5, np.nan], nan_ok=True)
    assert any("On 1 of the backtest's 3 days" in note for note in results.notes)


def test_a_backtest_pays_for_the_25_hours_of_a_real_clock_change(data):
    file = data / "prices" / "entsoe_de_lu_2019.csv"
    rows = pd.read_csv(file)
    paid = rows[rows.iloc[:, 0].str.startswith("27.10.2019")].iloc[:, 1].sum()
    time = {"start": "2019-06-01", "days": 1, "zone": BERLIN}
    days = {"first": "2019-10-27", "last": "2019-10-27"}
    results = pevframe.run(study(str(file), time, backtest=days))
    assert results.metrics["backtest_mean_profit"] == pytest.approx(-paid)
