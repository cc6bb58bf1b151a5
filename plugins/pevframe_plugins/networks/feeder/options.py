"""The feeder's options and tables."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, InstanceOf, model_validator
from pydantic.json_schema import SkipJsonSchema

from pevframe import Options, Row, SeriesSource, TableSource
from pevframe_plugins.networks.feeder.circuit import Circuit


class FeederLine(Row):
    """One line, switch or transformer of a feeder."""

    key = None

    from_bus: str
    """The bus at one end."""
    to_bus: str
    """The bus at the other end."""
    r_ohm: float = Field(ge=0)
    """Resistance of one phase, in ohms at the voltage of `to_bus`."""
    x_ohm: float = Field(ge=0)
    """Reactance of one phase, in ohms at the voltage of `to_bus`."""
    name: str = ""
    """A unique name. By default its two buses, joined by a hyphen."""
    rating_mva: float = Field(math.inf, gt=0)
    """The most apparent power at either end, in MVA."""
    tap: float = Field(1.0, ge=0.5, le=2)
    """A fixed off-nominal ratio at `from_bus`. Below 1 it raises the voltage of `to_bus`."""
    in_service: bool = True
    """False for an open switch."""


class FeederBus(Row):
    """One bus of a feeder."""

    name: str
    """A unique name."""
    kv: float | None = Field(None, gt=0)
    """Nominal line-to-line voltage in kV, if it is not the plugin's."""
    load_mw: float = 0.0
    """Firm load in MW, before `load_profile` and `load_scale`."""
    load_mvar: float = 0.0
    """Reactive load in MVAr, before `load_profile` and `load_scale`."""
    shunt_mw: float = 0.0
    """What a fixed shunt consumes at 1 p.u., in MW."""
    shunt_mvar: float = 0.0
    """What a fixed capacitor supplies at 1 p.u., in MVAr."""
    v_min_pu: float = Field(0.95, gt=0)
    """The lowest voltage allowed, in p.u."""
    v_max_pu: float = Field(1.05, gt=0)
    """The highest voltage allowed, in p.u."""
    customers: float | None = Field(None, ge=0)
    """How many customers it serves. By default one, if it has load."""
    x: float | None = None
    """Where the report draws it, across. Unless every bus has a place, it draws a tree."""
    y: float | None = None
    """Where the report draws it, upward."""


class Capacitor(Row):
    """One switched capacitor bank. Its steps are set ahead, and hold in every later stage."""

    name: str
    """A unique name."""
    bus: str
    """Its bus."""
    step_mvar: float = Field(gt=0)
    """What one step supplies at 1 p.u., in MVAr."""
    steps: int = Field(1, ge=0, le=1000)
    """How many steps it has."""


class ReactiveSupport(Row):
    """One source of reactive power that follows events, such as a static compensator."""

    name: str
    """A unique name."""
    bus: str
    """Its bus."""
    max_mvar: float
    """The most that it supplies, in MVAr."""
    min_mvar: float | None = None
    """The least that it supplies, in MVAr; negative if it absorbs. By default minus `max_mvar`."""


class FeederOptions(Options):
    """A feeder: tables of a balanced radial network, or a three-phase circuit from a format."""

    lines: TableSource | None = None
    """A table of lines. It is required unless a format gives a circuit."""
    buses: TableSource | None = None
    """A table of buses. A bus that only the lines name has no load, and the default limits."""
    kv: float | None = Field(None, gt=0)
    """Nominal line-to-line voltage in kV, for buses that give none."""
    substation: str | None = None
    """The bus that feeds the others. By default the one that is no line's `to_bus`."""
    substation_pu: float = Field(1.0, ge=0.5, le=1.5)
    """The voltage at which the substation is held, in p.u."""
    v_min_pu: float | None = Field(None, gt=0)
    """The lowest voltage allowed at any bus, in p.u. It replaces the buses' own."""
    v_max_pu: float | None = Field(None, gt=0)
    """The highest voltage allowed at any bus, in p.u. It replaces the buses' own."""
    violation_price: float | None = Field(None, gt=0)
    """Makes the limits on voltages and ratings soft. It is paid for each hour and each 1% of the
    nominal voltage or of the rating by which one is passed. In a worst case they stay firm."""
    rating_scale: float = Field(1.0, gt=0)
    """A factor on every rating, as for emergency ratings or a margin."""
    upgraded: dict[str, Annotated[float, Field(ge=1, le=100)]] = {}  # noqa: RUF012
    """By line or transformer, a factor that multiplies its rating and divides its impedance."""
    circuit: SkipJsonSchema[InstanceOf[Circuit] | None] = Field(None, exclude=True)
    """A three-phase circuit. Only a format, such as `opendss`, can give it."""
    phases: Literal[1, 3] | None = None
    """3 models each phase of a circuit, and is the default for one. 1 is a balanced equivalent."""
    regulators: Literal["controlled", "decided", "fixed"] = "controlled"
    """On three phases, whether the regulators' taps follow their own controls, are decided by the
    study for each step, or stay where the circuit has them."""
    shapes: bool = True
    """On three phases, whether loads, generators and storage follow the circuit's shapes."""
    load_profile: SeriesSource | None = None
    """A factor over time on active and reactive load: one column, or one for each loaded bus. It
    replaces a circuit's load shapes."""
    load_scale: float = Field(1.0, ge=0)
    """A further factor on the buses' load."""
    capacitors: TableSource | None = None
    """A table of switched capacitor banks."""
    reactive_support: TableSource | None = None
    """A table of continuous sources of reactive power."""
    power_factors: dict[str, Annotated[float, Field(ge=-1, le=1)]] = {}  # noqa: RUF012
    """The power factor of other plugins' resources on the feeder, by plugin. Otherwise it is 1.
    Reactive power flows the way of active power, or against it if the factor is negative."""
    price: SeriesSource | None = None
    """The price of a MWh at the substation, bought or sold. The feeder then stands alone."""
    upstream_bus: str | None = None
    """The bus of `grid` from which the feeder hangs. It overrides `price`. Without a grid the rest
    of the study is one bus of this name, by default `system`."""
    import_limit_mw: float | None = Field(None, ge=0)
    """The most that the substation takes in, in MW."""
    export_limit_mw: float | None = Field(None, ge=0)
    """The most that the substation sends back, in MW."""
    loss_price: float = Field(0.0, ge=0)
    """A charge on each MWh lost, on top of what the energy costs."""
    loss_segments: int = Field(10, ge=2, le=100)
    """Linear pieces of a line's losses, on each side of its forecast flow."""
    prefix: str = ""
    """Put before the name of each bus, as other plugins and the results know it."""

    @model_validator(mode="after")
    def _power_factors_are_usable(self) -> Self:
        for plugin, factor in self.power_factors.items():
            if abs(factor) < 0.1:
                raise ValueError(f"the power factor of '{plugin}' must be at least 0.1 in size")
        return self

    @model_validator(mode="after")
    def _has_a_network(self) -> Self:
        if self.lines is None and self.circuit is None:
            raise ValueError("`lines` is required: give a table of the feeder's lines")
        if self.phases == 3 and self.circuit is None:
            raise ValueError(
                "`phases: 3` needs a three-phase circuit. Read one with the plugin 'opendss'"
            )
        return self
