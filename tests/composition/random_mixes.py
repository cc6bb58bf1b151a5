"""Seeded synthetic studies of 4 to 8 plugins, with random options and edge values.

python tests/composition/random_mixes.py FIRST STOP    # tries the seeds between, and lists faults
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import pevframe
from pevframe.plugin.registry import installed

START = pd.Timestamp("2026-01-13")
PLUGINS = (
    *("load", "thermal", "renewables", "storage", "hydro", "market", "fleet", "parking_lot"),
    *("grid", "feeder", "reserves", "srr", "frp", "ev_reserve", "stochastic", "robust"),
    *("chargeable_region", "robust_dg", "igdt", "rolling", "converter", "policy"),
    *("tariff", "replay", "hosting", "reinforcement"),
)
_INPUTS = {
    "load.demand_mw": 3,
    "renewables.available_mw": 0.5,
    "renewables.cost_per_mwh": 20,
    "hydro.inflow_mw": 0.5,
    "market.price": 90,
    "tariff.spot_price": 90,
    "feeder.load_mw": 0.5,
    "storage.inflow_mw": 0.2,
    "converter.max_mw": 1,
    "thermal.available_mw": 3,
    "thermal.p_min_mw": 1,
    "thermal.cost_per_mwh": 90,
    "thermal.carbon_price": 50,
}
"""The inputs that may be uncertain, each with the highest value that a scenario gives it."""
_VARIED_ELEMENT = {"feeder": "end", "thermal": "a", "hydro": "dam", "converter": "pump"}


class Mix:
    """Each method that is named after a plugin draws its options."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.hours, self.steps = self.any(0.25, 0.5, 1, 1, 2, 6), self.any(1, 2, 3, 3, 4, 4)
        self.weight, self.names = self.any(1, 1, 1, 365), set()
        while not (4 <= len(self.names) <= 8 and {"thermal", "market", "tariff"} & self.names):
            self.names = _with_required(
                self.rng.choice(PLUGINS, self.any(4, 4, 5, 5, 6, 7, 8), False)
            )

    def study(self):
        self.plugins = plugins = {}
        for name in (name for name in PLUGINS if name in self.names):
            plugins[name] = getattr(self, name)()
        time = {"start": str(START), "step": f"{60 * self.hours:g}min", "steps": self.steps}
        time["weight"] = self.weight
        solver = {"gap": self.any(0, 0.001, 0.05), "time_limit": 60}
        return {"time": time, "plugins": plugins, "solver": solver}

    def any(self, *values):
        return values[self.rng.integers(len(values))]

    def some(self, **choices):
        """Each option at one of its values, or as likely left out."""
        return {key: self.any(*values) for key, values in choices.items() if self.any(False, True)}

    def series(self, low, high):
        values = self.rng.uniform(low, high, self.steps).round(2)
        return self.any(
            values, values, values, values * 0 + high, values * (values > values[0])
        ).tolist()

    def bus(self):
        buses = ["north", "city"] * ("grid" in self.names) + ["end"] * ("feeder" in self.names)
        return {"bus": self.any(*buses)} if buses else {}

    def product(self):
        return self.some(
            direction=["up", "down"], response_h=[0.01, 1], duration_h=[0, 0.25, 2, 50]
        )

    def seldom(self, **choices):
        """As `some`, but each option is left out three times in four."""
        return self.some(**choices) if self.any(False, True) else {}

    def sizing(self, name, key="sizing"):
        """In half of the draws, a table that sizes one element."""
        row = {"name": name, "annual_cost": self.any(0, 2e4, 2e4, 2e5)}
        row |= self.some(module_size=[0.25, 1]) | self.seldom(existing_size=[1], min_size=[0.5])
        return self.some(**{key: [[row | {"max_size": self.any(1, 3, 3, 6, 6, 6, None)}]]})

    def load(self):
        return {"series": self.series(0.5, 3), "voll": self.any(None, 0, 3000, 3000, 3000)}

    def thermal(self):
        units = []
        for name in "abc"[: self.any(2, 3)]:
            unit = {"name": name, "p_max_mw": 3, "cost_per_mwh": self.any(-5, 0, 20, 20, 60)}
            unit |= self.some(p_min_mw=[0.1, 0.1, 1, 3], count=[0, 1, 2, 3], startup_cost=[0, 50])
            unit |= self.some(cost_per_mw2h=[0, 2], no_load_cost_per_h=[5], shutdown_cost=[3])
            unit |= self.some(min_up_h=[1, 100], min_down_h=[1, 100], initial_status_h=[-0.5, 9])
            unit |= self.some(ramp_up_mw_per_h=[0, 1, 20], ramp_down_mw_per_h=[0, 1, 20])
            unit |= self.some(startup_mw=[3], reserve_up_price=[0, 2], activation_up_price=[70])
            unit |= self.some(emissions_t_per_mwh=[0.5], quick_start_mw=[0, 0, 3])
            unit |= {"technology": "coal"} if name == "a" else {"fuel": "gas", "heat_rate": 2}
            units.append(unit | self.bus() | {"mttf_h": self.any(50, 1000)})
        options = self.some(carbon_price=[0, 30, self.series(0, 50)], cost_scale=[0, 1, 2])
        outage = [self.any(3, 3, 3, 2, 0) for _ in range(self.steps)]
        status = [self.any(-1, -1, -1, 0, 1) for _ in range(self.steps)]
        options |= self.some(available_mw=[{self.any("a", "b"): outage}])
        options |= self.seldom(cost_per_mwh=[{"a": self.series(0, 60)}], status=[{"b": status}])
        options |= self.seldom(p_min_mw=[{"a": self.series(0, 1)}])
        options |= self.seldom(fuel_prices=[{"gas": self.series(1, 9)}])
        fuels = [{"name": "gas", "price": 4, "emissions_t": 0.2}]
        return {"units": units, "fuels": fuels} | options | self.sizing(self.any("a", "b"))

    def renewables(self):
        plant = {"name": "wind"} | self.bus() | self.some(curtailable=[True, True, False])
        more = self.some(spillage_cost=[-5, 0, 40], reserve=[True], scale=[0, 1, 3])
        more |= self.sizing("wind") | self.seldom(cost_per_mwh=[{"wind": self.series(0, 9)}])
        return {"series": {"wind": self.series(0, 1)}, "plants": [plant]} | more

    def storage(self):
        store = {"name": "cell", "power_mw": self.any(0, 0.5, 5), "energy_mwh": self.any(0, 1, 1)}
        store |= self.some(charge_efficiency=[0.5, 1], discharge_efficiency=[0.9], loss_per_h=[0.1])
        store |= self.some(initial_mwh=[0, store["energy_mwh"]], final_mwh=[0], cost_per_mwh=[4])
        store |= self.seldom(inflow_mw=[0.1, self.series(0, 0.3)], spills=[True], holding_cost=[1])
        store |= self.seldom(simultaneous=[True], emissions_t_per_mwh=[0.1])
        store |= self.seldom(min_discharge_mw=[store["power_mw"] / 5])
        options = self.seldom(power_mw=[{"cell": self.series(0, 1)}])
        if store["power_mw"] and store["energy_mwh"]:
            options |= self.sizing("cell") | self.any({}, self.sizing("cell", "energy_sizing"))
        return {"units": [store | self.bus()]} | options

    def converter(self):
        unit = {"name": "pump", "max_mw": 1, "from_bus": self.bus().get("bus", "town")}
        unit |= self.some(cost_per_mwh=[-50, 3], ramp_up_mw_per_h=[0.5], emissions_t_per_mwh=[0.1])
        options = self.sizing("pump") | self.seldom(max_mw=[{"pump": self.series(0, 1)}])
        if not self.bus():
            return {"units": [unit]} | options
        unit |= {"to_bus": "heat", "efficiency": self.any(0.7, 3, self.series(2, 3))}
        units = [unit, {"name": "radiator", "from_bus": "heat", "max_mw": 2, "cost_per_mwh": -30}]
        units += [{"name": "boiler", "to_bus": "heat", "max_mw": 1, "cost_per_mwh": 25}]
        return {"units": units, "buses": ["heat"]} | options | self.some(buffered=[["heat"]])

    def policy(self):
        hours = self.hours * self.steps * self.weight
        named = next((name for name in ("market", "tariff") if name in self.names), "coal")
        caps = [{"of": "energy", "max": self.any(1, 3) * hours, "technologies": [named]}]
        if "thermal" in self.names:
            caps += [{"of": "emissions", "max": self.any(0, 0.5, 2) * hours}] * 2
        if any("sizing" in each for each in self.plugins.values()):
            caps += [{"of": "size", "max": self.any(1, 4)}] * 2
        terms = self.some(excess_price=[100], in_worst_cases=[False])
        return {"caps": {"cap": self.any(*caps) | terms}}

    def hydro(self):
        plant = {"name": "dam", "p_max_mw": self.any(0, 0.5, 2), "storage_mwh": self.any(0, 2, 2)}
        plant |= self.some(inflow_mw=[0, 0.2, 5], pump_efficiency=[0.75, 1])
        plant |= self.some(pump_mw=[0.5, 2]) if plant["storage_mwh"] else {}
        plant |= self.some(count=[0, 1, 2], p_min_mw=[0, plant["p_max_mw"]], initial_mwh=[0])
        return {
            "plants": [plant | self.bus() | self.some(spillage_cost=[9], no_load_cost_per_h=[1])]
        }

    def market(self):
        limits = self.some(buy_limit_mw=[0, 1, 5, 5], sell_limit_mw=[0, 1])
        terms = self.some(buy_fee=[0, 30], sell_fee=[5], firm=[True], imbalance_price=[0, 20])
        sold = {name: self.product() | {"price": self.series(0, 40)} for name in ("m1", "m2")}
        sold = dict(list(sold.items())[: self.any(0, 0, 1, 2)])
        terms |= self.seldom(peak_price=[30])
        return {"prices": self.series(-20, 90), "reserve": sold} | limits | terms | self.bus()

    def tariff(self):
        tiers = [{"up_to_kw": 900, "price_per_kw": 9}, {"price_per_kw": self.any(4, 15)}]
        demand = self.any({"price_per_kw": 12}, {"tiers": tiers})
        options = self.some(energy_price_per_kwh=[0.02], export_price_per_kwh=[0.01, 0.2])
        options |= self.some(demand_charges=[{"peak": demand}], fixed_per_month=[50])
        options |= self.seldom(minimum_per_month=[90_000], part_month=["in_full"])
        options |= self.seldom(peak_so_far_kw=[800]) if "demand_charges" in options else {}
        limits = {"import_limit_kw": self.any(1000, 5000), "export_limit_kw": self.any(0, 1000)}
        options |= self.sizing("meter") | self.bus()
        return {"spot_price_per_mwh": self.series(-20, 90)} | limits | options

    def fleet(self):
        homes, depot = self.vehicles(), self.vehicles()
        homes["charging"] = self.any("immediate", "immediate", "smart", "v2g", "flatten")
        depot["charging"] = self.any("smart", "v2g", "v2g")
        both = "parking_lot" in self.names or self.any(False, True)
        aggregation = self.any("auto", "vehicles", "profiles", "profiles", "pooled")
        for each in (homes, depot)[: 1 if "parking_lot" in self.names else 2]:
            each |= {"unmet_price": 2000} if "replay" in self.names else {}
        fleets = {"homes": homes} | ({"depot": depot} if both else {})
        if aggregation != "pooled" and self.any(False, True):
            fleets["vans"] = self.vans()
        return {"fleets": fleets, "aggregation": aggregation}

    def vehicles(self):
        options = self.some(efficiency=[0.8, 1], min_soc=[0, 0.3], degradation_cost=[0, 10])
        options |= self.some(reserve=[True, False], ends=["clip", "wrap"], scale=[0, 1, 1, 2])
        options |= self.some(site_limit_kw=[0, 150, 300, 1000, 1000]) | self.bus()
        if self.any(False, False, False, True):
            return options | {"vehicles": self.any(0, 1, 8), "max_kw": 11, "ends": "clip"}
        return options | {"sessions": [self.stay(number) for number in range(self.any(1, 2, 4))]}

    def vans(self):
        """Vehicles that are tracked one by one, with a trip each."""
        minutes, trips = int(60 * self.hours * self.steps), []
        for number in range(self.any(1, 2, 3)):
            leaves, returns = np.sort(self.rng.choice(np.arange(1, minutes), 2, replace=False))
            times = {"start": leaves, "end": returns}
            trip = {key: str(START + pd.Timedelta(minutes=at)) for key, at in times.items()}
            trips.append(trip | {"vehicle": f"van{number}", "energy_kwh": self.any(0, 2, 30)})
        rules = ("smart", "smart", "v2g", "v2g", "immediate", "least_laxity")
        options = {"trips": trips, "battery_kwh": 60, "max_kw": 50, "charging": self.any(*rules)}
        options |= self.some(efficiency=[0.9], min_soc=[0.2], min_kw=[10], taper_soc=[0.6])
        options |= self.some(chargers=[1, 2], reserve=[True, False], site_limit_kw=[60])
        options |= self.seldom(plug_in_cost=[0.1]) if "chargers" in options else {}
        priced = "replay" in self.names or self.any(False, True, True)
        options |= {"unmet_price": 2000} if priced else {}
        options |= {"start_soc": 0.7} if "replay" in self.names or self.any(False, True) else {}
        return options | self.bus()

    def stay(self, number):
        horizon = int(60 * self.hours * self.steps)
        arrival = int(self.any(0, -10, self.rng.integers(horizon)))
        minutes = int(self.any(horizon, self.rng.integers(1, horizon + 1)))
        energy = round(self.any(0, 0.3, 0.3, 0.8) * 10 * minutes / 60, 6) * (1 - 1e-6)
        held = self.any(0, 10, 40)
        times = {"arrival": arrival, "departure": arrival + minutes}
        stay = {key: str(START + pd.Timedelta(minutes=at)) for key, at in times.items()}
        stay |= {
            "id": number,
            "energy_kwh": energy,
            "max_kw": 10,
            "count": self.any(0 if number else 1, 20, 20),
        }
        return stay | {"arrival_kwh": held, "battery_kwh": held + energy + self.any(0.001, 30)}

    def parking_lot(self):
        prices = {"up_price": 0.5, "down_price": 0.5}
        options = self.some(pooled=[True], energy=[False, {"price": 12}], reserve=[False, prices])
        options |= self.some(contract_share=[0, 0.5], departure=["as_arrived"])
        if options.get("pooled") and "stochastic" in self.names:
            options |= self.some(balanced_schedule=[False])
        return {"fleets": ["depot"]} | options

    def grid(self):
        ends = [("north", "city"), ("north", "west"), ("west", "city")][: self.any(1, 3)]
        lines = [
            {"from_bus": a, "to_bus": b, "x_pu": 0.1} | self.some(limit_mw=[0.5, 2])
            for a, b in ends
        ]
        options = self.some(lazy=[True, False], overload_price=[500], outages=[True])
        options |= self.some(deliverability=["nodal"])
        if "limit_mw" in lines[0]:
            lines[0]["name"] = "tie"
            options |= self.sizing("tie") | self.seldom(limit_mw=[{"tie": self.series(0.5, 2)}])
        if self.any(False, False, True):
            link = {"name": "dc", "from_bus": "north", "to_bus": "city", "max_mw": 0.5}
            options |= {"links": [link | self.some(loss_share=[0.05])]}
            options |= self.sizing("dc", "link_sizing")
        return {"lines": lines, "default_bus": "city"} | options

    def feeder(self):
        options = self.some(rating_scale=[0.5]) | self.seldom(violation_price=[1, 1000])
        options |= {"upstream_bus": "city"} if "grid" in self.names else {}
        return options | self.any(self.balanced_feeder, self.balanced_feeder, self.circuit)()

    def circuit(self):
        self.plugins["opendss"] = {"file": Path(__file__).with_name("two_buses.dss")}
        options = self.some(v_min_pu=[0.9, 0.96], loss_price=[0, 50])
        return options | self.some(regulators=["decided", "fixed"])

    def balanced_feeder(self):
        line = {"from_bus": "head", "to_bus": "end", "r_ohm": self.any(0, 1, 4), "x_ohm": 2}
        options = self.some(v_min_pu=[0.9, 0.97], loss_price=[0, 50], loss_segments=[2, 20])
        options |= self.some(capacitors=[[{"name": "c", "bus": "end", "step_mvar": 0.1}]])
        bus = {"name": "end", "load_mw": self.any(0, 0.4, 0.4, 0.4), "load_mvar": self.any(0, 0.1)}
        return {"kv": 10, "lines": [line | self.some(rating_mva=[1, 3])], "buses": [bus]} | options

    def hosting(self):
        options = self.some(direction=["generation", "both"], allocation=["total", "none"])
        return {"buses": ["end"]} | options | self.some(power_factor=[0.9])

    def reinforcement(self):
        line = "line.end" if "opendss" in self.plugins else "head-end"
        cost = self.any(0, 1000, 1e6)
        return {"candidates": [{"name": "twin", "lines": line, "factor": 2, "annual_cost": cost}]}

    def reserves(self):
        def required():
            size = self.some(requirement_mw=[0, 0.4], share_of_load=[0.1], largest_unit=[0, 0.5])
            rules = self.some(online_only=[False], within_ramp=[True], deployable=[False])
            return self.product() | size | rules | {"shortfall_price": self.any(None, 0, 200, 200)}

        return {"products": {name: required() for name in ("r1", "r2")[: self.any(1, 2)]}}

    def srr(self):
        methods = ["largest_unit", *["paper", "search"] * ("thermal" in self.names)]
        options = self.some(method=methods, outage_h=[0.25, 3])
        vehicles = self.some(availability=[0, 0.5], compensation=[0, 500])
        return {"voll": 3000, "vehicles": vehicles} | options | self.some(load_following=[0.05])

    def frp(self):
        node = {"name": "n", "park": 0.2, "leave_part": 0.1, "fill": self.any(0, 0.3)} | self.bus()
        chain = {"nodes": [node], "vehicles": self.any(0, 50)} | self.some(efficiency=[0.9])
        options = self.some(uncertainty_mw=[0, 0.3], response_h=[1], duration_h=[0, 2])
        return {"shortfall_price": self.any(0, 250)} | options | self.some(fleet=[chain])

    def ev_reserve(self):
        options = self.some(
            vehicle_role=[False], secondary=[{"duration_h": 2, "within_ramp": True}]
        )
        options |= self.some(largest_unit_mw=[0, 0.3], fast_charging=[{"vehicles": 100}])
        options |= {} if "thermal" in self.names else {"tertiary": {"providers": ["ev_reserve"]}}
        return {"primary_mw": self.any(0, 0.1), "shortfall_price": self.any(0, 300)} | options

    def varied(self):
        """Some inputs, by a name for their source or set."""
        keys = [key for key in _INPUTS if key.partition(".")[0] in self.names]
        chosen = [key for key in keys if self.any(False, False, True)] or keys[:1]
        return {key.replace(".", "-"): key for key in chosen}

    def stochastic(self):
        uncertain = {}
        for name, key in self.varied().items():
            series = {label: self.series(0, _INPUTS[key]) for label in ("low", "high")}
            element = _VARIED_ELEMENT.get(key.partition(".")[0])
            if element and not key.endswith("carbon_price"):
                series = {label: {element: mw} for label, mw in series.items()}
            uncertain[name] = {"input": key, "series": series}
        options = self.some(
            risk=[{"weight": w, "confidence": c} for w in (0.5, 1) for c in (0, 0.9)]
        )
        if "fleet" in self.names and (not uncertain or self.any(False, False, True)):
            uncertain["fleet"], options["scenarios"] = {"draw": True}, 2
        return {"uncertain": uncertain} | options | self.some(value=[False, False, False, True])

    def robust(self):
        sets = {
            name: {"input": key, "deviation": self.any(0, 0.1, 0.1, 1)} | self.some(budget=[0, 0.5])
            for name, key in self.varied().items()
        }
        return {"sets": sets} | self.some(redispatch=[True, False])

    def chargeable_region(self):
        return {"samples": self.any(1, 20)} | self.some(confidence=[0.5, 1], compensation=[1])

    def robust_dg(self):
        plant = {"buses": ["end"], "unit_mw": 0.25, "max_mw": self.any(0, 2), "lifetime_years": 20}
        plant |= {"investment_per_mw": self.any(0, 500_000)}
        plant |= self.any({"profile": self.series(0, 1)}, {"cost_per_mwh": 30})
        options = self.some(curtailment_price=[0, 50], load_growth=[[1, 1.2]])
        options |= self.some(ev_growth=[[1, 1.5]]) if "fleet" in self.names else {}
        return {"technologies": {"dg": plant}, "samples": 20} | options

    def igdt(self):
        aim = self.any({"radius": 0}, {"radius": 1}, {"radius": 1}, {"target": -5000, "starts": 1})
        aim |= self.some(contract_price=[40]) if "fleet" in self.names else {}
        return aim | {"sd": self.any(5, 5, 0)} | self.some(correlation=[0.5, 1])

    def rolling(self):
        return {
            "window_h": self.hours * -(-self.steps // self.any(2, 2, 2, 3)),
            "look_ahead_h": self.any(0, self.hours, 24),
        }

    def replay(self):
        return self.some(method=["known"], prices_published_h=[None], compare=[False])


def _with_required(names):
    found, waiting = set(), [*map(str, names)]
    while waiting:
        found.add(name := waiting.pop())
        waiting += installed()[name][0].load().requires
    return found


def verdict(seed):
    """`solved`, `infeasible` or `refused`. A crash or a failed audit is raised."""
    try:
        pevframe.run(Mix(seed).study())
    except pevframe.PluginError:
        raise
    except pevframe.InputError:
        return "refused"
    except pevframe.InfeasibleError:
        return "infeasible"
    return "solved"


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            counts[verdict(seed)] += 1
        except Exception as error:
            counts["faulty"] += 1
            print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
    print(dict(counts))
    sys.exit(bool(counts["faulty"]))
