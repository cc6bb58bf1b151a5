"""A seeded synthetic PyPSA network, and the features that can be added to it."""

import numpy as np
import pandas as pd
import pypsa

STEPS = 6
ELECTRIC = ["a", "b", "c"]
FEATURES = {}


def feature(function):
    FEATURES[function.__name__] = function
    return function


class Maker:
    """A triangle of lines, a heat bus and a gas bus. Each bus can buy and dump at a high price."""

    def __init__(self, seed):
        self.rng, self.network = np.random.default_rng(seed), pypsa.Network()
        self.is_folder = seed % 5 == 0
        network, hours = self.network, self.pick(1, 1, 2, 0.5)
        network.set_snapshots(pd.date_range("2030-03-01", periods=STEPS, freq=f"{hours}h"))
        network.snapshot_weightings = network.snapshot_weightings * float(hours)
        network.add("Carrier", ["gas", "coal", "wind"], co2_emissions=[0.2, 0.34, 0.0])
        network.add("Bus", ELECTRIC, v_nom=380)
        network.add("Bus", ["heat", "fuel"], carrier=["heat", "gas"])
        for ends in ("ab", "bc", "ac"):
            self.add(
                "Line", bus0=ends[0], bus1=ends[1], x=self.number(5, 40), s_nom=self.number(30, 90)
            )
        for bus in network.buses.index:
            self.add("Load", bus=bus, p_set=self.series(0, 20 if bus == "fuel" else 90))
            self.add("Generator", bus=bus, p_nom=900, marginal_cost=self.number(150, 250))
            self.add("Generator", bus=bus, p_nom=900, sign=-1, marginal_cost=self.number(0, 30))
        self.add("Generator", bus="fuel", p_nom=300, marginal_cost=20, carrier="gas")
        self.generator(carrier="wind", p_max_pu=self.series(0, 1), marginal_cost=0, p_nom=150)
        self.generator(carrier="coal", efficiency=0.4)

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 2)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def series(self, low, high):
        return pd.Series(self.rng.uniform(low, high, STEPS).round(2), self.network.snapshots)

    def either(self, low, high):
        """A number or a series."""
        return self.pick(self.number, self.series)(low, high)

    def sparse(self, low, high):
        return self.series(low, high).where(self.rng.random(STEPS) < 0.4)

    def some(self, **attributes):
        """About half of the attributes."""
        return {key: value for key, value in attributes.items() if self.rng.random() < 0.5}

    def add(self, kind, **attributes):
        """Components are numbered by kind, so that different kinds share their names."""
        name = str(len(self.network.components[kind].static))
        self.network.add(kind, name, **attributes)

    def generator(self, **attributes):
        usual = {"bus": self.pick(*ELECTRIC), "p_nom": self.number(30, 120)}
        usual |= {"marginal_cost": self.number(10, 90), "carrier": self.pick("gas", "coal", "")}
        self.add("Generator", **usual | attributes)

    def link(self, kind="Link", **attributes):
        ends = self.pick(("a", "c"), ("b", "heat"), ("fuel", "a"), ("c", "fuel"))
        usual = {"bus0": ends[0], "bus1": ends[1], "p_nom": self.number(20, 80)}
        self.add(kind, **usual | {"carrier": self.pick("DC", "")} | attributes)

    def storage_unit(self, **attributes):
        usual = {"bus": self.pick(*ELECTRIC), "p_nom": self.number(20, 50), "max_hours": 3}
        usual |= self.some(
            efficiency_store=self.either(0.7, 1),
            efficiency_dispatch=self.either(0.7, 1),
            standing_loss=self.either(0, 0.1),
            cyclic_state_of_charge=True,
            state_of_charge_initial=self.number(0, 60),
            carrier=self.pick("gas", "wind"),
        )
        self.add("StorageUnit", **usual | attributes)

    def store(self, **attributes):
        usual = {"bus": self.pick("a", "heat", "fuel"), "e_nom": self.number(50, 150)}
        loss, start = self.either(0, 0.1), self.number(0, 170)
        usual |= self.some(standing_loss=loss, e_cyclic=True, e_initial=start)
        self.add("Store", **usual | attributes)

    def extendable(self, size="p_nom"):
        """The attributes of an investment, in any of PyPSA's forms."""
        overnight = {"overnight_cost": self.number(2e5, 2e6), "lifetime": self.pick(20, np.inf)}
        overnight["discount_rate"] = self.pick(0.0, 0.07) if overnight["lifetime"] == 20 else 0.07
        limits = self.some(min=self.number(0, 20), max=self.number(50, 150), mod=self.pick(10, 25))
        limits = self.pick(limits, limits, limits, {"set": self.number(10, 60)})
        return {
            f"{size}_extendable": True,
            size: self.pick(0, self.number(5, 60)),
            **{f"{size}_{key}": value for key, value in limits.items()},
            **self.pick({"capital_cost": self.number(10, 300)}, overnight),
            **self.some(fom_cost=self.number(0, 30)),
        }

    def ramps(self):
        up, down = self.either(0.1, 0.6), self.either(0.1, 0.6)
        return self.some(ramp_limit_up=up, ramp_limit_down=down, p_init=self.number(0, 40))

    def commitment(self):
        return {"committable": True} | self.some(
            p_min_pu=self.either(0.1, 0.5),
            p_max_pu=self.pick(self.either(0.5, 1), self.series(-0.3, 1).clip(lower=0)),
            start_up_cost=self.either(0, 900),
            shut_down_cost=self.either(0, 300),
            stand_by_cost=self.either(0, 400),
            min_up_time=self.pick(1, 2, 4),
            min_down_time=self.pick(1, 2, 3),
            up_time_before=self.pick(0, 0, 3),
            down_time_before=self.pick(0, 1),
        )

    def curve(self, low, high, last=1.0):
        """Breakpoints of any shape. In a .nc file PyPSA cuts all curves to the first's length."""
        points = [self.number(0.2, 0.45) * last, self.number(0.55, 0.8) * last, last]
        points = points[self.pick(0, 1) if self.is_folder else 0 :]
        return {0.0: 0.0} | {x: self.number(low, high) for x in points}


@feature
def generator_series(m):
    for _ in range(3):
        limits = m.some(p_min_pu=m.either(-0.3, 0.3), p_max_pu=m.either(0.3, 1.2))
        m.generator(**limits, marginal_cost=m.either(-20, 90), **m.some(sign=m.pick(-1, 0.5)))


@feature
def ramps(m):
    for add in (m.generator, m.generator, m.link):
        limits = m.some(p_min_pu=m.either(0, 0.1), p_max_pu=m.either(0.7, 1), up_time_before=0)
        add(**m.ramps(), **limits, **m.pick({}, m.extendable()))


@feature
def commitment(m):
    for _ in range(2):
        m.generator(**m.commitment(), **m.pick({}, {}, {}, {"sign": m.pick(-1, 0.5)}))


@feature
def commitment_with_ramps(m):
    for _ in range(2):
        switches = m.some(
            ramp_limit_start_up=m.number(0.3, 1), ramp_limit_shut_down=m.number(0.3, 1)
        )
        m.generator(**m.commitment(), **m.ramps(), **switches)


@feature
def extendable_commitment(m):
    investment = {key: x for key, x in m.extendable().items() if key != "p_nom_mod"}
    limits = m.some(ramp_limit_up=m.either(0.2, 0.6), ramp_limit_down=m.either(0.2, 0.6))
    limits |= m.some(ramp_limit_start_up=m.number(0.5, 1), ramp_limit_shut_down=m.number(0.5, 1))
    m.generator(**m.commitment(), **investment, **limits)


@feature
def modular_commitment(m):
    investment = {"p_nom_extendable": True, "capital_cost": m.number(10, 300)}
    investment |= m.some(p_nom_max=100)
    size = {"p_nom": m.pick(20, 60), "p_nom_mod": 20} | m.pick({}, investment)
    m.generator(**m.commitment() | {"min_down_time": 0}, **size)


@feature
def committable_links(m):
    more = m.pick({}, m.ramps(), {"p_nom_extendable": True, "capital_cost": 50, "p_nom_max": 90})
    m.link(**m.commitment(), efficiency=m.either(0.5, 2), **more)
    m.link("Process", **m.commitment(), rate1=m.either(0.5, 2))


@feature
def links(m):
    for _ in range(3):
        efficiency = m.pick(m.number(0.4, 1), m.either(0.3, 3.5), m.number(-1, 0))
        limits = {"p_min_pu": m.either(-1, 0.2), "p_max_pu": m.either(0.2, 1)}
        m.link(**m.some(efficiency=efficiency, marginal_cost=m.either(-5, 15), **limits))


@feature
def ports(m):
    more = m.some(p_min_pu=-0.5, marginal_cost=3) | m.pick({}, m.extendable())
    m.link(
        bus0="fuel", bus1="a", efficiency=0.4, bus2="heat", efficiency2=m.either(0.2, 0.5), **more
    )
    m.link(bus2="b", efficiency2=m.either(-0.3, 0), bus3="heat", efficiency3=m.number(0, 0.4))


@feature
def processes(m):
    rates = m.some(rate0=m.either(-2, -0.5), rate1=m.either(0.5, 3), marginal_cost=m.either(0, 9))
    m.link("Process", **rates, **m.pick({}, m.extendable()))
    m.link("Process", bus2="heat", rate2=m.either(-0.5, 0.5), **m.ramps())


@feature
def storage_units(m):
    for _ in range(2):
        costs = {"marginal_cost": m.either(-3, 9), "marginal_cost_storage": m.either(-1, 2)}
        limits = {"p_min_pu": m.either(-1, 0), "p_max_pu": m.either(0.3, 1.1)}
        m.storage_unit(**m.some(**costs, **limits, sign=0.5))


@feature
def inflow(m):
    m.storage_unit(inflow=m.either(0, 70), p_min_pu=0, efficiency_store=0, **m.some(spill_cost=4))
    m.storage_unit(inflow=m.series(-5, 40), spill_cost=m.either(0, 9), **m.pick({}, m.extendable()))


@feature
def stores(m):
    for _ in range(2):
        costs = {"marginal_cost": m.either(-9, 9), "marginal_cost_storage": m.either(-1, 2)}
        limits = {"e_min_pu": m.either(-0.5, 0.4), "e_max_pu": m.either(0.4, 1)}
        m.store(**m.some(**costs, **limits, sign=m.pick(2, -1)))


@feature
def set_points(m):
    m.generator(p_set=m.sparse(0, 25), **m.pick({}, m.extendable(), {"committable": True}))
    m.generator(p_set=m.sparse(0, 10), p_max_pu=m.series(0.5, 1))
    m.link(p_set=m.sparse(0, 10), **m.pick({}, m.extendable(), {"efficiency": 2}))
    attribute = m.pick("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set")
    m.storage_unit(**{attribute: m.sparse(0, 5)})
    m.store(**{m.pick("p_set", "e_set"): m.sparse(-10, 10)}, e_min_pu=-0.5, e_initial=10)


@feature
def energy_sums(m):
    m.generator(marginal_cost=5, e_sum_max=m.number(20, 100), **m.some(p_max_pu=m.series(0.5, 1)))
    m.generator(marginal_cost=300, e_sum_min=m.number(10, 50), **m.some(sign=m.pick(-1, 0.5)))


@feature
def investment(m):
    m.generator(
        **m.extendable(), **m.some(p_max_pu=m.either(0.2, 1.2), p_min_pu=m.either(-0.2, 0.2))
    )
    m.generator(**m.extendable(), p_max_pu=m.series(0, 1), carrier="wind", **m.some(sign=0.5))
    m.link(**m.extendable(), **m.some(p_min_pu=-1, p_max_pu=m.either(0.5, 1), efficiency=0.9))
    m.storage_unit(**m.extendable(), **m.some(p_max_pu=m.either(0.5, 1)))
    m.store(**m.extendable("e_nom"), **m.some(e_min_pu=m.either(-0.2, 0.2), e_max_pu=0.9))


@feature
def branches(m):
    line = {"bus0": "a", "bus1": "b", "x": m.number(5, 40), "length": 80, "s_nom": 40}
    line |= m.some(s_max_pu=m.either(0.5, 1), v_ang_max=m.number(0.1, 0.5))
    m.add("Line", **line | m.pick({}, m.extendable("s_nom")))
    transformer = {"bus0": "b", "bus1": "c", "x": 0.01} | m.pick({}, m.extendable("s_nom"))
    shift = m.some(phase_shift=m.number(-0.2, 0.2), tap_ratio=1.05, s_max_pu=m.either(0.5, 1))
    m.add("Transformer", **transformer | shift | {"s_nom": 60})


@feature
def ties(m):
    m.network.add("Bus", ["d", "e"], v_nom=380)
    m.add("Load", bus="e", p_set=m.series(0, 20))
    m.generator(bus="d")
    for ends in m.pick(("ad", "de"), ("ad", "de", "eb"), ("ad", "de", "ea", "eb")):
        m.add("Line", bus0=ends[0], bus1=ends[1], s_nom=m.number(20, 60), x=10 * (ends == "eb"))


@feature
def piecewise_costs(m):
    m.generator(marginal_cost=m.curve(5, 160), **m.pick({}, m.commitment(), {"sign": -1}))
    m.link(marginal_cost=m.curve(0, 60), **m.pick({}, m.commitment()))
    m.pick(m.storage_unit, m.store)(marginal_cost=m.curve(0, 60))


@feature
def piecewise_efficiencies(m):
    m.link(efficiency=m.curve(0.3, 1.5), **m.pick({}, m.commitment()))
    m.link("Process", **m.pick({"rate1": m.curve(0.3, 1.5)}, {"rate0": m.curve(-2, -0.5)}))
    m.link(bus2="heat", efficiency2=m.curve(0.1, 0.5))


@feature
def piecewise_capital(m):
    for add, size in ((m.generator, "p_nom"), (m.link, "p_nom"), (m.store, "e_nom")):
        add(
            capital_cost=m.curve(10, 400, last=100),
            **{f"{size}_extendable": True},
            **m.some(fom_cost=3),
        )


@feature
def primary_energy(m):
    m.generator(carrier="gas", efficiency=m.pick(m.either(0.3, 0.6), m.curve(0.3, 0.6)))
    m.generator(carrier="coal", efficiency=m.either(0.3, 0.5), p_max_pu=m.series(0.3, 1))
    m.store(carrier="gas")
    m.storage_unit(carrier="coal")
    m.add("GlobalConstraint", sense=m.pick("<=", "<=", "=="), constant=m.number(50, 200))


@feature
def operational_limit(m):
    m.generator(carrier="wind")
    m.pick(m.store, m.storage_unit)(carrier="wind")
    limit = {"sense": m.pick("<=", ">=", "=="), "constant": m.number(50, 200)}
    m.add("GlobalConstraint", type="operational_limit", carrier_attribute="wind", **limit)


@feature
def expansion_limits(m):
    cheap = {"capital_cost": m.number(1, 30), "length": m.number(50, 150)}
    m.add("Line", bus0="a", bus1="c", x=9, s_nom_extendable=True, **cheap)
    m.link(bus0="b", bus1="c", p_nom_extendable=True, p_min_pu=-1, carrier="DC", **cheap)
    for bus in "ab":
        m.generator(
            bus=bus, p_nom_extendable=True, capital_cost=20, carrier="wind", marginal_cost=1
        )
    m.store(bus="a", e_nom_extendable=True, capital_cost=3, carrier="wind")
    for kind, attribute, constant, more in (
        ("transmission_volume_expansion_limit", "AC, DC", m.number(1e3, 6e3), {}),
        ("transmission_expansion_cost_limit", m.pick("AC", "DC"), m.number(50, 600), {}),
        ("tech_capacity_expansion_limit", "wind", m.number(70, 150), m.some(bus="a")),
    ):
        limit = {"sense": m.pick("<=", "<=", ">=", "=="), "constant": constant, **more}
        m.add("GlobalConstraint", type=kind, carrier_attribute=attribute, **limit)


@feature
def weightings(m):
    for column in m.network.snapshot_weightings:
        m.network.snapshot_weightings[column] = m.either(0.5, 4)
    m.storage_unit(inflow=m.either(0, 30), spill_cost=2, marginal_cost=1, marginal_cost_storage=1)
    m.store(marginal_cost=2)
    m.generator(marginal_cost=5, e_sum_max=90, **m.commitment())
