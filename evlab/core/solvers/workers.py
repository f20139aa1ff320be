"""Running independent jobs on all cores, while the calling thread keeps the time limit and hears Ctrl-C."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numba
import numpy as np

from evlab.core.deadline import Stopped

T = TypeVar("T")
THREADS: int = vars(numba.config)["NUMBA_NUM_THREADS"]  # one a core, unless that variable is set
TICK_SECONDS = 0.05


class Workers:
    """Threads for jobs whose results come back in order, and so never depend on the number of threads.

    Attributes:
        tick: Called while the jobs run. It may raise, to end them.
        halt: One flag, which is set while the jobs are being ended. Kernels that can run for long watch it.
    """

    def __init__(self, tick: Callable[[], None] = lambda: None, threads: int = THREADS) -> None:
        self.tick, self.threads, self.halt = tick, threads, np.zeros(1, bool)
        self._idle: list[ThreadPoolExecutor] = []  # kept while in use, since threads are slow to start

    @staticmethod
    def current() -> "Workers":
        """Those in use, or else some with no time limit."""
        return _current.get() or Workers()

    def map(self, job: Callable[[Any], T], items: Sequence[Any], *, small: bool = False) -> list[T]:
        """The job's result for each item. `small` jobs are done by the calling thread."""
        results = []
        if small or not len(items):
            for item in items:
                results.append(job(item))
                self.tick()
            return results
        executor = self._idle.pop() if self._idle else ThreadPoolExecutor(self.threads)
        try:
            for future in [executor.submit(job, item) for item in items]:
                while wait([future], TICK_SECONDS).not_done:
                    self.tick()
                results.append(future.result())
                self.tick()
            return results
        finally:
            if len(results) == len(items) and _current.get() is self:
                self._idle.append(executor)
            else:
                self.halt[0] = True
                executor.shutdown(cancel_futures=True)
                self.halt[0] = False

    def check(self) -> None:
        """End the job that calls this, if the jobs are being ended."""
        if self.halt[0]:
            raise Stopped

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make these the current workers, so that every step inside uses them without being told."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)
            while self._idle and _current.get() is not self:
                self._idle.pop().shutdown()


_current: ContextVar[Workers | None] = ContextVar("workers", default=None)
