"""Reading the files of an instance, each of which is one scenario."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from pevframe import InputError, TimeAxis
from pevframe_plugins.formats.json_instance import (
    Layout,
    listed,
    read_json,
    steps_to_read,
    validated,
)
from pevframe_plugins.formats.ucjl import layout
from pevframe_plugins.formats.ucjl.values import Steps

_ADVICE = "See the format guide of UnitCommitment.jl."
_OLD_PRODUCT = "r1"
"""What UnitCommitment.jl calls the one reserve of a file from before version 0.3."""
_NO_NAME = re.compile(
    r"(?i)^(value|time|date|datetime|timestamp|snapshot|)$|^\s|\s$"
    r"|[(\[][^)\]]{0,12}(\b[kmg]?w[hpe]?\b|%)[^)\]]{0,12}[)\]]"
)
"""Names that a series would take for all elements, for its times, or for a unit to convert from."""
_MOST_VALUES = 200_000_000


@dataclass(eq=False)
class Scenario:
    """One file, validated, in the terms of version 0.4."""

    path: Path
    steps: Steps
    instance: layout.Instance
    thermal: dict[str, layout.Thermal] = field(default_factory=dict)
    profiled: dict[str, layout.Profiled] = field(default_factory=dict)
    reserves: dict[str, layout.Reserve] = field(default_factory=dict)
    eligible: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    """By reserve and by unit, the steps in which the unit may provide it."""
    products: dict[str, str] = field(default_factory=dict)
    """For each reserve that is needed at all, a name that a product may have."""
    prefix: str = ""
    """Goes before each element's name, if there are several scenarios."""
    probability: float = 1.0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def step_min(self) -> int:
        """The length of a step, in minutes."""
        return round(self.instance.parameters.step_min)

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.step_min / 60

    def hourly(self, cost: Any) -> Any:
        """The file's cost for a step, as the cost for an hour times the scenario's probability."""
        return cost * (self.probability / self.hours)

    def read(self, entry: type[Layout], content: Any, *keys: str) -> Layout:
        """Validate the part of the file that lies under `keys`."""
        return validated(entry, content, self.path, _ADVICE, self.steps, keys)

    def error(self, key: str, problem: str) -> InputError:
        """An error at a dotted key of the file."""
        return InputError(f"{self.path}, key {key}: {problem}.")

    def note(self, text: str) -> None:
        """Say something routine about this file."""
        self.notes.append(f"{self.path.name}: {text}")

    def warn(self, text: str) -> None:
        """Say that a part of this file is not imported exactly."""
        self.warnings.append(f"{self.path.name}: {text}")


def read_scenarios(paths: Sequence[Path], time: TimeAxis | None) -> list[Scenario]:
    """The files with their probabilities, and with names of their own if there are several."""
    scenarios = [_read(path, time) for path in paths]
    if len(scenarios) > 1:
        _name_and_weigh(scenarios)
    taken = {"up", "down"}
    for each in scenarios:
        for name, reserve in each.reserves.items():
            if reserve.amount_mw.any():
                each.products[name] = _unique(re.sub(r"[^\w-]", "_", each.prefix + name), taken)
    return scenarios


def _name_and_weigh(scenarios: list[Scenario]) -> None:
    first, total = scenarios[0], sum(x.instance.parameters.scenario_weight for x in scenarios)
    taken: set[str] = set()
    for each in scenarios:
        if (each.steps, each.step_min) != (first.steps, first.step_min):
            problem = f"its horizon and step must be those of {first.path.name}. Make them alike"
            raise each.error("Parameters", problem)
        if strays := sorted(set(each.thermal) ^ set(first.thermal)):
            problem = f"the thermal unit '{strays[0]}' is not in both this and {first.path.name}"
            raise each.error("Generators", f"{problem}. Give every scenario the same ones")
        given = each.instance.parameters
        name = given.scenario_name or re.sub(r"(?i)(\.json)?(\.gz)?$", "", each.path.name)
        each.prefix = _unique(name.strip().replace("/", "_"), taken) + "/"
        each.probability = given.scenario_weight / total


def _unique(name: str, taken: set[str]) -> str:
    """`name`, with a number after it if it is taken. It is then taken too."""
    candidates = chain([name], (f"{name}-{number}" for number in count(2)))
    name = next(each for each in candidates if each.casefold() not in taken)
    taken.add(name.casefold())
    return name


def _read(path: Path, time: TimeAxis | None) -> Scenario:
    content, rest = read_json(path)
    horizon = validated(layout.Head, content, path, _ADVICE).horizon
    steps = Steps(horizon.steps, steps_to_read(path, horizon.steps, round(horizon.step_min), time))
    elements = sum(len(each) for each in content.values() if isinstance(each, dict))
    if elements * steps.kept > _MOST_VALUES:
        raise InputError(
            f"{path} has {elements:,} entries over {steps.kept:,} steps, and their product is "
            f"above the limit of {_MOST_VALUES:,}. Shorten its time horizon."
        )
    scenario = Scenario(path, steps, validated(layout.Instance, content, path, _ADVICE, steps))
    _read_generators(scenario)
    old_reserves = _read_reserves(scenario)
    _refuse_unknown_names(scenario)
    _warn_of_unknown_keys(scenario, old_reserves)
    # UnitCommitment.jl parses a stream, and so never sees what follows the first value.
    if rest.strip("}], \t\n"):
        scenario.warn(
            "text follows the instance's last brace, and is left out, as in UnitCommitment.jl. "
            "Remove it, or the brace that ends the instance too soon."
        )
    elif rest:
        scenario.note("stray punctuation after the instance's last brace is left out.")
    return scenario


def _read_generators(scenario: Scenario) -> None:
    for name, given in scenario.instance.generators.items():
        kind = str(given.get("Type") or "thermal").lower()
        if kind == "thermal":
            scenario.thermal[name] = scenario.read(layout.Thermal, given, "Generators", name)
        elif kind == "profiled":
            scenario.profiled[name] = scenario.read(layout.Profiled, given, "Generators", name)
        else:
            raise scenario.error(f"Generators.{name}.Type", "must be Thermal or Profiled")


def _read_reserves(scenario: Scenario) -> layout.OldReserves | None:
    """The products and who may provide them. Returns the section, if it has the old layout."""
    section, parameters = scenario.instance.reserves, scenario.instance.parameters
    section = {name: given for name, given in section.items() if given is not None}
    if section and not any(isinstance(given, dict) for given in section.values()):
        old = scenario.read(layout.OldReserves, section, "Reserves")
        scenario.reserves[_OLD_PRODUCT] = layout.Reserve.model_construct(
            kind="spinning", amount_mw=old.spinning_mw, penalty=parameters.old_shortfall_penalty
        )
        units = scenario.thermal.items()
        scenario.eligible[_OLD_PRODUCT] = {
            name: unit.old_spinning for name, unit in units if unit.old_spinning.any()
        }
        if lists := [name for name, unit in units if unit.reserves]:
            raise scenario.error(
                f"Generators.{lists[0]}.Reserve eligibility",
                "needs named reserves. Give each entry of Reserves a 'Type' and an 'Amount (MW)'",
            )
        says_nothing = any("old_spinning" not in unit.model_fields_set for _, unit in units)
        if parameters.version and says_nothing and old.spinning_mw.any():
            scenario.note(
                "a unit without 'Provides spinning reserves?' provides them, as in version 0.2. "
                "Later versions of UnitCommitment.jl take it that it does not."
            )
        return old
    always = np.ones(scenario.steps.kept, dtype=bool)
    for name, given in section.items():
        scenario.reserves[name] = scenario.read(layout.Reserve, given, "Reserves", name)
        units = scenario.thermal.items()
        scenario.eligible[name] = {each: always for each, unit in units if name in unit.reserves}
    if section and "old_shortfall_penalty" in parameters.model_fields_set:
        scenario.note(
            "'Reserve shortfall penalty ($/MW)' in Parameters has no effect since version 0.3, "
            "where each reserve has a penalty of its own."
        )
    if section and any("old_spinning" in x.model_fields_set for x in scenario.thermal.values()):
        scenario.note(
            "'Provides spinning reserves?' has no effect since version 0.3, where each unit has "
            "a 'Reserve eligibility'."
        )
    return None


def _refuse_unknown_names(scenario: Scenario) -> None:
    instance = scenario.instance

    def look_up(key: str, names: Iterable[str], known: Collection[str], section: str) -> None:
        for name in names:
            if name not in known:
                near = get_close_matches(name, known, 1)
                advice = f"Add it, or write '{near[0]}' if that is meant" if near else "Add it"
                raise scenario.error(key, f"'{name}' is not among the {section}. {advice}")

    for section, name, entry in _entries(scenario):
        key = f"{section}.{name}"
        if _NO_NAME.search(name):
            problem = "as a series' header, this name would not stand for one element. Rename it"
            raise scenario.error(key, problem)
        if isinstance(entry, layout.Line):
            look_up(key, [entry.from_bus, entry.to_bus], instance.buses, "Buses")
        elif isinstance(entry, layout.Contingency):
            look_up(key, entry.lines, instance.lines, "Transmission lines")
            look_up(key, entry.generators + entry.units, instance.generators, "Generators")
        elif not isinstance(entry, layout.Bus | layout.Reserve):
            look_up(f"{key}.Bus", [entry.bus], instance.buses, "Buses")
        if isinstance(entry, layout.Thermal):
            look_up(f"{key}.Reserve eligibility", entry.reserves, scenario.reserves, "Reserves")


def _warn_of_unknown_keys(scenario: Scenario, old_reserves: layout.OldReserves | None) -> None:
    """A key that is null or empty holds nothing that could be lost."""
    instance = scenario.instance
    entries = [("", instance), ("Parameters", instance.parameters), ("Reserves", old_reserves)]
    entries += [(f"{section}.{name}", entry) for section, name, entry in _entries(scenario)]
    places: dict[str, str] = {}
    for place, entry in entries:
        for key, value in (getattr(entry, "model_extra", None) or {}).items():
            if value not in ("", [], {}):
                places.setdefault(key, f"'{key}'" + (f" (first in {place})" if place else ""))
    if places:
        scenario.warn(
            "these keys are no part of the format up to version 0.4, and are left out: "
            f"{listed(places.values())}. Correct their spelling, or remove them."
        )


def _entries(scenario: Scenario) -> Iterator[tuple[str, str, Any]]:
    """Each named object of the file, after its section and its name."""
    instance = scenario.instance
    sections: dict[str, dict[str, Any]] = {
        "Buses": instance.buses,
        "Generators": scenario.thermal | scenario.profiled,
        "Storage units": instance.stores,
        "Price-sensitive loads": instance.sensitive_loads,
        "Transmission lines": instance.lines,
        "Reserves": scenario.reserves,
        "Contingencies": instance.contingencies,
    }
    for section, entries in sections.items():
        yield from ((section, name, entry) for name, entry in entries.items())
