"""Studies small enough to work out by hand."""

import copy

import pevframe


def study(load, units=None, *, step="1h", time=None, thermal=None, local=(), **plugins):
    if units is not None:
        plugins["thermal"] = {"units": units, **(thermal or {})}
    return {
        "time": {"start": "2026-01-13 00:00", "step": step, "steps": len(load), **(time or {})},
        "plugins": {"load": {"series": list(load)}, **plugins},
        "local_plugins": list(local),
        "solver": {"gap": 0},
    }


def solve(*arguments, **keywords):
    return pevframe.run(study(*arguments, **keywords))


def unit(name, p_max_mw, cost_per_mwh, **more):
    return {"name": name, "p_max_mw": p_max_mw, "cost_per_mwh": cost_per_mwh, **more}


def column(results, table, element):
    return results.frame(table)[element].tolist()


def failed_checks(job, results, corrupt):
    """The checks that fail once `corrupt` has edited a copy of the results."""
    assert results.audit["passed"]
    broken = copy.deepcopy(results)
    corrupt(broken)
    job.audit(broken)
    return {name for name, check in broken.audit["checks"].items() if not check["passed"]}


def adding(table, change):
    def corrupt(results):
        results.tables[table] = results[table] + change

    return corrupt


def setting(table, position, value):
    def corrupt(results):
        results[table].values[position] = value

    return corrupt
