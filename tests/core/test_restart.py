"""A driver that chooses other options, and restarts its job on them."""

import pytest

import pevframe
from pevframe import Plugin, hook


class Observer(Plugin):
    """A driver that runs outside the chooser, and a report that reads the case."""

    name = "an_observer"

    @hook(tryfirst=True)
    def drive(self, job):
        results = job.proceed()
        results.metrics["own_mw"] = job.case.demand().item()
        results.metrics["substudy_mw"] = job.substudy().case.demand().item()
        results.metrics["is_substudy"] = job.is_substudy
        return results

    @hook
    def report(self, report):
        report.text("Seen", f"{report.case.demand().item():g}")


class Chooser(Plugin):
    name = "chooser"

    @hook
    def drive(self, job):
        if job.case.demand().item() != 3:
            job.restart_as(job.substudy({"plugins.load.series": [3]}))


STUDY = {
    "time": {"start": "2026-01-13 00:00", "steps": 1},
    "local_plugins": [Observer, Chooser],
    "plugins": {
        "load": {"series": [5]},
        "market": {"prices": 10},
        "an_observer": {},
        "chooser": {},
    },
}


def test_earlier_drivers_and_the_report_see_the_chosen_options():
    results = pevframe.run(STUDY)
    assert results.objective == pytest.approx(30)
    assert [results.metrics[key] for key in ("own_mw", "substudy_mw", "is_substudy")] == [3, 3, 0]
    assert [each["text"] for each in results.figures if each["title"] == "Seen"] == ["3"]
    assert results.provenance["options"]["plugins"]["load"]["series"] == [5]


def test_a_model_that_was_built_before_the_restart_is_dropped_with_a_warning():
    job = pevframe.Job(STUDY)
    job.model.schedule.cost("fee", 7.0)
    results = job.run()
    assert results.objective == pytest.approx(30)
    assert "nothing that was added to that model took part (costs: user.fee)" in results.warnings[0]
