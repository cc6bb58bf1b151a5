"""Small synthetic studies for the fleet's tests."""

import numpy as np
import pandas as pd

from pevframe import Job

START = pd.Timestamp("2026-01-13")


def solve(study):
    """Audited results, without the time that the report's figures take."""
    results = Job(study).proceed()
    assert results.audit["passed"], Job.audit_failure(results)
    return results


def car(arrival_h, departure_h, energy_kwh, max_kw, **more):
    """A session, with times in hours after the start."""
    arrival, departure = (START + pd.Timedelta(hours=each) for each in (arrival_h, departure_h))
    times = {"arrival": str(arrival), "departure": str(departure)}
    return times | {"energy_kwh": energy_kwh, "max_kw": max_kw} | more


def trading(prices, sessions=None, *, time=None, plugins=None, **fleet):
    """A fleet that buys and sells at `prices`."""
    fleet |= {} if sessions is None else {"sessions": sessions}
    return {
        "time": {"start": str(START), "steps": len(prices), **(time or {})},
        "plugins": {"market": {"prices": list(prices)}, "fleet": fleet, **(plugins or {})},
        "solver": {"gap": 0},
    }


def selling(price, duration_h, direction="up"):
    """A product `r` of which every MW that is not provided costs `price`."""
    terms = {"requirement_mw": 10, "shortfall_price": price, "duration_h": duration_h}
    return {"reserves": {"products": {"r": terms | {"direction": direction}}}}


def kw(results, name="power"):
    """One of the fleet's tables in kW, summed over its sites."""
    return 1000 * results[f"fleet.{name}"].sum("site").values


def unlike_cars(count, seed, hours=24):
    """Stays to the minute, with mixed chargers and batteries, for an efficiency of 0.9 or more."""
    rng = np.random.default_rng(seed)
    arrival = rng.integers(0, 60 * hours - 60, count)
    stay = rng.integers(30, 60 * hours + 1 - arrival)
    power, battery = rng.choice([2.3, 3.7, 7.4, 11, 22], count), rng.uniform(30, 100, count)
    energy = np.minimum(0.9 * power * stay / 60, 0.8 * battery) * rng.uniform(0.05, 1, count)
    return pd.DataFrame(
        {
            "id": [f"car{number}" for number in range(count)],
            "arrival": START + pd.to_timedelta(arrival, "min"),
            "departure": START + pd.to_timedelta(arrival + stay, "min"),
            "energy_kwh": energy,
            "max_kw": power,
            "battery_kwh": battery,
            "arrival_kwh": (battery - energy) * rng.uniform(0.5, 1, count),
        }
    )


def steep(peak_mw, fleet, *, hours=24, plugins=None, **unit):
    """A load on a supply curve whose price rises with the cube of the output."""
    shape = 0.75 + 0.25 * np.sin((np.arange(hours) - 11) * np.pi / 12)
    units = [
        {"name": f"g{n}", "p_max_mw": peak_mw / 5, "cost_per_mwh": 10 + n**3, **unit}
        for n in range(20)
    ]
    system = {"load": {"series": list(shape * peak_mw)}, "thermal": {"units": units}}
    return {
        "time": {"start": str(START), "steps": hours},
        "plugins": system | {"fleet": fleet} | (plugins or {}),
        "solver": {"gap": 0},
    }
