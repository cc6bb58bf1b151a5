"""Small synthetic UnitCommitment.jl instances. Between them, the random ones use every key."""

import json

import numpy as np


def generator(mw, cost, more=None):
    """A thermal unit at bus b, which has been on at its minimum for five hours."""
    curve = {"Production cost curve (MW)": mw, "Production cost curve ($)": cost}
    initial = {"Initial status (h)": 5, "Initial power (MW)": mw[0]}
    return {"Bus": "b", **curve, **initial, **(more or {})}


def instance(load, generators, more=None):
    """Hourly steps at the one bus b."""
    parameters = {"Version": "0.4", "Time horizon (h)": len(load)}
    buses = {"b": {"Load (MW)": load}}
    return {"Parameters": parameters, "Buses": buses, "Generators": generators, **(more or {})}


def written(folder, *instances):
    """A study of these instances, each in a file of its own."""
    paths = [folder / f"s{number}.json" for number in range(1, len(instances) + 1)]
    for path, instance in zip(paths, instances, strict=True):
        path.write_text(json.dumps(instance))
    return {"plugins": {"ucjl": {"files": paths}}, "solver": {"gap": 0}}


def random_scenarios(seed):
    """One to three instances with the same units and horizon, and otherwise drawn apart."""
    rng = np.random.default_rng(seed)
    shape = int(rng.integers(3, 7)), int(rng.choice([60, 60, 30, 15])), int(rng.integers(2, 5))
    count = int(rng.choice([1, 1, 1, 2, 3]))
    scenarios = [_Draw(rng, *shape, is_alone=count == 1).instance() for _ in range(count)]
    for each in scenarios[1:]:
        for name, first in scenarios[0]["Generators"].items():
            if first["Type"] == "Thermal":
                kept = ("Initial status (h)", "Initial power (MW)")
                each["Generators"][name] |= {key: first[key] for key in kept}
    return scenarios


class _Draw:
    def __init__(self, rng, steps, minutes, units, is_alone):
        self.rng, self.steps, self.minutes, self.units = rng, steps, minutes, units
        self.is_alone = is_alone
        self.rarely = 0.15 if is_alone else 0.04  # rules that may leave no shared commitment
        self.buses = [f"b{number}" for number in range(rng.choice([1, 3, 4]))]

    def maybe(self, chance=0.5):
        return bool(self.rng.random() < chance)

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 2)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def series(self, low, high, chance=0.4):
        if self.maybe(chance):
            return [self.number(low, high) for _ in range(self.steps)]
        return self.number(low, high)

    def some(self, entries, chance=0.6):
        return {key: value for key, value in entries.items() if self.maybe(chance)}

    def flags(self, choices):
        return [self.pick(choices) for _ in range(self.steps)]

    def instance(self):
        parameters = {"Time horizon (min)": self.steps * self.minutes, "Version": "0.4"}
        parameters |= {"Time step (min)": self.minutes, "Scenario weight": self.number(0.2, 3)}
        parameters |= self.some({"Power balance penalty ($/MW)": self.series(150, 900)})
        share = self.units / len(self.buses)
        instance = {
            "Parameters": parameters,
            "Buses": {
                bus: {"Load (MW)": self.series(15 * share, 75 * share, 0.9)} for bus in self.buses
            },
            "Generators": {f"g{number}": self.thermal() for number in range(self.units)},
            "Storage units": self.some({"su1": self.store(), "su2": self.store()}, 0.3),
            "Price-sensitive loads": self.some({"p1": self.bid(), "p2": self.bid()}, 0.4),
        }
        if len(self.buses) > 1 and self.maybe(0.3):
            instance["Buses"]["b1"]["Load (MW)"] = self.series(-10, 5)
        self.add_reserves(instance)
        instance["Generators"] |= self.some({"w1": self.profiled(), "w2": self.profiled()}, 0.4)
        if len(self.buses) > 1 and self.maybe(0.8):
            instance |= self.network()
        return instance

    def thermal(self):
        chance = 0.8 * self.maybe(0.3)
        widths = [self.series(0, 30, chance)]
        widths += [self.series(10, 35, chance) for _ in range(self.pick([0, 1, 2, 3, 3]))]
        slopes = [self.series(10, 40, chance), *(self.series(0, 15, chance) for _ in widths[1:])]
        widths, slopes = (
            np.array([np.broadcast_to(x, self.steps) for x in each]) for each in (widths, slopes)
        )
        slopes = slopes.cumsum(axis=0)
        if not chance and self.maybe(0.15):
            slopes = slopes[::-1]
        if chance and self.maybe(0.3):
            widths[self.rng.integers(len(widths)) :, self.rng.integers(self.steps)] = 0
        mw, cost = widths.cumsum(axis=0), (widths * slopes).cumsum(axis=0) + self.number(0, 300)
        if not chance:
            mw, cost = mw[:, 0], cost[:, 0]
        is_on, low, high = self.maybe(0.6), np.ravel(mw[0])[0], np.ravel(mw[-1])[0]
        before = (
            self.number(0, high + 20) if self.maybe(self.rarely) else self.rng.uniform(low, high)
        )
        down_h = self.pick([1, 1, 2])
        unit = {
            "Type": "Thermal",
            "Bus": self.pick(self.buses),
            "Production cost curve (MW)": mw.tolist(),
            "Production cost curve ($)": cost.tolist(),
            "Initial status (h)": self.pick([1, 2, 5]) if is_on else -self.pick([2, 3, 6]),
            "Initial power (MW)": before * is_on,
            "Minimum downtime (h)": down_h,
            "Startup delays (h)": [down_h, down_h + 1, down_h + 3],
            "Startup costs ($)": sorted(self.number(0, 500) for _ in range(3)),
        }
        unit |= self.some({"Minimum uptime (h)": self.pick([1, 2, 3])})
        unit |= self.some({f"Ramp {way} limit (MW)": self.number(12, 50) for way in ("up", "down")})
        unit |= self.some({f"{x} limit (MW)": self.number(8, 60) for x in ("Startup", "Shutdown")})
        fixed = {
            "Must run?": self.pick([True, self.flags([True, False])]),
            "Commitment status": self.flags([True, False, None, None, None, None]),
        }
        return unit | self.some(dict([self.pick(list(fixed.items()))]), self.rarely)

    def profiled(self):
        plant = {"Type": "Profiled", "Bus": self.pick(self.buses)}
        plant |= {"Cost ($/MW)": self.series(-10, 50), "Maximum power (MW)": self.series(8, 40)}
        return plant | self.some({"Minimum power (MW)": self.series(0, 8)})

    def bid(self):
        terms = {"Revenue ($/MW)": self.series(10, 70), "Demand (MW)": self.series(0, 40)}
        return {"Bus": self.pick(self.buses), **terms}

    def store(self):
        store = {"Bus": self.pick(self.buses), "Maximum level (MWh)": self.series(25, 50)}
        optional = {
            "Minimum level (MWh)": self.series(0, 2),
            "Allow simultaneous charging and discharging": self.pick(
                [False, self.flags([True, False])]
            ),
            "Loss factor": self.series(0, 0.1),
            "Initial level (MWh)": self.number(0, 28),
            "Last period minimum level (MWh)": self.number(0, 8),
            "Last period maximum level (MWh)": self.number(15, 60),
        }
        for way in ("charge", "discharge"):
            store[f"{way.title()} cost ($/MW)"] = self.series(-6, 6)
            store[f"Maximum {way} rate (MW)"] = self.series(15, 30)
            optional[f"Minimum {way} rate (MW)"] = self.series(2, 12)
            optional[f"{way.title()} efficiency"] = self.series(0.7, 1)
        return store | self.some(optional, 0.5)

    def add_reserves(self, instance):
        units, kind = (
            instance["Generators"].values(),
            self.pick(["old", "spinning", "flexiramp", ""]),
        )
        if kind == "old":
            del instance["Parameters"]["Version"]
            instance["Parameters"] |= self.some(
                {"Reserve shortfall penalty ($/MW)": self.series(5, 90)}, 0.8
            )
            instance["Reserves"] = {"Spinning (MW)": self.series(0, 20)}
            for unit in units:
                flag = self.pick([False, self.flags([True, False])])
                unit |= self.some({"Provides spinning reserves?": flag}, 0.4)
        elif kind:
            kinds = {"r1": kind} | self.some({"r2": "spinning"})
            instance["Reserves"] = {
                name: {"Type": each, "Amount (MW)": self.series(0, 25)}
                | self.some({"Shortfall penalty ($/MW)": self.series(-5, 90)}, 0.9)
                for name, each in kinds.items()
            }
            for unit in units:
                products = list(self.some(kinds, 0.7))
                unit["Reserve eligibility"] = products[:1] if kind == "flexiramp" else products

    def network(self):
        ends = [*zip(self.buses, [*self.buses[1:], "b0"], strict=True), ("b0", "b2")]
        lines = {}
        for number, (source, target) in enumerate(ends):
            limits = {
                "Normal flow limit (MW)": self.series(10, 50),
                "Emergency flow limit (MW)": self.series(15, 70),
                "Flow limit penalty ($/MW)": self.pick(
                    [self.series(5, 200)] * 4 + [self.flags([0, 50])]
                ),
            }
            line = {
                "Source bus": source,
                "Target bus": target,
                "Susceptance (S)": self.number(3, 30),
            }
            lines[f"l{number}"] = line = line | self.some(limits)
            if not self.is_alone and "Emergency flow limit (MW)" in line:  # or it is warned of
                line["Normal flow limit (MW)"] = 0.8 * np.min(line["Emergency flow limit (MW)"])
        lost = {f"c{name}": {"Affected lines": [name]} for name in lines}
        return {"Transmission lines": lines, "Contingencies": self.some(lost, 0.4)}
