"""Tasks in processes on this machine.

The standard library's pools lose every task in progress when one process dies, and cannot stop a
task. Here each process has its own pipe, so a death costs one task, which is run again.
"""

import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from pevframe.foundation.errors import InputError, PevframeError
from pevframe.workers.tasks import POLL_S, Answer, Answers, SentFunction, sending

_HINTS = {
    -9: " It may have run out of memory: try fewer workers.",
    1: ' A script must start its work under `if __name__ == "__main__":`.',
}


class LocalProcesses:
    """Up to `count` processes. They start when they are first needed, and stay until `close`."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._idle: list[_Process] = []

    def answers(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Answers:
        """Each item's answer as soon as it is there. Closing this stops the tasks in progress.

        A task whose process dies is run once more. A second death is taken to be its own fault.
        """
        with sending():
            pickled = pickle.dumps(function)
        waiting, lost_once = deque(range(len(items))), set()
        busy: dict[_Process, int] = {}
        try:
            while waiting or busy:
                self._have_idle(min(len(waiting), self._count - len(busy)))
                while waiting and self._idle:
                    process = self._idle.pop()
                    busy[process] = at = waiting.popleft()
                    process.send(pickled, items[at])
                ready, ended = wait([each.pipe for each in busy], POLL_S), {}
                for process in [each for each in busy if each.pipe in ready]:
                    answer, at = process.receive(), busy.pop(process)
                    if not process.pipe.closed:
                        self._idle.append(process)
                    elif at not in lost_once:
                        lost_once.add(at)
                        waiting.appendleft(at)
                        continue
                    ended[at] = answer
                yield ended
        finally:
            for process in busy:
                process.stop()

    def close(self) -> None:
        """End the processes."""
        while self._idle:
            self._idle.pop().stop()

    def _have_idle(self, count: int) -> None:
        """All start before any is sent a task, so that they import side by side."""
        self._idle = [each for each in self._idle if each.is_alive()]
        while len(self._idle) < count:
            self._idle.append(_Process())


class _Process:
    def __init__(self) -> None:
        # A forked child would inherit the solver's threads in whatever state they were.
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,))
        self._process.start()
        theirs.close()
        self._function: bytes | None = None

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def send(self, function: bytes, item: Any) -> None:
        is_known, self._function = function is self._function, function
        with sending():
            message = None if is_known else function, pickle.dumps(item)
        try:
            self.pipe.send(message)
        except OSError:
            self._process.kill()  # `receive` reports it

    def receive(self) -> Answer:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self._process.join(5)
            code = self._process.exitcode
            self.stop()
            problem = f"A worker's process died with exit code {code}.{_HINTS.get(code or 0, '')}"
            return Answer(error=PevframeError(problem))

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which stops this one
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    while True:
        try:
            new_function, item = pipe.recv()
        except EOFError:
            return
        if new_function is not None:
            function = SentFunction(new_function)
        try:
            with sending():
                pipe.send(function.answer(item))
        except InputError as error:
            pipe.send(Answer(error=error))


def _exit_with_parent() -> None:
    """A worker that outlived a killed sweep would write into the folder of the one that resumes."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
