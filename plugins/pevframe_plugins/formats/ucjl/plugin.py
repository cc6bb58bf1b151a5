"""The hooks of `ucjl`."""

from pathlib import Path
from typing import Any

from pevframe import (
    Audit,
    Case,
    InfeasibleError,
    InputError,
    Job,
    Plugin,
    Product,
    Results,
    Stage,
    TimeAxis,
    hook,
)
from pevframe_plugins.formats.json_instance import START, listed, top_level_keys
from pevframe_plugins.formats.ucjl import rules
from pevframe_plugins.formats.ucjl.check import check_rules
from pevframe_plugins.formats.ucjl.options import UcjlOptions
from pevframe_plugins.formats.ucjl.scenario import read_scenarios
from pevframe_plugins.formats.ucjl.system import plugin_options, warn_of_contingencies
from pevframe_plugins.formats.ucjl.unit_rules import gather

_SECTIONS = ("Parameters", "Buses", "Generators")
_SUPPLIED = {"load", "thermal", "renewables", "storage"}


class Ucjl(Plugin):
    """Reads a UnitCommitment.jl instance, or several files as its scenarios."""

    name = "ucjl"
    after = ("thermal",)
    options: UcjlOptions

    @classmethod
    def recognise(cls, path: Path) -> dict[str, Any] | None:
        # Two of the three will do, so that a file which lacks one is told so.
        return {"file": path} if len(top_level_keys(path, _SECTIONS)) > 1 else None

    @hook
    def read_format(self, time: TimeAxis | None) -> dict[str, Any]:
        scenarios = read_scenarios(self.options.paths, time)
        plugins, first = plugin_options(scenarios), scenarios[0]
        warn_of_contingencies(scenarios)
        notes = [text for each in scenarios for text in each.notes]
        if time is None:
            notes.append(f"A UnitCommitment.jl file has no dates, so its steps start at {START}.")
        if len(scenarios) > 1:
            notes.append(
                f"Each scenario is a copy of the system, whose names begin with the scenario's, as "
                f"in '{first.prefix}'. Costs are expected values, and ucjl.price has each "
                "scenario's own prices. Metrics and figures add up all the copies."
            )
        return {
            "time": {"start": START, "step": f"{first.step_min}min", "steps": first.steps.kept},
            "plugins": plugins,
            "notes": notes,
            "warnings": [text for each in scenarios for text in each.warnings],
        }

    @hook
    def load_data(self, case: Case) -> None:
        scenarios = read_scenarios(self.options.paths, case.horizon)
        self._rules = gather(scenarios, case)
        self._probabilities = {each.prefix: each.probability for each in scenarios}

    @hook
    def prepare(self, case: Case) -> None:
        self._refuse_missing_units(case)
        for ramp in self._rules.flex_ramps:
            if len(case.time) < len(case.horizon):
                raise InputError(
                    f"plugins.ucjl: the flexiramp reserve '{ramp.name}' looks past the end of a "
                    "window. Switch `rolling` off."
                )
            # The thermal units count by `rules.require_flex_ramp`, and not by awards.
            terms: dict[str, Any] = {"response_h": case.time.hours, "duration_h": case.time.hours}
            case.add_product(Product(f"{ramp.name}_up", "up", elements={"thermal": []}, **terms))
            case.add_product(
                Product(f"{ramp.name}_down", "down", elements={"thermal": []}, **terms)
            )
        added = {each.plugin for each in case.resources.values()} - _SUPPLIED
        if added and len(self._probabilities) > 1:
            case.warn(
                f"The resources of {listed(sorted(added))} lie in one scenario's copy of the "
                "system, and pay their costs in full. For scenarios that cover them, import one "
                "`file` and use the plugin `stochastic`."
            )

    def _refuse_missing_units(self, case: Case) -> None:
        """The study may have replaced the table of units that the rules are about."""
        own = self._rules
        arrays = [
            own.originals,
            own.kinks,
            *own.barred.values(),
            *(x.units for x in own.flex_ramps),
        ]
        needed = {*own.originals.values}.union(*(each.get_index("unit") for each in arrays))
        units = (each.elements for each in case.resources.values() if each.plugin == "thermal")
        if missing := needed.difference(*units):
            raise InputError(
                f"plugins.thermal.units lacks '{min(missing)}', for which the instance has a rule "
                "of its own. Keep the unit, or remove it from the instance's file."
            )

    @hook(tryfirst=True)
    def drive(self, job: Job) -> Results | None:
        """The format guide prices a surplus, and the package's own model allows none.

        So a surplus is dumped only where the package would have no answer to differ from.
        """
        load = job.setup.options.get("load")
        if job.is_substudy or load is None or dict(load)["surplus_price"] is not None:
            return None
        try:
            return job.proceed()
        except InfeasibleError:
            results = job.substudy({"plugins.load.surplus_price": dict(load)["voll"]}).proceed()
        results.warn(
            f"No schedule balances the system, so {results.metrics['load_surplus_mwh']:,.6g} MWh "
            "are dumped at the power balance penalty, as the format guide says. UnitCommitment.jl "
            "itself allows no surplus. Set plugins.load.surplus_price to allow it from the start."
        )
        return results

    @hook
    def add_operation(self, stage: Stage) -> None:
        if not stage.is_worst_case:
            rules.charge_steeper_segments(stage, self._rules.kinks)
        if stage.is_schedule:
            rules.share_commitment(stage, self._rules.originals)
            rules.bar_steps(stage, self._rules.barred)
            for ramp in self._rules.flex_ramps:
                rules.require_flex_ramp(stage, ramp)

    @hook
    def add_results(self, results: Results) -> None:
        if len(self._probabilities) > 1:
            results.metrics["scenarios"] = len(self._probabilities)
        if len(self._probabilities) > 1 and "balance.price" in results:
            price = results["balance.price"]
            prefixes = (bus.partition("/")[0] + "/" for bus in price["bus"].values)
            weights = [self._probabilities.get(each, 1.0) for each in prefixes]
            price = price / price["bus"].copy(data=weights)
            results.tables["ucjl.price"] = price.assign_attrs(unit="per MWh")

    @hook
    def check(self, audit: Audit) -> None:
        check_rules(audit, self._rules)
