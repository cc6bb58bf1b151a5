"""A second model of UnitCommitment.jl instances, from their JSON, with SciPy alone.

It follows the format guide and the rules of the package's validator. Its formulation is the plain
one, with bus angles, cost segments and a big M, and it has no code in common with pevframe.
"""

import gzip
import json
from collections import defaultdict
from itertools import pairwise
from math import inf

import numpy as np
from scipy import optimize, sparse


def read(path):
    content = path.read_bytes()
    text = (gzip.decompress(content) if path.suffix == ".gz" else content).decode()
    return json.JSONDecoder().raw_decode(text)[0]


def solve(*instances, gap=1e-9, seconds=600, surplus=False):
    """The least expected cost that was found, and a bound on it. None if it is infeasible."""
    program, first = _Program(), {}
    weights = [each["Parameters"].get("Scenario weight", 1.0) for each in instances]
    for instance, weight in zip(instances, weights, strict=True):
        program.weight = weight / sum(weights)
        for name, on in _Scenario(program, instance, surplus).status.items():
            for own, shared in zip(on, first.setdefault(name, on), strict=True):
                program.row([(1, own), (-1, shared)], 0, 0)
    return program.solve(gap, seconds)


class _Program:
    def __init__(self):
        self.columns, self.entries, self.sides, self.weight = [], [], [], 1.0

    def column(self, low=0.0, high=inf, cost=0.0, whole=False):
        self.columns.append((low, high, cost * self.weight, whole))
        return len(self.columns) - 1

    def row(self, terms, low=-inf, high=inf):
        self.entries += [(factor, len(self.sides), column) for factor, column in terms]
        self.sides.append((low, high))

    def solve(self, gap, seconds):
        low, high, cost, whole = np.array(self.columns, dtype=float).T
        factors, rows, columns = zip(*self.entries, strict=True)
        matrix = sparse.csr_array((factors, (rows, columns)), (len(self.sides), len(cost)), float)
        found = optimize.milp(
            cost,
            integrality=whole,
            bounds=optimize.Bounds(low, high),
            constraints=optimize.LinearConstraint(matrix, *np.array(self.sides, dtype=float).T),
            options={"mip_rel_gap": gap, "time_limit": seconds},
        )
        if found.status == 2:
            return None
        return found.fun, found.mip_dual_bound if whole.any() else found.fun


def _at(entry, key, t, default=None):
    value = entry.get(key)
    value = value[t] if isinstance(value, list) else value
    return default if value is None else value


class _Scenario:
    def __init__(self, program, instance, surplus):
        self.column, self.row, self.instance = program.column, program.row, instance
        given = instance["Parameters"]
        self.per_hour = 60 // given.get("Time step (min)", 60)
        hours = given.get("Time horizon (h)") or given.get("Time (h)")
        self.steps = round((hours or given["Time horizon (min)"] / 60) * self.per_hour)
        self.reserves = instance.get("Reserves", {})
        self.is_old = "Spinning (MW)" in self.reserves
        if self.is_old:
            penalty = given.get("Reserve shortfall penalty ($/MW)")
            old = {"Amount (MW)": self.reserves["Spinning (MW)"], "Type": "spinning"}
            self.reserves = {"all": old | {"Shortfall penalty ($/MW)": penalty}}
        self.injected, self.provided, self.status = defaultdict(list), defaultdict(list), {}
        for name, unit in instance["Generators"].items():
            if unit.get("Type", "Thermal") == "Thermal":
                self.thermal(name, unit)
                continue
            for t in range(self.steps):
                limits = _at(unit, "Minimum power (MW)", t, 0), _at(unit, "Maximum power (MW)", t)
                output = self.column(*limits, _at(unit, "Cost ($/MW)", t))
                self.injected[unit["Bus"], t].append((1, output))
        for store in instance.get("Storage units", {}).values():
            self.storage(store)
        for t in range(self.steps):
            self.demand(t, surplus)
            self.requirements(t)
            self.network(t)

    def thermal(self, name, unit):
        column, row, steps = self.column, self.row, self.steps
        points = [
            [
                [each[t] if isinstance(each, list) else each for each in pair]
                for pair in zip(
                    unit["Production cost curve (MW)"],
                    unit["Production cost curve ($)"],
                    strict=True,
                )
            ]
            for t in range(steps)
        ]
        since, before = (
            round(unit["Initial status (h)"] * self.per_hour),
            unit["Initial power (MW)"],
        )
        big = max(before, *(curve[-1][0] for curve in points))
        limits = [
            min(unit.get(f"{key} limit (MW)", inf), big)
            for key in ("Ramp up", "Ramp down", "Startup", "Shutdown")
        ]
        ramp_up, ramp_down, first_mw, last_mw = limits
        up, down = (unit.get(f"Minimum {x}time (h)", 1) * self.per_hour for x in ("up", "down"))
        delays = [each * self.per_hour for each in unit.get("Startup delays (h)", [1])]
        costs = unit.get("Startup costs ($)", [0])
        on, output = {-1: column(since > 0, since > 0)}, {-1: column(before, before)}
        start, stop = {}, {}
        # The switch that began the initial state, as a step before the first.
        (start if since > 0 else stop)[-abs(since)] = column(1, 1)
        for t, curve in enumerate(points):
            on[t], output[t] = column(0, 1, curve[0][1], whole=True), column()
            start[t], stop[t] = column(0, 1, costs[-1], whole=True), column(0, 1, whole=True)
            self.injected[unit["Bus"], t].append((1, output[t]))
            if _at(unit, "Must run?", t):
                row([(1, on[t])], 1, 1)
            if (fixed := _at(unit, "Commitment status", t)) is not None:
                row([(1, on[t])], fixed, fixed)
            row([(1, on[t]), (-1, on[t - 1]), (-1, start[t]), (1, stop[t])], 0, 0)
            row([(1, start[t]), (1, stop[t])], high=1)
            row([(-1, on[t]), *((1, x) for s, x in start.items() if t - s < up)], high=0)
            row([(1, on[t]), *((1, x) for s, x in stop.items() if t - s < down)], high=1)
            warm = []
            for cost, later in zip(costs, delays[1:], strict=False):
                warm.append((1, column(0, 1, cost - costs[-1])))
                row([warm[-1], *((-1, x) for s, x in stop.items() if 0 < t - s < later)], high=0)
            row([*warm, (-1, start[t])], high=0)
            row([(-1, output[t]), (curve[0][0], on[t]), *self.segments(curve, on[t])], 0, 0)
            raised = [(1, output[t]), *self.spinning(unit, t)]
            row([*raised, (-curve[-1][0], on[t])], high=0)
            row(
                [*raised, (-1, output[t - 1]), (-ramp_up, on[t - 1]), (-first_mw, start[t])], high=0
            )
            fall = [(1, output[t - 1]), (-1, output[t])]
            row([*fall, (-ramp_down, on[t]), (-last_mw, stop[t])], high=0)
        self.status[name] = [on[t] for t in range(steps)]
        for product in unit.get("Reserve eligibility", []):
            if self.reserves[product]["Type"] == "flexiramp":
                self.flexiramp(product, points, limits, on, output)

    def segments(self, curve, on):
        """A segment may be used if the one before is full, which matters only if it is cheaper."""
        pieces = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(curve) if b[0] > a[0]]
        slopes = [cost / width for width, cost in pieces]
        is_convex = all(a <= b + 1e-9 for a, b in pairwise(slopes))
        terms, is_open = [], on
        for (width, _), slope in zip(pieces, slopes, strict=True):
            terms.append((1, self.column(cost=slope)))
            self.row([terms[-1], (-width, is_open)], high=0)
            if not is_convex:
                is_open = self.column(0, 1, whole=True)
                self.row([terms[-1], (-width, is_open)], low=0)
        return terms

    def spinning(self, unit, t):
        products = unit.get("Reserve eligibility", [])
        if self.is_old:
            products = ["all"] if _at(unit, "Provides spinning reserves?", t, True) else []
        held = []
        for product in products:
            if self.reserves[product]["Type"].lower() == "spinning":
                held.append((1, self.column()))
                self.provided[product, "up", t].append(held[-1])
        return held

    def flexiramp(self, product, points, limits, on, p):
        """Wang and Hobbs (2016), eq. 19 to 29, with g the most feasible generation."""
        row, (ru, rd, su, sd) = self.row, limits
        big = 2 * max(ru, rd, su, sd, *(curve[-1][0] for curve in points))
        g = [self.column() for _ in points]
        for t, curve in enumerate(points):
            row([(1, p[t]), (-1, g[t])], high=0)
            row([(1, g[t]), (-curve[-1][0], on[t])], high=0)
            row([(1, g[t]), (-1, p[t - 1]), (su - ru, on[t - 1]), (big - su, on[t])], high=big)
            if t + 1 == len(points):
                break
            now, then = on[t], on[t + 1]
            low, high = points[t + 1][0][0], points[t + 1][-1][0]
            row([(1, g[t]), (-sd, now), (sd - big, then)], high=0)
            up, down = self.column(-inf), self.column(-inf)
            for move in ((1, up), (-1, down)):
                row([(1, p[t]), move, (-low, now), (-low, then)], low=-low)
                row([(1, p[t]), move, (-1, g[t + 1]), (big, then)], high=big)
            row([(1, up), (su - ru, now), (big - su, then)], high=big)
            row([(1, down), (sd - rd, then), (big - sd, now)], high=big)
            row([(1, up), (-high, then)], high=0)
            row([(1, down), (-big, now), (low, then)], high=0)
            self.provided[product, "up", t].append((1, up))
            self.provided[product, "down", t].append((1, down))

    def storage(self, store):
        level = self.column(*[store.get("Initial level (MWh)", 0)] * 2)
        for t in range(self.steps):
            before, limits = (
                level,
                (_at(store, "Minimum level (MWh)", t, 0), _at(store, "Maximum level (MWh)", t)),
            )
            level, modes = self.column(*limits), []
            change = [(-1, level), (1 - _at(store, "Loss factor", t, 0), before)]
            for way, sign in (("charge", -1), ("discharge", 1)):
                rate = self.column(cost=_at(store, f"{way.title()} cost ($/MW)", t))
                modes.append((1, mode := self.column(0, 1, whole=True)))
                self.row([(1, rate), (-_at(store, f"Maximum {way} rate (MW)", t), mode)], high=0)
                self.row([(1, rate), (-_at(store, f"Minimum {way} rate (MW)", t, 0), mode)], low=0)
                efficiency = _at(store, f"{way.title()} efficiency", t, 1)
                change.append((-sign * efficiency**-sign / self.per_hour, rate))
                self.injected[store["Bus"], t].append((sign, rate))
            self.row(change, 0, 0)
            if not _at(store, "Allow simultaneous charging and discharging", t, True):
                self.row(modes, high=1)
        least = store.get("Last period minimum level (MWh)", 0)
        self.row([(1, level)], least, store.get("Last period maximum level (MWh)", inf))

    def demand(self, t, surplus):
        penalty = _at(self.instance["Parameters"], "Power balance penalty ($/MW)", t, 1000)
        for name, bus in self.instance["Buses"].items():
            load = _at(bus, "Load (MW)", t)
            self.injected[name, t] += [(-1, self.column(load, load))]
            self.injected[name, t] += [(1, self.column(0, max(load, 0), penalty))]
            if surplus and np.any(bus["Load (MW)"]):
                self.injected[name, t] += [(-1, self.column(cost=penalty))]
        for load in self.instance.get("Price-sensitive loads", {}).values():
            served = self.column(0, _at(load, "Demand (MW)", t), -_at(load, "Revenue ($/MW)", t))
            self.injected[load["Bus"], t].append((-1, served))

    def requirements(self, t):
        for name, reserve in self.reserves.items():
            ways = ["up"]
            if reserve["Type"] == "flexiramp":
                ways = ["up", "down"] if t + 1 < self.steps else []
            for way in ways:
                penalty = _at(reserve, "Shortfall penalty ($/MW)", t, -1)
                shortfall = self.column(0, inf if penalty >= 0 else 0, penalty)
                terms = [(1, shortfall), *self.provided[name, way, t]]
                self.row(terms, low=_at(reserve, "Amount (MW)", t))

    def network(self, t):
        """A power flow of its own for the intact network, and for each line that may be lost."""
        buses, lines = self.instance["Buses"], self.instance.get("Transmission lines", {})
        if not lines:
            self.row([term for bus in buses for term in self.injected[bus, t]], 0, 0)
            return
        key = "Flow limit penalty ($/MW)"
        over = {name: self.column(cost=_at(line, key, t, 5000)) for name, line in lines.items()}
        states = [([], "Normal flow limit (MW)")]
        if any("Emergency flow limit (MW)" in line for line in lines.values()):
            for each in self.instance.get("Contingencies", {}).values():
                states.append((each["Affected lines"], "Emergency flow limit (MW)"))
        for lost, limit in states:
            angle = {bus: self.column(-inf) for bus in buses}
            self.row([(1, angle[next(iter(buses))])], 0, 0)
            balance = {bus: list(self.injected[bus, t]) for bus in buses}
            for name, line in lines.items():
                if name not in lost:
                    ends, b = (line["Source bus"], line["Target bus"]), line["Susceptance (S)"]
                    flow = self.column(-inf)
                    self.row([(-1, flow), (b, angle[ends[0]]), (-b, angle[ends[1]])], 0, 0)
                    for bus, sign in zip(ends, (-1, 1), strict=True):
                        balance[bus].append((sign, flow))
                        if limit in line:
                            self.row([(sign, flow), (-1, over[name])], high=_at(line, limit, t))
            for terms in balance.values():
                self.row(terms, 0, 0)
