"""The options and tables of `policy`."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from pevframe import Options, Row, TableSource


class Term(Row):
    """One element that a cap counts."""

    plugin: str
    """The element's plugin, such as `thermal`."""
    element: str
    """Its name there."""
    of: str = ""
    """What is counted of it. By default, the cap's `of`."""
    factor: float = 1.0
    """What each unit of that counts for. It may be negative."""

    key: ClassVar[str | None] = None
    varying: ClassVar = {"factor": max}


class Cap(Options):
    """A limit on a total over the horizon. An element counts if it passes every filter."""

    of: str = ""
    """`energy` (net injection, in MWh), `size` (in MW), or a declared quantity: `emissions`."""
    max: float | None = None
    """The greatest total."""
    min: float | None = None
    """The least total."""
    technologies: list[str] | None = Field(None, min_length=1)
    """Count only these technologies. An element that names none has its plugin's name."""
    zone: str | None = None
    """Count only what is in this zone of the network."""
    buses: list[str] | None = Field(None, min_length=1)
    """Or only what is at these buses."""
    terms: TableSource | None = None
    """A table of the elements to count, each with a factor, in place of the filters."""
    excess_price: float | None = Field(None, gt=0)
    """The price of each unit above `max` or below `min`. Without it the limits are firm."""
    in_worst_cases: bool = True
    """Whether firm limits also hold in every worst case."""

    @property
    def is_filtered(self) -> bool:
        """Whether any filter is given."""
        return (self.technologies, self.zone, self.buses) != (None, None, None)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.max is None and self.min is None:
            raise ValueError("give a max, a min or both")
        if self.max is not None and self.min is not None and self.min > self.max:
            raise ValueError("min is above max. Lower it")
        if self.zone is not None and self.buses is not None:
            raise ValueError("give a zone or buses, and not both")
        if self.terms is not None and self.is_filtered:
            raise ValueError("terms stand in place of technologies, zone and buses. Remove those")
        if self.terms is None and not self.of:
            raise ValueError("say with `of` what is limited, such as emissions, energy or size")
        if self.of == "energy" and self.terms is None and not self.is_filtered:
            raise ValueError(
                "the net energy of all resources, loads included, is only the losses. Say whose "
                "energy counts, with technologies, zone, buses or terms"
            )
        return self


class PolicyOptions(Options):
    """Limits over the whole horizon."""

    caps: dict[str, Cap] = Field(min_length=1, max_length=5000)
    """The caps and floors, by name."""
