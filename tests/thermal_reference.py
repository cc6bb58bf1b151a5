"""Unit commitment with series, fuels and curves of any shape, as a plain MILP for scipy.

It has a binary for each segment of a curve, and ramp rules with a big M. It shares no formulation
with the plugin. The systems are synthetic.
"""

import itertools
import math

import numpy as np
from scipy.optimize import LinearConstraint, milp

VOLL, SHORTFALL_PRICE = 500.0, 100.0
_BIG = 1000.0


def random_system(rng, count, steps):
    """The options of `thermal`, with a few of each kind of series, and a load."""

    def sometimes(share, usual, other):
        return np.where(rng.random(steps) < share, other, usual).astype(float).tolist()

    options = {
        "units": [],
        "cost_curves": [],
        "fuels": [{"name": "gas", "emissions_t": 0.05}],
        "fuel_prices": {"gas": sometimes(0.8, 0, rng.uniform(1, 4, steps))},
        "carbon_price": sometimes(0.5, 0, 30),
    }
    for name in map(str, range(count)):
        low, high = float(rng.integers(5, 20)), float(rng.integers(50, 80))
        unit = {
            "name": name,
            "p_min_mw": low,
            "p_max_mw": high,
            "cost_per_mwh": 5.0,
            "fuel": "gas",
            "heat_rate": float(rng.integers(0, 6)),
            "startup_fuel": float(rng.integers(0, 20)),
            "no_load_cost_per_h": 30.0,
            "startup_cost": 80.0,
            "min_up_h": int(rng.integers(1, 4)),
            "min_down_h": int(rng.integers(1, 3)),
            "ramp_up_mw_per_h": float(rng.integers(10, 60)),
            "ramp_down_mw_per_h": float(rng.integers(10, 60)),
            "startup_mw": low + float(rng.integers(0, 40)),
            "shutdown_mw": low + float(rng.integers(0, 40)),
            "initial_status_h": int(rng.choice([-9, 9])),
        }
        options["units"].append(unit)
        mw = np.array([0, *np.sort(rng.uniform(low + 1, high - 1, 2)), high])
        cost, fuel = (np.cumsum([0, *(rng.uniform(0, top, 3) * np.diff(mw))]) for top in (30, 4))
        for point in zip(mw, cost, fuel * (rng.random() < 0.5), strict=True):
            keys = "name", "mw", "cost_per_h", "fuel_per_h"
            options["cost_curves"].append(dict(zip(keys, (name, *point), strict=True)))
        left = sometimes(0.4, high, rng.uniform(0, high, steps) * (rng.random(steps) < 0.7))
        series = {
            "available_mw": left,
            "p_min_mw": sometimes(0.4, low, rng.uniform(0, 30, steps)),
            "cost_per_mwh": rng.uniform(-5, 30, steps).tolist(),
            "no_load_cost_per_h": sometimes(0.5, 0, 90),
            "startup_cost": sometimes(0.5, 0, 200),
            "ramp_up_mw_per_h": sometimes(0.5, 15, 45),
            "ramp_down_mw_per_h": sometimes(0.5, 15, 45),
            "status": sometimes(0.2, -1, 0),
        }
        for key, values in series.items():
            if rng.random() < 0.5:
                options.setdefault(key, {})[name] = values
    return rng.uniform(15, 45 * count, steps), options


class _Program:
    def __init__(self):
        self.cost, self.whole, self.upper, self.rows = [], [], [], []

    def add(self, cost=0.0, upper=math.inf, whole=False):
        self.cost.append(cost), self.upper.append(upper), self.whole.append(whole)
        return len(self.cost) - 1

    def hold(self, terms, least=-math.inf, most=math.inf):
        self.rows.append((terms, least, most))

    def least_cost(self):
        matrix = np.zeros((len(self.rows), len(self.cost)))
        for row, (terms, _, _) in zip(matrix, self.rows, strict=True):
            for column, factor in terms:
                row[column] += factor
        _, least, most = zip(*self.rows, strict=True)
        found = milp(
            self.cost,
            constraints=LinearConstraint(matrix, least, most),
            integrality=self.whole,
            bounds=(0, self.upper),
            options={"mip_rel_gap": 0},
        )
        return found.fun if found.status == 0 else math.inf


def least_cost(load, options, reserve_mw, scales=None):
    """Load may be shed and surplus dumped. `scales` grows some units, by name."""
    program, steps = _Program(), range(len(load))
    supply = [[(program.add(VOLL), 1), (program.add(VOLL), -1)] for _ in steps]
    held = [[(program.add(SHORTFALL_PRICE), 1)] for _ in steps]
    for unit in options["units"]:
        for _ in range(unit.get("count", 1)):
            scale = (scales or {}).get(unit["name"], 1.0)
            _add_unit(program, unit, options, scale, supply, held)
    for t in steps:
        program.hold(supply[t], load[t], load[t])
        program.hold(held[t], reserve_mw)
    return program.least_cost()


def _add_unit(program, unit, options, scale, supply, held):
    def at(key, t, column=None):
        own = options.get(key, {}).get(unit["name"])
        return unit.get(column or key, -1) if own is None else own[t]

    points = [each for each in options["cost_curves"] if each["name"] == unit["name"]]
    was_on = program.add(upper=1)
    program.hold([(was_on, 1)], *[unit["initial_status_h"] > 0] * 2)
    was_output, was_top, starts, stops = None, None, [], []
    for t in range(len(supply)):
        fuel_price = options["fuel_prices"]["gas"][t] + 0.05 * options["carbon_price"][t]
        available, low = at("available_mw", t, "p_max_mw"), at("p_min_mw", t)
        may_run = available > 0 and available >= low and at("status", t) != 0
        on = program.add(scale * at("no_load_cost_per_h", t), int(may_run), True)
        price = at("startup_cost", t) + unit["startup_fuel"] * fuel_price
        start, stop = program.add(scale * price, 1, True), program.add(0, 1, True)
        starts.append((start, 1)), stops.append((stop, 1))
        program.hold([(on, 1), (was_on, -1), (start, -1), (stop, 1)], 0, 0)
        program.hold([*starts[-unit["min_up_h"] :], (on, -1)], most=0)
        program.hold([*stops[-unit["min_down_h"] :], (on, 1)], most=1)
        output = program.add(at("cost_per_mwh", t) + unit["heat_rate"] * fuel_price)
        reserve = program.add()
        chosen, made = [(on, -1)], [(output, -1)]
        for ends in itertools.pairwise(points):
            segment = program.add(0, 1, True)
            costs = (scale * (x["cost_per_h"] + x["fuel_per_h"] * fuel_price) for x in ends)
            shares = [program.add(cost) for cost in costs]
            program.hold([(segment, -1), *((share, 1) for share in shares)], 0, 0)
            chosen.append((segment, 1))
            made += [(share, scale * x["mw"]) for share, x in zip(shares, ends, strict=True)]
        program.hold(chosen, 0, 0), program.hold(made, 0, 0)
        top = [(output, 1), (reserve, 1)]
        program.hold([*top, (on, -scale * available)], most=0)
        program.hold([(output, 1), (on, -scale * low)], 0)
        program.hold([(reserve, 1), (on, -scale * at("ramp_up_mw_per_h", t) / 2)], most=0)
        program.hold([*top, (start, _BIG)], most=scale * unit["startup_mw"] + _BIG)
        if t:
            program.hold([*was_top, (stop, _BIG)], most=scale * unit["shutdown_mw"] + _BIG)
            for way, sign in (("up", 1), ("down", -1)):
                change = [(output, sign), (was_output, -sign), (on, _BIG), (was_on, _BIG)]
                program.hold(change, most=scale * at(f"ramp_{way}_mw_per_h", t) + 2 * _BIG)
        supply[t].append((output, 1)), held[t].append((reserve, 1))
        was_on, was_output, was_top = on, output, top
