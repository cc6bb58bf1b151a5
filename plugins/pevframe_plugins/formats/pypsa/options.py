"""The options of `pypsa`, and the tables of the rules that it adds itself."""

from pevframe import FilePath, Options, Row, SeriesSource, TableSource


class SetPoint(Row):
    """An element whose value is prescribed in some steps."""

    name: str
    """Its column in `set_values` and `set_steps`."""
    table: str
    """The result table that has the value, such as `storage.power`."""
    element: str
    """The element in that table."""


class CurvePoint(Row):
    """One point of a cost that is piecewise linear in a store's power or in a size."""

    key = None
    table: str
    """The result table that has the power or the size."""
    element: str
    """The element in that table."""
    value: float
    """The power or the size."""
    cost_per_h: float
    """The cost of an hour at that value."""


class RampedUnit(Row):
    """A thermal unit whose ramp limits also hold as PyPSA writes them for a start and a stop."""

    name: str
    """The unit."""
    startup_mw: float
    """Its limit at a start, in MW."""
    shutdown_mw: float
    """Its limit at a stop, in MW."""
    was_on: bool
    """Whether it is on before the first step."""
    initial_mw: float | None = None
    """Its output then, in MW, if that is known."""


class PypsaOptions(Options):
    """A PyPSA network. The import fills in all options but `file` and `resize`."""

    file: FilePath
    """The network, as written by `export_to_netcdf` or `export_to_csv_folder`."""
    resize: bool = False
    """Whether a solved network's extendable components are sized afresh. By default they keep their
    optimised sizes."""
    set_points: TableSource | None = None
    """A table of the elements that have set points."""
    set_values: SeriesSource | None = None
    """Their values."""
    set_steps: SeriesSource | None = None
    """1 in the steps in which a set point holds, and else 0."""
    cost_curves: TableSource | None = None
    """A table of points of the piecewise costs of stores and of sizes."""
    ramped_units: TableSource | None = None
    """A table of the units that follow PyPSA's ramp limits at starts and stops."""
    ramp_up_mw: SeriesSource | None = None
    """The most by which their output rises into each step, in MW."""
    ramp_down_mw: SeriesSource | None = None
    """The most by which it falls, in MW."""
    assumed_max_size: tuple[str, ...] = ()
    """The thermal units whose `max_size` the import has assumed, since commitment needs one."""
