"""Random small feeders, every vertex of their sets, and an AC flow that shares no product code."""

from itertools import product

import numpy as np
from scipy.optimize import linprog, minimize

TIME = {"start": "2026-01-13 00:00", "step": "1h", "steps": 1}
STAY = {"arrival": "2026-01-13 00:00", "departure": "2026-01-13 01:00"}
PLANT = {"unit_mw": 0.05, "max_mw": 3, "investment_per_mw": 5e5, "lifetime_years": 20}


class RandomFeeder:
    """Buses 1 to n on a random tree at 10 kV. Line i feeds bus i + 1."""

    def __init__(self, seed, size=4):
        self.rng = rng = np.random.default_rng(seed)
        self.names = [str(bus) for bus in range(1, size + 1)]
        self.parent = np.array(
            [rng.integers(max(bus - 2, bus > 0), bus + 1) for bus in range(size)]
        )
        self.ohms = rng.uniform(0.2, 3, size) + 1j * rng.uniform(0.2, 2.5, size)
        self.mw = rng.uniform(0.1, 0.5, size)
        self.mvar = self.mw * rng.uniform(0, 0.6, size)
        self.shunt_mvar = rng.choice([0, 0, 0.1], size)
        self.path = np.zeros((size + 1, size))
        for line, parent in enumerate(self.parent):
            self.path[line + 1] = self.path[parent] + np.eye(size)[line]
        self.path = self.path[1:]
        self.limits = {"v_min_pu": 0.7, "v_max_pu": 1.3}
        self.rating = np.full(size, np.inf)
        self.more = {}

    def at(self, bus):
        return np.eye(len(self.names))[self.names.index(bus)]

    def flow(self, drawn, capacitors=0.0):
        """Voltages, apparent powers and the import, for rows of complex power drawn."""
        impedance = (self.path * self.ohms / 100) @ self.path.T
        voltage = np.ones_like(drawn, dtype=complex)
        for _ in range(30):
            current = (drawn / voltage).conj() + 1j * (self.shunt_mvar + capacitors) * voltage
            voltage = 1 - current @ impedance
        start = np.column_stack([np.ones(len(drawn)), voltage])[:, self.parent]
        apparent = abs(current @ self.path) * np.maximum(abs(start), abs(voltage))
        return abs(voltage), apparent, current.sum(axis=1).real

    def excess(self, drawn, capacitors=0.0):
        """For each row, by how much each limit is passed: in p.u., or as a share of its size."""
        voltage, apparent, taken = self.flow(drawn, capacitors)
        rated = np.isfinite(self.rating)
        columns = [self.limits["v_min_pu"] - voltage, voltage - self.limits["v_max_pu"]]
        columns.append((apparent - self.rating)[:, rated] / self.rating[rated].clip(min=0.5))
        for key, way in (("import_limit_mw", 1), ("export_limit_mw", -1)):
            if key in self.limits:
                columns.append((way * taken - self.limits[key]) / max(self.limits[key], 0.5))
        return np.column_stack(columns)

    def worst(self, drawn, controls=(), capacitors=0.0):
        """The largest excess at any row, each with the best (injection, low, high) controls."""
        if not controls:
            return self.excess(drawn, capacitors).max()
        effect, low, high = map(np.array, zip(*controls, strict=True))
        grid = np.array(list(product(*np.linspace(low, high, 5).T)))
        tried = np.array([self.excess(drawn - y @ effect, capacitors).max(axis=1) for y in grid])
        worst = 0.0
        for row in np.argsort(-tried.min(axis=0)):
            if (best := tried[:, row].min()) <= worst:
                break

            def excess(y, row=row):
                return self.excess(drawn[[row]] - y @ effect, capacitors)[0]

            found = minimize(
                lambda z: z[-1],
                np.append(grid[tried[:, row].argmin()], best),
                bounds=[*zip(low, high, strict=True), (None, None)],
                constraints={"type": "ineq", "fun": lambda z, f=excess: z[-1] - f(z[:-1])},
                tol=1e-9,
            )
            worst = max(worst, min(best, excess(found.x[:-1]).max()))
        return worst

    def fit_limits(self, drawn, room, capacitors=0.0):
        """Set a random choice of limits so that these rows just keep them."""
        voltage, apparent, taken = self.flow(drawn, capacitors)
        fitted = {
            "v_min_pu": voltage.min() - room,
            "v_max_pu": voltage.max() + room,
            "import_limit_mw": max(taken.max(), 0) + room,
            "export_limit_mw": max(-taken.min(), 0) + room,
        }
        chosen = self.rng.random(4) < [0.7, 0.5, 0.25, 0.25]
        self.limits |= {k: float(x) for (k, x), c in zip(fitted.items(), chosen, strict=True) if c}
        rated = self.rng.random(len(self.names)) < 0.4
        self.rating = np.where(rated, apparent.max(axis=0) * (1 + room), np.inf)

    def load_set(self):
        """A random set on the active load, and its vertices as complex power."""
        deviation, kind = float(self.rng.uniform(0.1, 0.6)), self.rng.integers(3)
        options, swing = (
            {"input": "feeder.load_mw", "deviation": deviation},
            abs(self.mw) * deviation,
        )
        if kind == 0:
            signs = np.array(list(product((-1, 0, 1), repeat=len(swing))))
            points = self.mw + swing * signs[abs(signs).sum(axis=1) <= 2]
            return options | {"budget": 2}, points + 1j * self.mvar
        total = self.mw.sum() + 0.05 * abs(self.mw).sum() if kind == 1 else np.inf
        options |= {"total": {"up": 0.05}} if kind == 1 else {}
        return options, vertices(self.mw - swing, self.mw + swing, total) + 1j * self.mvar

    def study(self, **plugins):
        lines = [
            {"from_bus": str(parent), "to_bus": bus, "r_ohm": z.real, "x_ohm": z.imag}
            | {"rating_mva": rating if np.isfinite(rating) else None}
            for parent, bus, z, rating in zip(
                self.parent, self.names, self.ohms, self.rating, strict=True
            )
        ]
        buses = [
            {"name": bus, "load_mw": p, "load_mvar": q, "shunt_mvar": b}
            for bus, p, q, b in zip(self.names, self.mw, self.mvar, self.shunt_mvar, strict=True)
        ]
        feeder = {"kv": 10, "price": 50, "lines": lines, "buses": buses} | self.limits | self.more
        return {"time": TIME, "plugins": {"feeder": feeder, **plugins}}

    def add_support(self):
        """In half of the feeders a compensator, as controls for `worst`."""
        if self.rng.random() < 0.5:
            return []
        bus = str(self.rng.choice(self.names))
        self.more["reactive_support"] = [{"name": "s", "bus": bus, "max_mvar": 0.3}]
        return [(1j * self.at(bus), -0.3, 0.3)]


def vertices(lower, upper, total=np.inf):
    """Of a box whose sum is at most `total`."""
    points = []
    for corner in map(np.array, product(*zip(lower, upper, strict=True))):
        over = corner.sum() - total
        points += [corner] * bool(over <= 0)
        edges = corner - over * np.eye(len(corner)) if over > 0 else ()
        points += [each for each in edges if (each >= np.array(lower) - 1e-12).all()]
    return np.array(points)


def every_sum(one, other):
    return (one[:, None] + other).reshape(-1, one.shape[1])


def dispatch_study(seed, room, *, robust=True):
    """A study that a known dispatch just fits, and a function of its results: the worst excess."""
    feeder = RandomFeeder(seed)
    rng, buses = feeder.rng, feeder.names[-2:]
    feeder.mw[rng.integers(4)] *= rng.choice([1, -5])  # rooftop PV that nobody curtails
    options, points = feeder.load_set()
    points = points if robust else (feeder.mw + 1j * feeder.mvar)[None]
    controls, sites = feeder.add_support(), np.array([feeder.at(bus) for bus in buses])
    bank = feeder.at(feeder.names[1]) * rng.choice([0, 0.25])
    if bank.any():
        feeder.more["capacitors"] = [{"name": "c", "bus": "2", "step_mvar": 0.25, "steps": 2}]
    feeder.fit_limits(points - rng.uniform(0, 0.8, 2) @ sites, room, bank * rng.integers(3))
    units = [
        {"name": bus, "bus": bus, "p_max_mw": 0.8, "offers_reserve": False}
        | {"cost_per_mwh": float(rng.uniform(10, 90))}
        for bus in buses
    ]
    plugins = {"robust": {"sets": {"load": options}}} if robust else {}

    def worst(results):
        output = results["thermal.output"].sel(unit=buses).values[0] @ sites
        steps = results["feeder.capacitor_steps"].item() if bank.any() else 0
        return feeder.worst(points - output, controls, bank * steps)

    return feeder.study(thermal={"units": units}, **plugins), worst


def region_study(seed, room):
    """The same for caps, of which some low ones fit. Both kinds of cap are tried."""
    feeder = RandomFeeder(seed)
    rng = feeder.rng
    nodes = sorted(map(str, rng.choice(feeder.names, 2, replace=False)))
    (options, points), controls = feeder.load_set(), feeder.add_support()
    sites = np.array([feeder.at(bus) for bus in nodes])
    feeder.fit_limits(every_sum(points, vertices([0, 0], rng.uniform(0, 0.4, 2)) @ sites), room)
    sessions = [
        STAY | {"id": f"{bus}-{number}", "bus": bus, "max_kw": kw, "energy_kwh": kw}
        for bus in nodes
        for number, kw in enumerate(rng.lognormal(3.3, 0.9, 5))
    ]

    def worst(results):
        firm = results["chargeable_region.cap"].sel(node=nodes).values[0]
        higher = results["chargeable_region.budgeted_cap"].sel(node=nodes).values[0]
        budgeted = vertices([0, 0], higher, results["chargeable_region.budget"].item())
        draws = np.vstack([vertices([0, 0], firm), budgeted])
        return feeder.worst(every_sum(points, draws @ sites), controls)

    return feeder.study(
        fleet={"sessions": sessions, "charging": "immediate"},
        robust={"sets": {"load": options}},
        chargeable_region={"samples": 50, "confidence": 0.8},
    ), worst


def planning_study(seed, room):
    """The same for new wind and gas, of which a known plan fits."""
    feeder = RandomFeeder(seed)
    rng, growth = feeder.rng, (0.6, 1.3)
    windy, gas = sorted(map(str, rng.choice(feeder.names, 3, replace=False))), feeder.names[-1]
    controls, sites = feeder.add_support(), np.array([feeder.at(bus) for bus in windy])
    loads = np.outer(growth, feeder.mw + 1j * feeder.mvar)

    def points(sizes):
        return every_sum(loads, -vertices([0, 0, 0], sizes) @ sites)

    feeder.fit_limits(points(rng.integers(0, 20, 3) * 0.05) - 0.3 * feeder.at(gas), room)
    technologies = {
        "wind": PLANT | {"buses": windy, "profile": 0.4},
        "gas": PLANT | {"buses": [gas], "cost_per_mwh": 150},
    }

    def worst(results):
        size = results["robust_dg.size"].to_series()
        dispatch = [(feeder.at(gas), 0.0, size[f"gas at {gas}"] + 1e-12)]
        return feeder.worst(points([size[f"wind at {bus}"] for bus in windy]), controls + dispatch)

    plan = {"technologies": technologies, "load_growth": list(growth)}
    return feeder.study(robust={}, robust_dg=plan), worst


class SizingStudy:
    """Two plants and a store to be sized, beside gas, for two steps of uncertain load and weather.

    `least_cost` is one LP that has a copy of the operation for every vertex of both steps' sets.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.load, self.swing = rng.uniform(6, 12, 2).round(2), round(rng.uniform(0.05, 0.3), 2)
        self.weather = rng.uniform(0.2, 2, (2, 2)).round(2)  # by step and plant, of 2 MW each
        self.fall, self.budget = round(rng.uniform(0.3, 1), 2), float(rng.choice([0.6, 1, 1.5]))
        self.gas_mw = round(rng.uniform(2, 7), 2)
        self.hourly = rng.uniform(5, 40, 3).round()  # for a MW of each plant, and of the store

    def study(self, plants, store):
        """`plants` and `store` each give a plugin's options, from a series and a table of sizes."""
        rows = [
            {"name": name, "annual_cost": cost * 8760}
            for name, cost in zip(("a", "b", "pack"), self.hourly, strict=True)
        ]
        plugins = plants(dict(zip("ab", self.weather.T.tolist(), strict=True)), rows[:2])
        sets = {
            "load": {"input": "load", "deviation": self.swing},
            "weather": {"input": next(iter(plugins)), "budget": self.budget}
            | {"deviation": {"down": self.fall}},
        }
        gas = {"name": "gas", "p_max_mw": self.gas_mw, "cost_per_mwh": 30, "reserve_up_price": 2}
        plugins |= store(rows[2:]) | {"load": {"series": self.load.tolist()}}
        plugins |= {"thermal": {"units": [gas]}, "robust": {"sets": sets}}
        return {"time": TIME | {"steps": 2}, "plugins": plugins, "solver": {"gap": 0}}

    def least_cost(self):
        """The store starts empty, and holds 2 MWh for each MW."""
        falls = np.unique(vertices([0, 0], [1, 1], self.budget), axis=0) * self.fall
        points = list(product(falls, (-self.swing, self.swing)))
        outcomes = [((np.zeros(2), 0.0),) * 2, *product(points, repeat=2)]
        # The three sizes and gas's reserve in each step. Then gas and the store, in each outcome.
        columns = np.eye(5 + 4 * len(outcomes))
        sizes, power, reserve = columns[:2], columns[2], columns[3:5]
        gas, fed = columns[5:].reshape(len(outcomes), 2, 2, -1).transpose(1, 0, 2, 3)
        rows = [(gas[0, step] + reserve[step], self.gas_mw) for step in range(2)]
        for at, outcome in enumerate(outcomes):
            for step, (fall, swing) in enumerate(outcome):
                load, level = self.load[step] * (1 + swing), -fed[at, : step + 1].sum(axis=0)
                weather = (self.weather[step] * (1 - fall) / 2) @ sizes
                supplied = gas[at, step] + fed[at, step]
                rows += [(supplied, load), (-supplied - weather, -load), (-gas[at, step], 0)]
                rows += [(gas[at, step] - gas[0, step] - reserve[step], 0)]
                rows += [(way * fed[at, step] - power, 0) for way in (1, -1)]
                rows += [(-level, 0), (level - 2 * power, 0)]
        cost = 2 * self.hourly @ columns[:3] + (30 * gas[0] + 2 * reserve).sum(axis=0)
        bounds = [(0, None)] * 5 + [(None, None)] * (len(columns) - 5)
        found = linprog(cost, *map(np.array, zip(*rows, strict=True)), bounds=bounds)
        return found.fun if found.success else np.inf


def sized_wind_study(seed, room):
    """As `dispatch_study`, for wind that cannot be curtailed, and is worth building without end."""
    feeder = RandomFeeder(seed)
    rng, controls = feeder.rng, feeder.add_support()
    windy = sorted(map(str, rng.choice(feeder.names, 2, replace=False)))
    (options, loads), sites = feeder.load_set(), np.array([feeder.at(bus) for bus in windy])
    signs = np.array(list(product((-1, 1), repeat=2)))
    shares = 0.5 + 0.4 * (signs[:, None] * vertices([0, 0], [1, 1], 1.5)).reshape(-1, 2)

    def points(sizes):
        return every_sum(loads, -(shares * sizes) @ sites)

    feeder.fit_limits(points(rng.uniform(0.3, 2, 2)), room)
    renewables = {
        "series": 0.5,
        "plants": [{"name": x, "bus": x, "capacity_mw": 1, "curtailable": False} for x in windy],
        "sizing": [{"name": bus, "annual_cost": 8760, "max_size": 3} for bus in windy],
    }
    sets = {"load": options, "wind": {"input": "renewables", "deviation": 0.8, "budget": 1.5}}

    def worst(results):
        return feeder.worst(points(results["renewables.size"].sel(plant=windy).values), controls)

    return feeder.study(renewables=renewables, robust={"sets": sets}), worst
