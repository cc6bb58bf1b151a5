"""The pypsa plugin's hooks."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from pevframe import Audit, Case, Plugin, Results, Stage, TimeAxis, hook
from pevframe_plugins.formats.pypsa import rules
from pevframe_plugins.formats.pypsa.check import check_rules
from pevframe_plugins.formats.pypsa.data import read_rules
from pevframe_plugins.formats.pypsa.network import quietly
from pevframe_plugins.formats.pypsa.options import PypsaOptions


class Pypsa(Plugin):
    """Reads a PyPSA network, with its series, investments and global constraints."""

    name = "pypsa"
    after = ("converter", "grid", "renewables", "storage", "thermal")
    options: PypsaOptions

    @classmethod
    def recognise(cls, path: Path) -> dict[str, Any] | None:
        is_folder = all(os.path.isfile(path / name) for name in ("network.csv", "buses.csv"))
        is_file = path.suffix.lower() == ".nc" and path.is_file()
        return {"file": path} if is_folder or is_file else None

    @hook
    def read_format(self, time: TimeAxis | None) -> dict[str, Any]:
        # It is slow to import, and every format is loaded to ask whether it knows a file.
        from pevframe_plugins.formats.pypsa.importer import import_network

        with quietly():
            return import_network(self.options.file, time, resize=self.options.resize)

    @hook
    def load_data(self, case: Case) -> None:
        self._case, self._rules = case, read_rules(case, self.options)

    @hook
    def close_ledgers(self, stage: Stage) -> None:
        if stage.is_schedule:
            rules.hold_set_points(stage, self._rules)
        if not stage.is_worst_case:
            rules.add_curve_costs(stage, self._rules)
        if self._rules.ramped is not None:
            rules.limit_ramps(stage, self._rules.ramped)

    @hook
    def add_results(self, results: Results) -> None:
        sizing = self._case.sizings.get("thermal.size")
        if sizing is None or sizing.carried is not None:
            return
        size = results[sizing.name]
        for name in size.get_index("unit").intersection(list(self.options.assumed_max_size)):
            if size.sel(unit=name) >= (most := sizing.max_size.sel(unit=name).item()) * (1 - 1e-6):
                results.warn(
                    f"'{name}' is built to {most:,.6g} MW, a limit that the import assumed because "
                    "commitment needs one. A larger size may cost less. Give it a p_nom_max."
                )

    @hook
    def check(self, audit: Audit) -> None:
        check_rules(audit, self._rules)

    @hook
    def carry_state(self, results: Results, step: int) -> dict[str, xr.DataArray] | None:
        units = self._rules.ramped
        if units is None:
            return None
        if not step:
            return {"was_on": units.was_on, "initial_mw": units.initial_mw}
        on, output = (
            results[f"thermal.{name}"].sel(unit=units["unit"]).isel(time=step - 1, drop=True)
            for name in ("on", "output")
        )
        return {"was_on": on.round(), "initial_mw": output}
