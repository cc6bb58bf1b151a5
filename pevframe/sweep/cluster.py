"""Runs on a dask.distributed cluster. Inputs, checkpoints and results all travel as messages."""

import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pevframe.foundation.errors import InputError
from pevframe.results import Results
from pevframe.results.checkpoints import Checkpoints
from pevframe.sweep.bundle import InputBundle
from pevframe.sweep.plan import Run
from pevframe.sweep.processes import Outcomes, Task
from pevframe.sweep.task import RunOutcome, attempt

_POLL_S = 0.2
_ONE_AT_A_TIME = threading.Lock()
"""linopy's options are global, so a worker's threads must take turns."""


def on_cluster(
    tasks: Sequence[Task], bundle: InputBundle, address: str, tell: Callable[[str], None]
) -> Outcomes:
    """Each run as soon as it ends. Dask gives those of a worker that dies to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it: pip install 'pevframe[cluster]'"
        ) from None
    with _connect(distributed, address) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        _advise(client.nthreads(), tell)
        queue = distributed.Queue(f"pevframe-{uuid.uuid4().hex}", client)
        # A task, where scattered data would be lost with the worker that held it.
        shared = client.submit(_held, bundle, pure=False)
        folders = {run.name: checkpoints for run, checkpoints in tasks}
        pending = {}
        for run, checkpoints in tasks:
            relay = checkpoints and _Relay(run.name, queue.name, checkpoints)
            pending[client.submit(_attempt, run, shared, relay, pure=False)] = run
        while pending:
            time.sleep(_POLL_S)
            ended = [each for each in pending if each.done() or client.status != "running"]
            with suppress(OSError):  # a scheduler that has gone shows in the futures too
                for message in queue.get(batch=True) if client.status == "running" else ():
                    name, *checkpoint = pickle.loads(message)
                    folders[name].put(*checkpoint)  # type: ignore[union-attr]
            for future in ended:
                yield pending.pop(future), _outcome(future)


def _connect(distributed: Any, address: str) -> Any:
    try:
        if not address.strip():
            raise ValueError("the address is empty")  # Dask would start a cluster of its own
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://10.0.0.5:8786."
        ) from error


def _advise(threads: dict[str, int], tell: Callable[[str], None]) -> None:
    if not threads:
        tell("The scheduler has no workers yet. Waiting for one.")
    elif max(threads.values()) > 1:
        tell("A worker solves one run at a time. Start workers with --nworkers N --nthreads 1.")


def _outcome(future: Any) -> RunOutcome:
    try:
        if future.client.status != "running" and not future.done():
            raise ConnectionError("the scheduler no longer answers")
        return future.result()  # waits, if its worker has died since and Dask solves it again
    except Exception as error:
        return RunOutcome("crashed", error=f"On the cluster: {type(error).__name__}: {error}")


def _held(bundle: InputBundle) -> InputBundle:
    return bundle


def _attempt(run: Run, bundle: InputBundle, relay: Checkpoints | None) -> RunOutcome:
    from distributed import get_worker

    with _ONE_AT_A_TIME, bundle.unpacked(get_worker().local_directory) as copy:
        outcome = attempt(run, relay)
    if outcome.results is not None:
        outcome.results.provenance = copy.restored(outcome.results.provenance)
        outcome.results.notes = copy.restored(outcome.results.notes)
        outcome.results.warnings = copy.restored(outcome.results.warnings)
    warnings = tuple(copy.restored(list(outcome.warnings)))
    return replace(outcome, error=copy.restored(outcome.error), warnings=warnings)


class _Relay(Checkpoints):
    """A worker's view of a run's checkpoints, which lie on the disk of the sweep's machine."""

    def __init__(self, run: str, queue: str, kept: Checkpoints) -> None:
        super().__init__(kept.folder)
        self._run, self._queue, self._kept = run, queue, kept.all()

    def get(self, fingerprint: str, name: str) -> Results | None:
        return self._kept.get(self._entry(fingerprint, name).name)

    def put(self, fingerprint: str, name: str, results: Results) -> None:
        from distributed import Queue, get_client

        Queue(self._queue, get_client()).put(pickle.dumps((self._run, fingerprint, name, results)))
