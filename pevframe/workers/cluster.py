"""Tasks on a dask.distributed cluster. Dask is imported only here, and only when it is used."""

import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from pevframe.foundation.errors import InputError, PevframeError
from pevframe.workers.tasks import POLL_S, Answer, Answers, SentFunction, sending

_ONE_AT_A_TIME = threading.Lock()
"""linopy's options are global, so a worker's threads must take turns."""


class Cluster:
    """A connection to the scheduler at `address`, until `close`."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install it: pip install 'pevframe[cluster]'"
            ) from None
        try:
            if not address.strip():
                raise ValueError("the address is empty")  # Dask would start a cluster of its own
            self._client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). "
                "Give the address that `dask scheduler` prints, such as tcp://10.0.0.5:8786."
            ) from error

    def advice(self) -> str:
        """What the user should know about the cluster's workers, if anything."""
        threads = self._client.nthreads()
        if not threads:
            return "The scheduler has no workers yet. Waiting for one."
        if max(threads.values()) > 1:
            return "A worker solves one task at a time. Start them with --nworkers N --nthreads 1."
        return ""

    def answers(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Answers:
        """Each item's answer as soon as it is there. Closing this drops the tasks not yet begun.

        Dask gives the tasks of a worker that dies to the others.
        """
        from cloudpickle import dumps

        client, pending, woken = self._client, {}, threading.Event()
        try:
            with sending(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                # A task, where scattered data would be lost with the worker that held it.
                shared = client.submit(SentFunction, dumps(function), pure=False)
                for at, item in enumerate(items):
                    pending[at] = client.submit(_answer, shared, dumps(item), pure=False)
                    pending[at].add_done_callback(lambda _: woken.set())
            while pending:
                woken.wait(POLL_S)
                woken.clear()
                ended = [at for at, each in pending.items() if each.done() or not self._is_up]
                yield {at: self._fetched(pending.pop(at)) for at in ended}
        finally:
            if pending and self._is_up:
                client.cancel(list(pending.values()))

    def mailbox(self) -> "Mailbox":
        """A way for tasks to send messages here before they end."""
        return Mailbox(self._client)

    def close(self) -> None:
        """Disconnect. The cluster goes on."""
        self._client.close()

    @property
    def _is_up(self) -> bool:
        return self._client.status == "running"

    def _fetched(self, future: Any) -> Answer:
        try:
            if not self._is_up and not future.done():
                raise ConnectionError("the scheduler no longer answers")
            return future.result()  # waits, if its worker has died since and Dask runs it again
        except Exception as error:
            return Answer(error=PevframeError(f"On the cluster: {type(error).__name__}: {error}"))


class Mailbox:
    """Messages from tasks to the process that started them. A task is given the `name`."""

    def __init__(self, client: Any) -> None:
        from distributed import Queue

        self.name = f"pevframe-{uuid.uuid4().hex}"
        self._client, self._queue = client, Queue(self.name, client)

    @staticmethod
    def post(name: str, message: Any) -> None:
        """On a worker: send a message."""
        from distributed import Queue, get_client

        Queue(name, get_client()).put(pickle.dumps(message))

    def collect(self) -> list[Any]:
        """The messages that have come since the last call."""
        with suppress(OSError):  # a scheduler that has gone shows in the answers too
            if self._client.status == "running":
                return [pickle.loads(each) for each in self._queue.get(batch=True)]
        return []


def scratch_folder() -> str:
    """On a worker: where Dask has it keep temporary files."""
    from distributed import get_worker

    return get_worker().local_directory


def _answer(function: SentFunction, item: bytes) -> Answer:
    with _ONE_AT_A_TIME:
        return function.answer(item)
