"""A sweep's runs on a cluster. Inputs, checkpoints and results all travel as messages."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from pevframe.results import Results
from pevframe.results.checkpoints import Checkpoints
from pevframe.sweep.task import RunOutcome, Task, attempt
from pevframe.workers.bundle import InputBundle
from pevframe.workers.cluster import Cluster, Mailbox, scratch_folder
from pevframe.workers.tasks import Answers


def on_cluster(
    tasks: Sequence[Task], bundle: InputBundle, address: str, tell: Callable[[str], None]
) -> Answers:
    """Each run's outcome as soon as it ends. Its finished windows are kept here meanwhile."""
    with closing(Cluster(address)) as cluster:
        if advice := cluster.advice():
            tell(advice)
        mailbox = cluster.mailbox()
        folders = {run.name: kept for run, kept in tasks if kept is not None}
        relayed = [(run, kept and _Relay(run.name, mailbox.name, kept)) for run, kept in tasks]
        with closing(cluster.answers(partial(_attempt, bundle), relayed)) as arriving:
            for ended in arriving:
                for name, *checkpoint in mailbox.collect():
                    folders[name].put(*checkpoint)
                yield ended


def _attempt(bundle: InputBundle, task: Task) -> RunOutcome:
    copy = bundle.unpack(scratch_folder())
    with copy.in_place_of_originals():
        outcome = attempt(*task)
    if outcome.results is not None:
        outcome.results.provenance = copy.restored(outcome.results.provenance)
        outcome.results.notes = copy.restored(outcome.results.notes)
        outcome.results.warnings = copy.restored(outcome.results.warnings)
    warnings = tuple(copy.restored(list(outcome.warnings)))
    return replace(outcome, error=copy.restored(outcome.error), warnings=warnings)


class _Relay(Checkpoints):
    """A worker's view of a run's checkpoints, which lie on the disk of the sweep's machine."""

    def __init__(self, run: str, mailbox: str, kept: Checkpoints) -> None:
        super().__init__(kept.folder)
        self._run, self._mailbox, self._kept = run, mailbox, kept.all()

    def get(self, fingerprint: str, name: str) -> Results | None:
        return self._kept.get(self._entry(fingerprint, name).name)

    def put(self, fingerprint: str, name: str, results: Results) -> None:
        Mailbox.post(self._mailbox, (self._run, fingerprint, name, results))
