"""A fleet that sells reserve, as a plain LP with variables for each vehicle and step.

It is written from the manual's rules, with loops, and shares nothing with the plugin.
"""

import math

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from fleet_studies import START, trading, unlike_cars


def random_study(seed, count, *, limited=False):
    """Unlike cars that sell up and down reserve. Behind a limit they come and go with the steps."""
    rng = np.random.default_rng(seed)
    hours, steps = [(1.0, 12), (0.5, 16), (2.0, 12)][rng.integers(3)]
    cars = unlike_cars(count, seed, int(hours * steps))
    fleet = {"charging": str(rng.choice(["smart", "v2g"])), "efficiency": rng.choice([0.92, 1.0])}
    if limited:
        step = pd.Timedelta(hours=hours)
        cars = cars.assign(
            arrival=cars.arrival.dt.floor(step), departure=cars.departure.dt.ceil(step)
        )
        even_kw = cars.energy_kwh / 0.9 / ((cars.departure - cars.arrival) / pd.Timedelta("1h"))
        starts = START + step * np.arange(steps)
        there = [(cars.arrival <= each) & (each < cars.departure) for each in starts]
        fleet["site_limit_kw"] = max(even_kw[each].sum() for each in there) * rng.uniform(1, 1.6)
    study = trading(
        rng.uniform(20, 140, steps).round(2), cars, time={"step": f"{60 * hours:g}min"}, **fleet
    )
    study["plugins"]["market"]["reserve"] = {
        f"{way}ward": {
            "direction": way,
            "price": list(rng.uniform(0, 40, steps).round(2)),
            "duration_h": rng.choice([0.25, 0.5, 1, 1.5, 2]),
        }
        for way in ("up", "down")
    }
    return study | {"solver": {}}


class _Program:
    """Linear forms are arrays of coefficients, kept as dicts by column."""

    def __init__(self):
        self.costs, self.rows, self.limits = [], [], []

    def variable(self, cost):
        self.costs.append(cost)
        return {len(self.costs) - 1: 1.0}

    def at_most(self, limit, *terms):
        self.rows.append(_sum(*terms))
        self.limits.append(limit)

    def minimum(self):
        cells = [(n, at, x) for n, row in enumerate(self.rows) for at, x in row.items()]
        row, column, value = zip(*cells, strict=True)
        terms = sparse.coo_array((value, (row, column)), (len(self.rows), len(self.costs)))
        found = linprog(self.costs, terms, self.limits)
        assert found.success
        return found.fun / 1000


def _sum(*terms):
    total = {}
    for factor, form in terms:
        for column, value in form.items():
            total[column] = total.get(column, 0.0) + factor * value
    return total


def optimum(study):
    """The least cost of a study from `random_study`."""
    market, fleet = study["plugins"]["market"], study["plugins"]["fleet"]
    h, steps = pd.Timedelta(study["time"]["step"]) / pd.Timedelta("1h"), study["time"]["steps"]
    up, down = market["reserve"]["upward"], market["reserve"]["downward"]
    eta, lp = fleet["efficiency"], _Program()
    net, ups, downs = ([{} for _ in range(steps)] for _ in range(3))

    def call(product):
        """Each step of a call from step 0, with the hours of it that the call covers."""
        count = math.ceil(product["duration_h"] / h - 1e-9)
        return [(k, min(h, product["duration_h"] - k * h)) for k in range(count)]

    for car in fleet["sessions"].itertuples():
        came, left = ((each - START) / pd.Timedelta("1h") for each in (car.arrival, car.departure))
        there = {t: min(left / h, t + 1) - max(came / h, t) for t in range(steps)}
        there = {t: share for t, share in there.items() if share > 1e-9}
        kw, feed_kw = car.max_kw, car.max_kw * (fleet["charging"] == "v2g")
        c, d, before, rate, level = {}, {}, {}, {}, {}
        for t, share in there.items():
            c[t] = lp.variable(market["prices"][t] * h)
            d[t] = lp.variable(-market["prices"][t] * h) if feed_kw else {}
            lp.at_most(kw * share, (1, c[t]), (1, d[t]))
            before[t], rate[t] = level, _sum((eta, c[t]), (-1 / eta, d[t]))
            level = _sum((1, level), (h, rate[t]))
            lp.at_most(car.battery_kwh - car.arrival_kwh, (1, level))
            lp.at_most(car.arrival_kwh, (-1, level))
            net[t] = _sum((1, net[t]), (1, c[t]), (-1, d[t]))
        lp.at_most(car.energy_kwh, (1, level))
        lp.at_most(-car.energy_kwh, (-1, level))
        for t in (t for t in there if t + call(up)[-1][0] in there):
            stop, feed = (lp.variable(-up["price"][t] * h) for _ in range(2))
            ups[t] = _sum((1, ups[t]), (1, stop), (1, feed))
            for k, part_h in call(up):
                lp.at_most(0, (1, stop), (-1, c[t + k]))
                lp.at_most(feed_kw * there[t + k], (1, feed), (1, d[t + k]))
                lost = _sum((eta * (k * h + part_h), stop), ((k * h + part_h) / eta, feed))
                below = _sum((1, lost), (-1, before[t + k]), (-part_h, rate[t + k]))
                lp.at_most(car.arrival_kwh, (1, below))
            left_h = (h - part_h) * there[t + k] + h * sum(x for s, x in there.items() if s > t + k)
            lp.at_most(left_h * kw * eta - car.energy_kwh, (1, below))
        for t in (t for t in there if t + call(down)[-1][0] in there):
            more = lp.variable(-down["price"][t] * h)
            downs[t] = _sum((1, downs[t]), (1, more))
            for k, part_h in call(down):
                lp.at_most(kw * there[t + k], (1, more), (1, c[t + k]), (-1, d[t + k]))
                added = (k * h + part_h) * (1 / eta if feed_kw else eta)
                room = car.battery_kwh - car.arrival_kwh
                lp.at_most(room, (added, more), (1, before[t + k]), (part_h, rate[t + k]))
    if limit := fleet.get("site_limit_kw"):
        for way, product, awards in ((1, down, downs), (-1, up, ups)):
            for t in range(steps):
                for k in (k for k, _ in call(product) if t + k < steps):
                    lp.at_most(limit, (way, net[t + k]), (1, awards[t]))
    return lp.minimum()
