"""Tidal turbines whose size the study decides, as an outsider would write them."""

from pydantic import Field

from pevframe import Offer, Options, Plugin, Row, SeriesSource, TableSource, hook


class Turbine(Row):
    name: str
    bus: str = ""
    capacity_mw: float = Field(1.0, gt=0)
    rate_mw_per_h: float = Field(60.0, ge=0)


class TidalOptions(Options):
    turbines: TableSource
    series: SeriesSource
    sizing: TableSource | None = None
    ignores: list[str] = []  # noqa: RUF012 (pydantic copies it)
    """Faults on request: the size in the `model`, in the `check`, or in a `worst_case`."""


class Tidal(Plugin):
    """Curtailable output that follows the tide, and sells what it holds back as reserve."""

    name = "tidal"
    options: TidalOptions

    @hook
    def load_data(self, case):
        options = self.options
        rows = case.read_table(options.turbines, Turbine, "turbines").to_xarray("turbine")
        tide = case.read_series(
            options.series, "series", dim="turbine", labels=rows.turbine.values, unit="MW"
        )
        case.add_input("tide_mw", tide.assign_attrs(unit="MW"), lower=0.0, upper=rows.capacity_mw)
        self.sizing = case.add_sizing("size", options.sizing, nominal=rows.capacity_mw)
        self.resource = case.add_resource(
            "output",
            bus=rows.bus,
            tie="free",
            offers=[Offer(rate_mw_per_h=rows.rate_mw_per_h, deployable=False)],
            forecast="tide_mw",
            capacity_mw=rows.capacity_mw,
            sizing=self.sizing,
        )

    @hook
    def add_operation(self, stage):
        available, awards = stage.input("tide_mw"), stage.awards(self.resource)
        if "worst_case" in self.options.ignores:
            available = stage.scaled(self.sizing, 1.0) * available
        elif "model" not in self.options.ignores:
            available = stage.scaled(self.sizing, available)
        output = stage.variable("generated", self.resource.elements)
        stage.require("tide", output + awards.up <= available)
        stage.require("down_room", awards.down <= output)
        stage.inject(self.resource, output)

    @hook
    def check(self, audit):
        available, awards = audit.input("tide_mw"), audit.awards(self.resource)
        if "check" in self.options.ignores:
            available = self.sizing.largest(available)
        else:
            available = audit.scaled(self.sizing, available)
        audit.at_most("tide", audit["output"] + awards.up, available)
        audit.at_least("down_room", audit["output"], awards.down)
