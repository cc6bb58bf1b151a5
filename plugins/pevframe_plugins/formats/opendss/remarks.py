"""What the user is told about the parts of a script that a study leaves out."""

from collections import Counter, defaultdict
from typing import Any

from pevframe_plugins.formats.opendss.reader import Reader

_MOST_NAMES = 5
_SOURCES = ("generator", "indmach012", "isource", "pvsystem", "storage", "vsource", "windgen")
_ACTIVE_CLASSES = (
    "espvlcontrol",
    "expcontrol",
    "fault",
    "gendispatcher",
    "gicline",
    "gictransformer",
    "indmach012",
    "invcontrol",
    "isource",
    "storagecontroller",
    "vccs",
    "windgen",
)
"""The classes that are not read, and would change a power flow."""
_BALANCED_PU = 1e-4


class Omissions:
    """The elements whose model is not the script's, by what differs."""

    def __init__(self) -> None:
        self._elements: dict[str, list[str]] = defaultdict(list)

    def add(self, difference: str, element: str) -> None:
        """Record that an element differs from the script in this way."""
        self._elements[difference].append(element)

    def warnings(self, script: str) -> list[str]:
        """One warning for each difference."""
        warnings = []
        for difference, names in self._elements.items():
            more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
            warnings.append(f"In {script}, {difference}: {', '.join(names[:_MOST_NAMES])}{more}.")
        return warnings


def common_notes(reader: Reader) -> list[str]:
    """The notes that hold for three phases and for the balanced equivalent."""
    settings = reader.engine.Settings
    notes = [
        "Unless the study sets them, the voltage limits are the circuit's emergency ones, "
        f"{settings.EmergVminpu():g} and {settings.EmergVmaxpu():g} p.u."
    ]
    if reader.skipped:
        notes.append(f"These OpenDSS commands were not run: {', '.join(sorted(reader.skipped))}.")
    return notes


def three_phase_remarks(reader: Reader, omissions: Omissions, dead: int) -> dict[str, list[str]]:
    """The `notes` and `warnings` of a three-phase study that do not depend on its time axis."""
    name, definitions = reader.path.name, reader.definitions
    for element in sorted(definitions.tripped):
        omissions.add("open protection is left out, so its line conducts (use Open)", element)
    notes, warnings = [], omissions.warnings(name)
    counts = definitions.left_out
    if active := _counted(Counter({kind: counts[kind] for kind in _ACTIVE_CLASSES})):
        warnings.append(
            f"The study leaves out these elements of {name}, which would change its power flow: "
            f"{', '.join(active)}."
        )
    passive = _counted(Counter({k: n for k, n in counts.items() if k not in _ACTIVE_CLASSES}))
    if left_out := passive + [f"{dead} elements that are open or cut off"] * (dead > 0):
        notes.append(f"Left out of {name}: {'; '.join(left_out)}.")
    if not definitions.controls_act:
        notes.append(
            f"{name} turns its controls off, so taps and capacitors stay where it defines them."
        )
    return {"notes": notes, "warnings": warnings}


def balanced_remarks(
    reader: Reader, counts: Counter[str], has_shapes: bool, buses_left_out: list[str]
) -> dict[str, list[str]]:
    """The `notes` and `warnings` of the balanced equivalent. It leaves out what is in `counts`."""
    name, counts = reader.path.name, counts + reader.definitions.left_out
    left_out = [
        "the imbalance between phases",
        "the source's impedance",
        "transformers' core losses",
        *_counted(counts),
        *buses_left_out,
        *["the loads' shapes over time"] * has_shapes,
    ]
    note = (
        f"The feeder is a balanced equivalent of {name}: one phase of the real circuit may be "
        "above or below its voltages. All loads draw constant power, and taps stay where the "
        f"script puts them. Left out: {'; '.join(left_out)}."
    )
    warnings = []
    if sources := _counted(Counter({kind: counts[kind] for kind in _SOURCES})):
        warnings.append(
            f"The study leaves out the power of these elements of {name}: {', '.join(sources)}. "
            "Add them with the plugins 'renewables', 'thermal' or 'storage'."
        )
    if counts["regcontrol"]:
        warnings.append(
            f"The regulator controls of {name} ({counts['regcontrol']}) do not act, so voltages "
            "are those at the script's taps. Set the taps there to those of the hours studied."
        )
    if has_shapes:
        warnings.append(
            f"The load shapes of {name} are not read. Its loads follow "
            "plugins.feeder.load_profile, and without that stay at their nominal power."
        )
    return {"notes": [note], "warnings": warnings}


def imbalance_warnings(name: str, phases_pu: dict[str, Any] | None) -> list[str]:
    """How far the phases are apart, given each bus's voltages in the engine's own solution."""
    advice = "One phase may break a limit that the balanced feeder keeps. `phases: 3` models each."
    if phases_pu is None:
        return [f"OpenDSS does not solve {name}, so its imbalance is not known. {advice}"]
    spread = {bus: abs(each - each.mean()).max() for bus, each in phases_pu.items()}
    worst = max(spread, key=spread.__getitem__)
    lowest = min(phases_pu, key=lambda bus: phases_pu[bus].min())
    if spread[worst] < _BALANCED_PU:
        return []
    return [
        f"{name} is unbalanced. In OpenDSS's solution at nominal load, a phase of the bus "
        f"'{worst}' is {spread[worst]:.4f} p.u. from the mean of its phases, and the lowest phase "
        f"voltage is {phases_pu[lowest].min():.4f} p.u., at '{lowest}'. {advice}"
    ]


def _counted(counts: Counter[str]) -> list[str]:
    return [f"{count} of class {kind}" for kind, count in sorted(counts.items()) if count > 0]
