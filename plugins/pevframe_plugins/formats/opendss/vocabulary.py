"""The classes, properties and values of the OpenDSS language that may reach the engine."""

import re
from contextlib import suppress
from functools import cache

NETWORK_CLASSES = {
    "vsource",
    "line",
    "linecode",
    "linegeometry",
    "linespacing",
    "wiredata",
    "cndata",
    "tsdata",
    "transformer",
    "xfmrcode",
    "autotrans",
    "load",
    "capacitor",
    "reactor",
}
"""No property of these runs, loads or writes anything. The audit's circuit is made of them."""

_INVERTER = (
    "phases bus1 kv conn kvar pf kva %cutin %cutout effcurve varfollowinverter kvarmax kvarmaxabs "
    "wattpriority pfpriority %pminnovars %pminkvarmax enabled like"
)
_ALLOWED = {
    "swtcontrol": "switchedobj switchedterm action lock normal state enabled like",
    "regcontrol": "transformer winding vreg band ptratio ctprim r x delay maxtapchange tapwinding "
    "ptphase tapnum enabled like",
    "capcontrol": "element terminal capacitor type ptratio ctratio onsetting offsetting delay "
    "voltoverride vmax vmin delayoff ctphase ptphase enabled like",
    "generator": "phases bus1 kv conn kw pf kvar status enabled like",
    "pvsystem": f"{_INVERTER} irradiance pmpp %pmpp temperature p-tcurve",
    "storage": f"{_INVERTER} kw kwrated %kwrated kwhrated kwhstored %stored %reserve state "
    "%discharge %charge %effcharge %effdischarge %idlingkw",
    "xycurve": "npts xarray yarray",
}
ALLOWED_PROPERTIES = {kind: set(names.split()) for kind, names in _ALLOWED.items()}
"""The further classes that the engine gets, with the only properties of them that it gets."""
ENGINE_CLASSES = NETWORK_CLASSES | set(ALLOWED_PROPERTIES)
SHAPE_CLASSES = {"loadshape", "tshape"}
CONVERTER_CLASSES = {"upfc", "vsconverter"}
PROTECTION_CLASSES = {"fuse", "recloser", "relay"}
REFERENCES = {"yearly", "daily", "duty", "growth", "cvrcurve", "spectrum", "rcurve", "lcurve"}
"""Properties that name an object which the engine does not have."""
MAX_COUNTS = {
    **dict.fromkeys(["phases", "nphases", "nconds", "windings", "numsteps", "seasons"], 32),
    "npts": 10_000,
}
ENGINE_SETTINGS = {
    "defaultbasefrequency",
    "basefrequency",
    "earthmodel",
    "allocationfactors",
    "cfactors",
}
READ_SETTINGS = {"loadmult", "genmult", "emergvminpu", "emergvmaxpu", "voltagebases"}
"""The engine parses these, and the audit's circuit does without them."""
RESHAPING_COMMANDS = {
    "makeposseq",
    "reduce",
    "remove",
    "reconductor",
    "rephase",
    "allocateloads",
    "distribute",
    "obfuscate",
}
PLAIN = re.compile(r"[\w.+\-*/^%:#$&]*")
LIST = re.compile(r"[\w.+\-*/^%:#$&\s,|()\"']*")


def is_allowed(kind: str, key: str) -> bool:
    """Whether the engine may get this property of this class."""
    if kind in NETWORK_CLASSES:
        return key not in REFERENCES
    return key in ALLOWED_PROPERTIES[kind]


@cache
def properties() -> dict[str, list[str]]:
    """The properties of each class that is read, in the order in which unnamed values fill them."""
    from opendssdirect import DSSException, dss

    engine, names = dss.NewContext(), {}
    engine.Text.Command("new circuit.empty")
    for kind in ENGINE_CLASSES | SHAPE_CLASSES:
        with suppress(DSSException):  # an element without its data is incomplete, but is made
            engine.Text.Command(f"new {kind}.empty")
        engine.Basic.SetActiveClass(kind)
        engine.ActiveClass.Name("empty")
        names[kind] = [each.lower() for each in engine.Element.AllPropertyNames()]
    engine.Basic.ClearAll()
    return names


def full_name(start: str, names: list[str]) -> str | None:
    """The name that OpenDSS takes an abbreviation for."""
    start = start.lower()
    if start in names or not start:
        return start or None
    return next((name for name in names if name.startswith(start)), None)


def is_count(value: str, most: int) -> bool:
    """Whether a value is a whole number from 1 to `most`."""
    found = re.fullmatch(r"\[?(\d{1,9})(\.0*)?\]?", value)
    return found is not None and 1 <= int(found[1]) <= most


def is_yes(value: str) -> bool:
    """OpenDSS reads only the first letter of yes or true."""
    return value.lower().startswith(("y", "t"))
