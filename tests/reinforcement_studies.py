"""Synthetic studies of `reinforcement` whose answers can be worked out by hand."""

from feeder_reference import study

YEAR_H = 8760


def upgrade(name, lines, factor, cost_per_h):
    return {"name": name, "lines": lines, "factor": factor, "annual_cost": cost_per_h * YEAR_H}


def lossless(load_mw, candidates, ratings=(1.0,), *, feeder=None, **others):
    """Lines a, b ... in a row, with these ratings and no losses, and all load at the bus `end`.

    Steps last an hour, and a MWh costs 50.
    """
    buses = ["head", *(f"bus{at}" for at in range(1, len(ratings))), "end"]
    lines = [
        {
            "name": name,
            "from_bus": near,
            "to_bus": far,
            "r_ohm": 0,
            "x_ohm": 0.01,
            "rating_mva": mva,
        }
        for name, near, far, mva in zip("abcd", buses, buses[1:], ratings, strict=False)
    ]
    own = {"kv": 10, "lines": lines, "buses": [{"name": "end", "load_mw": 1}], "price": 50}
    own |= {"load_profile": list(load_mw)} | (feeder or {})
    plugins = {"feeder": own, "reinforcement": {"candidates": candidates}} | others
    return study(plugins, steps=len(load_mw))


def battery(cost_per_mw_h):
    """A store of one hour at `end`, without losses."""
    return {
        "units": [{"name": "battery", "bus": "end", "power_mw": 1, "energy_mwh": 1}],
        "sizing": [{"name": "battery", "annual_cost": cost_per_mw_h * YEAR_H, "max_size": 2}],
    }


def built(results):
    sizes = results["reinforcement.built"].to_series()
    return list(sizes.index[sizes > 0.5])


def totals(results):
    return results["reinforcement.plans"].sel(cost="total").to_series().to_dict()
