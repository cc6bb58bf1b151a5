"""MATPOWER case files."""

from pathlib import Path
from typing import Any, Literal

from pevframe import FilePath, Options, Plugin, TimeAxis, hook
from pevframe_plugins.formats.matpower import generators, networks
from pevframe_plugins.formats.matpower.case_file import CaseFile

__all__ = ["Matpower"]

_ONE_HOUR = {"start": "2020-01-01 00:00", "step": "1h", "steps": 1}


class MatpowerOptions(Options):
    """A MATPOWER case."""

    file: FilePath
    """The case's .m file."""
    network: Literal["grid", "feeder"] = "grid"
    """The plugin that gets the buses and branches."""
    commit: bool = False
    """Whether units may start and stop, at the file's costs. If not, all in service are on."""
    prefix: str = ""
    """Put before the name of every bus and unit, to keep them apart from another network's."""


class Matpower(Plugin):
    """Reads a MATPOWER case into `grid`, `thermal` and `load`, or into `feeder`."""

    name = "matpower"
    options: MatpowerOptions

    @classmethod
    def recognise(cls, path: Path) -> dict[str, Any] | None:
        return {"file": path} if path.suffix.lower() == ".m" and path.is_file() else None

    @hook
    def read_format(self, time: TimeAxis | None) -> dict[str, Any]:
        options, case = self.options, CaseFile(self.options.file)
        plugins: dict[str, Any] = {}
        gen, notes = case.gen, _notes(case)
        if options.network == "grid":
            plugins["grid"] = networks.grid(case, options.prefix)
            loaded = case.bus[case.bus["PD"] != 0]
            loaded = case.bus.head(1) if loaded.empty else loaded
            demand = zip(options.prefix + loaded["BUS_I"], loaded["PD"], strict=True)
            plugins["load"] = {"series": dict(demand)}
        else:
            plugins["feeder"] = networks.feeder(case, options.prefix)
            gen = gen[gen["GEN_BUS"] != networks.substation(case)]
            gen = gen[(gen["PMAX"] != 0) | (gen["PMIN"] != 0)]
            notes.append(
                f"{case.path.name}: the generator at the reference bus is the substation, of which "
                "only the voltage and the linear cost are read. Generators' reactive power, phase "
                "shifts and DC lines are left out."
            )
        if len(gen):
            plugins["thermal"] = generators.thermal(
                case, gen, commit=options.commit, prefix=options.prefix
            )
        if time is None:
            notes.append(f"A MATPOWER case has no date, so it starts at {_ONE_HOUR['start']}.")
        return {"time": _ONE_HOUR, "plugins": plugins, "notes": notes}


def _notes(case: CaseFile) -> list[str]:
    notes = []
    if case.unread:
        notes.append(f"these fields are left out: {', '.join(case.unread[:20])}.")
    if case.gencost is None:
        notes.append("there is no mpc.gencost, so generation is free.")
    if len(case.dcline):
        notes.append("DC lines are in use, as in MATPOWER after toggle_dcline.")
    return [f"{case.path.name}: {note}" for note in notes]
