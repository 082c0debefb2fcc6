"""Where slow work is done. A thread would hold up the stream, each time that it took Python's lock."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from twin.common.process import Process, WorkerDied

_NICENESS = 10


class Postponed:
    """A job that is done by whoever asks for its result. It is never late, so a replay is repeatable."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.result = partial(function, *arguments)

    def done(self) -> bool:
        return True


class Worker:
    """A process of low priority that does one job at a time, and ends when its parent does."""

    def __init__(self) -> None:
        self._process, self._thread = Process(n_threads=1), ThreadPoolExecutor(1)
        self.submit(int)  # so that even the imports of the first true job have a low priority

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._thread.submit(self._call, partial(function, *arguments))

    def close(self) -> None:
        self._process.stop()
        self._thread.shutdown(cancel_futures=True)

    def _call(self, job: Callable[[], Any]) -> Any:
        try:
            return self._process.run(partial(_meekly, job))
        except WorkerDied as error:
            raise ChildProcessError("a background process has ended. Memory may have run out.") from error


def _meekly(job: Callable[[], Any]) -> Any:
    """Each job lowers the priority, as a process that has ended is replaced by a new one."""
    if hasattr(os, "nice"):
        os.nice(max(_NICENESS - os.nice(0), 0))
    return job()
