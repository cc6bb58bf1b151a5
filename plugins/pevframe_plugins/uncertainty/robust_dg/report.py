"""The plan's metrics and figures."""

import pandas as pd

from pevframe import Report, Results
from pevframe_plugins.networks.feeder import Feeder
from pevframe_plugins.uncertainty.robust_dg.sites import Candidates


def built(sites: Candidates, results: Results) -> pd.DataFrame:
    """The sites that are built."""
    columns = {
        "technology": sites.columns.technology_name,
        "bus": sites.columns.bus,
        "units": results["robust_dg.units"].round().astype(int),
        "MW": results["robust_dg.size"],
    }
    plan = pd.DataFrame({name: each.to_series() for name, each in columns.items()})
    return plan[plan["units"] > 0].reset_index(drop=True)


def add_metrics(sites: Candidates, results: Results) -> None:
    """Each technology's MW and sites."""
    plan = built(sites, results)
    for name in sites.max_sites.technology.values:
        own = plan[plan["technology"] == name]
        results.metrics[f"dg_{name}_mw"] = round(float(own["MW"].sum()), 6)
        results.metrics[f"dg_{name}_sites"] = len(own)


def add_figures(report: Report, sites: Candidates) -> None:
    """The sites, the surplus and deficit stages, and the admissible output."""
    results = report.results
    plan = built(sites, results)
    by_kind = {str(name): own.set_index("bus")["MW"] for name, own in plan.groupby("technology")}
    report.case.plugin(Feeder).draw(report, "Generation sites", unit="MW", sites=by_kind)
    report.table("Generation built", plan)
    if "feeder.ac_voltage@surplus" in results:
        surplus = results.tables.get(
            "feeder.phase_voltage@surplus", results["feeder.ac_voltage@surplus"]
        )
        voltages = {
            "highest in the surplus case": surplus.max(surplus.dims[-1]),
            "lowest in the deficit case": results["feeder.ac_voltage@deficit"].min("bus"),
        }
        caption = (
            "By AC power flow. Compensators and dispatchable units are at one of the settings that "
            "are safe, which need not be the best."
        )
        report.lines("Surplus and deficit voltages", voltages, unit="p.u.", caption=caption)
    if "robust_dg.boundary" in results:
        highest = (results["robust_dg.size"] * sites.highest).sum("candidate")
        admitted = results["robust_dg.boundary"].sum("candidate")
        caption = "Output above the admissible boundary is curtailed."
        lines = {"highest possible": highest, "admissible": admitted}
        report.lines("Admissible output", lines, unit="MW", caption=caption)
