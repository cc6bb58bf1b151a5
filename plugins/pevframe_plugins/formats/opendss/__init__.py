"""OpenDSS circuits, as a three-phase feeder and its balanced equivalent. A script is never run.

script, vocabulary, reader       give the harmless parts of a script to the OpenDSS engine
definitions, shapes, arrays      keep the parts that the engine never gets
topology, network, controls      describe the live circuit
devices, inverters               describe what draws and supplies power
balanced                         reduces the circuit to one phase
description, process             do all that in a subprocess
assembly, schedule, clock        make the feeder's `Circuit`, with the devices' power over time
"""

from pathlib import Path
from typing import Any

from pevframe import FilePath, Options, Plugin, TimeAxis, hook
from pevframe_plugins.formats.opendss import process
from pevframe_plugins.formats.opendss.assembly import assemble

__all__ = ["OpenDss"]


class OpenDssOptions(Options):
    """An OpenDSS circuit."""

    file: FilePath
    """The master script."""
    coordinates: FilePath | None = None
    """A file of bus, x and y for the report's map, if the script does not name one."""
    encoding: str | None = None
    """The scripts' text encoding, such as cp1252, where it is in doubt."""


class OpenDss(Plugin):
    """Reads an OpenDSS circuit into the plugin `feeder`, phase by phase."""

    name = "opendss"
    after = ("feeder",)
    options: OpenDssOptions

    @classmethod
    def recognise(cls, path: Path) -> dict[str, Any] | None:
        return {"file": path} if path.suffix.lower() == ".dss" and path.is_file() else None

    @hook
    def read_format(self, time: TimeAxis | None) -> dict[str, Any]:
        places = self.options.coordinates
        request = {"file": str(self.options.file), "coordinates": places and str(places)}
        answer = process.read_in_subprocess(request | {"encoding": self.options.encoding})
        circuit, notes = assemble(answer), answer["notes"]
        source = {"substation": circuit.buses.index[0], "substation_pu": circuit.source_pu}
        feeder = source | circuit.equivalent.get("feeder", {}) | {"circuit": circuit}
        study = {"plugins": {"feeder": feeder}, "notes": notes}
        if time is None:
            study["time"] = {"start": "2000-01-01 00:00", "steps": 1}
            feeder |= {"price": 1.0, "shapes": False, "violation_price": 1000}
            notes.append(
                "An OpenDSS circuit has no time axis or price. Unless the study sets them, this is "
                "one hour at nominal power, without shapes, at a price of 1 for each MWh. Limits "
                "are soft, at a violation_price of 1000."
            )
        return study
