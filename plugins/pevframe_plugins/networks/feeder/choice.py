"""Which of the two models a study gets."""

from pevframe import Case, InputError
from pevframe_plugins.networks.feeder.options import FeederOptions

_TABLES = ("lines", "buses", "substation", "capacitors")


def has_three_phases(case: Case, options: FeederOptions) -> bool:
    """A circuit has, unless the study asks for the balanced equivalent or changes its tables.

    A study of the equivalent is told what that leaves out.
    """
    if options.circuit is None:
        return False
    name, equivalent = options.circuit.name, options.circuit.equivalent
    changed = _changed_table(options, equivalent.get("feeder", {}))
    if changed and options.phases == 3:
        raise InputError(
            f"plugins.feeder.{changed} is of the balanced equivalent of {name}, and cannot be "
            "changed on three phases. Change the circuit, use `upgraded`, or set `phases: 1`."
        )
    if not changed and options.phases != 1:
        return True
    if options.lines is None:
        raise InputError(f"{equivalent['error']} Or leave out plugins.feeder.phases.")
    if options.phases is None:
        case.warn(
            f"The study changes plugins.feeder.{changed}, so its feeder is the balanced equivalent "
            f"of {name}. For all three phases, change the circuit instead, or use `upgraded`."
        )
    for text in equivalent.get("notes", ()):
        case.note(text)
    for text in equivalent.get("warnings", ()):
        case.warn(text)
    return False


def _changed_table(options: FeederOptions, given: dict[str, object]) -> str | None:
    """Capacitors that the circuit lacks are no change, as they can be added to it."""
    for key in _TABLES:
        own = getattr(options, key)
        is_same = isinstance(own, list | str | None) and own == given.get(key)
        if not is_same and (key in given or key in ("lines", "buses")):
            return key
    return None
