"""Random stores and rivers that trade at given prices, and their cost by a plain MILP of our own.

The MILPs share nothing with the plugins. They have a binary in every step, and a row for each rule.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

STEPS = 6


class Milp:
    def __init__(self):
        self.columns, self.rows = [], []

    def add(self, low=0.0, high=np.inf, cost=0.0, integer=False):
        self.columns.append((low, high, cost, integer))
        return len(self.columns) - 1

    def hold(self, terms, low=-np.inf, high=np.inf):
        self.rows.append((terms, low, high))

    def least_cost(self):
        """None if it is infeasible."""
        matrix = np.zeros((len(self.rows), len(self.columns)))
        for row, (terms, _, _) in enumerate(self.rows):
            for column, factor in terms:
                matrix[row, column] += factor
        low, high, cost, integer = zip(*self.columns, strict=True)
        rules = LinearConstraint(matrix, *list(zip(*self.rows, strict=True))[1:])
        found = milp(
            cost,
            constraints=rules,
            bounds=Bounds(low, high),
            integrality=integer,
            options={"mip_rel_gap": 0},
        )
        return found.fun if found.success else None


def at(row, column, step, default=0.0):
    value = row.get(column, default)
    return value[step] if isinstance(value, list) else value


def _draw(rng, low, high):
    """One value, or one for each step."""
    return rng.uniform(low, high, STEPS if rng.random() < 0.5 else None)


def _some(rng, share, columns):
    return {name: np.round(x, 2).tolist() for name, x in columns.items() if rng.random() < share}


def _fixed_level(rng, low, high):
    levels = np.full(STEPS, -1.0)
    levels[rng.integers(2, STEPS)] = rng.uniform(low, high)
    return levels


def _study(rng, hours, **plugins):
    prices = rng.uniform(-30, 80, STEPS).round(1).tolist()
    return {
        "time": {"start": "2026-01-13", "step": f"{hours * 60:g}min", "steps": STEPS},
        "plugins": {"market": {"prices": prices}, **plugins},
        "solver": {"gap": 0},
    }


def hours_of(study):
    return float(study["time"]["step"].removesuffix("min")) / 60


def random_stores(seed):
    rng, units, sizing, energy_sizing = np.random.default_rng(seed), [], [], []
    for name in "abc":
        store = _some(rng, 1, {"power_mw": _draw(rng, 2, 6), "energy_mwh": _draw(rng, 8, 14)})
        store |= _some(rng, 0.6, {"initial_mwh": rng.uniform(0, 16)})
        store |= _some(rng, 0.15, {"min_charge_mw": _draw(rng, 0, 2), "min_discharge_mw": 1.5})
        store |= _some(rng, 0.2, {"level_mwh": _fixed_level(rng, 4, 8), "max_final_mwh": 8})
        options = {
            "charge_mw": _draw(rng, 2, 6),
            "min_mwh": _draw(rng, -2, 4),
            "charge_efficiency": _draw(rng, 0.6, 1),
            "discharge_efficiency": _draw(rng, 0.6, 1),
            "loss_per_h": _draw(rng, 0, 0.1),
            "inflow_mw": _draw(rng, -1, 2),
            "spills": 1,
            "simultaneous": rng.integers(0, 2, STEPS),
            "final_mwh": rng.uniform(0, 8),
            "cost_per_mwh": _draw(rng, -5, 5),
            "charge_cost_per_mwh": _draw(rng, -5, 5),
            "holding_cost": _draw(rng, -1, 2),
            "spillage_cost": _draw(rng, 0, 9),
            "emissions_t_per_mwh": 0.3,
        }
        units.append({"name": name} | store | _some(rng, 0.4, options))
        for table, most in ((sizing, 12), (energy_sizing, 30)):
            if rng.random() < 0.25:
                table.append({"name": name, "annual_cost": rng.uniform(1e4, 1e5), "max_size": most})
    storage = {"units": units, "sizing": sizing, "energy_sizing": energy_sizing}
    return _study(rng, rng.choice([0.5, 1, 2]), storage=storage)


def cost_of_stores(study):
    model, storage = Milp(), study["plugins"]["storage"]
    prices, hours = study["plugins"]["market"]["prices"], hours_of(study)
    for store in storage["units"]:
        scales = []
        for option, column in (("sizing", "power_mw"), ("energy_sizing", "energy_mwh")):
            nominal = np.max(store[column])
            row = next((each for each in storage[option] if each["name"] == store["name"]), None)
            cost = row and row["annual_cost"] * nominal * STEPS * hours / 8760
            scales.append(row and model.add(0, row["max_size"] / nominal, cost))
        power = model.add(1, 1) if scales[0] is None else scales[0]
        energy = power if scales[1] is None else scales[1]
        _add_store(model, store, prices, hours, power, energy, scales == [None, None])
    return model.least_cost()


def _add_store(model, store, prices, hours, power, energy, is_built):
    initial = store.get("initial_mwh")
    start = level = model.add(-np.inf) if initial is None else model.add(initial, initial)
    can_return = is_built and initial is not None
    low = initial if can_return and initial < at(store, "min_mwh", 0) else np.inf
    high = initial if can_return and initial > at(store, "energy_mwh", 0) else -np.inf
    for t, price in enumerate(prices):
        most_out = at(store, "power_mw", t)
        most_in, inflow = at(store, "charge_mw", t, most_out), at(store, "inflow_mw", t)
        into, out_of = (at(store, f"{way}_efficiency", t, 1) for way in ("charge", "discharge"))
        kept = (1 - at(store, "loss_per_h", t)) ** hours
        spillable = max(inflow, 0) * store.get("spills", False)
        drawn = model.add(cost=(price + at(store, "charge_cost_per_mwh", t)) * hours)
        fed = model.add(cost=(at(store, "cost_per_mwh", t) - price) * hours)
        spilled = model.add(0, spillable, at(store, "spillage_cost", t) * hours)
        modes = [model.add(0, 1, integer=True) for _ in range(2)]
        ways = (drawn, most_in, "min_charge_mw"), (fed, most_out, "min_discharge_mw")
        for (flow, most, least), on in zip(ways, modes, strict=True):
            model.hold([(flow, 1), (power, -most)], high=0)
            model.hold([(flow, 1), (on, -100)], high=0)
            model.hold([(flow, 1), (power, -at(store, least, t)), (on, -100)], low=-100)
        model.hold([(on, 1) for on in modes], high=1 + at(store, "simultaneous", t))
        before, level = level, model.add(-np.inf, cost=at(store, "holding_cost", t) * hours)
        flows = [(drawn, -into * hours), (fed, hours / out_of), (spilled, hours)]
        model.hold([(level, 1), (before, -kept), *flows], inflow * hours, inflow * hours)
        floor, ceiling = at(store, "min_mwh", t), at(store, "energy_mwh", t)
        low = low * kept + (most_in * into + inflow) * hours
        high = high * kept + (inflow - spillable - most_out / out_of) * hours
        low, high = (low if low < floor else np.inf), (high if high > ceiling else -np.inf)
        model.hold([(level, 1), (energy, -min(floor, max(low, 0)))], low=0)
        model.hold([(level, 1), (energy, -max(ceiling, min(high, initial or 0)))], high=0)
        if (fixed := at(store, "level_mwh", t, -1)) != -1:
            model.hold([(level, 1)], fixed, fixed)
    most_final = store.get("max_final_mwh", np.inf)
    restored = -np.inf
    if initial is None:
        model.hold([(level, 1), (start, -1)], 0, 0)
    elif fixed == -1:
        restored = min(initial, most_final, ceiling * model.columns[energy][1])
    model.hold([(level, 1)], store.get("final_mwh", restored), most_final)


def random_river(seed):
    """Four plants, each of which may feed one that is further down."""
    rng, plants, names = np.random.default_rng(seed), [], "wxyz"
    for position, name in enumerate(names):
        plant = _some(rng, 1, {"p_max_mw": _draw(rng, 3, 9), "inflow_mw": _draw(rng, 0.5, 4)})
        plant |= _some(rng, 0.3, {"count": 2, "min_release_mw": _draw(rng, 0, 0.5)})
        if rng.random() < 0.7:
            plant |= _some(rng, 1, {"storage_mwh": _draw(rng, 10, 20)})
            plant |= _some(rng, 0.7, {"initial_mwh": rng.uniform(4, 10)})
            plant |= _some(rng, 0.2, {"level_mwh": _fixed_level(rng, 5, 8)})
            options = {"min_mwh": _draw(rng, 0, 4), "final_mwh": 5, "pump_mw": _draw(rng, 1, 5)}
            plant |= _some(rng, 0.4, options) | {"pump_efficiency": 0.8}
        if position < 3 and rng.random() < 0.85:
            plant["downstream"] = names[rng.integers(position + 1, 4)]
            options = {"delay_h": rng.uniform(0, 3), "downstream_ratio": rng.uniform(0.3, 2)}
            plant |= _some(rng, 0.6, options | {"initial_release_mw": 2})
        plants.append({"name": name} | plant)
    return _study(rng, rng.choice([0.5, 1, 2]), hydro={"plants": list(rng.permutation(plants))})


def cost_of_river(study):
    model, plants = Milp(), study["plugins"]["hydro"]["plants"]
    prices, hours = study["plugins"]["market"]["prices"], hours_of(study)
    flows = {}
    for plant in plants:
        for t, price in enumerate(prices):
            most, pump = (at(plant, c, t) * plant.get("count", 1) for c in ("p_max_mw", "pump_mw"))
            fed, drawn = model.add(0, most, -price * hours), model.add(0, pump, price * hours)
            flows[plant["name"], t] = fed, model.add(), drawn
    for plant in plants:
        above = [each for each in plants if each.get("downstream") == plant["name"]]
        _add_plant(model, plant, above, flows, hours)
    return model.least_cost()


def _add_plant(model, plant, above, flows, hours):
    units, initial = plant.get("count", 1), plant.get("initial_mwh")
    start = level = model.add() if initial is None else model.add(*[initial * units] * 2)
    if initial is None:
        model.hold([(start, 1 / units)], at(plant, "min_mwh", -1), at(plant, "storage_mwh", -1))
    for t in range(STEPS):
        fed, spilled, drawn = flows[plant["name"], t]
        inflow, least = (at(plant, c, t) * units for c in ("inflow_mw", "min_release_mw"))
        arriving, lifted_out = [], []
        for other in above:
            ratio, delay = other.get("downstream_ratio", 1), other.get("delay_h", 0) / hours
            lifted_out.append((flows[other["name"], t][2], ratio * other.get("pump_efficiency", 1)))
            for sent in range(-9, t + 1):
                overlap = ratio * max(0, min(sent + 1 + delay, t + 1) - max(sent + delay, t))
                if sent >= 0:
                    arriving += [(flow, -overlap) for flow in flows[other["name"], sent][:2]]
                else:
                    inflow += overlap * other.get("initial_release_mw", 0) * other.get("count", 1)
        limits = (at(plant, c, t) * units for c in ("min_mwh", "storage_mwh"))
        before, level = level, model.add(*limits)
        own = [(fed, 1), (spilled, 1), (drawn, -plant.get("pump_efficiency", 1))]
        stored = [(level, 1 / hours), (before, -1 / hours)]
        model.hold([*stored, *own, *arriving, *lifted_out], inflow, inflow)
        model.hold([(fed, 1), (spilled, 1)], low=least)
        if (fixed := at(plant, "level_mwh", t, -1)) != -1:
            model.hold([(level, 1 / units)], fixed, fixed)
        if "pump_mw" in plant:
            pumping = model.add(0, 1, integer=True)
            model.hold([(drawn, 1), (pumping, -100)], high=0)
            model.hold([(fed, 1), (pumping, 100)], high=100)
            model.hold([(spilled, 1), (pumping, 1e3)], high=1e3 + least)
            model.hold(
                [(spilled, 1), *arriving], high=inflow + least if above else max(inflow, least)
            )
    if "final_mwh" in plant:
        model.hold([(level, 1 / units)], low=plant["final_mwh"])
    elif fixed == -1 or initial is None:
        model.hold([(level, 1), (start, -1)], low=0)
