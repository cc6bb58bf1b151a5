"""Small networks for the tests of `grid`, and a dense power flow that shares nothing with it."""

import numpy as np

import pevframe
import small_studies


def study(steps=1, step="1h", weight=1.0, **plugins):
    time = {"start": "2026-01-13 00:00", "step": step, "steps": steps, "weight": weight}
    return {"format": 1, "time": time, "plugins": plugins, "solver": {"gap": 0}}


def line(start, end, limit=None, x=0.1, **more):
    ends = {"name": f"{start}-{end}", "from_bus": str(start), "to_bus": str(end)}
    return ends | {"x_pu": x, "limit_mw": limit} | more


def unit(name, bus, cost, size=300, **more):
    return {"name": name, "bus": str(bus), "p_max_mw": size, "cost_per_mwh": cost} | more


def triangle(load=150, limit=80, time=None, **grid):
    """Equal reactances, so line 1-3 carries 2/3 of what bus 1 sends to bus 3, and 1/3 of bus 2's.

    At 150 MW its limit of 80 holds the cheap unit to 90 MW, and the hour costs 2,700.
    """
    return study(
        **(time or {}),
        grid={"lines": [line(1, 2), line(2, 3), line(1, 3, limit)], **grid},
        thermal={"units": [unit("cheap", 1, 10), unit("dear", 2, 30)]},
        load={"series": {"3": load}},
    )


def with_plugins(base, **plugins):
    return base | {"plugins": base["plugins"] | plugins}


def first(results, name):
    """A table's first step, by element."""
    return results[name].isel(time=0).to_series().to_dict()


def failed_checks(given, table, change):
    """The checks that fail once `change` has been added to a result table."""
    job = pevframe.Job(given)
    return small_studies.failed_checks(job, job.run(), small_studies.adding(table, change))


def random_network(seed, buses=7, chords=5):
    """A ring with chords and taps, a unit at every bus, and loads over two steps."""
    rng = np.random.default_rng(seed)
    pairs = [(bus, (bus + 1) % buses) for bus in range(buses)]
    pairs += [rng.choice(buses, 2, replace=False) for _ in range(chords)]
    lines = [
        line(a, b, rng.uniform(25, 60), rng.uniform(0.05, 0.3), tap=rng.uniform(0.9, 1.1))
        | {"name": f"L{number}", "shift_deg": 1.5 * (number == 2)}
        for number, (a, b) in enumerate(pairs)
    ]
    units = [
        unit(f"G{bus}", bus, rng.uniform(10, 60), reserve_up_price=rng.uniform(1, 9))
        | {"reserve_down_price": rng.uniform(1, 9)}
        for bus in range(buses)
    ]
    load = {str(bus): rng.uniform(20, 80, 2).tolist() for bus in range(buses)}
    return study(2, grid={"lines": lines}, thermal={"units": units}, load={"series": load})


def dense_flows(lines, injection):
    """Flows as (line, column) for injections as (bus, column), with buses named 0, 1, 2..."""
    ends = np.zeros((len(lines), len(injection)))
    for row, each in enumerate(lines):
        ends[row, [int(each["from_bus"]), int(each["to_bus"])]] = 1, -1
    b = np.diag([100 / each["x_pu"] / each.get("tap", 1) for each in lines])
    shift = np.radians([[each.get("shift_deg", 0)] for each in lines])
    angles = np.linalg.pinv(ends.T @ b @ ends) @ (injection + ends.T @ b @ shift)
    return b @ (ends @ angles - shift)
